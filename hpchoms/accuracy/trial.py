"""A rough solve of the homogenized part, from which `check` foretells its temperatures. One rank does it alone."""

import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from hpchoms.arrays import Array
from hpchoms.case import Case
from hpchoms.case.regions import regions
from hpchoms.errors import HpchomsError, InputError
from hpchoms.heat.problem import HeatProblem
from hpchoms.heat.simulation import Simulation
from hpchoms.heat.solver_options import SolverOptions
from hpchoms.mesh.distributed import distribute
from hpchoms.mesh.simplex import Mesh
from hpchoms.offline.libraries import Libraries, RegionTabulator
from hpchoms.parallel.progress import log
from hpchoms.parts.grid import BoxGrid
from hpchoms.parts.macro import MacroMesh, Survey

# These keep it to about a second for a box, and to less than meshing takes for other parts.
_GRID_BOXES = 3000
_MOST_NODES = 100_000
_MOST_CELL_NODES = 200_000
_STEPS = (10, 100)
_NODE_STEPS = 3e5
_LIBRARY_TOLERANCE = 0.1  # conductivities may change by a factor of 2.4 from one temperature to the next


@dataclass(frozen=True, eq=False)
class Trial:
    spacing: Array  # (dim,), of its mesh
    conductivities: Array  # (regions, dim, dim), in their own frames, at the highest temperature
    extremes: tuple[float, float] | None  # over the run; None if it failed
    failure: str | None = None


def roughly(case: Case) -> Case:
    """The case with as small a library as will do, and no more elements and steps than a trial takes."""
    offline = {"temperatures": None, "library": None, "ranks_per_cell": None, "tolerance": _LIBRARY_TOLERANCE}
    rough = case.changed(offline=offline, method={"preset": "default", "cell_boundary": case.preset.cell_faces})
    if case.domain is None:
        return rough
    domain: dict[str, Any] = {"refine": 0}
    if case.domain.box is not None:
        divisions = BoxGrid(case.changed(domain={"follow_loads": False})).divisions
        while divisions.prod(dtype=float) > _GRID_BOXES:
            divisions = np.minimum(divisions, int(0.9 * divisions.max()))
        domain |= {"divisions": tuple(divisions.tolist()), "mesh_size": None, "follow_loads": False}
    return rough.changed(domain=domain)


def trial_solve(libraries: Libraries, coarse: Mesh | None, folder: Path) -> Trial | None:
    """For `libraries` of a case that is `roughly` the user's, and its part's unrefined mesh. None if it is too large.

    `folder` is a scratch folder that does not exist yet. Raises InputError for data that cannot be used on the part.
    """
    macro = MacroMesh(libraries.case, MPI.COMM_SELF, coarse)
    survey = macro.survey
    if survey.nodes > _MOST_NODES or (small := _with_small_cells(libraries, folder)) is None:
        return None
    libraries, case = small, _with_few_steps(small.case, survey)
    part, extremes, failure = distribute(MPI.COMM_SELF, macro.piece()), None, None
    with _quietly():
        libraries.ensure()
        tabulator = RegionTabulator(libraries, part.mesh.dim)
        problem = HeatProblem.of(case, part.mesh.dim, libraries.mixtures(), survey.outline)
        simulation = Simulation(
            problem, part.mesh, part.layout, tabulator=tabulator, options=SolverOptions.of(case, "check")
        )
        try:
            found = np.array([state.extremes for state in simulation])
            extremes = float(found.min()), float(found.max())
        except HpchomsError as error:
            failure = f"The run may fail, as a rough trial of it did: {error}"
    table = tabulator.law_table
    hottest = np.clip(extremes[1] if extremes else table.low, table.low, table.high)
    return Trial(survey.spacing, tabulator.laws.conductivity(np.array([hottest]))[:, 0], extremes, failure)


def _with_small_cells(libraries: Libraries, folder: Path) -> Libraries | None:
    """Large images are coarsened. Other large cells cannot be."""
    case, pairs = libraries.case, zip(regions(libraries.case), libraries.of_region, strict=True)
    builders = {region.cell_name: builder for region, builder in pairs if builder}
    large = {name: builder.cell for name, builder in builders.items() if builder.cell.nodes > _MOST_CELL_NODES}
    if not large:
        return libraries
    cells = case.named_cells()
    for name, stored in large.items():
        cell, excess = cells[name], (stored.nodes / _MOST_CELL_NODES) ** (1 / stored.dim)
        if cell.image is None:
            return None
        coarsen = math.ceil(excess * cell.coarsen / cell.split / 2**cell.refine)
        cells[name] = cell.model_copy(update={"coarsen": coarsen, "split": 1, "refine": 0})
    used = [number for number, builder in enumerate(libraries.of_region) if builder]
    folder.mkdir()
    try:
        coarser = case.model_copy(update={"cell": cells.pop("", None), "cells": cells})
        return Libraries(coarser, folder, MPI.COMM_SELF, used=used, first_order=True)
    except InputError:  # coarsening has lost a phase, or every path through the solid
        return None


def _with_few_steps(case: Case, survey: Survey) -> Case:
    """Even steps, and shorter ones at the loads' pulses."""
    time = case.time
    if time is None:
        return case
    step = max(time.end / int(np.clip(_NODE_STEPS // survey.nodes, *_STEPS)), 0 if time.adaptive else time.step)
    follows = time.follow_loads or time.adaptive or step > time.step
    return case.changed(
        time={"step": step, "adaptive": False, "refine": 0, "follow_loads": follows},
        output={"times": (), "every": None},
    )


@contextmanager
def _quietly() -> Iterator[None]:
    """What a trial's stages say would pass for a run's."""
    level = log.level
    log.setLevel(logging.WARNING)
    try:
        yield
    finally:
        log.setLevel(level)
