"""The macro mesh and the time step where a case leaves them to the run."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from hpchoms.case import Case, parse_case

_FIRST_STEPS = 50
_FIRST_BOXES = {2: 4000, 3: 12_000}  # squares or cubes of the first macro mesh
_LEAST_DIVISIONS = 8
_CELL_KEYS = ("mesh_size", "divisions", "refine", "split", "coarsen", "elements_round")
# The keys that refining a part of the budget changes.
_KEYS = {
    "time_step": ("time", ("step", "tolerance", "max_step", "refine", "follow_loads")),
    "macro_mesh": ("domain", ("divisions", "mesh_size", "refine", "follow_loads")),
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
    """With a first choice for what it leaves out, which then follows the loads and the regions."""
    if case.time is not None and not case.time.step:
        case = case.changed(time={"step": case.time.end / _FIRST_STEPS, "follow_loads": True})
    domain = case.domain
    if domain is None or domain.given(("divisions", "mesh_size")):
        return case
    if domain.mesh is not None:
        return case.changed(domain={"follow_loads": True}) if domain.is_geometry else case
    edges = np.array(domain.edges())
    size = (edges.prod() / _FIRST_BOXES[len(edges)]) ** (1 / len(edges))
    if domain.ball:
        return case.changed(domain={"mesh_size": float(f"{size:.2g}"), "follow_loads": True})
    most = _FIRST_BOXES[len(edges)] ** (1.5 / len(edges))
    divisions = np.clip(2 * np.round(edges / size / 2), _LEAST_DIVISIONS, most)
    return case.changed(domain={"divisions": tuple(divisions.astype(int).tolist()), "follow_loads": True})


def as_stored(case: Case, free: Collection[str], stored: Mapping[str, Any]) -> Case:
    """With the choices that a stored solve has made for the `free` parts, and with its way of following the loads."""
    earlier = parse_case(stored)
    for part, (section, keys) in _KEYS.items():
        if getattr(case, section) is not None and (theirs := getattr(earlier, section)) is not None:
            taken = keys if part in free else ("follow_loads",) if section == "domain" and theirs.is_geometry else ()
            case = case.changed(**{section: {key: getattr(theirs, key) for key in taken}})
    if "cell_mesh" not in free or case.named_cells().keys() != earlier.named_cells().keys():
        return case
    cells = {
        name: cell.model_copy(update={key: getattr(earlier.named_cells()[name], key) for key in _CELL_KEYS})
        for name, cell in case.named_cells().items()
    }
    return case.model_copy(update={"cell": cells.pop("", None), "cells": cells})
