"""Temperature and heat flux at any points of a part, as arrays. Nothing here is collective."""

from collections.abc import Callable

import numpy as np

from hpchoms.arrays import Array
from hpchoms.heat.law_table import LawTable
from hpchoms.heat.operator import heat_flux
from hpchoms.mesh.simplex import Mesh, centres
from hpchoms.micro.reconstruct import Sampler
from hpchoms.model.part import PartSolution
from hpchoms.model.region import Elements, RegionSolution
from hpchoms.model.window import Window

# A flux comes from the temperatures at the corners of a tiny simplex. All three are shares of the element round it:
# the first takes a point off the part's boundary, the second off the element's facets, by more than a search's slack.
_INWARDS, _OFF_FACETS, _TINY = 1e-3, 1e-6, 1e-6
_CURVED = 0.15  # of an element's size: more than a facet cuts inside the curve that it stands for, at eight a circle
_ROUND_OFF = 1e-9  # of the part's size


class Points:
    """(n, dim) points of a solved part. Results are NaN outside it and, but for T0, in a pore."""

    def __init__(self, solution: PartSolution, points: Array) -> None:
        self._solution, self._points, slack = solution, points, _slack(solution)
        numbers, distances = solution.region_of(points, reach=slack)
        members = (
            (region, np.flatnonzero((numbers == region.number) & (distances <= slack))) for region in solution.regions
        )
        self._members = [(region, rows) for region, rows in members if len(rows)]

    def reconstructed(self, field: str, steps: list[int]) -> Array:
        """(steps, n): one of FIELDS."""
        result = np.full((len(steps), len(self._points)), np.nan)
        for region, rows in self._members:
            places = region.places(self._points[rows])
            sampler = Sampler.at(region, self._points[rows], places.stencil)
            result[:, rows] = [getattr(sampler.fields(step), field) for step in steps]
            if field != "homogenized":
                result[:, rows[places.phases < 0]] = np.nan
        return result

    def solid(self) -> Array:
        """The positions of the points that lie in matter."""
        found = [rows[region.places(self._points[rows]).phases >= 0] for region, rows in self._members]
        return np.sort(np.concatenate([np.empty(0, int), *found]))

    def flux(self, temperatures: Callable[[Array], Array], count: int) -> Array:
        """(count, n, dim): -k grad T of the micro fields that `temperatures` gives, as (count, m), at any m points."""
        result = np.full((count, *self._points.shape), np.nan)
        for region, rows in self._members:
            points, macro_corners = _inside(region, self._points[rows])
            elements = _tiny(points, region.elements_at(points, macro_corners))
            solid = elements.phases >= 0
            if solid.any():
                elements = Elements(*(array[solid] for array in elements))
                result[:, rows[solid]] = _fluxes(elements, self._solution.tabulator.law_table, temperatures)
        return result

    def homogenized_flux(self, steps: list[int]) -> Array:
        """(steps, n, dim): the effective conductivity times the recovered gradient of T0."""
        result = np.full((len(steps), *self._points.shape), np.nan)
        for region, rows in self._members:
            points, dim = self._points[rows], self._points.shape[1]
            sampler, (law_table, row) = Sampler.at(region, points), region.homogenized_laws()
            axes = region.frame.axes(points)
            for frame, step in enumerate(steps):
                state = sampler.state(step)
                local = _local_flux(law_table, row, state.temperature, state.derivatives[:, :dim])
                result[frame, rows] = local if axes is None else np.einsum("nab,nb->na", axes, local)
        return result


def _slack(solution: PartSolution) -> float:
    """How far outside the mesh a point of the part may lie."""
    domain, size = solution.case.domain, (solution.high - solution.low).max()
    if domain is not None and domain.box:
        return float(_ROUND_OFF * size)
    # A simplex with edges h fills about h^dim / dim^2 of space.
    dim, volume = solution.mesh.dim, sum(region.extent.volume for region in solution.regions)
    return float(_CURVED * (dim**2 * volume / len(solution.mesh.elements)) ** (1 / dim))


def _inside(region: RegionSolution, points: Array) -> tuple[Array, Array]:
    """The points, moved a little into their macro elements, and the corners of those."""
    window = Window.holding(region, points)
    mesh, locator = window.mesh, window.locator
    points = locator.stencil(points)[0](mesh.points)
    elements = mesh.elements[locator.containing(points)[0]]
    inwards, corners = centres(mesh.points, elements) - points, mesh.points[elements]
    sizes = np.ptp(region.elements_at(points, corners).corners, axis=1).max(axis=1)
    share = np.minimum(_INWARDS * sizes / (np.linalg.norm(inwards, axis=1) + 1e-300), 1)
    return points + share[:, None] * inwards, corners


def _tiny(points: Array, elements: Elements) -> Elements:
    points = points + _OFF_FACETS * (elements.corners.mean(axis=1) - points)
    return elements._replace(corners=points[:, None] + _TINY * (elements.corners - points[:, None]))


def _fluxes(elements: Elements, law_table: LawTable, temperatures: Callable[[Array], Array]) -> Array:
    count, width, dim = elements.corners.shape
    nodes = np.arange(count * width, dtype=np.int32).reshape(count, width)
    points, phases = elements.corners.reshape(-1, dim), elements.phases.astype(np.int32)
    mesh = Mesh(points, nodes, phases, nodes[:0, :dim], phases[:0], axes=np.ascontiguousarray(elements.axes))
    return np.array([heat_flux(mesh, law_table, np.ascontiguousarray(T))[:, :dim] for T in temperatures(points)])


def _local_flux(law_table: LawTable, row: int, temperature: Array, gradient: Array) -> Array:
    """-k(T) gradient, through a simplex over which T changes by a hair."""
    count, dim = gradient.shape
    size = _TINY * (np.abs(temperature) + 1) / (np.abs(gradient).max(axis=1) + 1e-100)
    corners = size[:, None, None] * np.eye(dim + 1, dim, -1)
    values = temperature[:, None] + np.einsum("nka,na->nk", corners, gradient)
    elements = Elements(corners, np.full(count, row), np.tile(np.eye(dim), (count, 1, 1)))
    return _fluxes(elements, law_table, lambda _: values.reshape(1, -1))[0]
