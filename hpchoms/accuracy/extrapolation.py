"""Richardson's extrapolation: from solves at two or three resolutions to converged values, with their bars."""

from dataclasses import dataclass

import numpy as np

from hpchoms.arrays import Array

_SLOWER = 0.75  # of a measured order: what it may still fall to on finer meshes
_LEAST_ORDER = 0.4  # a lower one shows that the values have not begun to converge
_SHARED = 0.25  # of the largest change counts for every probe, since one alone can be small by chance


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
    own: Array, levels: list[Array], ratio: float, order: Order, *, final: int | None = None, rough: bool = False
) -> Error:
    """The error of the values `own`, from two or three `levels` of them, each finer than the last by the `ratio`.

    The first two values are peaks, and the rest probes: up to `final` at the end of the run, and then at all times.
    `rough` levels may seem to converge more slowly than later ones would, as when the first is coarser than the user's.
    """

    def tail(power: Array | float) -> Array | float:
        """What is left after the last change, over that change."""
        return 1 / (ratio**power - 1)

    last = levels[-1] - levels[-2]
    likely, least = np.full(len(last), order.smooth), np.full(len(last), order.least)
    size = np.abs(last)
    if len(levels) == 3:
        before = levels[1] - levels[0]
        with np.errstate(all="ignore"):
            measured = np.log(before / last) / np.log(ratio)
        measured = np.maximum(measured, order.least / _SLOWER) if rough else measured
        known = np.isfinite(measured) & (measured > _LEAST_ORDER)
        likely[known] = np.minimum(measured[known], order.smooth)
        least[known] = _SLOWER * likely[known]
        # A change that is smaller than any order explains is so by chance.
        size = np.maximum(size, np.abs(before) / ratio**order.smooth)
        least[np.isfinite(measured) & ~known] = _LEAST_ORDER
    doubt = size * tail(least) - np.abs(last) * tail(likely)
    # A low order may also be chance, and the next one the usual.
    overshoot = np.abs(last) * (tail(likely) - tail(order.smooth))
    doubt = np.maximum(doubt, overshoot) if rough else doubt + overshoot
    for probes in (slice(2, final), slice(final or 2, None)):
        largest = size[probes].max(initial=size[0])
        doubt[probes] = np.maximum(doubt[probes], _SHARED * largest * tail(order.smooth))
    return Error(levels[-1] + last * tail(likely) - own, doubt)
