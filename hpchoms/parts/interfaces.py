"""Doubling the nodes on the borders between regions that have an [[interface]], in parallel.

A `side` is a node as one region sees it. Sides that meet across a facet in perfect contact are one node of the
new mesh. The rank that holds a node's file number settles that, so nothing depends on the partition.
"""

from dataclasses import dataclass, replace

import numpy as np
from mpi4py import MPI

from hpchoms.arrays import Array
from hpchoms.mesh import measure
from hpchoms.mesh.partition import Piece, parents, with_contacts
from hpchoms.mesh.simplex import PERFECT, Contacts
from hpchoms.parallel.router import Router, first_of, holders

# Where an interface ends on a third region, its two sides meet, as at the tip of a crack. If that region conducts
# less than this share of both, they meet so late that one shared node would short the interface on any usable mesh.
POOR = 0.6
# The angles that the regions take round such an end: typical ones, as for a block on a plate.
_THIRD_ANGLE, _SIDE_ANGLE = np.pi / 2, 3 * np.pi / 4


@dataclass(frozen=True, eq=False)
class _Links:
    """For each node of a border and each two regions that meet there: their sides, and their share of the border."""

    sides: Array  # (links, 2), positions among the sides that this rank holds
    areas: Array
    interfaces: Array  # or PERFECT


