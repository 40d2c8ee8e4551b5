"""A few cells of one region as one mesh of separate copies of the cell mesh, cut to the region."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from hpchoms.arrays import Array
from hpchoms.fem.geometry import areas, normals
from hpchoms.fem.locate import Stencil, touching
from hpchoms.mesh.cells.contacts import contacts_at
from hpchoms.mesh.simplex import Contacts, Mesh, centres
from hpchoms.mesh.topology import find_rows, outer_facets, signed_volumes
from hpchoms.micro.reconstruct import Fields, Sampler
from hpchoms.model.region import Microstructure
from hpchoms.model.submesh import BORDER
from hpchoms.model.window import Window
from hpchoms.parallel.collective import share
from hpchoms.parallel.signals import stop_requested, stopped

_BATCH_NODES = 12_000  # what stays in a core's cache while it is polished
_WINDOW_NODES = 300_000


class Surface(NamedTuple):
    mesh: Mesh  # with its facets on the part's boundary
    areas: Array  # of the part's surface that each stands for
    held: Array  # a mask of the nodes that face other cells or another region


class Patch:
    """An element is kept if its centre is in the region; the nodes along the cut move onto the boundary."""

    def __init__(self, region: Microstructure, window: Window, cells: Array) -> None:
        self.region, self.window, self.cells = region, window, cells
        self._cell = cell = region.library.mesh
        count, size = len(cells), len(cell.points)
        self._coordinates = (cells[:, None] + cell.points).reshape(-1, cell.dim)
        self.mesh = _copies(region, self._coordinates)
        self.nodes = np.arange(count * size)  # among the nodes of the uncut cells
        found, weights = window.locator.containing(self.mesh.points)
        inside = (found >= 0) & region.lattice.single_valued(self._coordinates)
        self.whole = inside.reshape(count, size).all(axis=1)
        macro = Stencil(window.mesh.elements[found], weights) if self.whole.all() else self._cut(found >= 0)
        self.sampler = Sampler(window, macro, Stencil.at_nodes(self.nodes % size))

    @cached_property
    def node_cells(self) -> Array:
        """Each node's position in `cells`."""
        return (self.nodes // len(self._cell.points)).astype(np.int32)

    @property
    def element_cells(self) -> Array:
        return self.node_cells[self.mesh.elements[:, 0]]

    def fields(self, step: int) -> Fields:
        return self.sampler.fields(step)

    def at(self, points: Array, owners: Array) -> tuple[Sampler, Stencil]:
        """For points in the cells at positions `owners`: their sampler, and their stencil on this patch."""
        cell = self.region.places(points, self.cells[owners]).stencil
        place = np.full(len(self.cells) * len(self._cell.points), -1, np.int32)
        place[self.nodes] = np.arange(len(self.nodes))
        nodes = place[cell.nodes + owners[:, None] * len(self._cell.points)]
        weights = cell.weights * (nodes >= 0)
        weights /= weights.sum(axis=1, keepdims=True) + 1e-12
        return Sampler.at(self.region, points, cell, self.window), Stencil(np.maximum(nodes, 0), weights)

    @cached_property
    def surface(self) -> Surface:
        mesh, macro, locator, lattice = self.mesh, self.window.mesh, self.window.locator, self.region.lattice
        facets, sides = self._outer_facets()
        middles, across = centres(mesh.points, facets), normals(mesh.points, facets)
        step = 0.1 / len(self._cell.points) ** (1 / mesh.dim)
        outwards = np.eye(mesh.dim)[sides // 2] * (2 * (sides % 2) - 1)[:, None] * step
        shared = (sides >= 0) & (locator.containing(lattice.points(lattice.coordinates(middles), outwards))[0] >= 0)
        nearest, _, distances = locator.nearest_facet(middles[~shared])
        # Facets far from any boundary lie along the seam of a rolled lattice.
        exposed = (distances < lattice.period.max()) & (np.append(macro.tags, BORDER)[nearest] != BORDER)
        shared[~shared], nearest = ~exposed, nearest[exposed]
        # Among pores, a piece may touch a face in nodes that no facet has. So may an interface in the face.
        within = self._cell.points[self.nodes % len(self._cell.points)]
        held = ((within == 0) | (within == 1)).any(axis=1)
        held[facets[~shared]] = False
        held[facets[shared]] = True
        # A cut leaves a staircase, whose steps count by their shadow on the true boundary.
        true = normals(macro.points, macro.facets[nearest])
        sizes = np.abs((across[~shared] * true).sum(axis=1)) / np.linalg.norm(true, axis=1)
        bounded = replace(mesh, facets=facets[~shared], tags=macro.tags[nearest], names=macro.names)
        return Surface(bounded, sizes / self._solid_shares[sides[~shared]], held)

    @property
    def _solid_shares(self) -> Array:
        """Of each side of the cell, and last of a cut through it."""
        cell = self._cell
        sides = np.bincount(cell.tags, areas(cell.points, cell.facets), 2 * cell.dim)
        return np.append(sides, self.region.fractions.sum())

    def _outer_facets(self) -> tuple[Array, Array]:
        """Those on a cell's side or on the cut, and the side that they lie on, or -1."""
        cell, size = self._cell, len(self._cell.points)
        starts = np.searchsorted(self.nodes, np.flatnonzero(self.whole) * size).astype(np.int32)
        facets, sides = (
            (cell.facets + starts[:, None, None]).reshape(-1, cell.dim),
            np.tile(cell.tags, len(starts)),
        )
        if self.whole.all():
            return facets, sides
        cut = outer_facets(self.mesh.elements[~self.whole[self.element_cells]])
        found = find_rows(self.nodes[cut] % size, cell.facets)
        if cell.contacts is not None or self.region.fractions.sum() < 1 - 1e-9:
            inner = (found < 0) & (find_rows(self.nodes[cut] % size, outer_facets(cell.elements)) >= 0)
            cut, found = cut[~inner], found[~inner]
        return np.concatenate([facets, cut]), np.append(sides, np.where(found >= 0, cell.tags[found], -1))

    def _cut(self, inside: Array) -> Stencil:
        mesh, locator = self.mesh, self.window.locator
        kept = touching(mesh.elements, inside, mesh.dim + 1)
        mixed = np.flatnonzero(touching(mesh.elements, inside) & ~kept)
        kept[mixed] = locator.containing(centres(mesh.points, mesh.elements[mixed]))[0] >= 0
        exposed = np.zeros(len(mesh.points), bool)
        exposed[mesh.elements[~kept]] = True
        kept &= self.region.lattice.single_valued(centres(self._coordinates, mesh.elements))
        self.mesh, self.nodes = mesh.part(kept, np.empty(0, int))
        self._fit(np.flatnonzero((exposed | ~inside)[self.nodes]), inside[self.nodes])
        return locator.stencil(self.mesh.points)[0]

    def _fit(self, rim: Array, inside: Array) -> None:
        """Move the rim's nodes onto the boundary. One inside stays if its move would flatten an element."""
        mesh, macro = self.mesh, self.window.mesh
        facets, weights, _ = self.window.locator.nearest_facet(mesh.points[rim])
        moved = np.zeros(len(mesh.points), bool)
        moved[rim] = True
        near, before = mesh.elements[touching(mesh.elements, moved)], mesh.points.copy()
        mesh.points[rim] = Stencil(macro.facets[facets], weights)(macro.points)
        least = 0.1 * signed_volumes(before, near)
        while len(
            back := np.intersect1d(near[signed_volumes(mesh.points, near) < least], np.flatnonzero(moved & inside))
        ):
            mesh.points[back], moved[back] = before[back], False


def _copies(region: Microstructure, coordinates: Array) -> Mesh:
    """The mesh of the cells whose nodes, one cell after another, have these coordinates in the lattice."""
    cell = region.library.mesh
    count, points = len(coordinates) // len(cell.points), region.frame.to_part(coordinates * region.period)
    offsets = np.arange(count, dtype=np.int32)[:, None, None] * np.int32(len(cell.points))
    elements = (cell.elements + offsets).reshape(-1, cell.dim + 1)
    axes = None if cell.axes is None else np.tile(cell.axes, (count, 1, 1))
    if not region.frame.identity:
        turned = region.frame.axes(centres(points, elements))
        axes = turned if axes is None else turned @ axes
    contacts = None
    if (one := contacts_at(cell, region.period)) is not None:
        nodes = (one.nodes + offsets).reshape(-1, one.nodes.shape[1])
        contacts = Contacts(
            nodes, np.tile(one.weights, (count, 1)), *(np.tile(x, count) for x in (one.areas, one.interfaces))
        )
    return Mesh(points, elements, np.tile(cell.phases, count), cell.facets[:0], cell.tags[:0], {}, axes, contacts)


def batches(region: Microstructure, cells: Array, comm: MPI.Intracomm) -> list[Array]:
    """This rank's batches of the cells. They depend on the list alone, and so do the results."""
    most = max(_BATCH_NODES // len(region.library.mesh.points), 1)
    # Several small batches, and an even number of them, so that ranks get like shares.
    count = min(len(cells), 2 * max(-(-len(cells) // (2 * most)), 1))
    return np.array_split(cells, count)[share(count, comm)] if count else []


def patches(region: Microstructure, mine: list[Array]) -> Iterator[Patch]:
    """The patches of some batches, those that lie outside the region left out."""
    return (patch for patch in windowed(region, mine) if len(patch.mesh.elements))


def windowed(region: Microstructure, mine: list[Array]) -> Iterator[Patch]:
    """A patch for each batch. Several in a row share a window."""
    if not mine:
        return
    together = max(_WINDOW_NODES // (len(mine[0]) * len(region.library.mesh.points)), 1)
    for first in range(0, len(mine), together):
        cells = np.concatenate(mine[first : first + together])
        window = Window.around(region, *region.lattice.boxes(cells, margin=0.1))
        for batch in mine[first : first + together]:
            if stop_requested():
                raise stopped("after the macro solve")
            yield Patch(region, window, batch)
