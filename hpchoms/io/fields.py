"""Stream fields on a mesh that arrives patch by patch into one HDF5 file, with its XDMF index."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from hpchoms.arrays import Array
from hpchoms.errors import InputError
from hpchoms.io.hdf5 import new_file
from hpchoms.io.pieces import Pieces, piece_count
from hpchoms.io.writers import Writer
from hpchoms.io.xdmf import Item, Snapshot, write_xdmf
from hpchoms.mesh.topology import index_type
from hpchoms.parallel.collective import largest, on_root

FLUX = "heat_flux"


class FieldWriter:
    """Takes this rank's patches in the order in which they were counted. Not collective."""

    def __init__(self, writer: Writer, start: Array, pieces: Pieces | None) -> None:
        self._writer, self._start, self._next, self._pieces = writer, start, start, pieces

    def begin(self, points: Array, elements: Array, phases: Array) -> None:
        self._start, self._next = self._next, self._next + [len(points), len(elements)]
        nodes, first = map(int, self._start)
        self._writer.put("points", points, nodes)
        self._writer.put("elements", elements.astype(index_type(int(self._next[0])), copy=False) + nodes, first)
        self._writer.put("phase", phases, first)
        if self._pieces:
            before = self._pieces.nodes[bisect_right(self._pieces.elements, first) - 1]
            self._writer.put("piece_elements", elements + (nodes - before), first)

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
    """Write `path`, an .xdmf, and its .h5. `sizes` are the nodes and elements of this rank's patches. Collective.

    Fields are nodal, but for FLUX, which is a vector in each element.
    """
    counts = np.array(list(sizes), np.int64).reshape(-1, 2)
    mine = counts.sum(axis=0)
    nodes, elements = map(int, comm.allreduce(mine))
    if not elements:
        raise InputError("the region holds nothing of the part.")
    data = path.with_suffix(".h5")
    points = Item(data.name, "points", (nodes, dim))
    cells = Item(data.name, "elements", (elements, corners), index_type(nodes))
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
    start, notes, views = comm.scan(mine) - mine, {**notes, "times": list(times), "fields": list(names)}, {}
    if pieces := _pieces(comm, start, counts, nodes, elements, piece_count(elements, notes["case"])):
        shapes["piece_elements"] = (cells.shape, np.int32)
        at_nodes = [points.name, *(item.name for frame in frames for item in frame.at_nodes.values())]
        at_elements = [cells.name, *(item.name for frame in frames for item in frame.at_elements.values())]
        views, notes["pieces"] = pieces.views(shapes, at_nodes, at_elements), vars(pieces)
    with new_file(data, comm, "fields", shapes, notes, views) as writer:
        yield FieldWriter(writer, start, pieces)
        # An old index must not outlive the arrays that it describes.
        on_root(comm, lambda: path.unlink(missing_ok=True))
    phases = {"phases": ", ".join(notes["case"]["phases"])}
    on_root(comm, lambda: write_xdmf(path, points, cells, frames, phases, pieces))


def _pieces(comm: MPI.Intracomm, start: Array, counts: Array, nodes: int, elements: int, most: int) -> Pieces | None:
    """Each is made of whole patches: of those whose middles lie in one of `most` equal stretches. Collective."""
    if most == 1:
        return None
    firsts = (start + np.cumsum(counts, axis=0) - counts)[counts[:, 1] > 0]
    pieces = (firsts[:, 1] + counts[counts[:, 1] > 0, 1] // 2) * most // elements
    lowest = np.full((most, 2), -np.inf)
    np.maximum.at(lowest, pieces, -firsts)
    starts = -largest(comm, lowest)
    starts = np.vstack([starts[np.isfinite(starts[:, 0])], [nodes, elements]]).astype(np.int64)
    return Pieces(*starts.T.tolist()) if len(starts) > 2 else None
