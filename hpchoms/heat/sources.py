"""The heat that sources supply to the nodes: the case's own, which heats all solid, each region's and each phase's."""

from dataclasses import dataclass

import numpy as np

from hpchoms.arrays import Array
from hpchoms.case.expressions.value import Constant, Value
from hpchoms.errors import InputError
from hpchoms.heat.amounts import phase_volumes
from hpchoms.heat.operator import Operator
from hpchoms.heat.problem import HeatProblem
from hpchoms.heat.quadrature import NodalLoad
from hpchoms.heat.terms import phase_source, phase_source_slope
from hpchoms.mesh.layout import Layout
from hpchoms.mesh.simplex import Mesh
from hpchoms.parts.loads import Times

SOLID, REGION = -1, -2  # in place of a phase: all that are not void, and those of one region


@dataclass(frozen=True, eq=False)
class _Heated:
    """The owned nodes that hold some of a phase with a source, or some solid."""

    phase: int
    nodes: Array | slice
    points: Array
    volumes: Array
    load: NodalLoad
    portions: Array | None = None  # (nodes, phases): of each phase at a node, how much lies in the heated region


def _in_region(
    problem: HeatProblem, operator: Operator, mesh: Mesh, layout: Layout, number: int, law: Value
) -> _Heated:
    own, whole = (phase_volumes(problem, mesh, region)[: layout.owned] for region in (number, None))
    nodes = np.flatnonzero(own.any(axis=1))
    load = NodalLoad(problem.loads, law, mesh.points, nodes, layout)
    if load.is_narrow:
        solid = problem.shares.sum(axis=1)[mesh.phases] * (problem.regions_of(mesh) == number)
        load.spread_on(mesh, mesh.elements, mesh.volumes() * solid)
    portions = own[nodes] / np.maximum(whole[nodes], 1e-300)
    return _Heated(
        REGION, nodes, mesh.points[nodes], own[nodes].sum(axis=1) * operator.weights_at(nodes), load, portions
    )


class Sources:
    """Powers at this rank's owned nodes. `densities`, and what takes them, is collective."""

    def __init__(self, problem: HeatProblem, operator: Operator, mesh: Mesh, layout: Layout) -> None:
        self._problem, self._count, shares = problem, operator.owned, problem.shares

        def heated(phase: int, law: Value, of_phases: Array) -> _Heated:
            volumes = operator.volumes_of(of_phases)
            nodes = slice(operator.owned) if phase == SOLID else np.flatnonzero(volumes)
            load = NodalLoad(problem.loads, law, mesh.points, nodes, layout)
            load.is_narrow &= "T" not in law.variables
            if load.is_narrow:
                load.spread_on(mesh, mesh.elements, mesh.volumes() * of_phases[mesh.phases])
            return _Heated(phase, nodes, mesh.points[nodes], volumes[nodes], load)

        own = [heated(p, law, shares[:, p]) for p, law in enumerate(problem.phase_sources) if law is not None]
        self.following = [one for one in own if "T" in one.load.value.variables]
        self.prescribed = [one for one in own if one not in self.following]
        if problem.case.source != Constant(0.0):
            self.prescribed.append(heated(SOLID, problem.case.source, shares @ ~problem.phase_laws.void))
        for number, entry in enumerate(problem.case.region, 1):
            if entry.source is not None:
                self.prescribed.append(_in_region(problem, operator, mesh, layout, number, entry.source))
        self._densities: tuple[Times | None, list[Array]] = (None, [])

    def densities(self, times: Times) -> list[Array]:
        """The power per volume of each of the `prescribed` sources, at its nodes or one for all."""
        known, values = self._densities
        if known is None or (known != times and any("t" in one.load.value.variables for one in self.prescribed)):
            excesses = [one.load.excess(times) for one in self.prescribed]
            values = [one.load.at_nodes(times) + more for one, more in zip(self.prescribed, excesses, strict=True)]
            self._densities = (times, values)
        return values

    def by_phase(self, times: Times) -> Array:
        """(owned, phases): the same for all that heats each phase."""
        result = np.zeros((self._count, len(self._problem.phase_sources)))
        for heated, density in zip(self.prescribed, self.densities(times), strict=True):
            if heated.phase == SOLID:
                result += density[..., None]
            elif heated.phase != REGION:
                result[heated.nodes, heated.phase] += density
        return result + self.of_regions(times)

    def of_regions(self, times: Times) -> Array | float:
        """The part of that which the regions' own sources give."""
        if not any(heated.phase == REGION for heated in self.prescribed):
            return 0.0
        result = np.zeros((self._count, len(self._problem.phase_sources)))
        for heated, density in zip(self.prescribed, self.densities(times), strict=True):
            if heated.portions is not None:
                result[heated.nodes] += heated.portions * density[..., None]
        return result

    def given(self, times: Times) -> Array:
        """What does not depend on the temperature."""
        power = np.zeros(self._count)
        for heated, density in zip(self.prescribed, self.densities(times), strict=True):
            power[heated.nodes] += heated.volumes * density
        return power

    def self_heating(self, times: Times, temperature: Array, *, slope: bool = False) -> Array:
        """What does, or its derivative by the temperature."""
        law, power = phase_source_slope if slope else phase_source, np.zeros(self._count)
        for heated in self.following:
            values = law(self._problem, heated.phase, heated.points, times, temperature[heated.nodes])
            power[heated.nodes] += heated.volumes * values
        return power

    def extremes(self, times: Times, temperature: float) -> tuple[float, float]:
        """The least and the most that the sources add per volume anywhere, all being at one temperature."""
        own = [phase_source(self._problem, one.phase, one.points, times, temperature) for one in self.following]
        everywhere, regional = np.zeros(1), np.zeros(2)
        for heated, density in zip(self.prescribed, self.densities(times), strict=True):
            if heated.phase == SOLID:
                everywhere = density
            elif heated.phase == REGION:
                regional = np.array([density.min(initial=regional[0]), density.max(initial=regional[1])])
            else:
                own.append(np.ravel(density))
        found = np.concatenate([np.zeros(1), *own]) if own else np.zeros(1)
        if not np.isfinite(found).all():
            return -np.inf, np.inf
        least, most = found.min() + regional[0], found.max() + regional[1]
        return least + everywhere.min(initial=np.inf), most + everywhere.max(initial=-np.inf)

    def check(self, times: Times, temperature: Array) -> None:
        """Raises InputError where a source has no value."""
        for heated in self.following:
            at = temperature[heated.nodes]
            values = phase_source(self._problem, heated.phase, heated.points, times, at)
            for bad in np.flatnonzero(~np.isfinite(values))[:1]:
                raise InputError(
                    f"{heated.load.value.key} is {values[bad]} at "
                    f"T = {at[bad]:.6g} and t = {times[-1]:.6g}; it must be finite."
                )
