"""The problems of a meshed cell whose pores radiate. The farm hands out whole states, and one rank solves each."""

from collections.abc import Callable, Hashable, Mapping
from itertools import count
from typing import Any, cast

import numpy as np
from mpi4py import MPI

from hpchoms.arrays import Array
from hpchoms.fem.assembly import stiffness_matrix
from hpchoms.heat.linearized import RadiatingMatrix
from hpchoms.mesh.measure import lumped
from hpchoms.mesh.periodic import periodic_ties
from hpchoms.mesh.simplex import Mesh
from hpchoms.offline.cell_file import StoredCell, scaled
from hpchoms.offline.correctors import Name
from hpchoms.offline.elements import ElementSpace, face_weights
from hpchoms.offline.problems import CellProblems, tasks
from hpchoms.offline.radiation.space import Extended, RadiatingSpace, split_laws
from hpchoms.offline.radiation.stored import stored_exchange
from hpchoms.offline.system import CellSystem, ties_of_free
from hpchoms.parallel.collective import anywhere
from hpchoms.parallel.farm import Results, Task, run_farm
from hpchoms.parallel.progress import Progress
from hpchoms.parallel.signals import stop_requested, stopped
from hpchoms.radiation.linear import LinearExchange


def solve_radiating(
    cell: StoredCell,
    period: Array,
    comm: MPI.Intracomm,
    states: Mapping[str, Array],
    deliver: Callable[[str, Results], None],
    first_order: bool,
) -> None:
    """`deliver` is called on rank 0 with each state's name and results. Collective."""
    if not states:
        return
    exchange, done = stored_exchange(cell, period / period.max()), count(1)

    def solve(state: str, *_: object) -> dict[Hashable, Array]:
        (k, slope), known = states[state], dict[Hashable, Any]()
        conduction = _MeshConduction(cell, period, exchange, k)
        problems = CellProblems(RadiatingSpace(conduction, len(cell.fractions)), k, slope)
        for task in tasks(k, slope, cell.fractions, first_order=first_order):
            known[task.name] = problems.solve(cast(Name, task.name), known)
        conduction.close()
        return {name: found.nodal if isinstance(found, Extended) else found for name, found in known.items()}

    def finished(state: str, results: Results) -> None:
        deliver(state, results[0])
        number = next(done)
        progress.update(number / len(states), f"{number} of {len(states)} temperatures")

    with Progress(comm, "offline") as progress:
        run_farm(comm, MPI.COMM_SELF, {state: [Task(0)] for state in states}, work=solve, deliver=finished)
    if anywhere(comm, stop_requested()):
        raise stopped("in the offline stage")


def periodic_matrix(cell: Mesh) -> Any:
    """The sparse (nodes, unknowns) ties of a periodic function, with no constant taken out."""
    from scipy import sparse

    ties = periodic_ties(cell)
    return sparse.csr_matrix((ties.weights, ties.indices, ties.indptr), (len(cell.points), ties.unknowns))


def level_weights(cell: Mesh) -> Array:
    """Those of the nodes in the mean that a function lacks: over the faces or, where no solid has any, the volume."""
    weights = face_weights(cell, np.zeros(len(cell.points), int))
    weights = weights if weights.any() else lumped(cell.elements, cell.volumes(), len(cell.points))
    return weights / weights.sum()


class _MeshConduction:
    def __init__(self, cell: StoredCell, period: Array, exchange: LinearExchange, k: Array) -> None:
        mesh, phases = scaled(cell.mesh, period), len(cell.fractions)
        (tensors, laws), self.exchange, self.volume = split_laws(k, phases), exchange, (period / period.max()).prod()
        self._system = CellSystem(MPI.COMM_SELF, mesh, ties_of_free(np.zeros(len(mesh.points), bool)))
        self.space = ElementSpace(self._system, self.volume, None, periodic=False)
        self.space.set_up(tensors)
        self._ties, self._level = periodic_matrix(cell.mesh), level_weights(mesh)
        self._mass = lumped(mesh.elements, mesh.volumes(), len(mesh.points))
        stiffness = stiffness_matrix(mesh, tensors[:phases], self._system.conductances(tensors)[:-1])
        self._matrix = RadiatingMatrix(self._ties.T @ stiffness @ self._ties, self._ties, exchange, laws, mesh.dim)

    def own(self, nodal: Array) -> Array:
        return nodal

    def add(self, nodal: Array, values: Array) -> None:
        nodal += values

    def solve(self, load: Extended, axis: int | None) -> Extended:
        mean = (load.nodal.sum() + load.sites.sum()) / self._mass.sum()
        unknowns, sites = self._matrix.solve(self._ties.T @ (load.nodal - mean * self._mass), load.sites)
        nodal = self._ties @ unknowns
        return Extended(nodal - self._level @ nodal, sites - self._level @ nodal)

    def close(self) -> None:
        self._matrix.close()
        self._system.ties.destroy()
