"""A mesh spread over the ranks. A shared node belongs to the highest rank, and one layer of elements overlaps."""

from dataclasses import dataclass, field, replace

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from hpchoms.arrays import Array
from hpchoms.mesh.balance import by_nodes
from hpchoms.mesh.hulls import Hulls
from hpchoms.mesh.layout import Layout
from hpchoms.mesh.partition import Piece
from hpchoms.mesh.simplex import Contacts, Mesh
from hpchoms.mesh.topology import chunks
from hpchoms.parallel.collective import largest, share
from hpchoms.parallel.plex import build_plex, set_label, set_vertex_section, share_points
from hpchoms.parallel.router import FileOrder, Router, holders

__all__ = ["DistributedMesh", "Layout", "distribute"]
_UNEVEN = 1.1  # the nodes of the busiest rank, over the mean


@dataclass(frozen=True, eq=False)
class DistributedMesh:
    """Every element and contact point of an owned node is here, so rows are assembled with no communication."""

    mesh: Mesh  # this rank's own elements first; only their facets; only the contact points of owned nodes
    layout: Layout
    own_elements: int
    numbers: Array  # file number of each local node
    node_order: FileOrder  # of the owned nodes
    blocks: Array  # file number of each block of own elements, ascending
    total_blocks: int
    block_size: int
    split_from: int | None = None  # as a Piece has it
    radii: dict[int, float] = field(default_factory=dict)  # the mean radius of each region with a cylindrical frame
    hulls: Hulls | None = None  # of a macro mesh by which cells are cut, unless it is a box

    @property
    def total_elements(self) -> int:
        return self.total_blocks * self.block_size

    def element_numbers(self, elements: Array) -> Array:
        """The file numbers of some own elements."""
        blocks, within = np.divmod(elements, self.block_size)
        return self.blocks[blocks].astype(np.int64) * self.block_size + within


def distribute(comm: MPI.Intracomm, piece: Piece, *, plex: str | None = None, even: bool = False) -> DistributedMesh:
    """Join the ranks' pieces. Collective.

    With `plex`, the layout has a DMPlex of that name and options prefix. With `even`, pieces of which one has too many
    nodes are first cut anew, through their blocks.
    """
    piece = replace(piece, mesh=_with_the_same_fields(comm, piece.mesh))
    nodes = _Ownership(comm, piece)
    if even and np.diff(nodes.starts).max() > _UNEVEN * piece.total_nodes / comm.size:
        piece = by_nodes(comm, piece, nodes.owners == comm.rank)
        nodes = _Ownership(comm, piece)
    mesh = piece.mesh

    # Elements and contact points that touch another rank's node are sent to that rank.
    lent, lending = _to_owners(comm, nodes.owners, mesh.elements, nodes.owners != comm.rank)
    borrowed = lending.send(nodes.petsc[mesh.elements[lent]])
    contacts = mesh.contacts
    if contacts is not None:
        sent, router = _to_owners(comm, nodes.owners, contacts.nodes, np.ones(len(mesh.points), bool))
        rows = (nodes.petsc[contacts.nodes], contacts.weights, contacts.areas, contacts.interfaces)
        contacts = Contacts(*(router.send(values[sent]) for values in rows))

    def overlapped(values: Array) -> Array:
        return np.concatenate([values, lending.send(values[lent])]) if comm.size > 1 else values

    needed = [nodes.petsc[nodes.in_elements], borrowed.ravel(), *([] if contacts is None else contacts.nodes.T)]
    ghosts = _Ghosts(comm, nodes, needed)
    local = ghosts.local(nodes.petsc)
    elements = np.empty((len(mesh.elements) + len(borrowed), mesh.elements.shape[1]), np.int32)
    for own in chunks(len(mesh.elements)):
        elements[own] = local[mesh.elements[own]]
    elements[len(mesh.elements) :] = ghosts.local(borrowed)
    joined = replace(
        mesh,
        points=ghosts.extended(mesh.points[nodes.owned]),
        elements=elements,
        phases=overlapped(mesh.phases),
        regions=None if mesh.regions is None else overlapped(mesh.regions),
        facets=local[mesh.facets],
        axes=None if mesh.axes is None else overlapped(mesh.axes),
        contacts=None if contacts is None else replace(contacts, nodes=ghosts.local(contacts.nodes)),
    )
    dm = None
    if plex is not None:
        # In a DMPlex the vertices follow the cells.
        originals = ghosts.extended(len(joined.elements) + np.arange(len(nodes.owned)))[len(nodes.owned) :]
        copies = np.append(
            np.arange(len(mesh.elements), len(joined.elements)),
            len(joined.elements) + np.arange(len(nodes.owned), len(joined.points)),
        )
        dm = build_plex(comm, joined.points, joined.elements)
        owners = np.append(lending.send(np.full(len(lent), comm.rank)), ghosts.owners)
        share_points(dm, copies, owners, np.append(lending.send(lent), originals))
        _describe(dm, plex, joined)
    numbers = ghosts.extended(piece.numbers[nodes.owned])
    return DistributedMesh(
        joined,
        Layout(comm, len(nodes.owned), ghosts.petsc, dm),
        own_elements=len(mesh.elements),
        numbers=numbers,
        node_order=FileOrder(comm, numbers[: len(nodes.owned)], piece.total_nodes),
        blocks=piece.blocks,
        total_blocks=piece.total_blocks,
        block_size=piece.block_size,
        split_from=piece.split_from,
    )


