"""Separate copies of a region's cell, cut to the region. Not collective."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hpchoms.arrays import Array
from hpchoms.fem.locate import Stencil
from hpchoms.fine.lattice import Lattice
from hpchoms.mesh.simplex import Contacts, Mesh
from hpchoms.mesh.topology import chunks, ranges, row_labels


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

    def repeated(self, cells: Array, sources: Array, *, traced: bool = True) -> "Copies":
        """Other cells, each a shifted copy of the one at its position `sources` among these.

        Unless they are `traced` back to the cell mesh, their `stencil` and `parents` are empty.
        """
        lattice, mesh, count = self.lattice, self.mesh, len(self.cells)

        def rows_of(first_nodes: Array) -> tuple[Array, Array]:
            """Those of each source in turn, and how many each has, from a list that runs cell by cell."""
            starts = np.searchsorted(self.node_cells[first_nodes], np.arange(count + 1)).astype(np.int32)
            return ranges(starts[sources], np.diff(starts)[sources]), np.diff(starts)[sources]

        nodes, sizes = rows_of(np.arange(len(mesh.points)))
        offsets = (np.cumsum(sizes) - sizes - np.searchsorted(self.node_cells, sources)).astype(np.int32)

        # Placed afresh and not shifted, so that a point does not depend on which cell it is a copy of.
        within = self.stencil(lattice.cell.points)
        node_cells = np.repeat(np.arange(len(cells), dtype=np.int32), sizes)
        moved = mesh.points - lattice.points(self.cells[self.node_cells], within)
        points = np.empty((len(nodes), mesh.dim))
        for own in chunks(len(nodes)):
            placed = lattice.points(cells.take(node_cells[own], axis=0), within.take(nodes[own], axis=0))
            points[own] = placed + moved.take(nodes[own], axis=0)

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
        whole = Mesh(
            points, elements, mesh.phases[parents], facets, mesh.tags[walls], mesh.names, contacts=contacts,
            axes=None if mesh.axes is None else mesh.axes[parents],
            facet_weights=None if mesh.facet_weights is None else mesh.facet_weights[walls],
        )  # fmt: skip
        kept = slice(None if traced else 0)
        return Copies(
            lattice, cells, whole, node_cells, self.ids[nodes], self.shifts[nodes], self.faces[nodes],
            self.stencil[nodes[kept]], self.cut[sources], borders, self.border_regions[sides],
            self.border_phases[sides], self.parents[parents[kept]], self.dropped[sources],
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


def one_after_another(batches: list[Copies]) -> Copies:
    """Batches of cells of one lattice as one."""
    if len(batches) == 1:
        return batches[0]
    meshes, width = [one.mesh for one in batches], max(one.stencil.nodes.shape[1] for one in batches)
    nodes = np.cumsum([0, *(len(mesh.points) for mesh in meshes)]).tolist()
    cells = np.cumsum([0, *(len(one.cells) for one in batches)]).tolist()

    def stacked(items: Sequence[object], name: str, offsets: Sequence[int] = ()) -> Array:
        arrays = [getattr(item, name) for item in items]
        return np.concatenate([rows + at for rows, at in zip(arrays, offsets, strict=False)] if offsets else arrays)

    whole = Mesh(
        stacked(meshes, "points"), stacked(meshes, "elements", nodes), stacked(meshes, "phases"),
        stacked(meshes, "facets", nodes), stacked(meshes, "tags"), meshes[0].names,
        axes=None if meshes[0].axes is None else stacked(meshes, "axes"),
    )  # fmt: skip
    if meshes[0].contacts is not None:
        found = [mesh.contacts for mesh in meshes]
        rest = (stacked(found, name) for name in ("weights", "areas", "interfaces"))
        whole = replace(whole, contacts=Contacts(stacked(found, "nodes", nodes), *rest))
    if any(mesh.facet_weights is not None for mesh in meshes):
        weights = [np.ones(len(mesh.facets)) if mesh.facet_weights is None else mesh.facet_weights for mesh in meshes]
        whole = replace(whole, facet_weights=np.concatenate(weights))
    stencils = [one.stencil.widened(width) for one in batches]
    plain = ("cells", "ids", "shifts", "faces", "cut", "border_regions", "border_phases", "parents", "dropped")
    return Copies(
        lattice=batches[0].lattice,
        mesh=whole,
        node_cells=stacked(batches, "node_cells", cells),
        stencil=Stencil(stacked(stencils, "nodes"), stacked(stencils, "weights")),
        borders=stacked(batches, "borders", nodes),
        **{name: stacked(batches, name) for name in plain},
    )


def among(cells: Array, selected: Array) -> Array:
    """A mask of the cells that are selected."""
    labels = row_labels(np.concatenate([cells, selected]))
    return np.isin(labels[: len(cells)], labels[len(cells) :])
