"""A case's image as a grid on the ranks, each of which reads its own slab."""

from dataclasses import dataclass, replace
from math import prod

import numpy as np
from mpi4py import MPI

from hpchoms.arrays import Array
from hpchoms.case import Case
from hpchoms.cells.periodicity import has_seam, layer_changes, seam_notes
from hpchoms.cells.radiant import radiates, require_emissivities
from hpchoms.cells.voxels import VoxelImage
from hpchoms.errors import InputError
from hpchoms.mesh.simplex import Note
from hpchoms.offline.voxels.grid import Grid, embedded, grid_axes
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
    sample: bool

    def grid(self, period: Array) -> Grid:
        edges = period / period.max() / (1 + self.sample)
        return Grid(self.slab, edges, self.fractions, self.phases, self.axes, self.bodies, self.sample)


def slab_of(shape: tuple[int, ...], comm: MPI.Intracomm) -> GridSlab:
    """For an image of this shape along x, y and z. Collective."""
    mine = share(shape[-1], comm)
    return GridSlab(comm, mine.stop - mine.start, shape[1] if len(shape) == 3 else 1, shape[0])


def read_voxels(case: Case, image: VoxelImage, comm: MPI.Intracomm) -> Voxels:
    """An image that leaves out the mirror images of its cell gives a `Grid.sample`. Collective."""
    assert case.cell is not None
    dim, sample, count = len(image.shape), case.cell.mirror and not image.mirror, len(case.phases)
    case.require_dimension(dim, image.image.path)
    slab, total = slab_of(tuple(n + sample for n in image.shape), comm), prod(image.shape)
    start, stop = (min(plane, image.shape[-1]) for plane in (slab.start, slab.start + slab.planes))
    inside = (slice(1, 1 + stop - start), slice(image.shape[1] if dim == 3 else 1), slice(image.shape[0]))
    own, census = together(comm, lambda: image.slab(start, stop, dim - 1))
    notes = list(image.account(comm.allgather(census)))
    phases = slab.zeros(np.uint8) + np.uint8(count * sample)
    phases[inside] = own.T.reshape(phases[inside].shape)
    slab.exchange(phases)
    axes = np.zeros((*phases.shape, 3, 3), np.float32) if image.oriented else None
    if axes is not None:
        together(comm, lambda: _read_axes(image, start, axes[inside]))
        slab.exchange(axes)
    void = np.array([phase.void for phase in case.phases.values()])
    shares = fractions = _counts(slab, phases, count) / total
    if not case.cell.mirror:
        notes += seam_notes(_seams(slab, dim, phases, np.flatnonzero(shares)))
    bodies, conducting = None, np.eye(dim, dtype=np.int64)
    if shares[void].any():
        from hpchoms.cells.solid import NO_SOLID, island_note, path_notes
        from hpchoms.offline.voxels.pores import LOOSE, find_solid

        solid = find_solid(slab, dim, np.append(~void, False)[phases], sample)
        if radiates(case, shares > 0, porous=True):
            if solid.bodies + solid.islands > 1:
                require_emissivities(case, shares > 0)
            solid = replace(solid, bodies=1, islands=0, directions=conducting)
        if not solid.bodies:
            raise InputError(NO_SOLID)
        if solid.islands:
            phases[(solid.of_voxel == LOOSE) & (phases < count)] = void.argmax()
            fractions = _counts(slab, phases, count) / total
            notes.append(island_note(solid.islands, (shares - fractions) * ~void, list(case.phases)))
        notes += path_notes(solid.directions, solid.bodies)
        bodies, conducting = solid.of_voxel if solid.bodies > 1 and not sample else None, solid.directions
    return Voxels(slab, phases, axes, bodies, fractions * ~void, shares * void, conducting, tuple(notes), sample)


def _read_axes(image: VoxelImage, start: int, into: Array) -> None:
    step, dim = max(_AXES_AT_ONCE // prod(into.shape[1:3]), 1), len(image.shape)
    for first in range(0, len(into), step):
        planes = into[first : first + step]
        axes = image.axes(start + first, start + first + len(planes), dim - 1)
        assert axes is not None
        planes[:] = embedded(axes.swapaxes(0, dim - 1)).reshape(planes.shape)


def _counts(slab: GridSlab, phases: Array, count: int) -> Array:
    own = sum((np.bincount(plane.ravel(), minlength=count)[:count] for plane in phases[OWN]), np.zeros(count))
    return summed(slab.comm, own)


def _seams(slab: GridSlab, dim: int, phases: Array, present: Array) -> list[bool]:
    seams = []
    for axis in grid_axes(dim):
        changes = np.zeros((3, len(present), slab.extents[axis]))
        own = slice(slab.start, slab.start + slab.planes) if axis == 2 else slice(None)
        changes[..., own] = layer_changes(phases[OWN], np.roll(phases, -1, 2 - axis)[OWN], 2 - axis, present)
        seams.append(has_seam(summed(slab.comm, changes)))
    return seams
