"""`hpchoms run`: offline stage, macro solve, reconstruction, hot spot and error estimate."""

import time
from pathlib import Path

import numpy as np
from mpi4py import MPI

from hpchoms.case import Case
from hpchoms.case.keys import cell_key
from hpchoms.case.regions import regions
from hpchoms.errors import InputError
from hpchoms.io.series import Series
from hpchoms.mesh.distributed import DistributedMesh
from hpchoms.model.part import PartSolution
from hpchoms.offline.libraries import Libraries, RegionTabulator
from hpchoms.workflows.folder import Folder, Summary, open_folder
from hpchoms.workflows.integrator import Integrator
from hpchoms.workflows.meshes import Plan, macro_plan
from hpchoms.workflows.micro import micro_stage
from hpchoms.workflows.offline import offline_summary
from hpchoms.workflows.restart import stored_series
from hpchoms.workflows.startup import PathLike, start_up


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
    case, comm = start_up(case, comm)
    with open_folder(Path(output), comm) as folder:
        stored = stored_series(folder, case, "macro", restart=restart, overwrite=overwrite)
        return multiscale(folder, case, stored)


def multiscale(folder: Folder, case: Case, stored: Series | None) -> Summary:
    began = time.perf_counter()
    plan, _ = macro_plan(case, folder.comm)
    notes = {"notes": {"mesh": plan.announce(folder.comm)}}
    part = plan.build(case, folder.comm)
    parts = _macro_stage(folder, case, plan, part, stored, began)
    micro = micro_stage(folder, PartSolution(case, folder.path, folder.comm), part, parts["fields"]["homogenized"])
    return folder.record(case, notes, parts, micro)


def _macro_stage(
    folder: Folder, case: Case, plan: Plan, part: DistributedMesh, stored: Series | None, began: float
) -> Summary:
    assert plan.survey is not None
    integrator, used = Integrator(folder, case, "macro", part, stored), np.flatnonzero(plan.survey.volumes).tolist()
    libraries = Libraries(case, folder.path, folder.comm, used=used)
    for region, builder in zip(regions(case), libraries.of_region, strict=True):
        if builder and (dim := builder.phase_laws.dim) != plan.dim:
            raise InputError(f"the {cell_key(region.cell_name)} is {dim}D, but the part is {plan.dim}D.")
    integrator.make_room()
    libraries.ensure(folder.say)
    tabulator = RegionTabulator(libraries, plan.dim)
    outcome = integrator.solve(
        tabulator, lambda: time.perf_counter() - began - libraries.seconds, mixtures=libraries.mixtures()
    )
    parts = offline_summary(folder, libraries, plan.dim, (tabulator.law_table.low, tabulator.law_table.high), used)
    parts["stages"]["macro"] = outcome.stage
    return parts | {"fields": {"homogenized": outcome.field}}
