"""Carry a temperature field through time: schemes, first guesses, retries and the energy balance."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from hpchoms.arrays import Array
from hpchoms.errors import InputError
from hpchoms.heat.bounds import Bounds, enforce, widened
from hpchoms.heat.conditions import Conditions, StepLoads
from hpchoms.heat.equation import FLOWS, Inertia
from hpchoms.heat.iteration import Diverged, Unstable
from hpchoms.heat.law_table import Tabulator
from hpchoms.heat.node_map import NodeMap
from hpchoms.heat.operator import Operator
from hpchoms.heat.predictor import Predictor
from hpchoms.heat.problem import HeatProblem
from hpchoms.heat.runaway import NoConvergence, Runaway, coolest_state
from hpchoms.heat.solver import Solver
from hpchoms.heat.solver_options import SolverOptions
from hpchoms.mesh.distributed import Layout
from hpchoms.mesh.simplex import Mesh
from hpchoms.parallel.collective import span, summed, together
from hpchoms.parallel.options import given_options
from hpchoms.parallel.progress import say

__all__ = ["NoConvergence", "State", "Stepper", "bdf_weights"]

KEPT = 3  # states that the schemes and the error estimate look back on
_HALVINGS = 6  # of a step that fails
_IGNITION_HALVINGS = 20  # where a source may ignite, which can be a million times faster than what went before
_BLOW_UP = 1e3  # a source's growth rate times the time gone by, past which tiny steps are its doing
_INSTANT = 1e-100  # a step in which only the capacity counts
_STABLE_RATIO = 2.4  # of one step to the last: BDF2 is stable up to 1 + sqrt(2)


@dataclass(frozen=True, eq=False)
class State:
    time: float
    temperature: Array  # at all local nodes
    bounds: Bounds  # what the maximum principle allows
    extremes: tuple[float, float]  # the lowest and highest value on any rank
    heat: Array  # of the step that led here: FLOWS; in a steady state, as powers


def bdf_weights(times: Sequence[float] | Array, second_order: bool) -> tuple[float, tuple[float, ...]]:
    """The rate, and weights of earlier states (latest first), for the derivative at the last time."""
    step = times[-1] - times[-2]
    # BDF2 loses stability where the step grows fast, as after landing on a kink.
    if not second_order or len(times) < 3 or (ratio := step / (times[-2] - times[-3])) > _STABLE_RATIO:
        return 1 / step, (1.0,)
    lead = (1 + 2 * ratio) / (1 + ratio)
    return lead / step, ((1 + ratio) / lead, -(ratio**2) / (1 + 2 * ratio))


class Stepper:
    """Steps one problem on. Collective."""

    def __init__(
        self,
        problem: HeatProblem,
        mesh: Mesh,
        layout: Layout,
        tabulator: Tabulator,
        conditions: Conditions,
        settings: SolverOptions,
        operator: Operator | None = None,
        node_map: NodeMap | None = None,
    ) -> None:
        self._problem, self._mesh, self._tabulator, self._conditions = problem, mesh, tabulator, conditions
        self._phase_laws, self._comm = problem.phase_laws, layout.comm
        self._second_order = problem.time is not None and problem.time.scheme == "bdf2"
        self._layout, self._node_map = layout, node_map
        self.solver = self._new_solver(settings, operator)
        self._ignition: str | None = None
        self.states: deque[State] = deque(maxlen=KEPT)
        self._predictor = Predictor(layout)
        self._loads: Callable[[float], StepLoads] = conditions.at

    def begin(self, time: float, temperature: Array, loads: Callable[[float], StepLoads] | None = None) -> State:
        """Start afresh from a field. `loads` replace those of the conditions, on the same nodes."""
        extremes = span(self._comm, temperature)
        self._loads = loads or self._conditions.at
        self.resume([State(time, temperature, extremes, extremes, np.zeros(len(FLOWS)))])
        return self.states[-1]

    def resume(self, states: Sequence[State]) -> None:
        self.states.clear()
        self._predictor.forget()
        for state in states:
            self.accept(state)
        while self._widen(*states[-1].extremes):
            pass

    def steady(self) -> State:
        """The steady state, from the state given to `begin`."""
        while True:
            try:
                if self._problem.self_heating:
                    return self._self_heated()
                return self._solve(0.0, Inertia(), self.states[-1].temperature)
            except Diverged as failure:
                if not self._damp():
                    raise self._hopeless("the steady state", failure) from None

    def advance(self, time: float, guess: Array | None = None) -> Iterator[State]:
        """Go on to `time`, in one step or, if that fails, with more damping and in smaller ones."""
        targets = [time]
        whole = time - self.states[-1].time
        while targets:
            now = self.states[-1].time
            try:
                state = self.attempt(targets[-1], guess)
            except Diverged as failure:
                self._predictor.forget()
                if not self._damp():
                    step = targets[-1] - now
                    self.check_for_runaway(step / whole)
                    halvings = _IGNITION_HALVINGS if self._problem.self_heating else _HALVINGS
                    if step < whole * 1.5 / 2**halvings:
                        raise self._hopeless(f"the step to t = {time:.6g}, cut in {2**halvings},", failure) from None
                    targets.append((now + targets[-1]) / 2)
                    if isinstance(failure, Unstable):
                        self._ignition = self._ignition or f"near t = {now:.6g}, faster than the time step can follow"
                    else:
                        self._say(f"no convergence at t = {targets[-2]:.6g}; trying half the step")
            else:
                self.accept(state)
                targets.pop()
                yield state
            guess = None

    def attempt(self, time: float, guess: Array | None = None) -> State:
        """One step, not yet accepted. Raises Diverged."""
        rate, weights = bdf_weights([*(state.time for state in self.states), time], self._second_order)
        earlier = tuple((weight, self.states[-1 - back].temperature) for back, weight in enumerate(weights))
        if guess is None:
            guess = self._predictor.guess(self.states[-1].temperature, time - self.states[-1].time)
        return self._solve(time, Inertia(rate, earlier), guess)

    def accept(self, state: State) -> None:
        if self.states:
            last = self.states[-1]
            self._predictor.add(last.temperature, state.temperature, state.time - last.time)
        self.states.append(state)

    def check_for_runaway(self, share: float) -> None:
        """Raises Runaway if a source is why the step has shrunk to `share` of its usual length."""
        if not self._problem.self_heating or share > 1.5 / 2**_IGNITION_HALVINGS:
            return
        last = self.states[-1]
        # The last point tried may be anywhere; the growth rate counts at the last state.
        equation = self.solver.equation
        with np.errstate(all="ignore"):
            equation.pose(self._tabulator.law_table, self._loads(last.time), Inertia(1 / _INSTANT), last.temperature)
        if equation.growth_rate() * last.time > _BLOW_UP:
            what = f"the temperature blows up at t = {last.time:.6g}, where it has reached {last.extremes[1]:.4g}"
            raise Runaway(self._problem, what)

    def warnings(self) -> list[str]:
        """What the user should know of the solves so far."""
        ignition = [f"Thermal runaway: the sources ignite {self._ignition}."] if self._ignition else []
        return ignition + self.solver.warnings()

    def local_error(self, state: State) -> tuple[float, int]:
        """The largest error that an attempted step adds, and the power of dt in it.

        It follows from the gap to an explicit step that starts with the last state's own rate. Unlike
        differences of older states, that rate is still right just after a kink in the load.
        """
        times = [old.time for old in self.states]
        fields = [old.temperature for old in reversed(self.states)]
        step, gap = state.time - times[-1], state.temperature - fields[0]
        factor, power = 0.5, 1
        if len(times) > 1:
            rate, weights = bdf_weights(times, self._second_order)
            speed = rate * (fields[0] - sum(weight * field for weight, field in zip(weights, fields[1:], strict=False)))
            gap, power = gap - step * speed, 2
            rate, weights = bdf_weights([*times, state.time], self._second_order)
            if len(weights) == 2:
                before = times[-1] - times[-2]
                gap -= step**2 * (speed - (fields[0] - fields[1]) / before) / before
                factor, power = 1 / (1 + rate * step), 3
        return factor * max(span(self._comm, np.abs(gap[~self._conditions.fixed]))[1], 0.0), power

    def mean(self, temperature: Array) -> float:
        """Of a nodal field over the mesh's volume."""
        mass = self.solver.operator.mass
        integral, volume = summed(self._comm, [mass @ temperature[: len(mass)], mass.sum()])
        return float(integral / volume)

    def close(self) -> None:
        """Free PETSc's objects. The states and `mean` still serve."""
        self.solver.close()

    def _self_heated(self) -> State:
        start, load = self.states[-1], self._loads(0.0)

        def solve(guess: Array, frozen: Array | None, ceiling: float) -> State:
            return self._solve(0.0, Inertia(), guess, frozen, ceiling)

        if self.solver.settings.auxiliary:  # it starts near the state that is meant
            with suppress(Diverged):
                return solve(start.temperature, None, np.inf)
        coldest = min(span(self._comm, np.append(load.fixed_values, load.temperatures[0]))[0], start.extremes[0])
        state, ignited = coolest_state(self._problem, solve, start.temperature, coldest)
        if ignited:
            self._ignition = "before a steady state is reached, so this is a hot one"
        return state

    def _solve(
        self, time: float, inertia: Inertia, guess: Array, frozen: Array | None = None, ceiling: float = np.inf
    ) -> State:
        load, last = self._loads(time), self.states[-1]
        limits = last.bounds if inertia.rate else (np.inf, -np.inf)
        bounds = widened(self.solver.equation, limits, load, self._phase_laws)
        while True:
            law_table = self._tabulator.law_table
            guess, powers = self.solver.solve(law_table, load, inertia, guess, frozen)
            extremes = span(self._comm, guess)
            if extremes[1] > ceiling:
                raise Unstable
            if extremes[0] < bounds[0] or extremes[1] > bounds[1]:
                enforce(self.solver.equation, law_table, guess, self._conditions.fixed, bounds)
                extremes = span(self._comm, guess)
            if extremes[0] <= 0 and self._problem.radiates and not self.solver.settings.auxiliary:
                raise InputError(
                    f"the temperature fell to {extremes[0]:.6g} at t = {time:.6g}, but radiation needs absolute "
                    "temperatures. Check that none is in Celsius, and the signs of source and flux."
                )
            if not self._widen(*extremes):
                break
        if not inertia.rate:
            return State(time, guess, bounds, extremes, summed(self._comm, [0, *powers]))
        before = self.solver.equation.held(law_table, last.temperature)
        held = self.solver.equation.held(law_table, guess, keep=True)
        stored = held - before
        heat = np.array([stored.sum(), *(powers / inertia.rate)])
        # In a body at rest, round-off is all that moves.
        heat[-1] = max(heat[-1], np.abs(stored).sum() / 2, 1e-8 * held.sum())
        heat = summed(self._comm, heat)
        # BDF2 spreads each flow over the steps just as it does the stored heat.
        heat[1:] += (inertia.earlier[0][0] - 1) * last.heat[1:]
        return State(time, guess, bounds, extremes, heat)

    def _widen(self, low: float, high: float) -> bool:
        old, solver = self._tabulator.law_table, self.solver
        if old.low <= low and high <= old.high:
            return False
        slack = max(solver.settings.tolerance, 1e-6 * (old.high - old.low))
        if not self._tabulator.widen(low, high, slack):
            return False
        if self._tabulator.law_table.tensors is not solver.operator.tensors:
            solver.close()
            self.solver = self._new_solver(solver.settings)
            self.solver.take_over(solver)
        return True

    def _new_solver(self, settings: SolverOptions, operator: Operator | None = None) -> Solver:
        weights = None if self._node_map is None else self._node_map.weights
        operator = operator or Operator(self._mesh, self._layout.owned, self._tabulator.law_table.tensors, weights)
        return Solver(self._problem, operator, self._layout, self._conditions, settings, self._node_map)

    def _damp(self) -> bool:
        if damped := self.solver.damp():
            self._say(f"no convergence; trying the relaxation factor {self.solver.settings.relaxation:g}")
        return damped

    def _say(self, message: str) -> None:
        if not self.solver.settings.auxiliary:
            say(self._comm, message)

    def _hopeless(self, what: str, failure: Diverged) -> NoConvergence:
        settings, last = self.solver.settings, self.states[-1]
        together(self._comm, lambda: self.solver.equation.sources.check(last.time, last.temperature))
        advice = ["raise method.max_iterations or method.tolerance"]
        if self._problem.time is not None:
            advice.insert(0, "lower time.step")
        if settings.relaxation is not None:
            advice.append("leave method.relaxation out")
        if not settings.newton:
            advice.append('set method.nonlinear = "newton"')
        if given := given_options(settings.prefix):
            advice.insert(0, f"do without {given}")
        return NoConvergence(f"{what} did not converge: {failure}. Try to {', or '.join(advice)}.")
