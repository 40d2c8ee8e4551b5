"""Separate copies of a region's cell, cut to the region. Not collective."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpchoms.arrays import Array
from hpchoms.cutting.lattice import RegionLattice
from hpchoms.fem.locate import Stencil
from hpchoms.mesh.simplex import Mesh
from hpchoms.mesh.topology import row_labels

_PROBE = 0.3  # of an element: the step across a cell's face that tells whether the region goes on there


@dataclass(frozen=True, eq=False)
class Copies:
    """Nodes and elements come cell by cell. Node i is the same as any other with its id and home."""

    lattice: RegionLattice
    cells: Array  # (cells, dim)
    mesh: Mesh  # its facets are those on the part's walls
    node_cells: Array  # each node's position in `cells`
    ids: Array  # the same for a node's periodic images
    shifts: Array  # (nodes, dim): from a node's cell to its home
    faces: Array  # bits: the faces of its cell that a node lies on
    stencil: Stencil  # of the nodes, on the cell mesh
    cut: Array  # whether each cell has lost or split an element
    borders: Array  # (facets, dim): where the region meets another
    border_regions: Array  # that other region
    border_phases: Array

    @property
    def element_cells(self) -> Array:
        return self.node_cells[self.mesh.elements[:, 0]]

    @cached_property
    def at_surface(self) -> Array:
        """A mask of the cells that a wall or a border reaches."""
        nodes = np.concatenate([self.mesh.facets[:, 0], self.borders[:, 0]])
        return self.cut | (np.bincount(self.node_cells[nodes], minlength=len(self.cells)) > 0)

    def facing(self, selected: Array) -> Array:
        """A mask of the nodes on faces past which the region goes on, into a cell that is not `selected`."""
        lattice, points, dim = self.lattice, self.mesh.points, self.mesh.dim
        result, step = np.zeros(len(points), bool), _PROBE * lattice.element_size
        for face in range(2 * dim):
            outwards = np.eye(dim, dtype=np.int64)[face // 2] * (1 if face % 2 else -1)
            missing = ~among(lattice.wrapped(self.cells + outwards), selected)
            nodes = np.flatnonzero((self.faces >> face & 1 == 1) & missing[self.node_cells])
            doubtful = self.at_surface[self.node_cells[nodes]]
            beyond = lattice.frame.to_part(lattice.frame.to_local(points[nodes[doubtful]]) + step * outwards)
            doubtful[doubtful] = lattice.outline.distance(beyond, step) > 0.9 * step
            result[nodes[~doubtful]] = True
        return result


def among(cells: Array, selected: Array) -> Array:
    """A mask of the cells that are selected."""
    labels = row_labels(np.concatenate([cells, selected]))
    return np.isin(labels[: len(cells)], labels[len(cells) :])
