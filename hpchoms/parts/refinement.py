"""Uniform refinement in parallel: each rank has DMPlex split its own elements.

A node of the finer mesh is named by the ends (a, b) of the edge that it halves, a < b, or by (a, a) if it is an old
one. Files list the nodes in the order of these names and the children in the order of their parents, so no number
depends on the ranks, and neighbours stay close.
"""

from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from hpchoms.arrays import Array
from hpchoms.errors import InputError
from hpchoms.mesh.arcs import onto_arcs
from hpchoms.mesh.measure import signed_volumes
from hpchoms.mesh.partition import Piece
from hpchoms.mesh.simplex import Mesh
from hpchoms.mesh.topology import chunks, edge_keys
from hpchoms.parallel.plex import build_plex, corners
from hpchoms.parallel.router import Router, first_of, holders

_BATCH = 20_000  # elements split at once: with its faces and edges, a DMPlex takes several times our memory
# The ends of the corners of each child of a boundary facet, by its number of corners.
_FACET_CHILDREN = {
    2: [[(0, 0), (0, 1)], [(0, 1), (1, 1)]],
    3: [[(0, 0), (0, 1), (0, 2)], [(0, 1), (1, 1), (1, 2)], [(0, 2), (1, 2), (2, 2)], [(0, 1), (1, 2), (0, 2)]],
}
_TURNS = np.array([[0, 1, 2, 3], [0, 2, 3, 1], [0, 3, 1, 2]])  # they keep a tetrahedron's orientation


def refined(comm: MPI.Intracomm, piece: Piece, *, last: bool = True) -> Piece:
    """Each element in 2^dim, with its region and its boundary names. Axes and contacts come later. Collective.

    New nodes lie on the mesh's arcs. After the `last` refinement it has none.
    """
    mesh, count = piece.mesh, max(len(piece.numbers), 1)
    if piece.total_nodes**2 > np.iinfo(np.int64).max:
        raise InputError(f"a mesh of {piece.total_nodes:,} nodes cannot be refined again. Lower domain.refine.")
    assert mesh.axes is None and mesh.contacts is None and mesh.facet_weights is None
    elements = _shortest_diagonals(mesh.points, mesh.elements) if mesh.dim == 3 else mesh.elements
    batches = (_children(mesh.points, elements[start : start + _BATCH]) for start in range(0, len(elements), _BATCH))
    names = np.concatenate([np.empty((0, mesh.dim + 1), np.int64), *(ends @ [count, 1] for ends in batches)])
    nodes, children = np.unique(names, return_inverse=True)
    first, second = np.divmod(nodes, count)
    points = (mesh.points[first] + mesh.points[second]) / 2
    children = np.sort(children.astype(np.int32).reshape(names.shape), axis=1)
    inverted = signed_volumes(points, children) < 0
    children[inverted, -2:] = children[inverted, -2:][:, ::-1]
    facet_ends = np.sort(mesh.facets[:, np.array(_FACET_CHILDREN[mesh.dim])], axis=-1)
    finer = replace(
        mesh,
        points=points,
        elements=children,
        phases=np.repeat(mesh.phases, 2**mesh.dim),
        facets=np.searchsorted(nodes, facet_ends @ [count, 1]).astype(np.int32).reshape(-1, mesh.dim),
        tags=np.repeat(mesh.tags, 2 ** (mesh.dim - 1)),
    )
    parents = np.arange(len(children)) // 2**mesh.dim
    finer = onto_arcs(mesh, finer, parents, numbers=piece.numbers, comm=comm, last=last)
    router = Router(comm, holders(piece.numbers[first], piece.total_nodes, comm))
    held, places = np.unique(
        router.send(piece.numbers[first].astype(np.int64) * piece.total_nodes + piece.numbers[second]),
        return_inverse=True,
    )
    numbers = router.reply(first_of(comm, len(held)) + places)
    size = piece.block_size * 2**mesh.dim
    return replace(piece, mesh=finer, numbers=numbers, total_nodes=comm.allreduce(len(held)), block_size=size)


class SimplexCounts(NamedTuple):
    """Of a whole mesh."""

    nodes: int
    edges: int
    triangles: int
    tetrahedra: int

    @classmethod
    def of(cls, mesh: Mesh) -> "SimplexCounts":
        keys = [np.unique(edge_keys(mesh.elements[rows], len(mesh.points))) for rows in chunks(len(mesh.elements))]
        solids = len(mesh.elements) if mesh.dim == 3 else 0
        triangles = (4 * solids + int((~mesh.inner_facets()).sum())) // 2 if solids else len(mesh.elements)
        return cls(len(mesh.points), len(np.unique(np.concatenate(keys))), triangles, solids)

    def refined(self, times: int) -> "SimplexCounts":
        nodes, edges, triangles, solids = self
        for _ in range(times):
            nodes, edges = nodes + edges, 2 * edges + 3 * triangles + solids
            triangles, solids = 4 * triangles + 8 * solids, 8 * solids
        return SimplexCounts(nodes, edges, triangles, solids)


def _children(points: Array, elements: Array) -> Array:
    """(children, dim + 1, 2): the ends of the edge that each corner halves. A parent's children are consecutive."""
    nodes, local = np.unique(elements, return_inverse=True)
    coarse = build_plex(MPI.COMM_SELF, points[nodes], local.reshape(elements.shape))
    coarse.interpolate()
    coarse.setRefinementUniform(True)
    fine = coarse.refine()
    ends = nodes[np.concatenate([corners(coarse, 0).repeat(2, axis=1), corners(coarse, 1)])].astype(np.int64)
    misplaced = np.abs(fine.getCoordinatesLocal().array_r - points[ends].mean(axis=1).ravel()).max()
    if misplaced > 1e-12 * np.abs(points[nodes]).max():
        raise RuntimeError("this PETSc does not number a refined mesh's vertices by the old vertices and edges")
    children = ends[corners(fine, points.shape[1])]
    coarse.destroy()
    fine.destroy()
    return children


def _shortest_diagonals(points: Array, elements: Array) -> Array:
    """Turn each tetrahedron so that its inner octahedron is cut along its shortest diagonal.

    DMPlex chooses by the order of the corners alone, and would make the elements flatter at each refinement.
    """
    lengths = []
    for turn in _TURNS:
        a, b, c, d = (points[elements[:, corner]] for corner in turn[_diagonal()])
        lengths.append(np.square((a + b) - (c + d)).sum(axis=1))
    return np.take_along_axis(elements, _TURNS[np.argmin(lengths, axis=0)], axis=1)


@cache
def _diagonal() -> Array:
    """The ends of the two opposite edges of a tetrahedron whose midpoints DMPlex joins."""
    children = _children(np.vstack([np.zeros(3), np.eye(3)]), np.arange(4)[None])
    inner = children[(children[:, :, 0] != children[:, :, 1]).all(axis=1)]
    midpoints, uses = np.unique(inner.reshape(-1, 2), axis=0, return_counts=True)
    return midpoints[uses == len(inner)].ravel()
