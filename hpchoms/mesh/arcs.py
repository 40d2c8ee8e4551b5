"""The curved edges of a mesh, and refinement that follows them.

`Mesh.arcs` is (n, 3, dim): both ends of each curved edge, and its middle on the true surface. An element with such
edges is a quadratic one, x = sum_i l_i x_i + 4 sum_ij l_i l_j b_ij, where b is an edge's bulge from its chord.
"""

from dataclasses import replace
from itertools import combinations

import numpy as np
from mpi4py import MPI

from hpchoms.arrays import Array
from hpchoms.mesh.measure import signed_volumes
from hpchoms.mesh.moving import HALVINGS, LEAST_VOLUME
from hpchoms.mesh.simplex import Mesh
from hpchoms.mesh.topology import edge_keys

_SAME_NODE = 0.05  # of an arc's length


def with_arcs(mesh: Mesh, arcs: Array | None) -> Mesh:
    """The mesh with those of the arcs that join two of its nodes, whose ends are put exactly there."""
    if arcs is None or not len(arcs):
        return mesh
    from scipy.spatial import cKDTree

    gaps, ends = cKDTree(mesh.points).query(arcs[:, :2])
    kept = np.flatnonzero(gaps.max(axis=1) < _SAME_NODE * np.linalg.norm(arcs[:, 1] - arcs[:, 0], axis=1))
    kept = kept[np.unique(edge_keys(ends[kept], len(mesh.points)), return_index=True)[1]]
    return replace(mesh, arcs=_arcs(mesh.points[ends[kept]], _bulges(arcs[kept]))) if len(kept) else mesh


def arcs_by_node(points: Array, arcs: Array) -> tuple[Array, Array]:
    """A mesh's arcs and the nodes at their ends, in the order of the first of those."""
    from scipy.spatial import cKDTree

    ends = cKDTree(points).query(arcs[:, :2])[1]
    order = np.argsort(ends[:, 0], kind="stable")
    return arcs[order], np.asfortranarray(ends[order])  # a column that is searched must not be copied each time


def onto_arcs(
    coarse: Mesh,
    fine: Mesh,
    parents: Array,
    *,
    numbers: Array | None = None,
    comm: MPI.Intracomm = MPI.COMM_SELF,
    last: bool = False,
) -> Mesh:
    """The `fine` mesh, whose new nodes halve edges, with those moved onto the arcs of the `coarse` one. Collective.

    `parents` has the coarse element of each fine one. Arcs that would flatten an element are made shallower, along
    with all others whose ends have the same `numbers`. Unless it is the `last`, the result has arcs of its own.
    """
    if coarse.arcs is None:
        return fine
    numbers = np.arange(len(coarse.points)) if numbers is None else numbers
    curved, corners, bulges = _curved_elements(coarse, coarse.arcs)
    keys = edge_keys(numbers[corners], comm.allreduce(int(numbers.max(initial=0)) + 1, MPI.MAX))
    children, own = fine.elements[curved[parents]], (np.cumsum(curved) - 1)[parents[curved[parents]]]
    places = _places(coarse.points[corners], own, fine.points[children])
    least, shares = LEAST_VOLUME * np.abs(signed_volumes(fine.points, children)), np.ones(keys.shape)
    signs = np.sign(signed_volumes(fine.points, children))
    nodes, first = np.unique(children, return_index=True)
    element, corner = np.divmod(first, children.shape[1])
    while True:
        points, bent = fine.points.copy(), bulges * shares[:, :, None]
        points[nodes] += 4 * _quadratic(places[element, corner], bent[own[element]])
        flat = own[signs * signed_volumes(points, children) < least]
        shallower = np.concatenate(comm.allgather(np.unique(keys[flat][bent[flat].any(axis=2)])))
        if not len(shallower):
            break
        held = np.isin(keys, shallower)
        shares[held] = np.where(shares[held] > 2.0**-HALVINGS, shares[held] / 2, 0)
    return replace(fine, points=points, arcs=None if last else _finer_arcs(points, children, places, bent, own))


def _arcs(ends: Array, bulges: Array) -> Array:
    return np.concatenate([ends, (ends.mean(axis=1) + bulges)[:, None]], axis=1)


def _bulges(arcs: Array) -> Array:
    return arcs[:, 2] - arcs[:, :2].mean(axis=1)


def _curved_elements(mesh: Mesh, arcs: Array) -> tuple[Array, Array, Array]:
    """A mask of them, their corners in ascending order, and the bulges of their edges, (n, edges, dim)."""
    from scipy.spatial import cKDTree

    count = len(mesh.points)
    gaps, ends = cKDTree(mesh.points).query(arcs[:, :2])
    here = gaps.max(axis=1, initial=0) == 0  # the others are another rank's
    keys = np.append(edge_keys(ends[here], count), count**2)
    order, bulges = np.argsort(keys), np.vstack([_bulges(arcs[here]), np.zeros(mesh.dim)])
    on_arc = np.bincount(ends[here].ravel(), minlength=count) > 0
    near = np.flatnonzero(on_arc[mesh.elements].sum(axis=1) > 1)
    corners = np.sort(mesh.elements[near], axis=1)
    own = edge_keys(corners, count)
    found = order[np.searchsorted(keys, own, sorter=order)]
    found[keys[found] != own] = -1
    kept, curved = (found >= 0).any(axis=1), np.zeros(len(mesh.elements), bool)
    curved[near[kept]] = True
    return curved, corners[kept], bulges[found[kept]]


def _places(corners: Array, own: Array, points: Array) -> Array:
    """The barycentric coordinates, exactly 0, 1/2 or 1, of (n, k, dim) points in their `own` simplices."""
    local = (points - corners[own, :1]) @ np.linalg.inv(corners[:, 1:] - corners[:, :1])[own]
    return np.rint(2 * np.concatenate([1 - local.sum(axis=2, keepdims=True), local], axis=2)) / 2


def _quadratic(weights: Array, bulges: Array) -> Array:
    """sum_ij w_i w_j b_ij, added in one order, so that neighbours agree to the last bit."""
    pairs = enumerate(combinations(weights.T, 2))
    return sum(((one * other)[:, None] * bulges[:, edge] for edge, (one, other) in pairs), np.zeros(bulges[:, 0].shape))


def _finer_arcs(points: Array, children: Array, places: Array, bulges: Array, own: Array) -> Array:
    pairs = np.array(list(combinations(range(children.shape[1]), 2)))
    element, edge = np.divmod(np.unique(edge_keys(children, len(points)), return_index=True)[1], len(pairs))
    start, end = pairs[edge].T
    finer = -_quadratic(places[element, end] - places[element, start], bulges[own[element]])
    return _arcs(points[children[element[:, None], pairs[edge]]], finer)[finer.any(axis=1)]
