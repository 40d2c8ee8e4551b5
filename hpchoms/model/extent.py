"""How large each region is and where it lies, from one pass over the macro mesh."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from hpchoms.arrays import Array
from hpchoms.fem.geometry import volumes
from hpchoms.fem.locate import bounds
from hpchoms.mesh.frame import Cylindrical, Frame
from hpchoms.mesh.simplex import Mesh
from hpchoms.model.lattice import box_corners
from hpchoms.model.submesh import used_nodes
from hpchoms.parallel.collective import largest, share, summed


@dataclass(frozen=True, eq=False)
class Extent:
    elements: int
    volume: float
    low: Array  # (dim,) corners of the bounding box in the part
    high: Array
    local_low: Array  # and of that in the region's frame
    local_high: Array


def element_counts(mesh: Mesh, regions: int, comm: MPI.Intracomm) -> Array:
    """(regions,). Collective."""
    return summed(comm, np.bincount(mesh.phases[share(len(mesh.phases), comm)], minlength=regions)).astype(np.int64)


def extent_of(mesh: Mesh, number: int, frame: Frame, comm: MPI.Intracomm) -> Extent:
    """Of a region that has elements. Each rank reads its share of them. Collective."""
    mine = share(len(mesh.elements), comm)
    elements, chosen = mesh.elements[mine], mesh.phases[mine] == number
    elements = elements if chosen.all() else elements[chosen]
    points = mesh.points[used_nodes(elements)]
    count, volume = summed(comm, [len(elements), volumes(mesh.points, elements).sum()])
    low, high = _corners(points, comm)
    if isinstance(frame, Cylindrical):
        return Extent(int(count), float(volume), low, high, *_round_the_axis(frame, points, comm))
    local = (low, high) if frame.identity else _corners(frame.to_local(points), comm)
    return Extent(int(count), float(volume), low, high, *local)


def _corners(points: Array, comm: MPI.Intracomm) -> Sequence[Array]:
    low, high = bounds(points) if len(points) else np.outer([np.inf, -np.inf], np.ones(points.shape[1]))
    ends = largest(comm, [-low, high])
    return -ends[0], ends[1]


def _round_the_axis(frame: Cylindrical, points: Array, comm: MPI.Intracomm) -> Sequence[Array]:
    low, high = _corners(frame.to_local(points) @ frame.helix.T, comm)
    # No node need lie on the seam of a closed ring.
    if high[0] - low[0] > (half_lap := np.pi * frame.radius):
        low[0], high[0] = -half_lap, half_lap
    return bounds(box_corners(low[None], high[None])[0] @ frame.helix)
