"""Find the runs of a mesh's elements that are copies of each other, as tiled cells and rows of voxels are.

A kernel can then work on several copies at once, with one small table of corners for them all.
"""

import math
from dataclasses import dataclass

import numpy as np

from hpchoms.arrays import Array
from hpchoms.mesh.topology import ranges
from hpchoms.parallel.compiled import Kernels

_kernels = Kernels(__file__)
_SHORTEST = 192  # elements in a run: 32 voxels. In a shorter one, few share a node
_LONGEST = 8192  # its values then stay in the second-level cache, and its corners fit 16 bits
_VOXEL = 6  # elements: a run of a uniform grid holds whole voxels


@dataclass(frozen=True, eq=False)
class Repeats:
    """Groups of copies of a pattern. A group that is not full is filled up with copies of no volume."""

    groups: Array  # (groups, 3) int64: the pattern's first row in `corners`, its elements, and its nodes
    corners: Array  # (the patterns' elements, dim + 1) uint16: positions among the pattern's nodes
    shares: Array  # (the patterns' elements,): of the pattern's volume
    nodes: Array  # (the groups' nodes, lanes) int32: group after group, each copy's node
    volumes: Array  # (groups, lanes): of each copy
    single: Array  # the elements that are in no group


def find_repeats(
    elements: Array, phases: Array, volumes: Array, nodes: int, lanes: int, weights: Array | None = None
) -> Repeats:
    """Copies have the same connectivity, and volumes times `weights` in the same proportions. Not collective."""
    bounds = _runs(phases, volumes)
    volumes = volumes if weights is None else volumes * weights
    count, lengths = len(bounds) - 1, np.diff(bounds)
    mesh = {"bounds": bounds, "width": elements.shape[1], "elements": elements}
    mesh |= {"place": np.full(nodes, -1, np.int32), "order": np.empty(_LONGEST * elements.shape[1], np.int32)}
    totals, (sizes, digests) = np.empty(count), np.empty((2, count), np.int64)
    _kernels.digest_runs(runs=count, **mesh, volumes=volumes, totals=totals, sizes=sizes, digests=digests)
    _, pattern, copies = np.unique(digests, return_inverse=True, return_counts=True)
    repeated = (copies[pattern] > 1) & (totals > 0)

    # Each pattern's runs, in order, fill the lanes of its groups.
    chosen = np.flatnonzero(repeated)
    chosen = chosen[np.argsort(pattern[chosen], kind="stable")]
    rank = np.arange(len(chosen)) - np.searchsorted(pattern[chosen], pattern[chosen])
    lane = rank % lanes
    leads = lane == 0
    group, originals = np.cumsum(leads) - 1, chosen[rank == 0]
    runs = np.repeat(chosen[leads, None], lanes, axis=1)
    copy_volumes = np.zeros(runs.shape)
    runs[group, lane], copy_volumes[group, lane] = chosen, totals[chosen]
    is_first = rank[leads] == 0
    starts = (np.cumsum(lengths[originals]) - lengths[originals])[np.cumsum(is_first) - 1]

    # In the mesh's order, the groups sweep the nodes once.
    order = np.argsort(runs[:, 0])
    runs, starts, is_first = runs[order], starts[order], is_first[order]
    corners = np.empty((lengths[originals].sum(), elements.shape[1]), np.uint16)
    listed = np.empty((sizes[runs[:, 0]].sum(), lanes), np.int32)
    patterns = np.where(is_first, starts, -1)
    _kernels.list_copies(
        groups=len(runs), lanes=lanes, runs=runs, patterns=patterns, **mesh, nodes=listed, corners=corners
    )
    shares = volumes[_members(bounds, originals)] / np.repeat(totals[originals], lengths[originals])
    groups = np.column_stack([starts, lengths[runs[:, 0]], sizes[runs[:, 0]]])
    return Repeats(groups, corners, shares, listed, copy_volumes[order], _members(bounds, np.flatnonzero(~repeated)))


def _runs(phases: Array, volumes: Array) -> Array:
    """Where runs start, and the last ends. They keep in step with the period of the list, if it has one."""
    count = len(volumes)
    period = _kernels.period(count=count, phases=phases, volumes=volumes, borders=np.empty(count, np.int32))
    if period < _SHORTEST:
        period = math.lcm(period, _VOXEL)
        period *= math.ceil(_SHORTEST / period)
    pieces = math.ceil(period / _LONGEST)
    starts = (np.arange(0, count, period)[:, None] + np.arange(pieces) * period // pieces).ravel()
    return np.append(starts[starts < count], count).astype(np.int64)


def _members(bounds: Array, runs: Array) -> Array:
    """The elements of some runs."""
    return ranges(bounds[runs], np.diff(bounds)[runs])
