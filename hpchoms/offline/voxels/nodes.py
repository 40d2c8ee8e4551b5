"""The nodes of an image's mesh: the corners of solid voxels, far faces included, in C order over z, y and x."""

import numpy as np

from hpchoms.arrays import Array
from hpchoms.offline.voxels.slab import GridSlab


def at_corners(voxels: Array, dim: int) -> Array:
    """The highest value among the voxels round each node of a (planes, rows, columns) block, which does not wrap."""
    for axis in (0, 2) if dim == 2 else (0, 1, 2):
        wider = np.pad(voxels, [(1, 1) if each == axis else (0, 0) for each in range(3)])
        before = (slice(None),) * axis
        voxels = np.maximum(wider[(*before, slice(1, None))], wider[(*before, slice(-1))])
    return voxels


class Nodes:
    """A slab's stretch of them. Making one is collective."""

    def __init__(self, slab: GridSlab, dim: int, solid: Array) -> None:
        """`solid` is a field of the voxels that have elements."""
        self._slab, self._dim = slab, dim
        # The last slab has the nodes of the far face too.
        self._planes = slab.planes + (slab.planes > 0 and slab.start + slab.planes == slab.extents[2])
        used = self._touching(solid)
        counts = slab.comm.allgather(int(np.count_nonzero(used)))
        self._used = slice(None) if used.all() else used
        self.start, self.count, self.total = sum(counts[: slab.comm.rank]), counts[slab.comm.rank], sum(counts)

    def values(self, field: Array) -> Array:
        """(count,) float32, of a periodic field."""
        own = field[1 : 1 + self._planes].astype(np.float32)
        return np.pad(own, [(0, 0), (0, self._dim - 2), (0, 1)], mode="wrap").ravel()[self._used]

    def touching(self, voxels: Array) -> Array:
        """(count,) bool: the nodes of the voxels where a field is true."""
        return self._touching(voxels)[self._used]

    def _touching(self, voxels: Array) -> Array:
        block = voxels[:-1].copy()
        block[0] &= self._slab.start > 0
        return at_corners(block, self._dim)[1 : 1 + self._planes].ravel()
