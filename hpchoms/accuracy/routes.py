"""The two ways to the hot spot and the probes, and how each solves the case again with one thing changed.

Values are those of `Readings.values_at` the run's own times. Everything here is collective.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from mpi4py import MPI

from hpchoms.accuracy.margins import Core, Margins
from hpchoms.accuracy.submodels import block_peaks
from hpchoms.arrays import Array
from hpchoms.case import Case
from hpchoms.errors import HpchomsError
from hpchoms.fine.joining import CellularPart
from hpchoms.heat.problem import HeatProblem
from hpchoms.layers.sampling import SampledWall
from hpchoms.micro.hotspot import Spot, between_nodes, visit
from hpchoms.micro.polish import Polisher
from hpchoms.micro.probes import sample_points
from hpchoms.micro.readings import resampled
from hpchoms.model.part import PartSolution
from hpchoms.model.region import Microstructure
from hpchoms.offline.modes import CellScales
from hpchoms.offline.response import CellResponse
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

_AROUND = 2  # steps of the run on either side of a peak, within which a variant's is sought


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
        hot: Sequence[Spot],
        case: Case,
        macro: MacroMesh,
        enrichment: Enrichment | None,
    ) -> None:
        """`hot` are the hot spots at the end and over the run. `case` has the probes that count."""
        self._scratch, self.solution, self._scales, self._hot = scratch, solution, scales, hot
        self.comm, self.case, self.enrichment = scratch.comm, case, enrichment
        self._points, self._memo = probe_points(case, solution.mesh.dim), scratch.memo(solution.case)
        self._meshes, self._own = {repr(case.domain): macro}, self._name(Variant(case))
        self._highest = [record.highest for record in solution.records]
        self._near = _AROUND * np.diff(solution.times).max(initial=0)
        self.margin = 0  # of the block in which variants of the cells are read

    def macro_mesh(self, case: Case) -> MacroMesh:
        if repr(case.domain) not in self._meshes:
            self._meshes[repr(case.domain)] = macro_mesh(case, self.comm, self._meshes[repr(self.case.domain)])
        return self._meshes[repr(case.domain)]

    def values(self, variant: Variant, margin: int = 0) -> Array:
        """With a `margin`, the peaks are read in a block of cells."""
        return np.array(self._memo(self._name(variant, margin), list[float], partial(self._solve, variant, margin)))

    def solution_of(self, variant: Variant) -> PartSolution:
        """It is solved unless its scratch folder has it."""
        if self._name(variant) == self._own:
            return self.solution
        return self._solved(self._scratch, variant, self.macro_mesh(variant.case))

    def solve_side_by_side(self, variants: Sequence[Variant]) -> None:
        """Each on one rank, which suits small ones. The costliest come first."""
        comm, found = self.comm, {}
        due = {name: variant for variant in variants if (name := self._name(variant)) not in self._memo}
        due.pop(self._own, None)
        meshes = [self.macro_mesh(variant.case).alone() for variant in due.values()]
        for number, ((name, variant), mesh) in enumerate(zip(due.items(), meshes, strict=True)):
            if min(number % (2 * comm.size), -(number + 1) % (2 * comm.size)) == comm.rank:
                with suppress(HpchomsError, OSError):  # `values` meets the error again, on all ranks
                    found[name] = self._read(self._solved(self._scratch.alone(), variant, mesh), 0, MPI.COMM_SELF)
        for name, values in (item for theirs in comm.allgather(found) for item in theirs.items()):
            self._memo(name, list[float], partial(list, values))

    def _name(self, variant: Variant, margin: int = 0) -> tuple[object, ...]:
        return "variant", self._scratch.name(variant.case), variant.name, margin

    def _solve(self, variant: Variant, margin: int) -> list[float]:
        return self._read(self.solution_of(variant), margin, self.comm)

    def _solved(self, scratch: Scratch, variant: Variant, mesh: MacroMesh) -> PartSolution:
        case, given = variant.case, variant.enrichment or self.enrichment
        same_cells, folder = case.named_cells() == self.case.named_cells(), scratch.folder(case, "macro", variant.name)
        own = unsaved(scratch.sharing_libraries(case) if same_cells else case)

        def enrichment(problem: HeatProblem, part: CellularPart, responses: Mapping[int, CellResponse]) -> Enrichment:
            assert given is not None
            if same_cells or not given.walls:
                return given
            few, run = [wall.reduced() for wall in given.walls], self.solution
            before = enrichment_of(folder, run.problem, run.cellular, run.responses, few).walls or ()
            after = enrichment_of(folder, problem, part, responses, few).walls or ()
            return replace(given, walls=list(map(SampledWall.following, given.walls, before, after)))

        if (stored := left_in(folder, "macro")) is None or not stored.notes["finished"]:
            with silenced():
                solve_macro(folder, own, mesh, stored, "error bar", given=enrichment)
        return PartSolution(own, folder.path, scratch.comm)

    def _read(self, solution: PartSolution, margin: int, comm: MPI.Intracomm) -> list[float]:
        polisher, peaks, times, last = Polisher(solution, self._scales), {}, self.solution.times, self.solution.last
        for spot in dict.fromkeys(self._hot):
            start, end = times[[max(spot.step - _AROUND, 0), min(spot.step + _AROUND, last)]]
            ends = [int(np.abs(solution.times - time).argmin()) for time in (start, end)]
            steps = [solution.last] if spot.step == last else list(range(ends[0], ends[1] + 1))
            peaks[spot] = self._peak(polisher, spot, steps, margin, comm)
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

    def _peak(self, polisher: Polisher, spot: Spot, steps: list[int], margin: int, comm: MPI.Intracomm) -> float:
        region, found = polisher.solution.region(spot.region), []
        if spot.cell and isinstance(region, Microstructure):
            core, cells = Core.at(spot.region, np.array(spot.cell)), np.array([spot.cell])
            if margin:
                found = block_peaks(Margins(polisher), core, margin, steps, comm)
            else:
                found = list(visit(polisher, region, cells, steps, comm).spots)
        if not found and isinstance(region, Microstructure):  # it is only a sliver of a cell
            return max(polisher.solution.records[step].highest for step in steps)
        return max((one.temperature for one in found), default=-np.inf)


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
