"""Make, reuse and extend a folder's cell library. Everything here is collective.

Each finished temperature is stored in `library.parts/` at once, so a stopped job loses only those in hand.
"""

import contextlib
import hashlib
import json
import os
import shutil
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from hpchoms.arrays import Array
from hpchoms.case import Case, PhaseLaws
from hpchoms.cells.build import build_cell, cell_fingerprint, finished, mesh_fingerprint
from hpchoms.errors import InputError
from hpchoms.io.atomic import drafting, publish
from hpchoms.io.cache import Cache
from hpchoms.io.hdf5 import NewerFormat, Reader, new_file, write_arrays
from hpchoms.mesh.simplex import Mesh
from hpchoms.offline.cell_file import StoredCell, write_cell
from hpchoms.offline.correctors import function_names
from hpchoms.offline.jobs import CellJob, solve_jobs
from hpchoms.offline.library import NAME, Library, library_files
from hpchoms.offline.radiation.meshed import solve_radiating
from hpchoms.offline.radiation.stored import add_views
from hpchoms.offline.states import STATE_ARRAYS, StatePacker
from hpchoms.offline.temperatures import extended, first_temperatures
from hpchoms.offline.voxels.cell import is_grid, open_grid, write_grid
from hpchoms.offline.voxels.states import solve_states
from hpchoms.parallel.collective import on_root
from hpchoms.parallel.farm import Results
from hpchoms.parallel.memory import peak_megabytes
from hpchoms.parallel.progress import say
from hpchoms.radiation.effort import longest_ray


def _digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:24]


def _symmetries(case: Case) -> list[list[int]]:
    """For each phase's tensor, which of its entries are alike, or zero; nothing for an isotropic one."""
    laws = [[0.0, *(law.plain() for _, _, law in phase.conductivity_entries())] for phase in case.phases.values()]
    return [[entries.index(entry) for entry in entries[1:]] for entries in laws]


def _cell_key(case: Case, fingerprint: str, *, on_sample: bool = False) -> str:
    assert case.cell is not None
    period = np.atleast_1d(case.cell.period or 1.0)
    ratios = [f"{ratio:.12g}" for ratio in period / period[0]]
    more: list[Any] = ["sample"] * on_sample
    if case.pores_radiate:  # the cell is stored with its rays
        more += [case.rays.factor, case.rays.seed, f"{longest_ray(case, period[0]) / period[0]:.9g}"]
    return _digest(fingerprint, ratios, case.preset.cell_faces, *more)


def is_library_of(case: Case, path: Path | None) -> bool:
    """Whether a file holds a library of the case's [cell] and phases. Not collective."""
    try:
        notes = Reader(path, "library").notes if path and path.exists() else None
    except InputError:
        return False
    if notes is None or notes["case"]["phases"] != case.resolved()["phases"]:
        return False
    return notes["cell_key"] == _cell_key(case, cell_fingerprint(case))


def shared_library(case: Case, name: str) -> Path | None:
    """`offline.library` names a file, or a folder. A named cell's library is looked for beside that file first."""
    given = case.offline.library
    if given is None:
        return None
    if not given.exists():
        raise InputError(f"offline.library: there is no file {given}. Make it with `hpchoms offline`.")
    if given.is_dir():
        if not library_files(given):
            raise InputError(f"offline.library: {given} holds no library. Make one with `hpchoms offline`.")
        return given / name
    beside = given.with_name(name)
    return beside if name != NAME and beside.is_file() else given


