"""Solve a case on a mesh from start to end in memory, on any communicator."""

from collections.abc import Iterator

import numpy as np
from mpi4py import MPI

from hpchoms.arrays import Array
from hpchoms.case import Case
from hpchoms.heat.clock import Clock
from hpchoms.heat.conditions import Conditions, temperatures
from hpchoms.heat.law_table import PhaseTabulator, Tabulator, starting_range
from hpchoms.heat.node_map import NodeMap
from hpchoms.heat.problem import HeatProblem
from hpchoms.heat.solver import SolverOptions
from hpchoms.heat.stepper import State, Stepper
from hpchoms.mesh.distributed import Layout
from hpchoms.mesh.simplex import Mesh
from hpchoms.parallel.collective import together


def initial_field(
    case: Case, problem: HeatProblem, conditions: Conditions, points: Array, comm: MPI.Intracomm
) -> Array:
    """The initial temperature, or a steady case's first guess. Checks the first loads too. Collective."""

    def work() -> Array:
        conditions.at(0.0 if case.time is None else min(case.time.step, case.time.end))
        if case.initial_temperature is not None:
            return np.array(temperatures(problem, case.initial_temperature, points))
        return np.full(len(points), sum(starting_range(case, problem.phase_laws)) / 2)

    return together(comm, work)


class Simulation:
    """Iterate over it for the initial state and every step, or for the steady state. Collective over the layout.

    With no `tabulator`, the mesh's phases are the case's. `options` are by default those of the DNS.
    """

    def __init__(
        self,
        case: Case,
        mesh: Mesh,
        layout: Layout,
        *,
        tabulator: Tabulator | None = None,
        options: SolverOptions | None = None,
        node_map: NodeMap | None = None,
        mixtures: Array | None = None,
    ) -> None:
        self._case, problem = case, HeatProblem.of(case, mesh.dim, mixtures)
        conditions = Conditions(problem, mesh, layout)
        self._initial = initial_field(case, problem, conditions, mesh.points, layout.comm)
        tabulator = tabulator or PhaseTabulator(problem.phase_laws, *starting_range(case, problem.phase_laws))
        options = options or SolverOptions.of(case, "dns")
        self.stepper = Stepper(problem, mesh, layout, tabulator, conditions, options, node_map=node_map)

    def __iter__(self) -> Iterator[State]:
        stepper = self.stepper
        try:
            first = stepper.begin(0.0, self._initial)
            if self._case.time is None:
                yield stepper.steady()
            else:
                yield first
                yield from (state for state, _ in Clock(self._case).run(stepper, 0))
        finally:
            stepper.close()
