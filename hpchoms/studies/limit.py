"""`sweep --until`: the value of a key at which the peak over the run reaches a temperature.

The root stays bracketed. Steps interpolate a ratio of linear functions, which is exact for a peak that goes as a load
or as a resistance, and bisect where that gains too little.
"""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

from hpchoms.errors import HpchomsError, InputError
from hpchoms.studies.points import Point

_OF_BAR, _OF_TEMPERATURE = 0.05, 1e-4  # the peak meets its goal to within the larger of these shares
_MOST_SOLVES = 40
_NARROW, _NARROW_AT_FAILURE = 1e-4, 1e-2  # a bracket's width over its value, at which the search gives up
_WIDE = 30  # the ratio of a bracket's ends from which it is halved on a logarithmic scale


class LimitSearch:
    """`solve` gives the points for some values of the key. It is called alike on all ranks."""

    def __init__(self, key: str, temperature: float, solve: Callable[[Sequence[float]], list[Point]]) -> None:
        self.warnings: list[str] = []
        self._key, self._temperature, self._solve = key, temperature, solve
        self._points: dict[float, Point] = {}

    def find(self, ends: Sequence[float]) -> dict[str, Any]:
        """The summary's `limit`."""
        self._points = dict(zip(ends, self._solve(ends), strict=True))
        self._orient(ends)
        value, nearest = self._root(with_bar=False)
        limit = {"key": self._key, "value": value, "safe_value": None, "temperature": self._temperature}
        cool = self._from_cool_end()
        if self._points[nearest].results["over_run_uncertainty"] is None:
            self.warnings.append("There is no safe value, since accuracy.estimate = false leaves out the error bar.")
        elif self._excess(cool[0], with_bar=True) > 0:
            self.warnings.append(f"No value in the range is safe: {self._state(cool[0])}. Widen the range.")
        else:
            limit["safe_value"] = self._root(with_bar=True)[1]
        peaks = [(self._excess(x, False), self._bar(x)) for x in self._from_cool_end() if self._points[x].results]
        if any(second < first - bar - self._least for (first, bar), (second, _) in pairwise(peaks)):
            self.warnings.append(
                f"The peak both rises and falls with {self._key}, so it may reach the limit elsewhere."
            )
        return limit

    def _orient(self, ends: Sequence[float]) -> None:
        """Finds the cool end. An end that fails, as by runaway, counts as lying across the limit from the other."""
        excesses = {x: self._peak(x) - self._temperature for x in ends if self._points[x].results}
        states = "; ".join(map(self._state, ends))
        if not excesses:
            raise HpchomsError(f"neither end of the range can be solved: {states}.")
        low, high = min(excesses.values()), max(excesses.values())
        if len(excesses) == 2 and (low > 0 or high < 0):
            side = "above" if low > 0 else "below"
            raise InputError(
                f"the range does not hold the limit, since both ends are {side} {self._temperature:g} K: {states}. "
                "Widen the range."
            )
        self._least = _OF_TEMPERATURE * max(abs(self._temperature), abs(low))
        self._failure = None if len(excesses) == 2 else math.copysign(math.inf, -low)
        self._falling = self._excess(ends[0], False) > self._excess(ends[1], False)

    def _root(self, *, with_bar: bool) -> tuple[float, float]:
        """Where the excess is 0, and a solved value beside it. With the bar, that value keeps below the limit."""
        misses: list[float] = []
        while True:
            excess = {x: self._excess(x, with_bar) + with_bar * self._tolerance(x) for x in self._from_cool_end()}
            cool, hot = next(((a, b) for a, b in pairwise(excess) if excess[b] > 0), list(excess)[-2:])
            near, far = sorted((cool, hot), key=lambda x: abs(excess[x]))
            guess = _interpolated(excess, near, far)
            if abs(excess[near]) <= self._tolerance(near):
                return near if guess is None else guess, near
            width = _NARROW if math.isfinite(excess[far]) else _NARROW_AT_FAILURE
            if math.isclose(cool, hot, rel_tol=width) or len(self._points) >= _MOST_SOLVES:
                return self._at_a_jump(cool, hot, with_bar)
            misses.append(abs(excess[near]))
            if guess is None or (len(misses) > 1 and misses[-1] > 0.7 * misses[-2]):
                guess, misses = _middle(cool, hot), []
            guess = float(f"{guess:.6g}")
            guess = _middle(cool, hot) if guess in self._points else guess
            self._points[guess] = self._solve([guess])[0]

    def _at_a_jump(self, cool: float, hot: float, with_bar: bool) -> tuple[float, float]:
        states = f"{self._state(cool)}; {self._state(hot)}"
        if not (self._points[cool].results and self._points[hot].results):
            raise InputError(f"no value that can be solved gives a peak of {self._temperature:g} K: {states}.")
        if not with_bar:
            self.warnings.append(f"The peak jumps across the limit: {states}. The value is that of the cool side.")
        return cool, cool

    def _excess(self, value: float, with_bar: bool) -> float:
        if self._points[value].results:
            return self._peak(value) + with_bar * self._bar(value) - self._temperature
        if self._failure is None:
            raise HpchomsError(f"the search for the limit cannot go on: {self._state(value)}.")
        return self._failure

    def _from_cool_end(self) -> list[float]:
        return sorted(self._points, reverse=self._falling)

    def _tolerance(self, value: float) -> float:
        return max(_OF_BAR * self._bar(value), self._least)

    def _peak(self, value: float) -> float:
        return float(self._points[value].results["over_run"])

    def _bar(self, value: float) -> float:
        return self._points[value].results.get("over_run_uncertainty") or 0.0

    def _state(self, value: float) -> str:
        if error := self._points[value].error:
            return f"{self._key} = {value:.7g} fails ({error.rstrip('.')})"
        bar = f" ± {self._bar(value):.2g}" if self._bar(value) else ""
        return f"{self._key} = {value:.7g} gives {self._peak(value):.6g}{bar} K"


def _interpolated(excess: dict[float, float], near: float, far: float) -> float | None:
    """The root between the two, by Thiele's formula with the best third point, or else by their chord."""
    known = [x for x in excess if x != near and math.isfinite(excess[x]) and excess[x] != excess[near]]
    known.sort(key=lambda x: abs(excess[x]))
    slopes = {x: (excess[x] - excess[near]) / (x - near) for x in known}
    trials = [slopes[far]] if far in slopes else [slopes[x] for x in known[:1]]
    for a, b in [known[:2]] if len(known) > 1 else []:
        if excess[a] != excess[b]:
            trials.insert(0, slopes[a] - excess[a] * (slopes[b] - slopes[a]) / (excess[b] - excess[a]))
    roots = (near - excess[near] / slope for slope in trials if slope)
    return next((root for root in roots if min(near, far) <= root <= max(near, far)), None)


def _middle(a: float, b: float) -> float:
    if a * b > 0 and max(a / b, b / a) > _WIDE:
        return math.copysign(math.sqrt(a * b), a)
    return (a + b) / 2
