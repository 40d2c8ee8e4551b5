"""One farm for the problems of several cells. A task is (cell, state, problem)."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from mpi4py import MPI

from hpchoms.arrays import Array
from hpchoms.mesh.periodic import Ties
from hpchoms.offline.correctors import Name
from hpchoms.offline.library import StoredCell, scaled
from hpchoms.offline.problems import CellProblems, tasks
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
    states: Mapping[str, Array]  # by name, k and k': (2, phases, dim, dim)
    deliver: Callable[[str, Results], None]  # called on rank 0 with each finished state
    ranks_per_cell: int | None


def solve_jobs(jobs: Sequence[CellJob], comm: MPI.Intracomm) -> None:
    """Collective. The largest cell goes first, so that small tasks fill the end."""
    jobs = sorted((job for job in jobs if job.states), key=lambda job: -len(job.cell.mesh.points))
    if not jobs:
        return
    families: dict[Hashable, Any] = {
        (number, state): tasks(job.cell.mesh.dim, len(job.cell.fractions), varying=bool(slopes.any()))
        for number, job in enumerate(jobs)
        for state, (_, slopes) in job.states.items()
    }
    total, done = sum(map(len, families.values())), 0
    team = split_teams(comm, len(jobs[0].cell.mesh.points), jobs[0].ranks_per_cell)
    worker = _Worker(jobs, team)

    def deliver(family: tuple[int, str], results: Results) -> None:
        jobs[family[0]].deliver(family[1], results)

    def advance() -> None:
        nonlocal done
        done += 1
        progress.update(done / total, f"{done} of {total} tasks")

    with Progress(comm, "offline") as progress:
        run_farm(comm, team, families, work=worker.solve, deliver=deliver, advance=advance)
    worker.close()
    team.Free()
    if anywhere(comm, stop_requested()):
        raise stopped("in the offline stage")


class _Worker:
    """A team's set-up for the cell and the state in hand."""

    def __init__(self, jobs: Sequence[CellJob], team: MPI.Intracomm) -> None:
        self._jobs, self._team = jobs, team
        self._family = (-1, "")
        self._problems: CellProblems | None = None

    def solve(self, family: tuple[int, str], name: Name, known: Results) -> Array:
        number, state = family
        job = self._jobs[number]
        if self._problems is None or number != self._family[0]:
            self.close()
            file = job.cell.file
            ties = Ties(
                file["tie_rows"],
                file["tie_columns"],
                file["tie_weights"],
                file.notes["unknowns"],
                file.notes["matching"],
            )
            self._system = CellSystem(self._team, scaled(job.cell.mesh, job.period), ties)
            self._problems = CellProblems(self._system, periodic=file.notes["faces"] == "periodic")
        if family != self._family:
            self._family = family
            self._problems.set_temperature(*job.states[state])
        return self._problems.solve(name, known)

    def close(self) -> None:
        if self._problems is not None:
            self._problems.close()
            self._system.ties.destroy()
            self._problems = None
