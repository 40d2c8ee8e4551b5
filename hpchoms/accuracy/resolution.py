"""Choosing the macro mesh and the time step where a case leaves them out, and refining what dominates the error."""

import math
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from hpchoms.accuracy.variants import finer_cells, finer_macro_mesh
from hpchoms.case import Case, parse_case

_FIRST_STEPS, _MOST_FIRST_STEPS = 50, 6400
_LOAD_SAMPLES = 4 * _MOST_FIRST_STEPS
_MISSED_LOAD = 0.05  # of a load's range, by which it may stray from a straight line within a step
_FIRST_BOXES = {2: 4000, 3: 12_000}  # squares or cubes of the first macro mesh
_LEAST_DIVISIONS = 8
_MOST_HALVINGS = 3  # of the step, in one refinement
_CELL_KEYS = ("mesh_size", "divisions", "refine", "split", "coarsen", "elements_round")
# The keys that refining a part of the budget changes.
_KEYS = {
    "time_step": ("time", ("step", "tolerance", "max_step")),
    "macro_mesh": ("domain", ("divisions", "mesh_size", "refine")),
}


def free_parts(case: Case) -> set[str]:
    """The parts of the budget that a run may refine: those left to it, or all under accuracy.refine."""
    if case.accuracy.refine:
        return {"macro_mesh", "time_step", "cell_mesh"}
    domain, free = case.domain, set()
    if case.time is not None and not case.time.step:
        free.add("time_step")
    if domain is not None and not domain.given(("mesh", "divisions", "mesh_size")):
        free.add("macro_mesh")
    return free


def completed(case: Case) -> Case:
    """With a first choice for what it leaves out."""
    if case.time is not None and not case.time.step:
        case = case.changed(time={"step": case.time.end / _first_steps(case)})
    domain = case.domain
    if domain is None or domain.given(("mesh", "divisions", "mesh_size")):
        return case
    edges = np.array(domain.edges())
    size = (edges.prod() / _FIRST_BOXES[len(edges)]) ** (1 / len(edges))
    if domain.ball:
        return case.changed(domain={"mesh_size": float(f"{size:.2g}")})
    divisions = np.clip(
        2 * np.round(edges / size / 2), _LEAST_DIVISIONS, _FIRST_BOXES[len(edges)] ** (1.5 / len(edges))
    )
    return case.changed(domain={"divisions": tuple(divisions.astype(int).tolist())})


def _first_steps(case: Case) -> int:
    """Enough to follow every load at a few points of the part."""
    assert case.time is not None
    edges = np.array(case.domain.edges() if case.domain else ())
    points = np.outer([0, 0.382, 0.5, 1], edges)
    place = dict(zip("xyz", points.T[:, :, None], strict=False)) | {"T": float(np.mean(case.data_temperatures() or 0))}
    times, steps = np.linspace(0, case.time.end, _LOAD_SAMPLES + 1), _FIRST_STEPS
    for load in (load for load in case.loads() if "t" in load.variables):
        for values in np.atleast_2d(np.nan_to_num(load(t=times, **place), posinf=0, neginf=0)):
            while steps < _MOST_FIRST_STEPS:
                stride = _LOAD_SAMPLES // steps
                missed = np.abs(np.interp(times, times[::stride], values[::stride]) - values)
                # A jump is missed by any step, but only for a moment.
                if missed.sum() <= _MISSED_LOAD * np.abs(values - np.median(values)).sum():
                    break
                steps *= 2
    return steps


def as_stored(case: Case, free: Collection[str], stored: Mapping[str, Any]) -> Case:
    """With the choices that a stored solve has made for the `free` parts."""
    earlier = parse_case(stored)
    for section, keys in (_KEYS[part] for part in free if part in _KEYS):
        if getattr(case, section) is not None and (theirs := getattr(earlier, section)) is not None:
            case = case.changed(**{section: {key: getattr(theirs, key) for key in keys}})
    if "cell_mesh" not in free or case.named_cells().keys() != earlier.named_cells().keys():
        return case
    cells = {
        name: cell.model_copy(update={key: getattr(earlier.named_cells()[name], key) for key in _CELL_KEYS})
        for name, cell in case.named_cells().items()
    }
    return case.model_copy(update={"cell": cells.pop("", None), "cells": cells})


def refined(case: Case, dim: int, part: str, excess: float) -> tuple[Case, float]:
    """The case with a part of its error, which is `excess` times too large, cut down; and how its work grows."""
    if part != "time_step":
        variant = (finer_macro_mesh if part == "macro_mesh" else finer_cells)(case, dim)
        return variant.case, variant.growth
    time = case.time
    assert time is not None
    ratio = 2 ** int(np.clip(math.ceil(math.log2(excess)), 1, _MOST_HALVINGS))
    keys = {"step": time.step / ratio}
    if time.adaptive:
        keys |= {"tolerance": time.tolerance / ratio**2, "max_step": time.max_step and time.max_step / ratio}
    return case.changed(time=keys), float(ratio)


def cure(case: Case, part: str, *, expansion_holds: bool) -> str:
    """Which key to change, for a part of the budget that is too large."""
    if part == "model":
        return (
            "lower accuracy.tolerance, so that a direct solve decides" if expansion_holds else "raise accuracy.effort"
        )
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
        section = f"cells.{name}" if name else "cell"
        if cell.image:
            cures.append(f"lower {section}.coarsen" if cell.coarsen > 1 else f"raise {section}.split")
        elif cell.mesh:
            cures.append(f"raise {section}.refine")
        else:
            cures.append(f"lower {section}.mesh_size" if cell.mesh_size else f"raise {section}.divisions")
    return " or ".join(cures)
