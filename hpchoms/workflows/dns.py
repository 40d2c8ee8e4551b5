"""`hpchoms dns`: the direct simulation, on a mesh that resolves every cell."""

import time
from pathlib import Path

from mpi4py import MPI

from hpchoms.case import Case, PhaseLaws
from hpchoms.heat.law_table import PhaseTabulator, starting_range
from hpchoms.io.series import Series
from hpchoms.parallel.collective import on_root
from hpchoms.workflows.fine_mesh import fine_plan
from hpchoms.workflows.folder import Folder, Summary, open_folder
from hpchoms.workflows.integrator import Integrator
from hpchoms.workflows.meshes import Plan
from hpchoms.workflows.probes import probe_points, write_probes
from hpchoms.workflows.restart import stored_series
from hpchoms.workflows.startup import PathLike, start_up


def run_dns(
    case: Case | PathLike,
    output: PathLike,
    *,
    restart: bool = False,
    overwrite: bool = False,
    comm: MPI.Intracomm | None = None,
) -> Summary:
    """Solve a case directly into the folder `output`. Returns its summary. The options are those of `run`."""
    case, comm = start_up(case, comm)
    plan = fine_plan(case, comm)
    plan.check(comm)
    with open_folder(Path(output), comm) as folder:
        return direct(folder, case, plan, stored_series(folder, case, "dns", restart=restart, overwrite=overwrite))


def direct(folder: Folder, case: Case, plan: Plan, stored: Series | None) -> Summary:
    comm, began = folder.comm, time.perf_counter()
    phase_laws = PhaseLaws(case, plan.dim)
    integrator = Integrator(folder, case, "dns", plan.build(case, comm), stored)
    integrator.make_room()
    outcome = integrator.solve(
        PhaseTabulator(phase_laws, *starting_range(case, phase_laws)), lambda: time.perf_counter() - began
    )
    on_root(comm, lambda: write_probes(folder.path, probe_points(case, plan.dim)))
    records = Series(folder.path, "dns").records
    low, high = min(record.lowest for record in records), max(record.highest for record in records)
    parts = {
        "stages": {"dns": outcome.stage},
        "fields": {"dns": outcome.field | {"max_over_run": high}},
        "notes": {"dns": [*case.warnings(), *phase_laws.held(low, high)]},
    }
    return folder.record(case, parts)
