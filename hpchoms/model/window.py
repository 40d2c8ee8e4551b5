"""The piece of one region's macro mesh that a rank needs. Nothing here is collective."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hpchoms.arrays import Array
from hpchoms.fem.locate import Locator, touching
from hpchoms.fem.recovery import RINGS
from hpchoms.mesh.simplex import Mesh
from hpchoms.model.derivatives import Derivatives, NodalState
from hpchoms.model.region import RegionSolution
from hpchoms.model.submesh import node_mask, submesh, used_nodes, with_facets

_CACHE_BYTES = 100e6
_FIRST_REACH = 1e-3  # of the part's size, in the search for the boundary that is nearest to a point outside


class Window:
    """Holds elements of its region alone, so derivatives are never recovered across a border.

    They are right at the `core` nodes, whatever else it holds. `numbers` are the macro numbers of its nodes.
    """

    def __init__(self, region: RegionSolution, core: Array) -> None:
        """`core` has macro numbers, of which those outside the region are left out."""
        self.region, whole = region, region.macro.mesh
        reached, newest = node_mask(core, len(whole.points)), core
        elements = np.empty(0, np.int64)
        for ring in range(RINGS):
            near = region.elements_near(whole.points[newest], whole.points[newest])
            near = near[touching(whole.elements[near], reached)]
            elements = _union(elements, near)
            if ring < RINGS - 1:
                newest = used_nodes(whole.elements[near])
                newest = newest[~reached[newest]]
                reached[newest] = True
        self.rings, self.numbers = submesh(whole, elements)
        self._inner = node_mask(core, len(whole.points))[self.numbers]
        self.core = np.flatnonzero(self._inner).astype(np.int32)
        self._cache: dict[int, NodalState] = {}

    @classmethod
    def around(cls, region: RegionSolution, low: Array, high: Array) -> "Window":
        """For points in some (boxes, dim) boxes."""
        whole = region.macro.mesh
        return cls(region, used_nodes(whole.elements[region.elements_near(low, high)]))

    @classmethod
    def holding(cls, region: RegionSolution, points: Array) -> "Window":
        """For (n, dim) points, of which those outside the region stand for the nearest on its boundary."""
        reach = 1.01 * nearest_regions([region], points).distances[:, None]
        return cls.around(region, points - reach, points + reach)

    @cached_property
    def mesh(self) -> Mesh:
        """The elements among the core nodes. Facets on a border with another region have the tag BORDER."""
        region, rings = self.region, self.rings
        mesh = with_facets(region.macro.mesh, rings, self.numbers, self._inner, borders=region.has_borders)
        kept = touching(rings.elements, self._inner, rings.dim + 1)
        return replace(mesh, elements=rings.elements[kept], phases=rings.phases[kept])

    @cached_property
    def locator(self) -> Locator:
        return Locator(self.mesh)

    @cached_property
    def derivatives(self) -> Derivatives:
        """At the core nodes."""
        return Derivatives(self.region, self.rings, self.numbers, self.core)

    def state(self, step: int) -> NodalState:
        """T0 with its derivatives at the window's nodes, kept for the next batch of points."""
        if step not in self._cache:
            state = self.derivatives(step)
            size = sum(array.nbytes for array in state if array is not None)
            if (len(self._cache) + 1) * size > _CACHE_BYTES and self._cache:
                self._cache.popitem()
            self._cache[step] = state
        return self._cache[step]


class Nearest(NamedTuple):
    numbers: Array  # (n,): of regions
    distances: Array  # (n,): 0 for a point inside


def nearest_regions(regions: Sequence[RegionSolution], points: Array, reach: float = np.inf) -> Nearest:
    """The region that holds each of (n, dim) finite points, or else the nearest. On a border, later regions win.

    A point further than `reach` from all may get the number -1 and an infinite distance.
    """
    numbers, distances = np.full(len(points), -1), np.full(len(points), np.inf)
    for region in reversed(regions):
        if len(pending := np.flatnonzero(distances)):
            mesh, _ = submesh(region.macro.mesh, region.elements_near(points[pending], points[pending]))
            inside = pending[Locator(mesh).containing(points[pending])[0] >= 0]
            numbers[inside], distances[inside] = region.number, 0.0
    radius, size = 0.0, max((region.extent.high - region.extent.low).max() for region in regions)
    while radius < reach and len(pending := np.flatnonzero(distances > radius)):
        radius, targets = min(max(4 * radius, _FIRST_REACH * size), reach), points[pending]
        for region in reversed(regions):
            found = Window.around(region, targets - radius, targets + radius).locator.nearest_facet(targets)[2]
            better = found < distances[pending]
            numbers[pending[better]], distances[pending[better]] = region.number, found[better]
    return Nearest(numbers, distances)


def _union(first: Array, second: Array) -> Array:
    """Of two sorted arrays, in linear time: the stable sort merges runs."""
    merged = np.sort(np.concatenate([first, second]), kind="stable")
    return merged[np.diff(merged, prepend=-1) > 0]
