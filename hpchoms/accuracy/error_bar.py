"""The errors that come from the macro mesh, the time step and the cell mesh. Collective.

Each follows from the same case at two resolutions, and at a third where the order of convergence is in doubt.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from hpchoms.accuracy import variants
from hpchoms.accuracy.extrapolation import Error, Order, extrapolated
from hpchoms.accuracy.routes import DirectRoute, ExpansionRoute, Variant
from hpchoms.accuracy.scanned_part import scan_error
from hpchoms.accuracy.thresholds import ABRUPT, LEAST, SETTLED, SHARED
from hpchoms.accuracy.unseen import (
    Unseen,
    hidden_rise,
    missed_peak,
    spike,
    unseen_in_cells,
    unseen_on_mesh,
    unseen_pulses,
)
from hpchoms.arrays import Array
from hpchoms.case import Case
from hpchoms.errors import HpchomsError, Stopped
from hpchoms.parts.needs import finest_size
from hpchoms.stages.effort import MOST_WORK, effort_for, steps_of
from hpchoms.stages.sampled import Settled

# Nodes times steps, by whether the part has cells: up to this its macro mesh is refined, and past it coarsened.
_CHEAP = {True: 1e6, False: 6e6}
_THIRD = 3e6  # nodes times steps of a third solve, times accuracy.effort
_SMALL = 40_000  # nodes of a solve that one rank does nearly as fast as several
_CELL_PROBLEM_STEPS = 1000  # what a library costs, in time steps on its mesh
_HALVED = 0.7  # of 2^dim: each region must have so many times the elements of a mesh that is twice as coarse


class _TooLarge(HpchomsError):
    """A finer solve would pass accuracy.effort."""


@dataclass(frozen=True, eq=False)
class _Study:
    """The cases that measure one part of the error, from coarse to fine."""

    own: Case  # whose error it is
    levels: list[Case]
    ratio: float
    order: Order
    coarser: Case | None  # the cheaper of the third solves
    finer: Case
    nodes: float  # of a level over those of the one before
    steps: float
    direct: bool = False  # whether they are solved directly

    @property
    def changes_cells(self) -> bool:
        return self.finer.named_cells() != self.own.named_cells()


class ErrorBar:
    """The expansion's variants are made from the `base`: the run itself or, if it is large, a coarser one."""

    def __init__(self, expansion: ExpansionRoute) -> None:
        self._expansion, self._solution, self._case = expansion, expansion.solution, expansion.case
        self._dim, self._steps = self._solution.mesh.dim, steps_of(self._case, self._solution.last)
        self._none = Error.within(np.zeros(2 + len(self._case.output.probes) * (self._solution.last + 2)))
        self._direct: tuple[DirectRoute, Settled] | None = None
        self.warnings: list[str] = []
        self.flow_errors: dict[str, Error] = {}  # by part
        self._part = ""  # that is being measured

    @cached_property
    def base(self) -> Case:
        work = len(self._solution.mesh.points) * 2**self._dim * self._steps
        coarser = (
            variants.coarser_macro_mesh(self._case) if work > _CHEAP[bool(self._solution.microstructures)] else None
        )
        return coarser or self._case

    def prepare(self, others: list[Variant], *, all_parts: bool) -> None:
        """Solve the expansion's variants side by side with some `others`, if they are too small for several ranks."""
        studies = [self._cell_study(self.base), self._time_study(self.base), self._macro_study] if all_parts else []
        cases = [case for study in studies if study for case in reversed(study.levels)]
        nodes = [
            self._expansion.macro_mesh(case).survey.nodes for case in (self.base, *cases) if case is not self._case
        ]
        nodes += [self._cell_nodes * 2**self._dim] * bool(cases)
        affordable = (
            effort_for(max(nodes, default=0), max(2 * self._steps, _CELL_PROBLEM_STEPS)) <= self._case.accuracy.effort
        )
        if (
            self._expansion.comm.size > 1
            and max(nodes, default=len(self._solution.mesh.points)) <= _SMALL
            and affordable
        ):
            # Finer cells in 3D take longest, and leave the other ranks time for the third solve that they may need.
            cells = studies[0] if studies and self._dim == 3 else None
            cases += [cells.coarser] if cells and cells.coarser else []
            due = [*map(Variant, cases), *others, Variant(self.base)]
            self._expansion.solve_side_by_side(due, long_first=cells is not None)

    def budget(self, direct: tuple[DirectRoute, Settled] | None) -> dict[str, Error | None]:
        """`direct` is the route that gave the answer, with that answer, where the expansion does not hold."""
        self._direct = direct
        parts = {"macro_mesh": self._macro_mesh, "time_step": self._time_step, "cell_mesh": self._cell_mesh}
        return {name: self._measured(name, measure) for name, measure in parts.items()}

    def _measured(self, name: str, measure: Callable[[], Error]) -> Error | None:
        try:
            self._part = name
            return measure()
        except Stopped:
            raise
        except HpchomsError as error:
            self.warnings.append(f"The error of the {name.replace('_', ' ')} could not be measured: {error}")
            return None

    def _macro_mesh(self) -> Error:
        assert self._case.domain is not None
        if self._direct is not None:
            # A direct solve takes nothing from the macro mesh but the facets of a curved part from a file.
            curved = any(lattice.surface.curved for lattice in self._solution.cellular.lattices.values())
            if not (curved and self._case.domain.mesh):
                return self._none
        study = self._macro_study
        self._afford(self._expansion.macro_mesh(study.levels[-1]).survey.nodes, self._steps, study.levels[-1])
        error = self._extrapolated(study, self._solution_nodes(study.levels[-1]), self._steps)
        if not self._solution.microstructures:  # the run's peaks are those of its nodes
            records, own = self._solution.records, self._expansion.values(Variant(self._case))
            error.correction[:2] += own[:2] - [records[-1].highest, self._solution.range[1]]
            np.maximum(error.doubt, self._least, out=error.doubt)
            if study.order is variants.LAYER_ORDER:
                finest = self._expansion.solution_of(Variant(study.levels[-1]))
                error.doubt[1] += spike(finest, self._expansion.comm)
        for unseen in self._unseen:
            self.warnings.append(f"{unseen.words('macro mesh')} The error bar comes from a mesh that follows it.")
        if self._unseen:
            mesh = self._expansion.solution_of(Variant(study.levels[-1])).series.stored_mesh
            return error + self._hidden(unseen_on_mesh(self._solution.problem, mesh, finest_size(self._case)))
        return error

    def _time_step(self) -> Error:
        if (study := self._time_study(self._case)) is None or self._case.time is None:
            return self._none
        for words in unseen_pulses(self._solution.problem):
            self.warnings.append(f"{words} The error bar comes from steps that do; leave time.step out to take those.")
        base, smeared = self._routed(study, self._time_study), self._none
        if self._unseen and not base.direct:  # on a mesh that cannot see a load, the steps hardly matter
            (own, timed), _ = self._values(base, [base.own, base.levels[0]])
            smeared = Error(timed - own, self._none.doubt)
            before, after = (np.array(self._expansion.flows(case), float) for case in (base.own, base.levels[0]))
            if len(before) == len(after) > 0:
                self.flow_errors["smeared"] = Error(after - before, 0 * before)
            base = self._time_study(self._on_following_mesh(base.levels[0])) or base
        error = self._extrapolated(base, self._solution_nodes(base.own), self._steps * 2)
        highest = [record.highest for record in self._solution.records]
        if self._case.time.scheme == "bdf2" and np.diff(highest).max() > ABRUPT * np.ptp(self._solution.range):
            # BDF2 overshoots after a rise that its steps do not resolve, and half the step overshoots alike.
            (own, monotone), _ = self._values(base, [base.own, variants.finer_steps(base.levels[0], "backward_euler")])
            error.doubt[1] = max(error.doubt[1], abs(monotone - own - error.correction)[1])
        return error + smeared

    def _cell_mesh(self) -> Error:
        if (study := self._cell_study(self._case)) is None:
            return self._none
        cells = self._case.used_cells().values()
        scans, nodes = all(cell.image for cell in cells), self._cell_nodes * study.nodes
        # One halving of the coarsening tells little of the next.
        coarse = any(cell.coarsen > 2 for cell in cells)
        try:
            if scans and (coarse or (self._dim == 3 and nodes > _SMALL * self._case.accuracy.effort)):
                raise _TooLarge
            base = self._routed(study, self._cell_study)
            if not base.direct:
                self._afford(nodes, _CELL_PROBLEM_STEPS)
            error = self._extrapolated(base, nodes, _CELL_PROBLEM_STEPS)
            error += Error.within(self._of_scans().bar) if coarse else self._none
        except _TooLarge:
            if not scans:
                raise
            error = self._of_scans()
        doubt = np.maximum(error.doubt, self._least)
        unseen = unseen_in_cells(self._solution)
        self.warnings += [f"{one.words('cell mesh')} The error bar holds the most that it can add." for one in unseen]
        return Error(error.correction, doubt) + self._hidden(unseen)

    @cached_property
    def _unseen(self) -> list[Unseen]:
        return unseen_on_mesh(self._solution.problem, self._solution.series.stored_mesh, finest_size(self._case))

    @cached_property
    def _macro_study(self) -> _Study:
        """With steps that follow the pulses: a mesh errs far less in a pulse that the steps smear out."""
        first = self._on_following_mesh(self._with_following_steps(self.base))
        timed = self._with_following_steps(self._case)
        second = variants.finer_macro_mesh(first)
        assert first.domain is not None
        # Grading makes the same small elements from any mesh, so it is only halving that surely refines them.
        if self.base is not self._case and not first.domain.follow_loads:
            own, coarse = (self._expansion.macro_mesh(case).survey.counts for case in (self._case, first))
            second = timed if (own >= _HALVED * 2**self._dim * coarse).all() else second
        finer = variants.finer_macro_mesh(second)
        layered = first.domain.follow_loads and self._solution.problem.loads.abrupt
        order = variants.LAYER_ORDER if layered else variants.MACRO_ORDER
        return _Study(timed, [first, second], 2.0, order, None, finer, 2.0**self._dim, 1.0)

    def _on_following_mesh(self, case: Case) -> Case:
        return case.changed(domain={"follow_loads": True}) if self._unseen else case

    def _with_following_steps(self, case: Case) -> Case:
        unseen = case.time and not case.time.follow_loads and unseen_pulses(self._solution.problem)
        return case.changed(time={"follow_loads": True}) if unseen else case

    def _time_study(self, case: Case) -> _Study | None:
        if case.time is None:
            return None
        first = self._with_following_steps(case)
        second, order = variants.finer_steps(first), variants.STEP_ORDERS[case.time.scheme]
        return _Study(case, [first, second], 2.0, order, None, variants.finer_steps(second), 1.0, 2.0)

    def _cell_study(self, case: Case) -> _Study | None:
        if not self._solution.microstructures:
            return None
        second, ratio = variants.finer_cells(case, self._dim), variants.cell_ratio(case, self._dim)
        coarser, finer = variants.coarser_cells(case, self._dim), variants.finer_cells(second, self._dim)
        return _Study(case, [case, second], ratio, variants.cell_order(case), coarser, finer, ratio**self._dim, 1.0)

    def _routed(self, study: _Study, of: Callable[[Case], _Study | None]) -> _Study:
        """For the route that gave the answer or, where that is too much work, for the expansion."""
        return replace(study, direct=True) if self._affords_direct(study.nodes, study.steps) else of(self.base) or study

    def _affords_direct(self, nodes: float, steps: float) -> bool:
        return self._direct is not None and self._direct[0].affords(self._direct[1].first_level.blocks, nodes, steps)

    def _extrapolated(self, study: _Study, nodes: float, steps: float) -> Error:
        """The finest of its levels has so many nodes and steps."""

        readings, accuracy = 2 + len(self._case.output.probes), self._case.accuracy
        probes = slice(2, readings), slice(readings, None)  # at the end, and at all times

        def from_levels(levels: list[Case], *, rough: bool = False) -> Error:
            (own, *values), short = self._values(study, [study.own, *levels])
            least = self._least_change(study, values, nodes) if study.changes_cells else 0.0
            least /= study.ratio ** (study.order.smooth * (levels[-1] is study.finer))
            error = extrapolated(own, values, study.ratio, study.order, least=least, groups=probes, rough=rough)
            self._measure_flows(study, levels, rough=rough)
            if study.steps > 1:  # a peak between two steps makes the levels differ by chance
                coarse, fine = (missed_peak(self._expansion.solution_of(Variant(case))) for case in levels[-2:])
                error.doubt[1] += abs(fine + (fine - coarse) / (study.ratio**study.order.smooth - 1))
            if study.changes_cells or not short.any():
                return error
            # Where the block is narrower than the run's, what it has changed so far tells what a wider one would.
            own, *values = (self._expansion.values(Variant(case)) for case in (study.own, *levels))
            single = extrapolated(own, values, study.ratio, study.order, groups=probes, rough=rough)
            return error + Error.within(short * np.abs(error.correction - single.correction))

        error = from_levels(study.levels)
        if error.doubt[:readings].max() <= SETTLED * accuracy.tolerance * np.ptp(self._solution.range):
            return error
        if study.direct:
            third = self._affords_direct(MOST_WORK / _THIRD * study.nodes**2, study.steps**2)
        else:
            most = min(_THIRD, _CHEAP[bool(self._solution.microstructures)]) if study is self._macro_study else _THIRD
            third = nodes * study.nodes * steps * study.steps <= most * accuracy.effort
        if third:
            # Gmsh meshes each cell afresh, and that noise can pass for a low order.
            afresh = study.changes_cells and any(cell.mesh_size for cell in self._case.used_cells().values())
            return from_levels([*study.levels, study.finer], rough=afresh)
        try:
            return error if study.coarser is None else from_levels([study.coarser, *study.levels], rough=True)
        except Stopped:
            raise
        except HpchomsError:
            return error  # it has lost a shape

    def _least_change(self, study: _Study, values: list[Array], nodes: float) -> Array:
        """For the peaks, a share of what the finer cells do to their phases' means, where that can matter."""
        result, ripples = np.zeros(len(values[0])), self._expansion.ripples
        seen = np.maximum(np.abs(values[-1] - values[-2])[:2], self._least)
        affordable = effort_for(nodes, _CELL_PROBLEM_STEPS) <= self._case.accuracy.effort
        if affordable and (SHARED * np.abs(ripples.own) > seen).any():
            result[:2] = SHARED * ripples.changes(study.levels[-1])
        return result

    def _measure_flows(self, study: _Study, levels: list[Case], *, rough: bool) -> None:
        read = self._expansion.flows
        if study.direct and self._direct is not None:
            read = partial(self._direct[0].flows, blocks=self._direct[1].first_level.blocks)
        own, *values = (np.array(read(case), float) for case in (study.own, *levels))
        if all(len(one) == len(own) > 0 for one in values):
            self.flow_errors[self._part] = extrapolated(
                own, values, study.ratio, study.order, groups=[slice(None)], rough=rough
            )

    def _values(self, study: _Study, cases: list[Case]) -> tuple[Array, Array]:
        """As `ExpansionRoute.compared`."""
        if not study.direct:
            cells = study.nodes ** (1 + (cases[-1] is study.finer)) if study.changes_cells else 1.0
            return self._expansion.compared(list(map(Variant, cases)), cells)
        assert self._direct is not None
        (route, settled), times = self._direct, self._solution.times
        own, blocks = settled.first.readings.values_at(times), settled.first_level.blocks
        return np.array([own if case is self._case else route.values(case, blocks) for case in cases]), 0 * own

    def _hidden(self, unseen: list[Unseen]) -> Error:
        """They heat small places, and so the peaks."""
        doubt = np.zeros(len(self._none.doubt))
        for one in unseen:
            doubt[:2] += hidden_rise(self._solution.problem, one, *self._solution.lawful_range)
        return Error.within(doubt)

    def _of_scans(self) -> Error:
        return scan_error(self._expansion, self.base, len(self._none.doubt))

    @property
    def _least(self) -> float:
        return LEAST * self._case.accuracy.tolerance * float(np.ptp(self._solution.range))

    @property
    def _cell_nodes(self) -> int:
        return max((region.library.nodes for region in self._solution.microstructures), default=0)

    def _solution_nodes(self, case: Case) -> float:
        return self._expansion.macro_mesh(case).survey.nodes

    def _afford(self, nodes: float, steps: float, case: Case | None = None) -> None:
        if case is not self._case and (effort := effort_for(nodes, steps)) > self._case.accuracy.effort:
            raise _TooLarge(f"a finer one has {nodes:,.0f} nodes, and needs accuracy.effort = {np.ceil(effort):g}.")
