"""`hpchoms run`: offline stage, macro solve, micro field, and the hot spot with its error bar."""

import time
from collections.abc import Collection
from pathlib import Path

from mpi4py import MPI

from hpchoms.accuracy.micro import micro_stage
from hpchoms.accuracy.refinement import next_case
from hpchoms.case import Case
from hpchoms.io.series import Series
from hpchoms.model.part import PartSolution
from hpchoms.stages.choices import free_parts
from hpchoms.stages.folder import Folder, Summary, open_folder
from hpchoms.stages.homogenization import is_enriched
from hpchoms.stages.large_scans import with_affordable_scans
from hpchoms.stages.macro import solve_macro
from hpchoms.stages.meshes import macro_mesh
from hpchoms.stages.restart import EARLIER, set_aside, stored_series, with_stored_choices
from hpchoms.stages.scratch import scratch_space
from hpchoms.stages.startup import PathLike, start_up, with_choices
from hpchoms.stages.stored_cells import with_stored_cells
from hpchoms.workflows.offline import offline_summary, tell_notes

_MOST_ROUNDS = 8


def run(
    case: Case | PathLike,
    output: PathLike,
    *,
    restart: bool = False,
    overwrite: bool = False,
    comm: MPI.Intracomm | None = None,
) -> Summary:
    """Solve a case by the multi-scale method. Collective over `comm`.

    Args:
        case: a `Case`, or the path of a case file.
        output: the result folder, which is made if need be.
        restart: go on from the folder's checkpoint, if it has one.
        overwrite: replace a run that the folder holds.
        comm: the ranks that take part; by default all.

    Returns:
        The summary, as in summary.json.
    """
    given, comm = start_up(case, comm, part=False)
    case, free = with_choices(given), free_parts(given)
    with open_folder(Path(output), comm) as folder:
        case = case if overwrite else with_stored_choices(folder, case, free, "macro")
        case = with_stored_cells(folder, case, overwrite=overwrite)
        case = with_affordable_scans(folder, case, overwrite=overwrite)
        stored = stored_series(folder, case, "macro", restart=restart, overwrite=overwrite)
        return multiscale(folder, case, stored, free)[1]


def multiscale(folder: Folder, case: Case, stored: Series | None, free: Collection[str]) -> tuple[Case, Summary]:
    """Solve, and refine the `free` parts of the budget while they are too large. Returns the case last solved too."""
    for rounds_left in reversed(range(_MOST_ROUNDS)):
        began = time.perf_counter()
        summary = _solve(folder, case, stored)
        finer, advice = next_case(case, summary, free if rounds_left else (), time.perf_counter() - began)
        if finer is None:
            break
        folder.say(f"accuracy: {advice}")
        case, stored = finer, None
    if advice or "accuracy" in summary["notes"]:
        summary = folder.record(case, {"notes": {"accuracy": [advice] if advice else []}})
    return case, summary


def _solve(folder: Folder, case: Case, stored: Series | None) -> Summary:
    mesh = macro_mesh(case, folder.comm)
    for note in (note for note in mesh.survey.notes if not note.warning):
        folder.say(f"mesh: {note.text}")
    notes = {"notes": {"mesh": [note.text for note in mesh.survey.notes if note.warning]}}
    if stored is not None and is_enriched(case) and "enrichment" not in stored.mesh_file.notes:
        folder.say(f"macro: the stored run has no wall laws or shells, so it is solved again, and kept in {EARLIER}/")
        set_aside(folder)
        stored = None
    macro = solve_macro(folder, case, mesh, stored)
    tell_notes(folder, macro.libraries)
    with scratch_space(folder) as scratch:
        micro = micro_stage(folder, scratch, PartSolution(case, folder.path, folder.comm), mesh, macro)
        parts = offline_summary(folder, scratch, macro.libraries, macro.part.mesh.dim, macro.temperatures, macro.used)
        if macro.enrichment and macro.enrichment.stage:
            parts["stages"]["walls"] = macro.enrichment.stage
        parts["stages"]["macro"] = macro.outcome.stage
        return folder.record(case, notes, parts, micro)
