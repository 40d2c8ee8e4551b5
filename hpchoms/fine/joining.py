"""Cut cells of several regions as one connected mesh, of which each rank builds its share."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np
from mpi4py import MPI

from hpchoms.arrays import Array
from hpchoms.fine.borders import Border, Side, border_between, with_parted_rims
from hpchoms.fine.cells import cut_copies
from hpchoms.fine.copies import Copies, among
from hpchoms.fine.dealing import dealt_cells
from hpchoms.fine.lattice import Lattice
from hpchoms.fine.numbering import UNUSED, own_numbers, shared_numbers
from hpchoms.mesh.partition import Piece
from hpchoms.mesh.simplex import PERFECT, Contacts, Mesh, Note
from hpchoms.mesh.topology import index_type, ranges
from hpchoms.parallel.collective import anywhere, share, summed
from hpchoms.parallel.router import starts_in_list

Selection = Mapping[int, Array]  # (cells, dim) by region
_NUDGES = np.array([0.03, 1.0])  # of an element
_SPARSE = 100  # a part has no fewer cells than its bounding box over this, as far as blocks can grow


@dataclass(frozen=True, eq=False)
class Joined:
    piece: Piece
    sides: list[Side]  # this rank's copies in each region, and their nodes' numbers


@dataclass(frozen=True, eq=False)
class CellularPart:
    """A part as the lattices of its regions."""

    lattices: Mapping[int, Lattice]
    interfaces: Mapping[tuple[int, int], int]  # positions in the case's list, by pairs of regions in order
    conductivities: Array  # of each phase at a typical temperature, along its best direction
    poorest: Array  # and along its worst

    @cached_property
    def joinable(self) -> bool:
        """Whether the opposite faces of all its cells match."""
        return all(lattice.matching for lattice in self.lattices.values())

    @property
    def period(self) -> Array:
        """That of the first region."""
        return next(iter(self.lattices.values())).period

    def everything(self) -> Selection:
        return {number: lattice.cells_in(*lattice.extent) for number, lattice in self.lattices.items()}

    def is_whole(self, selection: Selection) -> bool:
        if len(selection) < len(self.lattices) or any(lattice.has_seam for lattice in self.lattices.values()):
            return False
        if any(one.count > _SPARSE * len(selection[number]) for number, one in self.lattices.items()):
            return False
        return self.nodes(selection) == self.nodes(self.everything())

    def within(self, corners: Array) -> Selection:
        """The cells of each region that meet the box round some points, in the axes of that region."""
        found = {number: one.cells_in(*one.span(corners)) for number, one in self.lattices.items()}
        return {number: cells for number, cells in found.items() if len(cells)}

    def nodes(self, selection: Selection) -> int:
        return sum(len(cells) * len(self.lattices[number].cell.points) for number, cells in selection.items())

    def join(self, comm: MPI.Intracomm, selection: Selection) -> Joined:
        """The selected cells as one mesh. Collective."""
        mine = {number: cells[share(len(cells), comm)] for number, cells in selection.items()}
        return self.assemble(comm, mine, separate=False)

    def whole(self, comm: MPI.Intracomm) -> Piece:
        """All cells as one mesh, of which each rank builds a compact share. Collective."""
        mine, positions = dealt_cells(comm, self.lattices)
        return self.assemble(comm, mine, separate=False, positions=positions).piece

    def assemble(
        self, comm: MPI.Intracomm, mine: Selection, *, separate: bool, positions: Selection | None = None
    ) -> Joined:
        """From each rank's stretch of the selected cells. Collective.

        `separate` cells share no nodes, and touch across a border only if one rank has both. Cells that are no stretch
        have `positions` in their region's list, and are not traced back to the cell mesh.
        """
        cut = [cut_copies(self.lattices[number], cells, traced=positions is None) for number, cells in mine.items()]
        sides, blocks, nodes, total, size = [], [], 0, 0, _block_size(comm, cut)
        for copies in cut:
            places = None if positions is None else positions[copies.lattice.number]
            numbers, count = own_numbers(comm, copies) if separate else shared_numbers(comm, copies, places)
            numbers[numbers != UNUSED] += nodes
            sides.append(Side(copies, numbers, places))
            counts = np.ones(len(copies.cells), np.int64)
            if size == 1:
                counts = np.bincount(copies.element_cells, minlength=len(counts))
            starts, listed = starts_in_list(comm, places, counts)
            blocks.append(ranges((total + starts).astype(index_type(total + listed)), counts))
            nodes, total = nodes + count, total + listed
        borders = {}
        for pair in combinations(sorted(sides, key=lambda side: side.copies.lattice.number), 2):
            regions = (pair[0].copies.lattice.number, pair[1].copies.lattice.number)
            interface = self.interfaces.get(regions, PERFECT)
            borders[regions] = border_between(MPI.COMM_SELF if separate else comm, *pair, interface)
        mesh, numbers = _merged(sides, with_parted_rims(borders, self.interfaces, self.lattices, self.conductivities))
        mesh = replace(mesh, notes=_fragment_notes(comm, cut))
        return Joined(Piece(mesh, numbers, _stacked(blocks), nodes, total, size), sides)

    def open_nodes(self, copies: Copies, selection: Selection) -> Array:
        """A mask of the nodes that face a cell of the part which is not selected."""
        points, dim, result = copies.mesh.points, copies.mesh.dim, copies.facing(selection[copies.lattice.number])
        for number in np.unique(copies.border_regions).tolist():
            nodes, other = np.unique(copies.borders[copies.border_regions == number]), self.lattices[number]
            if number not in selection:
                result[nodes] = True
                continue
            # A node takes its heat from a whole element's width of the other side, which must all be there.
            corners = 2 * np.indices([2] * dim).reshape(dim, -1).T - 1
            for nudge in (size * corner for size in _NUDGES * copies.lattice.element_size for corner in corners):
                inside = other.surface.distance(points[nodes] + nudge, 0.0) == 0
                result[nodes[inside & ~among(other.cells_at(points[nodes] + nudge), selection[number])]] = True
        return result


def _block_size(comm: MPI.Intracomm, cut: list[Copies]) -> int:
    """The elements of a cell if all cells are whole and alike in that, or else 1."""
    sizes = {len(copies.lattice.cell.elements) for copies in cut}
    whole = all(len(one.mesh.elements) == len(one.cells) * min(sizes) and not one.cut.any() for one in cut)
    return 1 if anywhere(comm, not whole or len(sizes) > 1) else min(sizes)


def _fragment_notes(comm: MPI.Intracomm, cut: list[Copies]) -> tuple[Note, ...]:
    if not (lost := summed(comm, sum(copies.dropped.sum() for copies in cut))):
        return ()
    percent = 100 * lost / (lost + summed(comm, sum(copies.mesh.volumes().sum() for copies in cut)))
    return (Note(f"dns: the part's surface cuts off fragments of solid, {percent:.2g} % of it, which are left out."),)


def _merged(sides: list[Side], borders: list[Border]) -> tuple[Mesh, Array]:
    """One mesh with a node for each number, and those numbers."""
    meshes, dim = [side.copies.mesh for side in sides], sides[0].copies.mesh.dim
    contacts = [border.contacts for border in borders]
    named = _stacked([*(side.numbers for side in sides), *(found.nodes.ravel() for found in contacts)])
    places = _stacked([*(mesh.points for mesh in meshes), *(one.places.reshape(-1, dim) for one in borders)])
    numbers, first, local = np.unique(named, return_index=True, return_inverse=True)
    unused = int((numbers[:1] == UNUSED).sum())
    numbers, first = numbers[unused:], first[unused:]
    local = np.split((local - unused).astype(np.int32), np.cumsum([len(side.numbers) for side in sides]))[:-1]
    for side, mesh in zip(sides, meshes, strict=True):
        if mesh.contacts is not None:
            own = replace(mesh.contacts, nodes=side.numbers[mesh.contacts.nodes])
            contacts.append(own[(own.nodes != UNUSED).all(axis=1)])

    axes = weights = None
    regions = [side.copies.lattice.number for side in sides]
    if any(side.copies.lattice.cell.axes is not None or not side.copies.lattice.frame.identity for side in sides):
        axes = np.concatenate(
            [np.tile(np.eye(dim), (len(mesh.elements), 1, 1)) if mesh.axes is None else mesh.axes for mesh in meshes]
        )
    if any(side.copies.lattice.porous for side in sides):
        weights = np.concatenate(
            [np.ones(len(mesh.facets)) if mesh.facet_weights is None else mesh.facet_weights for mesh in meshes]
        )
    inner = np.concatenate([mesh.inner_facets() for mesh in meshes])
    if inner.any():  # a condition on a border is on the facets of both its sides
        weights = np.where(inner, 0.5, 1.0) * (1.0 if weights is None else weights)
    merged = Mesh(
        places[first],
        _stacked([new[mesh.elements] for new, mesh in zip(local, meshes, strict=True)]),
        _stacked([mesh.phases for mesh in meshes]),
        np.concatenate([new[mesh.facets] for new, mesh in zip(local, meshes, strict=True)]),
        np.concatenate([mesh.tags for mesh in meshes]),
        meshes[0].names,
        axes=axes,
        contacts=_gathered(contacts, numbers) if contacts else None,
        facet_weights=weights,
        regions=np.repeat(np.int32(regions), [len(mesh.elements) for mesh in meshes]) if any(regions) else None,
    )
    return merged, numbers


def _stacked(arrays: list[Array]) -> Array:
    """With no copy of a lone array, which may be the largest that a rank holds."""
    return arrays[0] if len(arrays) == 1 else np.concatenate(arrays)


def _gathered(parts: list[Contacts], numbers: Array) -> Contacts:
    """In local numbers. Points with fewer nodes than others repeat one, with no weight."""
    width = max(part.nodes.shape[1] for part in parts)
    pads = [((0, 0), (0, width - part.nodes.shape[1])) for part in parts]
    nodes = np.concatenate([part.nodes[:, np.minimum(range(width), part.nodes.shape[1] - 1)] for part in parts])
    return Contacts(
        np.searchsorted(numbers, nodes).astype(np.int32),
        np.concatenate([np.pad(part.weights, pad) for part, pad in zip(parts, pads, strict=True)]),
        np.concatenate([part.areas for part in parts]),
        np.concatenate([part.interfaces for part in parts]).astype(np.int32),
    )
