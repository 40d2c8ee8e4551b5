"""A master-worker task farm in which the master works too.

Tasks come in families that share costly set-up, and may need the results of earlier tasks of their
family. A worker stays with its family while that has work, then opens a new one, and only when none is
left joins another's. Workers hold a task in reserve, so they keep busy while the master is in its own.
"""

from collections import deque
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

from mpi4py import MPI
from mpi4py.util import pkl5

from hpchoms.parallel.collective import broadcast, unlimited
from hpchoms.parallel.signals import stop_requested

Results = dict[Hashable, Any]
_QUEUE = 2


@dataclass(frozen=True)
class Task:
    name: Hashable
    needs: tuple[Hashable, ...] = ()


class Sharing(Protocol):
    """How the ranks of a team share a task's result, which its first rank alone sends and receives. Collective."""

    def gathered(self, family: Any, name: Any, result: Any) -> Any: ...

    def scattered(self, family: Any, name: Any, whole: Any) -> Any: ...


@dataclass
class _Family:
    waiting: list[Task]
    size: int
    results: Results = field(default_factory=dict)


@dataclass
class _Worker:
    family: Hashable = None
    knows: set[Hashable] = field(default_factory=set)  # results it has, or will have by its next task
    queued: int = 0


class Dispatcher:
    """The master's books: who gets which task next. Does no communication."""

    def __init__(self, families: Mapping[Hashable, Sequence[Task]], workers: int) -> None:
        self._unopened = deque(families.items())
        self._open: dict[Hashable, _Family] = {}
        self.workers = [_Worker() for _ in range(workers)]

    def assign(self, rank: int) -> tuple[Hashable, Hashable, Results] | None:
        """The next family and task for a worker, with the results that it lacks; None if nothing is ready."""
        worker = self.workers[rank]
        if worker.family in self._open and (order := self._take(worker, worker.family)):
            return order
        if self._unopened:
            key, tasks = self._unopened.popleft()
            self._open[key] = _Family(list(tasks), len(tasks))
            return self._take(worker, key)
        for key in sorted(self._open, key=lambda key: -len(self._open[key].waiting)):
            if order := self._take(worker, key):
                return order
        return None

    def record(self, rank: int, key: Hashable, name: Hashable, result: Any) -> Results | None:
        """Book a result; returns all of the family's once it is complete."""
        self.workers[rank].queued -= 1
        family = self._open[key]
        family.results[name] = result
        return self._open.pop(key).results if len(family.results) == family.size else None

    def open_no_more(self) -> None:
        self._unopened.clear()

    @property
    def finished(self) -> bool:
        return not (self._unopened or self._open)

    def _take(self, worker: _Worker, key: Hashable) -> tuple[Hashable, Hashable, Results] | None:
        family = self._open[key]
        knows = worker.knows if worker.family == key else set()
        for task in family.waiting:
            if all(need in knows or need in family.results for need in task.needs):
                family.waiting.remove(task)
                given = {need: family.results[need] for need in task.needs if need not in knows}
                worker.family, worker.knows = key, knows | {task.name, *task.needs}
                worker.queued += 1
                return key, task.name, given
        return None


def run_farm(
    comm: MPI.Intracomm,
    team: MPI.Intracomm,
    families: Mapping[Hashable, Sequence[Task]],
    *,
    work: Callable[[Any, Any, Results], Any],
    deliver: Callable[[Any, Results], None],
    advance: Callable[[], None] = lambda: None,
    sharing: Sharing | None = None,
) -> None:
    """Run every task once. Collective.

    Each `team`, a part of `comm`, acts as one worker: all its ranks call `work(family, task, results so
    far)`. Rank 0 calls `advance` after each task and `deliver` with each complete family. After a stop
    signal the open families are completed and no others are begun. A result may have any size, and must
    not be changed once it is returned. Teams of several ranks need a `sharing`.
    """
    leaders = MPI.Intracomm(comm.Split(0 if team.rank == 0 else MPI.UNDEFINED, comm.rank))
    bench = _Bench(team, work, sharing if team.size > 1 else None)
    if team.rank:
        while order := broadcast(team, None):
            bench.perform(order)
        return
    if leaders.Get_rank() == 0:
        _master(unlimited(leaders), Dispatcher(families, leaders.Get_size()), bench, deliver, advance)
    else:
        _worker(unlimited(leaders), bench)
    broadcast(team, None)
    leaders.Free()


class _Bench:
    """One team's memory of the family in hand."""

    def __init__(self, team: MPI.Intracomm, work: Callable[[Any, Any, Results], Any], sharing: Sharing | None) -> None:
        self._team, self._work, self._sharing = team, work, sharing
        self._family: Hashable = None
        self._known: Results = {}

    def lead(self, order: Any) -> tuple[Hashable, Hashable, Any]:
        if self._team.size > 1:
            broadcast(self._team, (*order[:2], dict.fromkeys(order[2])))
        return self.perform(order)

    def perform(self, order: Any) -> tuple[Hashable, Hashable, Any]:
        key, name, given = order
        if key != self._family:
            self._family, self._known = key, {}
        sharing = self._sharing
        self._known |= {
            need: sharing.scattered(key, need, whole) if sharing else whole for need, whole in given.items()
        }
        result = self._known[name] = self._work(key, name, self._known)
        return key, name, sharing.gathered(key, name, result) if sharing else result


def _unfinished(requests: list[pkl5.Request]) -> list[pkl5.Request]:
    return [request for request in requests if not request.test()[0]]


def _worker(comm: pkl5.Intracomm, bench: _Bench) -> None:
    sending: list[pkl5.Request] = []
    while order := comm.recv(source=0):
        sending = _unfinished(sending)
        sending.append(comm.isend(bench.lead(order), 0))
    pkl5.Request.waitall(sending)


def _master(
    comm: pkl5.Intracomm,
    schedule: Dispatcher,
    bench: _Bench,
    deliver: Callable[[Any, Results], None],
    advance: Callable[[], None],
) -> None:
    sending: list[pkl5.Request] = []

    def book(rank: int, outcome: tuple[Hashable, Hashable, Any]) -> None:
        if (results := schedule.record(rank, *outcome)) is not None:
            deliver(outcome[0], results)
        advance()

    def hand_out(depth: int) -> None:
        for rank in range(1, comm.size):
            if schedule.workers[rank].queued < depth and (order := schedule.assign(rank)):
                sending.append(comm.isend(order, rank))

    status = MPI.Status()
    while not schedule.finished:
        hand_out(1)
        own = schedule.assign(0)
        for depth in range(2, _QUEUE + 1):
            hand_out(depth)
        sending[:] = _unfinished(sending)
        if own:
            book(0, bench.lead(own))
        else:
            comm.Probe()
        # The first probe after a pause only sets MPI's progress going.
        while comm.Iprobe(status=status) or comm.Iprobe(status=status):
            book(status.source, comm.recv(source=status.source))
        if stop_requested():
            schedule.open_no_more()
    pkl5.Request.waitall(sending + [comm.isend(None, rank) for rank in range(1, comm.size)])
