"""The first guess of a step, from the steps before it."""

import numpy as np

from hpchoms.arrays import Array
from hpchoms.mesh.distributed import Layout
from hpchoms.parallel.collective import summed

_TRENDS = 8  # past steps that are kept
_MOST_GROWTH = 3  # of the trend in one step, past which the fit has only found noise


class Predictor:
    """Continues the recurrence that best explains the last trend by those before: exact for decays and waves."""

    def __init__(self, layout: Layout) -> None:
        self._comm, self._owned = layout.comm, layout.owned
        self._trends = np.empty((_TRENDS, layout.owned))  # dT/dt of each step, in a ring
        self._products = np.zeros((_TRENDS, _TRENDS))  # of the trends with each other, on this rank
        self._count = 0

    def forget(self) -> None:
        self._count = 0

    def add(self, before: Array, after: Array, step: float) -> None:
        """Learn of a step between two nodal fields."""
        place, self._count = self._count % _TRENDS, self._count + 1
        trend, known = self._trends[place], slice(min(self._count, _TRENDS))
        np.subtract(after[: self._owned], before[: self._owned], out=trend)
        trend /= step
        self._products[place, known] = self._products[known, place] = self._trends[known] @ trend

    def guess(self, last: Array, step: float) -> Array:
        """At least at the owned nodes, a `step` after the field `last`. Collective."""
        if self._count < 2:
            return last
        order = np.arange(max(self._count - _TRENDS, 0), self._count) % _TRENDS
        gram = summed(self._comm, self._products[np.ix_(order, order)])
        fit = np.linalg.lstsq(gram[:-1, :-1], gram[:-1, -1], rcond=1e-12)[0]
        if fit @ gram[1:, 1:] @ fit > _MOST_GROWTH**2 * gram[-1, -1]:
            return last
        weights = np.zeros(len(order))
        weights[order[1:]] = step * fit
        return last[: self._owned] + weights @ self._trends[: len(order)]
