"""`hpchoms compare`: both solves, and the errors of every field against the DNS."""

import time
from pathlib import Path

import numpy as np
from mpi4py import MPI

from hpchoms.case import Case
from hpchoms.io.series import Series
from hpchoms.io.tables import write_csv
from hpchoms.micro.balance import local_balance
from hpchoms.micro.comparison import COMPARED, compare_fields
from hpchoms.micro.polish import Polisher
from hpchoms.micro.reconstruct import FIELDS
from hpchoms.model.part import PartSolution
from hpchoms.parallel.collective import on_root
from hpchoms.workflows.dns import direct
from hpchoms.workflows.fine_mesh import fine_plan
from hpchoms.workflows.folder import Summary, open_folder
from hpchoms.workflows.micro import stored_scales
from hpchoms.workflows.restart import stored_series
from hpchoms.workflows.run import multiscale
from hpchoms.workflows.startup import PathLike, start_up


def compare(
    case: Case | PathLike,
    output: PathLike,
    *,
    restart: bool = False,
    overwrite: bool = False,
    comm: MPI.Intracomm | None = None,
) -> Summary:
    """Do `run` and `run_dns`, reusing a finished solve of the same case, and measure the errors."""
    case, comm = start_up(case, comm)
    plan = fine_plan(case, comm)
    plan.check(comm)
    with open_folder(Path(output), comm) as folder:
        macro, fine = (
            stored_series(folder, case, stem, restart=restart, overwrite=overwrite, reuse=True)
            for stem in ("macro", "dns")
        )
        multiscale(folder, case, macro)
        summary = direct(folder, case, plan, fine)

        began, solution, dns = time.perf_counter(), PartSolution(case, folder.path, comm), Series(folder.path, "dns")
        polisher, pairs = (
            Polisher(solution, stored_scales(solution, comm)),
            _common_steps(solution, dns),
        )
        folder.say(f"compare: errors at {len(pairs)} times")
        result = compare_fields(polisher, dns, pairs, folder.path / "differences.xdmf", comm)
        header = ["time", *(f"{name}_{norm}" for name in COMPARED for norm in ("l2", "h1"))]
        rows = np.column_stack(
            [
                solution.times[[step for step, _ in pairs]],
                np.dstack([result.l2, result.h1]).reshape(len(pairs), -1),
            ]
        )
        on_root(comm, lambda: write_csv(folder.path / "errors.csv", header, rows.tolist()))
        errors = {
            name: {"l2": l2, "h1": h1} for name, l2, h1 in zip(COMPARED, result.l2[-1], result.h1[-1], strict=True)
        }
        # Here every cell was polished, so the mean is no longer a sample's.
        polished = summary["fields"]["polished"] | {"mean": result.means[-1]}
        stage = folder.stage(time.perf_counter() - began, nodes=len(dns.mesh.points), elements=len(dns.mesh.elements))
        parts: Summary = {"errors": errors, "fields": {"polished": polished}, "stages": {"compare": stage}}
        if (residuals := local_balance(solution, comm)) is not None:
            parts["local_balance"] = dict(zip(FIELDS, residuals.tolist(), strict=True))
        return folder.record(case, parts)


def _common_steps(solution: PartSolution, dns: Series) -> list[tuple[int, int]]:
    """The DNS's saved steps at which the macro solve has a step too."""
    saved = [record for record in dns.records if record.saved]
    nearest = [int(np.abs(solution.times - record.time).argmin()) for record in saved]
    close = 1e-9 * solution.times[-1]
    return [
        (step, r.number) for step, r in zip(nearest, saved, strict=True) if abs(solution.times[step] - r.time) <= close
    ]
