"""The laws that one cell's problems see."""

from collections.abc import Sequence

import numpy as np

from hpchoms.arrays import Array
from hpchoms.case import PhaseLaws

# An interface that conducts this much more than the best phase is perfect to 1e-8; more would only add round-off.
_PERFECT_RATIO = 1e8


class CellLaws:
    """A tensor for each phase of the case, then one for each interface in the cell: H = eps h times the identity.

    So an interface is one more row wherever the energy of a cell function is summed over the phases.
    A phase that the cell lacks repeats one that it has, and so decides nothing. T is a 1-D array.
    """

    def __init__(self, phase_laws: PhaseLaws, present: Array, interfaces: Sequence[int], eps: float) -> None:
        """`present` is a mask of the phases, `interfaces` has positions in the case, `eps` is the longest edge."""
        self.phase_laws, self._interfaces, self._eps = phase_laws, list(interfaces), eps
        self._rows = np.where(present, np.arange(len(present)), np.argmax(present))

    def tensors(self, T: Array) -> Array:
        """(phases + interfaces, n, dim, dim)"""
        k = self.phase_laws.conductivity(T)[self._rows]
        return self._joined(k, np.minimum(self._eps * self.phase_laws.conductance(T), _ceiling(k)))

    def slopes(self, T: Array) -> Array:
        """Their derivatives by T."""
        laws = self.phase_laws
        finite = self._eps * laws.conductance(T) < _ceiling(laws.conductivity(T)[self._rows])
        return self._joined(laws.conductivity_slope(T)[self._rows], self._eps * laws.conductance_slope(T) * finite)

    def _joined(self, k: Array, H: Array) -> Array:
        return np.concatenate([k, H[self._interfaces, :, None, None] * np.eye(k.shape[-1])])


def _ceiling(k: Array) -> Array:
    return _PERFECT_RATIO * k.max(axis=(0, 2, 3))


def unit_of(values: Array | float) -> float:
    """A power of two near the largest of the values. Dividing by it frees a solve from the units, with no rounding."""
    return float(np.ldexp(1.0, np.frexp(np.abs(values).max())[1]))
