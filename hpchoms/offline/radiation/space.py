"""The `CellSpace` of a cell whose pores radiate. Collective over the ranks of its exchange.

The radiosities are further nodes. A link is an element between two of them, and a site's surface is an interface
between it and the solid. So the problems are those of problems.py, with these terms added to each integral.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from hpchoms.arrays import Array
from hpchoms.offline.problems import CellSpace
from hpchoms.parallel.collective import summed
from hpchoms.radiation.linear import LinearExchange


@dataclass(frozen=True, eq=False)
class Extended:
    """A function or a load: as conduction has it, and at the sites."""

    nodal: Array
    sites: Array

    def __add__(self, other: "Extended") -> "Extended":
        return Extended(self.nodal + other.nodal, self.sites + other.sites)

    def __truediv__(self, divisor: float) -> "Extended":
        return Extended(self.nodal / divisor, self.sites / divisor)

    def __neg__(self) -> "Extended":
        return self / -1


class Conduction(Protocol):
    """What a mesh or a grid brings. `space` serves for its loads and moments alone."""

    exchange: LinearExchange
    volume: float  # of the cell

    @property
    def space(self) -> CellSpace: ...

    def own(self, nodal: Array) -> Array:
        """The values at the exchange's nodes."""
        ...

    def add(self, nodal: Array, values: Array) -> None:
        """To those values."""
        ...

    def solve(self, load: Extended, axis: int | None) -> Extended:
        """As `CellSpace.solution`. The `axis` is that of a first-order problem."""
        ...

    def close(self) -> None: ...


class RadiatingSpace:
    """The last rows of `k`, as `CellLaws` gives it, are the laws of the exchange."""

    def __init__(self, conduction: Conduction, phases: int) -> None:
        self._conduction, self._base, self._exchange = conduction, conduction.space, conduction.exchange
        self._phases = phases

    def flux(self, k: Array, b: int, function: Any = None, weight: Any = None) -> Any:
        exchange, (tensors, laws) = self._exchange, split_laws(k, self._phases)
        nodal = self._base.flux(tensors, b, function and function.nodal, weight and weight.nodal)
        flows = laws[0] * exchange.links.conductances * self._rises(b, function)
        if weight is not None:
            flows *= (weight.sites[exchange.links.first] + weight.sites[exchange.links.second]) / 2
        sites = exchange.at_ends(flows, -1)
        if function is not None:
            leaving = exchange.leaving(laws, self._at_sites(function) - function.sites)
            if weight is not None:
                leaving *= (self._at_sites(weight) + weight.sites) / 2
            self._conduction.add(nodal, exchange.means.T @ -leaving)
            sites += leaving
        return Extended(nodal, sites)

    def source(self, k: Array, a: int, b: int | None, function: Any) -> Any:
        exchange, (tensors, laws) = self._exchange, split_laws(k, self._phases)
        flows = laws[0] * exchange.links.conductances * self._rises(b, function) * exchange.steps[:, a]
        return Extended(self._base.source(tensors, a, b, function.nodal), exchange.at_ends(flows / 2))

    def heating(self, phase: int) -> Any:
        return Extended(self._base.heating(phase), np.zeros(len(self._exchange.areas)))

    def solution(self, load: Any) -> Any:
        return self._conduction.solve(load, None)

    def first_order(self, k: Array, a: int) -> Any:
        """M_a, solved as far as the conductivity needs it."""
        return self._conduction.solve(self.flux(k, a), a)

    def moments(self, first: Sequence[Any]) -> Array:
        exchange, dim = self._exchange, len(first)
        rises = np.array([self._rises(a, function) for a, function in enumerate(first)])
        drops = np.array([self._at_sites(function) - function.sites for function in first])
        squares = [summed(exchange.comm, rises * exchange.links.conductances @ rises.T)]
        weighted = np.array([exchange.weighted(drop) for drop in drops])
        squares += [weighted * (exchange.kinds == phase) @ drops.T for phase in range(self._phases)]
        own = np.einsum("rab,ij->raibj", squares, np.eye(dim) / dim / self._conduction.volume)
        return np.concatenate([self._base.moments([function.nodal for function in first]), own])

    def _rises(self, b: int | None, function: Extended | None) -> Array:
        """Along the links, of y_b + function."""
        exchange = self._exchange
        return (0 if b is None else exchange.steps[:, b]) + (0 if function is None else exchange.jumps(function.sites))

    def _at_sites(self, function: Extended) -> Array:
        return self._exchange.at_sites(self._conduction.own(function.nodal))


def split_laws(k: Array, phases: int) -> tuple[Array, Array]:
    """The tensors of conduction and the `laws` of the exchange, from the rows of `CellLaws`."""
    return k[: -1 - phases], k[-1 - phases :, 0, 0]
