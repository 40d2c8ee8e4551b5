"""A box filled with copies of one periodic mesh. Each rank builds only its own cells."""

import math
from dataclasses import replace
from functools import cache

import numpy as np
from mpi4py import MPI

from hpchoms.arrays import Array
from hpchoms.cells.contacts import merged, stretched_normals
from hpchoms.fine.small_box import SmallBox
from hpchoms.mesh.partition import Piece, lattice_part
from hpchoms.mesh.periodic import CellMesh, images
from hpchoms.mesh.simplex import Contacts, Mesh, side_names


class Tiling:
    """Numbers the nodes of `counts` copies of a unit cell whose opposite faces match.

    A node is a periodic unknown of the cell at a site of the lattice; the box's high faces lie in an extra layer of
    sites. Sites come in groups that have the same unknowns, one for each site of the `SmallBox`. Nodes are numbered
    group by group, and within a group site by site.
    """

    def __init__(self, cell: Mesh, counts: Array) -> None:
        self.cell, self.counts = cell, np.asarray(counts, np.int64)
        self._unknown, shift = images(cell)
        self.small = SmallBox(cell, self.counts)
        self._steps = np.indices((2,) * cell.dim).reshape(cell.dim, -1).T
        self._shifted = [np.flatnonzero((shift == step).all(axis=1)) for step in self._steps]
        # The first axis runs fastest through the groups.
        self._groups = np.indices(tuple(self.small.counts[::-1] + 1)).reshape(cell.dim, -1).T[:, ::-1]
        self._size = np.array([self._members(group).sum() for group in self._groups])
        self._shape = self.small.stands_for(self._groups)
        sizes = [int(size) * math.prod(shape.tolist()) for size, shape in zip(self._size, self._shape, strict=True)]
        self._start = [sum(sizes[:group]) for group in range(len(sizes))]
        self.nodes = sum(sizes)
        self.cells = math.prod(self.counts.tolist())

    def piece(self, comm: MPI.Intracomm, lengths: Array) -> Piece:
        """This rank's cells of a box with the given edge lengths."""
        cell, dim, small = self.cell, self.cell.dim, self.small
        cells = lattice_part(self.counts, comm.rank, comm.size)
        numbers, present = self._numbers(cells), small.present(cells)
        contacts, touching = self._contacts(cells, lengths / self.counts, numbers, present)
        if present is not None:
            used = present & small.has_element
            if contacts is not None:
                which, point = np.nonzero(touching)
                used[which[:, None], contacts.nodes[point]] = True
            numbers[~used] = -1
        numbers, first, local = np.unique(numbers, return_index=True, return_inverse=True)
        local = local.astype(np.int32).reshape(len(cells), len(cell.points))
        if len(numbers) and numbers[0] < 0:
            numbers, first, local = numbers[1:], first[1:], local - np.int32(1)
        which, node = np.divmod(first, len(cell.points))
        facets, tags = self._sides(cells, local)
        mesh = Mesh(
            (cells[which] + cell.points[node]) / self.counts * lengths,
            local.take(cell.elements, axis=1).reshape(-1, dim + 1),
            np.tile(cell.phases, len(cells)),
            facets,
            tags,
            side_names(dim),
            axes=None if cell.axes is None else np.tile(cell.axes, (len(cells), 1, 1)),
            facet_weights=None if small.side_weights is None else small.side_weights[tags],
            notes=small.notes,
        )
        if contacts is not None:
            which, point = np.nonzero(touching)
            mesh = replace(mesh, contacts=replace(contacts[point], nodes=local[which[:, None], contacts.nodes[point]]))
        blocks = np.ravel_multi_index(tuple(cells.T), tuple(self.counts))
        if present is None or small.kept.all():
            return Piece(mesh, numbers, blocks, self.nodes, self.cells, len(cell.elements))
        return self._without_fragments(mesh, numbers, blocks, present[:, cell.elements[:, 0]])

    def _members(self, group: Array) -> Array:
        """Which unknowns a site of the small box has: those of the elements in the cells round it."""
        result = np.zeros(self._unknown.max() + 1, bool)
        for step, nodes in zip(self._steps, self._shifted, strict=True):
            if ((group >= step) & (group - step < self.small.counts)).all():
                result[self._unknown[nodes[self.small.solid(group - step, nodes)]]] = True
        return result

    def _numbers(self, cells: Array) -> Array:
        """(cells, nodes of the cell): file numbers, or -1 for a node that the box does not have."""

        @cache
        def places(group: int) -> Array:
            members = self._members(self._groups[group])
            return np.where(members, np.cumsum(members, dtype=np.int32) - 1, -1)

        numbers = np.empty((len(cells), len(self._unknown)), np.int64)
        for step, nodes in zip(self._steps, self._shifted, strict=True):
            sites, offsets = self.small.stand_ins(cells + step)
            group = np.ravel_multi_index(tuple(sites.T), tuple(self.small.counts + 1), order="F")
            index = np.zeros(len(cells), np.int64)
            for axis in range(self.cell.dim):
                index = index * self._shape[group, axis] + offsets[:, axis]
            met = np.bincount(group, minlength=len(self._groups)) > 0
            table = np.array([places(each)[self._unknown[nodes]] for each in np.flatnonzero(met)], np.int64)
            place = table.reshape(met.sum(), len(nodes))[(np.cumsum(met) - 1)[group]]
            start = np.array(self._start)[group] + index * self._size[group]
            numbers[:, nodes] = np.where(place < 0, -1, start[:, None] + place)
        return numbers

    def _sides(self, cells: Array, local: Array) -> tuple[Array, Array]:
        """The facets on the box's sides, and their tags."""
        cell, sides = self.cell, []
        for tag in range(2 * cell.dim):
            axis, high = divmod(tag, 2)
            outer = local[cells[:, axis] == high * (self.counts[axis] - 1)]
            facets = outer.take(cell.facets[cell.tags == tag], axis=1).reshape(-1, cell.dim)
            sides.append(facets[facets[:, 0] >= 0])
        return np.concatenate(sides), np.repeat(np.arange(2 * cell.dim, dtype=np.int32), [len(side) for side in sides])

    def _contacts(
        self, cells: Array, period: Array, numbers: Array, present: Array | None
    ) -> tuple[Contacts | None, Array]:
        """A cell's contacts at its true size, and (cells, points) those that each cell has: none on the box's sides."""
        cell = self.cell
        if not isinstance(cell, CellMesh) or cell.contacts is None or present is None:
            return None, np.empty((len(cells), 0), bool)
        in_face = (np.abs(cell.normals) > 1 - 1e-12) & (cell.points[cell.contacts.nodes[:, 0]] == 1)
        contacts, first = merged(cell.contacts, np.linalg.norm(stretched_normals(cell, period), axis=1), in_face)
        on_side = (cells == self.counts - 1) @ in_face[first].T
        return contacts, ~on_side & (present & (numbers >= 0))[:, contacts.nodes].all(axis=2)

    def _without_fragments(self, mesh: Mesh, numbers: Array, blocks: Array, kept: Array) -> Piece:
        """Cells then differ in size, so each element is a block of its own. `kept` is (cells, elements of a cell)."""
        sizes = self.small.element_counts().ravel()
        elements = ((np.cumsum(sizes) - sizes)[blocks, None] + np.cumsum(kept, axis=1) - 1)[kept]
        kept = kept.ravel()
        axes = None if mesh.axes is None else mesh.axes[kept]
        mesh = replace(mesh, elements=mesh.elements[kept], phases=mesh.phases[kept], axes=axes)
        return Piece(mesh, numbers, elements, self.nodes, int(sizes.sum()), 1)
