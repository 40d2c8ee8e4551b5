"""Roughly how hot a part gets, from slab formulas. It seeds the library's range, and `check` falls back on it."""

from collections.abc import Iterable, Iterator

import numpy as np

from hpchoms.arrays import Array
from hpchoms.case import Case, PhaseLaws
from hpchoms.case.expressions.value import Value
from hpchoms.case.power import spread
from hpchoms.case.validation.sampling import TIMES, sample
from hpchoms.case.walls import DIRICHLET, NEUMANN, ROBIN, Condition, Walls, presumed_names
from hpchoms.heat.law_table import starting_range
from hpchoms.parts.outline import Outline, domain_outline

_WARMER = 50.0  # K above its start, at which a wall's law in T is looked at: free convection needs a difference
_FLAT = 1e-6  # of the part's length: a boundary that is thinner along an axis lies across that axis


def expected_peak(
    case: Case,
    phase_laws: PhaseLaws,
    fractions: Array,
    conductivity: Array | None = None,
    outline: Outline | None = None,
) -> float | None:
    """For the sources and for each flux, the least rise that storage, conduction or losses allow.

    `fractions` are the phases' shares of the part, and `conductivity` is (dim,), along the part's axes. By default
    that is the phases' mean, and the `outline` that of a box or ball.
    """
    if case.domain is None or case.data_temperatures() is None:
        return None
    outline = outline or domain_outline(case.domain)
    slab = _Slab(spread(case, _rough_extents(case, outline)), phase_laws, fractions, conductivity, outline)
    fluxes = [slab.rise_by_flux(condition) for condition in slab.walls.of_kind(*NEUMANN)]
    return float(slab.start + max(slab.rise_by_source(), 0) + max([0, *fluxes]))


def _rough_extents(case: Case, outline: Outline | None) -> dict[str, float]:
    """A power inside heats the whole slab. With no outline, none counts."""

    def depth(tags: Iterable[int] | None = None) -> float:
        return 2 * np.pi * outline.box(tags)[:, 0].mean() if outline and case.axisymmetric else 1.0

    extents = {power.key: outline.volume * depth() if outline else np.inf for power in case.powers()}
    for condition in Walls(case.boundary, outline.names).of_kind(*NEUMANN) if outline else ():
        if outline and condition.data.key in extents:
            extents[condition.data.key] = (
                float(outline.areas[list(condition.tags)].sum()) * depth(condition.tags) or np.inf
            )
    return extents


def mean_conductivity(phase_laws: PhaseLaws, fractions: Array, temperature: float, *, turned: bool) -> Array:
    """(dim,): the phases' mean along each axis of the part; over all axes too, if their tensors may be `turned`."""
    diagonal = fractions @ np.diagonal(phase_laws.conductivity(np.array([temperature]))[:, 0], axis1=1, axis2=2)
    return np.full(len(diagonal), diagonal.mean()) if turned else diagonal


def may_turn(case: Case) -> bool:
    """Whether a region or a cell's file may give the phases other axes than the part's."""
    from_files = any((cell.mesh or cell.image) and cell.orientation is not False for cell in case.all_cells())
    return from_files or any(entry.orientation for entry in case.region)


