"""How the solid of a porous image hangs together, found a slab at a time. Voxels that share a node are joined."""

from dataclasses import dataclass

import numpy as np

from hpchoms.arrays import Array
from hpchoms.cells.pores import bodies
from hpchoms.offline.voxels.grid import grid_axes
from hpchoms.offline.voxels.slab import OWN, GridSlab
from hpchoms.parallel.collective import joined

LOOSE = -1


@dataclass(frozen=True, eq=False)
class VoxelSolid:
    of_voxel: Array  # an int32 field: the body of each voxel, or LOOSE for pores and islands
    bodies: int  # that go on from cell to cell
    islands: int
    directions: Array  # (directions, dim): independent steps from a cell to others that a body reaches


def find_solid(slab: GridSlab, dim: int, solid: Array) -> VoxelSolid:
    """Of a field that is true in solid voxels. Collective; ranks share only the pieces that touch a slab's border."""
    from scipy import ndimage

    # With one more layer on each far side, every pair of neighbours is side by side in some rank's block.
    block = np.pad(solid[1:], [(0, 0), (0, dim - 2), (0, 1)], mode="wrap")
    labels, count = ndimage.label(block, np.ones((3, 3, 3))) if slab.planes else (np.zeros(block.shape, np.int32), 0)
    counts = slab.comm.allgather(count)
    offset = sum(counts[: slab.comm.rank])
    links = joined(slab.comm, _links(slab, dim, labels, offset))
    linked, ends = np.unique(links[:, :2], return_inverse=True)
    result = slab.zeros(np.int32)
    if not len(links):
        return VoxelSolid(result + LOOSE, 0, sum(counts), np.empty((0, dim), np.int64))
    here, there = ends.reshape(-1, 2).T
    found = bodies(len(linked), here, there, links[:, 2:][:, grid_axes(dim)])
    numbers = np.where(found.loose, LOOSE, np.cumsum(~found.loose) - 1)
    of_label, mine = np.full(count + 1, LOOSE, np.int32), (linked > offset) & (linked <= offset + count)
    of_label[linked[mine] - offset] = numbers[found.of_piece[mine]]
    for plane, own in zip(result[OWN], labels, strict=False):
        plane[:] = of_label[own[: slab.rows, : slab.columns]]
    slab.exchange(result)
    islands = sum(counts) - len(linked) + int(found.loose.sum())
    return VoxelSolid(result, int((~found.loose).sum()), islands, found.directions)


def _links(slab: GridSlab, dim: int, labels: Array, offset: int) -> Array:
    """Rows of two pieces that hold copies of one voxel, and the step along x, y and z to the cell of the second."""
    above = np.zeros((3, *labels.shape[1:]), np.int64)
    above[1] = np.where(labels[0], labels[0].astype(np.int64) + offset, 0)
    slab.exchange(above)
    wraps = slab.start + slab.planes == slab.extents[2]
    faces = [(labels[-1], above[-1] - offset, (0, 0, wraps)), (labels[..., -1], labels[..., 0], (1, 0, 0))]
    if dim == 3:
        faces.append((labels[:, -1], labels[:, 0], (0, 1, 0)))
    rows = []
    for here, there, step in faces:
        packed = np.unique((here[here > 0].astype(np.int64) + offset) << 32 | there[here > 0].astype(np.int64) + offset)
        rows.append(np.column_stack([packed >> 32, packed & 0xFFFFFFFF, np.tile(step, (len(packed), 1))]))
    return np.concatenate(rows)
