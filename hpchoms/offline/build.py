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
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from hpchoms.arrays import Array
from hpchoms.case import Case, PhaseLaws
from hpchoms.errors import InputError
from hpchoms.fem.geometry import lumped, volumes
from hpchoms.heat.law_table import LawTable, refuse_range
from hpchoms.io.atomic import drafting, publish
from hpchoms.io.hdf5 import NewerFormat, Reader, new_file, write_arrays
from hpchoms.mesh.cells.build import build_cell, cell_fingerprint, mesh_fingerprint
from hpchoms.mesh.periodic import faces_match
from hpchoms.mesh.simplex import Mesh
from hpchoms.offline.correctors import function_names
from hpchoms.offline.jobs import CellJob, solve_jobs
from hpchoms.offline.library import NAME, Library, StoredCell, library_files
from hpchoms.offline.problems import MOMENTS
from hpchoms.offline.system import face_ties
from hpchoms.offline.temperatures import extended, first_temperatures
from hpchoms.parallel.collective import on_root
from hpchoms.parallel.farm import Results
from hpchoms.parallel.memory import peak_megabytes
from hpchoms.parallel.progress import say

_STATE = ("functions", "moments", "landmarks", "means")
_CELL = ("points", "elements", "phase", "facets", "tags", "tie_rows", "tie_columns", "tie_weights")


def _digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:24]


class Builder:
    """The library of the case's [cell], in the file `name` of a folder that exists.

    `mesh` is a ready-made cell and its proportions, as `build_cell` gives them, to use in place of the case's own.
    Rank 0 alone reads it.
    """

    def __init__(
        self, case: Case, folder: Path, comm: MPI.Intracomm, *, name: str = NAME, mesh: tuple[Mesh, Array] | None = None
    ) -> None:
        assert case.cell is not None
        began = time.perf_counter()
        self._case, self._comm, self._path, self._given = case, comm, folder / name, mesh
        self._parts = self._path.with_suffix(".parts")
        self._shared = on_root(comm, self._find_shared)
        self._faces = case.method.cell_boundary or ("dirichlet" if case.method.preset == "paper" else "periodic")
        period = np.atleast_1d(case.cell.period or 1.0)
        shape = [f"{ratio:.12g}" for ratio in period / period[0]]
        self._cell_key = _digest(
            on_root(comm, lambda: mesh_fingerprint(*mesh) if mesh else cell_fingerprint(case)), shape, self._faces
        )
        self.solved = 0
        self.library: Library | None = None
        self.cell = self._find_cell()
        self.period = self.cell.period(case)
        self.phase_laws = PhaseLaws(case, self.cell.mesh.dim)
        chosen = case.offline.temperatures
        settings = [
            case.method.preset,
            case.offline.tolerance,
            chosen and (chosen.min, chosen.max, chosen.count),
        ]
        self._key = _digest(self._cell_key, self.phase_laws.fingerprint(), settings)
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
        return first_temperatures(self._case, self.phase_laws, expected)

    def more_temperatures(self, low: float, high: float) -> Array:
        """The library's temperatures and a few more towards [low, high], as far as the laws hold."""
        assert self.library is not None
        return extended(self._case, self.phase_laws, self.library.temperatures, low, high)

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
            return [name for name in states if name not in stored and not self._part(name).exists()]

        missing = {name: states[name] for name in on_root(self._comm, find_missing)}
        self.solved += len(missing)
        return CellJob(self.cell, self.period, missing, self._write_state, self._case.offline.ranks_per_cell)

    def store(self, temperatures: Array) -> None:
        """Join the solved states of these temperatures into the library's file."""
        names = [name for name, _ in self._states(temperatures)]
        on_root(self._comm, lambda: self._write(temperatures, names))
        self.cell = self.library = Library(self._path)
        self._comm.Barrier()
        if self._comm.rank == 0:
            shutil.rmtree(self._parts, ignore_errors=True)
        self.megabytes = peak_megabytes(self._comm)

    def _states(self, temperatures: Array) -> list[tuple[str, Array]]:
        """The name and the laws, k and k', of each temperature's state."""
        laws = np.stack([self.phase_laws.conductivity(temperatures), self.phase_laws.conductivity_slope(temperatures)])
        return [
            (_digest(self._cell_key, [f"{x:.13g}" for x in each.ravel()]), each) for each in np.moveaxis(laws, 2, 0)
        ]

    def _part(self, name: str) -> Path:
        return self._parts / f"{name}.h5"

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

    def _find_shared(self) -> Path | None:
        """`offline.library` names a file, or a folder. A named cell's library is looked for beside that file first."""
        given = self._case.offline.library
        if given is None:
            return None
        if not given.exists():
            raise InputError(f"offline.library: there is no file {given}. Make it with `hpchoms offline`.")
        if given.is_dir():
            if not library_files(given):
                raise InputError(f"offline.library: {given} holds no library. Make one with `hpchoms offline`.")
            return given / self._path.name
        beside = given.with_name(self._path.name)
        return beside if self._path.name != NAME and beside.is_file() else given

    def _find_cell(self) -> StoredCell:
        def find() -> tuple[Path, str]:
            for path in (self._path, self._shared):
                if path and self._usable(path, "library", "cell_key", self._cell_key):
                    return path, "library"
            if not self._part(self._cell_key).exists():
                self._write_cell()
            return self._part(self._cell_key), "cell"

        return StoredCell(Reader(*on_root(self._comm, find)))

    def _write_cell(self) -> None:
        mesh, proportions = self._given or build_cell(self._case)
        ties = face_ties(mesh, self._faces)
        arrays = (mesh.points, mesh.elements, mesh.phases, mesh.facets, mesh.tags)
        sizes = np.bincount(mesh.phases, volumes(mesh.points, mesh.elements), len(self._case.phases))
        notes = {
            "cell_key": self._cell_key,
            "faces": self._faces,
            "matching": faces_match(mesh),
            "unknowns": ties.unknowns,
            "proportions": proportions.tolist(),
            "fractions": (sizes / sizes.sum()).tolist(),
        }
        self._parts.mkdir(exist_ok=True)
        tied = (ties.indptr.astype(np.int32), ties.indices.astype(np.int32), ties.weights)
        write_arrays(self._part(self._cell_key), "cell", dict(zip(_CELL, arrays + tied, strict=True)), notes)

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

    @cached_property
    def _masses(self) -> dict[int, Array]:
        """Each node's share of the volume of each phase that the cell has."""
        mesh, present = self.cell.mesh, np.flatnonzero(self.cell.fractions).tolist()
        sizes = volumes(mesh.points, mesh.elements)
        return {phase: lumped(mesh.elements, sizes * (mesh.phases == phase), len(mesh.points)) for phase in present}

    def _write_state(self, state: str, results: Results) -> None:
        mesh, phases = self.cell.mesh, len(self.phase_laws.names)
        zero = np.zeros(len(mesh.points))
        functions = [results.get(name, zero) for name in function_names(mesh.dim, phases)]
        landmarks = np.full((phases, 2 * len(functions)), -1, np.int32)
        means = np.zeros((phases, len(functions)))
        for phase, mass in self._masses.items():
            nodes = np.flatnonzero(mass)
            landmarks[phase] = [nodes[_first_highest(sign * values[nodes])] for values in functions for sign in (1, -1)]
            means[phase] = [mass @ values / mass.sum() for values in functions]
        arrays = dict(zip(_STATE, (np.stack(functions, axis=1), results[MOMENTS], landmarks, means), strict=True))
        write_arrays(self._part(state), "state", arrays, {})

    def _write(self, temperatures: Array, names: list[str]) -> None:
        states, old = list(dict.fromkeys(names)), self.library

        def stored(state: str, name: str) -> Array:
            if old and state in old.notes["states"]:
                return old.file[name][old.notes["states"].index(state)]
            return Reader(self._part(state), "state")[name]

        arrays = {name: self.cell.file[name] for name in _CELL}
        arrays |= {
            "temperature": temperatures,
            "state": np.array([states.index(name) for name in names], np.int32),
        }
        shapes = {name: (values.shape, values.dtype) for name, values in arrays.items()}
        first = {name: stored(states[0], name) for name in _STATE}
        shapes |= {name: ((len(states), *values.shape), values.dtype) for name, values in first.items()}
        functions = function_names(self.cell.mesh.dim, len(self.phase_laws.names))
        notes = self.cell.notes | {
            "key": self._key,
            "states": states,
            "functions": functions,
            "case": self._case.resolved(),
        }
        with new_file(self._path, MPI.COMM_SELF, "library", shapes, notes) as file:
            for name, values in arrays.items():
                file.put(name, values)
            for row, state in enumerate(states):
                for name in first:
                    file.put(name, stored(state, name)[None], row)


