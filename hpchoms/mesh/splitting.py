"""Splitting quadrilaterals, pyramids, wedges and hexahedra into simplices that fit together.

Each is cut from its lowest corner along one fixed direction. The diagonal of a face then depends only on
that face's shape, so neighbours agree on it, and so do opposite faces of a periodic cell.
"""

from itertools import combinations

import numpy as np

from hpchoms.arrays import Array
from hpchoms.mesh.measure import signed_volumes

_DIRECTION = np.array([1.0, 0.7548776662, 0.5698402910])  # along which no two corners are likely to tie

# The faces of each solid, all turning the same way when seen from outside.
FACES: dict[str, list[tuple[int, ...]]] = {
    "pyramid": [(0, 3, 2, 1), (0, 1, 4), (1, 2, 4), (2, 3, 4), (3, 0, 4)],
    "wedge": [(0, 2, 1), (3, 4, 5), (0, 1, 4, 3), (1, 2, 5, 4), (2, 0, 3, 5)],
    "hexahedron": [(0, 3, 2, 1), (4, 5, 6, 7), (0, 1, 5, 4), (1, 2, 6, 5), (2, 3, 7, 6), (3, 0, 4, 7)],
}
# Uniform refinement, by the number of corners.
# A simplex's corners come first, then its edges' midpoints in the order of `combinations`.
CHILDREN: dict[int, list[tuple[int, ...]]] = {
    2: [(0, 2), (2, 1)],
    3: [(0, 3, 4), (3, 1, 5), (4, 5, 2), (3, 5, 4)],
    4: [(0, 4, 5, 6), (4, 1, 7, 8), (5, 7, 2, 9), (6, 8, 9, 3), (4, 5, 6, 8), (4, 5, 7, 8), (5, 6, 8, 9), (5, 7, 8, 9)],
}


def with_midpoints(corners: Array) -> Array:
    """Values at the corners of n simplices, (n, corners, k), and then at the midpoints that CHILDREN counts."""
    return np.hstack([corners, corners[:, list(combinations(range(corners.shape[1]), 2))].mean(axis=2)])


def heights(points: Array) -> Array:
    """Each node's place in the order that decides the diagonals."""
    return np.argsort(np.argsort(points @ _DIRECTION[: points.shape[1]], kind="stable"))


def split(kind: str, corners: Array, points: Array, height: Array, convex: bool = False) -> tuple[Array, Array, Array]:
    """Returns the simplices, the element that each came from, and the points, with new ones unless `convex`."""
    if kind == "quad":
        pieces = _halves(corners, height)
        if points.shape[1] == 2 and not convex:  # a concave quadrilateral has only one diagonal inside it
            bad = _folded(pieces, points)
            pieces[bad] = pieces[bad].reshape(-1, 6)[:, [[1, 2, 5], [1, 5, 0]]]
    elif kind in FACES:
        faces = [corners[:, face] for face in FACES[kind]]
        skin = np.concatenate([_halves(f, height) if f.shape[1] == 4 else f[:, None] for f in faces], axis=1)
        lowest = np.take_along_axis(corners, height[corners].argmin(axis=1)[:, None], axis=1)
        pieces = np.concatenate([np.broadcast_to(lowest[:, None], (*skin.shape[:2], 1)), skin], axis=2)
        if not convex:
            bad = _folded(pieces, points)  # too warped to be seen whole from a corner: cut from the centre
            pieces[bad, :, 0] = len(points) + np.arange(bad.sum())[:, None]
            points = np.concatenate([points, points[corners[bad]].mean(axis=1)])
    else:
        pieces = corners[:, None]
    proper = _proper(pieces)
    return pieces[proper], np.nonzero(proper)[0], points


def _halves(quads: Array, height: Array) -> Array:
    turned = np.take_along_axis(quads, (height[quads].argmin(axis=1)[:, None] + np.arange(4)) % 4, axis=1)
    return turned[:, [[0, 1, 2], [0, 2, 3]]]


def _proper(pieces: Array) -> Array:
    """A piece with a repeated node lies in a face through the lowest corner, or in a collapsed one."""
    return (np.diff(np.sort(pieces, axis=2), axis=2) > 0).all(axis=2)


def _folded(pieces: Array, points: Array) -> Array:
    """The elements with a piece that is flat or turns the other way."""
    proper = _proper(pieces)
    volumes = np.zeros(proper.shape)
    volumes[proper] = signed_volumes(points, pieces[proper])
    total = volumes.sum(axis=1, keepdims=True)
    return (proper & (volumes * total <= 1e-3 * total**2)).any(axis=1)
