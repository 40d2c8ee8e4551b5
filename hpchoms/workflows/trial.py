"""A rough solve of the homogenized part, from which `check` foretells its temperatures. One rank does it alone."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from mpi4py import MPI

from hpchoms.arrays import Array
from hpchoms.case import Case
from hpchoms.errors import HpchomsError
from hpchoms.heat.simulation import Simulation
from hpchoms.heat.solver_options import SolverOptions
from hpchoms.mesh.distributed import distribute
from hpchoms.mesh.parts.grid import BoxGrid
from hpchoms.mesh.parts.macro import MacroMesh
from hpchoms.mesh.simplex import Mesh
from hpchoms.offline.libraries import Libraries, RegionTabulator
from hpchoms.parallel.progress import log

# These keep it to about a second for a box, and to less than meshing takes for other parts.
_GRID_BOXES = 3000
_MOST_NODES = 100_000
_MOST_CELL_NODES = 300_000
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
    rough = _changed(case, offline=offline, method={"preset": "default", "cell_boundary": case.preset.cell_faces})
    if case.domain is None:
        return rough
    domain: dict[str, Any] = {"refine": 0}
    if case.domain.box is not None:
        divisions = BoxGrid(case).divisions
        while divisions.prod(dtype=float) > _GRID_BOXES:
            divisions = np.minimum(divisions, int(0.9 * divisions.max()))
        domain |= {"divisions": tuple(divisions.tolist()), "mesh_size": None}
    return _changed(rough, domain=domain)


def trial_solve(libraries: Libraries, coarse: Mesh | None) -> Trial | None:
    """For `libraries` of a case that is `roughly` the user's, and its part's unrefined mesh. None if it is too large.

    Raises InputError for data that cannot be used on the part.
    """
    case, macro = libraries.case, MacroMesh(libraries.case, MPI.COMM_SELF, coarse)
    survey, cells = macro.survey, [builder.cell.nodes for builder in libraries.builders.values()]
    if survey.nodes > _MOST_NODES or sum(cells) > _MOST_CELL_NODES:
        return None
    if case.time is not None:
        step = max(
            case.time.end / np.clip(_NODE_STEPS // survey.nodes, *_STEPS), 0 if case.time.adaptive else case.time.step
        )
        case = _changed(case, time={"step": step, "adaptive": False}, output={"times": (), "every": None})
    part, extremes, failure = distribute(MPI.COMM_SELF, macro.piece()), None, None
    with _quietly():
        libraries.ensure()
        tabulator = RegionTabulator(libraries, part.mesh.dim)
        options, mixtures = SolverOptions.of(case, "check"), libraries.mixtures()
        simulation = Simulation(case, part.mesh, part.layout, tabulator=tabulator, options=options, mixtures=mixtures)
        try:
            found = np.array([state.extremes for state in simulation])
            extremes = float(found.min()), float(found.max())
        except HpchomsError as error:
            failure = f"The run may fail, as a rough trial of it did: {error}"
    table = tabulator.law_table
    hottest = np.clip(extremes[1] if extremes else table.low, table.low, table.high)
    return Trial(survey.spacing, tabulator.laws.conductivity(np.array([hottest]))[:, 0], extremes, failure)


def _changed(case: Case, **tables: dict[str, Any]) -> Case:
    return case.model_copy(update={name: getattr(case, name).model_copy(update=keys) for name, keys in tables.items()})


@contextmanager
def _quietly() -> Iterator[None]:
    """What a trial's stages say would pass for a run's."""
    level = log.level
    log.setLevel(logging.WARNING)
    try:
        yield
    finally:
        log.setLevel(level)
