"""The heat that sources supply to the nodes: the case's own, which heats all solid, and each phase's."""

from dataclasses import dataclass

import numpy as np

from hpchoms.arrays import Array
from hpchoms.case.expressions.value import Constant, Value
from hpchoms.errors import InputError
from hpchoms.heat.operator import Operator
from hpchoms.heat.problem import HeatProblem
from hpchoms.heat.quadrature import NodalLoad
from hpchoms.heat.terms import phase_source, phase_source_slope
from hpchoms.mesh.layout import Layout
from hpchoms.mesh.simplex import Mesh
from hpchoms.parts.loads import Times

SOLID = -1  # in place of a phase: all that are not void


@dataclass(frozen=True, eq=False)
class _Heated:
    """The owned nodes that hold some of a phase with a source, or some solid."""

    phase: int
    nodes: Array | slice
    points: Array
    volumes: Array
    load: NodalLoad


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
                load.spread_on(mesh.elements, mesh.volumes() * of_phases[mesh.phases])
            return _Heated(phase, nodes, mesh.points[nodes], volumes[nodes], load)

        own = [heated(p, law, shares[:, p]) for p, law in enumerate(problem.phase_sources) if law is not None]
        self.following = [one for one in own if "T" in one.load.value.variables]
        self.prescribed = [one for one in own if one not in self.following]
        if problem.case.source != Constant(0.0):
            self.prescribed.append(heated(SOLID, problem.case.source, shares @ ~problem.phase_laws.void))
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
            else:
                result[heated.nodes, heated.phase] += density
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
        everywhere = np.zeros(1)
        for heated, density in zip(self.prescribed, self.densities(times), strict=True):
            if heated.phase == SOLID:
                everywhere = density
            else:
                own.append(np.ravel(density))
        found = np.concatenate([np.zeros(1), *own]) if own else np.zeros(1)
        if not np.isfinite(found).all():
            return -np.inf, np.inf
        return found.min() + everywhere.min(initial=np.inf), found.max() + everywhere.max(initial=-np.inf)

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
