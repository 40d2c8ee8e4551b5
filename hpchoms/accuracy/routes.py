"""The two ways to the hot spot and the probes, and how each solves the case again with one thing changed.

Values are those of `Readings.values_at` the run's own times. Everything here is collective.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import chain, cycle

import numpy as np
from mpi4py import MPI

from hpchoms.accuracy.flows import final_flows
from hpchoms.accuracy.margins import Margins
from hpchoms.accuracy.ripple import Ripples
from hpchoms.accuracy.submodels import Gauge
from hpchoms.accuracy.thresholds import FELT, STEPS_AROUND
from hpchoms.accuracy.wall_effects import is_slight
from hpchoms.arrays import Array
from hpchoms.case import Case
from hpchoms.errors import HpchomsError
from hpchoms.fine.joining import CellularPart
from hpchoms.heat.problem import HeatProblem
from hpchoms.layers.sampling import SampledWall, lies_on
from hpchoms.micro.hotspot import HotSpots, Spot, between_nodes, visit
from hpchoms.micro.polish import Polisher
from hpchoms.micro.probes import sample_points
from hpchoms.micro.readings import hottest, resampled
from hpchoms.model.part import PartSolution
from hpchoms.model.region import Microstructure
from hpchoms.offline.modes import CellScales
from hpchoms.offline.response import CellResponse
from hpchoms.parallel.collective import on_root
from hpchoms.parallel.progress import silenced
from hpchoms.parts.macro import MacroMesh
from hpchoms.resolved.blocks import Blocks
from hpchoms.resolved.demands import refusal
from hpchoms.stages.direct import STEM, Direct, solve_direct
from hpchoms.stages.effort import effort_for, steps_of
from hpchoms.stages.fine_mesh import FineModel
from hpchoms.stages.homogenization import Enrichment, enrichment_of
from hpchoms.stages.macro import solve_macro
from hpchoms.stages.meshes import macro_mesh
from hpchoms.stages.probes import probe_points
from hpchoms.stages.sampled import Level, Sampling, Settled
from hpchoms.stages.scratch import Scratch, left_in, unsaved

_BLOCK_WORK = 4e5  # nodes times steps of a block in which a variant is read, times accuracy.effort
_FIRST_MARGIN = 20  # times that, for the least block of finer cells


@dataclass(frozen=True, eq=False)
class Variant:
    """The run with something changed. One with another `enrichment` than the run's has a `name`."""

    case: Case
    enrichment: Enrichment | None = None
    name: str = ""


