"""What `run` makes of a finished macro solve: micro field, hot spot, error estimate, probes and warnings."""

import time
from typing import Any

import numpy as np
from mpi4py import MPI

from hpchoms.case.regions import REST
from hpchoms.io.series import remove
from hpchoms.mesh.distributed import DistributedMesh
from hpchoms.micro.estimate import BLIND_SPOTS, estimate_error
from hpchoms.micro.export import MOST_NODES, export
from hpchoms.micro.feedback import has_feedback, write_feedback
from hpchoms.micro.hotspot import Peak, find_hot_spots
from hpchoms.micro.polish import Polisher
from hpchoms.micro.probes import pore_warnings, probe_histories
from hpchoms.micro.reconstruct import FIELDS
from hpchoms.micro.screening import Screening
from hpchoms.model.lattice import TooManyCells
from hpchoms.model.part import PartSolution
from hpchoms.model.region import Microstructure
from hpchoms.offline.modes import CellScales, cell_scales
from hpchoms.parallel.collective import on_root
from hpchoms.workflows.advice import (
    PartScales,
    mean_spacing,
    range_warnings,
    resolution_warnings,
    scale_warnings,
)
from hpchoms.workflows.folder import Folder, Summary, read_summary
from hpchoms.workflows.meshes import box_divisions
from hpchoms.workflows.probes import probe_points, store_histories, write_probes

_LARGE_ERROR = 0.25
_SENSIBLE_NODES = 600_000
_SENSIBLE_BYTES = 2e9


def micro_stage(folder: Folder, solution: PartSolution, part: DistributedMesh, homogenized: dict[str, Any]) -> Summary:
    case, comm, began = solution.case, folder.comm, time.perf_counter()
    scales = scales_of(solution, comm)
    polisher = Polisher(solution, scales)
    screening = Screening(solution, comm)
    if solution.microstructures:
        folder.say("micro: hot spot, error estimate and probes")
    if has_feedback(solution):
        write_feedback(screening, part, scales)
    spots, estimate = find_hot_spots(polisher, screening, comm), estimate_error(polisher, comm)
    points = probe_points(case, solution.mesh.dim)
    histories = probe_histories(polisher, points, comm)
    on_root(comm, lambda: store_histories(folder.path, points, solution.times, histories))
    on_root(comm, lambda: write_probes(folder.path, points))

    hot_spot = _hot_spot(solution, spots.final) | {"over_run": _hot_spot(solution, spots.overall)}
    highest = [*spots.unpolished[1:].tolist(), hot_spot["temperature"]]
    means = (homogenized["mean"] + estimate.shifts).tolist()
    if estimate.cells and (steps := _micro_steps(folder, solution)):
        whole = export(solution, folder.path / "micro.xdmf", steps, comm)
        highest[:2], means = (
            whole.highest[1:].tolist(),
            [*whole.means[1:].tolist(), whole.means[2] + means[2] - means[1]],
        )
    else:
        on_root(comm, lambda: remove(folder.path / "micro.xdmf", folder.path / "micro.h5"))
    fields = {"homogenized": homogenized} | {
        name: {"max": top, "mean": mean}
        for name, top, mean in zip((*FIELDS[1:], "polished"), highest, means, strict=True)
    }
    for field, values in zip(fields.values(), histories[-1], strict=True):
        field["probes"] = values.tolist()

    sample = {
        "cells": estimate.cells,
        "boundary_cells": estimate.boundary_cells,
        "cut_cells": estimate.cut_cells,
    }
    warnings = [*case.warnings(), *_warnings(solution, scales, hot_spot["over_run"]["temperature"]), *estimate.notes]
    if estimate.h1 > _LARGE_ERROR:
        warnings.append(
            f"The unpolished gradient and flux are off by about {estimate.h1:.0%}, most often where the boundary cuts "
            "an inclusion. Rely on polished values only, as from `hpchoms zoom --polish`."
        )
    warnings += [*polisher.warnings(comm), *pore_warnings(solution, points)]
    parts: Summary = {
        "fields": fields,
        "hot_spot": hot_spot,
        "estimate": {"l2": estimate.l2, "h1": estimate.h1, **sample, "caveat": BLIND_SPOTS},
        "notes": {"macro": warnings},
    }
    if case.region:
        parts["regions"] = {region.name: {"volume": region.extent.volume} for region in solution.regions}
        for region in solution.microstructures:
            parts["regions"][region.name]["cell"] = _cell_entry(region, scales[region.number])
    if microstructures := solution.microstructures:
        parts["cell"] = _cell_entry(microstructures[0], scales[microstructures[0].number])
        sizes = {
            "nodes": int(sum(own.lattice.count * len(own.library.mesh.points) for own in microstructures)),
            "elements": int(sum(own.lattice.count * len(own.library.mesh.elements) for own in microstructures)),
        }
        parts["stages"] = {"micro": folder.stage(time.perf_counter() - began, **sizes)}
    return parts


