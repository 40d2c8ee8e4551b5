"""`hpchoms compare`: both solves, and the errors of every field against the DNS."""

import time
from pathlib import Path

import numpy as np
from mpi4py import MPI

from hpchoms.accuracy.balance import local_balance
from hpchoms.accuracy.budget import PATCHES
from hpchoms.accuracy.comparison import COMPARED, compare_fields
from hpchoms.accuracy.micro import stored_polisher
from hpchoms.case import Case
from hpchoms.io.series import Series
from hpchoms.io.tables import write_csv
from hpchoms.micro.reconstruct import FIELDS
from hpchoms.model.part import PartSolution
from hpchoms.parallel.collective import on_root
from hpchoms.stages.choices import free_parts
from hpchoms.stages.direct import stored_sampling
from hpchoms.stages.folder import Summary, open_folder
from hpchoms.stages.restart import stored_series, with_stored_choices
from hpchoms.stages.startup import PathLike, start_up, with_choices
from hpchoms.stages.stored_cells import with_stored_cells
from hpchoms.workflows.dns import DirectSimulation
from hpchoms.workflows.run import multiscale

_MOST_BLOCK_WORK = 5e6  # nodes times steps. Blocks overlap, and cost tens of times what the DNS does


def compare(
    case: Case | PathLike,
    output: PathLike,
    *,
    restart: bool = False,
    overwrite: bool = False,
    sampled: bool = False,
    comm: MPI.Intracomm | None = None,
) -> Summary:
    """Do `run` and `run_dns`, reusing a finished solve of the same case, and measure the errors. Collective.

    The polished field is what a small `zoom` would give in each place.

    Args:
        case: a `Case`, or the path of a case file.
        output: the result folder.
        restart: go on from the folder's checkpoints.
        overwrite: replace what the folder holds.
        sampled: take the sampled DNS for the reference, and measure the errors in its cells.
        comm: the ranks that take part; by default all.

    Returns:
        The summary, with `errors`.
    """
    given, comm = start_up(case, comm, part=False)
    case, free = with_choices(given), free_parts(given)
    first, simulation = case, DirectSimulation(case, comm, sampled=sampled)
    with open_folder(Path(output), comm) as folder:
        case = case if overwrite else with_stored_choices(folder, case, free, "macro")
        case = with_stored_cells(folder, case, overwrite=overwrite)
        macro, fine = (
            stored_series(folder, case, stem, restart=restart, overwrite=overwrite, reuse=True)
            for stem in ("macro", "dns")
        )
        simulation.check(folder, fine)
        solved, _ = multiscale(folder, case, macro, free)
        if solved is not first:
            simulation = DirectSimulation(solved, comm, sampled=sampled)
        case, summary = solved, simulation.solve(folder, fine if solved is case else None)

        began, solution = time.perf_counter(), PartSolution(case, folder.path, comm)
        dns = Series(folder.path, "dns").indexed_by(comm)
        pairs, effort = _common_steps(solution, dns), len(dns.mesh.points) * solution.last / _MOST_BLOCK_WORK
        last_only = len(pairs) > 1 and bool(solution.microstructures) and effort > case.accuracy.effort
        polisher = stored_polisher(solution, comm, last_only=last_only)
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
        polished = summary["fields"]["polished"]
        if summary["accuracy"]["route"] == PATCHES and not stored_sampling(dns):
            # Here every cell was polished, so the mean is no longer a sample's.
            polished |= {"mean": result.means[-1]}
        stage = folder.stage(time.perf_counter() - began, nodes=len(dns.mesh.points), elements=len(dns.mesh.elements))
        parts: Summary = {"errors": errors, "fields": {"polished": polished}, "stages": {"compare": stage}}
        parts["notes"] = {"compare": polisher.warnings(comm)}
        if last_only:
            parts["notes"]["compare"].append(
                "Before the final time, errors.csv and differences.xdmf have cells polished one by one, which is "
                f"rougher than `zoom --polish`. accuracy.effort = {np.ceil(effort):g} takes its blocks at all times."
            )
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
