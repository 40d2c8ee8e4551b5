"""One solve of the true equation, on every cell or on the samples of blocks, and what is read off it. Collective."""

import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hpchoms.arrays import Array
from hpchoms.case import Case, PhaseLaws
from hpchoms.cutting.joining import CellularPart
from hpchoms.heat.law_table import PhaseTabulator, starting_range
from hpchoms.io.series import Series
from hpchoms.mesh.distributed import DistributedMesh
from hpchoms.micro.readings import PeakFinder, PeakHistory, Readings
from hpchoms.resolved.blocks import Blocks
from hpchoms.resolved.companion import Homogenized, MacroCorrection
from hpchoms.resolved.sampling import SampledMesh, sampled_mesh
from hpchoms.workflows.folder import Folder
from hpchoms.workflows.integrator import Integrator, Outcome
from hpchoms.workflows.probes import recorded_probes

STEM = "dns"


@dataclass(frozen=True, eq=False)
class Direct:
    outcome: Outcome
    readings: Readings


class _Observer:
    def __init__(self, case: Case, part: DistributedMesh, correction: MacroCorrection | None, notes: Any) -> None:
        self._finder = PeakFinder(part.layout.comm, part.mesh, len(case.phases))
        self._correction, self._notes, self.history = correction, notes, PeakHistory()

    def shown(self, time: float, temperature: Array) -> Array:
        if self._correction is not None:
            temperature = temperature + self._correction(time)
        self.history.add(self._finder(time, temperature))
        return temperature

    def notes(self) -> dict[str, Any]:
        return {"sampling": self._notes, **self.history.notes()}

    def restore(self, notes: dict[str, Any]) -> None:
        self.history.restore(notes)


def stored_sampling(series: Series | None) -> dict[str, Any] | None:
    """The `notes` of a stored DNS, if it is a sampled one."""
    return series.notes.get("observer", {}).get("sampling") if series else None


def solve_whole(
    folder: Folder, case: Case, part: DistributedMesh, stored: Series | None, label: str | None = None
) -> Direct:
    """With a `label` it is one of a command's extra solves, and says little."""
    return _solve(folder, case, part, stored, _Observer(case, part, None, None), label, None)


def solve_sampled(
    folder: Folder,
    case: Case,
    part: CellularPart,
    blocks: Blocks,
    homogenized: Homogenized,
    stored: Series | None,
    *,
    notes: Any = None,
    label: str | None = None,
) -> Direct:
    mesh = sampled_mesh(folder.comm, part, blocks)
    correction = MacroCorrection(folder.comm, homogenized, blocks, mesh)
    observer = _Observer(case, mesh.part, correction, notes)
    result = _solve(folder, case, mesh.part, stored, observer, label, mesh)
    mean = result.readings.mean + correction.mean
    correction.close()
    mesh.close()
    stage = result.outcome.stage | {"nodes": mesh.unknowns, "blocks": list(blocks.shape), "cells": blocks.cells}
    return Direct(Outcome(stage, result.outcome.field | {"mean": mean}), replace(result.readings, mean=mean))


def _solve(
    folder: Folder,
    case: Case,
    part: DistributedMesh,
    stored: Series | None,
    observer: _Observer,
    label: str | None,
    sampled: SampledMesh | None,
) -> Direct:
    began, phase_laws = time.perf_counter(), PhaseLaws(case, part.mesh.dim)
    integrator = Integrator(folder, case, STEM, part, stored, sampled.node_map if sampled else None)
    integrator.make_room()
    outcome = integrator.solve(
        PhaseTabulator(phase_laws, *starting_range(case, phase_laws)),
        lambda: time.perf_counter() - began,
        observer,
        quiet=label is not None,
        label=label,
    )
    records = Series(folder.path, STEM).records
    readings = Readings(
        final=observer.history.final,
        overall=observer.history.overall,
        lowest=min(record.lowest for record in records),
        mean=outcome.field["mean"],
        times=np.array([record.time for record in records]),
        probes=recorded_probes(case, records),
    )
    return Direct(outcome, readings)
