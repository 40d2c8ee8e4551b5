"""Conjugate gradients with a modified incomplete factorization of each rank's block, in Eisenstat's form.

The preconditioner (D + L) D⁻¹ (D + U) shares its triangles with the matrix, so two sweeps apply both, and they
carry the vector work with them. PETSc's CG with ICC takes two to three times as long for an iteration.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from hpchoms.arrays import Array
from hpchoms.parallel.collective import anywhere, summed
from hpchoms.parallel.compiled import Kernels

_kernels = Kernels(__file__)
_CANCELLING = 1e-12  # of a squared norm: less than this is lost in the difference that foretells the next
_LEAST_PIVOT = 0.05  # of the diagonal entry
_MOST_GROWTH = 1e3  # in one sweep, which on a Laplacian gains less than the mesh's width
# Of the coupling to other ranks, taken off the diagonal like dropped fill. With none, the errors at the ranks'
# borders undo the modification's gain; with all, a block may float.
_BORDER_SHARE = 0.6


@dataclass(frozen=True, eq=False)
class LocalRows:
    """A rank's rows of a symmetric matrix. Its owner changes the values in place."""

    rows: Array  # (size + 1,) int64: the square block, as sorted compressed rows with every diagonal entry
    columns: Array  # int32
    values: Array
    coupling: PETSc.Mat | None  # all other entries, on more than one rank


class Eisenstat:
    """The context of a KSP of type "python". Collective.

    `relaxation` is the share of the factorization's dropped fill that goes to the diagonal (Gustafsson's
    modification). It makes the factors nearly exact on smooth fields.
    """

    def __init__(self, comm: MPI.Intracomm, blocks: LocalRows, relaxation: float) -> None:
        self._comm, self._blocks, self._relaxation = comm, blocks, relaxation
        self._cautious = self._tried = False
        size = len(blocks.rows) - 1
        lower_counts, upper_counts = np.empty((2, size), np.int32)
        self._pattern = {"size": size, "rows": blocks.rows, "columns": blocks.columns}
        self._pattern |= {"lower_counts": lower_counts, "upper_counts": upper_counts}
        _kernels.pattern(**self._pattern, lower_columns=None, upper_columns=None)
        self._shared = {"diagonals": np.empty((4, size)), "work": np.empty((4, size))}
        self._lower, self._upper = (
            {"size": size, "counts": counts, "columns": np.empty(total, np.int32), "entries": np.empty(total)}
            | self._shared
            for counts, total in ((lower_counts, lower_counts.sum()), (upper_counts, upper_counts.sum()))
        )
        _kernels.pattern(**self._pattern, lower_columns=self._lower["columns"], upper_columns=self._upper["columns"])
        self._t = self._shared["work"][2]
        self._coupled = None if blocks.coupling is None else np.empty(size)
        self._vectors = [
            PETSc.Vec().createWithArray(values, blocks.coupling.getSizes()[0], comm=comm)
            for values in (self._t, self._coupled)
            if blocks.coupling is not None
        ]

    def factor(self) -> None:
        """Take the blocks' present values."""
        if self._blocks.coupling is not None:
            self._t.fill(_BORDER_SHARE * self._relaxation)
            self._blocks.coupling.mult(*self._vectors)
        _kernels.factor(
            **self._pattern, **self._shared, values=self._blocks.values, relaxation=self._relaxation,
            least=_LEAST_PIVOT, cautious=int(self._cautious), shifts=self._coupled,
            upper_entries=len(self._upper["entries"]), lower=self._lower["entries"], upper=self._upper["entries"],
        )  # fmt: skip

    def solve(self, ksp: Any, load: PETSc.Vec, solution: PETSc.Vec) -> None:
        """From zero, until (D + L)⁻¹ times the residual, which is in kelvin, has fallen by the KSP's `rtol`."""
        rtol, _, _, most = ksp.getTolerances()
        reasons, x, products = PETSc.KSP.ConvergedReason, solution.array, np.empty(8)
        x.fill(0)
        _kernels.start(**self._lower, b=load.array_r)
        if not self._tried and self._has_blown_up(load.array_r):
            self._cautious = True
            self.factor()
            _kernels.start(**self._lower, b=load.array_r)
        reason, done, alpha, beta, goal = reasons.DIVERGED_MAX_IT, 0, 0.0, 0.0, 0.0
        while done < most and reason == reasons.DIVERGED_MAX_IT:
            _kernels.backward(**self._upper, alpha=alpha, beta=beta, x=x)
            if self._blocks.coupling is not None:
                self._blocks.coupling.mult(*self._vectors)
            _kernels.forward(**self._lower, coupled=self._coupled, products=products)
            rr, rq, qq, pq, plain_rr, plain_rq, plain_qq, _ = summed(self._comm, products).tolist()
            if not (pq > 0 and rr > 0):
                alpha, reason = 0.0, reasons.DIVERGED_INDEFINITE_MAT if rr else reasons.CONVERGED_ATOL
                break
            # The next residual's norms follow from these products, so one reduction serves an iteration.
            alpha, done, goal = rr / pq, done + 1, goal or rtol**2 * plain_rr
            beta = max(1 - alpha * (2 * rq - alpha * qq) / rr, 0.0)
            if max(plain_rr - alpha * (2 * plain_rq - alpha * plain_qq), _CANCELLING * plain_rr) < goal:
                reason = reasons.CONVERGED_RTOL
        x += alpha * self._t
        ksp.setIterationNumber(done)
        ksp.setConvergedReason(reason)

    def _has_blown_up(self, load: Array) -> bool:
        """Large positive couplings, as at tied borders, can make the first sweep grow from row to row."""
        swept, pivots = self._shared["work"][0], self._shared["diagonals"][2]
        size = np.abs(load / pivots).max(initial=0)
        self._tried = anywhere(self._comm, size > 0)  # the couplings keep their signs, so once is enough
        return anywhere(self._comm, not np.abs(swept).max(initial=0) <= _MOST_GROWTH * size)

    def close(self) -> None:
        for vector in self._vectors:
            vector.destroy()
