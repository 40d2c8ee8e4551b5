"""The exchange linearized about one temperature, and its solution together with conduction.

The radiosity of each site, as a temperature, is one more unknown J. With h = 4 sigma T³ and R the mean of a nodal
function over each site, the energy of conduction gains

    h Σ_links c (g . step + J_second - J_first)²  +  ∮ h e / (1 - e) (R u - J)²

under a gradient g. `laws` are h, and then h e / (1 - e) for each kind of site.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from mpi4py import MPI

from hpchoms.arrays import Array
from hpchoms.parallel.collective import summed
from hpchoms.radiation.krylov import Map, conjugate_gradients
from hpchoms.radiation.network import Links
from hpchoms.radiation.radiosity import radiosity_drop

Settled = Callable[[float, float, int], bool]
_RADIOSITY = 1e-10  # its tolerance


@dataclass(frozen=True, eq=False)
class LinearExchange:
    """Each rank has all sites, a share of the links, and the columns of `means` for its own nodes. Collective."""

    links: Links
    steps: Array  # (links, dim): from the first site to the second
    lining: Links  # as in `Views`, and whole on each rank
    areas: Array
    kinds: Array
    means: Any  # R, sparse (sites, nodes)
    comm: MPI.Intracomm

    def scaled(self, stretch: Array, area: float) -> "LinearExchange":
        """With its steps mapped by a (dim, dim) `stretch`, and so many times its areas."""
        links, lining = (replace(one, conductances=one.conductances * area) for one in (self.links, self.lining))
        return replace(self, links=links, lining=lining, steps=self.steps @ stretch, areas=self.areas * area)

    def surface(self, laws: Array) -> Array:
        """The conductance between each site's surface and its radiosity, lumped."""
        return self.areas * laws[1 + self.kinds]

    def weighted(self, values: Array) -> Array:
        """The integral of the values with each site's shape function."""
        return self.areas * values - self.lining.outflow(values)

    def leaving(self, laws: Array, drops: Array) -> Array:
        """What leaves the surface at each site, where its radiosity lies so far below it."""
        return laws[1 + self.kinds] * self.weighted(drops)

    def at_sites(self, nodal: Array) -> Array:
        return summed(self.comm, self.means @ nodal)

    def outflow(self, radiosity: Array) -> Array:
        return summed(self.comm, self.links.outflow(radiosity))

    def at_ends(self, values: Array, sign: int = 1) -> Array:
        return summed(self.comm, self.links.at_ends(values, sign))

    def jumps(self, radiosity: Array) -> Array:
        return radiosity[self.links.second] - radiosity[self.links.first]

    @cached_property
    def diagonal(self) -> Array:
        return summed(self.comm, self.links.diagonal).clip(0)

    def losses(self, laws: Array, nodal: Array, gradient: Array | None = None) -> Array:
        """What each node loses where the temperature is `nodal`, and rises along the steps by a `gradient` besides."""
        return self.means.T @ (laws[0] * self._settled(laws, nodal, gradient)[1])

    def conductivity(self, laws: Array, correctors: Array) -> Array:
        """(dim, dim): its energy under unit gradients, for their (nodes, dim) correctors. On one rank."""
        surfaces, columns = self.means @ correctors, []
        for corrector, gradient in zip(correctors.T, np.eye(correctors.shape[1]), strict=True):
            radiosity, losses = self._settled(laws, corrector, gradient)
            flows = self.links.conductances * (self.steps @ gradient + self.jumps(radiosity))
            columns.append(laws[0] * (flows @ self.steps + losses @ surfaces))
        return (np.array(columns) + np.transpose(columns)) / 2

    def _settled(self, laws: Array, nodal: Array, gradient: Array | None) -> tuple[Array, Array]:
        """The sites' radiosities, and their losses over h."""
        black, surface = self.outflow(self.at_sites(nodal)), self.surface(laws) / laws[0]
        if gradient is not None:
            black -= self.at_ends(self.links.conductances * (self.steps @ gradient), -1)
        drop = radiosity_drop(
            lambda values: self.leaving(laws / laws[0], values) + self.outflow(values),
            (surface, self.diagonal),
            black,
            MPI.COMM_SELF,
            _RADIOSITY,
        )
        return self.at_sites(nodal) - drop, black - self.outflow(drop)


class CoupledSystem:
    """Conduction with the exchange, by conjugate gradients. Collective.

    The unknowns are u and the reflected part J - t R u. They would be apart if each site saw only others far away.
    """

    def __init__(self, exchange: LinearExchange, laws: Array) -> None:
        self._exchange, self._laws, self._surface = exchange, laws, exchange.surface(laws)
        space = laws[0] * exchange.diagonal
        self._inverse = np.divide(1, self._surface + space, out=np.zeros(len(space)), where=self._surface > 0)
        self._emitted, self._reflected = self._surface * self._inverse, space * self._inverse

    @property
    def local(self) -> Array:
        """What a preconditioner may add to the diagonal of conduction."""
        return self._exchange.means.T @ (self._surface * self._reflected)

    def solve(
        self, conduct: Map, precondition: Map, loads: tuple[Array, Array], settled: Settled
    ) -> tuple[Array, Array]:
        """u and J for their `loads`; NaN if there are none. `conduct` may round its argument in place."""
        exchange, count, back = self._exchange, len(loads[0]), self._exchange.means.T

        def apply(both: Array) -> Array:
            conducted, surface = conduct(both[:count]), exchange.at_sites(both[:count])
            flow = exchange.leaving(self._laws, self._reflected * surface - both[count:])
            leaving = self._laws[0] * exchange.outflow(self._emitted * surface + both[count:])
            conducted += back @ (self._reflected * flow + self._emitted * leaving)
            return np.concatenate([conducted, leaving - flow])

        def dot(left: Array, right: Array) -> float:
            return float(summed(exchange.comm, left[:count] @ right[:count]) + left[count:] @ right[count:])

        both = conjugate_gradients(
            apply,
            lambda residual: np.concatenate([precondition(residual[:count]), self._inverse * residual[count:]]),
            np.concatenate([loads[0] + back @ (self._emitted * loads[1]), loads[1]]),
            dot,
            settled,
        )
        return both[:count], self._emitted * exchange.at_sites(both[:count]) + both[count:]
