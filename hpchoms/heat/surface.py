"""The Neumann and Robin conditions of one step, and what crosses the boundary under them. Nothing is collective."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hpchoms.arrays import Array
from hpchoms.case.expressions.profile import finite
from hpchoms.case.tables.table import Table
from hpchoms.case.walls import Condition
from hpchoms.errors import InputError
from hpchoms.parts.loads import Times
from hpchoms.radiation.radiosity import LEAST_EMISSIVITY

_DIFFERENCE, _ROUND_OFF = 1e-4, 1e-9  # the step of a central difference: of the gap to the ambient, and of T
_ONE = np.ones(1)
_NUDGE = 1.0  # K
_LEAST_SLOPE = 0.1  # of the secant to the ambient, where the loss levels off or falls with T

Faces = tuple[tuple[Array | float, Array], ...]  # the parts of the true surface: their shares and temperatures


@dataclass(frozen=True, eq=False)
class SurfaceTerm:
    """One flux, convection or radiation, at its `places` among the surface nodes."""

    condition: Condition
    places: Array
    strength: Array  # times the nodes' areas: the flux, the coefficient, or sigma times the emissivity
    ambient: Array
    law: Callable[[Array], Array] | None = None  # a coefficient or emissivity in T, which `strength` then lacks

    def power(self, temperature: Array) -> Array:
        """What enters its nodes at their temperatures."""
        return self.coefficient(temperature) * self._drive(temperature)

    def coefficient(self, temperature: Array) -> Array:
        """The `strength`, with its law."""
        if self.law is None:
            return self.strength
        # An iterate may stray to where the law is unphysical. The solution is checked.
        least = 0.0 if self.condition.enclosure is None else LEAST_EMISSIVITY
        return self.strength * np.clip(finite(self.law(temperature)), least, self._most)

    def slope(self, temperature: Array, power: Array) -> Array:
        """How fast that `power` falls with T, as far as this keeps the matrix regular."""
        gap = temperature - self.ambient
        step = _DIFFERENCE * np.abs(gap) + _ROUND_OFF * (np.abs(temperature) + 1)
        tangent = (self.power(temperature - step) - self.power(temperature + step)) / (2 * step)
        # Free convection has no slope at the ambient temperature, from which a steady solve starts.
        level = np.abs(gap) <= step
        secant = np.where(level, -self.power(self.ambient + _NUDGE) / _NUDGE, -_LEAST_SLOPE * power / (gap + level))
        return np.maximum(tangent, secant)

    def check(self, temperature: Array, slack: float, time: float) -> None:
        """Raises InputError if its law is unphysical at a solution that is right to within `slack`."""
        assert self.law is not None
        law, acting = self.condition.values[0], np.abs(temperature - self.ambient) > slack
        if isinstance(law, Table) and not law.hold and acting.any():
            low, high = temperature[acting].min(), temperature[acting].max()
            if low < law.low - slack or high > law.high + slack:
                reached = low if low < law.low - slack else high
                raise InputError(
                    f"{law.key}: {law.extent()}, but the surface reaches T = {reached:g}. "
                    'Extend it, or add outside = "hold" to keep its end values.'
                )
        values = np.broadcast_to(self.law(temperature), temperature.shape)
        for bad in np.flatnonzero(acting & ~(np.isfinite(values) & (values >= 0) & (values <= self._most)))[:1]:
            wanted = "from 0 to 1" if self._most == 1 else "finite, and 0 or more. For a difference, write abs(T - ...)"
            raise InputError(
                f"{law.key} is {values[bad]:.6g} at T = {temperature[bad]:.6g} and t = {time:.6g}; it must be {wanted}."
            )

    @property
    def _most(self) -> float:
        return 1.0 if self.condition.kind == "radiation" else np.inf

    def _drive(self, temperature: Array) -> Array:
        if self.condition.kind == "flux":
            return _ONE
        if self.condition.kind == "convection":
            return self.ambient - temperature
        # An enclosure's linear radiosity can undershoot zero beside a far hotter surface.
        return np.abs(self.ambient) ** 3 * self.ambient - np.abs(temperature) ** 3 * temperature


@dataclass(frozen=True, eq=False)
class StepLoads:
    """The boundary data of one step. Heat enters a `surface` node at inflow - transfer T - emittance T⁴."""

    fixed_values: Array  # at `Conditions.fixed_nodes`
    inflow: Array
    transfer: Array
    emittance: Array
    terms: tuple[SurfaceTerm, ...]  # those three are the sums of the ones that are not `nonlinear`
    temperatures: tuple[float, float]  # the lowest and highest ambient on this rank
    fluxes: tuple[float, float]
    times: Times

    def entering(self, temperature: Array, *, lagged: bool = False) -> tuple[Array, Array]:
        """The power that enters the surface nodes, and how fast it falls with T; with T⁴ as T³ T if `lagged`."""
        radiative = self.emittance * np.abs(temperature * temperature * temperature)
        power = self.inflow - (self.transfer + radiative) * temperature
        slope = self.transfer + (1 if lagged else 4) * radiative
        for term in self.nonlinear:
            own = term.power(temperature[term.places])
            power[term.places] += own
            slope[term.places] += term.slope(temperature[term.places], own)
        return power, slope

    @property
    def nonlinear(self) -> list[SurfaceTerm]:
        """The `following` terms, and those whose ambient is an enclosure."""
        return [term for term in self.terms if term.law is not None or term.condition.enclosure is not None]

    @property
    def following(self) -> list[SurfaceTerm]:
        """The terms whose coefficient or emissivity depends on T."""
        return [term for term in self.terms if term.law is not None]


@dataclass(frozen=True, eq=False)
class Exchange:
    """What crosses the boundary at the solution of a step."""

    load: StepLoads
    faces: Faces  # at the surface nodes
    inflow: Array  # there, in all
    reactions: Array  # the residual at the fixed unknowns: the power that holds them

    def power(self, term: SurfaceTerm) -> Array:
        """What one of the load's terms brings to its nodes."""
        (share, first), *others = self.faces
        power = term.power(first[term.places])
        if not others:
            return power
        share = np.asarray(share)[term.places]
        return share * power + (1 - share) * term.power(others[0][1][term.places])

    @property
    def temperature(self) -> Array:
        """The mean of the true surface at each surface node."""
        return np.asarray(sum(share * face for share, face in self.faces))
