"""Tying the nodes on opposite faces of a unit cell to each other."""

from dataclasses import dataclass, fields

import numpy as np

from hpchoms.arrays import Array
from hpchoms.mesh.simplex import Mesh
from hpchoms.mesh.topology import point_labels

MATCH = 1e-6  # nodes this close across the cell are partners


@dataclass(frozen=True, eq=False)
class Ties:
    """The nodes x unknowns matrix, in CSR form, that gives a periodic function's value at every node.

    In a full cell with perfect contact, the unknowns are the nodes on no high face, in order. Rows sum to 1.
    """

    indptr: Array  # int32
    indices: Array  # int32
    weights: Array  # float64
    unknowns: int
    conforming: bool  # every row is a single 1


@dataclass(frozen=True, eq=False, kw_only=True)
class CellMesh(Mesh):
    """A unit cell with pores or contacts, where positions alone do not tell which nodes are periodic images.

    Its facets are those on the cell's faces. A contact point has two nodes at one place, with weights 1 and -1.
    """

    ties: Ties
    normals: Array  # (contact points, dim): unit normals on the unit cell, of either sign
    bodies: Array  # (nodes,) int32: which connected body of the periodic solid a node is in
    conducting: Array  # (directions, dim) of whole numbers: independent lattice directions that the solid follows
    voids: Array  # (phases,): the share of the cell that each void phase fills
    radiant: bool = False  # radiation joins all its pieces, so none is loose

    def plain(self) -> Mesh:
        """The same mesh with no claim to be a periodic cell."""
        return Mesh(**{entry.name: getattr(self, entry.name) for entry in fields(Mesh)})

    def part(self, elements: Array | slice, facets: Array) -> tuple[Mesh, Array]:
        return self.plain().part(elements, facets)


def periodic_labels(points: Array, tolerance: float) -> Array:
    """One label for the points that are periodic images of each other."""
    return point_labels(np.where(points == 1, 0.0, points), tolerance)


def periodic_ties(mesh: Mesh) -> Ties:
    """Tie each node of a high face to its partner on the low faces or, with none, to the facet opposite."""
    if isinstance(mesh, CellMesh):
        return mesh.ties
    assert mesh.contacts is None, "a cell with doubled nodes must keep its own ties"
    free = (mesh.points < 1).all(axis=1)
    unknown = np.cumsum(free, dtype=np.int32) - 1
    count = int(free.sum())
    border = np.unique(mesh.facets)
    labels = periodic_labels(mesh.points[border], MATCH / 1000)
    owner = np.full(len(border), -1)
    owner[labels[free[border]]] = border[free[border]]
    partner = np.arange(len(free))
    partner[border] = np.where(free[border], border, owner[labels])
    if faces_match(mesh):
        return Ties(np.arange(len(free) + 1, dtype=np.int32), unknown[partner], np.ones(len(free)), count, True)

    from scipy.sparse import csr_matrix

    matched = np.flatnonzero(partner >= 0)
    entries = [(np.ones(len(matched)), matched, partner[matched])]
    unmatched = np.flatnonzero(partner < 0)
    axes = (mesh.points[unmatched] == 1).argmax(axis=1)
    entries += [_interpolation(mesh, unmatched[axes == axis], axis) for axis in np.unique(axes)]
    weights, rows, columns = map(np.concatenate, zip(*entries, strict=True))
    ties = step = csr_matrix((weights, (rows, columns)), shape=(len(free), len(free)))
    for _ in range(mesh.dim - 1):  # the facet opposite may itself have nodes on another high face
        ties = ties @ step
    ties.sort_indices()
    return Ties(ties.indptr.astype(np.int32), unknown[ties.indices], ties.data, count, False)


def images(cell: Mesh) -> tuple[Array, Array]:
    """How copies of a cell with matching faces join: node i of cell c is unknown[i] of cell c + shift[i].

    Returns unknown, (nodes,), numbered from 0 without gaps, and shift, (nodes, dim), of zeros and ones.
    Beside a pore or an interface, an unknown need not have a node of shift zero.
    """
    return periodic_ties(cell).indices, (cell.points == 1).astype(np.int64)


def faces_match(mesh: Mesh) -> bool:
    """Whether opposite faces carry the same nodes, so that copies of the cell can be joined."""
    if isinstance(mesh, CellMesh):
        return mesh.ties.conforming
    border = mesh.points[np.unique(mesh.facets)]
    labels = periodic_labels(border, MATCH / 1000)
    images = 2 ** ((border == 0) | (border == 1)).sum(axis=1)
    return bool((np.bincount(labels)[labels] == images).all())


def _interpolation(mesh: Mesh, nodes: Array, axis: int) -> tuple[Array, Array, Array]:
    """Weights, rows and columns that give the nodes' values from the low face of an axis."""
    targets = np.where(mesh.points[nodes] == 1, 0.0, mesh.points[nodes])
    facets = mesh.facets[mesh.tags == 2 * axis]
    found, weights = locate(np.delete(targets, axis, axis=1), np.delete(mesh.points[facets], axis, axis=2))
    columns = facets[found]
    # A target on an edge of the cell must depend on that edge alone, or the ties could form a loop.
    off_edge = ((targets[:, None] == 0) & (mesh.points[columns] != 0)).any(axis=2)
    weights[off_edge | (weights < 1e-12)] = 0
    weights /= weights.sum(axis=1, keepdims=True)
    used = weights > 0
    return weights[used], np.broadcast_to(nodes[:, None], used.shape)[used], columns[used]


def locate(targets: Array, corners: Array, nearest: int | None = None) -> tuple[Array, Array]:
    """The simplex that holds each target, and the target's barycentric coordinates in it.

    Only the `nearest` simplices are tried. A target in none of them gets the one that it misses least.
    """
    from scipy.spatial import cKDTree

    tree = cKDTree(corners.mean(axis=1))
    inverses = np.linalg.inv(corners[:, 1:] - corners[:, :1])
    found, weights = np.zeros(len(targets), int), np.zeros((len(targets), corners.shape[1]))
    pending, tried = np.arange(len(targets)), 0
    most = min(nearest or len(corners), len(corners))
    while len(pending) and tried < most:
        tried = min(max(8, 4 * tried), most)
        near = tree.query(targets[pending], tried)[1].reshape(len(pending), tried)
        local = np.einsum("nki,nkij->nkj", targets[pending, None] - corners[near, 0], inverses[near])
        local = np.concatenate([1 - local.sum(axis=2, keepdims=True), local], axis=2)
        best = np.arange(len(pending)), local.min(axis=2).argmax(axis=1)
        found[pending], weights[pending] = near[best], local[best]
        pending = pending[weights[pending].min(axis=1) < -1e-9]
    return found, weights
