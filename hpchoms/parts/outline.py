"""The size of a part and the places of its walls, for what is decided before any solve."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from mpi4py import MPI

from hpchoms.arrays import Array
from hpchoms.case import Domain
from hpchoms.case.walls import Names, presumed_names
from hpchoms.mesh.cad.solids import ball_volume
from hpchoms.mesh.simplex import Mesh
from hpchoms.parallel.collective import largest, share, summed

_DIGITS = 12  # of the part's size: a flat wall stays flat, whatever the round-off of its mesh


@dataclass(frozen=True, eq=False)
class Outline:
    """Its arrays are by the tags of the facets."""

    volume: float
    names: Names
    areas: Array
    boxes: Array  # (tags, 2, dim): the lowest and the highest corner

    def box(self, tags: Iterable[int] | None = None) -> Array:
        """(2, dim): the corners of the box round some walls; by default round the part."""
        boxes = self.boxes[list(self.names["all"] if tags is None else tags)]
        return np.array([boxes[:, 0].min(axis=0), boxes[:, 1].max(axis=0)])

    @property
    def lengths(self) -> Array:
        return np.ptp(self.box(), axis=0)


def domain_outline(domain: Domain | None) -> Outline | None:
    """None for a part from a file, which only its mesh can tell."""
    if domain is None or domain.mesh is not None:
        return None
    names, lengths = presumed_names(domain, ()), np.array(domain.edges())
    if domain.ball is not None:
        volume, radius = ball_volume(domain.ball.radius, len(lengths)), domain.ball.radius
        box = np.array(domain.ball.center) + [[-radius], [radius]]
        return Outline(volume, names, np.array([len(lengths) * volume / radius]), box[None])
    boxes = np.tile([0 * lengths, lengths], (2 * len(lengths), 1, 1))
    for tag, box in enumerate(boxes):
        box[:, tag // 2] = box[tag % 2, tag // 2]
    return Outline(float(lengths.prod()), names, np.repeat(lengths.prod() / lengths, 2), boxes)


def mesh_outline(mesh: Mesh, volume: float, comm: MPI.Intracomm = MPI.COMM_SELF) -> Outline:
    """Of a mesh that all ranks can read. Each looks at its share of the facets. Collective."""
    mine = share(len(mesh.facets), comm)
    mesh = replace(mesh, facets=mesh.facets[mine], tags=mesh.tags[mine], facet_weights=None)
    corners, count = mesh.points[mesh.facets], int(largest(comm, mesh.tags.max(initial=0))) + 1
    ends = np.full((count, 2, mesh.dim), -np.inf)
    np.maximum.at(ends, mesh.tags, np.stack([-corners.min(axis=1), corners.max(axis=1)], axis=1))
    boxes = largest(comm, ends) * [[-1], [1]]
    flat = boxes[:, 1] - boxes[:, 0] < 10.0**-_DIGITS * (boxes[:, 1].max() - boxes[:, 0].min())
    boxes[:, 1][flat] = boxes[:, 0][flat]
    return Outline(volume, mesh.names, summed(comm, np.bincount(mesh.tags, mesh.areas(), count)), boxes)
