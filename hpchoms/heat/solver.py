"""One implicit step, or the steady state: the equation, with the iteration that solves it."""

from dataclasses import replace

import numpy as np

from hpchoms.arrays import Array
from hpchoms.heat.conditions import Conditions
from hpchoms.heat.equation import Equation, Exchanges, TimeDerivative
from hpchoms.heat.iteration import ROUND_OFF, Iteration, UserMethod, tolerance_for
from hpchoms.heat.law_table import LawTable
from hpchoms.heat.node_map import NodeMap
from hpchoms.heat.operator import Operator
from hpchoms.heat.problem import HeatProblem
from hpchoms.heat.shells import Shells
from hpchoms.heat.solver_options import SolverOptions, UserChoices
from hpchoms.heat.surface import StepLoads
from hpchoms.mesh.distributed import Layout
from hpchoms.parallel.collective import largest, summed

__all__ = ["Solver", "SolverOptions"]

_LEAST_HALVED = 0.2  # a fixed relaxation factor below this is not the trouble
_NEGLIGIBLE_CHANGE = 1e-3  # of the tolerance
_NEGLIGIBLE_POWER = 1e-6  # of the flows


class Solver:
    """Solves for the temperature on one layout, with one set of fixed nodes. Collective."""

    def __init__(
        self,
        problem: HeatProblem,
        operator: Operator,
        layout: Layout,
        conditions: Conditions,
        settings: SolverOptions,
        node_map: NodeMap | None = None,
        shells: Shells | None = None,
        exchanges: Exchanges | None = None,
    ) -> None:
        self._user = user = UserChoices.read(settings.prefix)
        # PETSc's methods expect the true derivative, and so do the test for a runaway and an exchange.
        if user.method or user.line_search or problem.self_heating or exchanges:
            settings = replace(settings, newton=True, relaxation=None)
        self.operator, self.layout, self.settings = operator, layout, settings
        self.equation = Equation(
            problem,
            operator,
            layout,
            conditions,
            node_map,
            shells,
            lagged=not settings.newton,
            enthalpy=settings.enthalpy,
            exchanges=exchanges,
        )
        self._method = UserMethod(self.equation, settings) if user.method else None
        prefix = f"{settings.prefix}finish_" if user.method else settings.prefix
        self._iteration = Iteration(self.equation, settings, prefix)
        self.was_at_rest = False  # whether the last guess needed no correction
        self._finished_by = 0.0  # the most that the user's method left to ours

    @property
    def iterations(self) -> int:
        return self._iteration.iterations + (self._method.iterations if self._method else 0)

    @property
    def linear_iterations(self) -> int:
        return self._iteration.linear_iterations + (self._method.linear_iterations if self._method else 0)

    def take_over(self, other: "Solver") -> None:
        """Go on counting from a solver that this one replaces."""
        self._iteration.iterations, self._iteration.linear_iterations = other.iterations, other.linear_iterations
        self._iteration.shortfall, self._finished_by = other._iteration.shortfall, other._finished_by

    def damp(self) -> bool:
        """Halve a fixed relaxation factor. False if there is none, or it is small already."""
        factor = self.settings.relaxation
        if factor is None or factor < _LEAST_HALVED:
            return False
        self.settings = self._iteration.options = replace(self.settings, relaxation=factor / 2)
        return True

    def solve(
        self,
        law_table: LawTable,
        load: StepLoads,
        derivative: TimeDerivative,
        guess: Array,
        frozen: Array | None = None,
    ) -> tuple[Array, Array]:
        """The temperature at all local nodes, and this rank's powers in the order of FLOWS[1:]. Raises Diverged.

        The arguments are those of `Equation.pose`.
        """
        equation = self.equation
        with np.errstate(all="ignore"):
            equation.pose(law_table, load, derivative, guess, frozen)
            self.was_at_rest = self._at_rest()
            if not self.was_at_rest:
                if self._method is not None:
                    self._method.improve()
                self._iteration.solve()
                if self._method is not None and self._iteration.first_size > self._tolerance():
                    self._finished_by = max(self._finished_by, self._iteration.first_size)
            self._iteration.require_stability()
        return equation.temperature.copy(), equation.powers()

    def warnings(self) -> list[str]:
        """What the user's PETSc options have cost so far."""
        found = []
        if self._finished_by:
            found.append(
                f"With {' '.join(self._user.method)}, PETSc stopped up to {self._finished_by:.3g} K from the "
                "solution. Newton's method went on from there, so the result is right."
            )
        if self._iteration.shortfall:
            given = " ".join(
                f"-{self.settings.prefix}{name} {value:g}" for name, value in self._user.tolerances.items()
            )
            found.append(
                f"With {given}, the iteration stopped about {self._iteration.shortfall:.2g} K from the solution, "
                "which is more than method.tolerance allows."
            )
        return found

    def close(self) -> None:
        """Free PETSc's objects."""
        for item in (self._method, self._iteration, self.equation):
            if item is not None:
                item.close()

    def _tolerance(self) -> float:
        return tolerance_for(self.equation, self.settings)

    def _at_rest(self) -> bool:
        """Whether the guess needs no linear solve: the lumped terms alone bound its correction.

        Slow heating passes that test at every step, so the residual must also be small beside the flows.
        """
        equation, comm = self.equation, self.layout.comm
        residual = np.abs(equation.residual)
        bound = np.maximum(equation.lumped(), 1e-300)
        bound = np.divide(residual, bound, out=bound).max(initial=0)
        bound = float(largest(comm, np.nan_to_num(bound, nan=np.inf)))
        if bound > _NEGLIGIBLE_CHANGE * self._tolerance():
            return False
        left, flows = summed(comm, [residual.sum(), equation.traffic()])
        return bool(left <= _NEGLIGIBLE_POWER * flows or bound <= ROUND_OFF * equation.level)
