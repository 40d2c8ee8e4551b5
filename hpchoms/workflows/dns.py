"""`hpchoms dns`: the direct simulation, on a mesh that resolves every cell or a sample of them."""

import time
from dataclasses import replace
from pathlib import Path

from mpi4py import MPI

from hpchoms.case import Case, PhaseLaws
from hpchoms.errors import InputError, option
from hpchoms.io.series import Series
from hpchoms.parallel.collective import on_root
from hpchoms.resolved.demands import refusal
from hpchoms.stages.choices import free_parts
from hpchoms.stages.direct import STEM, Direct, Sampled, solve_direct, stored_sampling
from hpchoms.stages.fine_mesh import FineModel
from hpchoms.stages.folder import Folder, Summary, open_folder
from hpchoms.stages.probes import probe_points, write_probes
from hpchoms.stages.recorder import Outcome
from hpchoms.stages.restart import stored_series, with_stored_choices
from hpchoms.stages.sampled import Level, Sampling
from hpchoms.stages.scratch import scratch_space
from hpchoms.stages.startup import PathLike, start_up, with_choices
from hpchoms.stages.stored_cells import with_stored_cells
from hpchoms.stages.totals import FILES, write_boundaries


def run_dns(
    case: Case | PathLike,
    output: PathLike,
    *,
    restart: bool = False,
    overwrite: bool = False,
    sampled: bool = False,
    comm: MPI.Intracomm | None = None,
) -> Summary:
    """Solve the true equation directly, as the reference for `run`. Collective.

    Args:
        case: a Case, or the path of a case file.
        output: the result folder.
        restart: go on from the folder's checkpoint, if it has one.
        overwrite: replace a DNS that is stored there.
        sampled: for a box, let one resolved cell stand for a block of cells, refined to `accuracy.tolerance`.
        comm: the ranks that take part; by default all.

    Returns:
        The summary, whose `fields.dns` and `stages.dns` this fills.
    """
    given, comm = start_up(case, comm, part=False)
    case = with_choices(given)
    simulation = DirectSimulation(case, comm, sampled=sampled)
    with open_folder(Path(output), comm) as folder:
        chosen = case if overwrite else with_stored_choices(folder, case, free_parts(given), STEM)
        if (chosen := with_stored_cells(folder, chosen, overwrite=overwrite)) is not case:
            case, simulation = chosen, DirectSimulation(chosen, comm, sampled=sampled)
        return simulation.solve(folder, stored_series(folder, case, STEM, restart=restart, overwrite=overwrite))


class DirectSimulation:
    """Building it refuses what cannot be solved, and touches no file. Collective."""

    def __init__(self, case: Case, comm: MPI.Intracomm, *, sampled: bool) -> None:
        self._case, self._model = case, FineModel(case, comm)
        self._sampled = sampled and bool(case.used_cells())
        if not self._sampled:
            self._model.size.check(comm)
        elif reason := self._model.refusal() or refusal(case, self._model.part):
            raise InputError(f"the sampled DNS cannot serve: {reason}. Leave {option('sampled', True)} out.")

    def check(self, folder: Folder, stored: Series | None) -> None:
        if stored_sampling(stored) and not self._sampled:
            raise InputError(
                f"{folder.path} holds a sampled DNS. Continue it with {option('sampled', True)}, "
                f"or replace it with {option('overwrite', True)}."
            )

    def solve(self, folder: Folder, stored: Series | None) -> Summary:
        self.check(folder, stored)
        case = self._case
        # A stored DNS of every cell is the finest level there is.
        if self._sampled and (stored is None or stored_sampling(stored)):
            outcome = self._solve_sampled(folder, stored)
        else:
            outcome = solve_direct(folder, self._model, stored).outcome
        series = Series(folder.path, STEM).indexed_by(folder.comm)
        dim, records = series.mesh_file["points"].shape[1], series.records
        on_root(folder.comm, lambda: write_probes(folder.path, probe_points(case, dim)))
        on_root(folder.comm, lambda: write_boundaries(folder.path / FILES[STEM], records))
        low, high = min(record.lowest for record in records), max(record.highest for record in records)
        parts = {
            "stages": {STEM: outcome.stage | outcome.totals},
            "fields": {STEM: outcome.field | {"max_over_run": high}},
            "notes": {STEM: [*case.warnings(), *PhaseLaws(case, dim).held(low, high), *self._model.announce()]},
        }
        return folder.record(case, parts)

    def _solve_sampled(self, folder: Folder, stored: Series | None) -> Outcome:
        """The first level is solved aside. Each later one replaces the last in the folder."""
        model, began = self._model, time.perf_counter()
        resumed = Level.from_notes(notes) if (notes := stored_sampling(stored)) else None
        with scratch_space(folder) as scratch:
            sampling = Sampling(scratch, model)

            def solve(level: Level) -> Direct:
                if level.blocks is None:
                    folder.say("dns: sampling would save little, so every cell is resolved")
                    return solve_direct(folder, model, None)
                if reason := sampling.size(level.blocks).refusal(folder.comm):
                    raise InputError(f"{reason}. Use more nodes of the cluster, or raise accuracy.tolerance.")
                if level.coarser is None:
                    return sampling.solve_aside(model, level.blocks, "dns, first blocks")
                folder.say(f"dns: {level.blocks.count:,} resolved cells stand for {level.blocks.cells:,}")
                own = stored if level == resumed else None
                return solve_direct(folder, model, own, Sampled(level.blocks, sampling.homogenized, level.notes()))

            settled = sampling.settle(solve, resumed)
        assert settled is not None
        stage = settled.last.outcome.stage | {"sampling_error": settled.largest_error}
        if resumed is None:
            stage["seconds"] = time.perf_counter() - began
        return replace(settled.last.outcome, stage=stage)
