"""Picard's or Newton's iteration on PETSc's SNES, which stops when the temperatures have settled."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from petsc4py import PETSc

from hpchoms.heat.coupled import RTOL, CoupledSolves
from hpchoms.heat.equation import Equation
from hpchoms.heat.linear import defaults
from hpchoms.heat.preconditioning import SMALL, Preconditioning
from hpchoms.heat.relaxation import Relaxation
from hpchoms.heat.solver_options import SolverOptions, UserChoices
from hpchoms.parallel.collective import anywhere, largest, summed

ROUND_OFF = 1e-13  # of the temperatures: some hundreds of the last digit
_NEARLY_CONSTANT = 1.5  # a spread of k up to which Newton loses nothing without dk/dT, and gains conjugate gradients
_EXACT = 1e-9  # the linear tolerance of small problems
_CONTRACTION = 0.03  # what is expected of a correction, over the one before
_LINEAR_SHARE = 0.2  # of the tolerance: the error that a linear solve may leave
_TIGHTEST, _TIGHTEST_PICARD = 3e-3, 3e-2  # the matrix errs by more: it lumps the emission, and Picard's lags it
_LOOSEST, _LOOSEST_AUXILIARY = 0.05, 0.15
_SLOW_NEWTON = 0.3  # a contraction at which mixing helps
_NEARLY_LINEAR = 0.1  # a correction, over the temperatures, below which past ones tell of the next
_UNFELT = 1e-3  # a correction, over the temperatures, that changes the matrix less than its other errors
_LEAST_FACTOR = 0.4  # the paper's: a smaller fixed factor must not make the changes look settled
_MISSING_HEAT = 0.01  # of the flows: ten times what the default tolerance leaves
_STALL = 8  # iterations with a fixed factor in which the corrections must shrink
_CONVERGED, _DIVERGED = PETSc.SNES.ConvergedReason.CONVERGED_SNORM_RELATIVE, PETSc.SNES.ConvergedReason.DIVERGED_MAX_IT
_INDEFINITE = (PETSc.KSP.ConvergedReason.DIVERGED_INDEFINITE_MAT, PETSc.KSP.ConvergedReason.DIVERGED_INDEFINITE_PC)


class Diverged(Exception):
    """The iteration failed, on every rank alike."""


class Unstable(Diverged):
    """The sources gain more from a rise of temperature than the other terms take."""

    def __init__(self) -> None:
        super().__init__("the sources outgrow the cooling")


def tolerance_for(equation: Equation, options: SolverOptions) -> float:
    """The change below which the temperatures have settled."""
    # Enthalpy and Kirchhoff's integral start at the table's low end, so their round-off goes with its width.
    floor = ROUND_OFF * (equation.level + equation.law_table.high - equation.law_table.low)
    return max(options.for_span(max(equation.span, equation.range[1] - equation.range[0])), floor)


class Snes:
    """A SNES on the equation, with the options under `prefix`. Collective."""

    def __init__(self, equation: Equation, options: SolverOptions, prefix: str) -> None:
        self.equation, self.options, self._prefix = equation, options, prefix
        self.iterations = self.linear_iterations = 0
        self._comm = equation.layout.comm
        self._x, self._f = (PETSc.Vec().createMPI((equation.size, None), comm=self._comm) for _ in range(2))
        self._dm = equation.layout.solver_dm() if equation.node_map is None else None
        self._snes: Any = PETSc.SNES().create(self._comm)
        self._snes.setOptionsPrefix(prefix)
        if self._dm is not None:
            self._snes.setDM(self._dm)
        self._snes.setType("newtonls")
        self._snes.setFunction(self._on_residual, self._f)
        self._snes.setTolerances(max_it=options.max_iterations)

    def close(self) -> None:
        """Free PETSc's objects, which hold references to this one."""
        for item in (self._snes, self._x, self._f, self._dm):
            if item is not None:
                item.destroy()

    def _set_from_options(self, ours: Mapping[str, str]) -> None:
        with defaults(self._prefix, ours):
            self._snes.setFromOptions()

    def _run(self) -> int:
        """Solve from the equation's point, and leave it at the result. Returns PETSc's reason."""
        self._x.array[:] = self.equation.unknowns
        self._snes.solve(None, self._x)
        self.iterations += self._snes.getIterationNumber()
        self.linear_iterations += self._snes.getLinearSolveIterations()
        self._move_to(self._x)
        return int(self._snes.getConvergedReason())

    def _move_to(self, x: PETSc.Vec) -> None:
        values = x.array_r
        # The line search has usually been at this very point.
        if anywhere(self._comm, not np.array_equal(values, self.equation.unknowns)):
            self.equation.evaluate(values)

    def _on_residual(self, snes: Any, x: PETSc.Vec, f: PETSc.Vec) -> None:
        self._move_to(x)
        f.array[:] = self.equation.residual


