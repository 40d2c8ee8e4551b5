"""A periodic grid cut into slabs of whole planes, one for each rank.

A field on a slab is an array (planes + 2, rows, columns) over z, y and x, whose first and last planes are ghosts:
copies of the neighbours' planes. A 2D image has one row, and its y runs across the planes.
"""

import math
from typing import NamedTuple

import numpy as np
from mpi4py import MPI
from numpy.typing import DTypeLike

from hpchoms.arrays import Array

OWN = slice(1, -1)  # a field's planes without its ghosts


class Layers(NamedTuple):
    """Whole layers of a slab's points, across one axis."""

    axis: int  # of the kernels
    chosen: Array  # bool, along that axis of a field

    @property
    def points(self) -> tuple[slice | Array, ...]:
        """Their index in a field."""
        return (*[slice(None)] * (2 - self.axis), self.chosen)


class GridSlab:
    """This rank's planes, which may be none. Making one is collective."""

    def __init__(self, comm: MPI.Intracomm, planes: int, rows: int, columns: int) -> None:
        self.comm, self.planes, self.rows, self.columns = comm, planes, rows, columns
        counts = np.array(comm.allgather(planes))
        self.start = int(counts[: comm.rank].sum())
        self.extents = (columns, rows, int(counts.sum()))  # of the whole grid, along x, y and z
        self.total = math.prod(self.extents)
        self.sizes = {"planes": planes, "rows": rows, "columns": columns}  # as the kernels take them
        ring = np.flatnonzero(counts).tolist()
        place = ring.index(comm.rank) if planes else 0
        self._below, self._above = ring[place - 1], ring[(place + 1) % len(ring)]

    def zeros(self, dtype: DTypeLike = float, *leading: int) -> Array:
        """A field, or an array of fields."""
        return np.zeros((*leading, self.planes + 2, self.rows, self.columns), dtype)

    def exchange(self, *fields: Array) -> None:
        """Bring the ghosts up to date. Collective."""
        if not self.planes:
            return
        for field in fields:
            if self._above == self.comm.rank:
                field[0], field[-1] = field[-2], field[1]
            else:
                self.comm.Sendrecv(field[-2], self._above, recvbuf=field[0], source=self._below)
                self.comm.Sendrecv(field[1], self._below, recvbuf=field[-1], source=self._above)

    def numbers(self) -> Array:
        """A field of each point's place in the whole grid."""
        planes = np.arange(self.start - 1, self.start + self.planes + 1) % self.extents[2]
        in_plane = np.arange(self.rows * self.columns).reshape(self.rows, self.columns)
        return planes[:, None, None] * in_plane.size + in_plane
