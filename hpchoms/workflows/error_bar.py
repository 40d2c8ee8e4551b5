"""The parts of the error bar that come from the macro mesh, the time step and the cell mesh. Collective.

Each is the change that one finer or coarser solve makes, times Richardson's factor for a cautious order.
"""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from hpchoms.accuracy import variants
from hpchoms.accuracy.effort import effort_for, steps_of
from hpchoms.accuracy.scans import resistance_error
from hpchoms.accuracy.variants import Variant
from hpchoms.arrays import Array
from hpchoms.case import Case
from hpchoms.errors import HpchomsError, Stopped
from hpchoms.model.part import PartSolution
from hpchoms.workflows.routes import DirectRoute, ExpansionRoute
from hpchoms.workflows.sampled import Settled

_CHEAP = 1e6  # nodes times steps: up to this the macro mesh is refined for its error, and past it coarsened
_SMALL = 40_000  # nodes of a solve that one rank does nearly as fast as several
_CELL_PROBLEM_STEPS = 1000  # what a library costs, in time steps on its mesh
_ABRUPT = 0.3  # of the span of temperatures, gained in one step
_LEAST = 0.05  # of the tolerance: two cell meshes that agree better may do so by chance
_AT_PROBES = 1.4  # a probe may lie in a steep gradient beside an interface, where values converge less evenly
_SHARED = 0.5  # of the largest change counts for every reading, since one alone can be small by chance


class _TooLarge(HpchomsError):
    """A finer solve would pass accuracy.effort."""


