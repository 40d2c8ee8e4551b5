"""What MPI-IO needs of a file before it opens it: its striping, and a name that it understands."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from mpi4py import MPI

from hpchoms.errors import InputError

_BYTES_PER_STRIPE = 1 << 30  # of the whole file, for each storage target that it is spread over
_MOST_STRIPES = 64
_STRIPE_UNIT = 1 << 22


def hints_for(size: int, ranks: int) -> dict[str, str]:
    """The MPI-IO hints for a new file of `size` bytes: the user's, or else stripes if it is large."""
    if (given := os.environ.get("HPCHOMS_IO_HINTS")) is not None:
        pairs = [word.partition("=") for word in given.replace(",", " ").split()]
        if not all(key and value for key, _, value in pairs):
            raise InputError(f"HPCHOMS_IO_HINTS: write KEY=VALUE pairs, such as striping_factor=32, not {given!r}.")
        return {key: value for key, _, value in pairs}
    stripes = min(-(-size // _BYTES_PER_STRIPE), ranks, _MOST_STRIPES)
    if stripes < 2 or "ROMIO_HINTS" in os.environ:
        return {}
    return {"striping_factor": str(stripes), "striping_unit": str(_STRIPE_UNIT)}


def create_striped(path: Path, size: int, ranks: int) -> None:
    """Have MPI-IO make the file if there are hints, since Lustre fixes the stripes at creation. Not collective."""
    if not (hints := hints_for(size, ranks)) and "ROMIO_HINTS" not in os.environ:
        return
    info = MPI.Info.Create()
    for key, value in hints.items():
        info.Set(key, value)
    # Whoever opens the file next names the cause of a failure better.
    with suppress(MPI.Exception), name_for_mpi(path) as name:
        MPI.File.Open(MPI.COMM_SELF, name, MPI.MODE_CREATE | MPI.MODE_WRONLY, info).Close()
    info.Free()


@contextmanager
def name_for_mpi(path: Path) -> Iterator[str]:
    """A name of the file with no colon in its folders. ROMIO takes what precedes one for the kind of file system."""
    if ":" not in str(path):
        yield str(path)
        return
    folder = os.open(path.parent, os.O_RDONLY | os.O_DIRECTORY)
    try:
        yield f"/proc/self/fd/{folder}/{path.name}"
    finally:
        os.close(folder)
