"""A solve's stored steps: `STEM.h5` has the mesh, `STEM.steps/` the fields, `STEM.checkpoint.h5` the rest.

Steps wait in memory until it is full or a checkpoint is due, and then go to a new file. The checkpoint is replaced
after that, and the XDMF last, so each names only what is already whole.
"""

import shutil
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from hpchoms.arrays import Array
from hpchoms.io.hdf5 import Reader, new_file
from hpchoms.io.pieces import Pieces, piece_count
from hpchoms.io.stored_mesh import StoredMesh, write_mesh
from hpchoms.io.xdmf import Item, Snapshot, write_xdmf
from hpchoms.mesh.distributed import DistributedMesh
from hpchoms.mesh.simplex import Mesh
from hpchoms.mesh.topology import index_type
from hpchoms.parallel.collective import anywhere, on_root, share
from hpchoms.parallel.router import FileOrder

_BUFFER_BYTES = 32e6  # on each rank
_BUFFER_STEPS = 5000


@dataclass(frozen=True)
class Record:
    """What is known of a step besides its field."""

    number: int
    time: float
    saved: bool  # listed in the XDMF
    lowest: float
    highest: float
    floor: float | None  # by the maximum principle
    ceiling: float | None
    probes: dict[str, float]  # by the text of the point, since a restart may change them
    totals: dict[str, Any] = field(default_factory=dict)  # the flows and temperatures of boundaries and regions


def series_files(folder: Path, stem: str) -> list[Path]:
    """Everything that a series stores, with what refers to the others first."""
    return [folder / f"{stem}{ending}" for ending in (".xdmf", ".checkpoint.h5", ".steps", ".h5")]


def remove(*paths: Path) -> None:
    for path in paths:
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        else:
            path.unlink(missing_ok=True)


class Series:
    """Reads a series up to its last checkpoint. Not collective."""

    def __init__(self, folder: Path, stem: str) -> None:
        self.folder, self.stem = folder, stem
        self.checkpoint = Reader(folder / f"{stem}.checkpoint.h5", "checkpoint")
        self.notes = self.checkpoint.notes
        self._segment = lru_cache(16)(lambda name: Reader(folder / name, "steps"))

    @staticmethod
    def exists(folder: Path, stem: str) -> bool:
        return (folder / f"{stem}.checkpoint.h5").exists()

    @cached_property
    def mesh_file(self) -> Reader:
        return Reader(self.folder / f"{self.stem}.h5", "mesh")

    @cached_property
    def stored_mesh(self) -> StoredMesh:
        return StoredMesh(self.mesh_file)

    @property
    def mesh(self) -> Mesh:
        return self.stored_mesh.whole

    @property
    def radii(self) -> dict[int, float]:
        """The mean radius of each region that has a cylindrical frame."""
        return self.stored_mesh.radii

    def indexed_by(self, comm: MPI.Intracomm) -> "Series":
        """Itself, once rank 0 alone has opened every file of steps to list them. Collective."""
        if comm.size > 1:
            self._index = on_root(comm, lambda: self._index)
        return self

    @cached_property
    def records(self) -> list[Record]:
        return [record for record, _, _ in self._index]

    def field(self, number: int) -> Array:
        """The temperature at a step, in file order."""
        record, name, row = self._index[number]
        segment = self._segment(name)
        return segment[f"temperature_{number}"] if record.saved else segment["between"][row]

    def sinks(self, number: int) -> Array | None:
        """(phases, nodes): what multiplies the cell functions W_p at a step, in a macro series with shells."""
        segment = self._segment(name := self._index[number][1])
        return segment["sinks"][number - int(Path(name).stem)] if "sinks" in segment else None

    @cached_property
    def _index(self) -> list[tuple[Record, str, int]]:
        return list(self._entries())

    def _entries(self) -> Iterator[tuple[Record, str, int]]:
        for name in self.notes["segments"]:
            row = 0
            for entry in self._segment(name).notes["records"]:
                yield Record(**entry), name, row
                row += not entry["saved"]


