"""Which nodes a rank owns and which are its ghosts, and the exchange of their values."""

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from hpchoms.arrays import Array


class Layout:
    """The nodes of one rank: its own first, then ghosts in the order of their PETSc numbers. Making it is collective.

    The DMPlex `dm` exchanges the values. A mesh that is too large to keep one has a ghosted vector in its place.
    """

    def __init__(self, comm: MPI.Intracomm, owned: int, ghosts: Array, dm: PETSc.DMPlex | None = None) -> None:
        self.comm, self.owned, self.ghosts, self.dm = comm, owned, ghosts.astype(PETSc.IntType), dm
        self.size = owned + len(ghosts)
        self.total: int = comm.allreduce(owned)
        if comm.size > 1:
            self._exchange = _ByVector(self) if dm is None else _ByPlex(dm)

    @classmethod
    def alone(cls, nodes: int) -> "Layout":
        return cls(MPI.COMM_SELF, nodes, np.empty(0, int))

    def solver_dm(self) -> PETSc.DMPlex | None:
        """For `SNES.setDM`: a shallow copy of the DMPlex, since a DM holds its solver's callbacks. Collective."""
        if self.dm is None:
            return None
        clone = self.dm.clone()
        clone.setSection(self.dm.getSection())
        return clone

    def update(self, values: Array) -> None:
        """Copy the owners' values into the ghosts. Collective."""
        if self.comm.size > 1:
            values[self.owned :] = self._exchange.spread(values[: self.owned])[self.owned :]

    def accumulate(self, values: Array) -> None:
        """Add the ghosts' values to their owners', and update. Collective."""
        if self.comm.size > 1:
            values[: self.owned] = self._exchange.collect(values)
            self.update(values)

    def extended(self, owned: Array) -> Array:
        """Owned values followed by the ghosts'. Collective."""
        values = np.empty(self.size)
        values[: self.owned] = owned
        self.update(values)
        return values


class _ByPlex:
    def __init__(self, dm: PETSc.DMPlex) -> None:
        self._dm, self._global, self._local = dm, dm.createGlobalVec(), dm.createLocalVec()
        self._owned_values, self._values = self._global.array, self._local.array

    def spread(self, owned: Array) -> Array:
        self._owned_values[:] = owned
        self._dm.globalToLocal(self._global, self._local)
        return self._values

    def collect(self, values: Array) -> Array:
        self._values[:], self._owned_values[:] = values, 0
        self._dm.localToGlobal(self._local, self._global, PETSc.InsertMode.ADD)
        return self._owned_values


class _ByVector:
    def __init__(self, layout: Layout) -> None:
        self._vector = PETSc.Vec().createGhost(layout.ghosts, (layout.owned, layout.total), comm=layout.comm)
        with self._vector.localForm() as local:
            self._values = local.array
        self._owned_values = self._values[: layout.owned]

    def spread(self, owned: Array) -> Array:
        self._owned_values[:] = owned
        self._vector.ghostUpdate()
        return self._values

    def collect(self, values: Array) -> Array:
        self._values[:] = values
        self._vector.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
        return self._owned_values
