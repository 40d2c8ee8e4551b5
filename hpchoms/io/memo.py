"""A checkpoint for long work that consists of many small results."""

import json
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from mpi4py import MPI
from pydantic import TypeAdapter

from hpchoms.io.atomic import write_text
from hpchoms.parallel.collective import anywhere, on_root
from hpchoms.parallel.signals import stop_requested, stopped

Result = TypeVar("Result")
_SAVE_SECONDS = 10.0


class Memo:
    """Results by name, kept in a JSON file now and then, and at a stop signal. With no `path` it keeps nothing."""

    def __init__(self, comm: MPI.Intracomm, path: Path | None = None) -> None:
        """Collective."""
        self._comm, self._path, self._saved = comm, path, time.monotonic()
        self._stored: dict[str, Any] = on_root(
            comm, lambda: json.loads(path.read_bytes()) if path and path.exists() else {}
        )
        self._waiting: dict[str, tuple[Any, Any]] = {}

    def __call__(self, name: object, kind: type[Result], compute: Callable[[], Result]) -> Result:
        """The stored result, or else that of `compute`, which is the same on all ranks. Collective."""
        if repr(name) in self._stored:
            return TypeAdapter(kind).validate_python(self._stored[repr(name)])
        if repr(name) in self._waiting:
            return self._waiting[repr(name)][1]
        result = compute()
        self._waiting[repr(name)] = (kind, result)
        stop = anywhere(self._comm, stop_requested())
        if stop or anywhere(self._comm, time.monotonic() - self._saved > _SAVE_SECONDS):
            self.save()
        if stop:
            raise stopped("after the macro solve")
        return result

    def __contains__(self, name: object) -> bool:
        return repr(name) in self._stored or repr(name) in self._waiting

    def save(self) -> None:
        """Collective."""
        if (path := self._path) is None:
            return
        self._stored |= {name: TypeAdapter(kind).dump_python(value) for name, (kind, value) in self._waiting.items()}
        self._waiting, self._saved = {}, time.monotonic()
        on_root(self._comm, lambda: write_text(path, json.dumps(self._stored)))
