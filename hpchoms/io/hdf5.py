"""The one writer and the one reader of HDF5 files.

A file is written once, by all ranks through MPI-IO, and never changed. Its arrays are contiguous, so
readers map them: a rank touches only what it needs, and the ranks of a node share one copy.
"""

import errno
import json
import math
import mmap
import os
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from mpi4py import MPI
from numpy.typing import DTypeLike

from hpchoms.arrays import Array
from hpchoms.errors import HpchomsError, InputError
from hpchoms.io.atomic import draft_of, drafting, publish
from hpchoms.parallel.collective import on_root
from hpchoms.version import __version__

FORMAT = 1
Shapes = Mapping[str, tuple[tuple[int, ...], DTypeLike]]
_MOST_BYTES = 1 << 30  # in one write: MPI-IO counts in 32 bits
_abandoned: list[object] = []


@cache
def versions() -> dict[str, str]:
    from petsc4py import PETSc

    return {
        "hpchoms": __version__,
        "numpy": np.__version__,
        "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
        "hdf5": h5py.version.hdf5_version,
        "mpi": MPI.Get_library_version().split(",")[0].splitlines()[0].strip("\0 "),
    }


class Writer:
    """Puts values into the arrays of a new file. Not collective."""

    def __init__(self, datasets: Mapping[str, h5py.Dataset]) -> None:
        self._datasets = datasets

    def put(self, name: str, values: Array, start: int | tuple[int, ...] = 0) -> None:
        """Write a block whose first entry goes to index `start`."""
        if not values.size:
            return
        dataset = self._datasets[name]
        values = np.ascontiguousarray(values, dataset.dtype)
        first, *rest = start if isinstance(start, tuple) else (start,)
        others = [slice(at, at + size) for at, size in zip(rest, values.shape[1:], strict=False)]
        rows = max(_MOST_BYTES * len(values) // values.nbytes, 1)
        for at in range(0, len(values), rows):
            block = values[at : at + rows]
            dataset[(slice(first + at, first + at + len(block)), *others)] = block


@contextmanager
def new_file(path: Path, comm: MPI.Intracomm, kind: str, shapes: Shapes, notes: Mapping[str, Any]) -> Iterator[Writer]:
    """Write a file that appears only when it is whole. `notes` are stored as JSON. Collective."""
    if comm.size > 1 and not h5py.get_config().mpi:
        raise HpchomsError("h5py was built without MPI. Run `hpchoms doctor` for the cure.")
    text = np.frombuffer(json.dumps(comm.bcast(notes)).encode(), np.uint8)
    shapes = {**shapes, "notes": (text.shape, np.uint8)}
    size = sum(math.prod(shape) * np.dtype(dtype).itemsize + 1024 for shape, dtype in shapes.values()) + 16384
    on_root(comm, lambda: _reserve(path, size))
    driver = {"driver": "mpio", "comm": comm} if comm.size > 1 else {}
    with drafting(path) as draft:
        file = h5py.File(draft, "w", alignment_threshold=1, alignment_interval=8, **driver)
        # Opening emptied the draft.
        on_root(comm, lambda: _reserve(path, size))
        file.attrs["format"], file.attrs["kind"] = FORMAT, np.bytes_(kind)
        file.attrs["ranks"], file.attrs["versions"] = MPI.COMM_WORLD.size, np.bytes_(json.dumps(versions()))
        writer = Writer({name: _dataset(file, name, *shapes[name]) for name in shapes})
        if comm.rank == 0:
            writer.put("notes", text)
        try:
            yield writer
        except BaseException:
            # Closing is collective, also when the garbage collector does it, and the other ranks may never come.
            if comm.size > 1:
                _abandoned.append((file, writer))
            raise
        # Fields are large, and can be made again from what is stored, so they need not wait for the disk.
        durable = kind != "fields"
        if comm.size > 1 and durable:
            file.flush()
        file.close()
    comm.Barrier()
    on_root(comm, lambda: _publish(path, durable))


def write_arrays(path: Path, kind: str, arrays: Mapping[str, Array], notes: Mapping[str, Any]) -> None:
    """Write whole arrays from this rank alone."""
    shapes = {name: (values.shape, values.dtype) for name, values in arrays.items()}
    with new_file(path, MPI.COMM_SELF, kind, shapes, notes) as writer:
        for name, values in arrays.items():
            writer.put(name, values)


class Reader:
    """A stored file, whose arrays are read-only views of it."""

    def __init__(self, path: Path, kind: str) -> None:
        self.path = path
        self._places: dict[str, tuple[int | None, tuple[int, ...], np.dtype[Any]]] = {}
        try:
            with h5py.File(path, "r") as file:
                found, version = file.attrs.get("kind"), int(file.attrs.get("format", 0))
                if not isinstance(found, bytes) or found.decode() != kind:
                    raise InputError(f"{path} is not an hpchoms {kind} file.")
                if version > FORMAT:
                    raise NewerFormat(f"{path} has format {version}, from a later hpchoms. Upgrade to read it.")
                file.visititems(self._note)
            with open(path, "rb") as raw:
                self._memory = mmap.mmap(raw.fileno(), 0, access=mmap.ACCESS_READ)
            self.notes: dict[str, Any] = json.loads(self["notes"].tobytes())
        except FileNotFoundError:
            raise InputError(f"{path} is missing.") from None
        except (OSError, KeyError, ValueError, RuntimeError) as error:
            raise InputError(f"{path} is damaged or cannot be read: {error}") from None

    def __getitem__(self, name: str) -> Array:
        if name not in self._places:
            raise InputError(f"{self.path} is damaged: it lacks the array {name!r}.")
        offset, shape, dtype = self._places[name]
        if not math.prod(shape):
            return np.empty(shape, dtype)
        if offset is None:  # repacked with compression
            with h5py.File(self.path, "r") as file:
                return np.asarray(file[name])
        return np.frombuffer(self._memory, dtype, math.prod(shape), offset).reshape(shape)

    def _note(self, name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset):
            self._places[name] = (item.id.get_offset(), item.shape, item.dtype)


class NewerFormat(InputError):
    """A file that must be neither read nor replaced."""


def _dataset(file: h5py.File, name: str, shape: tuple[int, ...], dtype: DTypeLike) -> h5py.Dataset:
    settings = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    settings.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    settings.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
    settings.set_obj_track_times(False)
    kind, space = h5py.h5t.py_create(np.dtype(dtype)), h5py.h5s.create_simple(tuple(map(int, shape)))
    return h5py.Dataset(h5py.h5d.create(file.id, name.encode(), kind, space, dcpl=settings))


def _reserve(path: Path, size: int) -> None:
    """Claim the space first: MPI-IO does not always report a full disk, and HDF5 does not survive one."""
    with drafting(path), open(draft_of(path), "ab") as draft:
        try:
            os.posix_fallocate(draft.fileno(), 0, size)
        except OSError as error:
            if error.errno not in (errno.EOPNOTSUPP, errno.EINVAL):
                raise
            if shutil.disk_usage(path.parent).free < size:
                raise OSError(errno.ENOSPC, "") from None


def _publish(path: Path, durable: bool) -> None:
    with drafting(path):
        publish(path, durable=durable)
