"""A value interpolated linearly between rows."""

from collections.abc import Callable
from typing import Any

import numpy as np

from hpchoms.arrays import Array
from hpchoms.case import limits
from hpchoms.case.expressions.value import Value
from hpchoms.case.messages import Refusal, listed

JUMP_WIDTH = 1e-6  # of the largest T or t: a jump is a ramp this wide, so that a table stays a function


class Table(Value):
    """A function of T or of t. It keeps its end values outside its range; `hold` says that this is wanted."""

    def __init__(self, variable: str, rows: Array, *, hold: bool = False, origin: str = "") -> None:
        self.variable = variable
        self.variables = frozenset({variable})
        self.abscissae, self.ordinates = np.ascontiguousarray(rows.T)
        self.low, self.high = float(rows[0, 0]), float(rows[-1, 0])
        self.hold = hold
        self.name = f"the table {origin}".strip()
        self.converted = False
        self.names_variable = False  # its key could take a table in either
        self.notes: list[str] = []
        with np.errstate(all="ignore"):
            self._slopes = np.diff(self.ordinates) / np.diff(self.abscissae)
            sides = np.concatenate([[0.0], self._slopes, [0.0]])
            self.kinks = self.abscissae[~np.isclose(sides[:-1], sides[1:], rtol=1e-9, atol=0)]

    def __call__(self, **variables: Array | float) -> Array:
        return np.asarray(np.interp(variables[self.variable], self.abscissae, self.ordinates))

    def slope(self, T: Array) -> Array:
        """The mean of both sides at a row, one-sided at the ends, and 0 outside."""
        inner = self.abscissae[1:-1]
        left, right = np.searchsorted(inner, T, "left"), np.searchsorted(inner, T, "right")
        inside = (self.low <= T) & (self.high >= T)
        return np.where(inside, 0.5 * (self._slopes[left] + self._slopes[right]), 0.0)

    def covers(self, low: float, high: float) -> bool:
        """Forgives the round-off of a conversion from Celsius."""
        slack = 1e-12 * max(abs(self.low), abs(self.high))
        return self.low - slack <= low and high <= self.high + slack

    def extent(self) -> str:
        converted = " (after conversion to K)" if self.converted and self.variable == "T" else ""
        return f"{self.name} covers {self.variable} = {self.low:g} to {self.high:g}{converted}"

    def held(self, low: float, high: float) -> str:
        """The warning that it is used from low to high."""
        return f"{self.key}: {self.extent()}; its end values are held for the rest of {low:g} to {high:g}."

    def plain(self) -> dict[str, Any]:
        rows = np.column_stack([self.abscissae, self.ordinates]).tolist()
        data: dict[str, Any] = {"table": rows, "outside": "hold"} if self.hold else {"table": rows}
        return data | {"variable": self.variable} if self.names_variable else data

    def _times(self, factor: float) -> Value:
        return Table(self.variable, np.column_stack([self.abscissae, factor * self.ordinates]), hold=self.hold)


def ascending(rows: Array, where: Callable[[int], str], variable: str, sort: bool) -> tuple[Array, list[str]]:
    """The rows in strictly rising order, and notes. `where(i)` is what a message calls row i."""
    if len(rows) > limits.TABLE_ROWS:
        raise Refusal(f"{where(len(rows) - 1)}: over the limit of {limits.TABLE_ROWS:,} rows. Thin the table.")
    if not np.ptp(rows[:, 0]):
        raise Refusal(f"{where(0)} is the only row of numbers, and a table needs two. Is it cut short?")
    if sort:
        places, which, counts = np.unique(rows[:, 0], return_inverse=True, return_counts=True)
        notes = [f"takes the mean of the values at {_listed(places[counts > 1])}."] if counts.max() > 1 else []
        return np.column_stack([places, np.bincount(which, rows[:, 1]) / counts]), notes
    kept = np.flatnonzero(np.concatenate([[True], (rows[1:] != rows[:-1]).any(axis=1)]))
    rows = rows[kept]
    steps = np.sign(np.diff(rows[:, 0]))
    direction = 1 if steps.sum() >= 0 else -1
    # A property has no use for a jump at an end of its range, but a load may be switched there.
    beside = np.pad(steps, 1, constant_values=direction if variable == "t" else 0)
    jumps = (steps == 0) & (beside[:-2] != 0) & (beside[2:] != 0)
    for i in np.flatnonzero((steps != direction) & ~jumps)[:1]:
        place, here, before = where(kept[i + 1]), rows[i + 1, 0], rows[i, 0]
        if here == before:
            raise Refusal(
                f"{place}: {here:g} comes twice with different values, and not as a jump between other rows. "
                "Correct it, or add sort = true to take the mean of repeated measurements."
            )
        raise Refusal(f"{place}: {here:g} after {before:g} is out of order. Correct it, or add sort = true.")
    return _with_jumps(rows[::direction].copy())


def _with_jumps(rows: Array) -> tuple[Array, list[str]]:
    """Of two rows at one place, moves the second on a little."""
    gaps = np.diff(rows[:, 0])
    at = np.flatnonzero(gaps == 0)
    if not len(at):
        return rows, []
    room = np.append(gaps, np.inf)[at + 1] / 2
    rows[at + 1, 0] += np.minimum(JUMP_WIDTH * np.abs(rows[:, 0]).max(), room)
    return rows, [f"jumps at {_listed(rows[at, 0])}, where it has two rows."]


def _listed(places: Array) -> str:
    return listed((f"{place:g}" for place in places), "and")
