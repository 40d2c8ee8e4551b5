"""What a patch needs where surfaces see each other: the views across its pores, and the light of its enclosures."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from mpi4py import MPI

from hpchoms.arrays import Array
from hpchoms.case.walls import Condition
from hpchoms.fem.locate import Locator, Stencil
from hpchoms.fine.mirrors import mirrors_of
from hpchoms.heat.cavities import cavity_facets, cavity_views
from hpchoms.heat.conditions import Conditions
from hpchoms.heat.enclosures import Enclosures
from hpchoms.heat.surface import StepLoads
from hpchoms.mesh.layout import Layout
from hpchoms.micro.patch import Batch, Patch
from hpchoms.model.part import PartSolution
from hpchoms.parts.loads import Times
from hpchoms.radiation.casting import cast
from hpchoms.radiation.effort import sampling_of
from hpchoms.radiation.facets import Facets
from hpchoms.radiation.network import Views, side_by_side
from hpchoms.radiation.scene import Space

_GRAIN = 2.0**-24  # of the period: places are rounded to this, so that copies of a cell are equal and share their rays


def patch_views(solution: PartSolution, patch: Patch) -> Views | None:
    """Collective over the patch's layout. None if no pore of the part radiates."""
    if not solution.case.pores_radiate:
        return None
    if isinstance(patch, Batch):
        return _cell_by_cell(solution, patch)
    dim = patch.mesh.dim
    mirrors = [mirrors_of(own.copies.lattice, own.copies.cells)[0] for own in patch.shares]
    corners = np.concatenate([np.empty((0, dim, dim)), *mirrors])
    return cavity_views(solution.problem, patch.mesh, patch.layout, corners, whole=False)


def _cell_by_cell(solution: PartSolution, batch: Batch) -> Views:
    """The cells of a batch do not see each other."""
    case, copies, dim = solution.case, batch.copies, batch.mesh.dim
    facets = cavity_facets(solution.problem, batch.mesh, batch.layout)
    (mirrors, mirror_cells), owners = mirrors_of(copies.lattice, copies.cells), copies.node_cells[facets.nodes[:, 0]]
    space, sampling = Space(axisymmetric=case.axisymmetric), sampling_of(case, dim, whole=False)
    firsts = np.searchsorted(copies.node_cells, np.arange(len(copies.cells) + 1))
    origins = copies.lattice.points(copies.cells, np.zeros(dim)) * ([0, 1] if case.axisymmetric else 1)
    grain, found = _GRAIN * copies.lattice.period.max(), []
    for cell, origin in enumerate(origins):
        own = facets[owners == cell]
        scene = replace(own, nodes=own.nodes - firsts[cell]) + Facets.mirrors(mirrors[mirror_cells == cell])
        moved = Facets.of(
            np.rint((scene.corners - origin) / grain) * grain + 0.0, scene.normals, scene.nodes, scene.kinds
        )
        moved = replace(moved, smoothness=scene.smoothness.round(6))
        found.append(cast(MPI.COMM_SELF, moved, np.array([0, firsts[cell + 1] - firsts[cell]]), space, sampling))
    return side_by_side(found, firsts)


class MacroIrradiation:
    """The `Irradiation` of a solved part's enclosures, from its stored field. Not collective."""

    def __init__(self, solution: PartSolution) -> None:
        self._solution = solution
        self._last: StepLoads | None = None
        self._locators: dict[frozenset[int], tuple[Locator, Array]] = {}

    def __call__(self, condition: Condition, points: Array, times: Times) -> Array:
        if not len(points):
            return np.empty(0)
        conditions, mesh = self._whole[0], self._solution.mesh
        term = next(
            term
            for term in self._load(times).terms
            if term.condition.tags == condition.tags and term.condition.enclosure is not None
        )
        if condition.tags not in self._locators:
            facets = np.ascontiguousarray(
                mesh.facets[np.isin(mesh.tags, list(condition.tags)) & ~conditions.mesh.on_axis()]
            )
            self._locators[condition.tags] = Locator(replace(mesh, facets=facets)), facets
        locator, facets = self._locators[condition.tags]
        found, weights, _ = locator.nearest_facet(points)
        places = np.searchsorted(conditions.surface[term.places], facets[found])
        return Stencil(places, weights)(np.abs(term.ambient) ** 3 * term.ambient).clip(0) ** 0.25

    @cached_property
    def _whole(self) -> tuple[Conditions, Enclosures]:
        solution = self._solution
        problem = replace(solution.problem, mixtures=solution.mixtures)
        conditions = Conditions(problem, solution.mesh, Layout.alone(len(solution.mesh.points)))
        return conditions, Enclosures(problem, conditions)

    def _load(self, times: Times) -> StepLoads:
        if self._last is None or self._last.times != times:
            (conditions, enclosures), solution = self._whole, self._solution
            step = float(np.interp(times[-1], solution.times, np.arange(len(solution.times))))
            before, after = map(self._true_surface, (int(step), int(np.ceil(step))))
            self._last = enclosures.irradiated(conditions.at(times), ((1.0, before + step % 1 * (after - before)),))
        return self._last

    def _true_surface(self, step: int) -> Array:
        """At the surface nodes: T0, raised on each boundary to the mean that its wall law gave."""
        conditions, solution = self._whole[0], self._solution
        field = np.array(solution.series.field(step)[conditions.surface], float)
        for name, areas in self._boundaries.items():
            mean = solution.records[step].totals["boundaries"][name][-1]
            field += (areas > 0) * (mean - areas @ field / areas.sum())
        return field

    @cached_property
    def _boundaries(self) -> dict[str, Array]:
        """The areas at the surface nodes of each name in an enclosure that no later entry has taken facets from."""
        conditions, entries = self._whole[0], self._solution.case.boundary
        enclosed = [one for one in conditions.walls.conditions if one.enclosure is not None]
        tags = {name: conditions.mesh.names[name] for one in enclosed for name in entries[one.entry].on}
        whole = conditions.walls.tags("radiation")
        areas = {name: conditions.areas_of(own)[conditions.surface] for name, own in tags.items() if whole >= set(own)}
        return {name: own for name, own in areas.items() if own.any()}
