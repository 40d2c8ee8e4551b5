"""Contact points between two regions whose fine meshes do not match. Collective.

Each node on the finer side is tied to the facet opposite. That conserves energy exactly, and does not lock.
"""

from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from hpchoms.arrays import Array
from hpchoms.cutting.copies import Copies
from hpchoms.fem.geometry import areas
from hpchoms.fem.locate import Locator
from hpchoms.mesh.simplex import PERFECT, Contacts, Mesh
from hpchoms.parallel.router import Router

_GAP = 0.3  # of an element: a node further than this from any facet faces a pore
_PENALTY = 300  # a perfect contact resists as a layer of the poorer conductor, this many times thinner than an element


@dataclass(frozen=True, eq=False)
class Side:
    copies: Copies
    numbers: Array  # of its nodes in the whole mesh


def border_contacts(
    comm: MPI.Intracomm, fine: Side, coarse: Side, interface: int, conductivities: Array
) -> tuple[Contacts, Array]:
    """The points of this rank's nodes of `fine`, in the whole mesh's numbers, and where their nodes lie.

    `conductivities` has a typical value for each phase.
    """
    copies, dim = fine.copies, fine.copies.mesh.dim
    chosen = copies.border_regions == coarse.copies.lattice.number
    facets, phases = copies.borders[chosen], copies.border_phases[chosen]
    keys, place = np.unique(facets.astype(np.int64) * len(conductivities) + phases[:, None], return_inverse=True)
    nodes, phases = np.divmod(keys, len(conductivities))
    shares = np.bincount(place.ravel(), np.repeat(areas(copies.mesh.points, facets) / dim, dim), len(keys)).astype(
        float
    )
    points, size = copies.mesh.points[nodes], coarse.copies.lattice.element_size

    corners, numbers, their_phases = _facets_near(comm, coarse, copies.lattice.number, points, _GAP * size)
    own = np.arange(numbers.size, dtype=np.int32).reshape(-1, dim)
    surface = Mesh(corners.reshape(-1, dim), np.empty((0, dim + 1), np.int32), own[:0, 0], own, own[:, 0])
    found, weights, distances = Locator(surface).nearest_facet(points, _GAP * size)
    met = distances <= _GAP * size
    found, shares = found[met], shares[met]
    if interface == PERFECT:
        shares *= _PENALTY * np.minimum(conductivities[phases[met]], conductivities[their_phases[found]]) / size
    contacts = Contacts(
        nodes=np.column_stack([fine.numbers[nodes[met]], numbers[found]]),
        weights=np.column_stack([np.ones(len(found)), -weights[met]]),
        areas=shares,
        interfaces=np.full(len(found), interface, np.int32),
    )
    return contacts, np.concatenate([points[met, None], corners[found]], axis=1)


def _facets_near(comm: MPI.Intracomm, side: Side, region: int, points: Array, reach: float) -> tuple[Array, ...]:
    """The corners, node numbers and phases of all ranks' facets towards `region` that come near this rank's points."""
    copies = side.copies
    chosen = copies.border_regions == region
    facets, phases = copies.borders[chosen], copies.border_phases[chosen]
    corners = copies.mesh.points[facets]
    low, high = corners.min(axis=1) - reach, corners.max(axis=1) + reach
    boxes = comm.allgather((points.min(axis=0, initial=np.inf), points.max(axis=0, initial=-np.inf)))
    wanted = [np.flatnonzero(((low <= top) & (high >= bottom)).all(axis=1)) for bottom, top in boxes]
    router, sent = Router(comm, np.repeat(np.arange(comm.size), list(map(len, wanted)))), np.concatenate(wanted)
    return tuple(router.send(values[sent]) for values in (corners, side.numbers[facets], phases))
