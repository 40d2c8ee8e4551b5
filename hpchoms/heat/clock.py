"""Which times are stepped to, and which of them are saved."""

import math
from collections.abc import Iterator

import numpy as np

from hpchoms.arrays import Array
from hpchoms.case import Case
from hpchoms.errors import HpchomsError
from hpchoms.heat.iteration import Diverged
from hpchoms.heat.stepper import State, Stepper

_SAVES = 10
_CLOSE = 1e-6  # times nearer than this share of a step are one


class Clock:
    """Drives a stepper from its last state to the end, landing on output times and on kinks of the loads."""

    def __init__(self, case: Case, next_step: float | None = None) -> None:
        assert case.time is not None
        self._time, self._every = case.time, case.output.every
        end, step = case.time.end, case.time.step
        self.next_step = next_step or step
        saved, kinks = np.array([*case.output.times, end]), case.load_kinks
        if case.time.adaptive:
            grid = np.empty(0)
            regular = np.linspace(0, end, _SAVES + 1)[1:-1] if self._every is None and len(saved) == 1 else grid
        else:
            count = max(math.ceil(end / step - _CLOSE), 1)
            grid = step * np.arange(1, count)
            every = self._every or (count if len(saved) > 1 else math.ceil(count / _SAVES))
            regular = grid[every - 1 :: every]
            # A table with more rows than there are steps is a sampled curve, not a list of events.
            kinks = kinks if ((kinks > 0) & (kinks < end)).sum() <= count else kinks[:0]
        self._close = _CLOSE * min(step, end)
        self._saved = np.union1d(saved, regular)
        self._stops = np.array([end])
        for times in (saved, regular, grid, kinks):
            times = times[(times > self._close) & (times < end)]
            self._stops = np.union1d(self._stops, times[~self._near(self._stops, times)])

    def run(self, stepper: Stepper, number: int) -> Iterator[tuple[State, bool]]:
        """Each new state after step `number`, and whether it is to be saved. Collective."""
        for stop in self._stops[self._stops > stepper.states[-1].time + self._close]:
            wanted = bool(self._near(self._saved, stop))
            states = self._adaptive(stepper, float(stop)) if self._time.adaptive else stepper.advance(float(stop))
            for state in states:
                number += 1
                counted = self._time.adaptive and self._every is not None and number % self._every == 0
                yield state, counted or (wanted and state.time == float(stop))

    def _adaptive(self, stepper: Stepper, stop: float) -> Iterator[State]:
        tolerance = self._time.tolerance
        while (now := stepper.states[-1].time) < stop:
            wanted = min(self.next_step, self._time.max_step or math.inf)
            stepper.check_for_runaway(wanted / (now or wanted))
            if wanted < 1e-14 * self._time.end or now + wanted == now:
                raise HpchomsError(
                    f"the time step shrank to {wanted:.3g} at t = {now:.6g}. Raise time.tolerance, or smooth the load."
                )
            pieces = math.ceil((stop - now) / wanted - _CLOSE)
            time = stop if pieces <= 1 else now + (stop - now) / pieces
            try:
                state = stepper.attempt(time)
            except Diverged:
                stepper.solver.damp()
                self.next_step = (time - now) / 4
                continue
            error, power = stepper.local_error(state)
            growth = 0.9 * (tolerance / error) ** (1 / power) if error else 2.0
            # Rounded, so that the solver's noise, which differs with the ranks, seldom changes the steps.
            self.next_step = (time - now) * 2 ** (math.floor(4 * math.log2(min(max(growth, 0.1), 2.0))) / 4)
            if error <= tolerance:
                stepper.accept(state)
                yield state

    def _near(self, known: Array, times: Array) -> Array:
        after = np.minimum(np.searchsorted(known, times - self._close), len(known) - 1)
        return np.abs(known[after] - times) <= self._close
