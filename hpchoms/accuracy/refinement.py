"""What to refine when the error bar exceeds the tolerance, and what to tell the user of it."""

import math
from collections.abc import Collection

import numpy as np

from hpchoms.accuracy import variants
from hpchoms.accuracy.budget import PARTS, PATCHES, in_kelvin, largest_part, reported
from hpchoms.case import Case
from hpchoms.case.keys import cell_key
from hpchoms.stages.effort import effort_for, steps_of
from hpchoms.stages.folder import Summary

_WORTH_REFINING = 0.3  # of the tolerance: a smaller part of the error is left as it is
_MOST_HALVINGS = 3  # of the step, in one refinement


def next_case(case: Case, summary: Summary, free: Collection[str], seconds: float) -> tuple[Case | None, str]:
    """A finer case if one is due, and what to tell of an error bar that exceeds the tolerance.

    The `free` parts of the budget may be refined. The solve that gave the summary took so many `seconds`.
    """
    readings = [summary["hot_spot"], summary["hot_spot"]["over_run"], *summary["probes"]]
    allowed = summary["accuracy"]["allowed"]
    worst = max(readings, key=lambda reading: reading["uncertainty"] or 0)
    errors = {name: worst["budget"][name] or 0 for name in sorted(free)}
    due = [name for name, error in errors.items() if error > _WORTH_REFINING * allowed or name == largest_part(worst)]
    if (worst["uncertainty"] or 0) <= allowed or not due:
        # With nothing left to refine, it is the converged value that has to be good enough.
        worst = max(readings, key=lambda reading: reported(reading)["uncertainty"] or 0)
        if (reported(worst)["uncertainty"] or 0) <= allowed:
            return None, ""
        part, shown = largest_part(reported(worst)), reported(worst)
        other = "" if case.accuracy.refine or part == "model" else ", or set accuracy.refine = true"
        return None, f"{_excess(worst, shown, allowed)}: {_cure(case, part, summary['accuracy']['route'])}{other}."
    finer, growths, stages = case, dict.fromkeys(PARTS, 1.0), summary["stages"]
    for name in due:
        finer, growths[name] = _refined(finer, summary, name, errors[name] / (_WORTH_REFINING * allowed))
    steps = steps_of(case, stages["macro"]["steps"]) * growths["time_step"]
    cells = max(stages.get("hot_spot", {}).get("nodes", 0), 10 * stages["offline"].get("nodes", 0))
    effort = effort_for(max(stages["macro"]["nodes"] * growths["macro_mesh"], cells * growths["cell_mesh"]), steps)
    names, excess = " and the ".join(PARTS[name] for name in due), _excess(worst, worst, allowed)
    if effort <= case.accuracy.effort:
        return finer, f"{excess}. Solving again, finer in the {names}."
    cost = seconds * max(growths["macro_mesh"], growths["cell_mesh"]) * growths["time_step"]
    advice = f"Refining the {names} once more would take about {cost:,.0f} s: set accuracy.effort = {np.ceil(effort):g}"
    return None, f"{excess}. {advice}."


def _excess(reading: Summary, shown: Summary, allowed: float) -> str:
    what = "the hot spot" if "phase" in reading else "a probe"
    return (
        f"The error bar of {what}, {in_kelvin(shown['uncertainty'])}, exceeds the {in_kelvin(allowed, up=False)} of "
        f"accuracy.tolerance, mostly from the {PARTS[largest_part(shown)]}"
    )


def _refined(case: Case, summary: Summary, part: str, excess: float) -> tuple[Case, float]:
    """The case with a part of its error, which is `excess` times too large, cut down; and how its work grows."""
    dim, domain, time = len(summary["hot_spot"]["position"]), case.domain, case.time
    if part == "cell_mesh":
        return variants.finer_cells(case, dim), variants.cell_ratio(case, dim) ** dim
    if part == "macro_mesh":
        assert domain is not None
        return variants.finer_macro_mesh(case), 2.0**dim
    assert time is not None
    halvings = int(np.clip(math.ceil(math.log2(max(excess, 1))), 1, _MOST_HALVINGS))
    if not time.adaptive and summary["stages"]["macro"]["steps"] == steps_of(case):  # they are even
        return case.changed(time={"step": time.step / 2**halvings}), 2.0**halvings
    for _ in range(halvings):
        case = variants.finer_steps(case)
    return case, 2.0**halvings


def _cure(case: Case, part: str, route: str) -> str:
    """Which key to change, for a part of the budget that is too large."""
    if part == "model":
        more = "raise accuracy.effort" + (" and method.wall_samples" if route == PATCHES else "")
        return more if case.accuracy.direct else f"{more}, or leave accuracy.direct out"
    if part == "time_step":
        assert case.time is not None
        key = "time.tolerance" if case.time.adaptive else "time.step"
        return f"lower {key}" if case.time.scheme == "bdf2" else f'lower {key} or set time.scheme = "bdf2"'
    if part == "macro_mesh":
        assert case.domain is not None
        if case.domain.divisions:
            return "raise domain.divisions"
        return "lower domain.mesh_size" if case.domain.mesh_size else "raise domain.refine"
    cures = []
    for name, cell in case.used_cells().items():
        section = cell_key(name)
        if cell.image:
            cures.append(f"lower {section}.coarsen" if cell.coarsen > 1 else f"raise {section}.split")
        elif cell.mesh:
            cures.append(f"raise {section}.refine")
        else:
            cures.append(f"lower {section}.mesh_size" if cell.mesh_size else f"raise {section}.divisions")
    return " or ".join(cures)
