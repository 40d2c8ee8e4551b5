"""Conjugate gradients with a modified incomplete factorization, in Eisenstat's form.

The preconditioner (D - L) D⁻¹ (D - U) shares its triangles with the matrix, so two sweeps apply both, and they
carry the vector work with them.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from petsc4py import PETSc

from hpchoms.arrays import Array
from hpchoms.heat.operator import Operator
from hpchoms.heat.triangles import Triangle, Triangles
from hpchoms.mesh.layout import Layout
from hpchoms.parallel.collective import anywhere, largest, summed
from hpchoms.parallel.compiled import Kernels

_kernels = Kernels(__file__)
_CANCELLING = 1e-12  # of a squared norm: less than this is lost in the difference that foretells the next
# The share of the dropped fill that goes to the diagonal (Gustafsson). It makes the factors exact on smooth fields.
_RELAXATION = 0.95
_LEAST_PIVOT = 0.05  # of the diagonal entry
_MOST_GROWTH = 1e3  # in one sweep, which on a Laplacian gains less than the mesh's width
# Of a coupling that the order lacks, taken off the diagonal like dropped fill. With all, a block may float.
_BORDER_SHARE = 0.6


class Eisenstat:
    """The context of a KSP of type "python", for the symmetric matrix of an operator. Collective."""

    def __init__(self, operator: Operator, layout: Layout, fixed: Array) -> None:
        self._comm = layout.comm
        self._cautious = self._tried = False
        self._matrix = matrix = Triangles(operator, layout, fixed)
        self._work = np.zeros((7, matrix.length))
        self._pivots, self._excess, self._x, self._r, self._p, self._t, self._u = self._work
        self._products, several = np.zeros(7), layout.comm.size > 1
        self._ghosted = {name: matrix.ghosted(getattr(self, f"_{name}")) for name in "rtu"} if several else {}
        early, late = ({"first": 0, "last": matrix.early_blocks}, {"first": matrix.early_blocks, "last": matrix.blocks})
        self._stages = (early, late) if several else (early,)

        def sweeps(kernel: Any, triangle: Triangle, **more: Any) -> list[Callable[..., None]]:
            return [kernel.prepared(**stage, **vars(triangle), pivots=self._pivots, **more) for stage in self._stages]

        vectors = {"r": self._r, "p": self._p, "t": self._t, "u": self._u}
        self._starts = sweeps(_kernels.start, matrix.lower, r=self._r)
        self._backwards = sweeps(_kernels.backward, matrix.upper, **vectors, x=self._x, alpha=0.0, beta=0.0)
        self._forwards = sweeps(_kernels.forward, matrix.lower, **vectors, excess=self._excess, products=self._products)

    def refill(self, lumped: Array) -> None:
        """Add conduction at the operator's last residual to a `lumped` diagonal, and factor."""
        matrix, inverses, sums = self._matrix, self._r, self._u
        self._lumped, self._x[:] = None if self._tried else lumped, 0
        matrix.refill()
        matrix.load(lumped, self._x)
        inverses[matrix.size :] = sums[matrix.size :] = 0
        sums[matrix.late_ghosts] = _BORDER_SHARE
        for number, stage in enumerate(self._stages):
            if number:
                self._update("r", "u")
            _kernels.factor(
                **stage, lower_starts=matrix.lower.starts, lower_columns=matrix.lower.columns,
                lower=matrix.lower.entries, upper_starts=matrix.upper.starts, upper=matrix.upper.entries,
                relaxation=_RELAXATION, least=_LEAST_PIVOT, cautious=int(self._cautious), lumped=self._x,
                held=matrix.held, pivots=self._pivots, excess=self._excess, inverses=inverses, sums=sums,
            )  # fmt: skip

    def diagonal(self) -> Array:
        """Of the matrix, at the owned nodes. It is zero at fixed ones."""
        return self._matrix.by_node((2 - self._excess) * self._pivots)

    def solve(self, ksp: Any, load: PETSc.Vec, solution: PETSc.Vec) -> None:
        """From zero, until (D - L)⁻¹ times the residual, which is in kelvin, has fallen by the KSP's `rtol`."""
        rtol, _, _, most = ksp.getTolerances()
        if not self._start(load.array_r) and self._lumped is not None:
            self._cautious = True
            self.refill(self._lumped)
            self._start(load.array_r)
        reasons = PETSc.KSP.ConvergedReason
        reason, done, alpha, beta, goal = reasons.DIVERGED_MAX_IT, 0, 0.0, 0.0, 0.0
        while done < most and reason == reasons.DIVERGED_MAX_IT:
            rr, rq, qq, pq, plain_rr, plain_rq, plain_qq = self._iterate(alpha, beta)
            if not (pq > 0 and rr > 0):
                alpha, reason = 0.0, reasons.DIVERGED_INDEFINITE_MAT if rr else reasons.CONVERGED_ATOL
                break
            # The next residual's norms follow from these products, so one reduction serves an iteration.
            alpha, done, goal = rr / pq, done + 1, goal or rtol**2 * plain_rr
            beta = max(1 - alpha * (2 * rq - alpha * qq) / rr, 0.0)
            if max(plain_rr - alpha * (2 * plain_rq - alpha * plain_qq), _CANCELLING * plain_rr) < goal:
                reason = reasons.CONVERGED_RTOL
        self._matrix.unload(self._x, alpha, self._t, solution.array)
        ksp.setIterationNumber(done)
        ksp.setConvergedReason(reason)

    def close(self) -> None:
        for vector in self._ghosted.values():
            vector.destroy()

    def _start(self, load: Array) -> bool:
        """False if large positive couplings, as at tied borders, make the first sweep grow from row to row."""
        rows = slice(self._matrix.size)
        self._work[2:].fill(0)
        self._matrix.load(load, self._r)
        size = 0.0 if self._tried else np.abs(self._r[rows] / self._pivots[rows]).max()
        self._sweep(self._starts, "r")
        if self._tried:
            return True
        size = float(largest(self._comm, size))
        self._tried = size > 0  # the couplings keep their signs, so once is enough
        return not anywhere(self._comm, not np.abs(self._r[rows]).max() <= _MOST_GROWTH * size)

    def _iterate(self, alpha: float, beta: float) -> list[float]:
        """The two sweeps. Returns their products."""
        matrix, (early, *late) = self._matrix, self._backwards
        for sweep in late:
            sweep(alpha=alpha, beta=beta)
            self._update("t")
            self._t[matrix.late_ghosts], self._u[matrix.late_ghosts] = self._t[matrix.ghosts], -self._t[matrix.ghosts]
        early(alpha=alpha, beta=beta)
        self._products.fill(0)
        self._sweep(self._forwards, "u")
        return summed(self._comm, self._products).tolist()  # type: ignore[no-any-return]

    def _sweep(self, stages: list[Callable[..., None]], result: str) -> None:
        stages[0]()
        for late in stages[1:]:
            self._update(result)
            late()

    def _update(self, *names: str) -> None:
        for name in names:
            self._ghosted[name].ghostUpdate()
