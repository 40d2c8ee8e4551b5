"""The one exchange: a sparse network of conductances between sites on the surfaces.

A site is a node, for those of its facets that have one kind and face one way. Radiosity is linear between sites. A ray
from x to y that stands for the area w adds w (J(x) - J(y))² to the network's energy. So the exchange is reciprocal,
conserves energy and vanishes at a uniform temperature, whatever the rays.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from mpi4py import MPI

from hpchoms.arrays import Array
from hpchoms.parallel.router import Router
from hpchoms.radiation.facets import Facets

_SIDES = 6  # the ways that a facet may face
_KINDS = 1 << 12
_TIE = np.array([1.0, 1 - 1e-6, 1 - 2e-6])  # rounding must not decide between two of them


def site_keys(facets: Facets) -> Array:
    """(facets, dim): a number for the site of each corner. Radiosity may jump round an edge, and so differs by side."""
    axes = np.argmax(np.abs(facets.normals) * _TIE[: facets.dim], axis=1)
    sides = 2 * axes + (facets.normals[np.arange(len(axes)), axes] > 0)
    return (facets.nodes * _KINDS + facets.kinds[:, None]) * _SIDES + sides[:, None]


class Sites:
    """Each has an owner, which is that of its node. A rank has copies of those that its rays meet. Collective."""

    def __init__(self, comm: MPI.Intracomm, copies: Array, starts: Array) -> None:
        """`copies` are keys in ascending order, and `starts` has the number of each rank's first node."""
        self.comm, self.copies = comm, copies
        self._router = Router(comm, np.searchsorted(starts, copies // (_SIDES * _KINDS), side="right") - 1)
        self.keys, self._places = np.unique(self._router.send(copies), return_inverse=True)
        nodes, self.kinds = np.divmod(self.keys // _SIDES, _KINDS)
        self.nodes = nodes - starts[comm.rank]  # local numbers

    def __len__(self) -> int:
        return len(self.keys)

    def spread(self, owned: Array) -> Array:
        """The owners' values, at the copies."""
        return owned if self.comm.size == 1 else self._router.reply(owned[self._places])

    def collect(self, copied: Array) -> Array:
        """The sum over the copies of each owned site."""
        if self.comm.size == 1:
            return copied
        return np.bincount(self._places, self._router.send(copied), len(self)).astype(float)


@dataclass(frozen=True, eq=False)
class Links:
    """From `first` to `second` flows conductance * (J_first - J_second). Those within a facet are negative."""

    count: int  # of the sites
    first: Array
    second: Array
    conductances: Array  # areas
    shifts: Array | None = None  # (links, dim) in a periodic space: the cell of the second, from that of the first

    def outflow(self, values: Array) -> Array:
        """What leaves each site, for values that are the same in every cell."""
        return self._degrees * values - self._matrix @ values - self._transposed @ values

    @cached_property
    def diagonal(self) -> Array:
        return self._degrees - 2 * self._matrix.diagonal()

    def at_ends(self, values: Array, sign: int = 1) -> Array:
        """Each link's value added to its first site, and with a `sign` to its second."""
        return np.bincount(self.first, values, self.count) + sign * np.bincount(self.second, values, self.count) + 0.0

    @cached_property
    def _matrix(self) -> Any:
        from scipy import sparse

        return sparse.csr_matrix((self.conductances, (self.first, self.second)), (self.count, self.count))

    @cached_property
    def _transposed(self) -> Any:
        return self._matrix.T

    @cached_property
    def _degrees(self) -> Array:
        return self.at_ends(self.conductances)


@dataclass(frozen=True)
class RayCensus:
    """What the rays tell of themselves."""

    count: int
    mean_length: float
    noise: float  # the standard error of their mean square length along the worst axis, as a share of it
    cut_off: float  # the share of the area whose rays were too long


@dataclass(frozen=True, eq=False)
class Views:
    """What some surfaces see of each other. Arrays are at the owned sites; links are this rank's, between copies."""

    sites: Sites
    links: Links
    lining: Links  # within facets: the surface's mass matrix is its `areas`, less their outflow
    areas: Array  # of the true surface that no solid covers
    openings: Array  # the area whose rays meet none of these surfaces
    positions: Array  # (sites, dim)
    census: RayCensus

    def outflow(self, values: Array) -> Array:
        """Collective."""
        return self.sites.collect(self.links.outflow(self.sites.spread(values)))

    def weighted(self, values: Array) -> Array:
        """The integral of the values with each site's shape function. Collective."""
        return self.areas * values - self.sites.collect(self.lining.outflow(self.sites.spread(values)))


def side_by_side(parts: list[Views], firsts: Array) -> Views:
    """Views of one rank each, as one. `firsts` has the number that each one's node 0 gets, and then their end."""
    keys = [part.sites.keys + first * _KINDS * _SIDES for part, first in zip(parts, firsts, strict=False)]
    offsets = np.cumsum([0, *map(len, keys)])

    def joined(networks: list[Links]) -> Links:
        moved = (
            (one.first + by, one.second + by, one.conductances) for one, by in zip(networks, offsets, strict=False)
        )
        first, second, conductances = map(np.concatenate, zip(*moved, strict=True))
        return Links(int(offsets[-1]), first, second, conductances)

    arrays = zip(*((part.areas, part.openings, part.positions) for part in parts), strict=True)
    areas, openings, positions = map(np.concatenate, arrays)
    links, lining = joined([part.links for part in parts]), joined([part.lining for part in parts])
    sites = Sites(MPI.COMM_SELF, np.concatenate(keys), firsts[[0, -1]])
    return Views(sites, links, lining, areas, openings, positions, parts[0].census)
