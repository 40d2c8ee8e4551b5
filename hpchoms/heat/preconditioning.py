"""Which preconditioner the nonlinear solver uses, and when it is built again."""

import numpy as np
from petsc4py import PETSc

from hpchoms.arrays import Array
from hpchoms.heat.equation import Equation
from hpchoms.heat.linear import configure, preconditioner, user_sets
from hpchoms.parallel.collective import anywhere, summed

SMALL = 3000  # unknowns up to which linear solves cost so little that they are done exactly
_STIFF = 20  # incomplete-factorization iterations for two digits, past which multigrid is faster
_SLOW = 4 * _STIFF  # iterations of one solve that overrule that forecast
_SLOW_MAPPED = 500  # a node map's matrix has positive couplings, on which multigrid gains only this late
_MOST_ITERATIONS = 1000
_DRIFT = {"incomplete": 0.1, "multigrid": 0.5}  # of the diagonal, before a rebuild; multigrid's costs more


class Preconditioning:
    """Keeps a preconditioner for as long as it serves. Collective."""

    def __init__(self, equation: Equation, prefix: str) -> None:
        self._equation, self._comm = equation, equation.layout.comm
        self._small = equation.matrix.getSize()[0] <= SMALL
        # PETSc rebuilds when this matrix changes. A user's preconditioner gets the matrix itself, as some need.
        self.matrix = equation.matrix if user_sets(prefix, "pc_type") else equation.matrix.duplicate()
        self._kind = "incomplete"
        self._configured: tuple[str, bool] | None = None
        self._built_for: Array | None = None

    def update(self, ksp: PETSc.KSP, diagonal: Array, *, symmetric: bool) -> None:
        """Prepare `ksp` for the equation's matrix, which has just been filled and has this `diagonal`."""
        if self._is_stiff(ksp, diagonal):
            self._kind = "multigrid"
        changed = self._configured != (self._kind, symmetric)
        if self.matrix is not self._equation.matrix and (changed or self._has_drifted(diagonal)):
            self._built_for = diagonal
            self._equation.matrix.copy(self.matrix, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        if changed:
            self._configured = (self._kind, symmetric)
            ksp.setOperators(self._equation.matrix, self.matrix)
            ksp.setTolerances(atol=0, max_it=_MOST_ITERATIONS)
            configure(ksp, preconditioner(self._kind, self._comm.size, symmetric=symmetric))

    def strengthen(self) -> bool:
        """After a linear solve has failed: whether there is a stronger preconditioner to try."""
        weak, self._kind, self._built_for = self._kind != "multigrid", "multigrid", None
        return weak

    def close(self) -> None:
        if self.matrix is not self._equation.matrix:
            self.matrix.destroy()

    def _has_drifted(self, diagonal: Array) -> bool:
        if self._built_for is None:
            return True
        return anywhere(self._comm, np.abs(diagonal / self._built_for - 1).max(initial=0) > _DRIFT[self._kind])

    def _is_stiff(self, ksp: PETSc.KSP, diagonal: Array) -> bool:
        if self._small:
            return False
        if self._equation.node_map is not None:
            return bool(ksp.getIterationNumber() > _SLOW_MAPPED)
        if self._configured is None:
            return self._expected_iterations(diagonal) > _STIFF
        return bool(ksp.getIterationNumber() > _SLOW)

    def _expected_iterations(self, diagonal: Array) -> float:
        """About the root of the condition number: the mesh's width, or the reach of the lumped terms if less."""
        equation = self._equation
        whole, lumped, fixed = summed(self._comm, [diagonal.sum(), equation.lumped.sum(), len(equation.fixed_rows)])
        total, dim = equation.layout.total, equation.operator.tensors.shape[-1]
        width = min(total ** (1 / dim), 2 * dim * total / max(fixed, 1))
        # The lowest eigenvalue of a Laplacian over its diagonal is pi² / (2 width²).
        return float(0.9 / np.sqrt(max(lumped, 0) / whole + np.pi**2 / 2 / width**2))
