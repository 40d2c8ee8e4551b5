"""The sampled DNS: blocks are chosen from the case and its homogenized field, and refined until the answer settles."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np

from hpchoms.arrays import Array
from hpchoms.fine.joining import CellularPart
from hpchoms.heat.problem import HeatProblem
from hpchoms.micro.readings import Readings, hottest
from hpchoms.offline.libraries import Libraries, RegionTabulator
from hpchoms.parallel.progress import silenced
from hpchoms.resolved.blocks import FIRST_GROWTH, Blocks, Curvature, choose_blocks
from hpchoms.resolved.companion import Homogenized, pilot
from hpchoms.resolved.demands import axes_of, load_curvatures
from hpchoms.stages.direct import STEM, Direct, Sampled, solve_direct
from hpchoms.stages.fine_mesh import FineModel
from hpchoms.stages.meshes import MeshSize
from hpchoms.stages.scratch import Scratch, left_in, unsaved

_PILOTS = 3  # homogenized solves, at most, that choose the blocks of one level
_NEARLY_ALL = 0.6  # of the cells: past this, sampling saves too little, and every cell is solved
_ERROR_PER_CHANGE = 0.6  # the error of a level is about 0.4 of its change from the last
_SHARED = 0.2  # of the largest change counts for every reading, since one alone can be small by chance
_LEAST_ERROR = 0.0025  # of the span, times growth²: two levels that agreed better have been this far off


@dataclass(frozen=True)
class Level:
    number: int
    blocks: Blocks | None  # None: every cell
    coarser: Blocks | None  # those of the level before

    @property
    def growth(self) -> float:
        return FIRST_GROWTH / 2**self.number

    def notes(self) -> dict[str, Any]:
        assert self.blocks is not None and self.coarser is not None
        return {"level": self.number, "edges": self.blocks.edges, "coarser": self.coarser.edges}

    @classmethod
    def from_notes(cls, notes: dict[str, Any]) -> "Level":
        return cls(notes["level"], *(Blocks(tuple(map(tuple, notes[key]))) for key in ("edges", "coarser")))


@dataclass(frozen=True, eq=False)
class Settled:
    first_level: Level
    first: Direct
    last_level: Level
    last: Direct
    errors: Array | None  # of the last one's `values`; None if there was no second level to tell
    largest_error: float | None  # that of the mean included


class Sampling:
    """The levels of blocks for one case. Collective."""

    def __init__(self, scratch: Scratch, model: FineModel) -> None:
        self._scratch, self._comm, self._case, self._part = scratch, scratch.comm, model.case, model.part
        self._problem = problem = HeatProblem.of(model.case, len(model.part.period))
        self._axes = axes_of(model.case, problem.loads.walls, model.part)
        self._loads = load_curvatures(model.case, problem.loads, model.part)
        self._curvatures: list[list[Curvature]] = self._loads
        self._peaks = np.empty((0, len(self._axes)))  # in cells: of the homogenized field
        self._found = self._peaks  # and of the last level

    @cached_property
    def homogenized(self) -> Homogenized:
        case = self._scratch.sharing_libraries(self._case)
        libraries = Libraries(case, self._scratch.folder(case).path, self._comm, used=list(self._part.lattices))
        with silenced():
            libraries.ensure()
        tabulator = RegionTabulator(libraries, len(self._axes))
        return Homogenized.of(replace(self._problem, mixtures=libraries.mixtures()), self._part, tabulator)

    def settle(self, solve: Callable[[Level], Direct | None], resumed: Level | None = None) -> Settled | None:
        """Solve level after level, until the change is within the tolerance or `solve` declines."""
        before = [] if resumed is None else [Level(resumed.number - 1, resumed.coarser, None), resumed]
        result = None
        for level in chain(before, self._levels(resumed)):
            if (solved := solve(level)) is None:
                break
            readings, errors = solved.readings, None
            if level.blocks is None:
                errors = np.zeros(len(readings.values) + 1)
            elif result is not None:
                errors = _errors(result.last.readings, readings, level.growth)
            first = (result.first_level, result.first) if result else (level, solved)
            if errors is None:
                result = Settled(*first, level, solved, None, None)
            else:
                result = Settled(*first, level, solved, errors[:-1], float(errors.max()))
                allowed = self._case.accuracy.tolerance * readings.span
                if errors.max() <= _ERROR_PER_CHANGE * allowed:
                    break
            places = [hottest(peaks.values()).position for peaks in (readings.final, readings.overall)]
            self._found = np.array(places) / self._part.period
        return result

    def solve_aside(self, model: FineModel, blocks: Blocks, label: str) -> Direct:
        """In a scratch folder. The model may be a finer variant, which keeps the original's libraries."""
        folder, own = self._scratch.folder(model.case, blocks), self.homogenized.problem
        # The blocks' own error changes with the time step, so the correction must take the same one.
        problem = HeatProblem.of(model.case, len(self._axes), own.mixtures)
        sampled = Sampled(blocks, replace(self.homogenized, problem=problem))
        return solve_direct(
            folder, model.varied(unsaved(model.case), same_cells=True), left_in(folder, STEM), sampled, label
        )

    def size(self, blocks: Blocks, part: CellularPart | None = None) -> MeshSize:
        """At most, with the cells of the part or of a variant."""
        cell = max(
            (lattice.cell for lattice in (part or self._part).lattices.values()), key=lambda one: len(one.points)
        )
        return MeshSize("sampled mesh", cell.dim, blocks.count * len(cell.points), blocks.count * len(cell.elements))

    def _levels(self, after: Level | None) -> Iterator[Level]:
        """Ever finer, down to every cell."""
        last, number = (after.blocks, after.number + 1) if after else (None, 0)
        while True:
            blocks = self._blocks(FIRST_GROWTH / 2**number)
            if blocks.count > _NEARLY_ALL * blocks.cells:
                yield Level(number, None, last)
                return
            if last is None or blocks.count > last.count:
                yield Level(number, blocks, last)
                last = blocks
            number += 1

    def _blocks(self, growth: float) -> Blocks:
        def chosen() -> Blocks:
            return choose_blocks(self._axes, self._curvatures, np.vstack([self._peaks, self._found]), growth)

        blocks = chosen()
        for _ in range(_PILOTS):
            if blocks.count > _NEARLY_ALL * blocks.cells:
                break
            found = pilot(self._comm, self.homogenized, blocks)
            self._curvatures = [[*loads, own] for loads, own in zip(self._loads, found.curvatures, strict=True)]
            self._peaks = found.peaks / self._part.period
            before, blocks = blocks, chosen()
            if blocks == before:
                break
        return blocks


def _errors(coarse: Readings, fine: Readings, growth: float) -> Array:
    """Of the finer level's values, and last of its mean."""
    changes = np.nan_to_num(np.abs(np.append(fine.values - coarse.values, fine.mean - coarse.mean)))
    errors = _ERROR_PER_CHANGE * np.maximum(changes, _SHARED * changes.max())
    return np.maximum(errors, _LEAST_ERROR * growth**2 * fine.span)
