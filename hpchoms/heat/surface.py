"""The Neumann and Robin conditions of one step, and what crosses the boundary under them. Nothing is collective."""

from dataclasses import dataclass

import numpy as np

from hpchoms.arrays import Array
from hpchoms.case.walls import Condition
from hpchoms.parts.loads import Times

Faces = tuple[tuple[Array | float, Array], ...]  # the parts of the true surface: their shares and temperatures


@dataclass(frozen=True, eq=False)
class SurfaceTerm:
    """One flux, convection or radiation, at its `places` among the surface nodes."""

    condition: Condition
    places: Array
    strength: Array  # times the nodes' areas: the flux, the coefficient, or sigma times the emissivity
    ambient: Array

    def power(self, temperature: Array) -> Array:
        """What enters its nodes at their temperatures."""
        return self.strength * self._drive(temperature)

    def _drive(self, temperature: Array) -> Array:
        if self.condition.kind == "flux":
            return np.ones(1)
        if self.condition.kind == "convection":
            return self.ambient - temperature
        return self.ambient**4 - np.abs(temperature) ** 3 * temperature


@dataclass(frozen=True, eq=False)
class StepLoads:
    """The boundary data of one step. Heat enters a `surface` node at inflow - transfer T - emittance T⁴."""

    fixed_values: Array  # at `Conditions.fixed_nodes`
    inflow: Array
    transfer: Array
    emittance: Array
    terms: tuple[SurfaceTerm, ...]  # of which those three are the sums
    temperatures: tuple[float, float]  # the lowest and highest ambient on this rank
    fluxes: tuple[float, float]
    times: Times

    def entering(self, temperature: Array, *, lagged: bool = False) -> tuple[Array, Array]:
        """The power that enters the surface nodes, and how fast it falls with T; with T⁴ as T³ T if `lagged`."""
        radiative = self.emittance * np.abs(temperature * temperature * temperature)
        power = self.inflow - (self.transfer + radiative) * temperature
        return power, self.transfer + (1 if lagged else 4) * radiative


@dataclass(frozen=True, eq=False)
class Exchange:
    """What crosses the boundary at the solution of a step."""

    load: StepLoads
    faces: Faces  # at the surface nodes
    inflow: Array  # there, in all
    reactions: Array  # the residual at the fixed unknowns: the power that holds them
