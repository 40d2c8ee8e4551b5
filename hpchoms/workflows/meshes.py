"""Which mesh a solve uses, how large it is, and building it on the ranks."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from hpchoms.arrays import Array
from hpchoms.case import Case
from hpchoms.errors import InputError
from hpchoms.heat.conditions import check_names
from hpchoms.mesh.distributed import DistributedMesh, distribute
from hpchoms.mesh.fine.tiling import Tiling, box_grid
from hpchoms.mesh.partition import Piece, scatter
from hpchoms.mesh.parts.domain import build_domain
from hpchoms.mesh.simplex import Mesh
from hpchoms.parallel.collective import kept_on_root
from hpchoms.parallel.memory import available_bytes
from hpchoms.parallel.plex import INDEX_LIMIT

_BYTES_PER_NODE = {2: 900, 3: 1400}  # measured peaks, multigrid included
_FILE_LIMIT = 2**31 - 1  # stored meshes number their nodes in 32 bits


@dataclass(frozen=True)
class Plan:
    """A mesh whose size is known before it is built."""

    name: str
    dim: int
    nodes: float
    elements: float
    piece: Callable[[], Piece]

    @property
    def gigabytes(self) -> float:
        return self.nodes * _BYTES_PER_NODE[self.dim] / 1e9

    def refusal(self, comm: MPI.Intracomm) -> str | None:
        """Why these ranks cannot take it, if so. Collective."""
        size = f"the {self.name} would have {self.nodes:,.0f} nodes and {self.elements:,.0f} elements"
        need, have = self.gigabytes, available_bytes(comm) / 1e9
        if self.nodes > min(INDEX_LIMIT, _FILE_LIMIT):
            return f"{size} ({need:,.0f} GB), more than 32-bit indices can number"
        if need > have:
            return f"{size}, which need about {need:,.1f} GB of memory; this job has {have:,.1f} GB"
        if self.elements * (self.dim + 1) / comm.size > min(INDEX_LIMIT, _FILE_LIMIT):
            return f"{size}, too many for 32-bit indices on {comm.size} ranks"
        return None

    def check(self, comm: MPI.Intracomm) -> None:
        if reason := self.refusal(comm):
            other = "a smaller part, or `hpchoms run`" if self.name == "fine mesh" else "a coarser [domain] mesh"
            raise InputError(f"{reason}. Use more nodes of the cluster, {other}.")

    def build(self, case: Case, comm: MPI.Intracomm, *, plex: bool = True) -> DistributedMesh:
        """A macro mesh keeps a DMPlex, unless told not to; a fine mesh saves that memory. Collective."""
        self.check(comm)
        piece = self.piece()
        check_names(case, piece.mesh.names)
        return distribute(comm, piece, plex="macro" if plex and self.name == "macro mesh" else None)


def box_divisions(case: Case) -> Array:
    domain = case.domain
    assert domain is not None and domain.box is not None
    if domain.mesh_size is not None:
        return np.maximum(np.ceil(np.array(domain.box) / domain.mesh_size - 1e-9), 1).astype(np.int64)
    return np.broadcast_to(domain.divisions or 1, len(domain.box)).astype(np.int64)


def macro_plan(case: Case, comm: MPI.Intracomm) -> tuple[Plan, Mesh | None]:
    """Also the mesh, on rank 0, unless it is a box, which no rank holds whole. Collective."""
    assert case.domain is not None
    if case.domain.box is not None:
        return tiled_plan("macro mesh", box_grid(box_divisions(case)), case, comm), None
    mesh = kept_on_root(comm, lambda: build_domain(case))
    dim, nodes, elements, names = comm.bcast(mesh and (mesh.dim, len(mesh.points), len(mesh.elements), mesh.names))
    check_names(case, names)
    return Plan("macro mesh", dim, nodes, elements, lambda: scatter(comm, mesh)), mesh


def tiled_plan(name: str, tiling: Tiling, case: Case, comm: MPI.Intracomm) -> Plan:
    assert case.domain is not None
    lengths, elements = np.array(case.domain.box), tiling.cells * len(tiling.cell.elements)
    return Plan(name, tiling.cell.dim, tiling.nodes, elements, lambda: tiling.piece(comm, lengths))
