"""`hpchoms run`: offline stage, macro solve, reconstruction, hot spot and error estimate."""

import time
from pathlib import Path

from mpi4py import MPI

from hpchoms.case import Case, PhaseLaws
from hpchoms.errors import InputError
from hpchoms.heat.law_table import PhaseTabulator, starting_range
from hpchoms.io.series import Series
from hpchoms.mesh.distributed import DistributedMesh
from hpchoms.micro.solution import Solution
from hpchoms.offline.build import Builder, LibraryTabulator
from hpchoms.workflows.folder import Folder, Summary, open_folder
from hpchoms.workflows.integrator import Integrator
from hpchoms.workflows.meshes import macro_plan
from hpchoms.workflows.micro import micro_stage
from hpchoms.workflows.offline import ensure_library, homogeneous_summary, library_summary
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
    """Solve a case by the multi-scale method into the folder `output`. Returns its summary.

    `restart` goes on from the folder's checkpoint, if it has one; `overwrite` replaces what is stored.
    """
    case, comm = start_up(case, comm)
    with open_folder(Path(output), comm) as folder:
        stored = stored_series(folder, case, "macro", restart=restart, overwrite=overwrite)
        return multiscale(folder, case, stored)


def multiscale(folder: Folder, case: Case, stored: Series | None) -> Summary:
    began = time.perf_counter()
    part = macro_plan(case, folder.comm)[0].build(case, folder.comm)
    parts = _macro_stage(folder, case, part, stored, began)
    micro = micro_stage(folder, Solution(case, folder.path), part, parts["fields"]["homogenized"])
    return folder.record(case, parts, micro)


def _macro_stage(folder: Folder, case: Case, part: DistributedMesh, stored: Series | None, began: float) -> Summary:
    integrator, dim = Integrator(folder, case, "macro", part, stored), part.mesh.dim
    phase_laws = PhaseLaws(case, dim)
    builder = Builder(case, folder.path, folder.comm) if case.cell else None
    if builder and builder.cell.mesh.dim != dim:
        raise InputError(f"the cell is {builder.cell.mesh.dim}D, but the part is {dim}D.")
    integrator.make_room()
    if builder:
        ensure_library(folder, case, builder)
        tabulator = LibraryTabulator(case, builder, folder.comm)
        outcome = integrator.solve(tabulator, lambda: time.perf_counter() - began - builder.seconds)
        parts = library_summary(folder, case, builder)
    else:
        plain = PhaseTabulator(phase_laws, *starting_range(case, phase_laws))
        outcome = integrator.solve(plain, lambda: time.perf_counter() - began)
        parts = homogeneous_summary(case, phase_laws, plain.law_table.low, plain.law_table.high)
    parts["stages"]["macro"] = outcome.stage
    return parts | {"fields": {"homogenized": outcome.field}}
