"""One farm for the problems of several cells. A task is (cell, state, problem)."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from mpi4py import MPI

from hpchoms.arrays import Array
from hpchoms.mesh.periodic import CellMesh
from hpchoms.offline.cell_file import StoredCell, scaled
from hpchoms.offline.correctors import Name
from hpchoms.offline.elements import ElementSpace
from hpchoms.offline.problems import MOMENTS, CellProblems, tasks
from hpchoms.offline.sample import SampleProblems
from hpchoms.offline.stretch import Stretch
from hpchoms.offline.system import CellSystem, split_teams
from hpchoms.parallel.collective import anywhere
from hpchoms.parallel.farm import Results, run_farm
from hpchoms.parallel.progress import Progress
from hpchoms.parallel.signals import stop_requested, stopped


@dataclass(frozen=True, eq=False)
class CellJob:
    """The states of one cell that are to be solved."""

    cell: StoredCell
    period: Array
    states: Mapping[str, Array]  # by name, the tensors of `CellLaws` and their slopes
    deliver: Callable[[str, Results], None]  # called on rank 0 with each finished state
    ranks_per_cell: int | None
    first_order: bool
    on_sample: bool = False  # of a cell of mirror images


def solve_jobs(jobs: Sequence[CellJob], comm: MPI.Intracomm) -> None:
    """Collective. The largest cell goes first, so that small tasks fill the end."""
    jobs = sorted((job for job in jobs if job.states), key=lambda job: -job.cell.nodes)
    if not jobs:
        return
    families: dict[Hashable, Any] = {
        (number, state): tasks(k, slope, job.cell.fractions, first_order=job.first_order)
        for number, job in enumerate(jobs)
        for state, (k, slope) in job.states.items()
    }
    total, done = sum(map(len, families.values())), 0
    team = split_teams(comm, jobs[0].cell.nodes, jobs[0].ranks_per_cell)
    worker = _TeamSetUp(jobs, team)

    def deliver(family: tuple[int, str], results: Results) -> None:
        jobs[family[0]].deliver(family[1], results)

    def advance() -> None:
        nonlocal done
        done += 1
        progress.update(done / total, f"{done} of {total} tasks")

    with Progress(comm, "offline") as progress:
        run_farm(comm, team, families, work=worker.solve, deliver=deliver, advance=advance, sharing=worker)
    worker.close()
    team.Free()
    if anywhere(comm, stop_requested()):
        raise stopped("in the offline stage")


class _TeamSetUp:
    """A team's set-up for the cell and the state in hand."""

    def __init__(self, jobs: Sequence[CellJob], team: MPI.Intracomm) -> None:
        self._jobs, self._team = jobs, team
        self._family = (-1, "")
        self._space: ElementSpace | None = None
        self._sample: tuple[int, SampleProblems] | None = None

    def solve(self, family: tuple[int, str], name: Name, known: Results) -> Array:
        number, state = family
        job, (k, slope) = self._jobs[number], self._jobs[number].states[state]
        self._stretch(number)
        if job.on_sample:
            assert self._sample is not None
            return self._sample[1].solve(name, k, known)
        assert self._space is not None
        if family != self._family:
            self._family = family
            self._space.set_up(k)
        return CellProblems(self._space, k, slope).solve(name, known)

    def gathered(self, family: tuple[int, str], name: Name, result: Array) -> Array | None:
        return result if name == MOMENTS else self._stretch(family[0]).gathered(result)

    def scattered(self, family: tuple[int, str], name: Name, whole: Array | None) -> Array:
        return self._stretch(family[0]).scattered(whole)

    def _stretch(self, number: int) -> Stretch:
        """This rank's share of a cell, which is set up if it is not the one in hand."""
        job = self._jobs[number]
        if job.on_sample:
            if self._sample is None or self._sample[0] != number:
                edges = job.period / job.period.max()
                self._sample = number, SampleProblems(self._team, scaled(job.cell.mesh, job.period), edges)
            return self._sample[1].stretch
        if self._space is None or number != self._family[0]:
            self.close()
            mesh, volume = job.cell.mesh, float((job.period / job.period.max()).prod())
            bodies = mesh.bodies if isinstance(mesh, CellMesh) else None
            self._system = CellSystem(self._team, scaled(mesh, job.period), job.cell.ties)
            self._space = ElementSpace(self._system, volume, bodies, periodic=job.cell.notes["faces"] == "periodic")
            self._family = (number, "")
        return self._system.stretch

    def close(self) -> None:
        if self._space is not None:
            self._space.close()
            self._system.ties.destroy()
            self._space = None
