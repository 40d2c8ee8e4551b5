"""The offline stage and the macro solve of a case, into a folder. Collective."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from hpchoms.case import Case
from hpchoms.case.keys import cell_key
from hpchoms.case.regions import regions
from hpchoms.errors import InputError
from hpchoms.fine.joining import CellularPart
from hpchoms.fine.part import cellular_part
from hpchoms.heat.amounts import extents_of
from hpchoms.heat.conditions import Conditions
from hpchoms.heat.law_table import starting_range
from hpchoms.heat.problem import HeatProblem
from hpchoms.heat.shells import CellNodes, Shells, excess_volumes
from hpchoms.heat.simulation import Simulation, checked_start
from hpchoms.heat.solver_options import SolverOptions
from hpchoms.io.series import Series
from hpchoms.layers.macro import layered_borders
from hpchoms.mesh.distributed import DistributedMesh
from hpchoms.offline.libraries import Libraries, RegionTabulator
from hpchoms.offline.response import CellResponse
from hpchoms.offline.voxels.cell import check_meshable
from hpchoms.parts.macro import MacroMesh
from hpchoms.stages.folder import Folder
from hpchoms.stages.homogenization import (
    Enrichment,
    enriched,
    enrichment_of,
    is_enriched,
    reference_temperature,
    responses_of,
)
from hpchoms.stages.meshes import macro_part
from hpchoms.stages.probes import Probes
from hpchoms.stages.recorder import Outcome, Recorder
from hpchoms.stages.restart import clear


@dataclass(frozen=True, eq=False)
class MacroSolve:
    part: DistributedMesh
    libraries: Libraries
    used: list[int]  # the regions that have elements
    temperatures: tuple[float, float]  # that the laws were tabulated for
    enrichment: Enrichment | None
    outcome: Outcome


def solve_macro(
    folder: Folder,
    case: Case,
    macro: MacroMesh,
    stored: Series | None,
    label: str | None = None,
    *,
    given: Callable[[HeatProblem, CellularPart, Mapping[int, CellResponse]], Enrichment] | None = None,
) -> MacroSolve:
    """With a `label` it is one of a command's extra solves, which says little and is `given` its enrichment."""
    began, comm, survey = time.perf_counter(), folder.comm, macro.survey
    part, used = macro_part(macro, comm, stored, plex=label is None), np.flatnonzero(survey.volumes).tolist()
    problem = HeatProblem.of(case, part.mesh.dim, outline=survey.outline)
    # Whatever is wrong with the case shows before anything stored is removed.
    probes, libraries = Probes(case, part, resolved=False), Libraries(case, folder.path, comm, used=used)
    problem = replace(problem, mixtures=libraries.mixtures())
    for region, builder in zip(regions(case), libraries.of_region, strict=True):
        if builder and (dim := builder.phase_laws.dim) != part.mesh.dim:
            raise InputError(f"the {cell_key(region.cell_name)} is {dim}D, but the part is {part.mesh.dim}D.")
    checked_start(problem, Conditions(problem, part.mesh, part.layout))
    for builder in libraries.builders.values():
        check_meshable(builder.cell.notes)
    if stored is None:
        clear(folder, "macro")
    libraries.ensure(folder.say)
    tabulator = RegionTabulator(libraries, part.mesh.dim)
    mesh, wall_law, with_shells, enrichment, sampling = part.mesh, None, list[CellNodes](), None, 0.0
    if libraries.builders and is_enriched(case):
        kept = (stored and stored.mesh_file.notes["enrichment"]) or {}
        responses = responses_of(problem, libraries, kept.get("temperature", reference_temperature(problem)))
        cells = {number: (one.library.mesh, one.period) for number, one in responses.items()}
        cellular = cellular_part(case, macro.geometry(), survey.radii, cells)
        enrichment = (given or partial(enrichment_of, folder))(problem, cellular, responses)
        sampling = enrichment.stage.get("seconds", 0.0)
        enrichment = replace(enrichment, **kept)
        if stored is None and (layered := layered_borders(enrichment.walls or (), responses)):
            part = macro_part(macro, comm, None, plex=label is None, layered=layered)
            probes = Probes(case, part, resolved=False)
        mesh, wall_law, with_shells = enriched(problem, part, cellular, responses, enrichment)
    notes: dict[str, Any] = enrichment.notes() if enrichment else {"enrichment": None}
    owned = part.layout.owned
    if case.powers():
        excess = excess_volumes(with_shells, owned, len(case.phases))
        notes["extents"] = extents_of(problem, Conditions(problem, part.mesh, part.layout), excess)
        problem = problem.spread(notes["extents"])
    start = starting_range(case, problem.phase_laws)
    shells = Shells(problem, with_shells, mesh.points[:owned], *start) if enrichment else None
    options = SolverOptions.of(case, "macro")
    simulation = Simulation(
        problem, mesh, part.layout, tabulator=tabulator, options=options, wall_law=wall_law, shells=shells
    )

    def seconds() -> float:
        return time.perf_counter() - began - libraries.seconds - sampling

    every_step = label is None or bool(case.enclosures)  # patches take the light of enclosures from the totals
    recorder = Recorder(folder, "macro", part, stored, simulation, probes, seconds, label=label, every_step=every_step)
    outcome, table = recorder.run(notes), tabulator.law_table
    if enclosures := simulation.exchanges.enclosures:
        outcome = replace(outcome, stage=outcome.stage | {"enclosures": enclosures.entries})
    return MacroSolve(part, libraries, used, (table.low, table.high), enrichment, outcome)
