"""Probes on a distributed mesh, and `probes.csv`."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from hpchoms.arrays import Array
from hpchoms.case import Case
from hpchoms.errors import InputError
from hpchoms.fem.locate import Locator, overlapping
from hpchoms.io.hdf5 import Reader, write_arrays
from hpchoms.io.series import Record, Series
from hpchoms.io.tables import write_csv
from hpchoms.mesh.distributed import DistributedMesh
from hpchoms.micro.reconstruct import FIELDS
from hpchoms.parallel.collective import largest, span, summed

_SLACK = 0.01  # of the part's size: a facet cuts inside the curve that it stands for


def probe_points(case: Case, dim: int) -> Array:
    for number, point in enumerate(case.output.probes):
        if len(point) != dim:
            raise InputError(f"output.probes.{number}: has {len(point)} coordinates, but the part is {dim}D.")
    return np.array(case.output.probes, float).reshape(-1, dim)


class Probes:
    """Interpolates at the case's probes, and refuses one that is outside the part. Collective."""

    def __init__(self, case: Case, part: DistributedMesh, *, resolved: bool) -> None:
        """`resolved` says whether the mesh has the cells, with their pores."""
        mesh, self._comm = part.mesh, part.layout.comm
        points = probe_points(case, mesh.dim)
        self._labels = [_label(point) for point in points]
        if not len(points):
            return
        near = overlapping(mesh, points, points) if len(mesh.elements) else np.empty(0, int)
        self._stencil, distances = Locator(replace(mesh, elements=mesh.elements[near])).stencil(points)
        least = -largest(self._comm, -distances)
        size = max(np.ptp(span(self._comm, column)) for column in mesh.points.T)
        periods = [np.min(cell.period) for cell in case.used_cells().values() if cell.period]
        porous = any(phase.void for phase in case.phases.values()) or any(cell.pores for cell in case.all_cells())
        if porous and resolved and least.max() > _SLACK * min(periods, default=size):
            number = int(least.argmax())
            raise InputError(f"output.probes.{number}: ({self._labels[number]}) lies in a pore, or outside the part.")
        if least.max() > _SLACK * size and not (case.domain and case.domain.ball):
            number = int(least.argmax())
            raise InputError(
                f"output.probes.{number}: ({self._labels[number]}) lies {least[number]:.3g} outside the part. "
                "Probes are in the units of the scaled part."
            )
        self._mine = distances == least
        self._shares = summed(self._comm, self._mine)

    def __call__(self, temperature: Array) -> dict[str, float]:
        return dict(zip(self._labels, self.listed(temperature), strict=True))

    def listed(self, temperature: Array) -> list[float]:
        if not self._labels:
            return []
        values = np.zeros(len(self._labels))
        values[self._mine] = self._stencil[self._mine](temperature)
        return (summed(self._comm, values) / self._shares).tolist()


def recorded_probes(case: Case, records: list[Record]) -> Array:
    """(steps, probes), from the records of a DNS; NaN where a restart has added the probe since."""
    labels = [_label(np.array(point, float)) for point in case.output.probes]
    return np.array([[record.probes.get(label, np.nan) for label in labels] for record in records], float)


def store_histories(folder: Path, points: Array, times: Array, histories: Array) -> None:
    """Keep the multi-scale histories, so that a later DNS can write them beside its own."""
    write_arrays(folder / "probes.h5", "probes", {"points": points, "time": times, "values": histories}, {})


def write_probes(folder: Path, points: Array) -> None:
    """One row for each time of either solve; a field is empty where its solve has no such step."""
    columns: dict[str, dict[float, float | None]] = {}
    times: set[float] = set()
    if (folder / "probes.h5").exists():
        file = Reader(folder / "probes.h5", "probes")
        times |= set(file["time"].tolist())
        # The latest command's probes come first; a run's own follow.
        points = np.array(list(dict.fromkeys(map(tuple, [*points, *file["points"]])))).reshape(-1, points.shape[1])
        for point, values in zip(file["points"], file["values"].T, strict=True):
            number = int(np.flatnonzero((points == point).all(axis=1))[0])
            for name, history in zip((*FIELDS, "polished"), values, strict=True):
                columns[f"probe{number}_{name}"] = dict(zip(file["time"].tolist(), history.tolist(), strict=True))
    if Series.exists(folder, "dns"):
        records = Series(folder, "dns").records
        times |= {record.time for record in records}
        for number, point in enumerate(points):
            columns[f"probe{number}_dns"] = {record.time: record.probes.get(_label(point)) for record in records}
    rows = ([time, *(column.get(time) for column in columns.values())] for time in sorted(times))
    write_csv(folder / "probes.csv", ["time", *columns], rows)


def _label(point: Array) -> str:
    return ", ".join(map(str, point.tolist()))
