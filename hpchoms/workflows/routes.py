"""The two ways to the hot spot and the probes, and how each solves the case again with one thing changed.

Everything here is collective.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial

import numpy as np
from mpi4py import MPI

from hpchoms.accuracy.effort import effort_for, steps_of
from hpchoms.arrays import Array
from hpchoms.case import Case
from hpchoms.errors import HpchomsError
from hpchoms.micro.hotspot import Spot, visit
from hpchoms.micro.polish import Polisher
from hpchoms.micro.probes import sample_points
from hpchoms.model.part import PartSolution
from hpchoms.model.region import Microstructure
from hpchoms.offline.modes import CellScales
from hpchoms.parallel.progress import silenced
from hpchoms.resolved.blocks import Blocks
from hpchoms.resolved.demands import refusal
from hpchoms.workflows.direct import STEM, Direct, solve_whole
from hpchoms.workflows.fine_mesh import FineModel
from hpchoms.workflows.macro import solve_macro
from hpchoms.workflows.meshes import macro_plan
from hpchoms.workflows.probes import probe_points
from hpchoms.workflows.sampled import Level, Sampling, Settled
from hpchoms.workflows.scratch import Scratch, left_in, unsaved

_AROUND = 2  # steps of the run on either side of a peak, within which a variant's is sought


class ExpansionRoute:
    """Variants are read where the run found its hot spots, in single cells: only their differences count."""

    def __init__(
        self,
        scratch: Scratch,
        solution: PartSolution,
        scales: Mapping[int, CellScales],
        hot: Sequence[Spot],
        case: Case,
    ) -> None:
        """`hot` are the hot spots at the end and over the run. `case` has the probes that count."""
        self._scratch, self._solution, self._scales, self._hot = scratch, solution, scales, hot
        self.comm = scratch.comm
        self._points, self._memo = probe_points(case, solution.mesh.dim), scratch.memo(solution.case)

    def own_values(self) -> Array:
        return self._values(self._solution, self._scratch.comm)

    def values(self, case: Case, label: str, *, same_cells: bool = True) -> Array:
        """As `Readings.values`, for a variant."""
        solve = partial(self._solve, self._scratch, case, label, same_cells)
        return np.array(self._memo(self._name(case), list[float], solve))

    def solve_side_by_side(self, variants: Sequence[tuple[Case, bool]], label: str) -> None:
        """Each on one rank, which suits small ones. They are cases with their `same_cells`, the costliest first."""
        comm, found = self._scratch.comm, {}
        due = [(name, *variant) for variant in variants if (name := self._name(variant[0])) not in self._memo]
        for number, (name, case, same_cells) in enumerate(due):
            if min(number, comm.size - 1) == comm.rank:
                # `values` meets the error again, on all ranks.
                with suppress(HpchomsError, OSError):
                    found[name] = self._solve(self._scratch.alone(), case, label, same_cells)
        for name, values in (item for theirs in comm.allgather(found) for item in theirs.items()):
            self._memo(name, list[float], partial(list, values))

    def _name(self, case: Case) -> tuple[str, str]:
        return "variant", self._scratch.name(case)

    def _solve(self, scratch: Scratch, case: Case, label: str, same_cells: bool) -> list[float]:
        folder, own = scratch.folder(case, "macro"), unsaved(scratch.sharing_libraries(case) if same_cells else case)
        with silenced():
            solve_macro(folder, own, macro_plan(own, scratch.comm)[0], left_in(folder, "macro"), label)
        return self._values(PartSolution(own, folder.path, scratch.comm), scratch.comm).tolist()

    def _values(self, solution: PartSolution, comm: MPI.Intracomm) -> Array:
        polisher, peaks = Polisher(solution, self._scales, feedback=False), {}
        times, last = self._solution.times, self._solution.last
        for spot in dict.fromkeys(self._hot):
            start, end = times[[max(spot.step - _AROUND, 0), min(spot.step + _AROUND, last)]]
            ends = [int(np.abs(solution.times - time).argmin()) for time in (start, end)]
            steps = [solution.last] if spot.step == last else list(range(ends[0], ends[1] + 1))
            peaks[spot] = self._peak(polisher, spot, steps, comm)
        probes = sample_points(polisher, self._points, [solution.last], comm)[0, -1]
        return np.append([peaks[spot] for spot in self._hot], probes)

    def _peak(self, polisher: Polisher, spot: Spot, steps: list[int], comm: MPI.Intracomm) -> float:
        solution = polisher.solution
        region = solution.region(spot.region)
        if spot.cell and isinstance(region, Microstructure):
            found = visit(polisher, region, np.array([spot.cell]), steps, comm).spots
            if found:
                return max(one.temperature for one in found)
        if len(solution.regions) == 1:
            return max(solution.records[step].highest for step in steps)
        return max(region.highest(step, comm) for step in steps)


class DirectRoute:
    """The true equation on every cell, or for a large box on a sample of them."""

    def __init__(self, scratch: Scratch, solution: PartSolution, case: Case) -> None:
        """`case` has the probes that count."""
        cells = {region.number: (region.library.mesh, region.period) for region in solution.microstructures}
        self._scratch, self._case, self._steps = scratch, case, steps_of(case, solution.last)
        self._model = FineModel(case, scratch.comm, cells, solution.cellular)
        self.obstacle = self._model.refusal()  # why there is no answer, if so
        self._unsampled = self.obstacle or refusal(case, solution.cellular)
        self._sampling = None if self._unsampled else Sampling(scratch, case, solution.cellular)

    def solve(self) -> Settled | None:
        if self.obstacle:
            return None
        if self._sampling is not None:
            return self._sampling.settle(self._solve_level)
        level = Level(0, None, None)
        if (solved := self._solve_level(level)) is None:
            self.obstacle = f"{self.obstacle}, and the sampled DNS cannot serve: {self._unsampled}"
            return None
        return Settled(level, solved, level, solved, np.zeros(len(solved.readings.values)), 0.0)

    def values(self, case: Case, blocks: Blocks | None, label: str, growth: float, *, same_cells: bool) -> Array | None:
        """For a variant that is `growth` times the work. None if that is too much."""
        nodes = self._nodes(blocks) * (1 if same_cells else growth)
        if effort_for(nodes, steps_of(case, int(self._steps * (growth if same_cells else 1)))) > case.accuracy.effort:
            return None
        model, comm = self._model, self._scratch.comm
        model = FineModel(case, comm, model.cells, model.part) if same_cells else FineModel(case, comm)
        solved = self._solve(model, blocks, label)
        return solved and solved.readings.values

    def _solve_level(self, level: Level) -> Direct | None:
        nodes = self._nodes(level.blocks)
        if (effort := effort_for(nodes, self._steps)) > self._case.accuracy.effort:
            self.obstacle = f"that takes {nodes:,.0f} nodes, and so accuracy.effort = {np.ceil(effort):g}"
            return None
        if level.blocks is None:
            self._scratch.say(f"hot spot: resolving every cell, with about {nodes:,.0f} nodes")
        else:
            self._scratch.say(f"hot spot: {level.blocks.count:,} resolved cells stand for {level.blocks.cells:,}")
        return self._solve(self._model, level.blocks, "hot spot")

    def _nodes(self, blocks: Blocks | None) -> float:
        return self._sampling.size(blocks).nodes if self._sampling and blocks else self._model.plan(gmsh=False).nodes

    def _solve(self, model: FineModel, blocks: Blocks | None, label: str) -> Direct | None:
        comm, sampling = self._scratch.comm, self._sampling
        size = sampling.size(blocks, model.part) if sampling and blocks else model.plan(gmsh=False)
        if reason := size.refusal(comm):
            self.obstacle = reason
            return None
        if sampling and blocks:
            return sampling.solve_aside(model.case, model.part, blocks, label)
        folder, part = self._scratch.folder(model.case, "whole"), model.plan(gmsh=False).build(model.case, comm)
        return solve_whole(folder, unsaved(model.case), part, left_in(folder, STEM), label)
