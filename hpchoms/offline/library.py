"""The stored cell library, and the effective properties that follow from it."""

import hashlib
import re
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np

from hpchoms.arrays import Array
from hpchoms.case import Case, Cell, PhaseLaws
from hpchoms.heat.law_table import LawTable, tabulate
from hpchoms.io.hdf5 import Reader
from hpchoms.mesh.cells.build import cell_period
from hpchoms.mesh.simplex import Mesh, side_names

NAME = "library.h5"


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


class StoredCell:
    """A file's cell mesh, on the unit square or cube. Its arrays are mapped: a node's ranks share one copy."""

    def __init__(self, file: Reader) -> None:
        self.file, self.notes = file, file.notes
        points = file["points"]
        self.mesh = Mesh(
            points, file["elements"], file["phase"], file["facets"], file["tags"], side_names(points.shape[1])
        )
        self.fractions = np.array(self.notes["fractions"])

    def period(self, case: Case) -> Array:
        return cell_period(case, np.array(self.notes["proportions"]))


def scaled(mesh: Mesh, period: Array) -> Mesh:
    """The cell in units of eps, its longest edge, as the cell problems see it."""
    return mesh if np.ptp(period) == 0 else replace(mesh, points=mesh.points * (period / period.max()))


class Library(StoredCell):
    """Temperatures with the same k and k' share one solution, or state."""

    def __init__(self, path: Path) -> None:
        super().__init__(Reader(path, "library"))
        self.temperatures = self.file["temperature"]
        self.states = self.file["state"]  # of each temperature
        self.functions = self.file["functions"]  # (states, nodes, functions)
        self.moments = self.file["moments"]  # (states, phases, dim, dim, dim, dim)
        self.landmarks = self.file["landmarks"]  # (states, phases, k): where functions reach their bounds, or -1
        self.means = self.file["means"]  # (states, phases, functions): over each phase

    def law_table(self, phase_laws: PhaseLaws, *, linear: bool, previous: LawTable | None = None) -> LawTable:
        """The homogenized laws over the library's range, as the kernels read them."""
        laws = EffectiveLaws(self, phase_laws, linear=linear)
        return tabulate(laws, self.temperatures[0], self.temperatures[-1], previous)


class EffectiveLaws:
    """The homogenized material, as one phase."""

    def __init__(self, library: Library, phase_laws: PhaseLaws, *, linear: bool) -> None:
        """`linear` interpolates between the library's temperatures, as the paper does."""
        self._phase_laws, self._linear, self._fractions = phase_laws, linear, library.fractions
        self._knots, self._moments = library.temperatures, library.moments[library.states]
        self.kinks = self._knots if linear else np.union1d(self._knots, phase_laws.kinks)

    def conductivity(self, temperature: Array) -> Array:
        """The energy of the interpolated M_a under the true k(T), which errs by the square of their error."""
        left, s = self._interval(temperature)
        s = s[:, None, None]
        own, from_right, from_left = self._at_knots
        if self._linear:
            return ((1 - s) * own[left] + s * own[left + 1])[None]
        k = self._phase_laws.conductivity(temperature)
        blend = np.empty(k.shape[1:])
        for knot in np.unique(left):
            at = left == knot
            ends = np.tensordot(k[:, at], self._moments[knot : knot + 2], ([0, 2, 3], [1, 3, 5]))
            blend[at] = (1 - s[at]) * ends[:, 0] + s[at] * ends[:, 1]
        blend = (blend + blend.swapaxes(1, 2)) / 2
        gap = (1 - s) * (from_right - own[:-1])[left] + s * (from_left - own[1:])[left]
        return (blend - s * (1 - s) * gap)[None]

    def heat_capacity(self, temperature: Array) -> Array:
        return self._mean("heat_capacity", temperature)

    def emission(self, temperature: Array) -> Array:
        return self._mean("emission", temperature)

    @cached_property
    def _at_knots(self) -> tuple[Array, Array, Array]:
        """Each knot's k with its own functions, with the next knot's, and with the previous knot's."""
        k, moments = self._phase_laws.conductivity(self._knots), self._moments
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


def _energy(moments: Array, conductivity: Array) -> Array:
    result = np.einsum("npaibj,pnij->nab", moments, conductivity)
    return (result + result.swapaxes(1, 2)) / 2
