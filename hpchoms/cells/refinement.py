"""Uniform refinement of a cell's mesh, with a new node on every edge."""

from dataclasses import replace
from itertools import combinations

import numpy as np

from hpchoms.arrays import Array
from hpchoms.mesh.measure import signed_volumes
from hpchoms.mesh.simplex import Mesh
from hpchoms.mesh.splitting import CHILDREN

# Orders of a tetrahedron's corners that put each of its three inner diagonals where `CHILDREN` cuts, from 5 to 8.
_DIAGONALS = np.array([(0, 1, 2, 3), (0, 2, 1, 3), (0, 1, 3, 2)])


def refined(mesh: Mesh) -> Mesh:
    """Each simplex cut into 2^dim, which keep its phase and axes. For a mesh whose nodes are not yet doubled."""
    count, children = len(mesh.points), 2**mesh.dim
    parents = mesh.elements if mesh.dim == 2 else _shortest_diagonal_first(mesh.points, mesh.elements)
    edges = np.unique(_edge_keys(parents, count))
    points = np.concatenate([mesh.points, (mesh.points[edges // count] + mesh.points[edges % count]) / 2])

    def cut(simplices: Array) -> Array:
        nodes = np.hstack([simplices, count + np.searchsorted(edges, _edge_keys(simplices, count))]).astype(np.int32)
        return np.ascontiguousarray(nodes[:, CHILDREN[simplices.shape[1]]].reshape(-1, simplices.shape[1]))

    elements = cut(parents)
    inverted = signed_volumes(points, elements) < 0
    elements[inverted, -2:] = elements[inverted, -2:][:, ::-1]
    return replace(
        mesh,
        points=points,
        elements=elements,
        phases=np.repeat(mesh.phases, children),
        facets=cut(mesh.facets),
        tags=np.repeat(mesh.tags, children // 2),
        axes=None if mesh.axes is None else np.repeat(mesh.axes, children, axis=0),
    )


def _edge_keys(simplices: Array, nodes: int) -> Array:
    ends = simplices[:, list(combinations(range(simplices.shape[1]), 2))].astype(np.int64)
    return ends.min(axis=2) * nodes + ends.max(axis=2)


def _shortest_diagonal_first(points: Array, elements: Array) -> Array:
    """Cutting along the shortest keeps the children in good shape."""
    lengths = [
        np.linalg.norm(points[a] + points[c] - points[b] - points[d], axis=1) for a, b, c, d in elements.T[_DIAGONALS]
    ]
    return np.take_along_axis(elements, _DIAGONALS[np.argmin(lengths, axis=0)], axis=1)
