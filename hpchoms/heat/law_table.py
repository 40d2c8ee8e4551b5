"""Material laws in the form that the kernels read.

A phase's conductivity is written k(T) = sum of kappa_m(T) A_m, with as few constant tensors A_m as will
do. Then k grad T = sum of A_m grad(theta_m), with theta_m = ∫ kappa_m dT (Kirchhoff), so the mesh is
assembled once however k changes. The kappa_m, c and e are fitted by piecewise quadratics, whose
integrals give theta and the enthalpy. An interface is one more row, with its conductance h as kappa_0: across it
flows the difference of ∫ h dT.
"""

from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np

from hpchoms.arrays import Array
from hpchoms.case import Case, PhaseLaws
from hpchoms.errors import InputError

_CAPACITY, _EMISSION, _CONDUCTION = range(3)  # the order of a row's laws, as in table.h
_TINY = 1e-200  # keeps 0 / 0 at zero
_ACCURACY = 1e-8  # of a fit, as a share of the law's usual size
_SAMPLES = 4096
_GAUSS = 0.5 + np.sqrt(0.15) * np.array([-1.0, 0.0, 1.0])
_FIT = np.linalg.inv(np.vander(_GAUSS, increasing=True))


class Laws(Protocol):
    """Properties of each phase at an array of temperatures."""

    @property
    def kinks(self) -> Array: ...
    def landmarks(self, low: float, high: float, /) -> Array: ...

    def conductivity(self, temperature: Array, /) -> Array: ...
    def heat_capacity(self, temperature: Array, /) -> Array: ...
    def emission(self, temperature: Array, /) -> Array: ...


@runtime_checkable
class InterfaceLaws(Protocol):
    """Laws that know the case's interfaces too."""

    def conductance(self, temperature: Array, /) -> Array: ...


@dataclass(frozen=True, eq=False)
class LawTable:
    """Laws tabulated from `low` to `high`."""

    low: float
    high: float
    tensors: Array  # (phases, terms, dim, dim), orthonormal or zero
    packed: Array  # read by table.h
    rows: int  # the phases, then one for PERFECT contacts, then the interfaces
    emits: bool
    uniform_emission: bool  # no emission coefficient depends on the temperature
    spread: float  # the largest factor by which a conductivity or conductance changes over the range
    peak: float  # the largest factor by which a phase's capacity exceeds its median


class Tabulator(Protocol):
    """Where the solver gets its material, and a wider one when the field leaves the range."""

    @property
    def law_table(self) -> LawTable: ...

    def widen(self, low: float, high: float, slack: float) -> bool:
        """Move the range towards [low, high]; False if it cannot, but misses by no more than `slack`."""
        ...


def tabulate(laws: Laws, low: float, high: float, previous: LawTable | None = None) -> LawTable:
    """Fit the laws over a range, keeping the tensors of `previous` where they still serve."""
    kinks = laws.kinks[(laws.kinks > low) & (laws.kinks < high)]
    even = np.linspace(low, high, _SAMPLES + 1)
    samples = np.unique(np.concatenate([even, kinks, laws.landmarks(low, high)]))
    tensors = _tensors(laws.conductivity(samples), previous)

    def conductances(temperature: Array) -> Array:
        given = laws.conductance(temperature) if isinstance(laws, InterfaceLaws) else ()
        return np.vstack([np.ones(len(temperature)), *given])

    def columns(temperature: Array) -> Array:
        kappa = np.einsum("pnab,ptab->npt", laws.conductivity(temperature), tensors)
        phases = np.dstack([laws.heat_capacity(temperature).T, laws.emission(temperature).T, kappa])
        contacts = conductances(temperature).T[..., None] * np.eye(phases.shape[-1])[_CONDUCTION]
        return np.concatenate([phases, contacts], axis=1)

    exact = columns(samples)
    scale, usual = np.abs(exact), np.searchsorted(samples, even)
    scale[..., _CONDUCTION:] = scale[..., _CONDUCTION:].max(axis=-1, keepdims=True)
    allowed = _ACCURACY * np.maximum(np.median(scale[usual], axis=0), 1e-3 * scale.max(axis=0))
    knots = np.concatenate([[low], kinks, [high]])
    while True:
        widths = np.diff(knots)
        values = columns((knots[:-1, None] + widths[:, None] * _GAUSS).ravel())
        fit = np.einsum("kg,igpf->kipf", _FIT, values.reshape(len(widths), 3, *values.shape[1:]))
        ends = (knots[:-1, None] + widths[:, None] * [1e-3, 1 - 1e-3]).ravel()
        rough = np.zeros(len(widths), bool)
        for temperature, wanted in ((samples, exact), (ends, columns(ends))):
            interval = np.clip(np.searchsorted(knots, temperature) - 1, 0, len(widths) - 1)
            s = ((temperature - knots[interval]) / widths[interval])[:, None, None]
            error = np.abs(fit[0, interval] + s * (fit[1, interval] + s * fit[2, interval]) - wanted)
            rough[interval[(error > allowed).any(axis=(1, 2))]] = True
        rough &= widths > 1e-11 * max(high - low, abs(low), abs(high))
        if not rough.any() or len(knots) > 16 * len(samples):
            break
        knots = np.union1d(knots, (knots[:-1] + widths / 2)[rough])
    size, capacity = np.linalg.norm(exact[..., _CONDUCTION:], axis=-1), exact[..., _CAPACITY]
    spread = float((size.max(axis=0) / (size.min(axis=0) + _TINY)).max())
    peak = float((capacity.max(axis=0) / (np.median(capacity[usual], axis=0) + _TINY)).max(initial=1))
    emission = exact[..., _EMISSION]
    uniform = bool((np.ptp(emission, axis=0) <= 1e-14 * emission.max(axis=0)).all())
    return LawTable(
        low, high, tensors, _packed(knots, fit), exact.shape[1], bool(emission.any()), uniform, spread, peak
    )


