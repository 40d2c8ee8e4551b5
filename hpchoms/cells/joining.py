"""Joining a cell's solid to itself: across its interfaces by contacts, and across its faces by ties."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_matrix

from hpchoms.arrays import Array
from hpchoms.cells.contacts import doubled
from hpchoms.cells.faces import Crossings, crossings, face_facets
from hpchoms.mesh import measure
from hpchoms.mesh.periodic import MATCH, Ties, periodic_labels
from hpchoms.mesh.simplex import PERFECT, Contacts, Mesh
from hpchoms.mesh.topology import components, first_alike, row_labels


@dataclass(frozen=True, eq=False)
class Links:
    """Node `here` of any cell c is joined to node `there` of cell c + `step`."""

    here: Array
    there: Array
    step: Array  # (links, dim)


@dataclass(frozen=True, eq=False)
class JoinedSolid:
    mesh: Mesh  # with doubled nodes and contacts
    normals: Array  # (contact points, dim)
    ties: Ties
    links: Links


def joined(solid: Mesh, table: Array) -> JoinedSolid:
    """`table[p, q]` is the interface between two phases, or PERFECT.

    An interface in a face is a contact on the high face, with an image of the next cell's node that no element has.
    """
    dim, sites = solid.dim, _sites(solid.points)
    candidates = _at_interfaces(solid, sites, table)
    doubling = doubled(solid, table, candidates)
    points = solid.points[doubling.origin]
    facets, tags, owners = face_facets(points, doubling.elements)
    up, down = (crossings(points, facets, tags, solid.phases[owners], side) for side in (1, 0))
    across = table[tuple(up.phases.T)]
    cut = np.flatnonzero(across != PERFECT)
    images = len(points) + np.arange(len(cut))
    origin = np.concatenate([doubling.origin, doubling.origin[up.nodes[cut]]])
    # An image is tied across the face, in place of the node that it touches.
    tied = replace(up, nodes=up.nodes.astype(np.int64))
    tied.nodes[cut] = images

    if up.exact and down.exact:
        whole = np.flatnonzero(~candidates[origin])
        perfect = table[tuple(down.phases.T)] == PERFECT
        unknowns = components(
            len(origin),
            np.concatenate([tied.nodes, down.nodes[perfect], whole]),
            np.concatenate([tied.partners, down.partners[perfect], whole[first_alike(sites[origin[whole]])]]),
        )
        keys = origin.astype(np.int64) * len(origin) + unknowns
        _, kept, numbers = np.unique(keys, return_index=True, return_inverse=True)
        points = solid.points[origin[kept]]
        ties, links = _shared_unknowns(points, unknowns[kept])
    else:
        points, numbers = solid.points[origin], np.arange(len(origin))
        copies = np.column_stack([origin[facets].ravel(), np.repeat(solid.phases[owners], dim), np.repeat(tags, dim)])
        ties, links = _interpolated(points, _along_interfaces(tied, origin, candidates, copies, facets.ravel()))

    numbers = numbers.astype(np.int32)
    pairs = numbers[np.concatenate([doubling.facets.reshape(-1, 2), np.column_stack([up.nodes[cut], images])])]
    inner = np.repeat(measure.normals(points, numbers[doubling.facets[..., 0]]) / dim, dim, axis=0)
    normals = np.concatenate([inner, np.eye(dim)[up.axes[cut]] * up.areas[cut, None]])
    interfaces = np.concatenate([np.repeat(doubling.interfaces, dim), across[cut]]).astype(np.int32)
    areas, jumps = np.linalg.norm(normals, axis=1), pairs[:, 0] != pairs[:, 1]
    contacts = Contacts(pairs, np.tile([1.0, -1.0], (len(pairs), 1)), areas, interfaces)[jumps]
    mesh = replace(
        solid,
        points=points,
        elements=numbers[doubling.elements],
        facets=numbers[facets],
        tags=tags,
        contacts=contacts if jumps.any() else None,
    )
    return JoinedSolid(mesh, normals[jumps] / areas[jumps, None], ties, links)


def _sites(points: Array) -> Array:
    """For each node, the first of those at its place in the periodic cell."""
    sites = np.arange(len(points))
    border = np.flatnonzero(((points == 0) | (points == 1)).any(axis=1))
    sites[border] = border[first_alike(periodic_labels(points[border], MATCH / 1000))]
    return sites


def _at_interfaces(mesh: Mesh, sites: Array, table: Array) -> Array:
    """The nodes at whose site both phases of an interface are found."""
    result = np.zeros(len(sites), bool)
    for pair in np.argwhere(np.triu(table != PERFECT)):
        found = np.zeros((2, len(sites)), bool)
        for row, phase in zip(found, pair, strict=True):
            row[sites[mesh.elements[mesh.phases == phase]]] = True
        result |= found.all(axis=0)
    return result[sites]


def _shared_unknowns(points: Array, labels: Array) -> tuple[Ties, Links]:
    """For matching faces, where the nodes of one label are one unknown."""
    count, first = len(points), first_alike(labels)
    leads = first == np.arange(count)
    unknowns = (np.cumsum(leads, dtype=np.int32) - np.int32(1))[first]
    others, high = np.flatnonzero(~leads), (points == 1).astype(np.int8)
    ties = Ties(np.arange(count + 1, dtype=np.int32), unknowns, np.ones(count), int(leads.sum()), True)
    return ties, Links(others, first[others], high[others] - high[first[others]])


def _along_interfaces(up: Crossings, origin: Array, candidates: Array, copies: Array, nodes: Array) -> Crossings:
    """Let all copies of a node take their values from one place on the interface opposite.

    From two places, a good conductance would force the temperature to be the same at both, and stiffen the cell.
    `copies` has the origin, phase and face's tag of each of the `nodes`.
    """
    weights = up.weights.clip(min=0) * candidates[origin[up.opposite]]
    rows = np.flatnonzero(candidates[origin[up.nodes]] & weights.any(axis=1))
    if not len(rows):
        return up
    rows = rows[np.argsort(np.abs(weights - up.weights)[rows].sum(axis=1), kind="stable")]
    best = rows[first_alike(row_labels(np.column_stack([origin[up.nodes[rows]], up.axes[rows]])))]
    wanted = np.broadcast_arrays(origin[up.opposite[best]], up.phases[rows, 1:], 2 * up.axes[rows, None])
    labels = row_labels(np.concatenate([copies, np.stack(wanted, axis=2).reshape(-1, 3)]))
    known = np.full(len(labels), -1)
    known[labels[: len(copies)]] = nodes
    found = np.where(weights[best] > 0, known[labels[len(copies) :]].reshape(len(rows), -1), up.opposite[best])
    whole = (found >= 0).all(axis=1)
    result = replace(up, opposite=up.opposite.copy(), weights=up.weights.copy())
    result.opposite[rows[whole]], result.weights[rows[whole]] = found[whole], weights[best[whole]]
    return result


def _interpolated(points: Array, up: Crossings) -> tuple[Ties, Links]:
    """For faces that do not match: a node of a high face takes the value at the place that it meets, if any."""
    count, dim = points.shape
    # A node on an edge of the cell must depend on that edge alone, or the ties could form a loop.
    off_edge = ((points[up.nodes, None] == 0) & (points[up.opposite] != 0)).any(axis=2)
    weights = np.where(off_edge | (up.weights < 1e-12), 0.0, up.weights)
    usable = np.flatnonzero(weights.any(axis=1))
    usable = usable[np.argsort(-up.weights[usable].min(axis=1).clip(max=0).round(9), kind="stable")]
    nodes, best = np.unique(up.nodes[usable], return_index=True)
    best = usable[best]
    weights = weights[best] / weights[best].sum(axis=1, keepdims=True)
    corner, column = np.nonzero(weights)
    here, there = nodes[corner], up.opposite[best][corner, column]
    free = np.setdiff1d(np.arange(count), nodes)
    entries = np.concatenate([weights[corner, column], np.ones(len(free))])
    ties = step = csr_matrix((entries, (np.append(here, free), np.append(there, free))), shape=(count, count))
    for _ in range(dim - 1):  # the facet opposite may itself have nodes on another high face
        ties = ties @ step
    ties.sort_indices()
    columns = np.searchsorted(free, ties.indices).astype(np.int32)
    links = Links(here, there, np.eye(dim, dtype=np.int8)[up.axes[best][corner]])
    return Ties(ties.indptr.astype(np.int32), columns, ties.data, len(free), False), links
