"""The boundary conditions of a case, on the nodes of one mesh."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace

import numpy as np

from hpchoms.arrays import Array
from hpchoms.case import Value
from hpchoms.case.walls import DIRICHLET, ROBIN, Condition, Walls
from hpchoms.cells.pores import pieces
from hpchoms.errors import InputError
from hpchoms.heat.problem import HeatProblem
from hpchoms.heat.quadrature import NodalLoad, evaluate
from hpchoms.heat.surface import Faces, StepLoads, SurfaceTerm
from hpchoms.heat.wall_law import WallLaw
from hpchoms.mesh.distributed import Layout
from hpchoms.mesh.simplex import Mesh
from hpchoms.parallel.collective import anywhere
from hpchoms.parts.loads import Times
from hpchoms.radiation.radiosity import LEAST_EMISSIVITY

Extremes = tuple[float, float]
Irradiation = Callable[[Condition, Array, Times], Array]  # the ambient that an enclosure is to points of a wall
_STIFF = 1e3  # a held surface's conductance, times the resistance behind it
_LIMITS = {  # of each kind's values
    "flux": [(-np.inf, np.inf)],
    "convection": [(0, np.inf), (-np.inf, np.inf)],
    "radiation": [(0, 1), (0, np.inf)],
}


def temperatures(problem: HeatProblem, value: Value, points: Array, times: Times = (0.0,)) -> Array:
    """Temperature data at some points, absolute wherever something radiates."""
    return _absolute(problem, value, np.broadcast_to(evaluate(problem.loads, value, points, times), len(points)), times)


def _absolute(problem: HeatProblem, value: Value, values: Array, times: Times) -> Array:
    if problem.radiates and (values <= 0).any():
        raise InputError(
            f"{value.key} is {values.min():.6g} at t = {times[-1]:.6g}, but radiation needs absolute temperatures. "
            "If it is in Celsius, add 273.15."
        )
    return values


@dataclass(frozen=True, eq=False)
class _Applied:
    """A condition at its nodes, of which only a Dirichlet one has the ghosts too."""

    condition: Condition
    nodes: Array
    areas: Array
    loads: list[NodalLoad]


class Conditions:
    """`held` nodes are fixed besides those of the Dirichlet walls. Collective.

    A Dirichlet wall whose `wall_law` has a resistance becomes a Robin one. `weights` are those of a node map.
    A patch takes the `irradiation` of its enclosures from the whole part.
    """

    def __init__(
        self,
        problem: HeatProblem,
        mesh: Mesh,
        layout: Layout,
        held: Array | None = None,
        wall_law: WallLaw | None = None,
        weights: Array | None = None,
        irradiation: Irradiation | None = None,
    ) -> None:
        mesh = problem.body(mesh)
        self._problem, self.mesh, self.layout, self._applied = problem, mesh, layout, []
        self.prescribed, exposed = np.zeros((2, layout.size), bool)
        self.weights = 1.0 if weights is None else weights
        self.facet_areas, self.walls = mesh.areas(), Walls(problem.case.boundary, mesh.names)
        for condition in self.walls.conditions:
            chosen, dirichlet = np.isin(mesh.tags, list(condition.tags)), condition.kind in DIRICHLET
            areas = self.areas_of(condition.tags)
            nodes = np.flatnonzero(areas if dirichlet else areas[: layout.owned])
            (self.prescribed if dirichlet else exposed)[nodes] = True
            loads = [NodalLoad(problem.loads, value, mesh.points, nodes, layout) for value in condition.values]
            for load in loads:
                load.is_narrow &= not dirichlet and "T" not in load.value.variables
                if load.is_narrow:
                    load.spread_on(mesh, mesh.facets[chosen], self.facet_areas[chosen])
            self._applied.append(_Applied(condition, nodes, areas[nodes], loads))
        self.wall_law, resisting = wall_law, np.zeros(layout.size, bool)
        if wall_law is not None:
            resisting = self.prescribed & (wall_law.resistance > 0)
            self.prescribed = self.prescribed & ~resisting
            exposed[: layout.owned] |= resisting[: layout.owned]
            self.areas = self.areas_of(self.walls.tags(*DIRICHLET, *ROBIN))
        self.fixed = self.prescribed if held is None else self.prescribed | held
        self.fixed_nodes, self.surface = np.flatnonzero(self.fixed), np.flatnonzero(exposed)
        self.resisting_places = np.flatnonzero(resisting[self.surface])  # of the Dirichlet walls that became Robin
        self._varying = any("t" in load.value.variables for applied in self._applied for load in applied.loads)
        self._irradiation, self._varying = irradiation, self._varying or irradiation is not None
        self._last: StepLoads | None = None

    def areas_of(self, tags: Collection[int]) -> Array:
        """What each local node has of some walls. A collapsed facet gives its nodes a trace."""
        chosen = np.isin(self.mesh.tags, list(tags)) & ~self.mesh.on_axis()
        areas = self.mesh.lumped(self.mesh.facets[chosen], np.maximum(self.facet_areas[chosen], 1e-300))
        self.layout.accumulate(areas)
        return areas * self.weights

    def at(self, times: Times) -> StepLoads:
        if self._last is None or self._varying:
            self._last = self._boundary(times)
        return replace(self._last, times=times)

    def inflow(
        self, load: StepLoads, temperature: Array, offsets: Array, *, lagged: bool = False
    ) -> tuple[Array, Array, Faces]:
        """The power that enters the `surface` nodes at their temperatures, how fast it falls, and the true surface."""
        if self.wall_law is None:
            return *load.entering(temperature, lagged=lagged), ((1.0, temperature),)
        return self.wall_law.inflow(self.surface, self.areas[self.surface], temperature, offsets[self.surface], load)

    def require_solid(self) -> None:
        """For the whole of a porous part: raises InputError for a condition that meets no solid, or a floating body."""
        layout, case = self.layout, self._problem.case
        anchored = self.prescribed.astype(float)
        for applied in self._applied:
            # Of a part from a file, some small face may well miss the solid.
            tags, box = sorted(applied.condition.tags), case.domain is not None and case.domain.box is not None
            missed = [tag for tag in tags if not anywhere(layout.comm, (self.mesh.tags == tag).any())]
            if missed and (box or missed == tags):
                number, names = applied.condition.entry, self.mesh.names
                sides = [name for name in names if names[name] == (missed[0],)] if box else case.boundary[number].on
                raise InputError(
                    f"boundary.{number}.on: no solid of the cell reaches {', '.join(sides)}, so a "
                    "DNS has nothing there to take the condition. Name only sides that the solid reaches."
                )
            anchored[applied.nodes] += applied.condition.kind in ROBIN
        if case.time is not None or case.emits or case.pores_radiate:
            return
        bodies, before = pieces(self.mesh), -1
        while anywhere(layout.comm, np.count_nonzero(anchored) > before):
            before, anchored = np.count_nonzero(anchored), np.isin(bodies, bodies[anchored > 0]).astype(float)
            layout.accumulate(anchored)
        if anywhere(layout.comm, not anchored.all()):
            raise InputError(
                "boundary: pores part the solid of the DNS into separate bodies, and some touch no side with a "
                "temperature, convection or radiation, so they have no steady state. Hold a side that all reach."
            )

    def _boundary(self, times: Times) -> StepLoads:
        problem, given, terms = self._problem, np.zeros(self.layout.size), []
        inflow, transfer, emittance = np.zeros((3, len(self.surface)))
        ambients, fluxes = [np.empty(0)], [np.zeros(1)]
        excesses = [[load.excess(times) for load in applied.loads] for applied in self._applied]
        for applied, excess in zip(self._applied, excesses, strict=True):
            condition, nodes = applied.condition, applied.nodes
            if condition.kind in DIRICHLET:
                given[nodes] = temperatures(problem, condition.data, self.mesh.points[nodes], times)
                continue
            if condition.enclosure is not None:
                terms.append(self._enclosed(applied, excess, times))
                ambients.append(terms[-1].ambient[terms[-1].ambient > 0])
                continue
            if "T" in condition.values[0].variables:
                terms.append(self._following(applied, self._ambient(applied, excess[1], times), times))
                ambients.append(terms[-1].ambient)
                continue
            triples = zip(applied.loads, _LIMITS[condition.kind], excess, strict=True)
            strength, *ambient = (np.ravel(load.at_nodes(times, limits) + more) for load, limits, more in triples)
            places, power = np.searchsorted(self.surface, nodes), applied.areas * strength
            ambients += ambient
            if condition.kind == "flux":
                fluxes.append(strength)
                inflow[places] += power
            elif condition.kind == "convection":
                transfer[places] += power
                inflow[places] += power * _absolute(problem, condition.data.ambient, ambient[0], times)
            else:
                power = problem.case.stefan_boltzmann * power
                emittance[places] += power
                inflow[places] += power * ambient[0] ** 4
            terms.append(SurfaceTerm(condition, places, power, ambient[0] if ambient else np.empty(0)))
        if self.wall_law is not None:
            nodes, places = self.surface[self.resisting_places], self.resisting_places
            transfer[places], emittance[places] = _STIFF * self.areas[nodes] / self.wall_law.resistance[nodes], 0
            inflow[places] = transfer[places] * given[nodes]
            ambients.append(given[nodes])
        fixed, extremes = given[self.fixed_nodes], (_extremes(ambients), _extremes(fluxes))
        return StepLoads(fixed, inflow, transfer, emittance, tuple(terms), *extremes, times)

    def _ambient(self, applied: _Applied, excess: Array | float, times: Times) -> Array:
        condition = applied.condition
        ambient = np.ravel(applied.loads[1].at_nodes(times, _LIMITS[condition.kind][1]) + excess)
        return np.broadcast_to(_absolute(self._problem, condition.data.ambient, ambient, times), len(applied.nodes))

    def _enclosed(self, applied: _Applied, excess: list[Array | float], times: Times) -> SurfaceTerm:
        """For a radiation within an enclosure. Its ambient is that of the openings, until `Enclosures` replace it."""
        condition, ambient = applied.condition, np.zeros(len(applied.nodes))
        if self._irradiation is not None:
            ambient = self._irradiation(condition, self.mesh.points[applied.nodes], times)
        elif condition.data.ambient is not None:
            ambient = self._ambient(applied, excess[1], times)
        if "T" in condition.values[0].variables:
            return self._following(applied, ambient, times)
        emissivity = np.ravel(applied.loads[0].at_nodes(times, _LIMITS[condition.kind][0]) + excess[0])
        strength = self._problem.case.stefan_boltzmann * applied.areas * np.maximum(emissivity, LEAST_EMISSIVITY)
        return SurfaceTerm(condition, np.searchsorted(self.surface, applied.nodes), strength, ambient)

    def _following(self, applied: _Applied, ambient: Array, times: Times) -> SurfaceTerm:
        """For a convection or radiation whose coefficient depends on T."""
        problem, condition, points = self._problem, applied.condition, self.mesh.points[applied.nodes]

        def law(temperature: Array) -> Array:
            return problem.loads.mean(condition.values[0], points, times, T=temperature)

        strength = applied.areas * (problem.case.stefan_boltzmann if condition.kind == "radiation" else 1.0)
        return SurfaceTerm(condition, np.searchsorted(self.surface, applied.nodes), strength, ambient, law)


def _extremes(arrays: list[Array]) -> Extremes:
    values = np.concatenate(arrays)
    return values.min(initial=np.inf), values.max(initial=-np.inf)
