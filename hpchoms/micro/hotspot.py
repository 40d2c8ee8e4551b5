"""The peak micro temperature, found without visiting every cell. Collective.

Bounds from the macro field and the cell functions pick the steps and cells worth a look. Those are
polished, and the search moves on to neighbouring cells for as long as they are hotter.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache
from itertools import product

import numpy as np
from mpi4py import MPI

from hpchoms.arrays import Array
from hpchoms.micro.patch import batches, patches
from hpchoms.micro.polish import Polisher
from hpchoms.micro.reconstruct import Sampler
from hpchoms.micro.screening import Screening
from hpchoms.model.region import Microstructure, RegionSolution
from hpchoms.model.window import cells_at
from hpchoms.parallel.collective import largest

_CANDIDATES = 4  # cells, for each phase and for the macro field itself
_MOVES = 4
_LARGE_CELL = 100_000  # nodes; then only the best candidates are polished
_MOST_AHEAD = 24


@dataclass(frozen=True)
class Peak:
    temperature: float
    position: tuple[float, ...]
    phase: int
    step: int
    cell: tuple[int, ...] = ()
    region: int = 0


@dataclass(frozen=True)
class HotSpots:
    final: dict[int, Peak]  # by phase
    overall: dict[int, Peak]
    unpolished: Array  # the highest of each reconstructed field in the cells visited, at the final time


def find_hot_spots(polisher: Polisher, screening: Screening, comm: MPI.Intracomm) -> HotSpots:
    solution = polisher.solution
    tie = 1e-5 * max(map(abs, solution.range)) + 1e-300
    hottest = _latest_best(np.array([record.highest for record in solution.records]), tie)
    highest, search = screening.highest(), _Search(polisher, comm, tie)
    candidates = cache(screening.candidates)
    for region in solution.microstructures:
        rows = highest[region.number][region.fractions > 0]
        # A curved boundary cuts every cell differently, which the macro field cannot tell.
        wanted = _CANDIDATES * (1 if solution.case.domain and solution.case.domain.box and region.frame.identity else 4)
        wanted = wanted if len(region.library.mesh.points) < _LARGE_CELL else 1
        steps = {solution.last, hottest}.union(*(_summits(row, tie) for row in rows))
        for step, span in _spans(polisher, region, steps):
            points = np.array([found.position for found in candidates(step, wanted) if found.region is region])
            search.climb(region, np.unique(cells_at(region, points), axis=0), span)
    # A region that is smaller than the cell's elements has none of them.
    for own in solution.plain_regions if search.final else solution.regions:
        phase = int(own.fractions.argmax())
        for step in sorted({solution.last, _latest_best(highest[own.number][phase], tie)}):
            found = [found for found in candidates(step, 1) if found.region is own][-1]
            search.add(own, phase, step, found.position, found.temperature)
    return HotSpots(search.final, search.overall, largest(comm, search.unpolished))


def _latest_best(series: Array, tie: float) -> int:
    return int(np.flatnonzero(series >= series.max() - tie)[-1])


def _summits(series: Array, tie: float) -> set[int]:
    """The best step, and the best other summit: the bounds overshoot just after a sudden load."""
    padded = np.pad(series, 1, constant_values=-np.inf)
    summit = (series >= padded[:-2]) & (series > padded[2:] + tie) & (series < series.max() - 10 * tie)
    return {_latest_best(series, tie)} | (
        {_latest_best(np.where(summit, series, -np.inf), tie)} if summit.any() else set()
    )


def _spans(polisher: Polisher, region: Microstructure, steps: Iterable[int]) -> list[tuple[int, list[int]]]:
    """For each step worth a look, the steps to polish: an inclusion lags the macro field by the cell time."""
    times, last = polisher.solution.times, polisher.solution.last
    lag, result = polisher.scales[region.number].time, []
    for step in sorted(steps, reverse=True):
        end = min(max(int(np.searchsorted(times, times[step] + 3 * lag)), step + 1), last)
        ahead = np.unique(np.linspace(step, end, _MOST_AHEAD).round().astype(int)).tolist()
        result.append((step, [step - 1] * (0 < step < last) + ahead))
    return result


class _Search:
    """The best so far, the same on all ranks."""

    def __init__(self, polisher: Polisher, comm: MPI.Intracomm, tie: float) -> None:
        self._polisher, self._solution, self._comm, self._tie = polisher, polisher.solution, comm, tie
        self.final: dict[int, Peak] = {}
        self.overall: dict[int, Peak] = {}
        self.unpolished = np.full(3, -np.inf)

    def add(self, region: RegionSolution, phase: int, step: int, position: Array, temperature: float) -> None:
        """A peak of T0 itself."""
        shift = float(Sampler.at(region, position[None]).shift(step)[0])
        peak = Peak(temperature + shift, tuple(position.tolist()), phase, step, (), region.number)
        self.overall = self._best([*self.overall.values(), peak])
        if step == self._solution.last:
            self.final = self._best([*self.final.values(), peak])
            self.unpolished = np.maximum(self.unpolished, temperature)

    def climb(self, region: Microstructure, cells: Array, steps: list[int]) -> None:
        solution, first, end = self._solution, region.lattice.first, region.lattice.end
        moves = [sign * unit for sign, unit in product((-1, 1), np.eye(solution.mesh.dim, dtype=int))]
        seen: set[tuple[int, ...]] = set()
        best: dict[int, Peak] = {}
        for _ in range(1 + _MOVES * (len(region.library.mesh.points) < _LARGE_CELL)):
            seen |= set(map(tuple, cells.tolist()))
            found = self._visit(region, cells, steps)
            gains = [
                p
                for p in self._best(found).values()
                if p.phase not in best or p.temperature > best[p.phase].temperature + 10 * self._tie
            ]
            best = self._best([*best.values(), *found])
            self.final = self._best([*self.final.values(), *(peak for peak in found if peak.step == solution.last)])
            near = {tuple((peak.cell + move).tolist()) for peak in gains for move in moves} - seen
            cells = np.array(sorted(cell for cell in near if (first <= cell).all() and (cell < end).all()))
            if not len(cells):
                break
        self.overall = self._best([*self.overall.values(), *best.values(), *self.final.values()])

    def _visit(self, region: Microstructure, cells: Array, steps: list[int]) -> list[Peak]:
        solution, found = self._solution, []
        for patch in patches(region, batches(region, cells, self._comm)):
            mesh = patch.mesh
            members = {}
            for phase in np.flatnonzero(np.bincount(mesh.phases)).tolist():
                members[phase] = np.flatnonzero(np.bincount(mesh.elements[mesh.phases == phase].ravel()))
            for step, (fields, polished) in zip(steps, self._polisher.polish(patch, steps), strict=True):
                if step == solution.last:
                    self.unpolished = np.maximum(self.unpolished, np.max(fields, axis=1))
                for phase, nodes in members.items():
                    highest = polished[nodes].max()
                    node = nodes[np.argmax(polished[nodes] >= highest - self._tie)]
                    cell = tuple(patch.cells[patch.node_cells[node]].tolist())
                    position = tuple(mesh.points[node].tolist())
                    found.append(Peak(float(highest), position, phase, step, cell, region.number))
        return self._comm.allreduce(found)

    def _best(self, peaks: list[Peak]) -> dict[int, Peak]:
        """By phase. Of peaks that tie, as by symmetry, the latest and then the first in space."""
        result = {}
        for phase in sorted({peak.phase for peak in peaks}):
            own = [peak for peak in peaks if peak.phase == phase]
            top = max(peak.temperature for peak in own)
            chosen = min((p for p in own if p.temperature >= top - self._tie), key=lambda p: (-p.step, p.position))
            result[phase] = replace(chosen, temperature=top)
        return result
