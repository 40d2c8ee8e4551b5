"""Time the main kernels on one rank, on a mesh too large for the caches. Prints rows of name, ns and bytes per node."""

import json
import timeit
from collections.abc import Callable
from statistics import median

import numpy as np
from measuring import EXAMPLES

import hpchoms

case = hpchoms.load_case(EXAMPLES / "pulsed.toml", ["cell.period=0.0625"])
ITERATIONS = 10


def main() -> None:
    from mpi4py import MPI
    from petsc4py import PETSc

    from hpchoms.case import PhaseLaws
    from hpchoms.heat.conditions import Conditions
    from hpchoms.heat.eisenstat import Eisenstat
    from hpchoms.heat.law_table import PhaseTabulator
    from hpchoms.heat.operator import Operator
    from hpchoms.heat.problem import HeatProblem
    from hpchoms.stages.fine_mesh import FineModel

    part = FineModel(case, MPI.COMM_SELF).mesh()
    nodes, law_table = part.layout.owned, PhaseTabulator(PhaseLaws(case, 3), 300, 1500).law_table
    operator = Operator(part.mesh, nodes, law_table.tensors)
    sweeps = Eisenstat(operator, part.layout, Conditions(HeatProblem.of(case, 3), part.mesh, part.layout).fixed)
    temperature, residual, diagonal = np.full((3, nodes), 900.0)
    x, y = (PETSc.Vec().createWithArray(np.ones(nodes), comm=MPI.COMM_SELF) for _ in range(2))
    long = [PETSc.Vec().createWithArray(np.ones(8 * nodes), comm=MPI.COMM_SELF) for _ in range(2)]
    slots, listed = len(operator.node), operator.emission.repeats.nodes.size

    def row(name: str, work: Callable[[], object], size: float, count: int = nodes) -> tuple[str, float, float]:
        return name, median(timeit.repeat(work, number=1, repeat=7)) * 1e9 / count, size / count

    # The bytes are the least that must move: each array once for each pass that reads it, twice if it is updated.
    rows = [
        row(
            "y += a x on long vectors: the memory's speed",
            lambda: long[0].axpy(0.5, long[1]),
            24 * 8 * nodes,
            8 * nodes,
        ),
        row(
            "Residual: laws, emission and conduction",
            lambda: operator.add_residual(law_table, temperature, residual, rate=100.0),
            40 * nodes + 104 * slots + 4 * listed,
        ),
    ]
    entries = 6 * nodes  # of both triangles
    rows.append(
        row("Factoring, with a new diagonal", lambda: sweeps.refill(diagonal), 96 * nodes + 12 * slots + 6 * entries)
    )
    ksp = PETSc.KSP().create(MPI.COMM_SELF)
    ksp.setTolerances(rtol=0, max_it=ITERATIONS)
    rows.append(
        row(
            "An iteration of conjugate gradients, preconditioner included",
            lambda: sweeps.solve(ksp, x, y),
            ITERATIONS * (130 * nodes + 8 * entries) + 120 * nodes,
            ITERATIONS * nodes,
        )
    )
    print(json.dumps(rows))


main()
