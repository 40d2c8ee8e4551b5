"""How large each region is and where it lies, from one pass over the macro mesh."""

from dataclasses import dataclass, replace

import numpy as np
from mpi4py import MPI

from hpchoms.arrays import Array
from hpchoms.fem.locate import bounds
from hpchoms.mesh.simplex import Mesh
from hpchoms.model.submesh import used_nodes
from hpchoms.parallel.collective import largest, share, summed


@dataclass(frozen=True, eq=False)
class Extent:
    elements: int
    volume: float  # of its section, in an axisymmetric part
    whole_volume: float  # of the whole turn, there
    low: Array  # (dim,) corners of the bounding box in the part
    high: Array


def element_counts(mesh: Mesh, regions: int, comm: MPI.Intracomm) -> Array:
    """(regions,). Collective."""
    return summed(comm, np.bincount(mesh.phases[share(len(mesh.phases), comm)], minlength=regions)).astype(np.int64)


def extent_of(mesh: Mesh, number: int, comm: MPI.Intracomm, *, axisymmetric: bool) -> Extent:
    """Of a region that has elements. Each rank reads its share of them. Collective."""
    mine = share(len(mesh.elements), comm)
    elements, chosen = mesh.elements[mine], mesh.phases[mine] == number
    elements = elements if chosen.all() else elements[chosen]
    points = mesh.points[used_nodes(elements)]
    own = replace(mesh, elements=elements).volumes().sum()
    turned = replace(mesh, elements=elements, axisymmetric=True).volumes().sum() if axisymmetric else own
    count, volume, whole = summed(comm, [len(elements), own, turned])
    low, high = bounds(points) if len(points) else np.outer([np.inf, -np.inf], np.ones(mesh.dim))
    ends = largest(comm, [-low, high])
    return Extent(int(count), float(volume), float(whole), -ends[0], ends[1])
