"""One implicit step, or the steady state, by PETSc's SNES."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from petsc4py import PETSc

from hpchoms.arrays import Array
from hpchoms.case import Case
from hpchoms.heat.conditions import Conditions, StepLoads
from hpchoms.heat.equation import Equation, Inertia
from hpchoms.heat.law_table import LawTable
from hpchoms.heat.linear import defaults, user_sets
from hpchoms.heat.node_map import NodeMap
from hpchoms.heat.operator import Operator
from hpchoms.heat.preconditioning import SMALL, Preconditioning
from hpchoms.heat.relaxation import Relaxation
from hpchoms.mesh.distributed import Layout
from hpchoms.parallel.collective import anywhere, largest, summed

_PAPER_RELAXATION = 0.4
_AUXILIARY = 10  # times the tolerance: Newton's last change is far more than the error that it leaves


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


class Solver:
    """Solves for the temperature on one layout, with one set of fixed nodes. Collective."""

    def __init__(
        self,
        operator: Operator,
        layout: Layout,
        conditions: Conditions,
        settings: SolverOptions,
        node_map: NodeMap | None = None,
    ) -> None:
        self.operator, self.layout, self.settings = operator, layout, settings
        self.iterations = self.linear_iterations = 0
        self._comm = layout.comm
        self.equation = Equation(
            operator, layout, conditions, node_map, lagged=not settings.newton, enthalpy=settings.enthalpy
        )
        self._preconditioning = Preconditioning(self.equation, settings.prefix)
        self._relaxation = Relaxation(layout.comm, newton=settings.newton)
        self._x, self._f = self.equation.matrix.createVecs()
        self._first_size = np.inf
        self._snes: Any = None

    def damp(self) -> bool:
        """Halve a fixed relaxation factor. False if there is none, or it is small already."""
        factor = self.settings.relaxation
        if factor is None or factor < 0.2:
            return False
        self.settings = replace(self.settings, relaxation=factor / 2)
        return True

    def solve(self, law_table: LawTable, load: StepLoads, inertia: Inertia, guess: Array) -> tuple[Array, Array]:
        """The temperature at all local nodes, and this rank's powers in the order of FLOWS[1:]."""
        equation = self.equation
        with np.errstate(all="ignore"):
            equation.pose(law_table, load, inertia, guess)
            if not self._at_rest():
                self._iterate()
        return equation.temperature.copy(), equation.powers()

    def close(self) -> None:
        """Free PETSc's objects, which hold references to this one."""
        for item in (self._snes, self._x, self._f):
            if item is not None:
                item.destroy()
        self._preconditioning.close()
        self.equation.close()

    def _at_rest(self) -> bool:
        """Whether the guess needs no linear solve: the lumped terms alone bound its correction.

        Slow heating passes that test at every step, so the residual must also be small beside the flows.
        """
        equation = self.equation
        residual = np.abs(equation.residual)
        bound = np.nan_to_num((residual / (equation.lumped + 1e-300)).max(initial=0), nan=np.inf)
        bound, self._scale = largest(self._comm, [bound, np.abs(equation.temperature).max(initial=0)])
        if bound > 1e-3 * self._tolerance():
            return False
        left, flows = summed(self._comm, [residual.sum(), equation.traffic()])
        return bool(left <= 1e-6 * flows or bound <= 1e-13 * self._scale)

    def _tolerance(self) -> float:
        """In units in which temperatures are of order one, the default in kelvin would be far too loose."""
        most = 3e-5 * self._scale * (_AUXILIARY if self.settings.auxiliary else 1)
        # Enthalpy and Kirchhoff's integral start at the table's low end, so their round-off goes with its width.
        return max(
            min(self.settings.tolerance, most),
            1e-13 * (self._scale + self.equation.law_table.high - self.equation.law_table.low),
        )

    def _iterate(self) -> None:
        self._sizes: list[float] = []
        self._converged = False
        self._relaxation.forget()
        self._x.array[:] = self.equation.unknowns
        if self._snes is None:
            self._snes = self._new_snes()
        self._snes.solve(None, self._x)
        reason = self._snes.getConvergedReason()
        self.iterations += self._snes.getIterationNumber()
        self.linear_iterations += self._snes.getLinearSolveIterations()
        if reason == PETSc.SNES.ConvergedReason.DIVERGED_LINEAR_SOLVE:
            if self._preconditioning.strengthen():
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
        snes.setJacobian(self._on_jacobian, self.equation.matrix, self._preconditioning.matrix)
        snes.setConvergenceTest(self._on_test)
        snes.setLineSearchPreCheck(self._on_correction)
        snes.setTolerances(max_it=self.settings.max_iterations)
        with defaults(prefix, {"snes_linesearch_type": "basic"}):
            snes.setFromOptions()
        return snes

    def _on_residual(self, snes: Any, x: PETSc.Vec, f: PETSc.Vec) -> None:
        values = x.array_r
        # The line search has usually been at this very point.
        if anywhere(self._comm, not np.array_equal(values, self.equation.unknowns)):
            self.equation.evaluate(values)
        f.array[:] = self.equation.residual

    def _on_jacobian(self, snes: Any, x: PETSc.Vec, matrix: PETSc.Mat, lagging: PETSc.Mat) -> None:
        settings, ksp = self.settings, snes.getKSP()
        # Where k changes little, leaving out dk/dT costs Newton nothing, and allows conjugate gradients.
        symmetric = not settings.newton or self.equation.law_table.spread < 1.5
        self._preconditioning.update(ksp, self.equation.linearize(symmetric=symmetric), symmetric=symmetric)
        if not user_sets(settings.prefix, "ksp_rtol"):
            ksp.setTolerances(rtol=1e-9 if x.getSize() <= SMALL else self._linear_tolerance())

    def _linear_tolerance(self) -> float:
        """No more digits than the next correction will leave standing."""
        expected = 0.03 * self._sizes[-1] if self._sizes else self._first_size
        least = 3e-3 if self.settings.newton or not self.equation.law_table.emits else 3e-2
        return float(
            np.clip(0.2 * self._tolerance() / (expected + 1e-300), least, 0.15 if self.settings.auxiliary else 0.05)
        )

    def _on_correction(self, x: PETSc.Vec, y: PETSc.Vec) -> bool:
        start, correction, settings = x.array_r, y.array, self.settings
        correction[self.equation.fixed_rows] = 0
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
                self.equation.residual,
                lambda step: self.equation.evaluate(start - step),
                mix=slow and size < 0.1 * scale,
            )
        # Within a peak of the capacity, a small change of temperature that is left undone is much heat.
        undone = size * min(left, 1) * (self.equation.law_table.peak - 1)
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
