"""The stored cell library, and the effective properties that follow from it."""

import hashlib
import re
from functools import cached_property
from pathlib import Path

import numpy as np

from hpchoms.arrays import Array
from hpchoms.case import Case, Cell, PhaseLaws
from hpchoms.heat.law_table import LawTable, tabulate
from hpchoms.io.hdf5 import Reader
from hpchoms.offline.cell_file import StoredCell

NAME = "library.h5"
# What a direction that does not conduct gets in a solve, over the mean of the others: it keeps matrices regular.
FLOOR = 1e-6
_FLAT = 1e-5  # of K: two knots' functions that differ by less energy are alike


def library_name(case: Case, cell: Cell) -> str:
    """The file that holds the library of one of the case's cells. Equal cells share one."""
    if cell == case.cell:
        return NAME
    name = next(name for name, other in case.cells.items() if other == cell)
    safe = re.sub("[^a-z0-9_]", "_", name.lower())[:40]
    # Names that differ in case or in odd letters alone must not meet, on any file system.
    if safe != name or not safe:
        safe += "-" + hashlib.sha256(name.encode()).hexdigest()[:8]
    return f"library.{safe}.h5"


def library_files(folder: Path) -> list[Path]:
    """The libraries that a folder holds."""
    return sorted([*folder.glob(NAME), *folder.glob("library.*.h5")])


class Library(StoredCell):
    """Temperatures with the same k and k' share one solution, or state."""

    def __init__(self, path: Path) -> None:
        super().__init__(Reader(path, "library"))
        self.temperatures = self.file["temperature"]
        self.states = self.file["state"]  # of each temperature
        self.functions = self.file["functions"]  # (states, nodes, functions)
        self.moments = self.file["moments"]  # (states, phases + interfaces, dim, dim, dim, dim)
        self.landmarks = self.file["landmarks"]  # (states, phases, k): where functions reach their bounds, or -1
        self.means = self.file["means"]  # (states, phases, functions): over each phase
        self.edges = np.array(self.notes.get("edges", [1.0]))  # the period that it was solved for

    def law_table(self, phase_laws: PhaseLaws, *, linear: bool, previous: LawTable | None = None) -> LawTable:
        """The homogenized laws over the library's range, as the kernels read them."""
        laws = EffectiveLaws(self, phase_laws, linear=linear, floor=True)
        return tabulate(laws, self.temperatures[0], self.temperatures[-1], previous)


