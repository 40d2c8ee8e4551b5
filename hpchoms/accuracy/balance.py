"""The local heat balance: how far a reconstructed field is from solving the true equation inside cells."""

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from hpchoms.arrays import Array
from hpchoms.heat.cavities import Cavities, seeing_out
from hpchoms.heat.conditions import Conditions
from hpchoms.heat.equation import Equation, Exchanges, TimeDerivative
from hpchoms.heat.jacobian import Jacobian
from hpchoms.heat.linear import configure, preconditioner
from hpchoms.heat.operator import Operator
from hpchoms.heat.problem import HeatProblem
from hpchoms.mesh.distributed import Layout
from hpchoms.micro.patch import Batch, batches, filled
from hpchoms.micro.radiation import patch_views
from hpchoms.model.part import PartSolution
from hpchoms.parallel.collective import summed
from hpchoms.parts.loads import bdf_weights

_ALONG_AN_AXIS = 4
_PLACES = (0.25, 0.75)  # of the part's length: clear of the boundary, and the same whatever the period


def local_balance(solution: PartSolution, comm: MPI.Intracomm) -> Array | None:
    """The final fine-scale residual of the three reconstructed fields, in a few inner cells. Collective.

    It is given as the uniform source that would bend the temperature in a cell as much as the residual
    does: a weak norm, since a piecewise linear field has no pointwise residual. None with no inner cell.
    """
    shares = np.linspace(*_PLACES, 2 * _ALONG_AN_AXIS + 1)[1::2, None]
    energies = np.zeros(4)
    for region in solution.microstructures:
        first, end = region.lattice.extent
        along = np.floor(first + shares * (end - first)).astype(np.int64)
        cells = np.unique(np.stack(np.meshgrid(*along.T), axis=-1).reshape(-1, solution.mesh.dim), axis=0)
        for batch in filled(solution, region, batches(region, cells, comm)):
            energies += _energies(solution, batch)
    energies = summed(comm, energies)
    return np.sqrt(energies[:3] / energies[3]) if energies[3] else None


def _energies(solution: PartSolution, batch: Batch) -> Array:
    """r . K⁻¹ r with the cells' faces held, for each field's residual r and then for a unit source."""
    mesh, owners = solution.problem.body(batch.mesh), batch.copies.node_cells
    count, law_table, step = len(mesh.points), solution.tabulator.law_table, solution.last
    held = batch.held | np.isin(owners, owners[mesh.facets[:, 0]]) | batch.copies.cut[owners]
    operator = Operator(mesh, count, law_table.tensors)
    problem, layout = (
        HeatProblem.of(
            solution.problem.case.model_copy(update={"boundary": ()}), mesh.dim, outline=solution.problem.loads.outline
        ),
        Layout.alone(count),
    )
    conditions = Conditions(problem, mesh, layout)
    views = patch_views(solution, batch)
    held = held if views is None else held | seeing_out(views, layout)
    exchanges = Exchanges(Cavities(problem, views, count) if views else None)
    equation = Equation(problem, operator, layout, conditions, exchanges=exchanges)
    rate, weights = bdf_weights(times := solution.scheme_times(step))
    earlier = [batch.fields(step - 1 - back) for back in range(len(weights))]
    loads = []
    for row, field in enumerate(batch.fields(step)):
        derivative = TimeDerivative(
            rate, tuple((weight, fields[row]) for weight, fields in zip(weights, earlier, strict=True))
        )
        equation.pose(law_table, conditions.at(times), derivative, field)
        loads.append(equation.residual)
    equation.close()
    jacobian = Jacobian(operator, layout, held)
    jacobian.refill(np.zeros(count), symmetric=True)
    ksp = PETSc.KSP().create(MPI.COMM_SELF)
    ksp.setOptionsPrefix("polish_")
    ksp.setOperators(jacobian.matrix)
    configure(ksp, preconditioner("incomplete", 1))
    response, load = jacobian.matrix.createVecs()
    result = []
    for values in (*loads, operator.mass):
        load.array[:] = values * ~held
        ksp.solve(load, response)
        result.append(load.dot(response))
    return np.array(result)
