"""Conjugate gradients in Eisenstat's form, against PETSc's matrix, on any number of ranks."""

from dataclasses import replace

import numpy as np
import pytest
from mpi4py import MPI
from petsc4py import PETSc

from hpchoms import parse_case
from hpchoms.case import PhaseLaws
from hpchoms.heat.eisenstat import Eisenstat
from hpchoms.heat.jacobian import Jacobian
from hpchoms.heat.law_table import PhaseTabulator
from hpchoms.heat.operator import Operator
from hpchoms.mesh.distributed import distribute
from hpchoms.mesh.simplex import centres
from hpchoms.mesh.structured import grid_piece


def swept(comm, divisions, conductivities, rtol, *, distorted=False):
    """The iterations, and the residual over the load, of two phases in stripes with one side fixed."""
    part, dim = distribute(comm, grid_piece(np.array(divisions), comm)), len(divisions)
    mesh, layout = part.mesh, part.layout
    fixed, stripes = mesh.points[:, -1] == 0, np.sin(9 * centres(mesh.points, mesh.elements).sum(axis=1)) > 0
    points = mesh.points + distorted * 0.2 * np.sin(1e3 * mesh.points[:, ::-1].cumsum(axis=1)) / divisions
    mesh = replace(mesh, points=points, phases=stripes.astype(np.int32))
    phases = {name: {"conductivity": k} for name, k in zip("ab", conductivities, strict=True)}
    box = {"phase": "b", "shape": "box", "min": [0.25] * dim, "max": [0.75] * dim}
    case = parse_case(
        {"phases": phases, "cell": {"period": 1, "divisions": 4, "matrix": "a", "inclusions": [box]}}, "."
    )
    table = PhaseTabulator(PhaseLaws(case, dim), 300, 400).law_table
    operator, lumped = Operator(mesh, layout.owned, table.tensors), np.zeros(layout.owned)
    operator.add_residual(table, np.full(layout.size, 350.0), lumped.copy(), rate=0.0)
    sweeps, jacobian, ksp = Eisenstat(operator, layout, fixed), Jacobian(operator, layout, fixed), PETSc.KSP()
    sweeps.refill(lumped)
    free = ~fixed[: layout.owned]
    assert sweeps.diagonal()[free] == pytest.approx(jacobian.refill(lumped, symmetric=True)[free], rel=1e-5, abs=0)
    solution, load = jacobian.matrix.createVecs()
    load.array[:] = operator.mass * free
    ksp.create(comm).setTolerances(rtol=rtol, max_it=500)
    sweeps.solve(ksp, load, solution)
    image = jacobian.matrix * solution - load
    result = ksp.getIterationNumber(), image.norm() / load.norm()
    assert ksp.getConvergedReason() > 0
    for item in (ksp, solution, load, image):
        item.destroy()
    sweeps.close()
    jacobian.close()
    return result


@pytest.mark.parametrize("unit", [1e-30, 1.0, 1e20])
@pytest.mark.parametrize("divisions", [[2, 1], [23, 17], [7, 8, 9]])
def test_they_solve_the_matrix_to_single_precision(divisions, unit):
    assert swept(MPI.COMM_WORLD, divisions, [unit, 30 * unit], 1e-8, distorted=True)[1] < 1e-3


def test_the_ranks_cost_few_iterations():
    alone, together = (swept(comm, [20] * 3, [1, 10], 1e-3)[0] for comm in (MPI.COMM_SELF, MPI.COMM_WORLD))
    assert together <= (1.1 if MPI.COMM_WORLD.size <= 2 else 1.8) * alone