class ExpansionRoute:
    """Variants are read where the run found its hot spots, in single cells: only their differences count."""

    def __init__(
        self,
        scratch: Scratch,
        solution: PartSolution,
        scales: Mapping[int, CellScales],
        spots: HotSpots,
        case: Case,
        macro: MacroMesh,
        enrichment: Enrichment | None,
    ) -> None:
        """`case` has the probes that count."""
        self._scratch, self.solution, self._scales, self.spots = scratch, solution, scales, spots
        self.comm, self.case, self.enrichment = scratch.comm, case, enrichment
        self._points, self.memo = probe_points(case, solution.mesh.dim), scratch.memo(solution.case)
        self._meshes, self._own = {repr(case.domain): macro}, self._name(Variant(case))
        self._highest = [record.highest for record in solution.records]
        self._near = STEPS_AROUND * np.diff(solution.times).max(initial=0)
        self.gauges: dict[int, Gauge] = {}  # by position among the values: of those that their blocks have moved

    @cached_property
    def _margins(self) -> Margins:
        return Margins(Polisher(self.solution, self._scales))

    @cached_property
    def ripples(self) -> Ripples:
        return Ripples(self._scratch, self.solution, self._hot)

    @property
    def _hot(self) -> list[Spot]:
        return [hottest(found.values()) for found in (self.spots.final, self.spots.overall)]

    def macro_mesh(self, case: Case) -> MacroMesh:
        if repr(case.domain) not in self._meshes:
            self._meshes[repr(case.domain)] = macro_mesh(case, self.comm, self._meshes[repr(self.case.domain)])
        return self._meshes[repr(case.domain)]

    def values(self, variant: Variant) -> Array:
        """From single cells."""

        def read() -> list[float]:
            return self._read(self.solution_of(variant), self.comm)

        return np.array(self.memo(self._name(variant), list[float], read))

    def compared(self, variants: Sequence[Variant], cells: float = 1.0) -> tuple[Array, Array]:
        """(variants, values), read in blocks where they differ enough to count, and how far those are from the run's.

        That is 0 for a value whose block is as wide, and near 1 for a far narrower one. The variants' cells have up to
        `cells` times the run's nodes.
        """
        result, run = np.array([self.values(one) for one in variants]), self.solution
        count, short = len(self._points), np.zeros(result.shape[1])
        felt = FELT * self.case.accuracy.tolerance * np.ptp(run.range)
        for number, gauge in self.gauges.items():
            places = [number] if gauge.point is None else [*range(number + count, len(short), count), number]
            change = np.ptp(result[:, places], axis=0).max()
            if cells == 1 and change <= felt:
                continue
            margin = gauge.growth.margin
            while margin and not self._affords(gauge, margin, cells):
                margin //= 2
            short[places] = 1 - margin / gauge.growth.margin
            if not margin:
                continue
            # A block that hardly moves the run's own value adds still less to the variants' differences.
            own = Variant(self.case)
            moved = np.abs(self._in_block(own, number, margin) - self.values(own)[places]).max()
            if moved > max(felt, FELT * change):
                result[:, places] = [self._in_block(variant, number, margin) for variant in variants]
        return result, short

    def solution_of(self, variant: Variant) -> PartSolution:
        """It is solved unless its scratch folder has it."""
        if self._name(variant) == self._own:
            return self.solution
        return self._solved(self._scratch, variant, self.macro_mesh(variant.case))

    def flows(self, case: Case) -> list[float]:
        """Those of the boundaries at the end, in a variant that has been read."""
        own = self._name(Variant(case)) == self._own
        folder = self.solution.series.folder if own else self._scratch.folder(case, "macro", "").path
        return on_root(self.comm, lambda: final_flows(folder, "macro"))

    def solve_side_by_side(self, variants: Sequence[Variant], *, long_first: bool) -> None:
        """Each on one rank, which suits small ones. The costliest come first, and a long one has a rank to itself."""
        comm, found = self.comm, {}
        due = {name: variant for variant in variants if (name := self._name(variant)) not in self.memo}
        due.pop(self._own, None)
        meshes = [self.macro_mesh(variant.case).alone() for variant in due.values()]
        ranks = range(long_first, comm.size)
        takers = chain(range(long_first), cycle([*ranks, *reversed(ranks)]))
        for (name, variant), mesh, taker in zip(due.items(), meshes, takers, strict=False):
            if taker == comm.rank:
                with suppress(HpchomsError, OSError):  # `values` meets the error again, on all ranks
                    found[name] = self._read(self._solved(self._scratch.alone(), variant, mesh), MPI.COMM_SELF)
        for name, values in (item for theirs in comm.allgather(found) for item in theirs.items()):
            self.memo(name, list[float], partial(list, values))

    def _name(self, variant: Variant) -> tuple[object, ...]:
        return "variant", self._scratch.name(variant.case), variant.name

    def _affords(self, gauge: Gauge, margin: int, cells: float) -> bool:
        margins = self._margins
        nodes = cells * self.solution.cellular.nodes(margins.selection(gauge.core, margin))
        steps = margins.steps_to_reach(gauge.core, margin, gauge.steps[0]) + len(gauge.steps)
        work, effort = nodes * (steps if self.case.time else steps_of(self.case)), self.case.accuracy.effort
        # Finer cells tell little without their neighbours.
        return bool(work <= _BLOCK_WORK * effort * (_FIRST_MARGIN if margin == 1 and cells > 1 else 1))

    def _in_block(self, variant: Variant, number: int, margin: int) -> Array:
        """What a gauge reads: a peak, or a probe's history and then its last value again."""
        gauge, times = self.gauges[number], self.solution.times

        def read() -> list[float]:
            if (solution := self.solution_of(variant)) is self.solution and margin == gauge.growth.margin:
                return list(gauge.growth.values)
            steps = _steps_between(solution, *times[[gauge.steps[0], gauge.steps[-1]]])
            margins = self._margins if solution is self.solution else Margins(Polisher(solution, self._scales))
            values = gauge.read(margins, margin, steps, self.comm)
            return values if gauge.point is None else list(np.interp(times, solution.times, values))

        name = (*self._name(variant), gauge.core, gauge.steps, gauge.point is None or number, margin)
        values = self.memo(name, list[float], read)
        return np.array(values if gauge.point is None else [*values, values[-1]])

    def _solved(self, scratch: Scratch, variant: Variant, mesh: MacroMesh) -> PartSolution:
        case, given = variant.case, variant.enrichment or self.enrichment
        same_cells, folder = case.named_cells() == self.case.named_cells(), scratch.folder(case, "macro", variant.name)
        own = unsaved(scratch.sharing_libraries(case) if same_cells else case)

        def enrichment(problem: HeatProblem, part: CellularPart, responses: Mapping[int, CellResponse]) -> Enrichment:
            assert given is not None
            if same_cells or not given.walls:
                return given
            run = self.solution
            again = [wall for wall in given.walls if lies_on(wall, part, responses) and not is_slight(run, wall)]
            if not (few := [wall.reduced() for wall in again]):
                return given
            before = enrichment_of(folder, run.problem, run.cellular, run.responses, few).walls or ()
            after = enrichment_of(folder, problem, part, responses, few).walls or ()
            followed = dict(zip(again, map(SampledWall.following, again, before, after), strict=True))
            return replace(given, walls=[followed.get(wall, wall) for wall in given.walls])

        if (stored := left_in(folder, "macro")) is None or not stored.notes["finished"]:
            with silenced():
                solve_macro(folder, own, mesh, stored, "error bar", given=enrichment)
        return PartSolution(own, folder.path, scratch.comm)

    def _read(self, solution: PartSolution, comm: MPI.Intracomm) -> list[float]:
        polisher, peaks, times, last = Polisher(solution, self._scales), {}, self.solution.times, self.solution.last
        for spot in dict.fromkeys(self._hot):
            around = STEPS_AROUND * (spot.step < last)
            steps = _steps_between(solution, *times[[max(spot.step - around, 0), min(spot.step + around, last)]])
            peaks[spot] = _peak(polisher, spot, steps, comm)
        final, overall = (peaks[spot] for spot in self._hot)
        # A variant may find heat that the run has missed, at another place or time.
        highest = np.array([record.highest for record in solution.records])
        step, gained = int(highest.argmax()), highest.max() - self.solution.range[1]
        final = max(final, between_nodes(solution, solution.last, comm))
        overall = max(overall, final, between_nodes(solution, step, comm))
        if solution.microstructures and np.abs(solution.times[step] - times[np.argmax(self._highest)]) > self._near:
            overall = max(overall, self._hot[1].temperature + gained)
        histories = sample_points(polisher, self._points, range(solution.last + 1), comm)[:, -1]
        return [final, overall, *histories[-1], *resampled(solution.times, histories, times).ravel()]


