"""A value interpolated linearly between rows."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hpchoms.arrays import Array
from hpchoms.case import limits
from hpchoms.case.expressions.value import Value
from hpchoms.case.messages import Refusal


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
        return {"table": rows, "outside": "hold"} if self.hold else {"table": rows}


def ascending(rows: Array, where: str, numbers: Sequence[int]) -> Array:
    """The rows in rising order, less exact repeats. Row i is called `where` `numbers[i]` in a message."""
    if len(rows) > limits.TABLE_ROWS:
        raise Refusal(f"{where} {numbers[-1]}: over the limit of {limits.TABLE_ROWS:,} rows. Thin the table.")
    kept = np.flatnonzero(np.concatenate([[True], (rows[1:] != rows[:-1]).any(axis=1)]))
    if len(kept) < 2:
        raise Refusal(f"{where} {numbers[0]} is the only row of numbers, and a table needs two. Is it cut short?")
    rows = rows[kept]
    steps = np.sign(np.diff(rows[:, 0]))
    direction = 1 if steps.sum() >= 0 else -1
    for i in np.flatnonzero(steps != direction)[:1]:
        place, here, before = f"{where} {numbers[kept[i + 1]]}", rows[i + 1, 0], rows[i, 0]
        if here == before:
            raise Refusal(f"{place}: {here:g} comes twice with different values. For a jump, move one a little.")
        raise Refusal(f"{place}: {here:g} after {before:g} is out of order. Correct it, or sort the rows.")
    return rows[::direction]
