"""A case's image as a grid on the ranks, each of which reads its own slab."""

from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from hpchoms.arrays import Array
from hpchoms.case import Case
from hpchoms.cells.voxels import VoxelImage
from hpchoms.errors import InputError
from hpchoms.mesh.simplex import Note
from hpchoms.offline.voxels.grid import Grid, embedded
from hpchoms.offline.voxels.slab import OWN, GridSlab
from hpchoms.parallel.collective import share, summed, together

_AXES_AT_ONCE = 2**20  # voxels


@dataclass(frozen=True, eq=False)
class Voxels:
    """The fields are those of `Grid`. Loose islands of solid have been given to a void phase."""

    slab: GridSlab
    phases: Array
    axes: Array | None
    bodies: Array | None
    fractions: Array  # (phases,) of the cell; 0 for a void phase
    voids: Array  # (phases,): the share of the cell that each void phase has in the image
    conducting: Array  # (directions, dim): independent lattice directions that the solid follows
    notes: tuple[Note, ...]

    def grid(self, period: Array) -> Grid:
        return Grid(self.slab, period / period.max(), self.fractions, self.phases, self.axes, self.bodies)


def slab_of(shape: tuple[int, ...], comm: MPI.Intracomm) -> GridSlab:
    """For an image of this shape along x, y and z. Collective."""
    mine = share(shape[-1], comm)
    return GridSlab(comm, mine.stop - mine.start, shape[1] if len(shape) == 3 else 1, shape[0])


def read_voxels(case: Case, image: VoxelImage, comm: MPI.Intracomm) -> Voxels:
    """Collective."""
    dim, slab = len(image.shape), slab_of(image.shape, comm)
    case.require_dimension(dim, image.image.path)
    own, census = together(comm, lambda: image.slab(slab.start, slab.start + slab.planes, dim - 1))
    notes = list(image.account(comm.allgather(census)))
    phases = slab.zeros(np.uint8)
    phases[OWN] = own.T.reshape(phases[OWN].shape)
    slab.exchange(phases)
    axes = together(comm, lambda: _axes(image, slab)) if image.oriented else None
    if axes is not None:
        slab.exchange(axes)
    void = np.array([phase.void for phase in case.phases.values()])
    shares = fractions = _shares(slab, phases, len(void))
    bodies, conducting = None, np.eye(dim, dtype=np.int64)
    if shares[void].any():
        from hpchoms.cells.solid import NO_SOLID, island_note, path_notes
        from hpchoms.offline.voxels.pores import LOOSE, find_solid

        solid = find_solid(slab, dim, (~void)[phases])
        if not solid.bodies:
            raise InputError(NO_SOLID)
        if solid.islands:
            phases[solid.of_voxel == LOOSE] = void.argmax()
            fractions = _shares(slab, phases, len(void))
            notes.append(island_note(solid.islands, (shares - fractions) * ~void, list(case.phases)))
        notes += path_notes(solid.directions, solid.bodies)
        bodies, conducting = solid.of_voxel if solid.bodies > 1 else None, solid.directions
    return Voxels(slab, phases, axes, bodies, fractions * ~void, shares * void, conducting, tuple(notes))


def _axes(image: VoxelImage, slab: GridSlab) -> Array:
    result = np.zeros((slab.planes + 2, slab.rows, slab.columns, 3, 3), np.float32)
    step = max(_AXES_AT_ONCE // (slab.rows * slab.columns), 1)
    for first in range(0, slab.planes, step):
        into, dim = result[OWN][first : first + step], len(image.shape)
        axes = image.axes(slab.start + first, slab.start + first + len(into), dim - 1)
        assert axes is not None
        into[:] = embedded(axes.swapaxes(0, dim - 1)).reshape(into.shape)
    return result


def _shares(slab: GridSlab, phases: Array, count: int) -> Array:
    counts = sum((np.bincount(plane.ravel(), minlength=count) for plane in phases[OWN]), np.zeros(count))
    return summed(slab.comm, counts) / slab.total
