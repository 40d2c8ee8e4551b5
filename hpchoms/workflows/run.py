"""`hpchoms run`: offline stage, macro solve, micro field, and the hot spot with its error bar."""

import time
from collections.abc import Collection
from pathlib import Path

import numpy as np
from mpi4py import MPI

from hpchoms.accuracy.budget import PARTS, in_kelvin, largest_part
from hpchoms.accuracy.effort import effort_for, steps_of
from hpchoms.accuracy.resolution import cure, free_parts, refined
from hpchoms.case import Case
from hpchoms.io.series import Series
from hpchoms.model.part import PartSolution
from hpchoms.workflows.folder import Folder, Summary, open_folder
from hpchoms.workflows.macro import solve_macro
from hpchoms.workflows.meshes import macro_plan
from hpchoms.workflows.micro import micro_stage
from hpchoms.workflows.offline import offline_summary
from hpchoms.workflows.restart import stored_series, with_stored_choices
from hpchoms.workflows.scratch import scratch_space
from hpchoms.workflows.startup import PathLike, start_up, with_choices

_WORTH_REFINING = 0.3  # of the tolerance: a smaller part of the error is left as it is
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
        stored = stored_series(folder, case, "macro", restart=restart, overwrite=overwrite)
        return multiscale(folder, case, stored, free)[1]


def multiscale(folder: Folder, case: Case, stored: Series | None, free: Collection[str]) -> tuple[Case, Summary]:
    """Solve, and refine the `free` parts of the budget while they are too large. Returns the case last solved too."""
    for rounds_left in reversed(range(_MOST_ROUNDS)):
        began = time.perf_counter()
        summary = _solve(folder, case, stored)
        finer, advice = _next_case(case, summary, free if rounds_left else (), time.perf_counter() - began)
        if finer is None:
            break
        folder.say(f"accuracy: {advice}")
        case, stored = finer, None
    if advice or "accuracy" in summary["notes"]:
        summary = folder.record(case, {"notes": {"accuracy": [advice] if advice else []}})
    return case, summary


def _solve(folder: Folder, case: Case, stored: Series | None) -> Summary:
    plan, _ = macro_plan(case, folder.comm)
    notes = {"notes": {"mesh": plan.announce(folder.comm)}}
    macro = solve_macro(folder, case, plan, stored)
    parts = offline_summary(folder, macro.libraries, plan.dim, macro.temperatures, macro.used)
    parts["stages"]["macro"] = macro.outcome.stage
    with scratch_space(folder) as scratch:
        solution = PartSolution(case, folder.path, folder.comm)
        return folder.record(
            case, notes, parts, micro_stage(folder, scratch, solution, macro.part, macro.outcome.field)
        )


def _next_case(case: Case, summary: Summary, free: Collection[str], seconds: float) -> tuple[Case | None, str]:
    """A finer case if one is due, and what to tell of an error bar that exceeds the tolerance."""
    readings = [summary["hot_spot"], summary["hot_spot"]["over_run"], *summary["probes"]]
    worst, allowed = max(readings, key=lambda reading: reading["uncertainty"] or 0), summary["accuracy"]["allowed"]
    if (worst["uncertainty"] or 0) <= allowed:
        return None, ""
    part, dim = largest_part(worst), len(worst["position"])
    what = "the hot spot" if "phase" in worst else "a probe"
    excess = (
        f"The error bar of {what}, {in_kelvin(worst['uncertainty'])}, exceeds the {in_kelvin(allowed, up=False)} of "
        f"accuracy.tolerance, mostly from the {PARTS[part]}"
    )
    errors = {name: worst["budget"][name] or 0 for name in sorted(free)}
    due = [name for name, error in errors.items() if error > _WORTH_REFINING * allowed or name == part]
    if not due:
        other = "" if case.accuracy.refine or part == "model" else ", or set accuracy.refine = true"
        holds = summary["accuracy"]["expansion_holds"]
        return None, f"{excess}: {cure(case, part, expansion_holds=holds)}{other}."
    finer, growths = case, dict.fromkeys(PARTS, 1.0)
    for name in due:
        finer, growths[name] = refined(finer, dim, name, errors[name] / (_WORTH_REFINING * allowed))
    stages = summary["stages"]
    steps = steps_of(case, stages["macro"]["steps"]) * growths["time_step"]
    cells = max(stages.get("hot_spot", {}).get("nodes", 0), 10 * stages["offline"].get("nodes", 0))
    effort = effort_for(max(stages["macro"]["nodes"] * growths["macro_mesh"], cells * growths["cell_mesh"]), steps)
    names = " and the ".join(PARTS[name] for name in due)
    if effort <= case.accuracy.effort:
        return finer, f"{excess}. Solving again, finer in the {names}."
    cost = seconds * max(growths["macro_mesh"], growths["cell_mesh"]) * growths["time_step"]
    return (
        None,
        f"{excess}. Refining the {names} once more would take about {cost:,.0f} s: "
        f"set accuracy.effort = {np.ceil(effort):g}.",
    )
