"""The one writer and the one reader of HDF5 files.

A file is written once, by all ranks through MPI-IO, and never changed. Its arrays are contiguous, so readers map
them: a rank touches only what it needs, and the ranks of a node share one copy. For the same reason ranks can fill
them without HDF5, where h5py is serial or the file system cannot promise the space.
"""

import json
import math
import mmap
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from mpi4py import MPI
from numpy.typing import DTypeLike

from hpchoms.arrays import Array
from hpchoms.errors import InputError
from hpchoms.io.atomic import discarding, new_draft, put_in_place, reserve
from hpchoms.io.mpi_io import create_striped, name_for_mpi
from hpchoms.io.visibility import agree_on, forget_pages, refresh, require_visible
from hpchoms.io.writers import DatasetWriter, Storage, Writer, byte_writer
from hpchoms.parallel.collective import kept_on_root, on_root
from hpchoms.parallel.failure import abandon
from hpchoms.version import __version__

FORMAT = 1
Shapes = Mapping[str, tuple[tuple[int, ...], DTypeLike]]
_BYTES_PER_ARRAY, _BYTES_PER_FILE = 1024, 16384  # generous room for HDF5's own records
_MOST_COLLECTIVE_ARRAYS = 256  # parallel HDF5 makes each with all ranks


@cache
def versions() -> dict[str, str]:
    from petsc4py import PETSc

    return {
        "hpchoms": __version__,
        "numpy": np.__version__,
        "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
        "hdf5": h5py.version.hdf5_version,
        "mpi": " ".join(MPI.Get_library_version().split(",")[0].splitlines()[0].strip("\0").split()),
    }


@contextmanager
def new_file(path: Path, comm: MPI.Intracomm, kind: str, shapes: Shapes, notes: Mapping[str, Any]) -> Iterator[Writer]:
    """Write a file that appears only when it is whole, and then to all ranks. Collective.

    `shapes` has each array's shape and type; rank 0's `notes` are stored as JSON.
    """
    text = np.frombuffer(on_root(comm, lambda: json.dumps(notes).encode()), np.uint8)
    draft = on_root(comm, lambda: new_draft(path))
    # Fields are large, and can be made again from what is stored, so they need not wait for the disk.
    layout = _Layout(draft, kind, {**shapes, "notes": (text.shape, np.uint8)}, durable=kind != "fields")
    with discarding(draft, path):
        if comm.size > 1:
            kept_on_root(comm, lambda: create_striped(draft, layout.size, comm.size))
        # MPI-IO does not always report a full disk, and HDF5 does not survive one.
        promised = on_root(comm, lambda: reserve(draft, layout.size))
        require_visible(comm, draft)
        if comm.size > 1 and promised and h5py.get_config().mpi and len(shapes) <= _MOST_COLLECTIVE_ARRAYS:
            opened = _by_parallel_hdf5(layout, comm)
        else:
            opened = _laid_out_first(layout, comm, promised=promised)
        with opened as writer:
            if comm.rank == 0:
                writer.put("notes", text)
            yield writer
        on_root(comm, lambda: put_in_place(draft, path, durable=layout.durable))
    agree_on(comm, path)


def write_arrays(path: Path, kind: str, arrays: Mapping[str, Array], notes: Mapping[str, Any]) -> None:
    """Write whole arrays from this rank alone."""
    shapes = {name: (values.shape, values.dtype) for name, values in arrays.items()}
    with new_file(path, MPI.COMM_SELF, kind, shapes, notes) as writer:
        for name, values in arrays.items():
            writer.put(name, values)