class _Slab:
    """The part with its mean properties at the hottest of the case's own temperatures."""

    def __init__(
        self, case: Case, phase_laws: PhaseLaws, fractions: Array, conductivity: Array | None, outline: Outline | None
    ) -> None:
        self._case, self._fractions, self._outline = case, fractions, outline
        self.start = starting_range(case, phase_laws)[1]
        at = np.array([self.start])
        mean = mean_conductivity(phase_laws, fractions, self.start, turned=may_turn(case))
        self._k = mean if conductivity is None else conductivity
        self._c = max(fractions @ phase_laws.heat_capacity(at)[:, 0], 1e-100)
        self._emission = fractions @ phase_laws.emission(at)[:, 0]
        self._lengths = outline.lengths if outline else np.full(phase_laws.dim, np.inf)
        assert case.domain is not None
        self.walls = Walls(case.boundary, outline.names if outline else presumed_names(case.domain, case.boundary))
        self._held = self.walls.of_kind(*DIRICHLET) if outline else []

    def rise_by_source(self) -> float:
        case, rises = self._case, []
        own = np.array([self._phase_source(phase.source) for phase in case.phases.values()])
        totals = [bool(phase.source and phase.source.key.endswith(".power")) for phase in case.phases.values()]
        heat = self._fractions.sum() * self._positive(case.source).max() + np.where(totals, 1, self._fractions) @ own
        if not (heat := heat + sum(self._phase_source(entry.source) for entry in case.region)):
            return 0.0
        if case.time is not None:
            rises.append(heat * case.time.end / self._c)
        if self._emission > 0:
            rises.append((heat / self._emission) ** 0.25 - self.start)
        if self._held:
            rises.append(heat * self._to_walls(self._held))
        if self._outline is not None:
            for entry in self.walls.of_kind(*ROBIN):
                flux = heat * self._outline.volume / self._area(entry)
                rises += [heat * self._to_walls([entry]) + rise for rise in self._losses(entry, flux)]
        return min(rises, default=0.0)

    def rise_by_flux(self, entry: Condition) -> float:
        samples, case, rises = self._positive(entry.data, entry), self._case, []
        if not (flux := samples.max()):
            return 0.0
        facing = self._sides([entry]).any(axis=0)
        k, depth = self._k[facing].min(), self._lengths[facing].min()
        if case.time is not None:
            lasts = case.time.end * samples.mean() / flux
            rises.append(flux * max(2 * np.sqrt(lasts / (np.pi * k * self._c)), lasts / (self._c * depth)))
        if self._emission > 0:
            # A half-space radiates all that comes in: flux² = 2 k e T⁵ / 5.
            rises.append(flux**0.4 * (2.5 / (k * self._emission)) ** 0.2 - self.start)
        rises += [flux * self._between(entry, other) for other in self._held]
        for other in self.walls.of_kind(*ROBIN):
            if other.tags == entry.tags or self._outline is None:
                rises += self._losses(other, flux)
            else:
                leaving = flux * self._area(entry) / self._area(other)
                rises += [flux * self._between(entry, other) + rise for rise in self._losses(other, leaving)]
        return min(rises, default=0.0)

    def _losses(self, entry: Condition, flux: float) -> Iterator[float]:
        """The rises at which a boundary gives off a flux, by convection alone and by radiation alone."""
        if entry.kind == "convection" and (transfer := self._positive(entry.data.coefficient, entry).max()):
            yield flux / transfer
        if entry.kind == "radiation" and (emissivity := self._positive(entry.data.emissivity, entry).max()):
            yield (flux / (emissivity * self._case.stefan_boltzmann) + self.start**4) ** 0.25 - self.start

    def _to_walls(self, entries: list[Condition]) -> float:
        """The rise for a unit source: L² / 2k with one wall, L² / 8k between two, along the easiest axis."""
        walls = self._sides(entries).sum(axis=0)
        return float((self._lengths**2 / (2 * self._k * np.maximum(walls, 1) ** 2))[walls > 0].min())

    def _between(self, heated: Condition, cooled: Condition) -> float:
        """The rise for a unit flux: L / k across the part, or L² / 2kW if it turns a corner into a strip W wide."""
        facing, towards = self._sides([heated]).any(axis=0), self._sides([cooled]).any(axis=0)
        across = self._lengths / self._k
        return float(
            np.where(facing, across, across * self._lengths / (2 * self._lengths[facing].min()))[towards].min()
        )

    def _sides(self, entries: list[Condition]) -> Array:
        """(2, dim): on which ends of which axes the boundaries lie. One that is not flat counts for all."""
        sides = np.zeros((2, len(self._lengths)), bool)
        if self._outline is None:
            return ~sides
        middle = self._outline.box().mean(axis=0)
        for box in (self._outline.boxes[tag] for entry in entries for tag in entry.tags):
            flat = np.ptp(box, axis=0) < _FLAT * self._lengths
            sides |= flat & [box[0] <= middle, box[0] > middle] if flat.any() else True
        return sides

    def _area(self, entry: Condition) -> float:
        assert self._outline is not None
        return float(self._outline.areas[list(entry.tags)].sum())

    def _phase_source(self, source: Value | None) -> float:
        """The most that it gives in the middle of the part, at the starting temperature."""
        if source is None:
            return 0.0
        middle = dict(zip("xyz", self._outline.box().mean(axis=0) if self._outline else (), strict=False))
        times = np.linspace(0, self._case.time.end if self._case.time else 0, TIMES + 1)
        return float(np.nan_to_num(source(T=self.start, t=times, **middle), posinf=0).max(initial=0))

    def _positive(self, value: Value, entry: Condition | None = None) -> Array:
        """Its samples, with zero for those that are negative or not finite; never empty."""
        case = self._case
        found = sample(
            value, case.domain, case.time, case.boundary[entry.entry].on if entry else (), T=self.start + _WARMER
        )
        return np.nan_to_num(found, posinf=0).clip(0) if len(found) else np.zeros(1)
