"""Stream fields on a mesh that arrives piece by piece into one HDF5 file, with its XDMF index."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from hpchoms.arrays import Array
from hpchoms.errors import InputError
from hpchoms.io.hdf5 import new_file
from hpchoms.io.writers import Writer
from hpchoms.io.xdmf import Item, Snapshot, write_xdmf
from hpchoms.parallel.collective import on_root

FLUX = "heat_flux"


class FieldWriter:
    """Takes this rank's pieces in the order in which they were counted. Not collective."""

    def __init__(self, writer: Writer, start: Array) -> None:
        self._writer, self._start, self._next = writer, start, start

    def begin(self, points: Array, elements: Array, phases: Array) -> None:
        self._start, self._next = self._next, self._next + [len(points), len(elements)]
        nodes, first = map(int, self._start)
        self._writer.put("points", points, nodes)
        self._writer.put("elements", elements + np.int32(nodes), first)
        self._writer.put("phase", phases, first)

    def put(self, frame: int, fields: Mapping[str, Array]) -> None:
        for name, values in fields.items():
            self._writer.put(f"{name}_{frame}", values, int(self._start[int(name == FLUX)]))


@contextmanager
def field_file(
    path: Path,
    comm: MPI.Intracomm,
    sizes: Iterable[tuple[int, int]],
    *,
    dim: int,
    corners: int,
    times: Sequence[float],
    names: Sequence[str],
    notes: Mapping[str, Any],
) -> Iterator[FieldWriter]:
    """Write `path`, an .xdmf, and its .h5. `sizes` are the nodes and elements of this rank's pieces. Collective.

    Fields are nodal, but for FLUX, which is a vector in each element.
    """
    mine = sum((np.array(size) for size in sizes), np.zeros(2, np.int64))
    nodes, elements = map(int, comm.allreduce(mine))
    if not elements:
        raise InputError("the region holds nothing of the part.")
    data = path.with_suffix(".h5")
    points = Item(data.name, "points", (nodes, dim))
    cells = Item(data.name, "elements", (elements, corners), np.int32)
    phase = Item(data.name, "phase", (elements,), np.int32)
    frames = []
    for frame, time in enumerate(times):
        nodal = {name: Item(data.name, f"{name}_{frame}", (nodes,)) for name in names if name != FLUX}
        flux = {FLUX: Item(data.name, f"{FLUX}_{frame}", (elements, 3), np.float32)} if FLUX in names else {}
        frames.append(Snapshot(time, nodal, {"phase": phase, **flux}))
    items = [
        points,
        cells,
        *(item for f in frames for item in (*f.at_nodes.values(), *f.at_elements.values())),
    ]
    shapes = {item.name: (item.shape, item.dtype) for item in items}
    with new_file(data, comm, "fields", shapes, {**notes, "times": list(times), "fields": list(names)}) as writer:
        yield FieldWriter(writer, comm.scan(mine) - mine)
        # An old index must not outlive the arrays that it describes.
        on_root(comm, lambda: path.unlink(missing_ok=True))
    on_root(comm, lambda: write_xdmf(path, points, cells, frames, {"phases": ", ".join(notes["case"]["phases"])}))
