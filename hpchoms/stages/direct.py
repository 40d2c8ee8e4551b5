"""The direct solve: the true equation on every cell or on samples of blocks, and what is read off it. Collective."""

import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hpchoms.arrays import Array
from hpchoms.fine.mirrors import mirrors_of
from hpchoms.heat.cavities import cavity_views
from hpchoms.heat.problem import HeatProblem
from hpchoms.heat.simulation import Simulation, checked_start
from hpchoms.io.series import Series
from hpchoms.mesh.distributed import DistributedMesh
from hpchoms.micro.readings import PeakFinder, PeakHistory, Readings
from hpchoms.parallel.collective import share
from hpchoms.radiation.network import Views
from hpchoms.resolved.blocks import Blocks
from hpchoms.resolved.companion import Homogenized, MacroCorrection
from hpchoms.resolved.sampling import sampled_mesh
from hpchoms.stages.fine_mesh import FineModel
from hpchoms.stages.folder import Folder
from hpchoms.stages.probes import Probes, recorded_probes
from hpchoms.stages.recorder import Outcome, Recorder
from hpchoms.stages.restart import clear

STEM = "dns"


@dataclass(frozen=True, eq=False)
class Direct:
    outcome: Outcome
    readings: Readings


@dataclass(frozen=True, eq=False)
class Sampled:
    """What makes a direct solve a sampled one. Its checkpoints keep the `notes`."""

    blocks: Blocks
    homogenized: Homogenized
    notes: Any = None


class _Observer:
    def __init__(
        self, simulation: Simulation, part: DistributedMesh, correction: MacroCorrection | None, notes: Any
    ) -> None:
        self._finder = PeakFinder(part.layout.comm, part.mesh, len(simulation.problem.phase_sources))
        self._stepper, self._correction, self._notes, self.history = (
            simulation.stepper,
            correction,
            notes,
            PeakHistory(),
        )

    def shown(self, time: float, temperature: Array) -> Array:
        if self._correction is not None:
            temperature = temperature + self._correction(time)
        self.history.add(self._finder(time, temperature, float(np.ptp(self._stepper.reached))))
        return temperature

    def correction(self) -> Array | None:
        return None if self._correction is None else self._correction.totals

    def notes(self) -> dict[str, Any]:
        return {"sampling": self._notes, **self.history.notes()}

    def restore(self, notes: dict[str, Any]) -> None:
        self.history.restore(notes)


def stored_sampling(series: Series | None) -> dict[str, Any] | None:
    """The `notes` of a stored DNS, if it is a sampled one."""
    return series.notes.get("observer", {}).get("sampling") if series else None


def _pore_views(problem: HeatProblem, model: FineModel, part: DistributedMesh) -> Views | None:
    if not (model.case.pores_radiate and model.cells):
        return None
    lattices, comm = model.part.lattices, part.layout.comm
    mine = {number: cells[share(len(cells), comm)] for number, cells in model.part.everything().items()}
    mirrors = np.concatenate([mirrors_of(lattices[number], cells)[0] for number, cells in mine.items()])
    reach = 2 * max(lattice.period.max() for lattice in lattices.values())
    return cavity_views(problem, part.mesh, part.layout, mirrors, reach=reach)


def solve_direct(
    folder: Folder, model: FineModel, stored: Series | None, sampled: Sampled | None = None, label: str | None = None
) -> Direct:
    """With a `label` it is one of a command's extra solves, and says little."""
    began, case, comm = time.perf_counter(), model.case, folder.comm
    samples = sampled_mesh(comm, model.part, sampled.blocks) if sampled else None
    part = samples.part if samples else model.mesh(stored)
    problem = HeatProblem.of(case, part.mesh.dim, outline=model.outline)
    node_map, views = samples.node_map if samples else None, _pore_views(problem, model, part)
    simulation = Simulation(problem, part.mesh, part.layout, node_map=node_map, views=views)
    if samples is None and part.mesh.facet_weights is not None:
        simulation.conditions.require_solid()
    checked_start(problem, simulation.conditions)
    probes = Probes(case, part, resolved=True)
    if stored is None:
        clear(folder, STEM)
    correction = MacroCorrection(comm, sampled.homogenized, sampled.blocks, samples) if sampled and samples else None
    observer = _Observer(simulation, part, correction, sampled and sampled.notes)
    outcome = Recorder(
        folder, STEM, part, stored, simulation, probes, lambda: time.perf_counter() - began, observer, label,
        lean=samples is None,
    ).run()  # fmt: skip
    if sampled and samples and correction:
        sizes = {"nodes": samples.unknowns, "blocks": list(sampled.blocks.shape), "cells": sampled.blocks.cells}
        field = outcome.field | {"mean": outcome.field["mean"] + correction.mean}
        outcome = replace(outcome, stage=outcome.stage | sizes, field=field)
        correction.close()
        samples.close()
    records = outcome.records
    readings = Readings(
        final=observer.history.final,
        overall=observer.history.overall,
        lowest=min(record.lowest for record in records),
        mean=outcome.field["mean"],
        times=np.array([record.time for record in records]),
        probes=recorded_probes(case, records),
    )
    return Direct(outcome, readings)
