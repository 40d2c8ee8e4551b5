"""Contact points between two regions whose fine meshes do not match. Collective.

Each node on the finer side is tied to the facet opposite. That conserves energy exactly, and does not lock.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np
from mpi4py import MPI

from hpchoms.arrays import Array
from hpchoms.fem.locate import Locator
from hpchoms.fine.copies import Copies
from hpchoms.fine.lattice import Lattice
from hpchoms.mesh.measure import areas
from hpchoms.mesh.simplex import PERFECT, Contacts, Mesh
from hpchoms.parallel.router import Router
from hpchoms.parts.interfaces import POOR, rim_conductance, rim_lengths

_GAP = 0.3  # of an element: a node further than this from any facet faces a pore
_PENALTY = 50  # a perfect contact resists as a layer of the poorer conductor, this many times thinner than an element
_NODE_PENALTY = 1e6  # the same where two nodes face each other, which preconditioners take in their stride
_OPPOSITE_NODE = -1 + 1e-9  # the weight of such a node
_RIM = 0.7  # of an element: nearer than this to the rim of an interface, a poor conductor is tied to one side only


@dataclass(frozen=True, eq=False)
class Side:
    copies: Copies
    numbers: Array  # of its nodes in the whole mesh
    positions: Array | None = None  # of its cells in their region's list, unless they are this rank's stretch of it


@dataclass(frozen=True, eq=False)
class Border:
    """This rank's nodes on the finer side of a border, each with the facet opposite."""

    contacts: Contacts  # in the whole mesh's numbers, with the nodes' shares of the border as areas
    places: Array  # (points, nodes of a point, dim)
    phases: Array  # (points, 2): on the finer side, and opposite
    regions: tuple[int, int]  # in that order
    size: float  # of the coarser side's elements

    def __getitem__(self, chosen: Array) -> "Border":
        return replace(self, contacts=self.contacts[chosen], places=self.places[chosen], phases=self.phases[chosen])

    def with_conductance(self, conductance: Array) -> "Border":
        """As PERFECT contacts, which pass that much heat for each K of their jump."""
        kinds = np.full(len(conductance), PERFECT, np.int32)
        return replace(self, contacts=replace(self.contacts, areas=conductance, interfaces=kinds))

    def tied(self, conductivities: Array) -> "Border":
        """In perfect contact. `conductivities` has a typical value for each phase."""
        penalty = np.where(self.contacts.weights.min(axis=1) < _OPPOSITE_NODE, _NODE_PENALTY, _PENALTY)
        poorer = conductivities[self.phases].min(axis=1)
        return self.with_conductance(self.contacts.areas * penalty * poorer / self.size)


def border_between(comm: MPI.Intracomm, one: Side, other: Side, interface: int) -> Border:
    fine, coarse = sorted((one, other), key=lambda side: side.copies.lattice.element_size)
    copies, dim, opposite = fine.copies, fine.copies.mesh.dim, coarse.copies.lattice
    chosen = copies.border_regions == opposite.number
    facets, phases = copies.borders[chosen], copies.border_phases[chosen]
    kinds = int(phases.max(initial=0)) + 1
    keys, place = np.unique(facets.astype(np.int64) * kinds + phases[:, None], return_inverse=True)
    nodes, phases = np.divmod(keys, kinds)
    shares = np.bincount(place.ravel(), np.repeat(areas(copies.mesh.points, facets) / dim, dim), len(keys))
    points, reach = copies.mesh.points[nodes], _GAP * opposite.element_size

    corners, numbers, their_phases = _facets_near(comm, coarse, copies.lattice.number, points, reach)
    own = np.arange(numbers.size, dtype=np.int32).reshape(-1, dim)
    surface = Mesh(corners.reshape(-1, dim), np.empty((0, dim + 1), np.int32), own[:0, 0], own, own[:, 0])
    found, weights, distances = Locator(surface).nearest_facet(points, reach)
    met = distances <= reach
    found = found[met]
    contacts = Contacts(
        nodes=np.column_stack([fine.numbers[nodes[met]], numbers[found]]),
        weights=np.column_stack([np.ones(len(found)), -weights[met]]),
        areas=shares[met].astype(float),
        interfaces=np.full(len(found), interface, np.int32),
    )
    places = np.concatenate([points[met, None], corners[found]], axis=1)
    phases = np.column_stack([phases[met], their_phases[found]])
    return Border(contacts, places, phases, (copies.lattice.number, opposite.number), opposite.element_size)


def with_parted_rims(
    borders: dict[tuple[int, int], Border],
    interfaces: Collection[tuple[int, int]],
    lattices: Mapping[int, Lattice],
    conductivities: Array,
) -> list[Border]:
    """The borders, by their regions in order, with those in perfect contact tied. Not collective.

    A poor conductor on which an interface ends would short it. So there it is tied to the better side only, and the
    rim gets the conductance that parts/interfaces.py gives it.
    """
    borders, rims = dict(borders), []
    mean = {number: lattice.mean_of(conductivities) for number, lattice in lattices.items()}
    for pair in (pair for pair in interfaces if pair in borders):
        poorer, better = sorted(pair, key=lambda number: mean[number])
        for third in (number for number in lattices if number not in pair and mean[number] < POOR * mean[poorer]):
            loose, kept = ((min(third, side), max(third, side)) for side in (poorer, better))
            if loose in interfaces or kept in interfaces or loose not in borders:
                continue
            border, reach = borders[loose], _RIM * max(borders[loose].size, lattices[third].element_size)
            borders[loose] = border[lattices[better].surface.distance(border.places[:, 0], reach) > reach]
            snap = lattices[third].snap
            rim = borders[pair][lattices[third].surface.distance(borders[pair].places[:, 0], snap) <= snap]
            fine, coarse = conductivities[rim.phases].T
            per_length = rim_conductance(fine, coarse, mean[third])
            rims.append(rim.with_conductance(per_length * rim_lengths(rim.contacts.areas, rim.places.shape[2])))
    return [*(one if pair in interfaces else one.tied(conductivities) for pair, one in borders.items()), *rims]


def _facets_near(comm: MPI.Intracomm, side: Side, region: int, points: Array, reach: float) -> tuple[Array, ...]:
    """The corners, node numbers and phases of all ranks' facets towards `region` that come near this rank's points."""
    copies = side.copies
    chosen = copies.border_regions == region
    facets, phases = copies.borders[chosen], copies.border_phases[chosen]
    corners = copies.mesh.points[facets]
    low, high = corners.min(axis=1) - reach, corners.max(axis=1) + reach
    boxes = np.array(comm.allgather((points.min(axis=0, initial=np.inf), points.max(axis=0, initial=-np.inf))))
    near = (low.min(axis=0, initial=np.inf) <= boxes[:, 1]) & (high.max(axis=0, initial=-np.inf) >= boxes[:, 0])
    ranks = np.flatnonzero(near.all(axis=1))
    wanted = [np.flatnonzero(((low <= top) & (high >= bottom)).all(axis=1)) for bottom, top in boxes[ranks]]
    router, sent = (
        Router(comm, ranks.repeat(np.array(list(map(len, wanted)), int))),
        np.concatenate([ranks[:0], *wanted]),
    )
    order: Array | slice = slice(None)
    if side.positions is not None:  # of facets that are equally near, the first in the list counts
        order = np.argsort(router.send(side.positions[copies.node_cells[facets[sent, 0]]]), kind="stable")
    return tuple(router.send(values[sent])[order] for values in (corners, side.numbers[facets], phases))
