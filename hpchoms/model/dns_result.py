"""A stored direct simulation at any points, for `open_result` and `zoom`. Only opening it is collective."""

from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np
from mpi4py import MPI

from hpchoms.arrays import Array
from hpchoms.case import PhaseLaws, parse_case
from hpchoms.errors import InputError
from hpchoms.fem.locate import Locator, Stencil
from hpchoms.heat.law_table import PhaseTabulator
from hpchoms.heat.operator import heat_flux
from hpchoms.io.series import Series
from hpchoms.mesh.simplex import Mesh
from hpchoms.parallel.collective import on_root, together


class DirectResult:
    """`frames` are positions among its saved `times`. Results are NaN where its mesh has no element."""

    def __init__(self, folder: Path, comm: MPI.Intracomm = MPI.COMM_SELF) -> None:
        if not on_root(comm, lambda: Series.exists(folder, "dns")):
            raise InputError(f"{folder} holds no DNS. `run_dns` and `compare` make one.")
        self.series = together(comm, lambda: Series(folder, "dns")).indexed_by(comm)
        self._saved = [record for record in self.series.records if record.saved]
        self.times = np.array([record.time for record in self._saved])

    @property
    def low(self) -> Array:
        return self.series.stored_mesh.bounds[0]

    @property
    def high(self) -> Array:
        return self.series.stored_mesh.bounds[1]

    @property
    def cell_size(self) -> float:
        """About the edge of an element: the shortest length over which its field varies."""
        return float(((self.high - self.low).prod() / len(self.series.mesh.points)) ** (1 / len(self.low)))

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
        result = np.full((len(frames), *points.shape), np.nan)
        for row, frame in enumerate(frames):
            result[row, inside] = self.on_mesh(mesh, numbers, frame)[1][:, : mesh.dim]
        return result

    def on_mesh(self, mesh: Mesh, numbers: Array, frame: int) -> tuple[Array, Array]:
        """For stored elements whose nodes have these `numbers`: the nodal temperature, and the (elements, 3) flux."""
        record = self._saved[frame]
        temperature = self.series.field(record.number)[numbers]
        law_table = PhaseTabulator(self._laws, record.lowest, record.highest, strict=False).law_table
        return temperature, heat_flux(mesh, law_table, temperature)

    @cached_property
    def _laws(self) -> PhaseLaws:
        return PhaseLaws(parse_case(self.series.notes["case"]), self.series.mesh.dim)

    def _elements_at(self, points: Array) -> tuple[Mesh, Array, Array, Array]:
        """An element for each point inside, their nodes' stored numbers, the points' weights, and a mask of those."""
        stored = self.series.stored_mesh
        mesh, numbers = stored.part(stored.elements_near(points, points))
        found, weights = Locator(mesh).containing(points)
        inside = found >= 0
        chosen, axes = found[inside], mesh.axes
        mesh = replace(mesh, elements=mesh.elements[chosen], phases=mesh.phases[chosen])
        return replace(mesh, axes=None if axes is None else axes[chosen]), numbers, weights[inside], inside
