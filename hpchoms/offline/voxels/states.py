"""Solve an image's states, each on all ranks, and store them as the farm stores those of other cells."""

from collections.abc import Callable, Hashable, Mapping
from itertools import count
from pathlib import Path
from typing import Any, cast

import numpy as np
from mpi4py import MPI

from hpchoms.arrays import Array
from hpchoms.io.hdf5 import Reader, new_file
from hpchoms.offline.cell_file import StoredCell
from hpchoms.offline.correctors import Name, function_names
from hpchoms.offline.problems import MOMENTS, CellProblems, tasks
from hpchoms.offline.radiation.gridded import GridConduction, slab_exchange
from hpchoms.offline.radiation.space import RadiatingSpace
from hpchoms.offline.voxels.cell import stored_grid
from hpchoms.offline.voxels.effort import check_memory
from hpchoms.offline.voxels.elements import GridSpace, first_order_moments, nodal_volumes
from hpchoms.offline.voxels.grid import Grid
from hpchoms.offline.voxels.nodes import Nodes
from hpchoms.offline.voxels.slab import OWN
from hpchoms.offline.voxels.volumes import solve_fluxes
from hpchoms.parallel.collective import largest, span, summed
from hpchoms.parallel.progress import Progress

_TIE = 1e-6  # of a function's range: symmetry makes ties, which round-off must not decide
_ROWS_AT_ONCE = 2**16  # of the functions, turned from columns into rows while they are in the cache


def solve_states(
    file: Reader,
    period: Array,
    comm: MPI.Intracomm,
    laws: Mapping[str, Array],
    path_of_state: Callable[[str], Path],
    first_order: bool,
) -> None:
    """For a stored cell, and k and k' as (2, phases, dim, dim) by the name of their state. Collective."""
    if not laws:
        return
    check_memory(
        file.notes.get("sample", file.notes["grid"]), comm, functions=not first_order, oriented="oriented" in file.notes
    )
    grid, done = stored_grid(file, period, comm), count(1)
    total = sum(len(tasks(k, slope, grid.fractions, first_order=first_order)) + 1 for k, slope in laws.values())

    def advance() -> None:
        number = next(done)
        progress.update(number / total, f"{number} of {total} tasks")

    exchange = slab_exchange(StoredCell(file), grid) if "radiation" in file.notes else None
    with Progress(comm, "offline") as progress:
        for state, (k, slope) in laws.items():
            fluxes = None if exchange else solve_fluxes(grid, k)  # they bound conduction alone
            advance()
            functions = _Functions(grid, file.notes["nodes"], first_order)
            if fluxes is None:
                assert exchange is not None
                conduction = GridConduction(grid, exchange, k, np.array(file.notes["radiation"]["spread"]))
                arrays = {"moments": _solve_radiating(conduction, k, slope, functions, advance)}
            else:
                arrays = {"moments": _solve(grid, k, slope, functions, advance)}
                arrays |= {"flux_means": fluxes.means, "flux_moments": fluxes.moments}
            functions.write(path_of_state(state), arrays)


def _solve(grid: Grid, k: Array, slope: Array, functions: "_Functions", advance: Callable[[], None]) -> Array:
    """Returns the moments."""
    if not functions.names:
        moments = first_order_moments(grid, k)
        for _ in tasks(k, slope, grid.fractions, first_order=True):
            advance()
        return moments
    space = GridSpace(grid, k, functions=True)
    problems, known = CellProblems(space, k, slope), dict[Hashable, Array]()
    work = tasks(k, slope, grid.fractions)
    needed = {MOMENTS, *(name for task in work for name in task.needs)}
    for task in work:
        match cast(Name, task.name):
            case ("M", int(a)):
                result = space.centred(space.first_order(a))
            case name:
                result = problems.solve(name, known)
        if task.name in needed:
            known[task.name] = result
        if task.name in functions.names:
            functions.add(functions.names.index(task.name), result)
        advance()
    space.solver.close()
    return known[MOMENTS]


def _solve_radiating(
    conduction: GridConduction, k: Array, slope: Array, functions: "_Functions", advance: Callable[[], None]
) -> Array:
    """The same for a cell whose pores radiate."""
    fractions, known = conduction.grid.fractions, dict[Hashable, Any]()
    space, work = (
        RadiatingSpace(conduction, len(fractions)),
        tasks(k, slope, fractions, first_order=not functions.names),
    )
    problems, needed = CellProblems(space, k, slope), {MOMENTS, *(name for task in work for name in task.needs)}
    for name in (cast(Name, task.name) for task in work):
        conduction.rough = name[0] in ("M'", "Q") or len(name) == 3  # the second order, but for the sinks'
        result: Any = (
            space.first_order(k, name[1]) if name[0] == "M" and len(name) == 2 else problems.solve(name, known)
        )
        if name in needed:
            known[name] = result
        if name in functions.names:
            functions.add(functions.names.index(name), result.nodal)
        advance()
    conduction.close()
    return known[MOMENTS]


class _Functions:
    """This rank's rows of a state's functions, with their means and landmarks. Collective."""

    def __init__(self, grid: Grid, nodes: int, first_order: bool) -> None:
        phases, self._grid, self._total = len(grid.fractions), grid, nodes
        self.names = [] if first_order else function_names(grid.dim, phases)
        self._landmarks = np.full((phases, len(self.names), 2), -1, np.int32)
        self._means = np.zeros((phases, len(self.names)))
        self._columns: dict[int, Array] = {}
        if first_order:
            return
        self._nodes = Nodes(grid.slab, grid.dim, grid.solid[grid.phases])
        present = np.flatnonzero(grid.solid).tolist()
        self._touching = {phase: self._nodes.touching(grid.phases == phase) for phase in present}
        for phase, touching in self._touching.items():
            self._landmarks[phase] = self._first(touching)  # as for any function that is zero

    def add(self, column: int, field: Array) -> None:
        grid, comm = self._grid, self._grid.slab.comm
        values = self._columns[column] = self._nodes.values(field)
        for phase, touching in self._touching.items():
            volumes = nodal_volumes(grid, np.arange(len(grid.fractions)) == phase)
            integral = summed(comm, np.vdot(volumes[OWN], field[OWN]))
            self._means[phase, column] = integral / (grid.fractions[phase] * grid.volume)
            low, high = span(comm, values[touching])
            near = _TIE * (high - low)
            self._landmarks[phase, column] = [
                self._first(touching & (values >= high - near)),
                self._first(touching & (values <= low + near)),
            ]

    def write(self, path: Path, more: Mapping[str, Array]) -> None:
        comm = self._grid.slab.comm
        small = {**more, "landmarks": self._landmarks.reshape(len(self._means), -1), "means": self._means}
        shapes = {name: (values.shape, values.dtype) for name, values in small.items()}
        shapes["functions"] = ((self._total, len(self.names)), np.dtype(np.float32))
        with new_file(path, comm, "state", shapes, {"state_arrays": list(shapes)}) as file:
            for name, values in small.items() if comm.rank == 0 else ():
                file.put(name, values)
            for first in range(0, self._nodes.count if self.names else 0, _ROWS_AT_ONCE):
                rows = np.zeros((min(_ROWS_AT_ONCE, self._nodes.count - first), len(self.names)), np.float32)
                for column, values in self._columns.items():
                    rows[:, column] = values[first : first + len(rows)]
                file.put("functions", rows, self._nodes.start + first)

    def _first(self, chosen: Array) -> int:
        """The lowest number among all ranks' chosen nodes."""
        mine = self._nodes.start + int(chosen.argmax()) if chosen.any() else self._total
        return -int(largest(self._grid.slab.comm, -mine))
