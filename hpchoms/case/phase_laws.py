"""The laws of all phases and interfaces as arrays over temperature, and the range in which they hold."""

import hashlib
from collections.abc import Callable

import numpy as np

from hpchoms.arrays import Array
from hpchoms.case.expressions.features import features_of
from hpchoms.case.expressions.value import Expression, Value
from hpchoms.case.model import Case
from hpchoms.case.plain import plain, values_in
from hpchoms.case.regions import interfaces
from hpchoms.case.sections.phase import PROPERTIES
from hpchoms.case.tables.table import Table
from hpchoms.case.validation.admissible import Fault, faults, sign_faults
from hpchoms.errors import InputError

SAMPLES = 513


def phase_interfaces(case: Case) -> dict[int, tuple[int, int]]:
    """The [[interface]] entries that lie between phases: by their positions, those of their two phases."""
    names = list(case.phases)
    return {
        number: (names.index(entry.between[0]), names.index(entry.between[1]))
        for number, entry in interfaces(case, names).items()
    }


class PhaseLaws:
    """T is a 1-D array. Results have one row for each phase or interface, in the order of the case.

    A `void` phase has no capacity and no emission. No element is made of it, so its conductivity is never used:
    its row repeats that of the first solid phase, which keeps tensors invertible and extremes true.
    """

    def __init__(self, case: Case, dim: int) -> None:
        self.names = tuple(case.phases)
        self.dim = dim
        self._phases = tuple(case.phases.values())
        self.void: Array = np.array([phase.void for phase in self._phases], bool)
        self.transparent: Array = np.array([phase.transparent for phase in self._phases], bool)
        self.emitting: Array = np.array([phase.emissivity is not None for phase in self._phases], bool)
        self.interfaces = phase_interfaces(case)
        self._conductances = tuple(entry.conductance for entry in case.interface)
        self._sigma = case.stefan_boltzmann
        if self.void.all():
            raise InputError("phases: all are void. Add a phase with a conductivity.")
        for name, phase in case.phases.items():
            if isinstance(phase.conductivity, tuple) and len(phase.conductivity) != dim:
                raise InputError(
                    f"phases.{name}.conductivity: is {len(phase.conductivity)}D, but the mesh is {dim}D. "
                    f"Give one value, {dim} values or a {dim} x {dim} tensor."
                )
        properties = tuple(getattr(phase, key) for phase in self._phases for key in PROPERTIES)
        self._tables = [law for _, law in values_in(properties + self._conductances) if isinstance(law, Table)]
        melting = [phase.latent_heat.range for phase in self._phases if phase.latent_heat]
        self.kinks: Array = np.unique(np.concatenate([np.empty(0), *melting, *(law.abscissae for law in self._tables)]))
        self._formulas = [law for _, law in values_in(properties + self._conductances) if isinstance(law, Expression)]
        sources = (phase.source for phase in self._phases)
        self._tables += [law for law in sources if isinstance(law, Table) and law.variable == "T"]

    def conductivity(self, T: Array) -> Array:
        """(phases, n, dim, dim)"""
        return self._tensors(len(T), lambda law: law(T=T))

    def conductivity_slope(self, T: Array) -> Array:
        """dk/dT. Where it is infinite, as for a root at zero, it is given as 0."""
        return self._tensors(len(T), lambda law: _finite_slope(law, T))

    def conductance(self, T: Array) -> Array:
        """(interfaces, n): power per area and K, at the mean temperature of the two sides."""
        rows = [np.broadcast_to(law(T=T), T.shape) for law in self._conductances]
        return np.array(rows, float).reshape(len(rows), len(T))

    def conductance_slope(self, T: Array) -> Array:
        """(interfaces, n): its derivative by T."""
        rows = [_finite_slope(law, T) for law in self._conductances]
        return np.array(rows, float).reshape(len(rows), len(T))

    def heat_capacity(self, T: Array) -> Array:
        """(phases, n), per volume and with the latent heat; 0 where it is not given."""
        result = np.zeros((len(self.names), len(T)))
        for row, phase in zip(result, self._phases, strict=True):
            latent = phase.latent_heat.capacity(T) if phase.latent_heat else 0.0
            if phase.heat_capacity:
                row[:] = phase.heat_capacity(T=T) + latent
            elif phase.density and phase.specific_heat:
                with np.errstate(all="ignore"):
                    row[:] = phase.density(T=T) * (phase.specific_heat(T=T) + latent)
        return result

    def emission(self, T: Array) -> Array:
        """(phases, n): the coefficient of T^4."""
        result = np.zeros((len(self.names), len(T)))
        for row, phase in zip(result, self._phases, strict=True):
            if phase.emission:
                row[:] = phase.emission(T=T)
            elif phase.absorption:
                row[:] = self._sigma * phase.absorption(T=T)
        return result

    def emissivity(self, T: Array) -> Array:
        """(phases, n): of their surfaces towards pores; 0 where it is not given."""
        return np.array(
            [np.broadcast_to(phase.emissivity(T=T) if phase.emissivity else 0.0, T.shape) for phase in self._phases]
        )

    def black_conductance(self, T: Array) -> Array:
        """(n,): 4 sigma T³, the power per area and K between black surfaces."""
        return 4 * self._sigma * np.abs(T) ** 3

    def landmarks(self, lo: float, hi: float) -> Array:
        """Temperatures between lo and hi that show every row of a table, and every peak and jump of a formula."""
        profiles = (one for law in self._formulas for one in features_of(law, (("T", lo, hi),)).along("T"))
        found = np.unique(np.concatenate([self.kinks, *(profile.places for profile in profiles)]))
        return found[(found > lo) & (found < hi)]

    def check_constants(self) -> None:
        """Raises InputError for a law that is wrong whatever the temperature."""
        for fault in self._faults(np.zeros(1)):
            if fault.constant:
                raise InputError(fault.message(0))

    def check(self, lo: float, hi: float) -> None:
        """Raises InputError if a law is unphysical, or a table is left, anywhere from lo to hi."""
        for table in self._tables:
            if not table.hold and not table.covers(lo, hi):
                needed = hi if table.covers(lo, lo) else lo
                raise InputError(
                    f"{table.key}: {table.extent()}, but T = {needed:g} is needed. "
                    'Extend it, or add outside = "hold" to keep its end values.'
                )
        for fault in self._faults(self._samples(lo, hi)):
            raise InputError(fault.message(int(fault.where.argmax())))

    def valid_range(self, inside: float, lo: float, hi: float) -> tuple[float, float]:
        """The largest interval within [lo, hi] round `inside` that passes `check`."""
        self.check(inside, inside)
        for table in self._tables:
            if not table.hold:
                lo, hi = max(lo, table.low), min(hi, table.high)
        return self._reach(inside, min(lo, inside)), self._reach(inside, max(hi, inside))

    def held(self, lo: float, hi: float) -> list[str]:
        """A warning for each table with outside = "hold" that [lo, hi] leaves."""
        return [table.held(lo, hi) for table in self._tables if table.hold and not table.covers(lo, hi)]

    def fingerprint(self) -> str:
        """A digest of the phases' names, order and laws, and of the interfaces between them. Sources are loads."""
        laws = [
            (name, {key: law for key, law in plain(phase).items() if key not in ("id", "range", "source", "power")})
            for name, phase in zip(self.names, self._phases, strict=True)
        ]
        sigma = self._sigma if any(phase.absorption or phase.emissivity for phase in self._phases) else None
        contacts = [(number, pair, plain(self._conductances[number])) for number, pair in self.interfaces.items()]
        return hashlib.sha256(repr((laws, sigma, *contacts)).encode()).hexdigest()

    def _tensors(self, n: int, evaluate: Callable[[Value], Array]) -> Array:
        result = np.zeros((len(self.names), n, self.dim, self.dim))
        for tensor, phase in zip(result, self._phases, strict=True):
            if isinstance(phase.conductivity, Value):
                scalar = evaluate(phase.conductivity)
                for i in range(self.dim):
                    tensor[:, i, i] = scalar
            for i, j, law in phase.conductivity_entries():
                tensor[:, i, j] = evaluate(law)
        result[self.void] = result[self.void.argmin()]
        return result

    def _faults(self, T: Array) -> list[Fault]:
        phases = zip(self.names, self._phases, self.conductivity(T), strict=True)
        found = [fault for name, phase, k in phases for fault in faults(name, phase, k, T)]
        return found + [fault for law in self._conductances for fault in sign_faults(law, T, positive=True)]

    def _samples(self, start: float, stop: float) -> Array:
        """Temperatures in order from start to stop, with every table row between them."""
        lo, hi = sorted((start, stop))
        T = np.union1d(np.linspace(lo, hi, SAMPLES), self.landmarks(lo, hi))
        return T if start <= stop else T[::-1]

    def _reach(self, good: float, goal: float) -> float:
        """How far the laws hold on the way from `good` to `goal`."""
        # Two rounds leave a margin of about 4e-6 of the way, so a vanishing k is not met at round-off.
        for _ in range(2):
            T = self._samples(good, goal)
            first = min((int(fault.where.argmax()) for fault in self._faults(T)), default=None)
            if first is None:
                return float(goal)
            good, goal = T[max(first - 1, 0)], T[first]
        return float(good)


def _finite_slope(law: Value, T: Array) -> Array:
    found = law.slope(T)
    return np.where(np.isinf(found), 0.0, found)
