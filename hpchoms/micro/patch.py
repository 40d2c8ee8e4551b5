"""A few cells as one mesh of separate copies of the cell mesh, cut to the part."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from mpi4py import MPI

from hpchoms.arrays import Array
from hpchoms.fem.geometry import normals
from hpchoms.fem.locate import Stencil, touching
from hpchoms.mesh.simplex import Mesh, centres
from hpchoms.mesh.topology import find_rows, outer_facets, signed_volumes
from hpchoms.micro.reconstruct import Sampler
from hpchoms.micro.solution import Solution
from hpchoms.micro.window import Window
from hpchoms.parallel.collective import share
from hpchoms.parallel.signals import stop_requested, stopped

_BATCH_NODES = 12_000  # what stays in a core's cache while it is polished
_WINDOW_NODES = 300_000


class Patch:
    """An element is kept if its centre is in the part; the nodes along the cut move onto the boundary."""

    def __init__(self, window: Window, cells: Array) -> None:
        self.window, self.cells, solution = window, cells, window.solution
        assert solution.library is not None
        self._cell = cell = solution.library.mesh
        count, size, dim = len(cells), len(cell.points), cell.dim
        points = ((cells[:, None] + cell.points) * solution.period).reshape(-1, dim)
        self._offsets = np.arange(count, dtype=np.int32)[:, None, None] * np.int32(size)
        elements = (cell.elements + self._offsets).reshape(-1, dim + 1)
        self.mesh = Mesh(points, elements, np.tile(cell.phases, count), cell.facets[:0], cell.tags[:0])
        self.nodes = np.arange(len(points))  # among the nodes of the uncut cells
        found, weights = window.locator.containing(points)
        self.whole = (found.reshape(count, size) >= 0).all(axis=1)
        macro = Stencil(window.mesh.elements[found], weights) if self.whole.all() else self._cut(found >= 0)
        self.sampler = Sampler(window, macro, Stencil.at_nodes(self.nodes % size))

    @cached_property
    def node_cells(self) -> Array:
        """Each node's position in `cells`."""
        return (self.nodes // len(self._cell.points)).astype(np.int32)

    @property
    def element_cells(self) -> Array:
        return self.node_cells[self.mesh.elements[:, 0]]

    def fields(self, step: int) -> Array:
        return self.sampler.fields(step)

    def at(self, points: Array, owners: Array) -> tuple[Sampler, Stencil]:
        """For points in the cells at positions `owners`: their sampler, and their stencil on this patch."""
        solution = self.window.solution
        cell, _ = solution.cell_locator.stencil(points / solution.period - self.cells[owners])
        place = np.full(len(self.cells) * len(self._cell.points), -1, np.int32)
        place[self.nodes] = np.arange(len(self.nodes))
        nodes = place[cell.nodes + owners[:, None] * len(self._cell.points)]
        weights = cell.weights * (nodes >= 0)
        weights /= weights.sum(axis=1, keepdims=True) + 1e-12
        return Sampler(self.window, self.window.locator.stencil(points)[0], cell), Stencil(
            np.maximum(nodes, 0), weights
        )

    @cached_property
    def surface(self) -> tuple[Mesh, Array, Array]:
        """The mesh with its facets on the part's boundary, their true areas, and which nodes face other cells."""
        mesh, locator, solution = self.mesh, self.window.locator, self.window.solution
        facets, sides = self._outer_facets()
        middles, across = centres(mesh.points, facets), normals(mesh.points, facets)
        step = 0.1 * solution.period / len(self._cell.points) ** (1 / mesh.dim)
        outwards = np.eye(mesh.dim)[sides // 2] * (2 * (sides % 2) - 1)[:, None] * step
        shared = (sides >= 0) & (locator.containing(middles + outwards)[0] >= 0)
        held = np.zeros(len(mesh.points), bool)
        held[facets[shared]] = True
        facets, middles, across = facets[~shared], middles[~shared], across[~shared]
        nearest = locator.nearest_facet(middles)[0]
        # A cut leaves a staircase, whose steps count by their shadow on the true boundary.
        true = normals(self.window.mesh.points, self.window.mesh.facets[nearest])
        areas = np.abs((across * true).sum(axis=1)) / np.linalg.norm(true, axis=1)
        tags = self.window.mesh.tags[nearest]
        return Mesh(mesh.points, mesh.elements, mesh.phases, facets, tags, solution.mesh.names), areas, held

    def _outer_facets(self) -> tuple[Array, Array]:
        """Facets with one element, and the side of their cell that they lie on, or -1."""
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
        return np.concatenate([facets, cut]), np.append(sides, np.where(found >= 0, cell.tags[found], -1))

    def _cut(self, inside: Array) -> Stencil:
        mesh, locator = self.mesh, self.window.locator
        kept = touching(mesh.elements, inside, mesh.dim + 1)
        mixed = np.flatnonzero(touching(mesh.elements, inside) & ~kept)
        kept[mixed] = locator.containing(centres(mesh.points, mesh.elements[mixed]))[0] >= 0
        exposed = np.zeros(len(mesh.points), bool)
        exposed[mesh.elements[~kept]] = True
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


def batches(solution: Solution, cells: Array, comm: MPI.Intracomm) -> list[Array]:
    """This rank's batches of the cells. They depend on the list alone, and so do the results."""
    assert solution.library is not None
    most = max(_BATCH_NODES // len(solution.library.mesh.points), 1)
    # Several small batches, and an even number of them, so that ranks get like shares.
    count = min(len(cells), 2 * max(-(-len(cells) // (2 * most)), 1))
    return np.array_split(cells, count)[share(count, comm)] if count else []


def patches(solution: Solution, mine: list[Array]) -> Iterator[Patch]:
    """The patches of some batches, those that lie outside the part left out."""
    return (patch for patch in windowed(solution, mine) if len(patch.mesh.elements))


def windowed(solution: Solution, mine: list[Array]) -> Iterator[Patch]:
    """A patch for each batch. Several in a row share a window."""
    assert solution.library is not None
    if not mine:
        return
    together = max(_WINDOW_NODES // (len(mine[0]) * len(solution.library.mesh.points)), 1)
    for first in range(0, len(mine), together):
        cells = np.concatenate(mine[first : first + together])
        window = Window.around(solution, (cells - 0.1) * solution.period, (cells + 1.1) * solution.period)
        for batch in mine[first : first + together]:
            if stop_requested():
                raise stopped("after the macro solve")
            yield Patch(window, batch)