def _steps_between(solution: PartSolution, start: float, end: float) -> list[int]:
    first, last = (int(np.abs(solution.times - time).argmin()) for time in (start, end))
    return list(range(first, last + 1))


def _peak(polisher: Polisher, spot: Spot, steps: list[int], comm: MPI.Intracomm) -> float:
    if not isinstance(region := polisher.solution.region(spot.region), Microstructure):
        return -np.inf
    found = visit(polisher, region, np.array([spot.cell]), steps, comm).spots if spot.cell else []
    # A region may be only a sliver of a cell.
    return max([one.temperature for one in found] or [polisher.solution.records[step].highest for step in steps])


class DirectRoute:
    """The true equation on every cell, or for a large box on a sample of them."""

    def __init__(self, scratch: Scratch, solution: PartSolution, case: Case, macro: MacroMesh) -> None:
        """`case` has the probes that count."""
        cells = {region.number: (region.library.mesh, region.period) for region in solution.microstructures}
        self._scratch, self._case, self._steps = scratch, case, steps_of(case, solution.last)
        self.model, self._times = FineModel(case, scratch.comm, macro, cells), solution.times
        self.model.part = solution.cellular
        self.obstacle = self.model.refusal()  # why there is no answer, if so
        self._unsampled = self.obstacle or refusal(case, solution.cellular)
        self._sampling: Sampling | None = None

    def solve(self, *, sampled: bool) -> Settled | None:
        """By samples if they can serve, and it is `sampled`."""
        if self.obstacle:
            return None
        if sampled and not self._unsampled:
            self._sampling = Sampling(self._scratch, self.model)
            return self._sampling.settle(self._solve_level)
        level = Level(0, None, None)
        if (solved := self._solve_level(level)) is None:
            self.obstacle = f"{self.obstacle}, and the sampled DNS cannot serve: {self._unsampled}"
            return None
        return Settled(level, solved, level, solved, np.zeros(len(solved.readings.values)), 0.0)

    def affords(self, blocks: Blocks | None, nodes: float = 1.0, steps: float = 1.0) -> bool:
        """A solve with so many times the nodes and the steps."""
        return effort_for(self._nodes(blocks) * nodes, self._steps * steps) <= self._case.accuracy.effort

    def values(self, case: Case, blocks: Blocks | None) -> Array:
        """For a variant with the same part."""

        def solve() -> list[float]:
            model = self.model.varied(case, same_cells=case.named_cells() == self._case.named_cells())
            if (solved := self._solve(model, blocks, "error bar")) is None:
                raise HpchomsError(f"{self.obstacle}.")
            return list(solved.readings.values_at(self._times))

        return np.array(
            self._scratch.memo(self._case)(("direct", self._scratch.name(case, blocks)), list[float], solve)
        )

    def flows(self, case: Case, blocks: Blocks | None) -> list[float]:
        """Those of the boundaries at the end, in a variant that has been solved."""
        folder = self._scratch.folder(case, blocks or "whole")
        return on_root(self._scratch.comm, lambda: final_flows(folder.path, STEM))

    def _solve_level(self, level: Level) -> Direct | None:
        nodes = self._nodes(level.blocks)
        if not self.affords(level.blocks):
            effort = np.ceil(effort_for(nodes, self._steps))
            self.obstacle = f"that takes {nodes:,.0f} nodes, and so accuracy.effort = {effort:g}"
            return None
        if level.blocks is None:
            self._scratch.say(f"hot spot: resolving every cell, with about {nodes:,.0f} nodes")
        else:
            self._scratch.say(f"hot spot: {level.blocks.count:,} resolved cells stand for {level.blocks.cells:,}")
        return self._solve(self.model, level.blocks, "hot spot")

    def _nodes(self, blocks: Blocks | None) -> float:
        return self._sampling.size(blocks).nodes if self._sampling and blocks else self.model.size.nodes

    def _solve(self, model: FineModel, blocks: Blocks | None, label: str) -> Direct | None:
        sampling = self._sampling
        size = sampling.size(blocks, model.part) if sampling and blocks else model.size
        if reason := size.refusal(self._scratch.comm):
            self.obstacle = reason
            return None
        if sampling and blocks:
            return sampling.solve_aside(model, blocks, label)
        folder, model = self._scratch.folder(model.case, "whole"), model.varied(unsaved(model.case), same_cells=True)
        return solve_direct(folder, model, left_in(folder, STEM), label=label)
