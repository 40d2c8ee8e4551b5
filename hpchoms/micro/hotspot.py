"""Where the micro temperature peaks, found without visiting every cell. Collective.

Bounds from the macro field and the cell functions pick the steps and cells worth a look. Those are
polished one by one, and the search moves on to neighbouring cells for as long as they are hotter.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from itertools import product

import numpy as np
from mpi4py import MPI

from hpchoms.arrays import Array
from hpchoms.io.memo import Memo
from hpchoms.micro.patch import batches, filled
from hpchoms.micro.polish import Polisher
from hpchoms.micro.readings import TIE, Peak, PeakFinder, by_phase
from hpchoms.micro.reconstruct import FIELDS, Sampler
from hpchoms.micro.screening import Screening
from hpchoms.model.part import PartSolution
from hpchoms.model.region import Microstructure, RegionSolution
from hpchoms.parallel.collective import largest
from hpchoms.parallel.progress import Progress

_CANDIDATES = 4  # cells to start from, for each phase and for the macro field itself
_LARGE_CELL = 100_000  # nodes; then the search starts from the best candidates alone
_MOST_AHEAD = 24  # steps that are polished after a summit
_BETWEEN = 12  # places along an edge, at which T0 is looked at between its nodes
_GAIN = 10  # ties: what a neighbour must add for the search to move on


@dataclass(frozen=True)
class Spot(Peak):
    """A peak with the place to polish for it."""

    step: int
    region: int
    cell: tuple[int, ...]  # empty in a plain region


@dataclass(frozen=True)
class Visit:
    spots: list[Spot]  # the best of each phase at each step
    unpolished: list[float]  # the highest of each reconstructed field at the final time


@dataclass(frozen=True)
class HotSpots:
    final: dict[int, Spot]  # by phase
    overall: dict[int, Spot]
    unpolished: Array  # the highest of each reconstructed field in the cells visited, at the final time
    by_region: dict[int, float] = field(default_factory=dict)  # the peak of each at the final time


def find_hot_spots(polisher: Polisher, screening: Screening, memo: Memo, comm: MPI.Intracomm) -> HotSpots:
    solution = polisher.solution
    tie = TIE * np.ptp(solution.range) + 1e-300
    hottest = _latest_best(np.array([record.highest for record in solution.records]), tie)
    highest, search = screening.highest(), _Search(polisher, memo, comm)
    candidates, climbs = cache(screening.candidates), []
    for region in solution.microstructures:
        rows = highest[region.number][region.fractions > 0]
        steps = {solution.last, hottest}.union(*(_summits(row, tie) for row in rows))
        climbs += [(region, step, span) for step, span in _spans(polisher, region, steps)]
    with Progress(comm, "hot spot") as progress:
        for done, (region, step, span) in enumerate(climbs):
            wanted = _CANDIDATES if region.library.nodes < _LARGE_CELL else 1
            points = np.array([found.position for found in candidates(step, wanted) if found.region is region])
            for visited in search.climb(region, np.unique(region.lattice.cells_holding(points), axis=0), span):
                progress.update((done + visited / (visited + len(points))) / len(climbs), f"{visited} cells polished")
    # A region that is only a sliver of a cell has no elements.
    for own in solution.plain_regions if search.final else solution.regions:
        phase = int(own.fractions.argmax())
        for step in sorted({solution.last, _latest_best(highest[own.number][phase], tie)}):
            found = [found for found in candidates(step, 1) if found.region is own][-1]
            search.add(own, phase, step, found.position, found.temperature)
    return HotSpots(search.final, search.overall, search.unpolished, search.by_region)


def visit(polisher: Polisher, region: Microstructure, cells: Array, steps: Sequence[int], comm: MPI.Intracomm) -> Visit:
    """Polish each of the cells at the ascending steps."""
    solution, spots, unpolished = polisher.solution, [], np.full(len(FIELDS), -np.inf)
    for batch in filled(solution, region, batches(region, cells, comm)):
        finder = PeakFinder(MPI.COMM_SELF, batch.mesh, len(region.fractions))
        for step, (fields, polished) in zip(steps, polisher.polish(batch, steps), strict=True):
            if step == solution.last:
                unpolished = np.maximum(unpolished, np.max(fields, axis=1))
            for peak, node in finder.local(solution.times[step], polished, float(np.ptp(solution.range))):
                cell = tuple(batch.cells[batch.copies.node_cells[node]].tolist())
                spots.append(Spot(**vars(peak), step=step, region=region.number, cell=cell))
    return Visit(comm.allreduce(spots), largest(comm, unpolished).tolist())


def between_nodes(solution: PartSolution, step: int, comm: MPI.Intracomm) -> float:
    """The highest T0, by the quadratics round each plain region's hottest node."""
    mesh, values, best = solution.mesh, solution.series.field(step), -np.inf
    shares = np.indices([_BETWEEN + 1] * mesh.dim).reshape(mesh.dim, -1).T
    shares = np.column_stack([shares, _BETWEEN - shares.sum(axis=1)]) / _BETWEEN
    for region in solution.plain_regions:
        node = region.hottest_node(step, comm)
        best, point = max(best, values[node]), mesh.points[[node]]
        if not solution.is_initial(step):
            near = mesh.elements[region.elements_near(point, point)]
            places = shares[shares[:, -1] >= 0] @ mesh.points[near[(near == node).any(axis=1)]]
            best = max(best, Sampler.at(region, places.reshape(-1, mesh.dim)).fields(step).homogenized.max())
    return float(best)