def scales_of(solution: PartSolution, comm: MPI.Intracomm) -> dict[int, CellScales]:
    """Those of each microstructure, by its region's number. Collective."""
    by_library = {}
    for region in solution.microstructures:
        if region.library not in by_library:
            laws, (low, high) = solution.phase_laws, solution.lawful_range
            by_library[region.library] = cell_scales(comm, region.library.mesh, region.period, laws, low, high)
    return {region.number: by_library[region.library] for region in solution.microstructures}


def stored_scales(solution: PartSolution, comm: MPI.Intracomm) -> dict[int, CellScales]:
    """Those of the folder's summary, which spare a large cell its eigenproblems. Collective."""
    summary = on_root(comm, lambda: read_summary(solution.series.folder))
    entries = summary.get("regions", {REST: summary})
    cells = {region.number: entries.get(region.name, {}).get("cell") for region in solution.microstructures}
    if not all(cells.values()):
        return scales_of(solution, comm)
    return {number: CellScales(cell["time"], cell["radiation_to_conduction"]) for number, cell in cells.items()}


def _cell_entry(region: Microstructure, scales: CellScales) -> dict[str, Any]:
    return {
        "period": region.period.tolist(),
        "count": region.lattice.count,
        "time": scales.time,
        "radiation_to_conduction": scales.radiation,
    }


def _hot_spot(solution: PartSolution, peaks: dict[int, Peak]) -> dict[str, Any]:
    names = solution.phase_laws.names
    phases = {
        names[phase]: {
            "temperature": peak.temperature,
            "position": list(peak.position),
            "time": float(solution.times[peak.step]),
            **({"region": solution.region(peak.region).name} if solution.case.region else {}),
        }
        for phase, peak in peaks.items()
    }
    hottest = max(phases, key=lambda name: phases[name]["temperature"])  # type: ignore[arg-type, return-value]
    return {**phases[hottest], "phase": hottest, "phases": phases}


def _micro_steps(folder: Folder, solution: PartSolution) -> list[int]:
    """The steps of micro.xdmf: all that are saved, or the last, or none, as its size allows."""
    wanted, saved = solution.case.output.micro, [record.number for record in solution.records if record.saved]
    if wanted is False:
        return []
    nodes, elements = 0.0, 0.0
    for region in solution.microstructures:
        cell = region.library.mesh
        try:
            cells = float(
                len(region.lattice.cells(most=(MOST_NODES if wanted else _SENSIBLE_NODES) / len(cell.points)))
            )
        except TooManyCells as error:
            cells = error.count
        nodes, elements = nodes + cells * len(cell.points), elements + cells * len(cell.elements)
    if nodes > (MOST_NODES if wanted else _SENSIBLE_NODES):
        folder.say(f"micro: no micro.xdmf, which would have {nodes:,.0f} nodes; `hpchoms zoom` gives any part of it")
        return []
    if not wanted and len(saved) * (24 * nodes + 12 * elements) > _SENSIBLE_BYTES:
        folder.say("micro: micro.xdmf holds the final time only; output.micro = true gives all saved times")
        return saved[-1:]
    return saved


def _warnings(solution: PartSolution, scales: dict[int, CellScales], peak: float) -> list[str]:
    case, mesh = solution.case, solution.mesh
    warnings: list[str] = []
    if case.domain and case.domain.box:
        spacing = np.array(case.domain.box) / box_divisions(case)
    else:
        spacing = mean_spacing(sum(region.extent.volume for region in solution.regions), len(mesh.elements), mesh.dim)
    sizes = np.array([region.extent.volume for region in solution.regions])
    fractions = sizes @ [region.fractions for region in solution.regions] / sizes.sum()
    part_scales = PartScales.of(
        solution.low, solution.high, spacing, solution.phase_laws, fractions, solution.lawful_range[1]
    )
    for region in solution.microstructures:
        warnings += scale_warnings(case, part_scales, region.period, scales[region.number])
    slack = case.method.tolerance
    low, high = solution.range[0], max(peak, solution.range[1])
    return [
        *warnings,
        *resolution_warnings(case, part_scales),
        *(
            range_warnings(solution.phase_laws, low + slack, high - slack)
            if high - low > 2 * slack
            else solution.phase_laws.held(low, high)
        ),
    ]
