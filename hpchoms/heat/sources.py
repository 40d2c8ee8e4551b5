"""The heat that sources supply to the nodes: the case's own, which heats all solid, and each phase's."""

from dataclasses import dataclass

import numpy as np

from hpchoms.arrays import Array
from hpchoms.errors import InputError
from hpchoms.heat.conditions import StepLoads, evaluate
from hpchoms.heat.operator import Operator
from hpchoms.heat.problem import HeatProblem
from hpchoms.heat.terms import phase_source, phase_source_slope


@dataclass(frozen=True, eq=False)
class _Heated:
    """The owned nodes that hold some of a phase with a source."""

    phase: int
    nodes: Array
    points: Array
    volumes: Array
    follows_temperature: bool


class Sources:
    """Powers at this rank's owned nodes, at which `temperature` is given too. Not collective."""

    def __init__(self, problem: HeatProblem, operator: Operator, points: Array) -> None:
        self._problem, self._mass, self._solid = problem, operator.mass, operator.mass
        self._heated: list[_Heated] = []
        if problem.mixtures is not None:
            solid = problem.mixtures @ ~problem.phase_laws.void
            if not np.allclose(solid, 1, rtol=1e-12, atol=0):
                self._solid = operator.volumes_of(solid)
        for phase, law in enumerate(problem.phase_sources):
            if law is not None:
                shares = np.eye(len(problem.phase_sources)) if problem.mixtures is None else problem.mixtures
                volumes = operator.volumes_of(shares[:, phase])
                nodes = np.flatnonzero(volumes)
                self._heated.append(_Heated(phase, nodes, points[nodes], volumes[nodes], "T" in law.variables))
        self.has_phases = bool(self._heated)  # the same on every rank
        self._following = [heated for heated in self._heated if heated.follows_temperature]

    def given(self, load: StepLoads) -> Array:
        """What does not depend on the temperature."""
        power = load.source * self._solid
        if load.sink is not None:
            power -= load.sink * self._mass
        for heated in self._heated:
            if (law := self._problem.phase_sources[heated.phase]) and not heated.follows_temperature:
                power[heated.nodes] += heated.volumes * evaluate(law, heated.points, load.time)
        return power

    def self_heating(self, time: float, temperature: Array, *, slope: bool = False) -> Array:
        """What does, or its derivative by the temperature."""
        law, power = phase_source_slope if slope else phase_source, np.zeros(len(self._mass))
        for heated in self._following:
            values = law(self._problem, heated.phase, heated.points, time, temperature[heated.nodes])
            power[heated.nodes] += heated.volumes * values
        return power

    def extremes(self, time: float, temperature: float) -> tuple[float, float]:
        """The least and the most that a phase's source adds per volume, all being at one temperature; or zero."""
        values = [phase_source(self._problem, each.phase, each.points, time, temperature) for each in self._heated]
        found = np.concatenate([np.zeros(1), *values])
        return (float(found.min()), float(found.max())) if np.isfinite(found).all() else (-np.inf, np.inf)

    def check(self, time: float, temperature: Array) -> None:
        """Raises InputError where a source has no value."""
        for heated in self._following:
            at = temperature[heated.nodes]
            values = phase_source(self._problem, heated.phase, heated.points, time, at)
            for bad in np.flatnonzero(~np.isfinite(values))[:1]:
                raise InputError(
                    f"phases.{self._problem.phase_laws.names[heated.phase]}.source is {values[bad]} at "
                    f"T = {at[bad]:.6g} and t = {time:.6g}; it must be finite."
                )