def _tensors(conductivity: Array, previous: LawTable | None) -> Array:
    phases, _, dim, _ = conductivity.shape
    flat = conductivity.reshape(phases, -1, dim * dim)
    flat = flat / (np.linalg.norm(flat, axis=-1, keepdims=True) + _TINY)
    if previous is not None:
        basis = previous.tensors.reshape(phases, -1, dim * dim)
        if np.abs(flat - flat @ basis.transpose(0, 2, 1) @ basis).max() < 1e-7:
            return previous.tensors
    # Entries that are round-off would double the stencil of a structured mesh.
    flat = flat * (np.abs(flat).max(axis=1, keepdims=True) > 1e-9)
    _, sizes, basis = np.linalg.svd(flat, full_matrices=False)
    needed = sizes > 1e-8 * sizes[:, :1]
    terms = int(np.clip(needed.sum(axis=1).max(), 1, dim * (dim + 1) // 2))
    return np.ascontiguousarray((basis * needed[..., None])[:, :terms]).reshape(phases, terms, dim, dim)


def _packed(knots: Array, fit: Array) -> Array:
    widths = np.diff(knots)[:, None, None]
    gains = widths * (fit[0] + fit[1] / 2 + fit[2] / 3)
    coefficients = np.stack([np.cumsum(gains, axis=0) - gains, fit[0], fit[1] / widths, fit[2] / widths**2], -1)
    edges = np.linspace(knots[0], knots[-1], 4 * len(knots))
    first = np.clip(np.searchsorted(knots, edges) - 1, 0, len(widths) - 1)
    header = [len(widths), len(edges), fit.shape[-1]]
    return np.concatenate([header, knots, first, coefficients.transpose(1, 0, 2, 3).ravel()])


def usable_range(phase_laws: PhaseLaws, inside: float, low: float, high: float) -> tuple[float, float]:
    """The part of [low, high] round `inside` in which the laws hold, clear of a vanishing conductivity."""
    ends = np.array(phase_laws.valid_range(inside, low, high))
    least = np.linalg.eigvalsh(phase_laws.conductivity(np.append(ends, inside)))[..., 0]
    vanishing = (least[:, :2] < 1e-4 * least[:, 2:]).any(axis=0) & (ends != [low, high])
    ends += 1e-3 * (inside - ends) * vanishing
    return float(ends[0]), float(ends[1])


def starting_range(case: Case, phase_laws: PhaseLaws) -> tuple[float, float]:
    """The case's own temperatures, as far as the laws hold: an ambient may well lie outside a table."""
    known, kinks = case.data_temperatures(), phase_laws.kinks
    tabled = (float(kinks[0]), float(kinks[-1])) if len(kinks) else (300.0, 300.0)
    low, high = known or tabled
    errors = []
    for inside in ((low + high) / 2, low, high, float(np.median(kinks)) if len(kinks) else 300.0, 1.0):
        try:
            phase_laws.check(inside, inside)
        except InputError as error:
            errors.append(error)
        else:
            return usable_range(phase_laws, inside, *((low, high) if low <= inside <= high else (inside, inside)))
    raise errors[0]


def refuse_range(phase_laws: PhaseLaws, low: float, high: float) -> InputError:
    """The error for a field that has left the range of its laws."""
    start = f"the temperature spans {low:.6g} to {high:.6g}, and"
    margin = 2e-3 * (high - low)
    for extra in (0.0, margin):
        try:
            phase_laws.check(low - extra, high + extra)
        except InputError as error:
            return InputError(f"{start} {error}")
    return InputError(f"{start} the conductivity nearly vanishes there. Check the laws under [phases].")


@dataclass(frozen=True)
class FixedTabulator:
    """A material whose end values serve past its range."""

    law_table: LawTable

    def widen(self, low: float, high: float, slack: float) -> bool:
        return False


class PhaseTabulator:
    """The phases' own laws. If not `strict`, the end values serve past their range."""

    def __init__(self, phase_laws: PhaseLaws, low: float, high: float, *, strict: bool = True) -> None:
        self._phase_laws, self._inside, self._strict = phase_laws, (low + high) / 2, strict
        self.law_table = tabulate(phase_laws, *self._padded(low, high))

    def widen(self, low: float, high: float, slack: float) -> bool:
        old = self.law_table
        wider = self._padded(min(low, old.low), max(high, old.high))
        step = 1e-6 * (old.high - old.low)
        if (low < old.low and wider[0] < old.low - step) or (high > old.high and wider[1] > old.high + step):
            self.law_table = tabulate(self._phase_laws, *wider, old)
            return True
        if self._strict and (low < old.low - slack or high > old.high + slack):
            raise refuse_range(self._phase_laws, low, high)
        return False

    def _padded(self, low: float, high: float) -> tuple[float, float]:
        margin = max(high - low, abs(high), abs(low)) or 1.0
        below = low / 2 if low > 0 else low - margin / 2
        return usable_range(self._phase_laws, self._inside, below, high + margin)
