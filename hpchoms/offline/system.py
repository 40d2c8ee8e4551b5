"""The cell's operator a(u, v) = ∫ k grad u . grad v + ∮ H [u] [v], on periodic functions or with held faces."""

from collections.abc import Mapping

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from hpchoms.arrays import Array
from hpchoms.fem.assembly import assemble
from hpchoms.heat.linear import preconditioner
from hpchoms.mesh.periodic import CellMesh, Ties, periodic_ties
from hpchoms.mesh.simplex import Mesh
from hpchoms.offline.stretch import Stretch
from hpchoms.parallel.collective import share

NODES_PER_RANK = 400_000  # past this, a team of ranks shares a cell
# By dimension, the most unknowns for which a factorization, or an incomplete one, beats multigrid.
_DIRECT = {2: 200_000, 3: 1500}
_INCOMPLETE = {2: 3000, 3: 40_000}


def face_ties(mesh: Mesh, faces: str) -> Ties:
    """Nodal values from the unknowns, on the unit cell.

    A periodic function has a free constant in each connected body, which is removed with that body's first unknown.
    """
    if faces == "periodic":
        ties = periodic_ties(mesh)
        bodies = np.zeros(ties.unknowns, np.int32)
        if isinstance(mesh, CellMesh):
            bodies[ties.indices] = np.repeat(mesh.bodies, np.diff(ties.indptr))
        free = np.ones(ties.unknowns, bool)
        free[np.unique(bodies, return_index=True)[1]] = False
        kept = free[ties.indices]
        rows, columns = np.append(0, np.cumsum(kept))[ties.indptr], (np.cumsum(free) - 1)[ties.indices[kept]]
        return Ties(rows, columns, ties.weights[kept], int(free.sum()), ties.conforming)
    return ties_of_free(((mesh.points > 0) & (mesh.points < 1)).all(axis=1))


def ties_of_free(free: Array) -> Ties:
    """Each `free` node is an unknown, and the others are 0."""
    count = int(free.sum())
    return Ties(np.append(0, np.cumsum(free)), np.arange(count), np.ones(count), count, True)


def split_teams(comm: MPI.Intracomm, nodes: int, wanted: int | None) -> MPI.Intracomm:
    """The ranks that solve a cell together with this one. Collective."""
    teams = max(comm.size // (wanted or -(-nodes // NODES_PER_RANK)), 1)
    return MPI.Intracomm(comm.Split(comm.rank * teams // comm.size, comm.rank))


class CellSystem:
    """Each rank of a team assembles the `rows` of its `stretch`, whose `mesh` is all it holds. Collective over it."""

    def __init__(self, team: MPI.Intracomm, cell: Mesh, ties: Ties) -> None:
        self.team, self.stretch, self.unknowns = team, Stretch(team, cell), ties.unknowns
        self.mesh, self.rows, own = self.stretch.mesh, self.stretch.rows, self.stretch.own
        self.elements, self.phases, self.axes = self.mesh.elements, self.mesh.phases, self.mesh.axes
        self.interfaces = np.empty(0, int) if cell.contacts is None else np.unique(cell.contacts.interfaces)
        pointers = ties.indptr[own.start : own.stop + 1]
        entries, columns = slice(pointers[0], pointers[-1]), share(ties.unknowns, team)
        self._size = (own.stop - own.start, len(cell.points))
        self.ties = self._matrix(
            (columns.stop - columns.start, ties.unknowns),
            pointers - pointers[0],
            ties.indices[entries],
            ties.weights[entries],
        )

    def conductances(self, k: Array) -> Array:
        """H by the interfaces' positions in the case, from tensors as `CellLaws` gives them. The last is PERFECT's."""
        result = np.zeros(self.interfaces.max(initial=-1) + 2)
        result[self.interfaces] = k[len(k) - len(self.interfaces) :, 0, 0]
        return result

    def stiffness(self, k: Array) -> tuple[PETSc.Mat, Array]:
        """The matrix on the unknowns for tensors as `CellLaws` gives them, and the lumped mass of `rows`."""
        edges = assemble(
            self.mesh.points,
            self.elements,
            self.phases,
            k[:, None],
            self.rows,
            axes=self.axes,
            contacts=self.mesh.contacts,
            conductances=self.conductances(k)[:, None],
        )
        pointers, columns, weights = edges.compressed(self.rows.start)
        starts, weights = pointers[:-1], weights[:, 0]
        diagonal = np.bincount(np.repeat(np.arange(len(starts)), np.diff(pointers)), weights, len(starts))
        columns = np.insert(columns, starts, np.arange(self.rows.start, self.rows.stop))
        return self._reduced(
            pointers + np.arange(len(pointers)), columns, np.insert(-weights, starts, diagonal)
        ), edges.mass

    def diagonal(self, values: Array) -> PETSc.Mat:
        """The matrix on the unknowns of a lumped term, given on `rows`."""
        return self._reduced(np.arange(len(values) + 1), np.arange(self.rows.start, self.rows.stop), values)

    def solver_options(self) -> Mapping[str, str]:
        dim, ranks = self.mesh.dim, self.team.size
        if ranks == 1 and self.unknowns <= _DIRECT[dim]:
            return preconditioner("direct", ranks)
        return preconditioner("incomplete" if self.unknowns <= _INCOMPLETE[dim] else "multigrid", ranks)

    def _reduced(self, pointers: Array, columns: Array, values: Array) -> PETSc.Mat:
        nodal = self._matrix(self._size, pointers, self.stretch.in_cell(columns), values)
        reduced = nodal.PtAP(self.ties)
        # The product keeps its factors alive; a copy does not.
        result = reduced.copy()
        reduced.destroy()
        nodal.destroy()
        return result

    def _matrix(self, width: tuple[int, int], pointers: Array, columns: Array, values: Array) -> PETSc.Mat:
        csr = (pointers.astype(PETSc.IntType), columns.astype(PETSc.IntType), np.array(values, float))
        return PETSc.Mat().createAIJ((self._size, width), csr=csr, comm=self.team)
