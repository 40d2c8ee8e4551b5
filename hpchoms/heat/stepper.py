"""Carry a temperature field through time: schemes, first guesses, retries and the energy balance."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hpchoms.arrays import Array
from hpchoms.case.tables.table import Table
from hpchoms.errors import InputError
from hpchoms.heat.bounds import Bounds, enforce, widened
from hpchoms.heat.conditions import Conditions
from hpchoms.heat.equation import FLOWS, Exchanges, TimeDerivative
from hpchoms.heat.iteration import Diverged, Unstable
from hpchoms.heat.law_table import Tabulator
from hpchoms.heat.node_map import NodeMap
from hpchoms.heat.operator import Operator
from hpchoms.heat.predictor import Predictor
from hpchoms.heat.problem import HeatProblem
from hpchoms.heat.runaway import NoConvergence, Runaway, coolest_state
from hpchoms.heat.shells import Shells
from hpchoms.heat.solver import Solver
from hpchoms.heat.solver_options import SolverOptions
from hpchoms.heat.surface import Exchange, StepLoads
from hpchoms.mesh.distributed import Layout
from hpchoms.mesh.simplex import Mesh
from hpchoms.parallel.collective import largest, span, summed, together
from hpchoms.parallel.options import given_options
from hpchoms.parallel.progress import say
from hpchoms.parts.loads import Times, bdf_weights

KEPT = 3  # states that the schemes and the error estimate look back on
_HALVINGS = 6  # of a step that fails
_IGNITION_HALVINGS = 20  # where a source may ignite, which can be a million times faster than what went before
_BLOW_UP = 1e3  # a source's growth rate times the time gone by, past which tiny steps are its doing
_OFFSET_ROUNDS = 8  # of a steady solve, until the walls have the offsets of its own shells
_AT_LOW_END = 1e-9  # of the range of the laws
_STILL = 0.1  # of the tolerance
_INSTANT = 1e-100  # a step in which only the capacity counts


@dataclass(frozen=True, eq=False)
class State:
    time: float
    temperature: Array  # at all local nodes
    bounds: Bounds  # what the maximum principle allows
    extremes: tuple[float, float]  # the lowest and highest value on any rank
    heat: Array  # of the step that led here: FLOWS; in a steady state, as powers
    shells: Array | None = None  # their state
    exchange: Exchange | None = None  # None where it was not solved for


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
        shells: Shells | None = None,
        exchanges: Exchanges | None = None,
    ) -> None:
        self._exchanges = exchanges
        self._problem, self._mesh, self._tabulator, self._conditions = problem, mesh, tabulator, conditions
        self._phase_laws, self._comm = problem.phase_laws, layout.comm
        self._layout, self._node_map, self.shells = layout, node_map, shells
        self.solver = self._new_solver(settings, operator)
        self._ignition: str | None = None
        self._held: dict[str, str] = {}  # warnings on tables of the walls
        self.states: deque[State] = deque(maxlen=KEPT)
        self._predictor, self._steady = Predictor(layout), False
        self.loads: Callable[[Times], StepLoads] = conditions.at  # may be replaced by others on the same nodes
        self.reached = (np.inf, -np.inf)  # the lowest and highest temperature so far

    def begin(self, time: float, temperature: Array) -> State:
        """Start afresh from a field."""
        extremes, shells = span(self._comm, temperature), self.shells.uniform(temperature) if self.shells else None
        self.resume([State(time, temperature, extremes, extremes, np.zeros(len(FLOWS)), shells)])
        return self.states[-1]

    def resume(self, states: Sequence[State]) -> None:
        self.states.clear()
        self._steady = self.solver.was_at_rest = False
        self._predictor.forget()
        for state in states:
            self.accept(state)
        while self._widen(*states[-1].extremes):
            pass
        if self.shells is not None and states[-1].shells is not None:
            self.shells.widen(*span(self._comm, states[-1].shells))

    def steady(self) -> State:
        """The steady state, from the state given to `begin`."""
        while True:
            try:
                if self._problem.self_heating:
                    return self._self_heated()
                return self._solve((0.0,), TimeDerivative(), self.states[-1].temperature)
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
        if self._steady:
            before, last = self.states[-2], self.states[-1]
            return replace(last, time=time, heat=last.heat * (time - last.time) / (last.time - before.time))
        times = self._problem.scheme_times((*(state.time for state in self.states), time))
        rate, weights = bdf_weights(times)
        earlier = tuple((weight, self.states[-1 - back].temperature) for back, weight in enumerate(weights))
        shells = tuple(state.shells for state in reversed(self.states) if state.shells is not None)
        if guess is None:
            guess = self._predictor.guess(self.states[-1].temperature, time - self.states[-1].time)
        return self._solve(times, TimeDerivative(rate, earlier, shells), guess)

    def accept(self, state: State) -> None:
        if self.states:
            last = self.states[-1]
            if not self._steady:
                self._predictor.add(last.temperature, state.temperature, state.time - last.time)
                self._steady = self._stays(last, state)
        self.states.append(state)
        self.reached = min(self.reached[0], state.extremes[0]), max(self.reached[1], state.extremes[1])

    def check_for_runaway(self, share: float) -> None:
        """Raises Runaway if a source is why the step has shrunk to `share` of its usual length."""
        if not self._problem.self_heating or share > 1.5 / 2**_IGNITION_HALVINGS:
            return
        last = self.states[-1]
        # The last point tried may be anywhere; the growth rate counts at the last state.
        equation = self.solver.equation
        with np.errstate(all="ignore"):
            equation.pose(
                self._tabulator.law_table, self.loads((last.time,)), TimeDerivative(1 / _INSTANT), last.temperature
            )
        if equation.growth_rate() * last.time > _BLOW_UP:
            what = f"the temperature blows up at t = {last.time:.6g}, where it has reached {last.extremes[1]:.4g}"
            raise Runaway(self._problem, what)

    def warnings(self) -> list[str]:
        """What the user should know of the solves so far."""
        ignition = [f"Thermal runaway: the sources ignite {self._ignition}."] if self._ignition else []
        return [*ignition, *self._held.values(), *self.solver.warnings()]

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
            rate, weights = bdf_weights(self._problem.scheme_times(times))
            speed = rate * (fields[0] - sum(weight * field for weight, field in zip(weights, fields[1:], strict=False)))
            gap, power = gap - step * speed, 2
            rate, weights = bdf_weights(self._problem.scheme_times([*times, state.time]))
            if len(weights) == 2:
                before = times[-1] - times[-2]
                gap -= step**2 * (speed - (fields[0] - fields[1]) / before) / before
                factor, power = 1 / (1 + rate * step), 3
        return factor * max(span(self._comm, np.abs(gap[~self._conditions.fixed]))[1], 0.0), power

    def sinks(self) -> Array | None:
        """Those of `Shells.sinks` in the last state, where there are several shells."""
        states, owned = list(self.states), self._layout.owned
        if self.shells is None or not self.shells.are_several or states[-1].shells is None:
            return None
        times = self._problem.scheme_times([state.time for state in states])
        factor, weights = bdf_weights(times)
        earlier = sum(
            weight * state.temperature[:owned] for weight, state in zip(weights, states[-2::-1], strict=False)
        )
        now = states[-1].temperature[:owned]
        regional = self.solver.equation.sources.of_regions(times)
        return self.shells.sinks(times, now, factor * (now - earlier), states[-1].shells, regional)

    def mean(self, temperature: Array) -> float:
        """Of a nodal field over the mesh's volume."""
        mass = self.solver.operator.mass
        integral, volume = summed(self._comm, [mass @ temperature[: len(mass)], mass.sum()])
        return float(integral / volume)

    def close(self) -> None:
        """Free PETSc's objects. The states and `mean` still serve."""
        self.solver.close()

    def _stays(self, last: State, state: State) -> bool:
        """Whether constant loads have brought a steady state: at this rate, the rest of the run moves nothing."""
        problem, solver = self._problem, self.solver
        if not solver.was_at_rest or problem.case.time is None or problem.self_heating:
            return False
        if self.loads != self._conditions.at or any("t" in load.variables for load in problem.loads.all):
            return False
        change = np.abs(state.temperature - last.temperature).max(initial=0)
        if state.shells is not None and last.shells is not None:
            change = np.abs(state.shells - last.shells).max(initial=change)
        steps = (problem.case.time.end - last.time) / (state.time - last.time)
        return bool(largest(self._comm, change) * steps < _STILL * solver.settings.for_span(np.ptp(self.reached)))

    def _self_heated(self) -> State:
        start, load = self.states[-1], self.loads((0.0,))

        def solve(guess: Array, frozen: Array | None, ceiling: float) -> State:
            return self._solve((0.0,), TimeDerivative(), guess, frozen, ceiling)

        if self.solver.settings.auxiliary:  # it starts near the state that is meant
            with suppress(Diverged):
                return solve(start.temperature, None, np.inf)
        coldest = min(span(self._comm, np.append(load.fixed_values, load.temperatures[0]))[0], start.extremes[0])
        state, ignited = coolest_state(self._problem, solve, start.temperature, coldest)
        if ignited:
            self._ignition = "before a steady state is reached, so this is a hot one"
        return state

    def _solve(
        self,
        times: Times,
        derivative: TimeDerivative,
        guess: Array,
        frozen: Array | None = None,
        ceiling: float = np.inf,
    ) -> State:
        time, load, last = times[-1], self.loads(times), self.states[-1]
        limits = last.bounds if derivative.rate else (np.inf, -np.inf)
        bounds = widened(self.solver.equation, limits, load, self._phase_laws)
        shells, rounds = last.shells, 0
        while True:
            law_table, equation = self._tabulator.law_table, self.solver.equation
            equation.span, equation.offsets = self.reached[1] - self.reached[0], self._offsets(shells)
            guess, powers = self.solver.solve(law_table, load, derivative, guess, frozen)
            extremes, settled = span(self._comm, guess), self.shells.state(guess) if self.shells else None
            exchange = equation.exchange()
            if extremes[1] > ceiling:
                raise Unstable
            allowed = self._allowed(bounds, load)
            if extremes[0] < allowed[0] or extremes[1] > allowed[1]:
                enforce(equation, law_table, guess, self._conditions.fixed, allowed)
                extremes = span(self._comm, guess)
            if extremes[0] <= 0 and self._problem.radiates and not self.solver.settings.auxiliary:
                raise InputError(
                    f"the temperature fell to {extremes[0]:.6g} at t = {time:.6g}, but radiation needs absolute "
                    "temperatures. Check that none is in Celsius, and the signs of source and flux."
                )
            again = self._widen(*extremes)
            if self.shells is not None and settled is not None:
                again |= self.shells.widen(*span(self._comm, settled))
                if not derivative.rate and (rounds := rounds + 1) < _OFFSET_ROUNDS:  # a step takes those of the last
                    change, shells = span(self._comm, np.abs(self._offsets(settled) - equation.offsets))[1], settled
                    again |= change > self.solver.settings.for_span(extremes[1] - extremes[0])
            if not again:
                break
        if load.following and not self.solver.settings.auxiliary:
            self._check_surface(exchange, self.solver.settings.for_span(max(np.ptp(extremes), equation.span)))
        if not derivative.rate:
            return State(time, guess, bounds, extremes, summed(self._comm, [0, *powers]), settled, exchange)
        before = self.solver.equation.enthalpy(law_table, last.temperature)
        after = self.solver.equation.enthalpy(law_table, guess, keep=True)
        stored = after - before
        if self.shells is not None and settled is not None and last.shells is not None:
            stored -= self.shells.excess_heat(last.temperature, last.shells)
            stored += self.shells.excess_heat(guess, settled)
        heat = np.array([stored.sum(), *(powers / derivative.rate)])
        # In a body at rest, round-off is all that moves.
        held = after
        if extremes[1] - law_table.low < _AT_LOW_END * (law_table.high - law_table.low):  # where the enthalpy is 0
            held = self.solver.equation.enthalpy(law_table, np.full(len(guess), law_table.high))
        heat[-1] = max(heat[-1], np.abs(stored).sum() / 2, 1e-8 * held.sum())
        heat = summed(self._comm, heat)
        # BDF2 spreads each flow over the steps just as it does the stored heat.
        heat[1:] += (derivative.earlier[0][0] - 1) * last.heat[1:]
        return State(time, guess, bounds, extremes, heat, settled, exchange)

    def _check_surface(self, exchange: Exchange, slack: float) -> None:
        """Refuse a wall's law in T that is unphysical at the solution, and note a table that it has left."""
        time, surface = exchange.load.times[-1], exchange.temperature
        for term in exchange.load.following:
            together(self._comm, partial(term.check, surface[term.places], slack, time))
            if isinstance(law := term.condition.values[0], Table) and law.hold:
                low, high = span(self._comm, surface[term.places])
                if low < law.low - slack or high > law.high + slack:
                    self._held[law.key] = (
                        f"{law.key}: {law.extent()}; the surface leaves that, and its end values are held."
                    )

    def _allowed(self, bounds: Bounds, load: StepLoads) -> Bounds:
        """The bounds are those of the true surface, from which T0 has its offset."""
        if self._conditions.wall_law is None or self.shells is None or not self.shells.are_several:
            return bounds
        walls = np.append(load.fixed_values, load.temperatures)
        low, high = span(self._comm, walls[np.isfinite(walls)])
        least, most = span(self._comm, self.solver.equation.offsets)
        before = self.states[-1].extremes if load.times[-1] else bounds
        return min(bounds[0], low - most, before[0]), max(bounds[1], high - least, before[1])

    def _offsets(self, shells: Array | None) -> Array:
        """Of the true surface from T0, at all local nodes."""
        wall_law, result = self._conditions.wall_law, self.solver.equation.offsets
        if wall_law is None or self.shells is None or shells is None or not self.shells.are_several:
            return result
        result = np.zeros(self._layout.size)
        result[: self._layout.owned] = self.shells.offsets(shells, wall_law.offsets)
        self._layout.update(result)
        return result

    def _widen(self, low: float, high: float) -> bool:
        old, solver = self._tabulator.law_table, self.solver
        if old.low <= low and high <= old.high:
            return False
        slack = max(solver.settings.for_span(high - low), 1e-6 * (old.high - old.low))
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
        return Solver(
            self._problem,
            operator,
            self._layout,
            self._conditions,
            settings,
            self._node_map,
            self.shells,
            self._exchanges,
        )

    def _damp(self) -> bool:
        if damped := self.solver.damp():
            self._say(f"no convergence; trying the relaxation factor {self.solver.settings.relaxation:g}")
        return damped

    def _say(self, message: str) -> None:
        if not self.solver.settings.auxiliary:
            say(self._comm, message)

    def _hopeless(self, what: str, failure: Diverged) -> NoConvergence:
        settings, last = self.solver.settings, self.states[-1]
        together(self._comm, lambda: self.solver.equation.sources.check((last.time,), last.temperature))
        advice = ["raise method.max_iterations or method.tolerance"]
        if self._problem.case.time is not None:
            advice.insert(0, "lower time.step")
        if settings.relaxation is not None:
            advice.append("leave method.relaxation out")
        if not settings.newton:
            advice.append('set method.nonlinear = "newton"')
        if given := given_options(settings.prefix):
            advice.insert(0, f"do without {given}")
        return NoConvergence(f"{what} did not converge: {failure}. Try to {', or '.join(advice)}.")
