"""Solves with a matrix of conduction and a linearized exchange, on one rank. Not collective."""

from dataclasses import replace
from typing import Any

import numpy as np
from petsc4py import PETSc

from hpchoms.arrays import Array
from hpchoms.case import PhaseLaws
from hpchoms.errors import HpchomsError
from hpchoms.heat.linear import configure, serial_solver
from hpchoms.radiation.linear import CoupledSystem, LinearExchange
from hpchoms.radiation.radiosity import surface_conductance

_FACTORED = {2: 400_000, 3: 3000}  # unknowns, by dimension; CHOLMOD's to ten times that
_GROUNDING = 1e-10  # of the preconditioner's diagonal: a cold exchange hardly holds it


def exchange_laws(phase_laws: PhaseLaws, temperature: Array) -> Array:
    """(1 + phases, n): the `laws` of a `LinearExchange` whose kinds are the phases."""
    surfaces = surface_conductance(phase_laws.emissivity(temperature))
    return phase_laws.black_conductance(temperature) * np.vstack([np.ones(len(temperature)), surfaces])


class RadiatingMatrix:
    """`matrix` is scipy's, on unknowns from which the sparse `ties` give the nodes of the `exchange`.

    It may leave a constant free, if the loads add up to zero.
    """

    def __init__(self, matrix: Any, ties: Any, exchange: LinearExchange, laws: Array, dim: int) -> None:
        from scipy import sparse

        self._unit = float(matrix.diagonal().max())  # PETSc's tests for zero pivots are absolute
        self._matrix, self._sites = (matrix / self._unit).tocsr(), len(exchange.areas)
        self._system = CoupledSystem(replace(exchange, means=(exchange.means @ ties).tocsr()), laws / self._unit)
        diagonal = self._matrix.diagonal()
        held = (self._matrix + sparse.diags(self._system.local + _GROUNDING * diagonal + (diagonal == 0))).tocsr()
        held.sort_indices()
        rows = (held.indptr.astype(PETSc.IntType), held.indices.astype(PETSc.IntType), held.data)
        operator = PETSc.Mat().createAIJ(held.shape, csr=rows, comm=PETSc.COMM_SELF)
        self._ksp = PETSc.KSP().create(PETSc.COMM_SELF)
        self._ksp.setOptionsPrefix("pores_")
        self._ksp.setOperators(operator)
        options = serial_solver(len(diagonal), dim, _FACTORED[dim])
        configure(self._ksp, options | {"ksp_type": "preonly", "pc_factor_zeropivot": "0"})
        self._result, self._load = operator.createVecs()
        operator.destroy()

    def solve(self, load: Array, at_sites: Array | None = None, rtol: float = 1e-8) -> tuple[Array, Array]:
        """The unknowns and the sites' radiosities, for their loads."""
        loads = (load / self._unit, np.zeros(self._sites) if at_sites is None else at_sites / self._unit)
        found = self._system.solve(
            self._matrix.dot, self._precondition, loads, lambda error, gained, _: error <= rtol**2 * gained
        )
        if not np.isfinite(found[0]).all():
            raise HpchomsError(
                "a linear solve with radiation across pores failed. Look for slivers in the cell's mesh."
            )
        return found

    def solve_columns(self, loads: Array, rtol: float = 1e-8) -> Array:
        """The unknowns for (unknowns, n) loads. This frees PETSc's objects."""
        result = np.column_stack([self.solve(load, None, rtol)[0] for load in loads.T])
        self.close()
        return result

    def close(self) -> None:
        for item in (self._ksp, self._result, self._load):
            item.destroy()

    def _precondition(self, residual: Array) -> Array:
        self._load.array[:] = residual
        self._ksp.solve(self._load, self._result)
        return self._result.array_r