class Builder:
    """The library of the case's [cell], in the file `name` of a folder that exists.

    `mesh` is a ready-made cell and its proportions, as `build_cell` gives them, to use in place of the case's own.
    Rank 0 alone reads it. With `first_order`, only what the effective properties need is solved, and no function kept.
    """

    def __init__(
        self,
        case: Case,
        folder: Path,
        comm: MPI.Intracomm,
        *,
        name: str = NAME,
        mesh: tuple[Mesh, Array] | None = None,
        first_order: bool = False,
    ) -> None:
        assert case.cell is not None
        began = time.perf_counter()
        self._case, self._comm, self._path, self._given = case, comm, folder / name, mesh
        self._parts, self._first_order = self._path.with_suffix(".parts"), first_order
        self._shared = on_root(comm, lambda: shared_library(case, name))
        self._on_grid = on_root(comm, lambda: mesh is None) and is_grid(case)
        if self._on_grid and not on_root(comm, lambda: self._shared or self._path.exists()):
            open_grid(case, comm, first_order=first_order)  # before the file is read for its digest
        # The first-order problems of a cell of mirror images are solved on its sample alone.
        self._on_sample = first_order and case.cell.mirror and case.preset.cell_faces == "periodic"
        self._on_sample &= not case.pores_radiate  # rays cross its faces
        fingerprint = on_root(comm, lambda: mesh_fingerprint(case, *mesh) if mesh else cell_fingerprint(case))
        self._cell_key = _cell_key(case, fingerprint, on_sample=self._on_sample)
        self.solved = 0
        self.library: Library | None = None
        self.cell = self._find_cell()
        self.period = self.cell.period(case)
        self.phase_laws = PhaseLaws(case, self.cell.dim)
        self._laws = self.cell.laws(self.phase_laws, self.period.max())
        self._functions = [] if first_order else function_names(self.cell.dim, len(case.phases))
        self._key = _digest(self._cell_key, self.phase_laws.fingerprint(), self._settings())
        self.seconds, self.megabytes = time.perf_counter() - began, peak_megabytes(comm)

    def current(self) -> bool:
        """Whether the folder's own library was made for this cell, these phases and these settings."""
        return on_root(self._comm, lambda: self._usable(self._path, "library", "key", self._key))

    def reusable(self) -> Library | None:
        """The folder's library, or else a copy of `offline.library`, if that will do."""
        if self.library is None and on_root(self._comm, self._adopt):
            self.library = Library(self._path)
        return self.library

    def first_temperatures(self, expected: float | None) -> Array:
        """Where to solve a new library, for a field that is `expected` to peak there."""
        return first_temperatures(self._case, self.phase_laws, expected, self._laws)

    def more_temperatures(self, low: float, high: float) -> Array:
        """The library's temperatures and a few more towards [low, high], as far as the laws hold."""
        assert self.library is not None
        return extended(self._case, self._laws, self.library.temperatures, low, high)

    def build(self, temperatures: Array) -> Library:
        """Store the library for these temperatures, solving only the states that are not at hand."""
        build_together({self: temperatures}, self._comm)
        assert self.library is not None
        return self.library

    def job(self, temperatures: Array) -> CellJob:
        """The states of these temperatures that are still to be solved."""
        states = dict(self._states(temperatures))
        stored = self.library.notes["states"] if self.library else []

        def find_missing() -> list[str]:
            self._parts.mkdir(exist_ok=True)
            cache = self._cached_states()
            return [name for name in states if name not in stored and not cache.fetch(self._part(name))]

        missing = {name: states[name] for name in on_root(self._comm, find_missing)}
        self.solved += len(missing)
        if "grid" in self.cell.notes:
            # All ranks share each state of an image, which leaves the farm nothing.
            solve_states(self.cell.file, self.period, self._comm, missing, self._part, self._first_order)
            missing = {}
        packer = StatePacker(self.cell, self._functions)

        def deliver(state: str, results: Results) -> None:
            write_arrays(self._part(state), "state", packer.arrays(results), {})

        if self.cell.radiation:
            solve_radiating(self.cell, self.period, self._comm, missing, deliver, self._first_order)
            missing = {}
        team = self._case.offline.ranks_per_cell
        return CellJob(self.cell, self.period, missing, deliver, team, self._first_order, self._on_sample)

    def store(self, temperatures: Array) -> None:
        """Join the solved states of these temperatures into the library's file."""
        names = [name for name, _ in self._states(temperatures)]
        on_root(self._comm, lambda: self._write(temperatures, names))
        self.cell = self.library = Library(self._path)
        self._comm.Barrier()
        if self._comm.rank == 0:
            self._cached_states().offer(*map(self._part, names))
            shutil.rmtree(self._parts, ignore_errors=True)
        self.megabytes = peak_megabytes(self._comm)

    def _states(self, temperatures: Array) -> list[tuple[str, Array]]:
        """The name and the laws, k and k', of each temperature's state."""
        laws = np.stack([self._laws.tensors(temperatures), self._laws.slopes(temperatures)], axis=0)
        if self._first_order:
            laws[1] = 0
        order = ["first order"] if self._first_order else []
        return [
            (_digest(self._cell_key, [f"{x:.13g}" for x in each.ravel()], *order), each)
            for each in np.moveaxis(laws, 2, 0)
        ]

    def _part(self, name: str) -> Path:
        return self._parts / f"{name}.h5"

    def _cached_states(self) -> Cache:
        """By the mesh itself: a library from another Gmsh has the same key, but other nodes."""
        return Cache(self.cell.file[name] for name in self.cell.arrays)

    def _usable(self, path: Path | None, kind: str, note: str, key: str) -> bool:
        try:
            return path is not None and path.exists() and Reader(path, kind).notes[note] == key
        except NewerFormat:
            raise
        except InputError as error:
            if path == self._shared:
                raise
            say(self._comm, f"offline: {error} Making it anew.")
            return False

    def _settings(self) -> list[Any]:
        """What a library depends on besides its cell and its laws."""
        case, chosen = self._case, self._case.offline.temperatures
        settings: list[Any] = [
            case.preset.name,
            case.offline.tolerance,
            chosen and (chosen.min, chosen.max, chosen.count),
        ]
        if self.cell.interfaces or self.cell.radiation:
            if case.cell is None or case.cell.period is None:
                what = f"interface.{self.cell.interfaces[0]}" if self.cell.interfaces else "radiation across its pores"
                raise InputError(
                    f"cell.period: is missing, and {what} needs it: a conductance counts "
                    "for more in a larger cell. Give the cell's edge length."
                )
            settings.append(f"{self.period.max():.12g}")
        return [*settings, "first order"] if self._first_order else settings

    def _find_cell(self) -> StoredCell:
        # What a reader has to say of fibre directions depends on these, though the mesh does not.
        symmetries = _symmetries(self._case)
        own = self._part(_digest(self._cell_key, symmetries))

        def find() -> tuple[Path, str] | None:
            for path in (self._path, self._shared):
                if not path or not self._usable(path, "library", "cell_key", self._cell_key):
                    continue
                if Reader(path, "library").notes.get("symmetries", symmetries) == symmetries:
                    return path, "library"
            return (own, "cell") if Cache().fetch(own) else None

        if found := on_root(self._comm, find):
            return StoredCell(Reader(*found))
        notes = {"cell_key": self._cell_key, "symmetries": symmetries, "faces": self._case.preset.cell_faces}
        if self._case.pores_radiate:  # a stopped job must not find the cell without its rays
            self._write_cell(bare := own.with_suffix(".bare.h5"), notes)
            add_views(bare, own, self._case, self._comm)
        else:
            self._write_cell(own, notes)
        on_root(self._comm, lambda: Cache().offer(own))
        return StoredCell(Reader(own, "cell"))

    def _write_cell(self, path: Path, notes: Mapping[str, Any]) -> None:
        def write() -> None:
            mesh, proportions = self._given or build_cell(self._case)
            mesh = finished(self._case, mesh)
            write_cell(path, self._case, mesh, proportions, notes)

        on_root(self._comm, lambda: self._parts.mkdir(exist_ok=True))
        if self._on_grid:
            image = open_grid(self._case, self._comm, first_order=self._first_order)
            write_grid(self._case, image, self._comm, path, notes)
        else:
            on_root(self._comm, write)

    def _adopt(self) -> bool:
        if self._usable(self._path, "library", "key", self._key):
            return True
        if (shared := self._shared) is None:
            return False
        if not self._usable(shared, "library", "key", self._key):
            say(
                self._comm,
                f"offline: {shared} was made for another cell, other phases or other settings; not used",
            )
            return False
        with drafting(self._path) as draft:
            draft.unlink(missing_ok=True)
            # A link is safe, since a library is replaced and never changed.
            with contextlib.suppress(OSError):
                os.link(shared, draft)
            if not draft.exists():
                shutil.copyfile(shared, draft)
            publish(self._path)
        return True

    def _write(self, temperatures: Array, names: list[str]) -> None:
        states, old = list(dict.fromkeys(names)), self.library
        kept = old.notes["states"] if old else []
        parts = {state: Reader(self._part(state), "state") for state in states[:1] if state not in kept}
        described = old.notes if old else parts[states[0]].notes
        state_arrays = described.get("state_arrays", STATE_ARRAYS)

        def stored(state: str) -> dict[str, Array]:
            if old and state in kept:
                return {name: old.file[name][kept.index(state)] for name in state_arrays}
            part = parts.get(state) or Reader(self._part(state), "state")
            return {name: part[name] for name in state_arrays}

        arrays = {name: self.cell.file[name] for name in self.cell.arrays}
        arrays |= {"temperature": temperatures, "state": np.array([states.index(name) for name in names], np.int32)}
        shapes = {name: (values.shape, values.dtype) for name, values in arrays.items()}
        shapes |= {name: ((len(states), *values.shape), values.dtype) for name, values in stored(states[0]).items()}
        notes = self.cell.notes | {
            "key": self._key,
            "edges": self.period.tolist(),
            "states": states,
            "state_arrays": state_arrays,
            "functions": self._functions,
            "case": self._case.resolved(),
        }
        with new_file(self._path, MPI.COMM_SELF, "library", shapes, notes) as file:
            for name, values in arrays.items():
                file.put(name, values)
            for row, state in enumerate(states):
                for name, values in stored(state).items():
                    file.put(name, values[None], row)


def build_together(wanted: Mapping[Builder, Array], comm: MPI.Intracomm) -> None:
    """Store each builder's library for its temperatures. One farm solves the problems of all their cells."""
    began = time.perf_counter()
    solve_jobs([builder.job(temperatures) for builder, temperatures in wanted.items()], comm)
    for builder, temperatures in wanted.items():
        builder.store(temperatures)
    seconds = time.perf_counter() - began
    for builder in wanted:
        builder.seconds += seconds / len(wanted)
