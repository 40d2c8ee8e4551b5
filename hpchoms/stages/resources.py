"""The nodes of a cluster, the ranks and the disk that a solve needs, as `check` tells them."""

import math
from typing import Any

from hpchoms.case import Case
from hpchoms.io.pieces import piece_count
from hpchoms.mesh.topology import NARROW_LIMIT
from hpchoms.stages.meshes import MeshSize

_USABLE = 0.8  # of a node's memory: the rest is for the system, and for Python and the libraries on each rank
_NODES_PER_RANK = 100_000  # with fewer, the ranks' messages take over
_STATES = 3  # fields in a checkpoint


def cluster_nodes(gigabytes: float, node_gigabytes: float) -> int:
    return max(math.ceil(gigabytes / (_USABLE * node_gigabytes)), 1)


def needs(size: MeshSize, case: Case, node_gigabytes: float, *, saved: float, kept: float = 0) -> dict[str, Any]:
    """For a solve that has `saved` fields for viewing, and `kept` more arrays of their size."""
    corners = size.dim + 1
    numbers = 4 if size.nodes <= NARROW_LIMIT else 8
    mesh = 8 * size.dim * size.nodes + (numbers * corners + 4) * size.elements
    # A checkpoint is there twice while it is being replaced.
    fields = 8 * size.nodes * (saved + kept + 2 * (_STATES if case.time else 1))
    pieces = 0.0
    if piece_count(round(size.elements), case.resolved()) > 1:
        pieces = (8 * size.dim + numbers + 8 * saved) * size.nodes + 4 * (corners + 1) * size.elements
    return {
        "nodes": round(float(size.nodes)),
        "elements": round(float(size.elements)),
        "gigabytes": float(size.gigabytes),
        "disk_gigabytes": float(mesh + fields + pieces) / 1e9,
        "cluster_nodes": cluster_nodes(size.gigabytes, node_gigabytes),
        "ranks": max(round(float(size.nodes) / _NODES_PER_RANK), 1),
    }