class ErrorBar:
    """`direct` is the route that gave the answer, with that answer, if it was not the expansion."""

    def __init__(
        self, solution: PartSolution, case: Case, expansion: ExpansionRoute, direct: tuple[DirectRoute, Settled] | None
    ) -> None:
        self._solution, self._case, self._expansion, self._direct = solution, case, expansion, direct
        self._dim, self._steps = solution.mesh.dim, steps_of(case, solution.last)
        self._comm = expansion.comm
        self._none = np.zeros(2 + len(case.output.probes))
        self.obstacles: list[str] = []  # why parts could not be measured

    def budget(self) -> dict[str, Array | None]:
        if self._direct is None and (small := self._small_variants()):
            self._expansion.solve_side_by_side(small, "error bar")
        parts = {"macro_mesh": self._macro_mesh, "time_step": self._time_step, "cell_mesh": self._cell_mesh}
        return {name: self._measured(name, measure) for name, measure in parts.items()}

    def _small_variants(self) -> list[tuple[Case, bool]]:
        """Those that the expansion will need, if they are too small to gain from several ranks."""
        macro = self._coarser or variants.finer_macro_mesh(self._case, self._dim)
        base, microstructures = self._coarser.case if self._coarser else self._case, self._solution.microstructures
        found = [(variants.finer_steps(base).case, True)] if base.time else []
        nodes = [len(self._solution.mesh.points) * macro.growth]
        if microstructures:
            cells = variants.finer_cells(base, self._dim)
            found.insert(0, (cells.case, False))
            nodes.append(max(region.library.nodes for region in microstructures) * cells.growth)
        affordable = effort_for(max(nodes), max(2 * self._steps, _CELL_PROBLEM_STEPS)) <= self._case.accuracy.effort
        return [*found, (macro.case, True)] if max(nodes) <= _SMALL and affordable else []

    def _measured(self, name: str, measure: Callable[[], Array]) -> Array | None:
        try:
            return measure()
        except Stopped:
            raise
        except HpchomsError as error:
            self.obstacles.append(f"The error of the {name.replace('_', ' ')} could not be measured: {error}")
            return None

    def _macro_mesh(self) -> Array:
        assert self._case.domain is not None
        if self._direct is not None:
            # A direct solve takes nothing from the macro mesh but the facets of a curved part from a file.
            curved = any(lattice.outline.curved for lattice in self._solution.cellular.lattices.values())
            if not (curved and self._case.domain.mesh):
                return self._none
        if self._coarser is not None:
            return _errors(self._coarser, self._base[1], self._expansion.own_values())
        finer = variants.finer_macro_mesh(self._case, self._dim)
        self._afford(len(self._solution.mesh.points) * finer.growth, self._steps)
        return _errors(finer, self._expansion.values(finer.case, "error bar"), self._base[1])

    def _time_step(self) -> Array:
        if self._case.time is None:
            return self._none
        errors = self._part(variants.finer_steps, same_cells=True)
        highest = [record.highest for record in self._solution.records]
        if self._case.time.scheme == "bdf2" and np.diff(highest).max() > _ABRUPT * np.ptp(self._solution.range):
            # BDF2 overshoots after a rise that its steps do not resolve, and half the step overshoots alike.
            monotone = partial(variants.finer_steps, scheme="backward_euler")
            errors[1] = max(errors[1], self._part(monotone, same_cells=True)[1] / 2)
        return errors

    def _cell_mesh(self) -> Array:
        if not self._solution.microstructures:
            return self._none
        cells, span = self._case.used_cells().values(), np.ptp(self._solution.range)
        # One halving of the coarsening tells little of the next.
        least = self._from_bounds() if any(cell.coarsen > 2 for cell in cells) else 0.0
        try:
            errors = self._part(lambda case: variants.finer_cells(case, self._dim), same_cells=False)
        except _TooLarge:
            if not all(cell.image for cell in cells):
                raise
            errors, least = self._none, least or self._from_bounds()
        return np.maximum(errors, span * max(least, _LEAST * self._case.accuracy.tolerance))

    def _from_bounds(self) -> float:
        """The worst of the images' errors, as a share of any rise in temperature."""
        temperature, errors = float(np.mean(self._solution.lawful_range)), [0.0]
        for library, cell in {one.library: one.entry.cell for one in self._solution.microstructures}.items():
            if cell is not None and cell.image:
                errors.append(resistance_error(self._case.with_cell(cell), library, temperature, self._comm))
        return max(errors)

    def _part(self, vary: Callable[[Case], Variant], *, same_cells: bool) -> Array:
        """By the route that gave the answer or, where that is too much work, by the expansion."""
        variant = vary(self._case)
        if self._direct is not None:
            route, settled = self._direct
            blocks = settled.first_level.blocks
            values = route.values(variant.case, blocks, "error bar", variant.growth, same_cells=same_cells)
            if values is not None:
                return _errors(variant, values, settled.first.readings.values)
        if not same_cells:
            nodes = max(region.library.nodes for region in self._solution.microstructures)
            self._afford(nodes * variant.growth, _CELL_PROBLEM_STEPS)
        case, base = self._base
        return _errors(variant, self._expansion.values(vary(case).case, "error bar", same_cells=same_cells), base)

    @cached_property
    def _coarser(self) -> Variant | None:
        if len(self._solution.mesh.points) * 2**self._dim * self._steps <= _CHEAP:
            return None
        return variants.coarser_macro_mesh(self._case, self._dim)

    @cached_property
    def _base(self) -> tuple[Case, Array]:
        """What the expansion's variants are made from and compared with: the run on its coarser mesh, if it has one."""
        if self._coarser is None:
            return self._case, self._expansion.own_values()
        return self._coarser.case, self._expansion.values(self._coarser.case, "error bar")

    def _afford(self, nodes: float, steps: float) -> None:
        if (effort := effort_for(nodes, steps)) > self._case.accuracy.effort:
            raise _TooLarge(f"a finer one has {nodes:,.0f} nodes, and needs accuracy.effort = {np.ceil(effort):g}.")


def _errors(variant: Variant, changed: Array, base: Array) -> Array:
    changes = np.abs(changed - base)
    # The peaks stand by themselves: one over the run may be the initial temperature, or far above all at the end.
    at_end = np.delete(changes, 1)
    changes[2:] = _AT_PROBES * np.maximum(changes[2:], _SHARED * at_end.max())
    return variant.factor * changes
