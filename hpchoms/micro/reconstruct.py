"""The homogenized, first-order and second-order fields at any points of a region. Nothing here is collective."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from hpchoms.arrays import Array
from hpchoms.fem.locate import Stencil
from hpchoms.heat.terms import sinks
from hpchoms.model.derivatives import interpolate
from hpchoms.model.expansion import MacroState
from hpchoms.model.region import RegionSolution
from hpchoms.model.turning import LocalAxes
from hpchoms.model.window import Window


class Fields(NamedTuple):
    """Temperatures at n points. `np.array(fields)` stacks them in the order of FIELDS."""

    homogenized: Array
    first_order: Array
    second_order: Array


FIELDS = Fields._fields


class Sampler:
    """Points of one region, as a stencil on elements of a window's mesh and one on the region's cell mesh.

    Making it costs the searches; each step then costs a sum. Samplers on one window share its derivatives.
    """

    def __init__(self, window: Window, macro: Stencil, cell: Stencil) -> None:
        self.window, self.region, self.macro, self.cell = window, window.region, macro, cell
        self._quadratic = window.region.macro.case.preset.quadratic_recovery

    @classmethod
    def at(
        cls, region: RegionSolution, points: Array, cell: Stencil | None = None, window: Window | None = None
    ) -> "Sampler":
        """For (n, dim) points. One outside the region takes T0 from the nearest point of its boundary.

        Give their stencil on the `cell` mesh where it is known: doubled nodes then keep their side.
        A point that is not given one and lies in a pore has no correctors.
        """
        window = window or Window.holding(region, points)
        return cls(window, window.locator.stencil(points)[0], region.places(points).stencil if cell is None else cell)

    def fields(self, step: int) -> Fields:
        """The initial state is what the user gave, with no correctors."""
        state = self.state(step)
        result = np.tile(state.temperature, (len(FIELDS), 1))
        if not self.region.macro.is_initial(step):
            corrections = self.region.corrections(state, self.cell)
            result[1:] += corrections.first
            result[2] += corrections.second
        return Fields(*np.clip(result, *self.region.limits(step), out=result))

    def shift(self, step: int) -> Array:
        """(n,): that of `MacroSolution.shift`."""
        return self.macro(self.region.macro.shift(step, self.window.numbers))

    def state(self, step: int) -> MacroState:
        """T0, its derivatives along the region's axes, and each phase's sink."""
        macro, window = self.region.macro, self.window
        at = interpolate(window.rings.points, window.state(step), self.macro, quadratic=self._quadratic)
        if at.sinks is not None:
            taken = at.sinks.T
        else:
            times = macro.scheme_times(step)
            taken = sinks(macro.tabulator.law_table, macro.problem, self._points, times, at.temperature, at.rate)
        return MacroState(at.temperature, self._axes.derivatives(at.derivatives), taken)

    @cached_property
    def _points(self) -> Array:
        return self.macro(self.window.rings.points)

    @cached_property
    def _axes(self) -> LocalAxes:
        return LocalAxes(self.region.frame, self._points, self.region.cell_size)