class Reader:
    """A stored file, whose arrays are read-only views of it. Not collective."""

    def __init__(self, path: Path, kind: str) -> None:
        self.path = path
        self._places: dict[str, Storage] = {}
        refresh(path)
        try:
            # Opened once, so that the arrays and their places are of one file even if it is being replaced.
            with open(path, "rb") as raw, h5py.File(raw, "r") as file:
                found, version = file.attrs.get("kind"), int(file.attrs.get("format", 0))
                if not isinstance(found, bytes) or found.decode() != kind:
                    raise InputError(f"{path} is not an hpchoms {kind} file.")
                if version > FORMAT:
                    raise NewerFormat(f"{path} has format {version}, from a later hpchoms. Upgrade to read it.")
                for name, item in file.items():
                    if isinstance(item, h5py.Dataset):  # the pieces, in a group, are for other programs
                        self._places[name] = Storage.of(item)
                self._memory = mmap.mmap(raw.fileno(), 0, access=mmap.ACCESS_READ)
            self.notes: dict[str, Any] = json.loads(self["notes"].tobytes())
        except FileNotFoundError:
            raise InputError(f"{path} is missing.") from None
        except (OSError, KeyError, ValueError, RuntimeError) as error:
            raise InputError(f"{path} is damaged or cannot be read: {error}") from None

    def __contains__(self, name: str) -> bool:
        return name in self._places

    def __getitem__(self, name: str) -> Array:
        if name not in self._places:
            raise InputError(f"{self.path} is damaged: it lacks the array {name!r}.")
        offset, shape, dtype = self._places[name]
        if not math.prod(shape):
            return np.empty(shape, dtype)
        if offset is None:  # repacked with compression
            with h5py.File(self.path, "r", locking=False) as file:
                return np.asarray(file[name])
        return np.frombuffer(self._memory, dtype, math.prod(shape), offset).reshape(shape)

    def release(self) -> None:
        """Let go of the pages that have been read. Its arrays stay valid, and read them again as needed."""
        self._memory.madvise(mmap.MADV_DONTNEED)


class NewerFormat(InputError):
    """A file that must be neither read nor replaced."""


@dataclass(frozen=True)
class _Layout:
    """A new file, less the values of its arrays."""

    draft: Path
    kind: str
    shapes: Shapes
    durable: bool

    @property
    def size(self) -> int:
        arrays = sum(math.prod(shape) * np.dtype(dtype).itemsize for shape, dtype in self.shapes.values())
        return int(arrays) + _BYTES_PER_ARRAY * (len(self.shapes) + 2 * len(self.groups)) + _BYTES_PER_FILE

    @property
    def groups(self) -> list[str]:
        return list(dict.fromkeys(name.rpartition("/")[0] for name in self.shapes if "/" in name))

    def open(self, name: str | None = None, **options: Any) -> h5py.File:
        return h5py.File(name or self.draft, "w", alignment_threshold=1, alignment_interval=8, **options)

    def fill(self, file: h5py.File) -> dict[str, h5py.Dataset]:
        """Give the file its attributes, and each array its place."""
        file.attrs["stamp"] = np.bytes_(self.draft.name.split(".")[1])  # first, so that it lies in the file's head
        file.attrs["format"], file.attrs["kind"] = FORMAT, np.bytes_(self.kind)
        file.attrs["ranks"], file.attrs["versions"] = MPI.COMM_WORLD.size, np.bytes_(json.dumps(versions()))
        for group in self.groups:
            file.create_group(group)
        return {name: _dataset(file, name, *self.shapes[name]) for name in self.shapes}


@contextmanager
def _by_parallel_hdf5(layout: _Layout, comm: MPI.Intracomm) -> Iterator[Writer]:
    """Only where the space is promised: a write that meets a full disk can hang the job."""
    with name_for_mpi(layout.draft) as name:
        file = layout.open(name, driver="mpio", comm=comm)
        datasets: dict[str, h5py.Dataset] = {}
        try:
            on_root(comm, lambda: reserve(layout.draft, layout.size))  # again, since opening emptied it
            datasets = layout.fill(file)
            yield DatasetWriter(datasets)
        except BaseException:
            abandon(str(layout.draft), file.close, datasets)
            raise
        if layout.durable:
            file.flush()
        file.close()
    forget_pages(comm, layout.draft)


@contextmanager
def _laid_out_first(layout: _Layout, comm: MPI.Intracomm, *, promised: bool) -> Iterator[Writer]:
    """Rank 0 lays the file out, and each rank fills its own part."""

    def lay_out() -> dict[str, Storage]:
        with layout.open(locking=False) as file:
            reserve(layout.draft, layout.size)  # again, since opening emptied it
            return {name: Storage.of(dataset) for name, dataset in layout.fill(file).items()}

    places = on_root(comm, lay_out)
    with byte_writer(comm, layout.draft, places, flush=not promised) as writer:
        yield writer


def _dataset(file: h5py.File, name: str, shape: tuple[int, ...], dtype: DTypeLike) -> h5py.Dataset:
    settings = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    settings.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    settings.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
    settings.set_obj_track_times(False)
    kind, space = h5py.h5t.py_create(np.dtype(dtype)), h5py.h5s.create_simple(tuple(map(int, shape)))
    return h5py.Dataset(h5py.h5d.create(file.id, name.encode(), kind, space, dcpl=settings))
