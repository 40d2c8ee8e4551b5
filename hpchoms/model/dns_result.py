"""A stored direct simulation at any points, for `open_result`. Nothing here is collective."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from hpchoms.arrays import Array
from hpchoms.case import PhaseLaws, parse_case
from hpchoms.errors import InputError
from hpchoms.fem.locate import Locator, Stencil
from hpchoms.heat.law_table import PhaseTabulator
from hpchoms.heat.operator import heat_flux
from hpchoms.io.series import Series
from hpchoms.mesh.simplex import Mesh


class DirectResult:
    """`frames` are positions among its saved `times`. Results are NaN where its mesh has no element."""

    def __init__(self, folder: Path) -> None:
        if not Series.exists(folder, "dns"):
            raise InputError(f"{folder} holds no DNS. `run_dns` and `compare` make one.")
        self.series = Series(folder, "dns")
        self._saved = [record for record in self.series.records if record.saved]
        self.times = np.array([record.time for record in self._saved])

    def probes(self) -> tuple[Array, Array, Array]:
        """The last probes' (n, dim) points, the times of all steps, and (steps, n) values."""
        records = self.series.records
        labels = list(records[-1].probes)
        points = np.array([label.split(",") for label in labels], float).reshape(-1, self.series.mesh.dim)
        values = np.array([[record.probes.get(label, np.nan) for label in labels] for record in records], float)
        return points, np.array([record.time for record in records]), values

    def temperature(self, points: Array, frames: list[int]) -> Array:
        """(frames, n)"""
        mesh, numbers, weights, inside = self._elements_at(points)
        result, stencil = np.full((len(frames), len(points)), np.nan), Stencil(numbers[mesh.elements], weights)
        result[:, inside] = [stencil(self.series.field(self._saved[frame].number)) for frame in frames]
        return result

    def flux(self, points: Array, frames: list[int]) -> Array:
        """(frames, n, dim)"""
        mesh, numbers, _, inside = self._elements_at(points)
        laws = PhaseLaws(parse_case(self.series.notes["case"]), mesh.dim)
        result = np.full((len(frames), *points.shape), np.nan)
        for row, frame in enumerate(frames):
            record = self._saved[frame]
            law_table = PhaseTabulator(laws, record.lowest, record.highest, strict=False).law_table
            result[row, inside] = heat_flux(mesh, law_table, self.series.field(record.number)[numbers])[:, : mesh.dim]
        return result

    def _elements_at(self, points: Array) -> tuple[Mesh, Array, Array, Array]:
        """An element for each point inside, their nodes' stored numbers, the points' weights, and a mask of those."""
        stored = self.series.stored_mesh
        mesh, numbers = stored.part(stored.elements_near(points, points))
        found, weights = Locator(mesh).containing(points)
        inside = found >= 0
        chosen, axes = found[inside], mesh.axes
        mesh = replace(mesh, elements=mesh.elements[chosen], phases=mesh.phases[chosen])
        return replace(mesh, axes=None if axes is None else axes[chosen]), numbers, weights[inside], inside