def split_at_interfaces(comm: MPI.Intracomm, piece: Piece, interfaces: Array, conductivities: Array) -> Piece:
    """A piece whose `phases` are regions, with the contact points between them. Collective.

    `interfaces` is (regions, regions), the position of the interface between two or PERFECT. The regions'
    `conductivities` need only be rough.
    """
    mesh, regions = piece.mesh, len(interfaces)
    names, corner_side = np.unique(mesh.elements.astype(np.int64) * regions + mesh.phases[:, None], return_inverse=True)
    corner_side = corner_side.reshape(mesh.elements.shape)
    node, region = np.divmod(names, regions)
    router = Router(comm, holders(piece.numbers[node], piece.total_nodes, comm))
    held, places = np.unique(router.send(piece.numbers[node].astype(np.int64) * regions + region), return_inverse=True)
    _, held_node, counts = np.unique(held // regions, return_inverse=True, return_counts=True)
    on_border = np.zeros(len(mesh.points), bool)
    on_border[node] = router.reply(counts[held_node][places] > 1)

    links = _links(comm, piece, on_border, held, interfaces)
    copies, bypass = _copies(links, held_node, conductivities[held % regions])
    count = int(copies.max(initial=-1)) + 1
    copies += first_of(comm, count)

    numbers, first, new = np.unique(router.reply(copies[places]), return_index=True, return_inverse=True)
    new = new.astype(np.int32)
    facet_regions = mesh.phases[parents(mesh.elements, mesh.facets)]
    facet_side = np.searchsorted(names, mesh.facets.astype(np.int64) * regions + facet_regions[:, None])
    split = replace(mesh, points=mesh.points[node[first]], elements=new[corner_side], facets=new[facet_side])
    piece = replace(piece, mesh=split, numbers=numbers, total_nodes=comm.allreduce(count))
    return with_contacts(piece, _contacts(links, copies, bypass, mesh.dim))


def rim_conductance(one: Array, other: Array, third: Array | float) -> Array:
    """Between the two sides of an interface, per length of its end on a poor `third` conductor. All are conductivities.

    In log r the wedges there are a ladder, with the sides in series as its rails and the poor wedge as its rungs.
    """
    return np.sqrt(_SIDE_ANGLE / (1 / one + 1 / other) * third / _THIRD_ANGLE)


def rim_lengths(areas: Array, dim: int) -> Array | float:
    """A node on the rim of a surface has half a square of it, whose edge is its share of the rim."""
    return np.sqrt(2 * areas) if dim == 3 else 1.0


def _contacts(links: _Links, copies: Array, bypass: Array, dim: int) -> Contacts:
    """Those of the interfaces, and a PERFECT one for each bypass, in file numbers."""
    pairs = copies[links.sides]
    apart = (links.interfaces != PERFECT) & (pairs[:, 0] != pairs[:, 1])
    tied = apart & (bypass > 0)
    nodes = np.concatenate([pairs[apart], pairs[tied]])
    return Contacts(
        nodes,
        np.tile([1.0, -1.0], (len(nodes), 1)),
        np.append(links.areas[apart], bypass[tied] * rim_lengths(links.areas[tied], dim)),
        np.append(links.interfaces[apart], np.full(tied.sum(), PERFECT, np.int32)),
    )


def _links(comm: MPI.Intracomm, piece: Piece, on_border: Array, held: Array, interfaces: Array) -> _Links:
    mesh, dim, regions = piece.mesh, piece.mesh.dim, len(interfaces)
    near = np.flatnonzero(on_border[mesh.elements].sum(axis=1) >= dim)
    ordered = np.sort(mesh.elements[near], axis=1)
    faces = np.concatenate([np.delete(ordered, corner, axis=1) for corner in range(dim + 1)])
    kept = on_border[faces].all(axis=1)
    faces, behind = faces[kept], np.tile(mesh.phases[near], dim + 1)[kept]

    # The two views of a facet meet on the rank that holds its first node.
    router = Router(comm, holders(piece.numbers[faces[:, 0]], piece.total_nodes, comm))
    rows = router.send(np.column_stack([piece.numbers[faces].astype(np.int64), behind]))
    order = np.lexsort(rows.T[::-1])
    rows, areas = rows[order], router.send(measure.areas(mesh.points, faces))[order]
    found = np.flatnonzero((rows[1:, :-1] == rows[:-1, :-1]).all(axis=1) & (rows[1:, -1] != rows[:-1, -1]))
    nodes = rows[found, :-1].ravel()
    sides = nodes[:, None] * regions + np.repeat(np.column_stack([rows[found, -1], rows[found + 1, -1]]), dim, axis=0)

    router = Router(comm, holders(nodes, piece.total_nodes, comm))
    sides, link = np.unique(np.searchsorted(held, router.send(sides)) @ [len(held), 1], return_inverse=True)
    areas = np.bincount(link, router.send(np.repeat(areas[found] / dim, dim)), len(sides)).astype(float)
    sides = np.column_stack(np.divmod(sides, max(len(held), 1)))
    return _Links(sides, areas, interfaces[tuple((held[sides] % regions).T)].astype(np.int32))


def _copies(links: _Links, nodes: Array, conductivities: Array) -> tuple[Array, Array]:
    """The new node of each side, counted from 0 in their order, and each link's bypass. The arrays are by side.

    A poor conductor on which an interface ends is joined to one of its sides only. What it would pass between them,
    nearer to the end than any element resolves, is the bypass.
    """
    joins = links.sides[links.interfaces == PERFECT]
    joined = _first_joined(len(nodes), joins)
    bridged = (links.interfaces != PERFECT) & (joined[links.sides[:, 0]] == joined[links.sides[:, 1]])
    shorted = links.sides[bridged]
    limits = np.zeros(len(nodes))
    np.maximum.at(limits, nodes[shorted[:, 0]], POOR * conductivities[shorted].min(axis=1))
    poor = conductivities < limits[nodes]
    # Each poor side keeps its join with its best conducting neighbour.
    choices = np.concatenate([joins, joins[:, ::-1]])
    choices = choices[poor[choices[:, 0]]]
    choices = choices[np.lexsort((choices[:, 1], -conductivities[choices[:, 1]], choices[:, 0]))]
    choices = choices[np.unique(choices[:, 0], return_index=True)[1]]
    joined = _first_joined(len(nodes), np.concatenate([joins[~poor[joins].any(axis=1)], choices]))
    rungs = np.zeros(len(nodes))
    np.maximum.at(rungs, nodes[poor], conductivities[poor])
    one, other = conductivities[links.sides].T
    bypass = rim_conductance(one, other, rungs[nodes[links.sides[:, 0]]])
    bypass *= bridged & ~poor[links.sides].any(axis=1)
    return np.unique(joined, return_inverse=True)[1], bypass


def _first_joined(count: int, joins: Array) -> Array:
    """The first of all that each side is joined to. Chains are no longer than the regions at one node are many."""
    first = np.arange(count)
    while (first[joins[:, 0]] != first[joins[:, 1]]).any():
        lower = first[joins].min(axis=1)
        for column in joins.T:
            np.minimum.at(first, column, lower)
    return first
