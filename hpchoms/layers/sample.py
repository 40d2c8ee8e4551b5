"""The cells round a site on a wall or border, as one mesh with a window on it. Not collective.

The window falls smoothly from 1 at the site to 0 at the sample's rim. Loads are multiplied by it, so the rim has none.
"""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from mpi4py import MPI

from hpchoms.arrays import Array
from hpchoms.fem.locate import Locator, Stencil, touching
from hpchoms.fine.cells import cut_copies
from hpchoms.fine.copies import Copies
from hpchoms.fine.joining import CellularPart
from hpchoms.fine.lattice import Lattice
from hpchoms.fine.numbering import UNUSED
from hpchoms.fine.surface import NONE, Wall
from hpchoms.layers.sites import Site
from hpchoms.mesh.measure import normals
from hpchoms.mesh.simplex import Mesh, centres
from hpchoms.mesh.structured import unit_grid
from hpchoms.mesh.topology import components, row_labels

_DEPTH = {2: 3.0, 3: 2.0}  # in cells
_RIM = 0.3  # of a cell: how far outside the window the middle of a cell may lie
_ALIGNED = 0.5  # the cosine past which a facet faces the same way as the site
_SOLID_DIVISIONS = 6  # of the full cell that stands for the homogenized material beside a porous one


@dataclass(frozen=True, eq=False)
class Face:
    """Copies of a cell on one side of the surface, and their facets on it."""

    copies: Copies
    facets: Array
    outwards: Array  # their normals, as long as the areas that they stand for
    others: Array  # its facets on other walls and borders
    window: Array  # at its nodes; it fades towards those others too
    depths: Array

    @property
    def areas(self) -> Array:
        return np.linalg.norm(self.outwards, axis=1)


