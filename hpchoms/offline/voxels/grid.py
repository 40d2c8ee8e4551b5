"""An image's voxels on the ranks, as the kernels take them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hpchoms.arrays import Array
from hpchoms.offline.voxels.slab import GridSlab


def grid_axes(dim: int) -> list[int]:
    """The kernels' axes that the cell's own lie along. A 2D image is a 3D one of one row."""
    return [0, 2] if dim == 2 else [0, 1, 2]


def embedded(tensors: Array) -> Array:
    """(..., dim, dim) as (..., 3, 3), with nothing along the axis that a 2D image lacks."""
    if tensors.shape[-1] == 3:
        return np.ascontiguousarray(tensors)
    result = np.zeros((*tensors.shape[:-2], 3, 3), tensors.dtype)
    result[..., ::2, ::2] = tensors
    return result


@dataclass(frozen=True, eq=False)
class Grid:
    """Lengths are in units of the cell's longest edge. Nothing here is collective."""

    slab: GridSlab
    edges: Array  # (dim,) of the cell
    fractions: Array  # (phases,) of the cell; 0 for a void phase
    phases: Array  # a uint8 field
    axes: Array | None  # a float32 field of (3, 3): columns are the axes in which a phase's tensor is given
    bodies: Array | None  # an int32 field, if the solid is several separate bodies: which one, or -1

    @property
    def dim(self) -> int:
        return len(self.edges)

    @property
    def solid(self) -> Array:
        """(phases,) bool: those that the cell has, and that are not void."""
        return self.fractions > 0

    @property
    def porous(self) -> bool:
        return bool(round((1 - self.fractions.sum()) * self.slab.total))

    @property
    def volume(self) -> float:
        return float(self.edges.prod())

    @property
    def spacing(self) -> Array:
        """(3,) the edges of a voxel."""
        lengths = np.ones(3)
        lengths[grid_axes(self.dim)] = self.edges
        return lengths / self.slab.extents

    def face_area(self, axis: int) -> float:
        """Of a voxel, across one of the kernels' axes."""
        return float(self.spacing.prod() / self.spacing[axis])

    def turned(self, conductivity: Array) -> bool:
        """Whether any voxel's tensor may be off the diagonal."""
        k = conductivity[self.solid]
        return bool((k != np.eye(self.dim) * (k if self.axes is None else k[:, :1, :1])).any())

    def tensors(self, k: Array) -> Array:
        """The phases' (phases, dim, dim) tensors as the kernels take them: (phases, 3, 3), and zero in pores."""
        return embedded(k * self.solid[:, None, None])

    def arguments(self) -> dict[str, Any]:
        """What most kernels start with."""
        return self.slab.sizes | {"spacing": self.spacing, "phases": self.phases, "axes": self.axes}
