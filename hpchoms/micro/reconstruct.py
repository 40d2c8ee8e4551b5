"""The homogenized, first-order and second-order fields at any points. Nothing here is collective.

T = T0 + eps M_a d_a T0 + eps² (M_ab d_ab T0 + Q_ab d_a T0 d_b T0 + G dT0/dt + N T0⁴)
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hpchoms.arrays import Array
from hpchoms.fem.locate import Stencil
from hpchoms.micro.solution import Solution
from hpchoms.micro.window import Window
from hpchoms.parallel.compiled import Kernels

_kernels = Kernels(__file__)
FIELDS = ("homogenized", "first_order", "second_order")
_LANES = 8  # as in reconstruct.c


@dataclass(frozen=True, eq=False)
class Sampler:
    """Points, as stencils on a window and, unless the body is homogeneous, on the cell mesh."""

    window: Window
    macro: Stencil
    cell: Stencil | None

    def fields(self, step: int) -> Array:
        """(FIELDS, points). The initial state is what the user gave, with no correctors."""
        solution, macro, cell = self.window.solution, self.macro, self.cell
        library, count = solution.library, len(macro.nodes)
        micro: tuple[Any, ...] = (0, None, None, 0, None)
        if cell is not None and library is not None and not solution.is_initial(step):
            micro = (
                cell.nodes.shape[1],
                cell.nodes,
                cell.weights,
                len(library.mesh.points),
                library.functions,
            )
        result = np.empty((len(FIELDS), count))
        _kernels.evaluate(
            *_cell_arguments(solution), self.window.mesh.points, *self.window.remembered(step), not solution.paper,
            count, macro.nodes, macro.weights, *micro, result,
        )  # fmt: skip
        return np.clip(result, *solution.limits(step), out=result)

    def shift(self, step: int) -> Array | float:
        """What the micro field's feedback adds to T0 at the points."""
        shifts = self.window.solution.shifts
        return 0.0 if step >= len(shifts) else self.macro(shifts[step][self.window.numbers].astype(float))


class PhaseLevels:
    """The highest and the mean second-order temperature of each phase, in a cell at each core node of a window.

    For the highest, the field is sampled where some cell function reaches a bound within that phase.
    """

    def __init__(self, window: Window) -> None:
        self._window, library = window, window.solution.library
        assert library is not None
        self._present = np.flatnonzero(library.fractions)
        groups: list[Array] = []
        phases: list[int] = []
        for phase in self._present:
            nodes = np.unique(library.landmarks[[0, -1], phase])
            groups += list(np.resize(nodes, (-(-len(nodes) // _LANES), _LANES)))
            phases += [phase] * (len(groups) - len(phases))
        self._phases = np.array(phases, np.int32)
        self._samples = np.ascontiguousarray(library.functions[:, np.array(groups)].swapaxes(2, 3))

    def __call__(self, step: int) -> Array:
        """(2, phases, core nodes); the highest is -inf for a phase that the cell does not have."""
        window, solution = self._window, self._window.solution
        assert solution.library is not None
        result = np.full((2, len(solution.phase_laws.names), len(window.core)), -np.inf)
        if solution.is_initial(step):
            result[:, self._present] = window.values(step)[window.core]
            return result
        _kernels.levels(
            *_cell_arguments(solution), *window.derivatives(step), len(window.core), window.core,
            len(self._phases), self._phases, self._samples, solution.library.means, result,
        )  # fmt: skip
        return result


def _cell_arguments(solution: Solution) -> tuple[Any, ...]:
    library = solution.library
    knots, states = (library.temperatures, library.states) if library else (np.empty(0), None)
    phases, packed = len(solution.phase_laws.names), solution.tabulator.law_table.packed
    return solution.mesh.dim, len(knots), phases, knots, states, solution.period.max(), packed
