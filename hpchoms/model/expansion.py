"""The sum of coefficient times cell function that is added to T0. offline/correctors.py declares the terms."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from hpchoms.arrays import Array
from hpchoms.fem.geometry import pairs
from hpchoms.fem.locate import Stencil
from hpchoms.offline.correctors import Name, correctors, factor_table, macro_quantities
from hpchoms.offline.library import Library
from hpchoms.parallel.compiled import Kernels

_kernels = Kernels(__file__)
_LANES = 8  # as in expansion.c


@dataclass(frozen=True, eq=False)
class MacroState:
    """All that the correctors take from T0 at n points. Derivatives are along the axes of the region's lattice."""

    temperature: Array  # (n,)
    derivatives: Array  # (n, terms): the gradient, then the Hessian in `pairs` order
    sinks: Array  # (phases, n): c dT0/dt + e T0⁴ - source of each phase


class Corrections(NamedTuple):
    """The terms in eps, and those in eps²."""

    first: Array
    second: Array


class Expansion:
    """The correctors of one library in a cell whose longest edge is `eps`. Not collective."""

    def __init__(self, library: Library, eps: float) -> None:
        self._library, self._phases = library, len(library.fractions)
        self._dim = dim = library.dim
        self._scales, self._places = factor_table(dim, self._phases, eps)
        self._first_order = np.array([corrector.order == 1 for corrector in correctors(dim, self._phases)])
        self._quantities = macro_quantities(dim, self._phases)

    def at(self, state: MacroState, cell: Stencil) -> Corrections:
        """At points with this state, whose places in the cell are a stencil on its mesh."""
        functions, result = self._library.functions, np.empty((2, len(state.temperature)))
        single = functions.dtype == np.float32
        _kernels.corrections(
            **self._arguments(state),
            first_order=self._first_order,
            width=cell.nodes.shape[1],
            nodes=np.ascontiguousarray(cell.nodes, np.int32),
            weights=np.ascontiguousarray(cell.weights),
            cell_nodes=functions.shape[1],
            values=None if single else functions,
            single_values=functions if single else None,
            out=result,
        )
        return Corrections(*result)

    def phase_means(self, state: MacroState) -> Array:
        """(phases, n): the mean over each phase of the sum of all correctors, in a cell under each state."""
        result = np.empty((self._phases, len(state.temperature)))
        means = np.ascontiguousarray(self._library.means, float)
        _kernels.means(**self._arguments(state), phases=self._phases, samples=means, out=result)
        return result

    def phase_peaks(self, state: MacroState) -> Array:
        """(phases, n): its highest value among the nodes where a function reaches a bound; -inf for absent phases."""
        phase_of, samples = self._landmarks
        result = np.full((self._phases, len(state.temperature)), -np.inf)
        _kernels.peaks(
            **self._arguments(state),
            phases=self._phases,
            groups=len(phase_of),
            phase_of=phase_of,
            samples=samples,
            out=result,
        )
        return result

    @cached_property
    def _landmarks(self) -> tuple[Array, Array]:
        """Groups of nodes: the phase of each, and the functions there as (states, groups, functions, _LANES)."""
        library = self._library
        groups: list[Array] = []
        phases: list[int] = []
        for phase in np.flatnonzero(library.fractions):
            nodes = np.unique(library.landmarks[[0, -1], phase])
            groups += list(np.resize(nodes, (-(-len(nodes) // _LANES), _LANES)))
            phases += [phase] * (len(groups) - len(phases))
        samples = library.functions[:, np.array(groups)].swapaxes(2, 3)
        return np.array(phases, np.int32), np.ascontiguousarray(samples, float)

    def _arguments(self, state: MacroState) -> dict[str, Any]:
        library, count = self._library, len(state.temperature)
        quantities = np.empty((len(self._quantities), count))
        for row, name in zip(quantities, self._quantities, strict=True):
            row[:] = self._quantity(state, name)
        return {
            "knot_count": len(library.temperatures),
            "knots": library.temperatures,
            "states": library.states,
            "functions": len(self._scales),
            "scales": self._scales,
            "places": self._places,
            "count": count,
            "temperature": state.temperature,
            "quantities": quantities,
        }

    def _quantity(self, state: MacroState, name: Name) -> Array | float:
        match name:
            case ("one",):
                return 1.0
            case ("gradient", a):
                return state.derivatives[:, a]
            case ("hessian", a, b):
                return state.derivatives[:, self._dim + pairs(self._dim).index((a, b))]
            case ("sink", phase):
                return state.sinks[phase] - state.sinks[0]
        raise NotImplementedError(f"a corrector has the unknown factor {name}")