class _Ownership:
    """The owner and the PETSc number of each node of a piece, settled by the rank that holds its file number."""

    def __init__(self, comm: MPI.Intracomm, piece: Piece) -> None:
        self.in_elements = np.zeros(len(piece.numbers), bool)
        self.in_elements[piece.mesh.elements] = True
        held = share(piece.total_nodes, comm)
        router = Router(comm, holders(piece.numbers, piece.total_nodes, comm))
        places = router.send(piece.numbers) - held.start

        def highest(values: Array) -> Array:
            """Of all ranks' values for a node, of which -1 is none. Senders arrive in order, and the last one stays."""
            received, result = router.send(values), np.full(held.stop - held.start, -1, values.dtype)
            result[places[received >= 0]] = received[received >= 0]
            if (result < 0).any():
                raise ValueError(f"node {held.start + np.argmin(result)} is in no rank's elements")
            return router.reply(result[places])

        self.owners = highest(np.where(self.in_elements, comm.rank, -1).astype(np.int32))
        self.owned = np.flatnonzero(self.owners == comm.rank)
        self.starts = np.cumsum([0, *comm.allgather(len(self.owned))])  # each rank's first PETSc number
        own_numbers = np.full(len(piece.numbers), -1, np.int64)
        own_numbers[self.owned] = self.starts[comm.rank] + np.arange(len(self.owned))
        self.petsc = highest(own_numbers)


class _Ghosts:
    """Those of the `needed` PETSc numbers that other ranks own."""

    def __init__(self, comm: MPI.Intracomm, nodes: _Ownership, needed: list[Array]) -> None:
        self._start, self._end = nodes.starts[comm.rank : comm.rank + 2]
        self.petsc = np.unique(np.concatenate([numbers[self._foreign(numbers)] for numbers in needed]))
        self.owners = np.searchsorted(nodes.starts, self.petsc, side="right") - 1
        self._router = Router(comm, self.owners)
        self._wanted = self._router.send(self.petsc) - self._start

    def local(self, petsc: Array) -> Array:
        result, foreign = (petsc - self._start).astype(np.int32), self._foreign(petsc)
        result[foreign] = self._end - self._start + np.searchsorted(self.petsc, petsc[foreign])
        return result

    def extended(self, owned: Array) -> Array:
        """Rows of the owned nodes, followed by the ghosts'. Collective."""
        return np.concatenate([owned, self._router.reply(owned[self._wanted])])

    def _foreign(self, petsc: Array) -> Array:
        return (petsc < self._start) | (petsc >= self._end)


def _to_owners(comm: MPI.Intracomm, owners: Array, rows: Array, counted: Array) -> tuple[Array, Router]:
    """The rows of nodes to send, and the plan that takes each once to every owner of its `counted` nodes."""
    row, corner = np.nonzero(counted[rows])
    pairs = np.unique(owners[rows[row, corner]].astype(np.int64) * len(rows) + row)
    targets, row = np.divmod(pairs, max(len(rows), 1))
    return row, Router(comm, targets)


def _with_the_same_fields(comm: MPI.Intracomm, mesh: Mesh) -> Mesh:
    """Fill in what only other ranks' pieces have, with values that change nothing."""
    contacts = mesh.contacts
    own = (mesh.axes is not None, mesh.facet_weights is not None, 0 if contacts is None else contacts.nodes.shape[1])
    has_axes, has_weights, width = map(int, largest(comm, own))
    mesh = replace(mesh, notes=comm.allreduce(mesh.notes, lambda one, other: tuple(dict.fromkeys(one + other))))
    if has_axes and mesh.axes is None:
        mesh = replace(mesh, axes=np.tile(np.eye(mesh.dim), (len(mesh.elements), 1, 1)))
    if has_weights and mesh.facet_weights is None:
        mesh = replace(mesh, facet_weights=np.ones(len(mesh.facets)))
    if width:
        contacts = contacts or Contacts(
            np.empty((0, 1), np.int32), np.empty((0, 1)), np.empty(0), np.empty(0, np.int32)
        )
        more = ((0, 0), (0, width - contacts.nodes.shape[1]))
        nodes, weights = np.pad(contacts.nodes, more, "edge"), np.pad(contacts.weights.astype(float), more)
        mesh = replace(mesh, contacts=Contacts(nodes, weights, contacts.areas, contacts.interfaces.astype(np.int32)))
    return mesh


def _describe(dm: PETSc.DMPlex, name: str, mesh: Mesh) -> None:
    """Label the cells by region and the vertices by boundary name, and put one unknown on each vertex."""
    dm.setName(name)
    dm.setOptionsPrefix(f"{name}_")
    present = np.flatnonzero(np.bincount(mesh.phases)).tolist()
    set_label(dm, "region", {region: np.flatnonzero(mesh.phases == region) for region in present})
    for boundary, tags in mesh.names.items():
        vertices = len(mesh.elements) + np.unique(mesh.facets[np.isin(mesh.tags, tags)])
        set_label(dm, f"boundary {boundary}", {1: vertices})
    set_vertex_section(dm)
    dm.viewFromOptions("-dm_view")
