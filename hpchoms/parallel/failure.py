"""End the whole job on an error of any rank, with one message. It needs only MPI, so it serves from the start."""

import contextlib
import errno
import os
import sys
import time
import traceback
from collections.abc import Callable
from types import TracebackType
from typing import NoReturn

from mpi4py import MPI

from hpchoms.errors import HpchomsError, InputError, Stopped, option
from hpchoms.parallel.launcher import turn_to_speak
from hpchoms.parallel.progress import file_log

_PATIENCE = 2.0  # seconds to wait for the other ranks to meet the same error
_PETSC_ERR_MEM = 55
_ADVICE = {
    errno.ENOSPC: "Free some space",
    errno.EDQUOT: "Free some of your quota",
    errno.EFBIG: "Raise the limit on file size (ulimit -f)",
}
_channel: MPI.Intracomm | None = None
_abandoned: dict[str, tuple[Callable[[], None], object]] = {}


def install() -> None:
    """Make an uncaught exception on one rank end all ranks. Collective over the world, the first time."""
    global _channel
    if _channel is None:
        catch_uncaught()
        _channel = MPI.Intracomm(MPI.COMM_WORLD.Dup())


def catch_uncaught() -> None:
    """The part of `install` that one rank can do alone."""
    if MPI.Is_initialized() and MPI.COMM_WORLD.size > 1:
        sys.excepthook = _hook


def abandon(name: str, close: Callable[[], None], contents: object = None) -> None:
    """Keep a parallel file that an error left open, and its open `contents`.

    Closing is collective, also when the garbage collector does it, and the other ranks may never come.
    """
    _abandoned[name] = (close, contents)


def describe(error: BaseException) -> tuple[str, int]:
    """The message and the exit status for an error."""
    if isinstance(error, HpchomsError):
        return f"{'stopped' if isinstance(error, Stopped) else 'error'}: {error}", error.status
    if isinstance(error, OSError) and error.errno:
        advice = _ADVICE.get(error.errno, "Mend that or choose another folder")
        reason = f"{error.filename or 'file error'}: {os.strerror(error.errno)}"
        restart = option("restart", True)
        return f"error: {reason}. {advice}, then continue with {restart}; what was stored is intact.", 1
    if isinstance(error, ImportError):
        where = f" on rank {MPI.COMM_WORLD.rank}, node {MPI.Get_processor_name()}" * (MPI.COMM_WORLD.size > 1)
        return f"error: {error}{where}. Run `hpchoms doctor` to see what is missing.", 1
    from_petsc = type(error).__module__ == "petsc4py.PETSc"
    if isinstance(error, MemoryError) or (from_petsc and getattr(error, "ierr", 0) == _PETSC_ERR_MEM):
        return "error: out of memory. Use more nodes or a coarser mesh.", 1
    if from_petsc:
        from hpchoms.parallel.options import refusal

        if refused := refusal(error):
            return f"error: {refused}", InputError.status
    if isinstance(error, KeyboardInterrupt) or isinstance(error.__cause__, KeyboardInterrupt):
        return "error: interrupted.", 1
    lines = "".join(traceback.format_exception(error)).rstrip()
    return f"error on rank {MPI.COMM_WORLD.rank}:\n{lines}", 1


def end_job(error: BaseException) -> NoReturn:
    """Report `error` once and leave. Any subset of the ranks may call this."""
    message, status = describe(error)
    comm = _channel or MPI.COMM_WORLD
    deadline = time.monotonic() + _PATIENCE + turn_to_speak(comm.rank)
    # Before `install`, the other ranks may be in any collective call on the world.
    arrived = comm.Ibarrier() if _channel or comm.size == 1 else None
    while not (everyone := arrived is not None and arrived.Test()) and time.monotonic() < deadline:
        time.sleep(0.005)
    if comm.rank == 0 or not everyone:
        file_log.error(message)
        sys.stdout.flush()
        print(f"hpchoms: {message}", file=sys.stderr, flush=True)
    if not everyone:
        comm.Abort(status)
    _leave_together(comm, comm.bcast(status), foreseen=isinstance(error, HpchomsError))


def _leave_together(comm: MPI.Intracomm, status: int, *, foreseen: bool) -> NoReturn:
    """A launcher may kill the other ranks of one that leaves without MPI_Finalize, and report that as the status."""
    with contextlib.suppress(OSError, ValueError):
        sys.stdout.flush()
    names, foreseen_by = zip(*comm.allgather((list(_abandoned), foreseen)), strict=True)
    # Finalizing closes parallel files. That is safe if all ranks have the same ones, and HDF5 itself met no error.
    if any(names) and not (all(foreseen_by) and all(own == names[0] for own in names)):
        if comm.rank == 0:
            comm.Abort(status)
        comm.Barrier()
    try:
        for close, _ in _abandoned.values():
            close()
        MPI.Finalize()
    finally:
        os._exit(status)  # PETSc's clean-up at exit is collective, and the ranks' objects may differ


def _hook(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
    end_job(error)
