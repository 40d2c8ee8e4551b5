"""The sum of coefficient times cell function that is added to T0. offline/correctors.py declares the terms."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from hpchoms.arrays import Array
from hpchoms.fem.locate import Stencil
from hpchoms.offline.correctors import correctors, factor_table, macro_quantities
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


class PhaseLevels(NamedTuple):
    """The second-order field less T0 within each phase, as (phases, n). A phase that is absent has the peak -inf."""

    means: Array
    peaks: Array


class Expansion:
    """The correctors of one library in a cell whose longest edge is `eps`. Not collective."""

    def __init__(self, library: Library, eps: float, weights: Array | None = None) -> None:
        """With `weights` of the cell's nodes, the second-order functions have the mean zero by those, as shells do."""
        self._library, self._phases = library, len(library.fractions)
        dim = library.dim
        self._scales, self._places = factor_table(dim, self._phases, eps)
        self._first_order = np.array([corrector.order == 1 for corrector in correctors(dim, self._phases)])
        self._zeros = np.zeros((len(library.functions), len(self._scales)))
        if weights is not None:
            self._zeros[:] = [(weights @ functions) * ~self._first_order for functions in library.functions]
        self._quantities = len(macro_quantities(dim, self._phases))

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
            zeros=self._zeros,
            out=result,
        )
        return Corrections(*result)

    def levels(self, state: MacroState) -> PhaseLevels:
        """In a cell under each of n states. Peaks are sought among the nodes where a function reaches a bound."""
        (phase_of, samples), shape = self._landmarks, (self._phases, len(state.temperature))
        result = PhaseLevels(np.empty(shape), np.full(shape, -np.inf))
        _kernels.levels(
            **self._arguments(state),
            phases=self._phases,
            means=np.ascontiguousarray(self._library.means - self._zeros[:, None], float),
            groups=len(phase_of),
            phase_of=phase_of,
            samples=samples,
            out_means=result.means,
            out_peaks=result.peaks,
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
        samples = (library.functions[:, np.array(groups)] - self._zeros[:, None, None]).swapaxes(2, 3)
        return np.array(phases, np.int32), np.ascontiguousarray(samples, float)

    def _arguments(self, state: MacroState) -> dict[str, Any]:
        library, (count, terms) = self._library, state.derivatives.shape
        # The quantities of `factor_table`, in the order in which MacroState has them.
        quantities = np.empty((count, self._quantities))
        quantities[:, 0], quantities[:, 1 : 1 + terms] = 1.0, state.derivatives
        quantities[:, 1 + terms :] = (state.sinks[1:] - state.sinks[0]).T
        return {
            "knot_count": len(library.temperatures),
            "knots": library.temperatures,
            "states": library.states,
            "functions": len(self._scales),
            "scales": self._scales,
            "places": self._places,
            "count": count,
            "temperature": state.temperature,
            "quantity_count": self._quantities,
            "quantities": quantities,
        }
