"""Roughly how hot a part gets, from slab formulas. It seeds the library's range and the advice of `check`."""

import numpy as np

from hpchoms.arrays import Array
from hpchoms.case import Case, PhaseLaws
from hpchoms.case.expressions.value import Value
from hpchoms.case.sections.boundary import Boundary
from hpchoms.case.validation.sampling import sample
from hpchoms.heat.law_table import starting_range


def expected_peak(case: Case, phase_laws: PhaseLaws, fractions: Array) -> float | None:
    """For the source and for each flux, the least rise that storage, conduction or losses allow."""
    if case.domain is None or case.data_temperatures() is None:
        return None
    slab = _Slab(case, phase_laws, fractions)
    fluxes = [slab.rise_by_flux(entry) for entry in case.boundary]
    return float(slab.start + max(slab.rise_by_source(), 0) + max([0, *fluxes]))


class _Slab:
    """The part with its mean properties at the hottest of the case's own temperatures."""

    def __init__(self, case: Case, phase_laws: PhaseLaws, fractions: Array) -> None:
        assert case.domain is not None
        self._case, self.start = case, starting_range(case, phase_laws)[1]
        at = np.array([self.start])
        self._k = fractions @ phase_laws.conductivity(at)[:, 0, 0, 0]
        self._c = max(fractions @ phase_laws.heat_capacity(at)[:, 0], 1e-100)
        self._emission = fractions @ phase_laws.emission(at)[:, 0]
        # The size of a meshed part is not known yet.
        self._width = min(case.domain.edges(), default=np.inf)
        self._held = np.isfinite(self._width) and any(entry.temperature for entry in case.boundary)

    def rise_by_source(self) -> float:
        heat, time, rises = self._positive(self._case.source).max(), self._case.time, []
        if time is not None:
            rises.append(heat * time.end / self._c)
        if self._emission > 0:
            rises.append((heat / self._emission) ** 0.25 - self.start)
        if self._held:
            rises.append(heat * self._width**2 / (8 * self._k))
        return min(rises, default=0.0)

    def rise_by_flux(self, entry: Boundary) -> float:
        samples, case, rises = self._positive(entry.flux, entry.on), self._case, []
        if not (flux := samples.max()):
            return 0.0
        if case.time is not None:
            lasts = case.time.end * samples.mean() / flux
            rises.append(flux * max(2 * np.sqrt(lasts / (np.pi * self._k * self._c)), lasts / (self._c * self._width)))
        if self._held:
            rises.append(flux * self._width / self._k)
        if self._emission > 0:
            # A half-space radiates all that comes in: flux² = 2 k e T⁵ / 5.
            rises.append(flux**0.4 * (2.5 / (self._k * self._emission)) ** 0.2 - self.start)
        for other in case.boundary:
            across = 0.0 if other.on == entry.on or np.isinf(self._width) else flux * self._width / self._k
            if other.convection and (transfer := self._positive(other.convection.coefficient, other.on).max()):
                rises.append(across + flux / transfer)
            if other.radiation and (emissivity := self._positive(other.radiation.emissivity, other.on).max()):
                rises.append(
                    across + (flux / (emissivity * case.stefan_boltzmann) + self.start**4) ** 0.25 - self.start
                )
        return min(rises, default=0.0)

    def _positive(self, value: Value | None, on: tuple[str, ...] = ()) -> Array:
        """Its samples, with zero for those that are negative or not finite; never empty."""
        found = np.empty(0) if value is None else sample(value, self._case.domain, self._case.time, on)
        return np.nan_to_num(found, posinf=0).clip(0) if len(found) else np.zeros(1)
