"""The result folder: its lock, its log and its summary."""

import errno
import fcntl
import json
import logging
import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import tomli_w
from mpi4py import MPI

from hpchoms.case import Case
from hpchoms.errors import HpchomsError, InputError, option
from hpchoms.io.atomic import write_text
from hpchoms.io.hdf5 import FORMAT, NewerFormat, versions
from hpchoms.io.visibility import agree_on, require_shared
from hpchoms.parallel.collective import on_root
from hpchoms.parallel.memory import available_bytes, peak_megabytes
from hpchoms.parallel.options import unused
from hpchoms.parallel.progress import file_log, log, say
from hpchoms.parallel.signals import catching
from hpchoms.stages.effort import with_affordable_effort

Summary = dict[str, Any]
SUMMARY = "summary.json"
_LOCK_PATIENCE = 3.0  # seconds: the ranks of a killed job outlive their launcher for a moment
_MERGED = ("stages", "fields", "notes")
_TOTALS = ("boundaries", "regions")


class Folder:
    """A locked result folder. Its methods are collective."""

    def __init__(self, path: Path, comm: MPI.Intracomm) -> None:
        self.path, self.comm = path, comm

    def say(self, message: str) -> None:
        say(self.comm, message)

    def stage(self, seconds: float, **sizes: Any) -> dict[str, Any]:
        """A stage's entry in the summary."""
        return {**sizes, "seconds": seconds, "memory_mb": peak_megabytes(self.comm), "ranks": self.comm.size}

    def record(self, case: Case, *parts: Mapping[str, Any]) -> Summary:
        """Add what a command knows to the summary, and return all of it."""
        options = {"notes": {"options": unused(self.comm)}}
        memory = available_bytes(self.comm)

        def merge() -> Summary:
            summary = read_summary(self.path)
            for key, value in (item for part in (*parts, options) for item in part.items()):
                if key == "notes":
                    value = {name: with_affordable_effort(texts, memory) for name, texts in value.items()}
                summary[key] = summary.get(key, {}) | value if key in _MERGED else value
            header = {"format": FORMAT, "title": case.title, "ranks": self.comm.size, "versions": versions()}
            text = f"# hpchoms format {FORMAT}: the case as it was solved.\n{tomli_w.dumps(case.resolved())}"
            write_text(self.path / "resolved.toml", text)
            return write_summary(self.path, header | summary | header)

        return on_root(self.comm, merge)


def read_summary(folder: Path) -> Summary:
    """The stored summary; empty if there is none that can be read, since each command can make its part again."""
    try:
        summary = dict(json.loads((folder / SUMMARY).read_text(encoding="utf-8")))
    except (FileNotFoundError, ValueError, TypeError):
        return {}
    if summary.get("format", FORMAT) > FORMAT:
        raise NewerFormat(
            f"{folder / SUMMARY} has format {summary['format']}, from a later hpchoms. Upgrade to read it."
        )
    return summary


def write_summary(folder: Path, summary: Summary) -> Summary:
    """Write it, with the entries that follow from its stages brought up to date."""
    stages = summary.get("stages", {})
    summary["seconds"] = {name: stage["seconds"] for name, stage in stages.items()}
    warnings = [*summary.get("notes", {}).values(), *(stage.get("warnings", []) for stage in stages.values())]
    summary["warnings"] = list(dict.fromkeys(text for texts in warnings for text in texts))
    if balances := [stages[name]["energy"] for name in ("macro", "dns") if name in stages]:
        summary["energy"] = balances[0]
        summary["energy_imbalance"] = max(balance["imbalance"] for balance in balances)
    if "macro" not in stages:  # those of a run come first
        summary = {key: value for key, value in summary.items() if key not in _TOTALS}
        summary |= {key: value for key, value in stages.get("dns", {}).items() if key in _TOTALS}
    text = json.dumps(summary, indent=1)
    write_text(folder / SUMMARY, text + "\n")
    return dict(json.loads(text))


@contextmanager
def open_folder(path: Path, comm: MPI.Intracomm) -> Iterator[Folder]:
    """Make and lock the folder, log into it, and turn stop signals into requests. Collective."""
    with ExitStack() as stack:
        stack.enter_context(catching())
        on_root(comm, lambda: _take(path, stack))
        try:
            require_shared(comm, path)
            # An earlier job, on other nodes, may have replaced what these ones remember.
            agree_on(comm, *on_root(comm, lambda: sorted(path.glob("*.h5"))))
            yield Folder(path, comm)
        except (HpchomsError, OSError) as error:
            file_log.error(f"ended: {error}")
            raise


class _LogFile(logging.FileHandler):
    """A full disk is reported by the first result that meets it, not by each line of the log."""

    def handleError(self, record: logging.LogRecord) -> None:
        pass

    def close(self) -> None:
        with suppress(OSError):
            super().close()


def check_writable(path: Path) -> None:
    """Make the folder if need be."""
    with _refusing(path):
        path.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path).close()


@contextmanager
def _refusing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            raise
        reason = "it is a file" if path.is_file() else error.strerror
        advice = f"Choose another with {option('output')}"
        raise InputError(f"cannot write to the folder {path}: {reason}. {advice}.") from None


def _take(path: Path, stack: ExitStack) -> None:
    check_writable(path)
    with _refusing(path):
        lock = stack.enter_context(open(path / ".lock", "a"))  # noqa: SIM115
        _lock(lock.fileno(), path)
        handler = _LogFile(path / "hpchoms.log", encoding="utf-8")
    stack.callback(handler.close)
    handler.setFormatter(logging.Formatter("%(asctime)s %(message)s", "%Y-%m-%d %H:%M:%S"))
    for logger in (log, file_log):
        logger.addHandler(handler)
        stack.callback(logger.removeHandler, handler)
    read_summary(path)


def _lock(descriptor: int, path: Path) -> None:
    """The system drops the lock with the process, so a killed job leaves none behind."""
    deadline = time.monotonic() + _LOCK_PATIENCE
    while True:
        try:
            return fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            if time.monotonic() > deadline:
                raise InputError(f"another job is writing to {path}. Wait for it, or choose another folder.") from None
            time.sleep(0.05)
        except OSError:
            return log.warning(f"warning: the file system of {path} has no locks; let only one job write to it.")
