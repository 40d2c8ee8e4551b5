"""Separate copies of a region's cell, cut to the region. Not collective."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hpchoms.arrays import Array
from hpchoms.fem.locate import Stencil
from hpchoms.fine.lattice import Lattice
from hpchoms.mesh.simplex import Mesh
from hpchoms.mesh.topology import ranges, row_labels


@dataclass(frozen=True, eq=False)
class Copies:
    """Nodes and elements come cell by cell. Node i is the same as any other with its id and home."""

    lattice: Lattice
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
    parents: Array  # the element of the cell that each element is a piece of
    dropped: Array  # the volume that each cell has lost as loose fragments

    @property
    def element_cells(self) -> Array:
        return self.node_cells[self.mesh.elements[:, 0]]

    @cached_property
    def at_surface(self) -> Array:
        """A mask of the cells that a wall or a border reaches."""
        nodes = np.concatenate([self.mesh.facets[:, 0], self.borders[:, 0]])
        return self.cut | (np.bincount(self.node_cells[nodes], minlength=len(self.cells)) > 0)

    def repeated(self, cells: Array, sources: Array) -> "Copies":
        """Other cells, each a shifted copy of the one at its position `sources` among these."""
        lattice, mesh, count = self.lattice, self.mesh, len(self.cells)

        def rows_of(first_nodes: Array) -> tuple[Array, Array]:
            """Those of each source in turn, and how many each has, from a list that runs cell by cell."""
            starts = np.searchsorted(self.node_cells[first_nodes], np.arange(count + 1)).astype(np.int32)
            return ranges(starts[sources], np.diff(starts)[sources]), np.diff(starts)[sources]

        nodes, sizes = rows_of(np.arange(len(mesh.points)))
        offsets = (np.cumsum(sizes) - sizes - np.searchsorted(self.node_cells, sources)).astype(np.int32)

        def renumbered(simplices: Array) -> tuple[Array, Array]:
            rows, counts = rows_of(simplices[:, 0])
            result = simplices.take(rows, axis=0)
            result += np.repeat(offsets, counts)[:, None]
            return rows, result

        (parents, elements), (walls, facets) = renumbered(mesh.elements), renumbered(mesh.facets)
        sides, borders = renumbered(self.borders)
        contacts = mesh.contacts
        if contacts is not None:
            rows, contact_nodes = renumbered(contacts.nodes)
            contacts = replace(contacts[rows], nodes=contact_nodes)
        # Placed afresh and not shifted, so that a point does not depend on which cell it is a copy of.
        within, node_cells = self.stencil(lattice.cell.points), np.repeat(np.arange(len(cells), dtype=np.int32), sizes)
        points = lattice.points(np.repeat(cells, sizes, axis=0), within.take(nodes, axis=0))
        points += (mesh.points - lattice.points(self.cells[self.node_cells], within)).take(nodes, axis=0)
        whole = Mesh(
            points, elements, mesh.phases[parents], facets, mesh.tags[walls], mesh.names, contacts=contacts,
            axes=None if mesh.axes is None else mesh.axes[parents],
            facet_weights=None if mesh.facet_weights is None else mesh.facet_weights[walls],
        )  # fmt: skip
        return Copies(
            lattice, cells, whole, node_cells, self.ids[nodes], self.shifts[nodes], self.faces[nodes],
            self.stencil[nodes], self.cut[sources], borders, self.border_regions[sides], self.border_phases[sides],
            self.parents[parents], self.dropped[sources],
        )  # fmt: skip

    def facing(self, selected: Array) -> Array:
        """A mask of the nodes on faces past which the region goes on, into a cell that is not `selected`."""
        lattice, points, dim = self.lattice, self.mesh.points, self.mesh.dim
        result = np.zeros(len(points), bool)
        for face in range(2 * dim):
            outwards = np.eye(dim, dtype=np.int64)[face // 2] * (1 if face % 2 else -1)
            missing = ~among(lattice.wrapped(self.cells + outwards), selected)
            nodes = np.flatnonzero((self.faces >> face & 1 == 1) & missing[self.node_cells])
            doubtful = self.at_surface[self.node_cells[nodes]]
            doubtful[doubtful] = ~lattice.goes_on(points[nodes[doubtful]], np.array([face]))
            result[nodes[~doubtful]] = True
        return result


def among(cells: Array, selected: Array) -> Array:
    """A mask of the cells that are selected."""
    labels = row_labels(np.concatenate([cells, selected]))
    return np.isin(labels[: len(cells)], labels[len(cells) :])
