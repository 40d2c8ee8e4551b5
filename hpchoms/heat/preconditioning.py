"""Which linear solver the nonlinear one uses, and when its preconditioner is built again."""

import numpy as np
from petsc4py import PETSc

from hpchoms.arrays import Array
from hpchoms.heat.eisenstat import Eisenstat
from hpchoms.heat.equation import Equation
from hpchoms.heat.linear import configure, preconditioner, user_sets
from hpchoms.parallel.collective import anywhere, summed

SMALL = 3000  # unknowns up to which linear solves cost so little that they are done exactly
SWEEPS = 6000  # unknowns on a rank from which Eisenstat's sweeps make up for the cost of calling them
# ICC's iterations for two digits, past which multigrid is faster. Our own sweeps put that off.
_STIFF, _STIFF_SWEPT = 20, 100
_SLOW = 80  # iterations of one solve that overrule that forecast
# A node map's matrix has large positive couplings, which defeat multigrid and our sweeps. It gets ICC, and past these
# iterations, by dimension, a complete factorization. Blocks of hundreds of cells lead to that.
_SLOW_MAPPED = {2: 200, 3: 2000}
_MOST_ITERATIONS = 1000
_DRIFT = {"incomplete": 0.1, "multigrid": 0.5, "complete": 0.5}  # of the diagonal, before a rebuild


class Preconditioning:
    """Keeps a preconditioner for as long as it serves. With `users`, only PETSc's own solvers run. Collective."""

    def __init__(self, equation: Equation, prefix: str, *, users: bool) -> None:
        self._equation, self._comm = equation, equation.layout.comm
        size = int(summed(self._comm, equation.size))
        self._small = size <= SMALL
        self._dim, self._mapped = equation.operator.tensors.shape[-1], equation.node_map is not None
        self._sweeps = not (users or self._mapped) and size >= SWEEPS * self._comm.size
        self._always = user_sets(prefix, "pc_type")  # how long a user's preconditioner lasts is not known
        self.snes_options = {} if self._always else {"snes_lag_preconditioner": "-2"}  # the rebuilding is ours
        self._stiff = False
        self._configured: tuple[str, bool] | None = None
        self._built_for: Array | None = None
        self._eisenstat: Eisenstat | None = None
        self._stand_in: PETSc.Mat | None = None  # for the matrix, which our sweeps hold in their own form
        if self._sweeps:
            self._stand_in = PETSc.Mat().createPython([(equation.size, size)] * 2, object(), comm=self._comm)
            self._stand_in.setUp()

    @property
    def matrices(self) -> tuple[PETSc.Mat, PETSc.Mat]:
        """For the SNES: the derivative, and what the preconditioner is made from."""
        matrix = self._stand_in if self._sweeps else self._equation.matrix
        return matrix, matrix

    def linearize(self, ksp: PETSc.KSP, *, symmetric: bool, stabilized: bool = False) -> Array:
        """As `Equation.linearize`, for the next solve. Sweeps give the whole diagonal only if it can be negative."""
        equation = self._equation
        self._stiff = self._stiff or self._is_stiff(ksp, symmetric)
        self._sweeps &= symmetric and not self._stiff
        if not self._sweeps:
            self._close_sweeps()
            return equation.linearize(symmetric=symmetric, stabilized=stabilized)
        if self._eisenstat is None:
            self._eisenstat = Eisenstat(equation.operator, equation.layout, equation.without_rows)
        self._eisenstat.refill(lumped := equation.local_diagonal(stabilized=stabilized))
        return self._eisenstat.diagonal() if equation.self_heating else lumped

    def update(self, ksp: PETSc.KSP, diagonal: Array, *, symmetric: bool) -> None:
        """Prepare `ksp` for the matrix of `linearize`, which has this `diagonal`."""
        strong = "complete" if self._mapped else "multigrid"
        kind = strong if self._stiff else "eisenstat" if self._sweeps else "incomplete"
        if self._configured != (kind, symmetric):
            self._configure(ksp, kind, symmetric)
            self._built_for = None if self._sweeps else diagonal
        elif not (self._sweeps or self._always) and self._has_drifted(diagonal, _DRIFT[kind]):
            self._built_for = diagonal
            if ksp.getPC().getType() == "bjacobi":  # its blocks would keep their factors
                self._configure(ksp, kind, symmetric)
            else:
                ksp.getPC().setReusePreconditioner(False)
                ksp.setUp()

    def may_mislead(self) -> bool:
        """Whether ours is an incomplete factorization with loose tolerances, whose norm may not show the error."""
        return not (self._small or self._stiff or self._always)

    def strengthen(self) -> bool:
        """After a solve has failed: whether there is a stronger preconditioner to try."""
        weak, self._stiff, self._built_for = not self._stiff, True, None
        return weak

    def close(self) -> None:
        self._close_sweeps()
        if self._stand_in is not None:
            self._stand_in.destroy()

    def _close_sweeps(self) -> None:
        if self._eisenstat is not None:
            self._eisenstat.close()
            self._eisenstat = None

    def _configure(self, ksp: PETSc.KSP, kind: str, symmetric: bool) -> None:
        self._configured = (kind, symmetric)
        ksp.setOperators(*self.matrices)
        patient = self._mapped and self._dim == 3
        ksp.setTolerances(atol=0, max_it=2 * _SLOW_MAPPED[3] if patient else _MOST_ITERATIONS)
        ksp.getPC().setType("none")
        ksp.getPC().setReusePreconditioner(False)
        if kind == "eisenstat":
            ksp.setType("python")
            ksp.setPythonContext(self._eisenstat)
        else:
            configure(ksp, preconditioner(kind, self._comm.size, symmetric=symmetric))
            ksp.setUpOnBlocks()

    def _has_drifted(self, diagonal: Array, allowed: float) -> bool:
        if self._built_for is None:
            return True
        return anywhere(self._comm, np.abs(diagonal / self._built_for - 1).max(initial=0) > allowed)

    def _is_stiff(self, ksp: PETSc.KSP, symmetric: bool) -> bool:
        if self._small:
            return False
        if self._mapped:
            return bool(ksp.getIterationNumber() > _SLOW_MAPPED[self._dim])
        if self._configured is None:
            return self._expected_iterations() > (_STIFF_SWEPT if self._sweeps and symmetric else _STIFF)
        return bool(ksp.getIterationNumber() > _SLOW)

    def _expected_iterations(self) -> float:
        """About the root of the condition number: the mesh's width, or the reach of the lumped terms if less."""
        equation = self._equation
        own = [equation.operator.conduction(), equation.lumped().sum(), len(equation.fixed_rows)]
        conduction, lumped, fixed = summed(self._comm, own)
        total, dim = equation.layout.total, self._dim
        width = min(total ** (1 / dim), 2 * dim * total / max(fixed, 1))
        # The lowest eigenvalue of a Laplacian over its diagonal is pi² / (2 width²).
        return float(0.9 / np.sqrt(max(lumped, 0) / ((conduction + abs(lumped)) or 1) + np.pi**2 / 2 / width**2))
