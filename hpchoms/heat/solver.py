"""One implicit step, or the steady state, by PETSc's SNES."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from petsc4py import PETSc

from hpchoms.arrays import Array
from hpchoms.case import Case
from hpchoms.heat.conditions import Conditions, StepLoads
from hpchoms.heat.law_table import LawTable
from hpchoms.heat.linear import configure, defaults, preconditioner, user_sets
from hpchoms.heat.operator import Jacobian, Operator
from hpchoms.heat.relaxation import Relaxation
from hpchoms.mesh.distributed import Layout
from hpchoms.parallel.collective import anywhere, largest, summed

# The boundary's flow counts inwards. The turnover is the heat that moves at all: the scale of the others.
FLOWS = ("stored", "supplied", "radiated", "boundary", "turnover")
_PAPER_RELAXATION = 0.4
_AUXILIARY = 10  # times the tolerance: Newton's last change is far more than the error that it leaves
_SMALL = 3000  # nodes up to which linear solves cost so little that they are done exactly
_STIFF = 20  # incomplete-factorization iterations for two digits, past which multigrid is faster


class Diverged(Exception):
    """The iteration failed, on every rank alike."""


@dataclass(frozen=True)
class SolverOptions:
    prefix: str  # of PETSc options
    newton: bool
    relaxation: float | None  # None: chosen automatically
    tolerance: float
    max_iterations: int
    enthalpy: bool  # False: the paper's c(T) (T - T_old)
    auxiliary: bool = False  # it refines a stored solution, and its troubles are not the user's to mend

    @classmethod
    def of(cls, case: Case, stage: str) -> "SolverOptions":
        """For the stage "macro", "dns", "feedback" or "polish". The paper's choices apply to the first only."""
        method = case.method
        # The iteration's noise must not pass for an error of the time step.
        tolerance = min(method.tolerance, case.time.tolerance / 5 if case.time and case.time.adaptive else np.inf)
        if stage not in ("macro", "dns"):
            return cls(f"{stage}_", True, None, _AUXILIARY * tolerance, max(method.max_iterations, 100), True, True)
        paper = method.preset == "paper" and stage == "macro"
        newton = method.nonlinear == "newton" if method.nonlinear else stage == "dns"
        # A factor is meant for Picard, unless Newton was asked for with it.
        relaxation = method.relaxation if method.nonlinear or not newton else None
        if relaxation is None and paper and not newton:
            relaxation = _PAPER_RELAXATION if case.radiates else 1.0
        return cls(f"{stage}_", newton, relaxation, tolerance, method.max_iterations, not paper)


@dataclass(frozen=True, eq=False)
class Inertia:
    """The time derivative of u is rate * (u - the sum of weight * earlier u)."""

    rate: float = 0.0
    earlier: tuple[tuple[float, Array], ...] = ()


