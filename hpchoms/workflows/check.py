"""`hpchoms check`: validate a case, and tell its sizes, memory and time scales without solving it."""

import math
from typing import Any

import numpy as np
from mpi4py import MPI

from hpchoms.arrays import Array
from hpchoms.case import Case, PhaseLaws
from hpchoms.errors import InputError
from hpchoms.fem.geometry import volumes
from hpchoms.heat.law_table import starting_range, usable_range
from hpchoms.heat.peak import expected_peak
from hpchoms.mesh.cells.build import build_cell, cell_period
from hpchoms.mesh.simplex import Mesh
from hpchoms.offline.modes import cell_scales, scale_bounds
from hpchoms.offline.problems import function_names
from hpchoms.offline.temperatures import first_temperatures
from hpchoms.parallel.collective import on_root
from hpchoms.workflows.advice import PartScales, mean_spacing, resolution_warnings, scale_warnings
from hpchoms.workflows.fine_mesh import fine_plan
from hpchoms.workflows.meshes import Plan, box_divisions, macro_plan
from hpchoms.workflows.startup import PathLike, start_up

_QUICK_NODES = 100_000  # of a cell; past this, its modes are bounded and not computed


def check(case: Case | PathLike, *, comm: MPI.Intracomm | None = None) -> dict[str, Any]:
    """Raise InputError for a bad case; otherwise return what `hpchoms check` prints."""
    case, comm = start_up(case, comm, part=False)
    result: dict[str, Any] = {"title": case.title, "warnings": case.warnings()}
    plan, part = None, None
    if case.domain is not None:
        case.require_part()
        plan, part = macro_plan(case, comm)
        plan.check(comm)
        result["macro"] = _sizes(plan)
    built = on_root(comm, lambda: build_cell(case)) if case.cell else None
    dim = built[0].dim if built else plan.dim if plan else case.dim or 3
    if plan and plan.dim != dim:
        raise InputError(f"the cell is {dim}D, but the part is {plan.dim}D.")
    phase_laws = PhaseLaws(case, dim)
    fractions: Array = np.ones(1)
    if built:
        fractions = np.bincount(built[0].phases, volumes(built[0].points, built[0].elements), len(case.phases))
    low, high = starting_range(case, phase_laws)
    expected = expected_peak(case, phase_laws, fractions)
    high = usable_range(phase_laws, high, high, max(high, expected or high))[1]
    result["temperatures"] = [low, high]
    part_scales = plan and PartScales.of(*on_root(comm, lambda: _extent(case, part)), phase_laws, fractions, high)
    if built:
        cell, period = built[0], cell_period(case, built[1])
        bounded = len(cell.points) > _QUICK_NODES
        scales = (
            scale_bounds(period, phase_laws, low, high)
            if bounded
            else cell_scales(comm, cell, period, phase_laws, low, high)
        )
        count = len(first_temperatures(case, phase_laws, expected))
        result["cell"] = {
            "nodes": len(cell.points),
            "elements": len(cell.elements),
            "fractions": dict(zip(phase_laws.names, fractions.tolist(), strict=True)),
            "library_temperatures": count,
            "gigabytes": 8e-9 * count * len(cell.points) * len(function_names(dim, len(fractions))),
            "time": scales.time,
            "radiation_to_conduction": scales.radiation,
            "upper_bounds": bounded,
        }
        if part_scales:
            result["cell"]["count"] = float(np.prod((part_scales.high - part_scales.low) / period))
            result["dns"] = _dns(case, comm, built)
            result["warnings"] += scale_warnings(case, part_scales, period, scales)
    if part_scales:
        result["warnings"] += resolution_warnings(case, part_scales)
        if case.time is not None:
            result["time"] = {
                "steps": math.ceil(case.time.end / case.time.step - 1e-6),
                "step": case.time.step,
                "part": part_scales.time,
                "adaptive": case.time.adaptive,
            }
    return result


def _sizes(plan: Plan) -> dict[str, Any]:
    return {"nodes": int(plan.nodes), "elements": int(plan.elements), "gigabytes": plan.gigabytes}


def _dns(case: Case, comm: MPI.Intracomm, built: tuple[Mesh, Array]) -> dict[str, Any]:
    try:
        plan = fine_plan(case, comm, built)
    except InputError as error:
        return {"refusal": str(error)}
    return _sizes(plan) | {"refusal": plan.refusal(comm)}


def _extent(case: Case, part: Mesh | None) -> tuple[Array, Array, Array]:
    if part is None:
        assert case.domain is not None
        lengths = np.array(case.domain.box)
        return 0 * lengths, lengths, lengths / box_divisions(case)
    spacing = mean_spacing(volumes(part.points, part.elements).sum(), len(part.elements), part.dim)
    return part.points.min(axis=0), part.points.max(axis=0), spacing
