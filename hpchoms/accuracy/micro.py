"""What `run` makes of a finished macro solve: micro field, hot spot, error estimate, probes and warnings."""

import time
from typing import Any

import numpy as np
from mpi4py import MPI

from hpchoms.accuracy.advice import (
    PartScales,
    part_conductivity,
    range_warnings,
    resolution_warnings,
    scale_warnings,
)
from hpchoms.accuracy.answer import Answer, Answering, answer_summary
from hpchoms.accuracy.budget import PATCHES
from hpchoms.accuracy.estimate import Estimate, estimate_error
from hpchoms.accuracy.flows import with_bars
from hpchoms.accuracy.tiles import TilePolisher
from hpchoms.case.regions import REST
from hpchoms.fine.lattice import TooManyCells
from hpchoms.heat.solver_options import SolverOptions
from hpchoms.io.series import remove
from hpchoms.micro.export import MOST_NODES, export
from hpchoms.micro.hotspot import HotSpots, find_hot_spots
from hpchoms.micro.polish import Polisher
from hpchoms.micro.probes import in_pores, sample_points
from hpchoms.micro.ranges import boundary_temperatures, region_temperatures
from hpchoms.micro.readings import Readings, hottest
from hpchoms.micro.reconstruct import FIELDS
from hpchoms.micro.screening import Screening
from hpchoms.model.part import PartSolution
from hpchoms.model.region import Microstructure
from hpchoms.offline.modes import CellScales, cell_scales
from hpchoms.parallel.collective import on_root
from hpchoms.parts.macro import MacroMesh, Survey
from hpchoms.stages.folder import Folder, Summary, read_summary
from hpchoms.stages.macro import MacroSolve
from hpchoms.stages.probes import probe_points, store_histories, write_probes
from hpchoms.stages.recorder import Outcome
from hpchoms.stages.scratch import Scratch
from hpchoms.stages.totals import FILES, write_boundaries

_LARGE_ERROR = 0.25
_SENSIBLE_NODES = 600_000
_SENSIBLE_BYTES = 2e9


def micro_stage(
    folder: Folder, scratch: Scratch, solution: PartSolution, mesh: MacroMesh, macro: MacroSolve
) -> Summary:
    case, comm, began = solution.case, folder.comm, time.perf_counter()
    part, homogenized = macro.part, macro.outcome.field
    scales, memo = scales_of(solution, comm), scratch.memo(case)
    polisher, screening = Polisher(solution, scales), Screening(solution, comm, part.numbers[: part.layout.owned])
    if solution.microstructures:
        folder.say("micro: hot spot, error estimate and probes")
    spots = find_hot_spots(polisher, screening, memo, comm)
    estimate = memo("estimate", Estimate, lambda: estimate_error(polisher, comm))
    points = probe_points(case, solution.mesh.dim)
    histories, solid = sample_points(polisher, points, range(solution.last + 1), comm), ~in_pores(solution, points)
    highest, means = _unpolished_fields(folder, solution, spots, estimate, homogenized["mean"])
    memo.save()

    single = Readings(
        dict(spots.final), dict(spots.overall), solution.range[0], means[-1], solution.times, histories[:, -1, solid]
    )
    probed = case.changed(output={"probes": tuple(map(tuple, points[solid].tolist()))})
    answer = Answering(scratch, polisher, spots, single, probed, mesh, macro.enrichment).answer()
    readings = answer.readings
    for column, values in zip(np.flatnonzero(solid), readings.probes.T, strict=True):
        histories[:, -1, column] = np.interp(solution.times, readings.times, values)
    on_root(comm, lambda: store_histories(folder.path, points, solution.times, histories))
    on_root(comm, lambda: write_probes(folder.path, points))

    fields = {"homogenized": homogenized}
    for name, top, mean in zip(FIELDS[1:], highest, means, strict=False):
        fields[name] = {"max": top, "mean": mean}
    fields["polished"] = {"max": float(readings.values[0]), "mean": readings.mean}
    for field, values in zip(fields.values(), histories[-1], strict=True):
        field["probes"] = values.tolist()
    warnings = [*case.warnings(), *_warnings(solution, mesh.survey, scales, float(readings.values[1])), *estimate.notes]
    if estimate.h1 > _LARGE_ERROR:
        warnings.append(
            f"The unpolished gradient and flux, as in micro.xdmf, are off by about {estimate.h1:.0%}. "
            "`hpchoms zoom --polish` gives better ones."
        )
    warnings += [
        f"output.probes.{n}: lies in a pore, so all its fields are the homogenized one." for n in np.flatnonzero(~solid)
    ]
    warnings += [*(polisher.warnings(comm) if answer.route == PATCHES else ()), *answer.warnings]
    parts: Summary = {
        "fields": fields,
        **answer_summary(solution, answer, points, histories[-1, -1], solid),
        "estimate": estimate.entry(readings.span),
        "notes": {"macro": warnings},
        "stages": dict(answer.stages),
    }
    totals = _totals(folder, polisher, spots, estimate, answer, macro.outcome)
    parts["boundaries"] = totals["boundaries"]
    if case.region:
        parts["regions"] = {
            region.name: {"volume": region.extent.whole_volume} | totals["regions"][region.name]
            for region in solution.regions
        }
        for region in solution.microstructures:
            parts["regions"][region.name]["cell"] = _cell_entry(region, scales[region.number])
    if microstructures := solution.microstructures:
        parts["cell"] = _cell_entry(microstructures[0], scales[microstructures[0].number])
        sizes = {
            "nodes": int(sum(own.lattice.count * own.library.nodes for own in microstructures)),
            "elements": int(sum(own.lattice.count * own.library.elements for own in microstructures)),
        }
        seconds = time.perf_counter() - began - sum(stage["seconds"] for stage in answer.stages.values())
        parts["stages"] = {"micro": folder.stage(seconds, **sizes), **answer.stages}
    return parts


