"""How a stage iterates: the case's choices, and those that the user's PETSc options make."""

from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc

from hpchoms.case import Case
from hpchoms.errors import InputError

_RELATIVE = 1e-4  # of the span of temperatures: the tolerance, where that is less than method.tolerance
AUXILIARY = 10  # times the tolerance: Newton's last change is far more than the error that it leaves
_STEP_SHARE = 0.2  # of time.tolerance: the iteration's noise must not pass for an error of the time step
_AUXILIARY_ITERATIONS = 100

# The others need subdomains, coarser levels, bounds or a solver of the user's.
_SNES_TYPES = ("newtonls", "newtontr", "ksponly", "nrichardson", "ngmres", "anderson", "qn", "ncg")
_TOLERANCES = ("snes_rtol", "snes_atol", "snes_stol")
_HARMLESS = (
    "snes_type", "snes_monitor", "snes_view", "snes_converged_reason", "snes_max_it", "snes_linesearch_",
    "snes_lag_preconditioner",
)  # fmt: skip
_LINEAR = ("ksp_type", "ksp_rtol", "ksp_atol", "ksp_norm_type", "ksp_convergence_test", "ksp_converged_maxits")


@dataclass(frozen=True)
class SolverOptions:
    prefix: str  # of PETSc options
    newton: bool
    relaxation: float | None  # None: chosen automatically
    tolerance: float
    max_iterations: int
    enthalpy: bool  # False: the paper's c(T) (T - T_old)
    auxiliary: bool = False  # it refines a stored solution, and its troubles are not the user's to mend

    def for_span(self, span: float) -> float:
        """The tolerance, in K, for a run whose temperatures have this span."""
        return min(self.tolerance, _RELATIVE * span * (AUXILIARY if self.auxiliary else 1))

    @classmethod
    def of(cls, case: Case, stage: str) -> "SolverOptions":
        """For the stage "macro", "dns", "feedback" or "polish". The preset applies to the first only."""
        method, prefix = case.method, f"{stage}_"
        adaptive = _STEP_SHARE * case.time.tolerance if case.time and case.time.adaptive else np.inf
        tolerance = min(method.tolerance, adaptive)
        if stage not in ("macro", "dns"):
            iterations = max(method.max_iterations, _AUXILIARY_ITERATIONS)
            return cls(prefix, True, None, AUXILIARY * tolerance, iterations, enthalpy=True, auxiliary=True)
        newton = method.nonlinear == "newton" if method.nonlinear else stage == "dns"
        # A factor is meant for Picard, unless Newton was asked for with it.
        relaxation = method.relaxation if method.nonlinear or not newton else None
        if stage == "dns":
            return cls(prefix, newton, relaxation, tolerance, method.max_iterations, enthalpy=True)
        if relaxation is None and not newton and case.preset.picard_relaxation is not None:
            relaxation = case.preset.picard_relaxation if case.radiates else 1.0
        return cls(prefix, newton, relaxation, tolerance, method.max_iterations, enthalpy=case.preset.enthalpy)


@dataclass(frozen=True)
class UserChoices:
    """What PETSc's options under one prefix change."""

    method: tuple[str, ...]  # options that make it another method than ours
    tolerances: dict[str, float]  # by "snes_rtol" and its kin; they replace our test of convergence
    line_search: bool
    linear_solver: bool  # any option of it
    linear_test: bool  # the linear solver may stop where we would not
    linear_rtol: bool

    @classmethod
    def read(cls, prefix: str) -> "UserChoices":
        """Raises InputError for a type of SNES that cannot solve our equation."""
        given = {
            name.removeprefix(prefix): value
            for name, value in PETSc.Options().getAll().items()
            if name.startswith(prefix)
        }
        kind = given.get("snes_type") or "newtonls"
        if kind not in _SNES_TYPES:
            raise InputError(f"-{prefix}snes_type {kind} cannot solve this equation. Use {', '.join(_SNES_TYPES)}.")
        method = [] if kind == "newtonls" else [f"-{prefix}snes_type {kind}"]
        method += [
            f"-{prefix}{name}"
            for name in given
            if name.startswith(("snes_", "npc_")) and not name.startswith(_HARMLESS + _TOLERANCES)
        ]
        database = PETSc.Options(prefix)
        return cls(
            tuple(method),
            {name: database.getReal(name) for name in _TOLERANCES if name in given},
            "snes_linesearch_type" in given,
            any(name.startswith(("ksp_", "pc_", "sub_")) for name in given),
            any(name in given for name in _LINEAR),
            "ksp_rtol" in given,
        )