def build_together(wanted: Mapping[Builder, Array], comm: MPI.Intracomm) -> None:
    """Store each builder's library for its temperatures. One farm solves the problems of all their cells."""
    began = time.perf_counter()
    solve_jobs([builder.job(temperatures) for builder, temperatures in wanted.items()], comm)
    for builder, temperatures in wanted.items():
        builder.store(temperatures)
    seconds = time.perf_counter() - began
    for builder in wanted:
        builder.seconds += seconds / len(wanted)


def _first_highest(values: Array) -> int:
    """Symmetry makes ties, which round-off must not decide."""
    return int(np.argmax(values >= values.max() - 1e-6 * np.ptp(values)))


class LibraryTabulator:
    """The homogenized material, whose library grows when the field leaves its range."""

    def __init__(self, case: Case, builder: Builder, comm: MPI.Intracomm) -> None:
        self._case, self._builder, self._comm = case, builder, comm
        self.law_table = self._tabulated(None)

    def widen(self, low: float, high: float, slack: float) -> bool:
        builder = self._builder
        assert builder.library is not None
        knots = builder.library.temperatures
        if knots[0] <= low + slack and high - slack <= knots[-1]:
            return False
        wider = extended(self._case, builder.phase_laws, knots, low + slack, high - slack)
        if len(wider) == len(knots):
            raise refuse_range(builder.phase_laws, low, high)
        say(self._comm, f"offline: extending the library to cover {wider[0]:.6g} to {wider[-1]:.6g}")
        builder.build(wider)
        self.law_table = self._tabulated(self.law_table)
        return True

    def _tabulated(self, previous: LawTable | None) -> LawTable:
        library = self._builder.library
        assert library is not None
        return library.law_table(
            self._builder.phase_laws, linear=self._case.method.preset == "paper", previous=previous
        )
