"""Wall laws: what lies between T0 and the true surface, at the nodes of a macro mesh. Nothing here is collective.

The surface has two parts, such as the ends of fibres and the matrix between them. With f(T) the inflow that the wall's
condition gives at a temperature, and q the mean inflow,

    T_1 = T0 + offset + R q,        T_2 = T_1 + R_2 f(T_2),        q = a f(T_1) + (1 - a) f(T_2)
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hpchoms.arrays import Array
from hpchoms.heat.surface import Faces, StepLoads

_MOST_ITERATIONS = 30
_RESCALINGS = 3  # iterations in which the resistances follow the surface's temperature
_SETTLED = 1e-12  # of the temperature
_LEAST_PASSED = 0.25  # 1 + h R, however large a radiating wall's h becomes where R is negative


@dataclass(frozen=True, eq=False)
class WallLaw:
    """Its arrays are at all local nodes, and neutral away from the walls. Resistances are per area."""

    resistance: Array  # R
    share: Array  # a
    spread: Array  # R_2
    offsets: Array  # (nodes, phases): the offset for a unit difference of each phase's mean from T0
    scale: Callable[[Array, Array, Array], Array] | None  # of the resistances, at nodes with T0 and the surface's T

    def inflow(
        self, nodes: Array, areas: Array, macro: Array, offsets: Array, load: StepLoads
    ) -> tuple[Array, Array, Faces]:
        """The power that enters the surface `nodes`, how fast it falls with T0, and the two parts of the surface."""
        share, areas, factor = self.share[nodes], np.maximum(areas, 1e-300), np.ones(1)

        outer = level = macro + offsets
        for round_ in range(_MOST_ITERATIONS):
            if self.scale is not None and round_ < _RESCALINGS:
                factor = self.scale(nodes, macro, outer)
            series, spread = self.resistance[nodes] * factor / areas, self.spread[nodes] * factor / areas
            second, second_slope = load.entering(outer)
            (first, first_slope), stretch = load.entering(outer - spread * second), 1 + spread * second_slope
            power, slope = (
                share * first + (1 - share) * second,
                share * first_slope * stretch + (1 - share) * second_slope,
            )
            own = np.maximum(series, (_LEAST_PASSED - 1) * stretch / (slope + 1e-300))
            step = (outer - spread * second - own * power - level) / (stretch + own * slope)
            outer = outer - step
            if (
                not (load.emittance.any() or load.nonlinear or self.scale)
                or not (np.abs(step) > _SETTLED * np.abs(outer)).any()
            ):
                break
        faces = ((share, outer - spread * (second + second_slope * step)), (1 - share, outer))
        return power + slope * step, slope / (stretch + own * slope), faces
