"""Cutting copies of a cell by the planes and the curved surface of their region. Not collective."""

from dataclasses import replace

import numpy as np

from hpchoms.arrays import Array
from hpchoms.fem.locate import Stencil, touching
from hpchoms.fine.clipping import Clipped, clip
from hpchoms.fine.copies import Copies
from hpchoms.fine.interfaces import APART, contacts_between
from hpchoms.fine.lattice import Lattice
from hpchoms.fine.surface import MOST_PLANES, NONE
from hpchoms.mesh.frame import Cylindrical
from hpchoms.mesh.measure import volumes
from hpchoms.mesh.simplex import Contacts, Mesh, centres
from hpchoms.mesh.topology import row_labels

# A node's marks: a bit for each face of its cell that it lies on (2 * axis + side), each plane, and the curved rest.
FACE_BITS = 6
_CURVED = FACE_BITS + MOST_PLANES
_FLAT = 1e-5  # of an element
_SAME = 1e-10  # of the cell
_REACH = 8  # elements: no edge is longer


class Cutter:
    def __init__(self, lattice: Lattice, cells: Array) -> None:
        self._lattice, self._cells, cell = lattice, cells, lattice.cell
        count, size, dim = len(cells), len(cell.points), cell.dim
        self._offsets = np.arange(count, dtype=np.int32) * np.int32(size)
        self._points = lattice.copies_of(cells, cell.points)
        self._unit = np.tile(cell.points, (count, 1))
        self._elements = (cell.elements + self._offsets[:, None, None]).reshape(-1, dim + 1)
        self._parents = np.arange(len(self._elements))
        self._node_cells = np.repeat(np.arange(count, dtype=np.int32), size)
        unknown, shifts = lattice.images
        self._ids, self._shifts = np.tile(unknown.astype(np.int64), count), np.tile(shifts.astype(np.int8), (count, 1))
        on_faces = np.stack([cell.points == 0, cell.points == 1], axis=2).reshape(size, -1)
        self._marks = np.tile(on_faces @ (1 << np.arange(2 * dim)), count)
        # For the contact points of cut cells: a label of each node's position, and the interface that it may lie on.
        self._places = np.tile(row_labels(np.rint(cell.points / _SAME).astype(np.int64)).astype(np.int64), count)
        interfaces = np.full(size, APART, np.int32)
        if cell.contacts is not None:
            interfaces[cell.contacts.nodes] = cell.contacts.interfaces[:, None]
        self._interfaces = np.tile(interfaces, count)
        self._reach = _REACH * lattice.element_size
        self._cut_to_surface()

    def _cut_to_surface(self) -> None:
        surface, snap = self._lattice.surface, self._lattice.snap
        # Only the cell's own nodes are moved, and before any cut: two nodes of a cut could meet.
        for plane in surface.planes:
            level = plane.height(self._points)
            near = np.abs(level) <= snap
            self._points[near] -= level[near, None] * plane.normal
        cuts: list[Clipped] = []
        for bit, plane in enumerate(surface.planes, FACE_BITS):
            level = plane.height(self._points[: len(self._cells) * len(self._lattice.cell.points)])
            level[np.abs(level) <= snap] = 0
            for cut in cuts:
                level = cut.extended(level[:, None])[:, 0]
            level[np.abs(level) <= _FLAT * self._lattice.element_size] = 0
            cuts += self._clip(level, bit, both_sides=not plane.supporting)
        if surface.curved:
            level = surface.curved_height(self._points, self._reach, snap)
            near = np.flatnonzero((np.abs(level) <= snap) & (self._marks >> FACE_BITS == 0))
            self._points[near] = surface.onto_curved(self._points[near])
            level[np.abs(level) <= snap] = 0
            self._clip(level, _CURVED, both_sides=False)
        if not all(plane.supporting for plane in surface.planes):
            self.keep(surface.keeps(centres(self._points, self._elements), self._reach))
        if len(self._points) > len(self._cells) * len(self._lattice.cell.points):
            # Moving nodes onto one surface can flatten the splinters that the cut by another has left.
            self.keep(
                volumes(self._points, self._elements) > (_FLAT * self._lattice.element_size) ** self._points.shape[1]
            )

    def keep(self, elements: Array) -> None:
        """Choose among the elements, which are in the order of the last `finished`."""
        self._elements, self._parents = self._elements[elements], self._parents[elements]

    def _clip(self, level: Array, bit: int, *, both_sides: bool) -> list[Clipped]:
        """Returns the cut, if there is one."""
        self._marks[level == 0] |= 1 << bit
        if not (level > 0).any():
            return []
        result = clip(self._points, self._elements, level, both_sides=both_sides)
        self._elements, self._parents = result.elements, self._parents[result.parents]
        self._points, self._unit = result.extended(self._points), result.extended(self._unit)
        below, above = result.edges.T
        shifts = np.minimum(self._shifts[below], self._shifts[above])
        ids = np.full(len(below), bit, np.int64)
        for ends in (below, above):
            ids = _mixed(
                _mixed(ids, self._ids[ends]), (self._shifts[ends] - shifts) @ (1 << np.arange(shifts.shape[1]))
            )
        self._ids, self._shifts = np.append(self._ids, ids), np.concatenate([self._shifts, shifts])
        self._marks = np.append(self._marks, self._marks[below] & self._marks[above] | 1 << bit)
        self._node_cells = np.append(self._node_cells, self._node_cells[below])
        self._places = np.append(self._places, _mixed(_mixed(self._places[below], self._places[above]), np.array(bit)))
        self._interfaces = np.append(self._interfaces, np.minimum(self._interfaces[below], self._interfaces[above]))
        return [result]

    def finished(self) -> Copies:
        lattice, cell, count = self._lattice, self._lattice.cell, len(self._cells)
        if (self._parents[1:] < self._parents[:-1]).any():
            self.keep(np.argsort(self._parents, kind="stable"))
        elements, (owners, parents) = self._elements, np.divmod(self._parents, len(cell.elements))
        used = np.zeros(len(self._points), bool)
        used[elements] = True
        stencil = self._stencil(elements, parents, used)
        gained = np.bincount(self._node_cells[count * len(cell.points) :], used[count * len(cell.points) :], count)
        cut = (gained > 0) | (np.bincount(owners, minlength=count) != len(cell.elements))
        contacts = self._contacts(used, cut | isinstance(lattice.frame, Cylindrical))
        nodes = np.flatnonzero(used)
        nodes = nodes[np.argsort(self._node_cells[nodes], kind="stable")]
        new = np.full(len(used), -1, np.int32)
        new[nodes] = np.arange(len(nodes))
        facets, behind, tags, neighbours = self._surface(elements)
        border, phases = neighbours != NONE, cell.phases[parents]
        wall = ~border | (tags != NONE)
        mesh = Mesh(
            self._points[nodes],
            new[elements],
            phases,
            new[facets[wall]],
            tags[wall],
            lattice.surface.names,
            axes=self._axes(elements, parents),
            contacts=contacts and replace(contacts, nodes=new[contacts.nodes]),
        )
        return Copies(
            lattice,
            self._cells,
            mesh,
            node_cells=self._node_cells[nodes],
            ids=self._ids[nodes],
            shifts=self._shifts[nodes],
            faces=(self._marks[nodes] & ((1 << FACE_BITS) - 1)).astype(np.uint8),
            stencil=stencil[nodes],
            cut=cut,
            borders=new[facets[border]],
            border_regions=neighbours[border],
            border_phases=phases[behind[border]],
            parents=parents.astype(np.int32),
            dropped=np.zeros(count),
        )

    def _surface(self, elements: Array) -> tuple[Array, Array, Array, Array]:
        """The facets on the surface, and the element, tag and neighbouring region of each."""
        dim, surface = self._lattice.cell.dim, self._lattice.surface
        marks = self._marks >> FACE_BITS
        near = np.flatnonzero(touching(elements, marks != 0, dim))
        sides = np.array([np.delete(np.arange(dim + 1), corner) for corner in range(dim + 1)])
        facets, behind = elements[near][:, sides].reshape(-1, dim), np.repeat(near, dim + 1)
        shared = np.bitwise_and.reduce(marks[facets], axis=1)
        facets, behind, shared = facets[shared != 0], behind[shared != 0], shared[shared != 0]
        labels = row_labels(np.sort(facets, axis=1))
        outer = np.bincount(labels)[labels] == 1
        facets, behind, shared = facets[outer], behind[outer], shared[outer]
        tags, neighbours, distances = surface.behind(centres(self._points, facets))
        # A plane runs on through the region past the end of its face.
        bounding = sum(1 << bit for bit, plane in enumerate(surface.planes) if plane.supporting) | 1 << MOST_PLANES
        kept = (shared & bounding != 0) | (distances <= self._lattice.snap)
        return facets[kept], behind[kept], tags[kept], neighbours[kept]

    def _stencil(self, elements: Array, parents: Array, used: Array) -> Stencil:
        cell, old = self._lattice.cell, len(self._cells) * len(self._lattice.cell.points)
        own = Stencil.at_nodes(np.arange(len(used)) % len(cell.points))
        if not used[old:].any():
            return own
        nodes, weights = np.repeat(own.nodes, cell.dim + 1, axis=1), np.pad(own.weights, ((0, 0), (0, cell.dim)))
        element, corner = np.nonzero(elements >= old)
        fresh, first = np.unique(elements[element, corner], return_index=True)
        nodes[fresh] = cell.elements[parents[element[first]]]
        corners = cell.points[nodes[fresh]]
        spans, offsets = (corners[:, 1:] - corners[:, :1]).swapaxes(1, 2), self._unit[fresh] - corners[:, 0]
        weights[fresh, 1:] = np.linalg.solve(spans, offsets[..., None])[..., 0]
        weights[fresh, 0] = 1 - weights[fresh, 1:].sum(axis=1)
        return Stencil(nodes, weights)

    def _contacts(self, used: Array, changed: Array) -> Contacts | None:
        """Cell by cell. Those inside the `changed` cells are made anew; of the others, those whose nodes are left stay.

        It adds to `used` the nodes that stand for an element of the next cell.
        """
        lattice, cell, count = self._lattice, self._lattice.cell, len(self._cells)
        if cell.contacts is None or lattice.contact_faces is None:
            return None
        tiled = cell.contacts[np.tile(np.arange(len(cell.contacts.areas)), count)]
        faces = np.tile(lattice.contact_faces, count)
        nodes = tiled.nodes + np.repeat(self._offsets, len(cell.contacts.areas))[:, None]
        bare = np.bincount(cell.elements.ravel(), minlength=len(cell.points))[tiled.nodes] == 0
        kept = (used[nodes] | bare).all(axis=1) & used[nodes].any(axis=1)
        rows = np.flatnonzero(kept & (faces >= 0) & (self._marks[nodes[:, 0]] >> FACE_BITS != 0))
        kept[rows] = lattice.goes_on(self._points[nodes[rows, 0]], faces[rows])  # they need a cell beyond their face
        sizes = tiled.areas.copy()
        if isinstance(frame := lattice.frame, Cylindrical):
            along = 1 - frame.helix[0][faces // 2] ** 2  # how much of the hoop lies in that face
            sizes *= np.where(faces >= 0, 1 + along * (frame.widening(self._points[nodes[:, 0]]) - 1), 1)
        elements = self._elements[changed[self._node_cells[self._elements[:, 0]]]]
        places = np.column_stack([self._node_cells, self._places])
        fresh = contacts_between(self._points, elements, self._interfaces, places, self._marks)
        kept &= (faces >= 0) | ~np.isin(nodes, fresh.nodes).any(axis=1)
        used[nodes[kept]] = True
        old = Contacts(nodes, tiled.weights, sizes, tiled.interfaces)[kept]
        both = Contacts(*(np.concatenate(pair) for pair in zip(vars(old).values(), vars(fresh).values(), strict=True)))
        return both[np.argsort(self._node_cells[both.nodes[:, 0]], kind="stable")]

    def _axes(self, elements: Array, parents: Array) -> Array | None:
        cell, frame = self._lattice.cell, self._lattice.frame
        own = None if cell.axes is None else cell.axes[parents]
        turns = None if frame.identity else frame.axes(centres(self._points, elements))
        if turns is None:
            return own
        return np.ascontiguousarray(turns if own is None else turns @ own)


def _mixed(state: Array, values: Array) -> Array:
    """A 64-bit hash of both (SplitMix64), so that every copy of a cut edge gives its new node the same id."""
    x = state.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15) + values.astype(np.uint64) + np.uint64(1)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        x = (x ^ (x >> np.uint64(shift))) * np.uint64(factor)
    return (x ^ (x >> np.uint64(31))).astype(np.int64)
