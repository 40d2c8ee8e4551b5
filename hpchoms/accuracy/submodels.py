"""The hot spot and the probes from submodels: blocks of cells round them, grown until they settle. Collective."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce

import numpy as np
from mpi4py import MPI

from hpchoms.accuracy.margins import Core, Growth, Margins
from hpchoms.accuracy.rim import Rim
from hpchoms.accuracy.thresholds import RIVALS, STEPS_AROUND
from hpchoms.arrays import Array
from hpchoms.fem.locate import Locator, Stencil
from hpchoms.fine.joining import Selection
from hpchoms.io.memo import Memo
from hpchoms.mesh.simplex import centres
from hpchoms.micro.hotspot import HotSpots, Spot
from hpchoms.micro.readings import Peak, PeakFinder, Peaks, by_phase, hottest
from hpchoms.parallel.collective import largest
from hpchoms.parallel.progress import Progress

_JUDGED = 8  # steps of a probe's history at which the rim of its block is looked at
_LAG = 3  # cell times after a peak that are looked at too


@dataclass(frozen=True, eq=False)
class Gauge:
    """The block in which one reading was taken: a peak among some steps, or the history at a `point`."""

    core: Core
    growth: Growth
    doubts: Array  # of its Dirichlet data, for each of its values
    steps: list[int]
    point: Array | None = None

    @property
    def error(self) -> Array | None:
        return None if self.growth.changes is None else self.growth.changes + self.doubts

    def read(self, margins: Margins, margin: int, steps: Sequence[int], comm: MPI.Intracomm) -> list[float]:
        """The same in another solution, at its own steps."""
        if self.point is None:
            return [hottest(block_peaks(margins, self.core, margin, steps, comm, judged=False).peaks).temperature]
        return block_history(margins, self.core, margin, self.point, comm, judged=False)[0]


@dataclass(frozen=True, eq=False)
class Submodels:
    final: Peaks
    overall: Peaks
    probes: Array  # (steps, probes)
    gauges: list[Gauge]  # of the peak at the end, that over the run, and each probe

    def errors(self, unknown: Array) -> Array:
        """Those of the blocks, as `Readings.values_at` all steps; the `unknown` ones where no block had room."""
        shape, changes = self.probes.shape, [gauge.error for gauge in self.gauges]
        peaks = [np.nan if one is None else one[0] for one in changes[:2]]
        histories = [np.full(shape[0], np.nan) if one is None else one for one in changes[2:]]
        probes = np.array(histories).reshape(shape[::-1]).T
        found = np.concatenate([peaks, probes[-1], probes.ravel()])
        return np.where(np.isnan(found), unknown, found)


def solve_submodels(
    margins: Margins, spots: HotSpots, points: Array, histories: Array, memo: Memo, comm: MPI.Intracomm
) -> Submodels:
    """`histories`, (steps, probes), are those of single cells."""
    solution, grower = margins.polisher.solution, _Grower(margins, memo, comm)
    band = RIVALS * solution.case.accuracy.tolerance * np.ptp(solution.range)
    peaks: list[Peaks] = []
    gauges, probes = [], histories.copy()
    with Progress(comm, "blocks") as progress:
        for found, final in ((spots.final, True), (spots.overall, False)):
            top = hottest(found.values()).temperature
            grown = [grower.peak(spot, final) for spot in found.values() if spot.temperature >= top - band]
            peaks.append({**found, **by_phase(peak for peak, _ in grown)})
            gauges.append(max(grown, key=lambda pair: pair[0].temperature)[1])
            progress.update(len(gauges) / (2 + len(points)))
        for number, point in enumerate(points):
            gauges.append(grower.probe(point, histories[:, number]))
            probes[:, number] = gauges[-1].growth.values
            progress.update(len(gauges) / (2 + len(points)))
    return Submodels(peaks[0], by_phase([*peaks[0].values(), *peaks[1].values()]), probes, gauges)


@dataclass(frozen=True)
class BlockPeaks:
    peaks: list[Peak]  # of each phase
    doubt: float  # of the Dirichlet data, at the step of the hottest


def block_peaks(
    margins: Margins,
    core: Core,
    margin: int,
    steps: Sequence[int],
    comm: MPI.Intracomm,
    *,
    judged: bool = True,
    cells: Selection | None = None,
) -> BlockPeaks:
    """In the inner half of a block, or of some of its `cells`."""
    (block, fields), solution = margins.solve(core, margin, steps, comm, cells), margins.polisher.solution
    lattice, span = solution.cellular.lattices[core.region], float(np.ptp(solution.range))
    inner, whole = None, margins.is_whole(core, margin)
    if not whole:
        places = np.floor(lattice.coordinates(centres(block.mesh.points, block.mesh.elements))).astype(np.int64)
        inner = reduce(np.logical_and, (np.abs(lattice.wrapped(places - core.first)) <= margin // 2).T)
    finder, peaks, best = PeakFinder(comm, block.mesh, len(solution.case.phases), inner), list[Peak](), None
    for step, field in zip(steps, fields, strict=True):
        peaks = list(by_phase([*peaks, *finder(solution.times[step], field, span).values()]).values())
        best = (step, field) if peaks and hottest(peaks).time == solution.times[step] else best
    judged &= not whole and best is not None and not solution.is_initial(best[0])
    return BlockPeaks(peaks, Rim(margins, block, core, margin).doubt(*best) if judged and best else 0.0)


def block_history(
    margins: Margins, core: Core, margin: int, point: Array, comm: MPI.Intracomm, *, judged: bool = True
) -> list[list[float]]:
    """At each step: the temperature at a point, and the doubt of the Dirichlet data."""
    solution, stencil, distance = margins.polisher.solution, None, np.inf
    block, fields = margins.solve(core, margin, steps := range(solution.last + 1), comm)
    for own in (own for own in block.shares if own.region.number == core.region):
        surface = np.concatenate([own.copies.mesh.facets, own.copies.borders])
        found, [distance] = Locator(replace(own.copies.mesh, facets=surface)).stencil(point[None])
        stencil = Stencil(own.nodes[found.nodes], found.weights)
    nearest, values, doubts = distance == -largest(comm, -distance), [], {0: 0.0}
    judged &= not margins.is_whole(core, margin)
    rim, chosen = Rim(margins, block, core, margin) if judged else None, np.geomspace(1, solution.last or 1, _JUDGED)
    for step, field in zip(steps, fields, strict=True):
        values.append(stencil(field)[0] if stencil and nearest else -np.inf)
        if rim and (step in np.round(chosen) or not solution.last):
            doubts[step] = rim.doubt(step, field)
    return [largest(comm, values).tolist(), np.interp(steps, list(doubts), list(doubts.values())).tolist()]


class _Grower:
    def __init__(self, margins: Margins, memo: Memo, comm: MPI.Intracomm) -> None:
        self._margins, self._memo, self._comm = margins, memo, comm
        self._solution = margins.polisher.solution

    def peak(self, spot: Spot, final: bool) -> tuple[Peak, Gauge]:
        times, last, best = self._solution.times, self._solution.last, dict[int, Peak]({0: spot})
        core = Core.at(spot.region, np.array(spot.cell)) if spot.cell else self._core_at(np.array(spot.position))
        lag = _LAG * max(scales.time for scales in self._margins.polisher.scales.values())
        end = min(max(spot.step + STEPS_AROUND, int(np.searchsorted(times, spot.time + lag))), last)
        steps = [last] if final or spot.step == last else list(range(max(spot.step - STEPS_AROUND, 0), end + 1))

        cores, doubts = {0: core}, {0: 0.0}

        def read(margin: int) -> Array:
            # Each block is centred on the peak of the one before, since single cells can rank a curved wall wrongly.
            own = cores[margin] = self._core_at(np.array(best[max(best)].position)) if margin > 2 else core
            name = ("block", own, margin, steps[0], steps[-1])
            found = self._memo(name, BlockPeaks, partial(block_peaks, self._margins, own, margin, steps, self._comm))
            best[margin], doubts[margin] = by_phase(found.peaks).get(spot.phase, spot), found.doubt
            return np.array([best[margin].temperature])

        def cheap_to_lessen(margin: int) -> float:
            return doubts[margin] * self._margins.is_cheap(core, 2 * margin, steps[-1])

        growth = self._margins.grow(core, np.array([spot.temperature]), read, cheap_to_lessen)
        if growth.changes is None and self._margins.permits(cells := self._margins.half(core, spot.position)):
            solve = partial(block_peaks, self._margins, core, 1, steps, self._comm, cells=cells)
            found = self._memo(("half block", core, cells[core.region].tolist(), steps), BlockPeaks, solve)
            best[0], doubts[0] = by_phase(found.peaks).get(spot.phase, spot), found.doubt
            # It has freed half of the cell's faces.
            growth = replace(growth, changes=2 * np.abs(growth.values - best[0].temperature))
        return best[growth.margin], Gauge(cores[growth.margin], growth, np.array([doubts[growth.margin]]), steps)

    def probe(self, point: Array, history: Array) -> Gauge:
        core, doubts = self._core_at(point), {0: 0 * history}

        def read(margin: int) -> Array:
            solve = partial(block_history, self._margins, core, margin, point, self._comm)
            values, doubts[margin] = np.array(self._memo(("probe", point.tolist(), margin), list[list[float]], solve))
            return values

        growth = self._margins.grow(core, history, read)
        return Gauge(core, growth, doubts[growth.margin], list(range(len(history))), point)

    def _core_at(self, point: Array) -> Core:
        number = int(self._solution.region_of(point[None]).numbers[0])
        return Core.at(number, self._solution.cellular.lattices[number].cells_holding(point[None])[0])
