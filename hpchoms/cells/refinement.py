"""Uniform refinement of a cell's mesh, with a new node on every edge."""

from dataclasses import replace

import numpy as np

from hpchoms.arrays import Array
from hpchoms.mesh.arcs import onto_arcs, with_arcs
from hpchoms.mesh.measure import signed_volumes
from hpchoms.mesh.periodic import MATCH, periodic_labels
from hpchoms.mesh.simplex import Mesh
from hpchoms.mesh.splitting import CHILDREN
from hpchoms.mesh.topology import edge_keys, first_alike

# Orders of a tetrahedron's corners that put each of its three inner diagonals where `CHILDREN` cuts, from 5 to 8.
_DIAGONALS = np.array([(0, 1, 2, 3), (0, 2, 1, 3), (0, 1, 3, 2)])


def refined(mesh: Mesh) -> Mesh:
    """Each simplex cut into 2^dim, which keep its phase and axes. For a mesh whose nodes are not yet doubled."""
    count, children = len(mesh.points), 2**mesh.dim
    parents = mesh.elements if mesh.dim == 2 else _shortest_diagonal_first(mesh.points, mesh.elements)
    edges = np.unique(edge_keys(parents, count))
    points = np.concatenate([mesh.points, (mesh.points[edges // count] + mesh.points[edges % count]) / 2])

    def cut(simplices: Array) -> Array:
        nodes = np.hstack([simplices, count + np.searchsorted(edges, edge_keys(simplices, count))]).astype(np.int32)
        return np.ascontiguousarray(nodes[:, CHILDREN[simplices.shape[1]]].reshape(-1, simplices.shape[1]))

    elements = cut(parents)
    inverted = signed_volumes(points, elements) < 0
    elements[inverted, -2:] = elements[inverted, -2:][:, ::-1]
    finer = replace(
        mesh,
        points=points,
        elements=elements,
        phases=np.repeat(mesh.phases, children),
        facets=cut(mesh.facets),
        tags=np.repeat(mesh.tags, children // 2),
        axes=None if mesh.axes is None else np.repeat(mesh.axes, children, axis=0),
    )
    if mesh.arcs is None:
        return finer
    images, parents = periodic_labels(mesh.points, MATCH / 1000), np.arange(len(elements)) // children
    return _still_periodic(points, onto_arcs(mesh, finer, parents, numbers=images))


def _still_periodic(straight: Array, mesh: Mesh) -> Mesh:
    """The mesh, whose nodes have come from `straight`, without what rounding in its file adds to their moves."""
    on_face, partners = straight % 1 == 0, first_alike(periodic_labels(straight, MATCH / 1000))
    return with_arcs(replace(mesh, points=np.where(on_face, straight, mesh.points[partners]), arcs=None), mesh.arcs)


def _shortest_diagonal_first(points: Array, elements: Array) -> Array:
    """Cutting along the shortest keeps the children in good shape."""
    lengths = [
        np.linalg.norm(points[a] + points[c] - points[b] - points[d], axis=1) for a, b, c, d in elements.T[_DIAGONALS]
    ]
    return np.take_along_axis(elements, _DIAGONALS[np.argmin(lengths, axis=0)], axis=1)