class Sample:
    """`faces` are its one or two sides, the site's own first. `nodes` are the mesh's for each side's."""

    def __init__(self, part: CellularPart, wall: Wall, site: Site) -> None:
        self.site, self._part, self._wall = site, part, wall
        self.point, self.normal = np.array(site.point), np.array(site.normal)
        self.lattices = [part.lattices[number] for number in (site.region, site.neighbour) if number != NONE]
        self._repeating = self.axes(self.lattices[0])[:, list(site.periodic)]
        self._across = self._window_axes()
        self._width = site.half_width * np.array(
            [max(self._pitch(one, axis) for one in self.lattices) for axis in self._across]
        )
        self.pitches = [self._pitch(lattice, self.normal) for lattice in self.lattices]
        signs = (1, -1)[: len(self.lattices)]
        selection = {one.number: self._cells(one) for one in self.lattices}
        joined = part.join(MPI.COMM_SELF, selection)
        self.mesh = joined.piece.mesh
        self.faces = [self._face(side.copies, sign) for side, sign in zip(joined.sides, signs, strict=True)]
        self.nodes = [side.numbers for side in joined.sides]
        self.open, self.unknown = self._ends(selection)

    @property
    def is_periodic(self) -> bool:
        """Whether no other wall spoils the cells that were to repeat."""
        for face in self.faces:
            near = np.zeros(len(face.copies.ids), bool)
            near[face.facets] = True
            bits = self._periodic_faces(face.copies.lattice)
            if bits and not (face.copies.faces[face.others[touching(face.others, near)]] & bits).all():
                return False
        return True

    def loose(self) -> Array:
        """A mask of the nodes of splinters that are joined to nothing."""
        mesh = self.mesh
        links = [mesh.elements, *([] if mesh.contacts is None else [mesh.contacts.nodes])]
        first, second = np.hstack([[one[:, :-1].ravel(), one[:, 1:].ravel()] for one in links])
        bodies = components(len(mesh.points), self.unknown[first], self.unknown[second])[self.unknown]
        return ~np.isin(bodies, np.append(bodies[self.open], np.bincount(bodies).argmax()))

    def axes(self, lattice: Lattice) -> Array:
        """(dim, dim): those of a lattice at the site, as columns."""
        axes = lattice.frame.axes(self.point[None])
        return np.eye(len(self.point)) if axes is None else axes[0]

    def filled(self, face: Face) -> Face:
        """The same side with no pores."""
        lattice, cells = face.copies.lattice, face.copies.cells
        if not lattice.porous:
            return face
        full = cut_copies(replace(lattice, cell=unit_grid([_SOLID_DIVISIONS] * len(self.point))), cells)
        return self._face(full, 1 if face is self.faces[0] else -1)

    def _window_axes(self) -> Array:
        """(n, dim): unit vectors in the wall along which it does not repeat, as near to the lattice's as may be."""
        axes = self.axes(self.lattices[0])
        ordered = axes[:, np.argsort(np.abs(self.normal @ axes), kind="stable")]
        rest = ordered[:, np.abs(self._repeating.T @ ordered).max(axis=0, initial=0) < 0.5]
        return np.linalg.qr(np.column_stack([self.normal, self._repeating, rest]))[0].T[1 + len(self.site.periodic) :]

    def _pitch(self, lattice: Lattice, direction: Array) -> float:
        """The length of a cell that way."""
        return float(np.linalg.norm(direction @ self.axes(lattice) * lattice.period))

    def periodic_axes(self, lattice: Lattice) -> list[int]:
        """Its own axes along which the sample repeats."""
        along = self.axes(lattice).T @ self._repeating
        return np.abs(along).argmax(axis=0).tolist() if along.size else []

    def _periodic_faces(self, lattice: Lattice) -> int:
        """As the bits of `Copies.faces`."""
        return sum(3 << 2 * axis for axis in self.periodic_axes(lattice))

    def _cells(self, lattice: Lattice) -> Array:
        dim, pitch = len(self.point), self._pitch(lattice, self.normal)
        depth = (min(_DEPTH[dim], self.site.half_width + 0.5) + _RIM) * pitch
        widths = self._width + _RIM * np.array([self._pitch(lattice, axis) for axis in self._across])
        reach = np.vstack([self._across * widths[:, None], self.normal * (depth + widths.max(initial=0) / 2)])
        first, end = lattice.span(self.point + np.array(list(product((-1, 0, 1), repeat=len(reach)))) @ reach)
        own = lattice.cells_holding(self.point[None])[0]
        for axis in self.periodic_axes(lattice):
            first[axis], end[axis] = own[axis], own[axis] + 1
        cells = lattice.cells_in(first, end)
        middles = lattice.points(cells, np.full(dim, 0.5))
        inside = (np.abs((middles - self.point) @ self._across.T) < widths).all(axis=1)
        return cells[inside & (self._wall.locator.nearest_facet(middles, depth)[2] < depth)]

    def _is_own(self, lattice: Lattice, tags: Array, neighbours: Array) -> Array:
        site = self.site
        if site.neighbour == NONE:
            return (tags == site.tag) & (neighbours == NONE)
        return neighbours == site.neighbour + site.region - lattice.number

    def _face(self, copies: Copies, sign: int) -> Face:
        mesh, none = copies.mesh, np.full(len(copies.mesh.tags), NONE)
        facets, own = np.concatenate([mesh.facets, copies.borders]), normals(mesh.points, copies.borders)
        own = np.concatenate([normals(mesh.points, mesh.facets), own])
        if mesh.facet_weights is not None:
            own[: len(none)] *= mesh.facet_weights[:, None]
        middles, chosen = centres(mesh.points, facets), np.zeros(len(facets), bool)
        tags, neighbours = np.append(mesh.tags, copies.border_regions), np.append(none, copies.border_regions)
        rows = np.flatnonzero(self._is_own(copies.lattice, tags, neighbours))
        outwards = copies.lattice.surface.outwards(middles[rows])
        own[rows] *= np.sign(np.einsum("fa,fa->f", own[rows], outwards))[:, None]
        chosen[rows] = sign * outwards @ self.normal > _ALIGNED
        return Face(copies, facets[chosen], own[chosen], facets[~chosen], *self._window(copies, sign))

    def _window(self, copies: Copies, sign: int) -> tuple[Array, Array]:
        """At the nodes, with their depths."""
        lattice, points, reach = copies.lattice, copies.mesh.points, min(self.pitches)
        mesh, neighbours, outwards = lattice.surface.near(self.point, float(np.linalg.norm(np.ptp(points, axis=0))))
        own = self._is_own(lattice, mesh.tags, neighbours) & (sign * outwards @ self.normal > _ALIGNED)
        found, weights, depths = _facets(mesh, own).nearest_facet(points, 1.5 * max(self.pitches))
        near, window = np.flatnonzero(found >= 0), np.zeros(len(points))
        feet = Stencil(mesh.facets[own][found[near]], weights[near])(mesh.points)
        offsets = np.clip((feet - self.point) @ self._across.T / self._width, -1, 1)
        window[near] = np.cos(np.pi / 2 * offsets).prod(axis=1)
        if len(self._across):
            others = ~own & (np.abs(outwards @ self._repeating).max(axis=1, initial=0) < _ALIGNED)
            gaps = _facets(mesh, others).nearest_facet(feet, reach + lattice.element_size)[2] - lattice.element_size
            window[near] *= np.sin(np.pi / 2 * np.clip(gaps / reach, 0, 1))
        return window, depths

    def _ends(self, selection: dict[int, Array]) -> tuple[Array, Array]:
        """A mask of the nodes that face cells outside the sample, and one number for those that repeat each other."""
        count, longer = len(self.mesh.points), dict(selection)
        for lattice in self.lattices:
            for step in np.eye(len(self.point), dtype=int)[self.periodic_axes(lattice)]:
                longer[lattice.number] = np.vstack([longer[lattice.number] + k * step for k in (-1, 0, 1)])
        opened, keys = np.zeros(count, bool), np.zeros((count, len(self.point) + 2), np.int64)
        for face, nodes in zip(self.faces, self.nodes, strict=True):
            copies, used = face.copies, nodes != UNUSED
            # A border that a repeated cell ends at is none of the sample's.
            own = self._part.open_nodes(copies, longer) & (copies.faces & self._periodic_faces(copies.lattice) == 0)
            opened[nodes[used & (own | copies.facing(longer[copies.lattice.number]))]] = True
            homes = copies.lattice.wrapped(copies.cells[copies.node_cells] + copies.shifts)
            homes[:, self.periodic_axes(copies.lattice)] = 0
            keys[nodes[used]] = np.column_stack([homes, copies.ids, np.full(len(homes), copies.lattice.number)])[used]
        return opened, row_labels(keys) if self.site.periodic else np.arange(count)


def _facets(mesh: Mesh, chosen: Array) -> Locator:
    return Locator(replace(mesh, facets=mesh.facets[chosen]))
