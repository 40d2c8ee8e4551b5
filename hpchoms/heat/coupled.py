"""The linear solves of an equation whose surfaces see each other. Collective.

Its matrix has only the diagonal of that exchange. The rest is applied without being assembled, by GMRES, and the matrix
is the preconditioner.
"""

import numpy as np
from petsc4py import PETSc

from hpchoms.arrays import Array
from hpchoms.heat.equation import Equation
from hpchoms.heat.linear import configure, preconditioner
from hpchoms.parallel.collective import anywhere

RTOL = 1e-5  # the matrix knows no heat that radiation carries far, so a loose solve would hide much of the error
_DRIFT = 0.3  # of the diagonal, before the preconditioner is built again
_FACTORED = {2: 400_000, 3: 3000}  # unknowns, by dimension
_GMRES = {"ksp_type": "gmres", "ksp_pc_side": "right", "ksp_gmres_restart": "200", "ksp_max_it": "4000"}
_STABLE = {"ksp_gmres_cgs_refinement_type": "refine_ifneeded"}


class CoupledSolves:
    """It stands in for `Preconditioning`."""

    snes_options = {"snes_lag_preconditioner": "-2"}  # the rebuilding is ours

    def __init__(self, equation: Equation) -> None:
        self._equation, self._comm = equation, equation.layout.comm
        self._whole = PETSc.Mat().createPython(equation.matrix.getSizes(), _Derivative(equation), comm=self._comm)
        self._whole.setUp()
        self.matrices = (self._whole, equation.matrix)
        self._factored = equation.layout.total <= _FACTORED[equation.operator.tensors.shape[-1]]
        self._built_for: tuple[Array, bool] | None = None

    def linearize(self, ksp: PETSc.KSP, *, symmetric: bool, stabilized: bool = False) -> Array:
        return self._equation.linearize(symmetric=symmetric, stabilized=stabilized)

    def update(self, ksp: PETSc.KSP, diagonal: Array, *, symmetric: bool) -> None:
        if self._built_for is not None and self._built_for[1] == symmetric:
            drift = np.abs(diagonal / self._built_for[0] - 1).max(initial=0)
            if not anywhere(self._comm, drift > _DRIFT):
                return
        self._built_for, exact = (diagonal, symmetric), "direct" if self._comm.size == 1 else "complete"
        options = preconditioner(exact if self._factored else "multigrid", self._comm.size, symmetric=symmetric)
        ksp.setOperators(*self.matrices)
        ksp.setTolerances(atol=0)
        ksp.getPC().setType("none")
        ksp.getPC().setReusePreconditioner(False)
        configure(ksp, options | _GMRES | _STABLE | {"pc_factor_zeropivot": "0"})

    def may_mislead(self) -> bool:
        return False

    def strengthen(self) -> bool:
        return False

    def close(self) -> None:
        self._whole.destroy()


class _Derivative:
    def __init__(self, equation: Equation) -> None:
        self._equation = equation

    def mult(self, _: PETSc.Mat, change: PETSc.Vec, result: PETSc.Vec) -> None:
        equation, free = self._equation, change.array_r.copy()
        equation.matrix.mult(change, result)
        free[equation.fixed_rows] = 0
        rest = np.asarray(sum(coupling.rest(free) for coupling in equation.couplings))
        rest[equation.fixed_rows] = 0
        result.array[:] += rest
