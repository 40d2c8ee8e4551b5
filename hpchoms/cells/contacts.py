"""Doubling the nodes along interfaces, so that the temperature can jump there."""

from dataclasses import dataclass

import numpy as np

from hpchoms.arrays import Array
from hpchoms.mesh.periodic import CellMesh
from hpchoms.mesh.simplex import PERFECT, Contacts, Mesh
from hpchoms.mesh.topology import components, row_labels


@dataclass(frozen=True, eq=False)
class Doubling:
    """A mesh's elements on doubled nodes, and the facets between the two copies."""

    origin: Array  # (nodes,): the old number of each new node
    elements: Array
    facets: Array  # (facets, dim, 2): each corner's node on either side
    interfaces: Array  # (facets,)


def doubled(mesh: Mesh, table: Array, candidates: Array) -> Doubling:
    """Give each of the `candidates` (a mask of nodes) one copy for each group of elements in perfect contact round it.

    `table[p, q]` is the interface between two phases, or PERFECT. Where a third phase touches both sides of an
    interface perfectly, the group is one: the jump closes there, as a crack does at its tip.
    """
    corners, count = mesh.dim + 1, len(mesh.points)
    near = np.flatnonzero(candidates[mesh.elements].any(axis=1))
    nodes = mesh.elements[near].ravel()
    # Corners are numbered through the near elements. Ordered by node, those of two equal facets line up.
    ordered = corners * np.arange(len(near))[:, None] + np.argsort(mesh.elements[near], axis=1)
    facets = np.concatenate([np.delete(ordered, corner, axis=1) for corner in range(corners)])
    labels = row_labels(nodes[facets])
    order = np.argsort(labels, kind="stable")
    shared = np.flatnonzero(np.diff(labels[order]) == 0)
    one, other = facets[order[shared]], facets[order[shared + 1]]
    interfaces = table[mesh.phases[near[one[:, 0] // corners]], mesh.phases[near[other[:, 0] // corners]]]
    perfect = interfaces == PERFECT
    groups = components(len(nodes), one[perfect], other[perfect])

    split = candidates[nodes]
    _, first, copies = np.unique(groups[split], return_index=True, return_inverse=True)
    origin = np.concatenate([np.flatnonzero(~candidates), nodes[split][first]])
    elements = (np.cumsum(~candidates, dtype=np.int32) - np.int32(1))[mesh.elements]
    renumbered = elements[near].ravel()
    renumbered[split] = count - candidates.sum() + copies
    elements[near] = renumbered.reshape(-1, corners)
    sides = np.stack([renumbered[one[~perfect]], renumbered[other[~perfect]]], axis=2)
    return Doubling(origin, elements, sides, interfaces[~perfect])


def stretched_normals(cell: CellMesh, period: Array) -> Array:
    """Each contact point's normal, as long as its area, in a cell of these edge lengths (Nanson's formula)."""
    assert cell.contacts is not None
    return cell.contacts.areas[:, None] * cell.normals * (np.prod(period) / period)


def contacts_at(cell: Mesh, period: Array) -> Contacts | None:
    """The unit cell's contacts with the areas that they have in a cell of these edge lengths, (dim,).

    Points that join the same two nodes across the same interface are merged.
    """
    if cell.contacts is None:
        return None
    assert isinstance(cell, CellMesh)
    return merged(cell.contacts, np.linalg.norm(stretched_normals(cell, period), axis=1), _faces(cell))[0]


def contact_faces(cell: Mesh) -> Array:
    """For each point of `contacts_at`: the face of the cell that its facet lies in, as 2 * axis + side, or -1."""
    if cell.contacts is None:
        return np.empty(0, int)
    assert isinstance(cell, CellMesh)
    return _faces(cell)[merged(cell.contacts, cell.contacts.areas, _faces(cell))[1]]


def _faces(cell: CellMesh) -> Array:
    assert cell.contacts is not None
    axes = np.abs(cell.normals).argmax(axis=1)
    heights = cell.points[cell.contacts.nodes[:, 0], axes]
    within = (np.abs(cell.normals).max(axis=1) > 1 - 1e-9) & (heights % 1 == 0)
    return np.where(within, 2 * axes + heights, -1).astype(int)


def merged(contacts: Contacts, areas: Array, *kinds: Array) -> tuple[Contacts, Array]:
    """One point for all that agree in nodes, interface and `kinds`, and the old number of the first of each."""
    labels = row_labels(np.column_stack([np.sort(contacts.nodes, axis=1), contacts.interfaces, *kinds]))
    first = np.unique(labels, return_index=True)[1]
    kept = contacts[first]
    return Contacts(kept.nodes, kept.weights, np.bincount(labels, areas), kept.interfaces), first
