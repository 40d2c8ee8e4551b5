"""Messages and progress, from rank 0 only: bars on a terminal, plain lines in a batch log."""

import logging
import math
import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any, Self

from mpi4py import MPI

from hpchoms.parallel.guest import in_notebook

log = logging.getLogger("hpchoms")
log.addHandler(logging.NullHandler())
# What only the log file gets; it is not a child that passes its records on.
file_log = logging.getLogger("hpchoms.file")
file_log.addHandler(logging.NullHandler())
file_log.propagate = False
file_log.setLevel(logging.INFO)

_QUIET_SECONDS = 5.0
_silent: ContextVar[bool] = ContextVar("silent", default=False)


@contextmanager
def silenced() -> Iterator[None]:
    """Drop what is said by a solve that is only a means to an end. Its progress still shows."""
    token = _silent.set(True)
    try:
        yield
    finally:
        _silent.reset(token)


def say(comm: MPI.Intracomm, message: str) -> None:
    if comm.rank == 0 and not _silent.get():
        # The folder's log is kept also where Python's caller wants no messages.
        (log if log.isEnabledFor(logging.INFO) else file_log).info(message)


def on_terminal() -> bool:
    """Whether a person is watching. mpiexec's own output tells: its ranks get a pseudo-terminal, or a pipe, anyway."""
    if "OMPI_COMM_WORLD_SIZE" not in os.environ and "MPI_LOCALNRANKS" not in os.environ:
        return sys.stdout.isatty()
    try:
        mpiexec = str(os.getppid())
        if "MPI_LOCALNRANKS" in os.environ:  # MPICH has a proxy between mpiexec and the ranks
            mpiexec = Path(f"/proc/{mpiexec}/stat").read_text().rpartition(")")[2].split()[1]
        return os.readlink(f"/proc/{mpiexec}/fd/1").startswith(("/dev/pts/", "/dev/tty"))
    except OSError:
        return False


def _percent(fraction: float) -> str:
    """Below 10 % it has two digits, so that the start of a long stage is seen to move. Nothing stands for 0."""
    if fraction <= 0:
        return ""
    return f"{100 * fraction:.{max(1 - math.floor(math.log10(100 * fraction)), 0)}f}%"


class Progress:
    """How far a stage has come, as a fraction."""

    def __init__(self, comm: MPI.Intracomm, label: str) -> None:
        self._label, self._shown = label, comm.rank == 0 and log.isEnabledFor(logging.INFO)
        self._last = time.monotonic()
        self._bar: Any = None
        if self._shown and (in_notebook() or on_terminal()):
            from tqdm import tqdm

            layout = "{desc:<10}{percentage:3.0f}% |{bar:30}| {elapsed}<{remaining}{postfix}"
            # The size is given, since the pseudo-terminal of mpiexec has none.
            self._bar = tqdm(
                total=1.0, desc=label, bar_format=layout, leave=False, file=sys.stdout, ncols=100, nrows=20
            )

    def update(self, fraction: float, detail: str = "") -> None:
        if self._bar is not None:
            self._bar.set_postfix_str(detail, refresh=False)
            self._bar.update(min(fraction, 1.0) - self._bar.n)
        elif self._shown and time.monotonic() - self._last > _QUIET_SECONDS:
            self._last = time.monotonic()
            log.info(" ".join(filter(None, [f"{self._label}:", _percent(fraction), detail])))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        if self._bar is not None:
            self._bar.close()
