"""A box filled with copies of one periodic mesh. Each rank builds only its own cells."""

import numpy as np
from mpi4py import MPI

from hpchoms.arrays import Array
from hpchoms.mesh.partition import Piece, lattice_part
from hpchoms.mesh.periodic import periodic_ties
from hpchoms.mesh.simplex import Mesh, side_names
from hpchoms.mesh.structured import unit_grid


class Tiling:
    """Numbers the nodes of `counts` copies of a unit cell whose opposite faces match.

    A node is a periodic unknown of the cell, placed in a cell of the lattice. The box's high faces lie in
    an extra layer of cells, of which only the low faces exist. Nodes are numbered cell by cell, one group
    for each set of axes along which a cell is in that layer.
    """

    def __init__(self, cell: Mesh, counts: Array) -> None:
        self.cell, self.counts = cell, np.asarray(counts, np.int64)
        ties = periodic_ties(cell)
        bits = 1 << np.arange(cell.dim)
        self._unknown = ties.indices
        self._high = (cell.points == 1) @ bits
        on_faces = np.zeros(ties.unknowns, np.int64)
        on_faces[self._unknown] = ((cell.points == 0) | (cell.points == 1)) @ bits
        groups = np.arange(1 << cell.dim)[:, None]
        members = (on_faces & groups) == groups
        self._place, self._size = np.cumsum(members, axis=1) - 1, members.sum(axis=1)
        self._steps = ((groups & bits) > 0).astype(np.int64)
        self._shape = np.where(self._steps, 1, self.counts)
        sizes = [
            int(size) * int(np.prod(shape.astype(object))) for size, shape in zip(self._size, self._shape, strict=True)
        ]
        self._start = [sum(sizes[:group]) for group in range(len(sizes))]
        self.nodes = sum(sizes)
        self.cells = int(np.prod(self.counts.astype(object)))

    def piece(self, comm: MPI.Intracomm, lengths: Array) -> Piece:
        """This rank's cells of a box with the given edge lengths."""
        cell, dim = self.cell, self.cell.dim
        cells = lattice_part(self.counts, comm.rank, comm.size)
        numbers, first, local = np.unique(self._numbers(cells), return_index=True, return_inverse=True)
        local = local.astype(np.int32).reshape(len(cells), len(cell.points))
        which, node = np.divmod(first, len(cell.points))
        points = (cells[which] + cell.points[node]) / self.counts * lengths
        sides = []
        for tag in range(2 * dim):
            axis, high = divmod(tag, 2)
            outer = local[cells[:, axis] == high * (self.counts[axis] - 1)]
            sides.append(outer.take(cell.facets[cell.tags == tag], axis=1).reshape(-1, dim))
        tags = np.repeat(np.arange(2 * dim, dtype=np.int32), [len(side) for side in sides])
        elements = local.take(cell.elements, axis=1).reshape(-1, dim + 1)
        mesh = Mesh(points, elements, np.tile(cell.phases, len(cells)), np.concatenate(sides), tags, side_names(dim))
        blocks = np.ravel_multi_index(tuple(cells.T), tuple(self.counts))
        return Piece(mesh, numbers, blocks, self.nodes, self.cells, len(cell.elements))

    def _numbers(self, cells: Array) -> Array:
        """(cells, nodes of the cell): file numbers."""
        numbers = np.empty((len(cells), len(self._unknown)), np.int64)
        for high, step in enumerate(self._steps):
            nodes = np.flatnonzero(self._high == high)
            home = cells + step
            outside = home == self.counts
            group = outside @ (1 << np.arange(self.cell.dim))
            index = np.zeros(len(cells), np.int64)
            for axis in range(self.cell.dim):
                index = index * self._shape[group, axis] + home[:, axis] * ~outside[:, axis]
            start = np.array(self._start)[group] + index * self._size[group]
            numbers[:, nodes] = start[:, None] + self._place[:, self._unknown[nodes]][group]
        return numbers


def box_grid(divisions: Array) -> Tiling:
    """A structured box: one voxel, tiled."""
    return Tiling(unit_grid([1] * len(divisions)), divisions)
