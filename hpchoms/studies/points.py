"""Solves the points of a sweep in the task farm, each into a folder that is named after its case."""

import hashlib
import json
import logging
import shutil
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from mpi4py import MPI

import hpchoms
from hpchoms.accuracy.budget import with_bar
from hpchoms.case import Case
from hpchoms.errors import HpchomsError, InputError, Stopped
from hpchoms.io.atomic import link_or_copy, write_text
from hpchoms.parallel.collective import anywhere, on_root
from hpchoms.parallel.failure import end_job
from hpchoms.parallel.farm import Results, Task, run_farm
from hpchoms.parallel.garbage import clean_up
from hpchoms.parallel.progress import log
from hpchoms.parallel.signals import stop_requested
from hpchoms.report.sweep import setting
from hpchoms.stages.folder import Folder
from hpchoms.stages.restart import identity
from hpchoms.studies.columns import Columns, cell_columns, part_columns

_RECORD = "point.json"  # written last, so it marks a finished point
_LIBRARY, _WALLS = "library", "walls.json"
_PATIENCE = 30.0  # seconds for the other ranks of a team to meet the same error
_Outcome = dict[str, Any]  # a record, or an "error"; empty after a stop signal


@dataclass(frozen=True)
class Point:
    values: dict[str, Any]  # of the keys that the sweep changes
    case: Case | None = None  # None if the values make no valid case
    folder: str | None = None  # within the sweep's
    results: Columns = field(default_factory=dict)  # empty unless it is solved
    warnings: Sequence[str] = ()
    error: str | None = None


def planned(values: Mapping[str, Any], make: Callable[[Mapping[str, Any]], Case]) -> Point:
    """The unsolved point of the case that `make` gives for these values. Not collective."""
    try:
        case = make(values)
        # The table needs neither the micro field nor the estimate of its error, which take a third of a run.
        if case.output.micro is None:
            case = case.changed(output={"micro": False})
        if "estimate_cells" not in case.method.model_fields_set:
            case = case.changed(method={"estimate_cells": 0})
        digest = hashlib.sha256(json.dumps(identity(case)).encode()).hexdigest()
    except InputError as error:
        return Point(dict(values), error=str(error))
    return Point(dict(values), case, f"points/{digest[:12]}")


