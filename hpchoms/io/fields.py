"""Stream fields on a mesh that arrives patch by patch into one HDF5 file, with its XDMF index."""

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
        self._writer.put("elements", elements.astype(index_type(int(self._next[0])), copy=False) + nodes, first)
        self._put("points", points, at_nodes=True)
        self._put("phase", phases, at_nodes=False)
        if pieces := self._pieces:
            before = pieces.nodes.starts[pieces.elements.piece_of(first)]
            pieces.elements.put(self._writer, "elements", elements + (nodes - before), first)

    def put(self, frame: int, fields: Mapping[str, Array]) -> None:
        for name, values in fields.items():
            self._put(f"{name}_{frame}", values, at_nodes=name != FLUX)

    def _put(self, name: str, values: Array, *, at_nodes: bool) -> None:
        first = int(self._start[0 if at_nodes else 1])
        self._writer.put(name, values, first)
        if self._pieces:
            (self._pieces.nodes if at_nodes else self._pieces.elements).put(self._writer, name, values, first)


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
    at_nodes, at_elements = (
        {item.name: (item.shape, item.dtype) for item in items}
        for items in (
            [points, *(item for frame in frames for item in frame.at_nodes.values())],
            [cells, *(item for frame in frames for item in frame.at_elements.values())],
        )
    )
    start, shapes = comm.scan(mine) - mine, at_nodes | at_elements
    notes = {**notes, "times": list(times), "fields": list(names)}
    if pieces := _pieces(comm, start, counts, nodes, elements, piece_count(elements, notes["case"])):
        at_elements["elements"] = (cells.shape, np.int32)
        shapes |= pieces.nodes.shapes(at_nodes) | pieces.elements.shapes(at_elements)
        notes["pieces"] = pieces.notes()
    with new_file(data, comm, "fields", shapes, notes) as writer:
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
    return Pieces.of(*starts.T.tolist()) if len(starts) > 2 else None
