"""The hot spot and the probes from blocks of cells round them, grown until they settle. Collective."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from mpi4py import MPI

from hpchoms.arrays import Array
from hpchoms.fem.locate import Locator, Stencil
from hpchoms.io.memo import Memo
from hpchoms.mesh.simplex import centres
from hpchoms.micro.hotspot import HotSpots, Spot
from hpchoms.micro.margins import Core, Growth, Margins
from hpchoms.micro.patch import Block
from hpchoms.micro.readings import Peak, PeakFinder, Peaks, by_phase, hottest
from hpchoms.parallel.collective import largest
from hpchoms.parallel.progress import Progress

_RIVALS = 3  # tolerances: a phase that comes this near to the hottest one gets a block too
_AROUND = 2  # steps on either side of a peak that are looked at


@dataclass(frozen=True, eq=False)
class Refined:
    final: Peaks
    overall: Peaks
    probes: Array  # (steps, probes)
    growths: list[Growth]  # in the order of Readings.values


def refine(
    margins: Margins, spots: HotSpots, points: Array, histories: Array, memo: Memo, comm: MPI.Intracomm, most: float
) -> Refined:
    """`histories`, (steps, probes), are those of single cells. No margin is wider than `most`."""
    solution, refiner = margins.polisher.solution, _Refiner(margins, memo, comm, most)
    band = _RIVALS * solution.case.accuracy.tolerance * np.ptp(solution.range)
    peaks: list[Peaks] = []
    growths, probes = [], histories.copy()
    with Progress(comm, "blocks") as progress:
        for found, final in ((spots.final, True), (spots.overall, False)):
            top = hottest(found.values()).temperature
            grown = [refiner.peak(spot, final) for spot in found.values() if spot.temperature >= top - band]
            peaks.append({**found, **by_phase(peak for peak, _ in grown)})
            growths.append(max(grown, key=lambda pair: pair[0].temperature)[1])
            progress.update(len(growths) / (2 + len(points)))
        for number, point in enumerate(points):
            growths.append(refiner.probe(point, histories[:, number]))
            probes[:, number] = growths[-1].values
            progress.update(len(growths) / (2 + len(points)))
    return Refined(peaks[0], by_phase([*peaks[0].values(), *peaks[1].values()]), probes, growths)


class _Refiner:
    def __init__(self, margins: Margins, memo: Memo, comm: MPI.Intracomm, most: float) -> None:
        self._margins, self._memo, self._comm, self._most = margins, memo, comm, most
        self._solution = margins.polisher.solution

    def peak(self, spot: Spot, final: bool) -> tuple[Peak, Growth]:
        last, best = self._solution.last, {}
        core = Core.at(spot.region, np.array(spot.cell)) if spot.cell else self._core_at(np.array(spot.position))
        # Where the expansion fails, the true peak may come much later.
        end = last if self._margins.wary else min(spot.step + _AROUND, last)
        steps = [last] if final or spot.step == last else list(range(max(spot.step - _AROUND, 0), end + 1))

        def read(margin: int) -> Array:
            name = ("block", core, margin, steps[0], steps[-1])
            found = self._memo(name, list[Peak], partial(self._peaks, core, margin, steps))
            best[margin] = by_phase(found).get(spot.phase, spot)
            return np.array([best[margin].temperature])

        growth = self._margins.grow(core, np.array([spot.temperature]), read, most=self._most)
        return best.get(growth.margin, spot), growth

    def probe(self, point: Array, history: Array) -> Growth:
        core = self._core_at(point)

        def read(margin: int) -> Array:
            name = ("probe", point.tolist(), margin)
            return np.array(self._memo(name, list[float], partial(self._history, core, margin, point)))

        return self._margins.grow(core, history, read, watched=slice(-1, None), most=self._most)

    def _peaks(self, core: Core, margin: int, steps: Sequence[int]) -> list[Peak]:
        """Of each phase, in the inner half of a block."""
        block, fields = self._margins.solve(core, margin, steps, self._comm)
        lattice = self._solution.cellular.lattices[core.region]
        cells = lattice.cells_at(centres(block.mesh.points, block.mesh.elements))
        inner = (np.abs(lattice.wrapped(cells - core.first)) <= margin // 2).all(axis=1)
        finder = PeakFinder(self._comm, block.mesh, len(self._solution.case.phases), inner)
        found = [finder(self._solution.times[step], field) for step, field in zip(steps, fields, strict=True)]
        return list(by_phase(peak for peaks in found for peak in peaks.values()).values())

    def _history(self, core: Core, margin: int, point: Array) -> list[float]:
        block, fields = self._margins.solve(core, margin, range(self._solution.last + 1), self._comm)
        stencil = self._stencil(block, core.region, point)
        values = [stencil(field)[0] if stencil else -np.inf for field in fields]
        return largest(self._comm, values).tolist()

    def _stencil(self, block: Block, region: int, point: Array) -> Stencil | None:
        """On the ranks whose cells of the region come nearest to the point."""
        stencil, distance = None, np.inf
        for own in (own for own in block.shares if own.region.number == region):
            surface = np.concatenate([own.copies.mesh.facets, own.copies.borders])
            found, [distance] = Locator(replace(own.copies.mesh, facets=surface)).stencil(point[None])
            stencil = Stencil(own.nodes[found.nodes], found.weights)
        return stencil if distance == -largest(self._comm, -distance) else None

    def _core_at(self, point: Array) -> Core:
        number = int(self._solution.region_of(point[None]).numbers[0])
        return Core.at(number, self._solution.cellular.lattices[number].cell_holding(point))