class PointFarm:
    """`points` lists all that it was asked for. Its methods are collective, and all ranks hold the same."""

    def __init__(self, folder: Folder, *, overwrite: bool, ranks_per_point: int | None) -> None:
        self.points: list[Point] = []
        self.solved = 0  # by this job
        self._folder, self._comm, self._overwrite, self._ranks = folder, folder.comm, overwrite, ranks_per_point
        self._outcomes: dict[str | None, _Outcome] = {}  # by the point's folder
        self._has_library: bool | None = None

    def solve(self, points: Sequence[Point]) -> list[Point]:
        """With their results or their errors. Raises Stopped after a signal."""
        new = {point.folder: point for point in points if point.case and point.folder not in self._outcomes}
        self._outcomes |= on_root(self._comm, lambda: {name: self._stored(point) for name, point in new.items()})
        if due := [point for name, point in new.items() if not self._outcomes[name]]:
            self._outcomes |= self._farm_out(due)
            self.solved += sum(bool(self._outcomes[point.folder]) for point in due)
        done = [replace(point, **self._outcomes.get(point.folder, {})) for point in points]
        self.points += done
        if not all(point.results or point.error for point in done):
            raise Stopped("a signal ended the sweep. Run it again, and it goes on from where it is.")
        return done

    def _stored(self, point: Point) -> _Outcome:
        path = self._folder.path / str(point.folder)
        if self._overwrite and path.exists():
            shutil.rmtree(path)
        try:
            record = json.loads((path / _RECORD).read_bytes())
            return {key: record[key] for key in ("results", "warnings")}
        except (FileNotFoundError, ValueError, LookupError, TypeError):
            return {}

    def _farm_out(self, due: Sequence[Point]) -> dict[str | None, _Outcome]:
        comm, outcomes = self._comm, dict[str | None, _Outcome]()
        if self._has_library is None:
            self._has_library = self._make_library(due[0].case)
        teams = max(comm.size // self._ranks, 1) if self._ranks else min(comm.size, len(due))
        # PETSc keeps a team's communicator for good, so none is made where one at hand will do.
        team = comm if teams == 1 else MPI.COMM_SELF
        if 1 < teams < comm.size:
            team = MPI.Intracomm(comm.Split(comm.rank * teams // comm.size, comm.rank))

        def deliver(number: int, results: Results) -> None:
            point = due[number]
            if outcome := results["point"]:
                outcomes[point.folder] = outcome
                self._folder.say(f"sweep: {len(outcomes)} of {len(due)}, {setting(point.values)}: {_told(outcome)}")
                self._share_walls(point)

        def work(number: int, *_: object) -> _Outcome:
            return _guarded(team, partial(self._solve_point, due[number], team))

        run_farm(comm, team, {number: [Task("point")] for number in range(len(due))}, work=work, deliver=deliver)
        return on_root(comm, lambda: outcomes)

    def _make_library(self, case: Case | None) -> bool:
        """By all ranks, for the points to start from. Each makes its own if this one does not suit it."""
        if case is None or case.domain is None or not case.used_cells():
            return False
        self._folder.say("sweep: the cell library")
        path, comm = self._folder.path / _LIBRARY, self._comm
        bare = case.changed(accuracy={"estimate": False})  # each point finds its own bars
        return "stages" in _guarded(comm, lambda: hpchoms.run_offline(bare, path, comm=comm))

    def _share_walls(self, point: Point) -> None:
        if self._has_library:
            with suppress(FileNotFoundError):
                link_or_copy(self._folder.path / str(point.folder) / _WALLS, self._folder.path / _LIBRARY / _WALLS)

    def _solve_point(self, point: Point, team: MPI.Intracomm) -> _Outcome:
        case, path = point.case, self._folder.path / str(point.folder)
        assert case is not None
        if case.domain is None:
            summary = hpchoms.run_offline(case, path, effective_only=True, comm=team)
        else:
            if self._has_library and "offline.library" not in point.values:
                case = case.changed(offline={"library": (self._folder.path / _LIBRARY).resolve()})
            summary = hpchoms.run(case, path, restart=True, comm=team)
        results = part_columns(summary) if case.domain else cell_columns(summary)
        outcome = {"results": results, "warnings": summary["warnings"]}
        on_root(team, lambda: write_text(path / _RECORD, json.dumps({"values": point.values} | outcome, indent=1)))
        return outcome


def _guarded(team: MPI.Intracomm, work: Callable[[], _Outcome]) -> _Outcome:
    """Quietly, and with a failure as its outcome. One of the disk, or of only some ranks, still ends the job."""
    if anywhere(team, stop_requested()):
        return {}
    level, channel = log.level, team.Dup()
    log.setLevel(logging.WARNING)  # the point's own log still gets its messages
    try:
        outcome = work()
    except Exception as error:
        arrived, deadline = channel.Ibarrier(), time.monotonic() + _PATIENCE
        while not (everyone := arrived.Test()) and time.monotonic() < deadline:
            time.sleep(0.005)
        if not everyone:
            end_job(error)
        if isinstance(error, OSError):
            raise
        message = str(error) if isinstance(error, HpchomsError) else repr(error)
        outcome = {} if isinstance(error, Stopped) else {"error": message}
    finally:
        log.setLevel(level)
    channel.Free()
    clean_up(team)
    return outcome


def _told(outcome: _Outcome) -> str:
    if "error" in outcome:
        return "failed"
    results = outcome["results"]
    if "over_run" not in results:
        return "solved"
    return with_bar({"temperature": results["over_run"], "uncertainty": results["over_run_uncertainty"]})
