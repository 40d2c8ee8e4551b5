"""`hpchoms dns`: the direct simulation, on a mesh that resolves every cell or a sample of them."""

import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from mpi4py import MPI

from hpchoms.accuracy.resolution import free_parts
from hpchoms.case import Case, PhaseLaws
from hpchoms.case.regions import regions
from hpchoms.errors import InputError, option
from hpchoms.heat.law_table import PhaseTabulator, starting_range
from hpchoms.io.series import Series
from hpchoms.parallel.collective import on_root
from hpchoms.resolved.demands import refusal
from hpchoms.workflows.direct import STEM, Direct, solve_sampled, solve_whole, stored_sampling
from hpchoms.workflows.fine_mesh import FineModel
from hpchoms.workflows.folder import Folder, Summary, open_folder
from hpchoms.workflows.integrator import Integrator, Outcome
from hpchoms.workflows.meshes import Plan
from hpchoms.workflows.probes import probe_points, write_probes
from hpchoms.workflows.restart import stored_series, with_stored_choices
from hpchoms.workflows.sampled import Level, Sampling
from hpchoms.workflows.scratch import scratch_space
from hpchoms.workflows.startup import PathLike, start_up, with_choices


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
        if not overwrite and (chosen := with_stored_choices(folder, case, free_parts(given), STEM)) is not case:
            case, simulation = chosen, DirectSimulation(chosen, comm, sampled=sampled)
        return simulation.solve(folder, stored_series(folder, case, STEM, restart=restart, overwrite=overwrite))


class DirectSimulation:
    """Building it refuses what cannot be solved, and touches no file. Collective."""

    def __init__(self, case: Case, comm: MPI.Intracomm, *, sampled: bool) -> None:
        self._case, self._model = case, FineModel(case, comm)
        self._plan: Plan | None = None
        self._sampled = sampled and bool(case.used_cells())
        if not self._sampled:
            self._plan = self._model.plan()
            self._plan.check(comm)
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
        case, warnings = self._case, self._model.announce()
        # A stored DNS of every cell is the finest level there is.
        if self._sampled and (stored is None or stored_sampling(stored)):
            outcome = self._solve_sampled(folder, stored)
        else:
            outcome = self._solve_whole(folder, stored)
        series = Series(folder.path, STEM)
        dim, records = series.mesh_file["points"].shape[1], series.records
        on_root(folder.comm, lambda: write_probes(folder.path, probe_points(case, dim)))
        low, high = min(record.lowest for record in records), max(record.highest for record in records)
        parts = {
            "stages": {STEM: outcome.stage},
            "fields": {STEM: outcome.field | {"max_over_run": high}},
            "notes": {STEM: [*case.warnings(), *PhaseLaws(case, dim).held(low, high), *warnings]},
        }
        return folder.record(case, parts)

    def _solve_whole(self, folder: Folder, stored: Series | None) -> Outcome:
        case, began, plan = self._case, time.perf_counter(), self._plan or self._model.plan()
        phase_laws = PhaseLaws(case, plan.dim)
        part = plan.build(case, folder.comm, stored)
        if not case.used_cells() and stored is None:
            # The macro mesh is all there is, once its regions are turned into their phases.
            phases = np.array([region.phase or 0 for region in regions(case)], np.int32)
            part = replace(part, mesh=replace(part.mesh, phases=phases[part.mesh.phases]))
        integrator = Integrator(folder, case, STEM, part, stored)
        integrator.make_room()
        tabulator = PhaseTabulator(phase_laws, *starting_range(case, phase_laws))
        return integrator.solve(tabulator, lambda: time.perf_counter() - began)

    def _solve_sampled(self, folder: Folder, stored: Series | None) -> Outcome:
        """The first level is solved aside. Each later one replaces the last in the folder."""
        case, part, began = self._case, self._model.part, time.perf_counter()
        resumed = Level.from_notes(notes) if (notes := stored_sampling(stored)) else None
        with scratch_space(folder) as scratch:
            sampling = Sampling(scratch, case, part)

            def solve(level: Level) -> Direct:
                if level.blocks is None:
                    folder.say("dns: sampling would save little, so every cell is resolved")
                    plan = self._model.plan()
                    return solve_whole(folder, case, plan.build(case, folder.comm), None)
                if reason := sampling.size(level.blocks).refusal(folder.comm):
                    raise InputError(f"{reason}. Use more nodes of the cluster, or raise accuracy.tolerance.")
                if level.coarser is None:
                    return sampling.solve_aside(case, part, level.blocks, "dns, first blocks")
                folder.say(f"dns: {level.blocks.count:,} resolved cells stand for {level.blocks.cells:,}")
                own = stored if level == resumed else None
                return solve_sampled(folder, case, part, level.blocks, sampling.homogenized, own, notes=level.notes())

            settled = sampling.settle(solve, resumed)
        assert settled is not None
        stage = settled.last.outcome.stage | {"sampling_error": settled.largest_error}
        if resumed is None:
            stage["seconds"] = time.perf_counter() - began
        return Outcome(stage, settled.last.outcome.field)
