"""Geometric partitioning, and the piece of a mesh that one rank starts from."""

from dataclasses import dataclass, replace

import numpy as np
from mpi4py import MPI

from hpchoms.arrays import Array
from hpchoms.mesh.arcs import arcs_by_node
from hpchoms.mesh.simplex import Contacts, Mesh, centres
from hpchoms.mesh.topology import beside_facets, renumbered, rows_among, z_order
from hpchoms.parallel.collective import unlimited

_LISTED = 1 << 18  # lattices are split by planes until a part is small enough to list cell by cell


@dataclass(frozen=True, eq=False)
class Piece:
    """One rank's elements, with their nodes and boundary facets. No element is in two pieces.

    File numbers do not depend on the partition. Elements come in blocks of equal size, such as cells.
    A contact point is in one piece, any one. It may name nodes that only other ranks' elements have: those are among
    the piece's nodes, and their coordinates here are not read. Every node is in some rank's element.
    """

    mesh: Mesh
    numbers: Array  # file number of each node, ascending
    blocks: Array  # file number of each block, ascending
    total_nodes: int
    total_blocks: int
    block_size: int
    split_from: int | None = None  # the size of the blocks, where the partition has split them into single elements

    @property
    def stored_block_size(self) -> int:
        return self.split_from or self.block_size


def lattice_part(counts: Array, rank: int, ranks: int) -> Array:
    """The (cells, dim) indices of one rank's part of a box of cells, by recursive bisection."""
    low, high = np.zeros_like(counts), counts.copy()
    while ranks > 1 and np.prod(high - low, dtype=float) > _LISTED:
        axis, left = np.argmax(high - low), ranks // 2
        cut = low[axis] + round((high - low)[axis] * left / ranks)
        if rank < left:
            high[axis], ranks = cut, left
        else:
            low[axis], rank, ranks = cut, rank - left, ranks - left
    cells = np.indices(tuple(high - low)).reshape(len(counts), -1).T + low
    chosen = np.arange(len(cells))
    while ranks > 1:
        left = ranks // 2
        first, second = _bisect(cells, chosen, left / ranks)
        chosen, rank, ranks = (first, rank, left) if rank < left else (second, rank - left, ranks - left)
    return cells[chosen]


def scatter(comm: MPI.Intracomm, mesh: Mesh | None) -> Piece:
    """Split a mesh that rank 0 holds. Collective."""
    post = unlimited(comm)
    if mesh is None:
        return post.recv(source=0)
    mesh = _along_curve(mesh)
    parts = _parts(centres(mesh.points, mesh.elements), np.arange(len(mesh.elements)), comm.size)
    owner = np.empty(len(mesh.elements), np.int32)
    for rank, part in enumerate(parts):
        owner[part] = rank
    facets = _by_rank(owner[parents(mesh.elements, mesh.facets)], comm.size)
    if (contacts := mesh.contacts) is not None:
        node_owner = np.zeros(len(mesh.points), np.int32)
        node_owner[mesh.elements] = owner[:, None]
        contact_rows = _by_rank(node_owner[contacts.nodes[:, 0]], comm.size)
    if (arcs := mesh.arcs) is not None and comm.size > 1:
        arcs, arc_ends = arcs_by_node(mesh.points, arcs)

    def piece(rank: int) -> Piece:
        """Its work grows with the piece, and not with the mesh."""
        own, walls = parts[rank], facets[rank]
        numbers, elements = renumbered(mesh.elements[own])
        part = replace(
            mesh,
            points=mesh.points[numbers],
            elements=elements,
            phases=mesh.phases[own],
            facets=np.searchsorted(numbers, mesh.facets[walls]).astype(np.int32),
            tags=mesh.tags[walls],
            axes=None if mesh.axes is None else mesh.axes[own],
            contacts=None,
            facet_weights=None if mesh.facet_weights is None else mesh.facet_weights[walls],
            arcs=arcs if arcs is None or comm.size == 1 else arcs[rows_among(arc_ends, numbers)[0]],
        )
        result = Piece(part, numbers.astype(np.int64), own, len(mesh.points), len(mesh.elements), 1)
        return result if contacts is None else with_contacts(result, contacts[contact_rows[rank]])

    for rank in range(1, comm.size):
        post.send(piece(rank), rank)
    return piece(0)


def with_contacts(piece: Piece, contacts: Contacts) -> Piece:
    """A piece with the given contact points, whose nodes are in file numbers."""
    mesh, numbers = piece.mesh, np.union1d(piece.numbers, contacts.nodes)
    new = np.searchsorted(numbers, piece.numbers).astype(np.int32)
    points = np.zeros((len(numbers), mesh.dim))
    points[new] = mesh.points
    contacts = replace(contacts, nodes=np.searchsorted(numbers, contacts.nodes).astype(np.int32))
    mesh = replace(mesh, points=points, elements=new[mesh.elements], facets=new[mesh.facets], contacts=contacts)
    return replace(piece, mesh=mesh, numbers=numbers)


def parents(elements: Array, facets: Array) -> Array:
    """The element behind each facet; of two, the last."""
    return beside_facets(elements, facets)[:, 1]


def _by_rank(owners: Array, ranks: int) -> list[Array]:
    """The ascending positions that each rank owns."""
    return np.split(np.argsort(owners, kind="stable"), np.cumsum(np.bincount(owners, minlength=ranks))[:-1])


def _bisect(points: Array, chosen: Array, fraction: float) -> tuple[Array, Array]:
    if not len(chosen):
        return chosen, chosen
    local = points[chosen]
    order = chosen[np.argsort(local[:, np.argmax(np.ptp(local, axis=0))], kind="stable")]
    cut = round(len(chosen) * fraction)
    return np.sort(order[:cut]), np.sort(order[cut:])


def _parts(points: Array, chosen: Array, ranks: int) -> list[Array]:
    if ranks == 1:
        return [chosen]
    left = ranks // 2
    first, second = _bisect(points, chosen, left / ranks)
    return _parts(points, first, left) + _parts(points, second, ranks - left)


def _along_curve(mesh: Mesh) -> Mesh:
    """Renumber along a Z-order curve, so that neighbours in space are neighbours in memory."""
    nodes, elements = z_order(mesh.points), z_order(centres(mesh.points, mesh.elements))
    new = np.empty(len(nodes), np.int32)
    new[nodes] = np.arange(len(nodes))
    return replace(
        mesh,
        points=mesh.points[nodes],
        elements=new[mesh.elements[elements]],
        phases=mesh.phases[elements],
        facets=new[mesh.facets],
        axes=None if mesh.axes is None else mesh.axes[elements],
        contacts=None if mesh.contacts is None else replace(mesh.contacts, nodes=new[mesh.contacts.nodes]),
    )
