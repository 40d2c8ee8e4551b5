"""Richardson's extrapolation: from solves at two or three resolutions to converged values, with their bars."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hpchoms.accuracy.thresholds import LEAST_ORDER, SHARED, SLOWER
from hpchoms.arrays import Array


@dataclass(frozen=True, eq=False)
class Error:
    """One part of the error of some values. The exact ones are within `doubt` of the values plus the `correction`."""

    correction: Array
    doubt: Array

    @classmethod
    def within(cls, doubt: Array) -> "Error":
        return cls(np.zeros(len(doubt)), doubt)

    @property
    def bar(self) -> Array:
        return np.abs(self.correction) + self.doubt

    def __add__(self, other: "Error") -> "Error":
        return Error(self.correction + other.correction, self.doubt + other.doubt)


@dataclass(frozen=True)
class Order:
    """Of convergence: that for a smooth field, and the least to count on, as at a corner or after a kink."""

    smooth: float
    least: float


def extrapolated(
    own: Array,
    levels: list[Array],
    ratio: float,
    order: Order,
    *,
    least: Array | float = 0.0,
    groups: Sequence[slice] = (),
    rough: bool = False,
) -> Error:
    """The error of the values `own`, from two or three `levels` of them, each finer than the last by the `ratio`.

    A change can be small by chance. So the last one counts as no less than the `least`, and a value in one of the
    `groups` shares in the largest change of that group and of the first value.
    `rough` levels may seem to converge more slowly than later ones would, as when the first is coarser than the user's.
    """

    def tail(power: Array | float) -> Array | float:
        """What is left after the last change, over that change."""
        return 1 / (ratio**power - 1)

    last = levels[-1] - levels[-2]
    likely, slowest = np.full(last.shape, order.smooth), np.full(last.shape, order.least)
    size = np.maximum(np.abs(last), least)
    if len(levels) == 3:
        before = levels[1] - levels[0]
        with np.errstate(all="ignore"):
            measured = np.log(before / last) / np.log(ratio)
        measured = np.maximum(measured, order.least / SLOWER) if rough else measured
        known = np.isfinite(measured) & (measured > LEAST_ORDER)
        likely[known] = np.minimum(measured[known], order.smooth)
        slowest[known] = SLOWER * likely[known]
        # A change that is smaller than any order explains is so by chance.
        size = np.maximum(size, np.abs(before) / ratio**order.smooth)
        slowest[np.isfinite(measured) & ~known] = LEAST_ORDER
    doubt = size * tail(slowest) - np.abs(last) * tail(likely)
    # A low order may also be chance, and the next one the usual.
    overshoot = np.abs(last) * (tail(likely) - tail(order.smooth))
    doubt = np.maximum(doubt, overshoot) if rough else doubt + overshoot
    for group in groups:
        doubt[group] = np.maximum(doubt[group], SHARED * size[group].max(initial=size[0]) * tail(order.smooth))
    return Error(levels[-1] + last * tail(likely) - own, doubt)