class EffectiveLaws:
    """The homogenized material, as one phase."""

    def __init__(self, library: Library, phase_laws: PhaseLaws, *, linear: bool, floor: bool = False) -> None:
        """`linear` interpolates between the library's temperatures, as the paper does.

        `floor` lets a little heat through where pores cut every path, as a solve needs.
        """
        self._laws = library.laws(phase_laws, library.edges.max())
        self._blocked = _blocked_directions(library) if floor else None
        self._phase_laws, self._linear, self._fractions = phase_laws, linear, library.fractions
        self._knots, self._moments = library.temperatures, library.moments[library.states]
        self.landmarks = phase_laws.landmarks
        self.kinks = self._knots if linear else np.union1d(self._knots, phase_laws.kinks)

    def conductivity(self, temperature: Array) -> Array:
        k = self._interpolated(temperature)
        if self._blocked is not None:
            k = k + FLOOR * np.trace(k, axis1=1, axis2=2)[:, None, None] * self._blocked
        return k[None]

    def _interpolated(self, temperature: Array) -> Array:
        """The energy of the interpolated M_a under the true k(T), which errs by the square of their error."""
        left, s = self._interval(temperature)
        s = s[:, None, None]
        own, from_right, from_left = self._at_knots
        if self._linear:
            return (1 - s) * own[left] + s * own[left + 1]
        k = self._laws.tensors(temperature)
        if self._laws.radiating:
            return self._best_blend(temperature, k, left)
        blend = np.empty(k.shape[1:])
        for knot in np.unique(left):
            at = left == knot
            ends = np.tensordot(k[:, at], self._moments[knot : knot + 2], ([0, 2, 3], [1, 3, 5]))
            blend[at] = (1 - s[at]) * ends[:, 0] + s[at] * ends[:, 1]
        blend = (blend + blend.swapaxes(1, 2)) / 2
        gap = (1 - s) * (from_right - own[:-1])[left] + s * (from_left - own[1:])[left]
        return blend - s * (1 - s) * gap

    def _best_blend(self, temperature: Array, k: Array, left: Array) -> Array:
        """The least energy of any blend of two knots' M_a, which serves across the wide steps of a radiating cell."""
        own, from_right, from_left = self._at_knots
        ends = np.empty((2, *k.shape[1:]))
        for knot in np.unique(left):
            at = left == knot
            ends[:, at] = np.einsum("epaibj,pnij->enab", self._moments[knot : knot + 2], k[:, at], optimize=True)
        ends = (ends + ends.swapaxes(2, 3)) / 2
        cubes = self._knots**3
        s = ((temperature**3 - cubes[left]) / np.diff(cubes)[left])[:, None, None]
        gap = (1 - s) * (from_right - own[:-1])[left] + s * (from_left - own[1:])[left]
        # Each direction counts relative to what it conducts.
        metric = np.linalg.pinv((1 - s) * own[left] + s * own[left + 1], hermitian=True)
        pull, bend = (np.einsum("nab,nab->n", metric, one) for one in (ends[0] - ends[1] + (1 - 2 * s) * gap, gap))
        s = s + np.clip(pull / (2 * np.abs(bend) + _FLAT), -1, 1)[:, None, None]
        return (1 - s) * ends[0] + s * ends[1] - s * (1 - s) * gap

    def heat_capacity(self, temperature: Array) -> Array:
        return self._mean("heat_capacity", temperature)

    def emission(self, temperature: Array) -> Array:
        return self._mean("emission", temperature)

    @cached_property
    def _at_knots(self) -> tuple[Array, Array, Array]:
        """Each knot's k with its own functions, with the next knot's, and with the previous knot's."""
        k, moments = self._laws.tensors(self._knots), self._moments
        return _energy(moments, k), _energy(moments[1:], k[:, :-1]), _energy(moments[:-1], k[:, 1:])

    def _interval(self, temperature: Array) -> tuple[Array, Array]:
        knots = self._knots
        left = np.clip(np.searchsorted(knots, temperature) - 1, 0, len(knots) - 2)
        return left, (temperature - knots[left]) / (knots[left + 1] - knots[left])

    def _mean(self, name: str, temperature: Array) -> Array:
        law = getattr(self._phase_laws, name)
        if self._linear:
            return np.interp(temperature, self._knots, self._fractions @ law(self._knots))[None]
        return (self._fractions @ law(temperature))[None]


def wiener_bounds(library: Library, phase_laws: PhaseLaws, temperature: Array) -> tuple[Array, Array]:
    """The lower and upper bound on the effective conductivity, each (n, dim, dim).

    They are those of a uniform flux, which interfaces resist and pores stop, and of a uniform gradient.
    """
    phases, dim, notes = len(library.fractions), library.dim, library.notes
    tensors = library.laws(phase_laws, library.edges.max()).tensors(temperature)
    k, H = tensors[:phases], tensors[phases : phases + len(library.interfaces), :, 0, 0]
    unturned = np.einsum("p,ai,bj->paibj", library.fractions, np.eye(dim), np.eye(dim))
    frames = np.array(notes.get("turning", unturned))
    upper, resistance = (np.einsum("paibj,pnij->nab", frames, each) for each in (k, np.linalg.inv(k)))
    if library.radiation:
        upper += np.multiply.outer(tensors[-1 - phases, :, 0, 0], library.radiation["spread"])
    if library.interfaces:
        resistance += np.einsum("iab,in->nab", notes["normals"], 1 / H)
    return np.linalg.inv(resistance) if library.fractions.sum() > 1 - 1e-9 else np.zeros(upper.shape), upper


def _blocked_directions(library: Library) -> Array | None:
    """The projection onto the directions that do not conduct, over the number of those that do; None if all do."""
    paths = np.array(library.notes.get("conducting", np.eye(library.dim))) * library.edges
    if len(paths) == library.dim:
        return None
    return (np.eye(library.dim) - np.linalg.pinv(paths) @ paths) / len(paths)


def _energy(moments: Array, conductivity: Array) -> Array:
    result = np.einsum("npaibj,pnij->nab", moments, conductivity)
    return (result + result.swapaxes(1, 2)) / 2
