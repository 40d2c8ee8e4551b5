"""An image's voxels on the ranks, as the kernels take them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpchoms.arrays import Array
from hpchoms.offline.cell_laws import unit_of
from hpchoms.offline.voxels.slab import GridSlab, Layers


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
    """Lengths are in units of the cell's longest edge. Nothing here is collective.

    A `sample` stands for a cell of its mirror images. One layer of margin after it along each axis parts its opposite
    faces. The margin is a void phase with the number after the last.
    """

    slab: GridSlab
    edges: Array  # (dim,) of the cell, or of the sample
    fractions: Array  # (phases,) of the cell; 0 for a void phase
    phases: Array  # a uint8 field
    axes: Array | None  # a float32 field of (3, 3): columns are the axes in which a phase's tensor is given
    bodies: Array | None  # an int32 field, if the solid is several separate bodies: which one, or -1
    sample: bool = False

    @property
    def dim(self) -> int:
        return len(self.edges)

    @property
    def solid(self) -> Array:
        """(phases,) bool: those that the cell has, and that are not void."""
        return self.fractions > 0

    @property
    def porous(self) -> bool:
        return bool(round((1 - self.fractions.sum()) * self.voxels))

    @property
    def counts(self) -> Array:
        """(3,) of the voxels along the kernels' axes, without a margin."""
        return np.subtract(self.slab.extents, self.sample * np.isin(range(3), grid_axes(self.dim)))

    @property
    def voxels(self) -> int:
        return int(self.counts.prod())

    @property
    def volume(self) -> float:
        return float(self.edges.prod())

    @property
    def spacing(self) -> Array:
        """(3,) the edges of a voxel."""
        lengths = np.ones(3)
        lengths[grid_axes(self.dim)] = self.edges
        return lengths / self.counts

    def face_area(self, axis: int) -> float:
        """Of a voxel, across one of the kernels' axes."""
        return float(self.spacing.prod() / self.spacing[axis])

    def turned(self, conductivity: Array) -> bool:
        """Whether any voxel's tensor may be off the diagonal."""
        k = conductivity[self.solid]
        return bool((k != np.eye(self.dim) * (k if self.axes is None else k[:, :1, :1])).any())

    def tensors(self, k: Array) -> Array:
        """The phases' tensors as the kernels take them: (phases + 1, 3, 3), and zero in pores and the margin."""
        return embedded(np.concatenate([k * self.solid[:, None, None], 0 * k[:1]]))

    def unit(self, k: Array) -> float:
        """The conductivity to count in, so that single precision serves in any units."""
        return unit_of(k[: len(self.solid)][self.solid])

    def layers(self, axis: int, places: Sequence[int]) -> Layers:
        """The points at some places along one of the cell's axes."""
        along, slab = grid_axes(self.dim)[axis], self.slab
        indices = np.arange(slab.start - 1, slab.start + slab.planes + 1) if along == 2 else range(slab.extents[along])
        return Layers(along, np.isin(np.mod(indices, slab.extents[along]), np.mod(places, slab.extents[along])))

    def arguments(self) -> dict[str, Any]:
        """What most kernels start with."""
        return self.slab.sizes | {"spacing": self.spacing, "phases": self.phases, "axes": self.axes}