class Solver:
    """Solves for the temperature on one layout, with one set of fixed nodes. Collective."""

    def __init__(self, operator: Operator, layout: Layout, conditions: Conditions, settings: SolverOptions) -> None:
        self.operator, self.layout, self.settings = operator, layout, settings
        self.iterations = self.linear_iterations = 0
        self._comm = layout.comm
        self._fixed_nodes, self._surface = conditions.fixed_nodes, conditions.surface
        self._fixed_rows = self._fixed_nodes[self._fixed_nodes < layout.owned]
        self._jacobian = Jacobian(operator, layout, conditions.fixed)
        self._relaxation = Relaxation(layout.comm, newton=settings.newton)
        self._temperature, self._diagonal = np.empty(layout.size), np.empty(layout.owned)
        self._x, self._f = self._jacobian.matrix.createVecs()
        self._kind: tuple[str, bool] | None = None
        self._stiff = False
        self._factored: Array | None = None
        self._first_size = np.inf
        self._snes: Any = None
        self._lagging: Any = None

    def damp(self) -> bool:
        """Halve a fixed relaxation factor. False if there is none, or it is small already."""
        factor = self.settings.relaxation
        if factor is None or factor < 0.2:
            return False
        self.settings = replace(self.settings, relaxation=factor / 2)
        return True

    def solve(self, law_table: LawTable, load: StepLoads, inertia: Inertia, guess: Array) -> tuple[Array, Array]:
        """The temperature at all local nodes, and this rank's powers in the order of FLOWS[1:]."""
        owned, operator = self.layout.owned, self.operator
        self._law_table, self._load, self._rate = law_table, load, inertia.rate
        supplied = load.source * operator.mass
        self._known, self._old = -supplied, None
        if self.settings.enthalpy:
            for weight, earlier in inertia.earlier:
                self._known -= inertia.rate * weight * operator.enthalpy(law_table, earlier)
        elif inertia.earlier:
            self._old = np.asarray(sum(weight * earlier for weight, earlier in inertia.earlier))
        self._temperature[:owned] = guess[:owned]
        self._temperature[self._fixed_nodes] = load.fixed_values
        with np.errstate(all="ignore"):
            self._evaluate(self._temperature[:owned])
            if not self._at_rest(np.abs(supplied).sum()):
                self._iterate()
        entering = np.concatenate(self._entering)
        turnover = np.abs(entering).sum() / 2 + 1e-6 * np.abs(load.inflow).sum()
        return self._temperature.copy(), np.array([supplied.sum(), self._radiated, entering.sum(), turnover])

    def close(self) -> None:
        """Free PETSc's objects, which hold references to this one."""
        for item in (self._snes, self._lagging, self._x, self._f, self._jacobian.matrix):
            if item is not None:
                item.destroy()

    def _at_rest(self, supplied: float) -> bool:
        """Whether the guess needs no linear solve: the lumped terms alone bound its correction.

        Slow heating passes that test at every step, so the residual must also be small beside the flows.
        """
        residual = np.abs(self._residual)
        bound = np.nan_to_num((residual / (self._diagonal + 1e-300)).max(initial=0), nan=np.inf)
        bound, self._scale = largest(self._comm, [bound, np.abs(self._temperature).max(initial=0)])
        if bound > 1e-3 * self._tolerance():
            return False
        flows = supplied + self._radiated + np.abs(np.concatenate(self._entering)).sum()
        left, flows = summed(self._comm, [residual.sum(), flows])
        return bool(left <= 1e-6 * flows or bound <= 1e-13 * self._scale)

    def _tolerance(self) -> float:
        """In units in which temperatures are of order one, the default in kelvin would be far too loose."""
        most = 3e-5 * self._scale * (_AUXILIARY if self.settings.auxiliary else 1)
        # Enthalpy and Kirchhoff's integral start at the table's low end, so their round-off goes with its width.
        return max(
            min(self.settings.tolerance, most), 1e-13 * (self._scale + self._law_table.high - self._law_table.low)
        )

    def _evaluate(self, owned: Array) -> Array:
        load, temperature, surface = self._load, self._temperature, self._surface
        temperature[: len(owned)] = owned
        self.layout.update(temperature)
        residual, lagged = self._known.copy(), not self.settings.newton
        self._diagonal.fill(0)
        self._radiated = self.operator.add_residual(
            self._law_table,
            temperature,
            residual,
            self._diagonal,
            rate=self._rate,
            old=self._old,
            lagged=lagged,
        )
        inflow = np.empty(0)
        if len(surface):
            cube = load.emittance * np.abs(temperature[surface]) ** 3
            inflow = load.inflow - (load.transfer + cube) * temperature[surface]
            residual[surface] -= inflow
            self._diagonal[surface] += load.transfer + (1 if lagged else 4) * cube
        self._entering = (inflow, residual[self._fixed_rows])
        residual[self._fixed_rows] = 0
        self._residual = residual
        return residual

    def _iterate(self) -> None:
        self._sizes: list[float] = []
        self._converged = False
        self._relaxation.forget()
        self._x.array[:] = self._temperature[: self.layout.owned]
        if self._snes is None:
            self._snes = self._new_snes()
        self._snes.solve(None, self._x)
        reason = self._snes.getConvergedReason()
        self.iterations += self._snes.getIterationNumber()
        self.linear_iterations += self._snes.getLinearSolveIterations()
        if reason == PETSc.SNES.ConvergedReason.DIVERGED_LINEAR_SOLVE:
            self._factored = None
            if not self._stiff:
                self._stiff = True
                return self._iterate()
            raise Diverged("the linear solver failed")
        if reason < 0:
            change = f"{self._sizes[-1]:.3g}" if self._sizes else "not finite"
            raise Diverged(f"the change was still {change} after {len(self._sizes)} iterations")
        self._first_size = self._sizes[0] if self._sizes else 0.0
        self._on_residual(self._snes, self._x, self._f)

    def _new_snes(self) -> Any:
        snes, prefix = PETSc.SNES().create(self._comm), self.settings.prefix
        snes.setOptionsPrefix(prefix)
        snes.setType("newtonls")
        snes.setFunction(self._on_residual, self._f)
        # A user's preconditioner gets the matrix itself, since some work with no other.
        self._lagging = self._jacobian.matrix if user_sets(prefix, "pc_type") else self._jacobian.matrix.duplicate()
        snes.setJacobian(self._on_jacobian, self._jacobian.matrix, self._lagging)
        snes.setConvergenceTest(self._on_test)
        snes.setLineSearchPreCheck(self._on_correction)
        snes.setTolerances(max_it=self.settings.max_iterations)
        with defaults(prefix, {"snes_linesearch_type": "basic"}):
            snes.setFromOptions()
        return snes

    def _on_residual(self, snes: Any, x: PETSc.Vec, f: PETSc.Vec) -> None:
        values = x.array_r
        # The line search has usually been at this very point.
        if anywhere(self._comm, not np.array_equal(values, self._temperature[: len(values)])):
            self._evaluate(values)
        f.array[:] = self._residual

    def _on_jacobian(self, snes: Any, x: PETSc.Vec, matrix: PETSc.Mat, lagging: PETSc.Mat) -> None:
        settings, ksp, total = self.settings, snes.getKSP(), self.layout.total
        # Where k changes little, leaving out dk/dT costs Newton nothing, and allows conjugate gradients.
        symmetric = not settings.newton or self._law_table.spread < 1.5
        diagonal = self._jacobian.refill(self._diagonal, symmetric=symmetric)
        if self._kind is None:
            self._stiff |= self._expected_iterations(diagonal) > _STIFF
        elif total > _SMALL:
            self._stiff |= ksp.getIterationNumber() > 4 * _STIFF
        kind = ("multigrid" if self._stiff else "incomplete", symmetric)
        stale = kind != self._kind or self._factored is None
        if self._factored is not None and not stale:
            drift = np.abs(diagonal / self._factored - 1).max(initial=0)
            stale = anywhere(self._comm, drift > (0.5 if self._stiff else 0.1))
        # The preconditioner is built from a copy, so PETSc keeps it until that copy changes.
        if stale and self._lagging is not self._jacobian.matrix:
            self._factored = diagonal
            matrix.copy(lagging, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        if kind != self._kind:
            self._kind = kind
            ksp.setOperators(matrix, lagging)
            ksp.setTolerances(atol=0, max_it=1000)
            configure(ksp, preconditioner(kind[0], self._comm.size, symmetric=symmetric))
        if not user_sets(settings.prefix, "ksp_rtol"):
            ksp.setTolerances(rtol=1e-9 if total <= _SMALL else self._linear_tolerance())

    def _expected_iterations(self, diagonal: Array) -> float:
        """About the root of the condition number: the mesh's width, or the reach of the lumped terms if less."""
        whole, lumped, fixed = summed(self._comm, [diagonal.sum(), self._diagonal.sum(), len(self._fixed_rows)])
        total, dim = self.layout.total, self.operator.tensors.shape[-1]
        if total <= _SMALL:
            return 0.0
        width = min(total ** (1 / dim), 2 * dim * total / max(fixed, 1))
        return float(0.9 / np.sqrt(lumped / whole + 5 / width**2))

    def _linear_tolerance(self) -> float:
        """No more digits than the next correction will leave standing."""
        expected = 0.03 * self._sizes[-1] if self._sizes else self._first_size
        least = 3e-3 if self.settings.newton or not self._law_table.emits else 3e-2
        return float(
            np.clip(0.2 * self._tolerance() / (expected + 1e-300), least, 0.15 if self.settings.auxiliary else 0.05)
        )

    def _on_correction(self, x: PETSc.Vec, y: PETSc.Vec) -> bool:
        start, correction, settings = x.array_r, y.array, self.settings
        correction[self._fixed_rows] = 0
        size, scale = largest(self._comm, [np.abs(correction).max(initial=0), np.abs(start).max(initial=0)])
        self._scale = max(scale, size)
        tolerance = self._tolerance()
        if settings.relaxation is not None:
            correction *= settings.relaxation
            change, left = size * max(settings.relaxation, _PAPER_RELAXATION), 1 - settings.relaxation
        else:
            slow = bool(self._sizes) and (not settings.newton or size > 0.3 * self._sizes[-1])
            change = size * self._relaxation.factor
            correction[:], left = self._relaxation.step(
                correction,
                self._residual,
                lambda step: self._evaluate(start - step),
                mix=slow and size < 0.1 * scale,
            )
        # Within a peak of the capacity, a small change of temperature that is left undone is much heat.
        undone = size * min(left, 1) * (self._law_table.peak - 1)
        self._converged = max(change, undone) < tolerance or change < 1e-13 * self._scale
        self._sizes.append(size)
        return True

    def _on_test(self, snes: Any, iteration: int, norms: tuple[float, float, float]) -> int:
        reasons, sizes = PETSc.SNES.ConvergedReason, self._sizes
        if iteration and not sizes:  # the user chose a SNES that has no line search of ours
            return reasons.CONVERGED_SNORM_RELATIVE if norms[1] < self._tolerance() else 0
        if self._converged or norms[2] == 0:
            return reasons.CONVERGED_SNORM_RELATIVE
        stuck = self.settings.relaxation is not None and len(sizes) > 12 and min(sizes[-8:]) > 0.98 * min(sizes[:-8])
        return reasons.DIVERGED_MAX_IT if stuck else 0