class SeriesWriter:
    """Adds to a series. With `history`, the fields of steps that are not saved are kept too. Collective."""

    def __init__(self, folder: Path, stem: str, mesh: DistributedMesh, *, history: bool, stored: Series | None) -> None:
        self._folder, self._stem, self._mesh, self._history = folder, stem, mesh, history
        self._comm, self._order = mesh.layout.comm, mesh.node_order
        self._has_regions = history and anywhere(self._comm, bool(mesh.mesh.phases.any()))
        self._segments: list[str] = list(stored.notes["segments"]) if stored else []
        self._saved: list[tuple[int, float, str]] = list(stored.notes["saved"]) if stored else []
        self._records: list[Record] = []
        self._fields: dict[int, Array] = {}
        self._sinks: list[Array] = []
        self._pieces: Pieces | None = None
        self._index_type = index_type(self._order.total)
        if stored:
            on_root(self._comm, self._remove_uncounted)
            self._follow(stored.mesh_file)

    def write_mesh(self, notes: Mapping[str, Any]) -> None:
        on_root(self._comm, lambda: (self._folder / f"{self._stem}.steps").mkdir(exist_ok=True))
        path, pieces = self._folder / f"{self._stem}.h5", piece_count(self._mesh.total_elements, notes["case"])
        write_mesh(path, self._mesh, notes, indexed=self._history, pieces=pieces)
        if pieces > 1:
            self._follow(Reader(path, "mesh"))

    def _follow(self, mesh_file: Reader) -> None:
        """Steps are stored in the pieces of their mesh."""
        self._index_type = mesh_file["elements"].dtype.type
        if "pieces" in mesh_file.notes:
            self._pieces = Pieces.of(**mesh_file.notes["pieces"])
            self._piece_rows = share(len(mesh_file["piece_nodes"]), self._comm)
            self._to_pieces = FileOrder(self._comm, mesh_file["piece_nodes"][self._piece_rows], self._order.total)

    def add(self, record: Record, temperature: Array, sinks: Array | None = None) -> None:
        self._records.append(record)
        if sinks is not None:
            self._sinks.append(self._order.to_file(sinks.T.astype(np.float32)).T)
        if record.saved or self._history:
            self._fields[record.number] = self._order.to_file(temperature[: self._mesh.layout.owned]).copy()

    @property
    def full(self) -> bool:
        """Whether the waiting steps must be flushed; the same on all ranks."""
        size = (8 * len(self._fields) + 4 * sum(map(len, self._sinks))) * self._order.total / self._comm.size
        return size > _BUFFER_BYTES or len(self._records) >= _BUFFER_STEPS

    def checkpoint(self, states: Sequence[Array], shells: Sequence[Array], notes: Mapping[str, Any]) -> None:
        """Store the waiting steps, then the `states`, their `shells` and the `notes` from which the solve can go on."""
        self.flush()
        notes = {**notes, "segments": self._segments, "saved": self._saved}
        shapes: dict[str, Any] = {"states": ((len(states), self._order.total), np.float64)}
        if shells:
            shapes["shells"] = ((len(shells), len(shells[0]), self._order.total), np.float64)
        with new_file(self._folder / f"{self._stem}.checkpoint.h5", self._comm, "checkpoint", shapes, notes) as file:
            for row, state in enumerate(states):
                values = self._order.to_file(state[: self._mesh.layout.owned])
                file.put("states", values[None], (row, self._order.rows.start))
            for row, state in enumerate(shells):
                file.put("shells", self._order.to_file(state.T).T[None], (row, 0, self._order.rows.start))
        self.write_index(notes["case"].get("title", ""))

    def write_index(self, title: str) -> None:
        part, file, nodes = self._mesh, f"{self._stem}.h5", self._order.total
        dim, count = part.mesh.dim, part.total_elements
        labels = Item(file, "phase", (count,), np.int32)
        shown = {"region": labels} if self._has_regions else {} if self._history else {"phase": labels}
        frames = [
            Snapshot(time, {"temperature": Item(name, f"temperature_{number}", (nodes,))}, shown)
            for number, time, name in self._saved
        ]
        points, elements = (
            Item(file, "points", (nodes, dim)),
            Item(file, "elements", (count, dim + 1), self._index_type),
        )
        path = self._folder / f"{self._stem}.xdmf"
        on_root(self._comm, lambda: write_xdmf(path, points, elements, frames, {"title": title}, self._pieces))

    def flush(self) -> None:
        """Write the waiting steps. They count from the next checkpoint on."""
        if not self._records:
            return
        name = f"{self._stem}.steps/{self._records[0].number:08d}.h5"
        saved = [record for record in self._records if record.saved]
        between = [self._fields[r.number] for r in self._records if not r.saved and r.number in self._fields]
        nodes, start = self._order.total, self._order.rows.start
        shapes: dict[str, Any] = {f"temperature_{record.number}": ((nodes,), np.float64) for record in saved}
        shapes["between"] = ((len(between), nodes), np.float64)
        if self._sinks:
            shapes["sinks"] = ((len(self._sinks), len(self._sinks[0]), nodes), np.float32)
        notes = {"records": [vars(record) for record in self._records]}
        fields = {f"temperature_{record.number}": self._fields[record.number] for record in saved}
        if self._pieces:
            shapes |= self._pieces.nodes.shapes({array: shapes[array] for array in fields})
        with new_file(self._folder / name, self._comm, "steps", shapes, notes) as file:
            for array, values in fields.items():
                file.put(array, values, start)
                if self._pieces:
                    self._pieces.nodes.put(file, array, self._to_pieces.from_file(values), self._piece_rows.start)
            for row, values in enumerate(between):
                file.put("between", values[None], (row, start))
            if self._sinks:
                file.put("sinks", np.array(self._sinks), (0, 0, start))
        self._segments.append(name)
        self._saved += [(record.number, record.time, name) for record in saved]
        self._records, self._fields, self._sinks = [], {}, []

    def _remove_uncounted(self) -> None:
        """The steps that a killed job flushed after its last checkpoint."""
        counted = {self._folder / name for name in self._segments}
        remove(*(path for path in (self._folder / f"{self._stem}.steps").glob("[0-9]*.h5") if path not in counted))