class UserMethod(Snes):
    """Whatever method the user's options make of it, with PETSc's own tests. Its result is only a guess."""

    def __init__(self, equation: Equation, options: SolverOptions) -> None:
        super().__init__(equation, options, options.prefix)
        self._snes.setJacobian(self._on_jacobian, equation.matrix)
        self._set_from_options({})

    def improve(self) -> None:
        """Move the equation's point, unless that makes the residual larger."""
        equation = self.equation
        start, before = equation.unknowns.copy(), equation.residual
        self._run()
        old, new = summed(self._comm, [before @ before, equation.residual @ equation.residual])
        if not new <= old or anywhere(self._comm, (start != equation.unknowns)[equation.fixed_rows].any()):
            equation.evaluate(start)

    def _on_jacobian(self, snes: Any, x: PETSc.Vec, matrix: PETSc.Mat, preconditioning: PETSc.Mat) -> None:
        self._move_to(x)
        self.equation.linearize(symmetric=False)
        matrix.assemble()  # it may be one of differences


class Iteration(Snes):
    """Our own. The corrections come from linear solves, so their size measures the error in kelvin."""

    def __init__(self, equation: Equation, options: SolverOptions, prefix: str) -> None:
        super().__init__(equation, options, prefix)
        self.first_size = np.inf  # of the last solve's first correction
        self.shortfall = 0.0  # about the error at which the user's tolerances stopped it, if more than ours
        self._user = UserChoices.read(prefix)
        coupled = CoupledSolves(equation) if equation.exchanges else None
        self._preconditioning = coupled or Preconditioning(equation, prefix, users=self._user.linear_solver)
        self._relaxation = Relaxation(self._comm, newton=options.newton)
        self._snes.setJacobian(self._on_jacobian, *self._preconditioning.matrices)
        self._snes.setConvergenceTest(self._on_test)
        self._snes.setLineSearchPreCheck(self._on_correction)
        self._set_from_options({"snes_linesearch_type": "basic"} | self._preconditioning.snes_options)

    def solve(self) -> None:
        """Move the equation's point to the solution. Raises Diverged."""
        self._sizes: list[float] = []
        self._norms: list[float] = []
        self._settled = self._unstable = False
        self._relaxation.forget()
        reason = self._run()
        if self._unstable:
            raise Unstable
        if reason == PETSc.SNES.ConvergedReason.DIVERGED_LINEAR_SOLVE:
            self._after_linear_failure()
            return self.solve()
        # A user's line search can fail on round-off.
        if reason < 0 and not (self._settled and reason == PETSc.SNES.ConvergedReason.DIVERGED_LINE_SEARCH):
            change = f"{self._sizes[-1]:.3g}" if self._sizes else "not finite"
            raise Diverged(f"the change was still {change} after {len(self._sizes)} iterations")
        if self._preconditioning.may_mislead() and self._misses_balance() and self._preconditioning.strengthen():
            return self.solve()
        self.first_size = self._sizes[0] if self._sizes else 0.0

    def require_stability(self) -> None:
        """Raises Unstable if a small disturbance of the equation's point would grow.

        With the matrix K - G, where G is the sources' gain, (K - G) v = G 1 gives v >= 0 at a stable point,
        and v <= -1 somewhere at an unstable one (Perron and Frobenius).
        """
        equation, ksp = self.equation, self._snes.getKSP()
        if not equation.may_be_unstable():
            return
        self._unstable = False
        self._linearize(ksp)
        if self._unstable:
            raise Unstable
        self._f.array[:] = equation.gain()
        rtol = ksp.getTolerances()[0]
        ksp.setTolerances(rtol=1e-5)
        ksp.solve(self._f, self._x)
        ksp.setTolerances(rtol=rtol)
        if ksp.getConvergedReason() < 0:
            self._after_linear_failure()
            self.require_stability()
        elif self._x.min()[1] < -0.5:
            raise Unstable

    def close(self) -> None:
        super().close()
        self._preconditioning.close()

    def _misses_balance(self) -> bool:
        """A preconditioner that hides part of the error makes small corrections, but cannot hide the heat."""
        equation = self.equation
        missing, flows = summed(self._comm, [equation.residual.sum(), equation.traffic()])
        if abs(missing) <= _MISSING_HEAT * flows:
            return False
        allowed = tolerance_for(equation, self.options)
        return bool(abs(missing) > allowed * summed(self._comm, np.abs(equation.lumped()).sum()))

    def _after_linear_failure(self) -> None:
        suspect = self.equation.may_be_unstable()
        if (
            suspect and self._snes.getKSP().getConvergedReason() in _INDEFINITE
        ) or not self._preconditioning.strengthen():
            raise Unstable if suspect else Diverged("the linear solver failed")

    def _on_jacobian(self, snes: Any, x: PETSc.Vec, matrix: PETSc.Mat, preconditioning: PETSc.Mat) -> None:
        ksp = snes.getKSP()
        if not self._matrix_serves():
            self._linearize(ksp)
        if not self._user.linear_rtol:
            usual = _EXACT if x.getSize() <= SMALL else self._linear_tolerance()
            ksp.setTolerances(rtol=RTOL if self.equation.exchanges else usual)

    def _matrix_serves(self) -> bool:
        """A step's first matrix serves twice if the first correction was small, and no law is steep."""
        equation = self.equation
        small = len(self._sizes) == 1 and self._sizes[0] < _UNFELT * equation.level
        return small and equation.law_table.peak < _NEARLY_CONSTANT and not equation.self_heating

    def _linearize(self, ksp: PETSc.KSP) -> None:
        equation = self.equation
        # Whether a source runs away hangs on the exact matrix.
        symmetric = not self.options.newton or equation.law_table.spread < (
            1 + 1e-6 if equation.self_heating else _NEARLY_CONSTANT
        )
        linear, before = self._preconditioning, self._preconditioning.matrices
        diagonal = linear.linearize(ksp, symmetric=symmetric)
        if equation.self_heating and anywhere(self._comm, (np.delete(diagonal, equation.fixed_rows) <= 0).any()):
            # A callback cannot end the solve, so PETSc gets a matrix that it can factor.
            self._unstable, diagonal = True, linear.linearize(ksp, symmetric=symmetric, stabilized=True)
        if linear.matrices != before:
            self._snes.setJacobian(self._on_jacobian, *linear.matrices)
        linear.update(ksp, diagonal, symmetric=symmetric)

    def _linear_tolerance(self) -> float:
        """Only as tight as the nonlinear tolerance needs, and no tighter than the matrix is exact."""
        options, equation = self.options, self.equation
        expected = _CONTRACTION * self._sizes[-1] if self._sizes else self.first_size
        tightest = _TIGHTEST if options.newton or not equation.law_table.emits else _TIGHTEST_PICARD
        wanted = _LINEAR_SHARE * tolerance_for(equation, options) / (expected + 1e-300)
        return float(np.clip(wanted, tightest, _LOOSEST_AUXILIARY if options.auxiliary else _LOOSEST))

    def _on_correction(self, x: PETSc.Vec, y: PETSc.Vec) -> bool:
        """Turn the linear solve's result into the step to take, and judge it."""
        equation, options = self.equation, self.options
        trusted = not self._user.linear_test or self._solves_linear_system(y)
        start, correction = x.array_r, y.array
        correction[equation.fixed_rows] = 0
        ends = [np.abs(correction).max(initial=0), -start.min(initial=np.inf), start.max(initial=-np.inf)]
        size, depth, top = largest(self._comm, ends)
        scale = max(abs(depth), abs(top))
        if equation.may_be_unstable() and summed(self._comm, correction @ equation.residual) < 0:
            self._unstable = True
        if self._user.line_search or self._unstable:
            change, left = size, 0.0
        elif options.relaxation is not None:
            correction *= options.relaxation
            change, left = size * max(options.relaxation, _LEAST_FACTOR), 1 - options.relaxation
        else:
            slow = bool(self._sizes) and (not options.newton or size > _SLOW_NEWTON * self._sizes[-1])
            change = size * self._relaxation.factor
            correction[:], left = self._relaxation.step(
                correction,
                equation.residual,
                lambda step: equation.evaluate(start - step),
                mix=slow and size < _NEARLY_LINEAR * scale,
            )
        # Within a peak of the capacity, a small change of temperature that is left undone is much heat.
        undone = size * min(left, 1) * (equation.law_table.peak - 1)
        equation.range = (-depth - size, top + size)
        self._tolerance = tolerance_for(equation, options)
        self._settled = trusted and (max(change, undone) < self._tolerance or change < ROUND_OFF * scale)
        self._sizes.append(size)
        return True

    def _solves_linear_system(self, correction: PETSc.Vec) -> bool:
        """A weak linear solver makes small corrections far from the solution."""
        image, residual = correction.duplicate(), self.equation.residual
        self._preconditioning.matrices[0].mult(correction, image)
        left = residual - image.array_r
        image.destroy()
        after, before = summed(self._comm, [left @ left, residual @ residual])
        return bool(after <= before / 4)

    def _on_test(self, snes: Any, iteration: int, norms: tuple[float, float, float]) -> int:
        sizes = self._sizes
        if self._unstable:
            return _DIVERGED
        if norms[2] == 0:
            return PETSc.SNES.ConvergedReason.CONVERGED_FNORM_ABS
        if self._user.tolerances:
            return self._users_test(*norms)
        if self._settled:
            return _CONVERGED
        if self.options.relaxation is None or len(sizes) <= 1.5 * _STALL:
            return 0
        return _DIVERGED if min(sizes[-_STALL:]) > 0.98 * min(sizes[:-_STALL]) else 0

    def _users_test(self, solution: float, step: float, residual: float) -> int:
        """PETSc's test, with only the tolerances that were given. Round-off ends it too."""
        reasons, given, norms = PETSc.SNES.ConvergedReason, self._user.tolerances, self._norms
        norms.append(residual)
        if len(norms) == 1:  # one correction is needed to tell the error
            return 0
        if residual < given.get("snes_atol", 0):
            reason = reasons.CONVERGED_FNORM_ABS
        elif residual <= given.get("snes_rtol", 0) * norms[0]:
            reason = reasons.CONVERGED_FNORM_RELATIVE
        elif step < given.get("snes_stol", 0) * solution:
            reason = reasons.CONVERGED_SNORM_RELATIVE
        else:
            return _CONVERGED if self._sizes[-1] < 100 * ROUND_OFF * self.equation.level else 0
        error = self._sizes[-1] * min(residual / norms[-2], 1)
        if error > self._tolerance:
            self.shortfall = max(self.shortfall, error)
        return int(reason)
