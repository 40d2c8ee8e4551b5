"""The discrete equation of one implicit step, or of the steady state: its residual and its matrix."""

from dataclasses import dataclass, replace

import numpy as np
from petsc4py import PETSc

from hpchoms.arrays import Array
from hpchoms.heat.conditions import Conditions, StepLoads
from hpchoms.heat.law_table import LawTable
from hpchoms.heat.node_map import NodeMap, Projection
from hpchoms.heat.operator import Jacobian, Operator
from hpchoms.mesh.distributed import Layout

# The boundary's flow counts inwards. The turnover is the heat that moves at all: the scale of the others.
FLOWS = ("stored", "supplied", "radiated", "boundary", "turnover")
_CANCELLING = 1e-6  # of what an ambient sends in: all that is left to measure by, where as much goes out


@dataclass(frozen=True, eq=False)
class Inertia:
    """The time derivative of u is rate * (u - the sum of weight * earlier u)."""

    rate: float = 0.0
    earlier: tuple[tuple[float, Array], ...] = ()


class Equation:
    """r(U) = 0 for this rank's unknowns: its own nodes, or those of a `node_map`. Collective.

    r is the power that leaves a node, and is zero at fixed unknowns. `evaluate` sets the attributes
    `unknowns`, `temperature` (at all local nodes), `residual` and `lumped` (the derivative of the local terms).
    With `lagged`, the matrix is Picard's, with T⁴ as T³ T. Without `enthalpy`, heat is stored as c(T) (T - T_old).
    """

    def __init__(
        self,
        operator: Operator,
        layout: Layout,
        conditions: Conditions,
        node_map: NodeMap | None = None,
        *,
        lagged: bool = False,
        enthalpy: bool = True,
    ) -> None:
        self.operator, self.layout, self.node_map = operator, layout, node_map
        self._lagged, self._enthalpy = lagged, enthalpy
        self._fixed_nodes, self._surface = conditions.fixed_nodes, conditions.surface
        self._projection: Projection | None = None
        if node_map is None:
            fixed = conditions.fixed[: layout.owned]
            self._jacobian = Jacobian(operator, layout, conditions.fixed)
        else:
            if layout.size != layout.owned:
                raise ValueError("a node map needs a layout with no ghosts")
            fixed = node_map.fixed_unknowns(conditions.fixed)
            self._jacobian = Jacobian(operator, layout, np.zeros(layout.size, bool))
            self._projection = Projection(node_map, self._jacobian.matrix, fixed)
        self.matrix: PETSc.Mat = (self._projection or self._jacobian).matrix
        self.fixed_rows = np.flatnonzero(fixed)
        self.temperature, self._nodal_lumped = np.empty(layout.size), np.empty(layout.owned)

    def pose(self, law_table: LawTable, load: StepLoads, inertia: Inertia, guess: Array) -> None:
        """Take the data of a step, and evaluate at a nodal `guess` with the fixed values put in."""
        owned, operator = self.layout.owned, self.operator
        if self.node_map is not None:
            weights = self.node_map.weights[self._surface]
            load = replace(
                load, inflow=weights * load.inflow, transfer=weights * load.transfer, emittance=weights * load.emittance
            )
        self.law_table, self._load, self._rate = law_table, load, inertia.rate
        supplied = load.source * operator.mass
        self._supplied, self._supplied_size = supplied.sum(), np.abs(supplied).sum()
        self._known, self._old = -supplied, None
        if self._enthalpy:
            for weight, earlier in inertia.earlier:
                self._known -= inertia.rate * weight * operator.enthalpy(law_table, earlier)
        elif inertia.earlier:
            self._old = np.asarray(sum(weight * earlier for weight, earlier in inertia.earlier))
        self.temperature[:owned] = guess[:owned]
        self.temperature[self._fixed_nodes] = load.fixed_values
        start = self.temperature[:owned]
        self.evaluate(start if self.node_map is None else self.node_map.to_unknowns(start))

    def evaluate(self, unknowns: Array) -> Array:
        """The residual, in an array of its own."""
        temperature, owned, node_map = self.temperature, self.layout.owned, self.node_map
        temperature[:owned] = unknowns if node_map is None else node_map.to_nodes(unknowns)
        self.unknowns = temperature[:owned] if node_map is None else unknowns.copy()
        self.layout.update(temperature)
        residual, lumped = self._known.copy(), self._nodal_lumped
        lumped.fill(0)
        self._radiated = self.operator.add_residual(
            self.law_table, temperature, residual, lumped, rate=self._rate, old=self._old, lagged=self._lagged
        )
        inflow = self._add_surface(residual, lumped)
        if node_map is not None:
            residual, lumped = node_map.gathered(residual), node_map.gathered(lumped)
        self._entering = np.concatenate([inflow, residual[self.fixed_rows]])
        residual[self.fixed_rows] = 0
        self.residual, self.lumped = residual, lumped
        return residual

    def linearize(self, *, symmetric: bool) -> Array:
        """Fill `matrix` at the last point evaluated; if `symmetric`, with no dk/dT. Returns its diagonal."""
        diagonal = self._jacobian.refill(self._nodal_lumped, symmetric=symmetric)
        return diagonal if self._projection is None else self._projection.refill()

    def powers(self) -> Array:
        """This rank's share of FLOWS[1:], at the last point evaluated. Not collective."""
        turnover = np.abs(self._entering).sum() / 2 + _CANCELLING * np.abs(self._load.inflow).sum()
        return np.array([self._supplied, self._radiated, self._entering.sum(), turnover])

    def traffic(self) -> float:
        """This rank's powers added up with no regard to sign. Not collective."""
        return float(self._supplied_size + self._radiated + np.abs(self._entering).sum())

    def close(self) -> None:
        if self._projection is not None:
            self._projection.close()
        self._jacobian.matrix.destroy()

    def _add_surface(self, residual: Array, lumped: Array) -> Array:
        """Flux, convection and radiation. Returns the power that enters each surface node."""
        load, surface = self._load, self._surface
        if not len(surface):
            return np.empty(0)
        temperature = self.temperature[surface]
        radiative = load.emittance * np.abs(temperature * temperature * temperature)
        inflow = load.inflow - (load.transfer + radiative) * temperature
        residual[surface] -= inflow
        lumped[surface] += load.transfer + (1 if self._lagged else 4) * radiative
        return inflow
