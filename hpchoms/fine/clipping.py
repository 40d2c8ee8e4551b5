"""Splitting simplices along the zero level of a linear function, so that neighbours still fit."""

from dataclasses import dataclass

import numpy as np

from hpchoms.arrays import Array
from hpchoms.fem.locate import touching
from hpchoms.mesh.measure import signed_volumes
from hpchoms.mesh.splitting import heights, split

# What is left of a simplex whose first n corners are below the level, by (corners, n).
# A corner is (i, i), and the crossing of an edge (i, j).
_REMAINS = {
    (3, 1): ("triangle", [(0, 0), (0, 1), (0, 2)]),
    (3, 2): ("quad", [(0, 0), (1, 1), (1, 2), (0, 2)]),
    (4, 1): ("tetra", [(0, 0), (0, 1), (0, 2), (0, 3)]),
    (4, 2): ("wedge", [(0, 0), (0, 2), (0, 3), (1, 1), (1, 2), (1, 3)]),
    (4, 3): ("wedge", [(0, 0), (1, 1), (2, 2), (0, 3), (1, 3), (2, 3)]),
}


@dataclass(frozen=True, eq=False)
class Clipped:
    """New nodes follow the old ones. Each lies on an edge, at a share of the way from below the level to above."""

    elements: Array
    parents: Array  # the old element that each lies in
    edges: Array  # (new nodes, 2)
    shares: Array

    def extended(self, values: Array) -> Array:
        """Nodal values, (nodes, k), interpolated to the new nodes."""
        below, above = values[self.edges[:, 0]], values[self.edges[:, 1]]
        return np.concatenate([values, below + self.shares[:, None] * (above - below)])


def clip(points: Array, elements: Array, level: Array, *, both_sides: bool) -> Clipped:
    """Keep what lies below `level` = 0, or both sides. Nodes where it is exactly 0 are on the cut already."""
    below, above = touching(elements, level < 0), touching(elements, level > 0)
    crossed = np.flatnonzero(below & above)
    whole = np.flatnonzero(below != above if both_sides else below & ~above)
    corners, count = elements[crossed].astype(np.int64), len(points)
    starts, ends = np.broadcast_arrays(corners[:, :, None], corners[:, None, :])
    crossing = (level[starts] < 0) & (level[ends] > 0)
    keys = np.unique(starts[crossing] * count + ends[crossing])
    edges = np.column_stack(np.divmod(keys, count))
    shares = level[edges[:, 0]] / (level[edges[:, 0]] - level[edges[:, 1]])
    uncut = Clipped(elements[whole], whole, edges, shares)
    if not len(crossed):
        return uncut

    points = uncut.extended(points)
    height, pieces, parents = heights(points), [uncut.elements], [whole]
    for sign in (1, -1) if both_sides else (1,):
        inside = sign * level[corners] < 0
        ordered = np.take_along_axis(corners, np.argsort(~inside, axis=1, kind="stable"), axis=1)
        for inner in range(1, corners.shape[1]):
            kind, pattern = _REMAINS[corners.shape[1], inner]
            chosen = np.flatnonzero(inside.sum(axis=1) == inner)
            start, end = (ordered[chosen][:, list(column)] for column in zip(*pattern, strict=True))
            key = start * count + end if sign > 0 else end * count + start
            solids = np.where((start == end) | (level[end] == 0), end, count + np.searchsorted(keys, key))
            simplices, source, _ = split(kind, solids, points, height, convex=True)
            inverted = signed_volumes(points, simplices) < 0
            simplices[inverted, -2:] = simplices[inverted, -2:][:, ::-1]
            pieces.append(simplices.astype(np.int32))
            parents.append(crossed[chosen][source])
    return Clipped(np.concatenate(pieces), np.concatenate(parents), edges, shares)
