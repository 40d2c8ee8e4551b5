"""The first guess of a step, from the steps before it."""

import numpy as np

from hpchoms.arrays import Array
from hpchoms.mesh.distributed import Layout
from hpchoms.parallel.collective import summed
from hpchoms.parallel.compiled import Kernels

_kernels = Kernels(__file__)
_TRENDS = 8  # past steps that are kept
_MOST_GROWTH = 3  # over the last three trends, past which the fit has only found noise


class Predictor:
    """Continues the recurrence that best explains the last trend by those before: exact for decays and waves."""

    def __init__(self, layout: Layout) -> None:
        self._comm, self._owned = layout.comm, layout.owned
        self._trends = np.empty((_TRENDS, layout.owned), np.float32)  # dT/dt of each step, in a ring
        self._products = np.zeros((_TRENDS, _TRENDS))  # of the trends with each other, on this rank
        self._count = 0

    def forget(self) -> None:
        self._count = 0

    def add(self, before: Array, after: Array, step: float) -> None:
        """Learn of a step between two nodal fields."""
        place, self._count = self._count % _TRENDS, self._count + 1
        products = np.zeros(known := min(self._count, _TRENDS))
        _kernels.remember(
            owned=self._owned, before=before, after=after, step=step, place=place, known=known, trends=self._trends,
            products=products,
        )  # fmt: skip
        self._products[place, :known] = self._products[:known, place] = products

    def guess(self, last: Array, step: float) -> Array:
        """At least at the owned nodes, a `step` after the field `last`. Collective."""
        if self._count < 2:
            return last
        order = np.arange(max(self._count - _TRENDS, 0), self._count) % _TRENDS
        gram = summed(self._comm, self._products[np.ix_(order, order)])
        fit = np.linalg.lstsq(gram[:-1, :-1], gram[:-1, -1], rcond=1e-12)[0]
        if fit @ gram[1:, 1:] @ fit > _MOST_GROWTH**2 * gram.diagonal()[-3:].max():
            return last
        weights = np.zeros(len(order))
        weights[order[1:]] = step * fit
        result = last[: self._owned].copy()
        _kernels.go_on(owned=self._owned, known=len(order), trends=self._trends, weights=weights, field=result)
        return result
