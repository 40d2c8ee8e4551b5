"""The curved edges of elements of higher order, from the nodes between their corners."""

import numpy as np

from hpchoms.arrays import Array
from hpchoms.mesh.splitting import FACES

_STRAIGHT = 1e-3  # of its length: an edge that bulges less has only been rounded
_SAMPLED = 200  # elements of a block, which tell the order of its nodes
# Rings of corners that together have all edges, and all faces of four.
_RINGS: dict[str, list[tuple[int, ...]]] = FACES | {
    "line": [(0, 1)],
    "triangle": [(0, 1, 2)],
    "quad": [(0, 1, 2, 3)],
    "tetra": [(0, 1, 2), (0, 1, 3), (2, 3)],
}


def arcs_of(kind: str, corners: Array, others: Array, points: Array, rounding: float = 0.0) -> Array:
    """As `Mesh.arcs`, for elements with these corners and other nodes, whose coordinates have this relative rounding.

    The diagonals of quadrilaterals are among them, since those are cut into triangles.
    """
    rings = _RINGS[kind]
    sides = [[(min(pair), max(pair)) for pair in zip(ring, (*ring[1:], ring[0]), strict=True)] for ring in rings]
    least, found = rounding * np.abs(points).max(), []
    bulges = {edge: _bulge(points[corners[:, edge]], others, points, least) for edge in sorted(set().union(*sides))}
    for ring, own in zip(rings, sides, strict=True):
        if len(ring) == 4:
            bulges |= _diagonals(ring, points[corners[:, ring]], np.array([bulges[edge] for edge in own]))
    for edge, bulge in bulges.items():
        curved = bulge.any(axis=1)
        ends = points[corners[curved][:, edge]]
        found.append(np.concatenate([ends, (ends.mean(axis=1) + bulge[curved])[:, None]], axis=1))
    return np.concatenate(found)


def _bulge(ends: Array, others: Array, points: Array, least: float) -> Array:
    """Of the parabola through one edge of each element and its node. Formats order those in many ways."""
    chords = ends[:, 1] - ends[:, 0]
    lengths = np.maximum(np.linalg.norm(chords, axis=1), 1e-300)
    few = slice(None, None, 1 + len(ends) // _SAMPLED)
    # A point of an edge, unlike one of a face, is hardly a detour between its ends.
    detours = np.linalg.norm(points[others[few], None] - ends[few, None], axis=3).sum(axis=2) - lengths[few, None]
    offsets = points[others[:, detours.sum(axis=0).argmin()]] - ends[:, 0]
    along = (offsets * chords).sum(axis=1) / lengths / lengths
    across = offsets - along[:, None] * chords
    sizes = np.linalg.norm(across, axis=1)
    curved = (sizes > np.maximum(_STRAIGHT * lengths, least)) & (sizes < lengths / 2) & (np.abs(along - 0.5) < 0.3)
    return np.divide(across, (4 * along * (1 - along))[:, None], out=np.zeros_like(across), where=curved[:, None])


def _diagonals(ring: tuple[int, ...], corners: Array, sides: Array) -> dict[tuple[int, int], Array]:
    """They pass through the centre of the serendipity surface. `sides` are the bulges of the four edges."""
    first, second = corners[:, 2] - corners[:, 0], corners[:, 3] - corners[:, 1]
    warp = np.zeros_like(first)
    if corners.shape[2] == 3:
        normal = np.cross(first, second)
        normal /= np.maximum(np.linalg.norm(normal, axis=1, keepdims=True), 1e-300)
        warp = normal * (normal * (corners.mean(axis=1) - corners[:, ::2].mean(axis=1))).sum(axis=1, keepdims=True)
    warp *= sides.any(axis=(0, 2))[:, None]
    return {(ring[0], ring[2]): sides.sum(axis=0) / 2 + warp, (ring[1], ring[3]): sides.sum(axis=0) / 2 - warp}
