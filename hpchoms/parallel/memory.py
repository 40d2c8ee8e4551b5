"""How much memory the job has, and has used."""

import contextlib
import ctypes
import os
import resource
from collections.abc import Iterator
from contextvars import ContextVar
from pathlib import Path

from mpi4py import MPI

from hpchoms.parallel.collective import summed

_planning: ContextVar[bool] = ContextVar("planning", default=False)


@contextlib.contextmanager
def planning() -> Iterator[None]:
    """While the block runs, work is only being planned for another job, and the memory sets it no limit."""
    token = _planning.set(True)
    try:
        yield
    finally:
        _planning.reset(token)


def machine_bytes() -> int:
    return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")


def available_bytes(comm: MPI.Intracomm) -> float:
    """The memory of all the job's nodes, within any cgroup or address-space limit. Collective."""
    if _planning.get():
        return float("inf")
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    mine = min(machine_bytes(), _cgroup_limit()) / node.Get_size()
    node.Free()
    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    return float(summed(comm, mine if limit == resource.RLIM_INFINITY else min(mine, limit)))


def peak_megabytes(comm: MPI.Intracomm) -> float:
    """The sum over the ranks of their peak resident memory so far. Collective."""
    return float(summed(comm, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6))


def give_back() -> None:
    """Return to the system what has been freed. With some of PETSc's libraries loaded, the C library never does."""
    with contextlib.suppress(AttributeError):  # only glibc has this
        ctypes.CDLL(None).malloc_trim(0)


def _cgroup_limit() -> float:
    limits = [float("inf")]
    with contextlib.suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            name = "memory.limit_in_bytes" if "memory" in controllers else "memory.max"
            folder = Path("/sys/fs/cgroup", controllers, group.lstrip("/"))
            for place in (folder, *folder.parents):
                with contextlib.suppress(OSError, ValueError):
                    limits.append(int((place / name).read_text()))
    return min(limits)
