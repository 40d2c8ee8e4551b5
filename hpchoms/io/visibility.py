"""Making every rank see the files that rank 0 sees.

An NFS client remembers, for up to a minute, which file a name meant or that it meant none. It asks the server again
when the folder is opened. And a folder such as /tmp may be another one on each node.
"""

import contextlib
import os
import time
from pathlib import Path

from mpi4py import MPI

from hpchoms.errors import HpchomsError, InputError
from hpchoms.io.atomic import discarding, new_draft
from hpchoms.parallel.collective import anywhere, on_root, together

NEW_NAME_PATIENCE = 5.0  # seconds: a name that nobody has asked for is in no cache
STALE_PATIENCE = 70.0  # seconds: NFS trusts what it knows of a folder for 60, by default (acdirmax)
HEAD_BYTES = 4096  # an HDF5 file of ours has its stamp within these, so they tell it from any other


def refresh(path: Path, depth: int | None = 2) -> None:
    """Forget what this node remembers of the `depth` folders above `path`, or of all. Result folders are two deep."""
    for folder in reversed(path.absolute().parents[:depth]):
        with contextlib.suppress(OSError):
            os.close(os.open(folder, os.O_RDONLY | os.O_DIRECTORY))


def agree_on(comm: MPI.Intracomm, *paths: Path) -> None:
    """Return when each path means on every rank the file that it means on rank 0, or none if none. Collective.

    Call it between one rank's replacing a file and the others' opening it. `new_file` does so for its own ranks.
    """
    if comm.size == 1:
        return
    heads = on_root(comm, lambda: [_head(path) for path in paths])

    def compare() -> None:
        for path, head in zip(paths, heads, strict=True):
            if not _appears(path, head, STALE_PATIENCE):
                raise HpchomsError(
                    f"rank {comm.rank} still sees another {path} than rank 0 does, after {STALE_PATIENCE:.0f} s. "
                    "The file system keeps the nodes apart for too long: choose a folder on another."
                )

    together(comm, compare)


def one_cache(comm: MPI.Intracomm, path: Path) -> bool:
    """Whether all ranks reach the file through one mount on one node, and so share its pages. Collective."""
    mount = MPI.Get_processor_name(), together(comm, path.stat).st_dev
    return not anywhere(comm, mount != comm.bcast(mount))


def forget_pages(comm: MPI.Intracomm, path: Path) -> None:
    """After several nodes have written and closed one file, make each read it anew. Collective.

    An NFS 3 client notices another's write by the file's time. If both wrote within one tick of the server's
    clock, it keeps its own pages for good, with zeros where the other wrote.
    """

    def forget() -> None:
        with open(path, "rb") as file:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)

    if not one_cache(comm, path):
        together(comm, forget)


def require_visible(comm: MPI.Intracomm, path: Path) -> None:
    """Refuse the folder of `path`, a file under a new name that rank 0 has made, unless all see it. Collective."""

    def look() -> None:
        if not _appears(path, b"", NEW_NAME_PATIENCE, count=0):
            raise InputError(
                f"rank {comm.rank} does not see what rank 0 writes to {path.absolute().parent}. "
                "Choose a folder on a file system that all nodes share; /tmp is mostly a node's own."
            )

    if comm.size > 1:
        together(comm, look)


def require_shared(comm: MPI.Intracomm, folder: Path) -> None:
    """Refuse a folder, which rank 0 can write to, unless all ranks see the same one. Collective."""
    if comm.size == 1:
        return
    probe = on_root(comm, lambda: new_draft(folder / "probe"))
    with discarding(probe, folder):
        on_root(comm, probe.touch)
        require_visible(comm, probe)
    on_root(comm, probe.unlink)


def _appears(path: Path, head: bytes | None, patience: float, count: int = HEAD_BYTES) -> bool:
    deadline, pause = time.monotonic() + patience, 0.01
    while _head(path, count) != head:
        if time.monotonic() > deadline:
            return False
        time.sleep(pause)
        pause = min(2 * pause, 0.5)
        refresh(path, None)
    return True


def _head(path: Path, count: int = HEAD_BYTES) -> bytes | None:
    refresh(path)
    try:
        with open(path, "rb", buffering=0) as file:
            return file.read(count)
    except OSError:
        return None
