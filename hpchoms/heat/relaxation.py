"""How much of a Picard or Newton correction to take."""

from collections import deque
from collections.abc import Callable

import numpy as np
from mpi4py import MPI

from hpchoms.arrays import Array
from hpchoms.parallel.collective import summed

_DEPTH = 5
_LEAST_FACTOR = 0.25  # lagging T⁴ as T³ T makes a correction up to four times too long


class Relaxation:
    """Anderson mixing of the corrections, guarded by a line search. Collective.

    The residual is nearly the gradient of a convex energy, so its component along a step, the "slope",
    falls through zero at the best point on that line.
    """

    def __init__(self, comm: MPI.Intracomm, *, newton: bool) -> None:
        self._comm, self._newton = comm, newton
        self.factor = 1.0
        self._moves: deque[Array] = deque(maxlen=_DEPTH)
        self._changes: deque[Array] = deque(maxlen=_DEPTH)
        self._last: tuple[Array, Array] | None = None

    def forget(self) -> None:
        self._moves.clear()
        self._changes.clear()
        self._last = None

    def step(
        self, correction: Array, residual: Array, try_step: Callable[[Array], Array], *, mix: bool
    ) -> tuple[Array, float]:
        """The step to subtract, and the share of the slope that it leaves.

        `try_step(step)` gives the residual after a step; its last call is with the step returned.
        """
        if self._newton and not mix:  # it converges well, and large meshes have little room
            self.forget()
        elif self._last is not None:
            self._moves.append(self._last[0])
            self._changes.append(self._last[1] - correction)
        step, plain = self.factor * correction, True
        if mix and self._moves:
            mixed = self._mixed(correction)
            if (start := self._dot(mixed, residual)) > 0:
                step, plain = mixed, False
        if plain:
            start = self._dot(step, residual)
        length, slope = 1.0, self._dot(step, try_step(step))
        if start > 0 and not slope > -0.5 * start:
            length, slope = self._search(start, slope, lambda length: self._dot(step, try_step(length * step)))
            step = length * step
            self.forget()
        if plain and not self._newton and start > max(slope, 0):
            self.factor = float(np.clip(self.factor * length * start / (start - slope), _LEAST_FACTOR, 1))
        self._last = (step, step if plain and self._newton and length == 1 else correction.copy())
        return step, abs(slope / start) if start else 0.0

    def _mixed(self, correction: Array) -> Array:
        products = [[change @ other for other in (*self._changes, correction)] for change in self._changes]
        gram = summed(self._comm, products)
        size = np.sqrt(np.diag(gram)) + 1e-150
        weights = np.linalg.lstsq(gram[:, :-1] / np.outer(size, size), gram[:, -1] / size, rcond=1e-8)[0] / size
        step = self.factor * correction
        for weight, move, change in zip(weights, self._moves, self._changes, strict=True):
            step += weight * (move - self.factor * change)
        return step

    @staticmethod
    def _search(start: float, end: float, slope_at: Callable[[float], float]) -> tuple[float, float]:
        low, high, at_low, at_high = 0.0, 1.0, start, end
        for _ in range(40):
            secant = at_low / (at_low - at_high) if np.isfinite(at_high) else 0.0
            length = low + (high - low) * min(max(secant, 0.2), 0.8)
            slope = slope_at(length)
            if abs(slope) < 0.3 * start:
                break
            if slope > 0:
                low, at_low = length, slope
            else:
                high, at_high = length, slope
        return length, slope

    def _dot(self, left: Array, right: Array) -> float:
        return float(summed(self._comm, left @ right))
