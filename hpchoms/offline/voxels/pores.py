"""How the solid of a porous image hangs together, found a slab at a time. Voxels that share a node are joined."""

from dataclasses import dataclass

import numpy as np

from hpchoms.arrays import Array
from hpchoms.cells.pores import PeriodicBodies, bodies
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


def find_solid(slab: GridSlab, dim: int, solid: Array, sample: bool = False) -> VoxelSolid:
    """Of a field that is true in solid voxels. Collective; ranks share only the pieces that touch a slab's border.

    The bodies of a `Grid.sample` are counted as in the cell of its mirror images, and its islands as they are.
    """
    from scipy import ndimage

    # With one more layer on each far side, every pair of neighbours is side by side in some rank's block.
    block = np.pad(solid[1:], [(0, 0), (0, dim - 2), (0, 1)], mode="wrap")
    labels, count = ndimage.label(block, np.ones((3, 3, 3))) if slab.planes else (np.zeros(block.shape, np.int32), 0)
    counts = slab.comm.allgather(count)
    offset = sum(counts[: slab.comm.rank])
    links = joined(slab.comm, _links(slab, dim, labels, offset))
    touches = joined(slab.comm, _touches(slab, dim, labels, offset)) if sample else np.empty((0, 3), np.int64)
    links = np.concatenate([links, np.pad(touches[:, [0, 0]], [(0, 0), (0, 3)])])
    linked, ends = np.unique(links[:, :2], return_inverse=True)
    result = slab.zeros(np.int32)
    if not len(links):
        return VoxelSolid(result + LOOSE, 0, sum(counts), np.empty((0, dim), np.int64))
    here, there = ends.reshape(-1, 2).T
    found = bodies(len(linked), here, there, links[:, 2:][:, grid_axes(dim)])
    copies = 1
    if sample:
        reached = np.zeros((len(found.loose), dim, 2), bool)
        reached[found.of_piece[np.searchsorted(linked, touches[:, 0])], touches[:, 1], touches[:, 2]] = True
        spans = reached.all(axis=2)
        found = PeriodicBodies(found.of_piece, ~spans.any(axis=1), np.eye(dim, dtype=np.int64)[spans.any(axis=0)])
        copies = 2 ** (~reached.any(axis=2)).sum(axis=1)  # a body meets its image only in a face
    numbers = np.where(found.loose, LOOSE, np.cumsum(~found.loose) - 1)
    of_label, mine = np.full(count + 1, LOOSE, np.int32), (linked > offset) & (linked <= offset + count)
    of_label[linked[mine] - offset] = numbers[found.of_piece[mine]]
    for plane, own in zip(result[OWN], labels, strict=False):
        plane[:] = of_label[own[: slab.rows, : slab.columns]]
    slab.exchange(result)
    islands = sum(counts) - len(linked) + int(found.loose.sum())
    return VoxelSolid(result, int((copies * ~found.loose).sum()), islands, found.directions)


def _touches(slab: GridSlab, dim: int, labels: Array, offset: int) -> Array:
    """Rows of a piece, and the axis and side of a face of the sample that it touches."""
    rows = [np.empty((0, 3), np.int64)]
    for axis, along in enumerate(grid_axes(dim)):
        layers = np.moveaxis(labels[: slab.planes], 2 - along, 0)
        for side, place in enumerate(np.array([0, slab.extents[along] - 2]) - (slab.start if along == 2 else 0)):
            if 0 <= place < len(layers):
                pieces = np.setdiff1d(layers[place], 0).astype(np.int64) + offset
                rows.append(np.column_stack(np.broadcast_arrays(pieces, axis, side)))
    return np.concatenate(rows)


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
