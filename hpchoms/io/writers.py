"""Putting blocks of values into the arrays of an HDF5 file: through HDF5, or straight into their bytes."""

import errno
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np
from mpi4py import MPI

from hpchoms.arrays import Array
from hpchoms.io.mpi_io import name_for_mpi
from hpchoms.io.visibility import forget_pages, one_cache
from hpchoms.parallel.collective import together
from hpchoms.parallel.failure import abandon

_MOST_BYTES = 1 << 30  # in one write: MPI-IO counts in 32 bits


class Storage(NamedTuple):
    """Where an array lies in a file."""

    offset: int | None  # in bytes; None if it is empty or not contiguous
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    @classmethod
    def of(cls, dataset: h5py.Dataset) -> "Storage":
        return cls(dataset.id.get_offset(), dataset.shape, dataset.dtype)


class Writer:
    """Puts values into the arrays of a new file. Not collective."""

    def __init__(self, places: Mapping[str, Storage]) -> None:
        self._places = places

    def put(self, name: str, values: Array, start: int | tuple[int, ...] = 0) -> None:
        """Write a block whose first entry goes to index `start`, or to the beginning of axes that `start` omits."""
        if not values.size:
            return
        place = self._places[name]
        values = np.ascontiguousarray(values, place.dtype)
        given = tuple(map(int, start if isinstance(start, tuple) else (start,)))
        corner = given + (0,) * (values.ndim - len(given))
        inside = all(
            0 <= at <= whole - size for at, size, whole in zip(corner, values.shape, place.shape, strict=False)
        )
        if len(corner) != len(place.shape) or values.shape[len(given) :] != place.shape[len(given) :] or not inside:
            raise ValueError(f"a block of shape {values.shape} at {given} does not fit {name!r} of shape {place.shape}")
        rows = max(_MOST_BYTES * len(values) // values.nbytes, 1)
        for at in range(0, len(values), rows):
            self._write(name, values[at : at + rows], (corner[0] + at, *corner[1:]))

    def _write(self, name: str, block: Array, corner: tuple[int, ...]) -> None:
        raise NotImplementedError


class DatasetWriter(Writer):
    """Through HDF5."""

    def __init__(self, datasets: Mapping[str, h5py.Dataset]) -> None:
        super().__init__({name: Storage.of(dataset) for name, dataset in datasets.items()})
        self._datasets = datasets

    def _write(self, name: str, block: Array, corner: tuple[int, ...]) -> None:
        if len(block) == 1 and block.nbytes > _MOST_BYTES:  # one row that is too long by itself
            axis = next(axis for axis, size in enumerate(block.shape) if size > 1)
            first, second = np.array_split(block, 2, axis)
            self._write(name, first, corner)
            self._write(name, second, (*corner[:axis], corner[axis] + first.shape[axis], *corner[axis + 1 :]))
        else:
            self._datasets[name][tuple(slice(at, at + n) for at, n in zip(corner, block.shape, strict=True))] = block


class ByteWriter(Writer):
    """Into a file that is already laid out. `write_at(data, offset)` returns how many bytes it wrote."""

    def __init__(self, places: Mapping[str, Storage], write_at: Callable[[Array, int], int]) -> None:
        super().__init__(places)
        self._write_at = write_at

    def _write(self, name: str, block: Array, corner: tuple[int, ...]) -> None:
        offset, shape, dtype = self._places[name]
        assert offset is not None
        # From the last axis that the block does not span, its bytes are in one run in the file too.
        axis = max((axis for axis, size in enumerate(block.shape) if size < shape[axis]), default=0)
        for index in np.ndindex(block.shape[:axis]):
            first = [at + step for at, step in zip(corner, index, strict=False)] + list(corner[axis:])
            at = offset + int(np.ravel_multi_index(first, shape)) * dtype.itemsize
            run = block[index].reshape(-1).view(np.uint8)
            while len(run):
                written = self._write_at(run[:_MOST_BYTES], at)
                run, at = run[written:], at + written


@contextmanager
def byte_writer(comm: MPI.Intracomm, path: Path, places: Mapping[str, Storage], *, flush: bool) -> Iterator[Writer]:
    """Fill a file that rank 0 has laid out. With `flush`, wait for the disk, which may yet prove full. Collective."""
    with together(comm, lambda: open(path, "r+b", buffering=0)) as raw, name_for_mpi(path) as name:
        if one_cache(comm, path):
            yield ByteWriter(places, partial(os.pwrite, raw.fileno()))
            together(comm, lambda: os.fsync(raw.fileno()) if flush else None)
            return
        # MPI-IO keeps the nodes from overwriting each other's parts of a page.
        forget_pages(comm, path)
        file = MPI.File.Open(comm, name, MPI.MODE_RDWR)
        try:
            yield ByteWriter(places, partial(_write_by_mpi_io, file, raw.fileno()))
            # Through our own descriptor, which hears of the errors that MPI-IO passes over.
            together(comm, lambda: os.fsync(raw.fileno()))
        except BaseException:
            abandon(str(path), file.Close)
            raise
        file.Close()
    forget_pages(comm, path)


def _write_by_mpi_io(file: MPI.File, descriptor: int, data: Array, offset: int) -> int:
    status = MPI.Status()
    try:
        file.Write_at(offset, [data, MPI.BYTE], status)
        written = status.Get_count(MPI.BYTE)
    except MPI.Exception:
        written = 0
    if written <= 0:
        os.fsync(descriptor)  # which may know the cause
        raise OSError(errno.EIO, os.strerror(errno.EIO))
    return int(written)
