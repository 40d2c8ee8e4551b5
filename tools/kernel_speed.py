"""Time the main kernels on one rank, on a mesh too large for the caches. Prints rows of name, ns and bytes per node."""

import json
import timeit
from collections.abc import Callable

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
    from hpchoms.heat.jacobian import Jacobian
    from hpchoms.heat.law_table import PhaseTabulator
    from hpchoms.heat.operator import Operator
    from hpchoms.heat.problem import HeatProblem
    from hpchoms.stages.fine_mesh import FineModel

    part = FineModel(case, MPI.COMM_SELF).mesh()
    nodes, law_table = part.layout.owned, PhaseTabulator(PhaseLaws(case, 3), 300, 1500).law_table
    operator = Operator(part.mesh, nodes, law_table.tensors)
    jacobian = Jacobian(operator, part.layout, Conditions(HeatProblem.of(case, 3), part.mesh, part.layout).fixed)
    temperature, residual, diagonal = np.full((3, nodes), 900.0)
    x, y = jacobian.matrix.createVecs()
    long = [PETSc.Vec().createWithArray(np.ones(8 * nodes), comm=MPI.COMM_SELF) for _ in range(2)]
    slots, edges, listed = len(operator.node), len(operator.edges.columns), operator.emission.repeats.nodes.size

    def row(name: str, work: Callable[[], object], size: float, count: int = nodes) -> tuple[str, float, float]:
        return name, min(timeit.repeat(work, number=1, repeat=7)) * 1e9 / count, size / count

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
            40 * nodes + 108 * slots + 4 * listed + 12 * edges,
        ),
    ]
    rows.append(
        row("Matrix refill", lambda: jacobian.refill(diagonal, symmetric=True), 60 * nodes + 20 * slots + 40 * edges)
    )
    entries = jacobian.matrix.getInfo()["nz_used"]
    rows.append(row("PETSc's matrix times vector", lambda: jacobian.matrix.mult(x, y), 20 * nodes + 12 * entries))
    sweeps, ksp = Eisenstat(MPI.COMM_SELF, jacobian.blocks, relaxation=0.95), PETSc.KSP().create(MPI.COMM_SELF)
    sweeps.factor()
    ksp.setTolerances(rtol=0, max_it=ITERATIONS)
    x.set(1)
    outer = entries - 3 * nodes  # the sweeps keep the three middle diagonals as vectors
    rows.append(
        row(
            "An iteration of conjugate gradients, preconditioner included",
            lambda: sweeps.solve(ksp, x, y),
            ITERATIONS * (144 * nodes + 12 * outer),
            ITERATIONS * nodes,
        )
    )
    print(json.dumps(rows))


main()
