"""The closed surface of each region of a macro mesh. It is all that cutting cells needs to know of a part."""

from dataclasses import dataclass, replace

import numpy as np
from mpi4py import MPI

from hpchoms.arrays import Array
from hpchoms.mesh.measure import normals
from hpchoms.mesh.partition import Piece, parents
from hpchoms.mesh.simplex import Mesh, centres
from hpchoms.mesh.topology import find_rows, outer_facets, point_labels, renumbered, row_labels
from hpchoms.parallel.collective import largest, on_root
from hpchoms.parallel.router import Router, holders

NONE = -1  # the tag of a border, and the neighbour at a wall


@dataclass(frozen=True, eq=False)
class Hulls:
    """A border is there once for each side. A part of one region also has its named inner facets here."""

    points: Array  # (nodes, dim)
    facets: Array  # (facets, dim) int32
    outwards: Array  # (facets, dim): unit normals
    regions: Array  # (facets,) int32: the region that each encloses
    tags: Array
    neighbours: Array  # the region on the other side
    names: dict[str, tuple[int, ...]]

    @property
    def dim(self) -> int:
        return int(self.points.shape[1])


def hulls_of(mesh: Mesh) -> Hulls:
    """Of a whole mesh, whose `phases` are region numbers. Not collective."""
    facets, outwards, regions, tags = _sides(mesh, several=bool(mesh.phases.min() < mesh.phases.max()))
    nodes, facets = renumbered(facets)
    return _with_neighbours(Hulls(mesh.points[nodes], facets, outwards, regions, tags, tags, mesh.names))


def joined_hulls(comm: MPI.Intracomm, piece: Piece) -> Hulls:
    """Of all ranks' pieces, on every rank. Only facets travel. Collective."""
    mesh = piece.mesh
    lowest, highest = largest(comm, [-mesh.phases.min(initial=2**30), mesh.phases.max(initial=0)])
    facets, *rest = _sides(mesh, several=bool(-lowest < highest))
    numbers = piece.numbers[facets]
    router = Router(comm, holders(numbers.min(axis=1), piece.total_nodes, comm))
    numbers, corners, outwards, regions, tags = map(router.send, (numbers, mesh.points[facets], *rest))
    # A facet that comes twice lies between two ranks, within one region.
    labels = row_labels(np.column_stack([regions, np.sort(numbers, axis=1)]))
    kept = np.flatnonzero(np.bincount(labels)[labels] == 1)
    kept, to_root = kept[np.argsort(labels[kept])], Router(comm, np.zeros(len(kept), np.int32))
    numbers, corners, outwards, regions, tags = (
        to_root.send(rows[kept]) for rows in (numbers, corners, outwards, regions, tags)
    )

    def whole() -> Hulls:
        nodes, facets = renumbered(numbers)
        points, order = np.empty((len(nodes), mesh.dim)), np.argsort(regions, kind="stable")
        points[facets] = corners
        rows = (values[order] for values in (facets, outwards, regions, tags, tags))
        return _with_neighbours(Hulls(points, *rows, mesh.names))  # type: ignore[call-arg, arg-type]

    return on_root(comm, whole)


def _sides(mesh: Mesh, *, several: bool) -> tuple[Array, Array, Array, Array]:
    """The facets round each region's elements, with their outward normals, regions and tags."""
    found = [(mesh.facets[:0], mesh.points[:0], mesh.phases[:0], mesh.tags[:0])]
    for region in np.flatnonzero(np.bincount(mesh.phases)):
        elements, facets, tags = mesh.elements, mesh.facets, mesh.tags
        if several:
            elements = elements[mesh.phases == region]
            facets = outer_facets(elements)
            tags = np.append(mesh.tags, np.int32(NONE))[find_rows(facets, mesh.facets)]
        vectors = normals(mesh.points, facets)
        inwards = centres(mesh.points, elements[parents(elements, facets)]) - centres(mesh.points, facets)
        vectors /= (-np.sign(np.einsum("fa,fa->f", vectors, inwards)) * np.linalg.norm(vectors, axis=1))[:, None]
        found.append((facets, vectors, np.full(len(facets), region, np.int32), tags))
    facets, outwards, regions, tags = map(np.concatenate, zip(*found, strict=True))
    return facets, outwards, regions, tags


def _with_neighbours(hulls: Hulls) -> Hulls:
    """Nodes may be doubled across a contact, so the other side of a border is found by position."""
    tags, neighbours = hulls.tags.copy(), np.full(len(hulls.tags), NONE, np.int32)
    if hulls.regions.min() < hulls.regions.max():
        inner = np.flatnonzero(~np.isin(tags, hulls.names["all"]))
        labels = row_labels(np.sort(point_labels(hulls.points, 0.0)[hulls.facets[inner]], axis=1))
        paired = np.bincount(labels)[labels] == 2
        pairs = inner[paired][np.argsort(labels[paired], kind="stable")].reshape(-1, 2)
        neighbours[pairs] = hulls.regions[pairs[:, ::-1]]
        tags[pairs] = tags[pairs].max(axis=1, keepdims=True)  # a border may bear a condition, and then has its tag
    return replace(hulls, tags=tags, neighbours=neighbours)