def _latest_best(series: Array, tie: float) -> int:
    return int(np.flatnonzero(series >= series.max() - tie)[-1])


def _summits(series: Array, tie: float) -> set[int]:
    """The best step, and the best other summit: the bounds overshoot just after a sudden load."""
    padded = np.pad(series, 1, constant_values=-np.inf)
    summit = (series >= padded[:-2]) & (series > padded[2:] + tie) & (series < series.max() - 10 * tie)
    others = [np.where(summit, series, -np.inf)] if summit.any() else []
    return {_latest_best(values, tie) for values in (series, *others)}


def _spans(polisher: Polisher, region: Microstructure, steps: Iterable[int]) -> list[tuple[int, list[int]]]:
    """For each step worth a look, the steps to polish: an inclusion lags the macro field by the cell time."""
    times, last = polisher.solution.times, polisher.solution.last
    lag, result = polisher.scales[region.number].time, []
    for step in sorted(steps, reverse=True):
        end = min(max(int(np.searchsorted(times, times[step] + 3 * lag)), step + 1), last)
        ahead = np.unique(np.linspace(step, end, _MOST_AHEAD).round().astype(int)).tolist()
        result.append((step, [step - 1, *ahead] if 0 < step < last else ahead))
    return result


class _Search:
    """The best so far, the same on all ranks."""

    def __init__(self, polisher: Polisher, memo: Memo, comm: MPI.Intracomm) -> None:
        self._polisher, self._solution, self._memo, self._comm = polisher, polisher.solution, memo, comm
        self.final: dict[int, Spot] = {}
        self.overall: dict[int, Spot] = {}
        self.by_region: dict[int, float] = {}
        self.unpolished = np.full(len(FIELDS), -np.inf)

    def add(self, region: RegionSolution, phase: int, step: int, position: Array, temperature: float) -> None:
        """A peak of T0 itself."""
        shift, time = float(Sampler.at(region, position[None]).shift(step)[0]), float(self._solution.times[step])
        tie = TIE * float(np.ptp(self._solution.range))
        self._keep([Spot(temperature + shift, tuple(position.tolist()), phase, time, tie, step, region.number, ())])
        if step == self._solution.last:
            self.unpolished = np.maximum(self.unpolished, temperature)

    def climb(self, region: Microstructure, cells: Array, steps: list[int]) -> Iterable[int]:
        """Goes on until no neighbour of a best cell is hotter. Yields how many cells it has polished."""
        first, end = region.lattice.extent
        moves = [sign * unit for sign, unit in product((-1, 1), np.eye(len(first), dtype=int))]
        seen: set[tuple[int, ...]] = set()
        best: dict[int, Spot] = {}
        while len(cells):
            seen |= set(map(tuple, cells.tolist()))
            name = ("visit", region.number, cells.tolist(), steps)
            found = self._memo(name, Visit, partial(visit, self._polisher, region, cells, steps, self._comm))
            gains = [
                spot
                for phase, spot in by_phase(found.spots).items()
                if phase not in best or spot.temperature > best[phase].temperature + _GAIN * spot.tie
            ]
            best, self.unpolished = (
                by_phase([*best.values(), *found.spots]),
                np.maximum(self.unpolished, found.unpolished),
            )
            self._keep(found.spots)
            near = {tuple((spot.cell + move).tolist()) for spot in gains for move in moves} - seen
            cells = np.array(sorted(cell for cell in near if (first <= cell).all() and (cell < end).all()))
            yield len(seen)

    def _keep(self, spots: list[Spot]) -> None:
        self.final = by_phase([*self.final.values(), *(spot for spot in spots if spot.step == self._solution.last)])
        self.overall = by_phase([*self.overall.values(), *spots])
        for spot in (spot for spot in spots if spot.step == self._solution.last):
            self.by_region[spot.region] = max(spot.temperature, self.by_region.get(spot.region, -np.inf))