def _totals(
    folder: Folder, polisher: Polisher, spots: HotSpots, estimate: Estimate, answer: Answer, macro: Outcome
) -> Summary:
    """The flows and temperatures of boundaries and regions, by the answer's route. Writes their history."""
    outcome, rippled, comm = answer.direct or macro, answer.route == PATCHES, folder.comm
    on_root(comm, lambda: write_boundaries(folder.path / FILES["macro"], outcome.records, homogenized=rippled))
    totals, peak = dict(outcome.totals), hottest(answer.readings.final.values())
    if rippled:
        totals["boundaries"] = boundary_temperatures(polisher, spots, peak, totals["boundaries"], comm)
    model, span = answer.budget["model"], answer.readings.span
    known = all(entry["heat_flow"] is not None for entry in totals["boundaries"].values())
    if polisher.solution.case.accuracy.estimate and known and all(answer.budget.values()) and model:
        share = float(model.doubt[0] / span) if span > 0 else 0.0
        totals["boundaries"] = with_bars(polisher.solution, totals["boundaries"], answer.flow_errors, share)
    if rippled and "regions" in totals:
        totals["regions"] = region_temperatures(polisher, spots, peak, totals["regions"], estimate.region_shifts, comm)
    return totals


def _unpolished_fields(
    folder: Folder, solution: PartSolution, spots: HotSpots, estimate: Estimate, mean: float
) -> tuple[list[float], list[float]]:
    """Write micro.xdmf if it is due. Returns the maxima of both orders, and their means with that of single cells."""
    highest, means = spots.unpolished[1:].tolist(), [mean + shift for shift in estimate.shifts]
    if not (estimate.cells and (steps := _micro_steps(folder, solution))):
        on_root(folder.comm, lambda: remove(folder.path / "micro.xdmf", folder.path / "micro.h5"))
        return highest, means
    whole = export(solution, folder.path / "micro.xdmf", steps, folder.comm)
    return whole.highest[1:].tolist(), [*whole.means[1:].tolist(), float(whole.means[2] + means[2] - means[1])]


def stored_polisher(solution: PartSolution, comm: MPI.Intracomm, *, last_only: bool = False) -> Polisher:
    """For any cells of a stored run, in connected blocks. Collective."""
    return TilePolisher(solution, stored_scales(solution, comm), last_only=last_only)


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


def _warnings(solution: PartSolution, survey: Survey, scales: dict[int, CellScales], peak: float) -> list[str]:
    case, spacing, warnings = solution.case, survey.spacing, list[str]()
    sizes = np.array([region.extent.volume for region in solution.regions])
    fractions = sizes @ [region.fractions for region in solution.regions] / sizes.sum()
    hottest, volumes = solution.lawful_range[1], np.zeros(len(solution.mixtures))
    volumes[[region.number for region in solution.regions]] = sizes
    conductivity = part_conductivity(case, solution.region_laws.conductivity(np.array([hottest]))[:, 0], volumes)
    part_scales = PartScales.of(
        solution.low, solution.high, spacing, solution.phase_laws, fractions, hottest, conductivity
    )
    for region in solution.microstructures:
        warnings += scale_warnings(case, part_scales, region.period, scales[region.number], region.entry.cell_name)
    slack = SolverOptions.of(case, "macro").for_span(peak - solution.range[0])
    low, high = solution.range[0], max(peak, solution.range[1])
    return [
        *warnings,
        *resolution_warnings(case, solution.problem.loads, part_scales),
        *(
            range_warnings(solution.phase_laws, low + slack, high - slack)
            if high - low > 2 * slack
            else solution.phase_laws.held(low, high)
        ),
    ]
