"""The laws that one cell's problems see."""

from collections.abc import Sequence

import numpy as np

from hpchoms.arrays import Array
from hpchoms.case import PhaseLaws
from hpchoms.heat.linearized import exchange_laws

# An interface that conducts this much more than the best phase is perfect to 1e-8; more would only add round-off.
_PERFECT_RATIO = 1e8
_DIFFERENCE = 1e-6  # of the temperature
# For the library's steps, radiation counts as a law that changes by this share of T's change, by whether the cell is
# large. At the default tolerance T then grows by 1.4 or 1.8 a step, and the best blend gives K to 0.03 % or 0.1 %.
_RADIATION_PACE = {False: 1 / 3, True: 1 / 6}
_BLACK = 1000.0  # e / (1 - e), past which it changes nothing


class CellLaws:
    """A tensor for each phase of the case, then one for each interface in the cell: H = eps h times the identity.

    So an interface is one more row wherever the energy of a cell function is summed over the phases.
    A `radiating` cell has last the laws of its `LinearExchange`, in the same way.
    A phase that the cell lacks repeats one that it has, and so decides nothing. T is a 1-D array.
    """

    def __init__(
        self,
        phase_laws: PhaseLaws,
        present: Array,
        interfaces: Sequence[int],
        eps: float,
        *,
        radiating: bool = False,
        large: bool = False,
    ) -> None:
        """`present` is a mask of the phases, `interfaces` has positions in the case, `eps` is the longest edge."""
        self.phase_laws, self._interfaces, self._eps = phase_laws, list(interfaces), eps
        self.radiating, self._pace = radiating, _RADIATION_PACE[large]
        self._rows = np.where(present, np.arange(len(present)), np.argmax(present))

    def tensors(self, T: Array) -> Array:
        """(phases + interfaces, n, dim, dim)"""
        k = self.phase_laws.conductivity(T)[self._rows]
        return self._joined(k, np.minimum(self._eps * self.phase_laws.conductance(T), _ceiling(k)), self._exchange(T))

    def paces(self, T: Array) -> Array:
        """The `tensors`, as far as their changes from T[0] call for another temperature in the library."""
        result = self.tensors(T)
        if self.radiating:
            laws = self._exchange(T)
            paced = (1 + self._pace * (T / T[0] - 1)) * np.minimum(laws / laws[0], _BLACK)
            result[-len(laws) :] = paced[..., None, None] * np.eye(result.shape[-1])
        return result

    def slopes(self, T: Array) -> Array:
        """Their derivatives by T."""
        laws = self.phase_laws
        finite = self._eps * laws.conductance(T) < _ceiling(laws.conductivity(T)[self._rows])
        H = self._eps * laws.conductance_slope(T) * finite
        return self._joined(laws.conductivity_slope(T)[self._rows], H, self._exchange_slopes(T))

    def _exchange(self, T: Array) -> Array:
        return self._eps * exchange_laws(self.phase_laws, T) if self.radiating else np.empty((0, len(T)))

    def _exchange_slopes(self, T: Array) -> Array:
        if not self.radiating:
            return self._exchange(T)
        with np.errstate(all="ignore"):  # a law may end at T
            slopes = (self._exchange(T * (1 + _DIFFERENCE)) - self._exchange(T * (1 - _DIFFERENCE))) / (
                2 * _DIFFERENCE * T
            )
        return np.where(np.isfinite(slopes), slopes, 3 * self._exchange(T) / T)

    def _joined(self, k: Array, H: Array, exchange: Array) -> Array:
        return np.concatenate([k, np.vstack([H[self._interfaces], exchange])[..., None, None] * np.eye(k.shape[-1])])


def _ceiling(k: Array) -> Array:
    return _PERFECT_RATIO * k.max(axis=(0, 2, 3))


def unit_of(values: Array | float) -> float:
    """A power of two near the largest of the values. Dividing by it frees a solve from the units, with no rounding."""
    return float(np.ldexp(1.0, np.frexp(np.abs(values).max())[1]))
