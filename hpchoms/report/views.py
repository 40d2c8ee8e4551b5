"""Which boxes are drawn, and with which fields, so that the cost does not grow with the part."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from mpi4py import MPI

from hpchoms.accuracy.micro import stored_scales
from hpchoms.arrays import Array
from hpchoms.fine.lattice import TooManyCells
from hpchoms.micro.cutout import Cutout
from hpchoms.micro.polish import Polisher
from hpchoms.model.part import PartSolution
from hpchoms.model.region import Microstructure
from hpchoms.report.closeup import Place, region_place, saved_step
from hpchoms.report.polishing import PolishedBlock, polished_block
from hpchoms.report.results import Results
from hpchoms.report.slices import Slice, cutout_of, mesh_slice, micro_slices, stored_slice

MOST_ELEMENTS = 1_500_000  # in the cells that one view cuts
_MOST_ACROSS = 32  # cells; more could not be told apart
_MOST_CLOSE_UPS = 4
_CLOSE_MARGINS = (1, 0)  # cells round the one that a close-up looks at: the most that fit
_COVERED = 0.98  # of the area of a view's cells, by a block that serves it
_WHOLE = "Whole part"
_CLOSE_ONLY = "The plane cuts too many cells to draw, so the micro fields are in close-up only."
_TOO_FINE = "A cell is too large for its micro fields to be drawn here; `hpchoms zoom` gives them."


@dataclass(frozen=True, eq=False)
class View:
    """A flat box, and the fields in it by name."""

    title: str
    low: Array
    high: Array
    slices: dict[str, Slice]
    regions: Slice | None = None  # of the macro mesh, where the case has regions
    single_cells: bool = False  # whether each was polished by itself

    @property
    def scale(self) -> tuple[float, float]:
        """One range for all fields. Elements reach out of the box, and their outer nodes do not count."""
        seen = []
        for cut in self.slices.values():
            inside = self.holds(cut.points)
            seen.append(cut.values[inside] if inside.any() else cut.values)
        low, high = float(min(map(np.min, seen))), float(max(map(np.max, seen)))
        return (low, high) if high - low > 1e-9 * abs(high) else (low - 0.5, high + 0.5)

    def holds(self, points: Array) -> Array:
        """A mask of (n, dim) points."""
        slack = 1e-6 * (self.high - self.low).max()
        return ((points >= self.low - slack) & (points <= self.high + slack)).all(axis=1)


def make_views(results: Results, hot_spot: Place, scratch: Path) -> tuple[list[View], list[str]]:
    """The whole plane through the hot spot and the close-ups, with remarks on what they leave out."""
    viewer = _Viewer(results, hot_spot, scratch)
    if not results.composite:
        views = [viewer.view(_WHOLE, viewer.plane, {}, dns=True)]
    else:
        views = viewer.of_run() if "macro" in results.solves else viewer.of_dns()
    return [view for view in views if view.slices], list(dict.fromkeys(viewer.remarks))


class _Viewer:
    def __init__(self, results: Results, hot_spot: Place, scratch: Path) -> None:
        self._results, self._hot_spot, self._scratch = results, hot_spot, scratch
        self._macro, self._dns = results.solves.get("macro"), results.solves.get("dns")
        self._dns_step = saved_step(self._dns, hot_spot.time) if self._dns else None
        self.plane = cutout_of(hot_spot, *hot_spot.flat(hot_spot.low, hot_spot.high))
        self.remarks = ["The DNS has no saved field at this time."] if self._dns and self._dns_step is None else []

    def view(self, title: str, cutout: Cutout, micro: dict[str, Slice], *, dns: bool, single: bool = False) -> View:
        """With the macro field in place of `micro` fields that are lacking."""
        slices, has_regions = dict(micro), bool(self._results.regions)
        macro = None
        if self._macro and (has_regions or not micro):
            macro = stored_slice(self._macro, self._hot_spot.step, cutout)
        if macro and not micro:
            slices["homogenized"] = macro
        if dns and self._dns and self._dns_step is not None:
            if cut := stored_slice(self._dns, self._dns_step, cutout):
                slices["dns"] = cut
            elif self._results.sampled:
                self.remarks.append("Where a view meets no sample cell, it has no picture of the DNS.")
        return View(title, cutout.low, cutout.high, slices, macro if has_regions else None, single)

    def of_run(self) -> list[View]:
        """A close-up of each microstructure follows the whole plane, the hottest first."""
        assert self._results.case is not None
        solution, hot_spot = PartSolution(self._results.case, self._results.folder), self._hot_spot
        # Counted before any cell's mesh is touched: that of an image is built on demand.
        if any(region.library.elements > MOST_ELEMENTS for region in solution.microstructures):
            self.remarks.append(_TOO_FINE)
            return [self.view(_WHOLE, self.plane, {}, dns=self._results.sampled)]
        if not solution.microstructures:
            return [self.view(_WHOLE, self.plane, {}, dns=True)]
        polisher = Polisher(solution, stored_scales(solution, MPI.COMM_SELF))
        places, whole = self._places(solution), _drawable(solution, self.plane)
        close_ups = {
            region: cutout
            for region, place in places.items()
            if (cutout := self._close_up(solution, region, place)) and not (whole and _same_box(cutout, self.plane))
        }
        block = None
        if whole:
            # A turned lattice would need a far larger block round the plane.
            core = min(places, key=lambda region: not region.frame.identity)
            block = polished_block(polisher, core, self.plane, hot_spot.step)
            views = [self._resolved(_WHOLE, polisher, self.plane, block, must_polish=not close_ups)]
        else:
            views = [self.view(_WHOLE, self.plane, {}, dns=self._results.sampled)]
            self.remarks += [_CLOSE_ONLY] if close_ups else []
        for region, cutout in close_ups.items():
            reused = block if places[region] is hot_spot or hot_spot.normal is None else None
            own = reused or polished_block(polisher, region, cutout, hot_spot.step)
            title = f"Close-up of {region.name}" if self._results.regions else "Close-up"
            views.append(self._resolved(title, polisher, cutout, own, must_polish=True))
        self.remarks += polisher.warnings(MPI.COMM_SELF)
        return views

    def of_dns(self) -> list[View]:
        """With no library at hand, cells are counted by the case's longest periods."""
        case, place = self._results.case, self._hot_spot
        assert case is not None
        periods = [np.broadcast_to(cell.period or 1.0, place.point.shape) for cell in case.used_cells().values()]
        period = np.max(periods, axis=0)
        counts = np.maximum((place.high - place.low) / period, 1)
        across, per_cell = counts[place.axes], len(place.series.mesh.elements) / counts.prod()
        visible = self._results.sampled or across.max() <= _MOST_ACROSS + 0.5
        whole = visible and across.prod() * per_cell <= MOST_ELEMENTS
        views = [self.view(_WHOLE, self.plane, {}, dns=True)] if whole else []
        margin = next((n for n in _CLOSE_MARGINS if (2 * n + 1) ** 2 * per_cell <= MOST_ELEMENTS), None)
        if margin is None:
            self.remarks.append("The cells are too large to be drawn here; open dns.xdmf in ParaView.")
            return views
        cell = np.floor(place.point / period)
        cutout = cutout_of(place, *place.inside_part((cell - margin) * period, (cell + 1 + margin) * period))
        if not whole:
            self.remarks.append("The plane cuts too many cells to draw, so there is only a close-up.")
        if not (whole and _same_box(cutout, self.plane)):
            views.append(self.view("Close-up", cutout, {}, dns=True))
        return views

    def _places(self, solution: PartSolution) -> dict[Microstructure, Place]:
        hot_spot = self._hot_spot
        name = hot_spot.region or solution.region(solution.region_of(hot_spot.point[None]).numbers[0]).name
        places = {
            region: hot_spot if region.name == name else region_place(solution, region, hot_spot)
            for region in solution.microstructures
        }
        hottest = sorted(places, key=lambda region: (region.name != name, -places[region].temperature))
        if len(hottest) > _MOST_CLOSE_UPS:
            self.remarks.append(f"Only the {_MOST_CLOSE_UPS} hottest microstructures have a close-up.")
        return {region: places[region] for region in hottest[:_MOST_CLOSE_UPS]}

    def _close_up(self, solution: PartSolution, region: Microstructure, place: Place) -> Cutout | None:
        cell = region.lattice.cells_at(place.point[None])
        for margin in _CLOSE_MARGINS:
            (low,), (high,) = region.lattice.boxes(cell, margin)
            if _drawable(solution, cutout := cutout_of(place, *place.inside_part(low, high))):
                return cutout
        self.remarks.append(_TOO_FINE)
        return None

    def _resolved(
        self, title: str, polisher: Polisher, cutout: Cutout, block: PolishedBlock | None, *, must_polish: bool
    ) -> View:
        """With no block, a view that `must_polish` does so cell by cell."""
        solution, step = polisher.solution, self._hot_spot.step
        single = must_polish and block is None
        slices = micro_slices(solution, step, cutout, polisher if single else None, self._scratch)
        cut = mesh_slice(block.mesh, block.field, cutout) if block else None
        if cut and slices and _area(cut, cutout) >= _COVERED * _area(slices["second_order"], cutout):
            slices["polished"] = cut
        return self.view(title, cutout, slices, dns=True, single=single)


def _drawable(solution: PartSolution, cutout: Cutout) -> bool:
    """Whether the cells that it cuts are few enough to tell apart and to rebuild."""
    elements = 0
    for region in solution.microstructures:
        try:
            cells = region.lattice.cells(cutout.bands(region), most=MOST_ELEMENTS / region.library.elements)
        except TooManyCells:
            return False
        if len(cells) and (cutout.high - cutout.low).max() > (_MOST_ACROSS + 0.5) * region.cell_size:
            return False
        elements += len(cells) * region.library.elements
    return elements <= MOST_ELEMENTS


def _same_box(one: Cutout, other: Cutout) -> bool:
    return bool(np.abs([one.low - other.low, one.high - other.high]).max() <= 1e-6 * (other.high - other.low).max())


def _area(cut: Slice, cutout: Cutout) -> float:
    """Within the cutout, roughly."""
    corners = np.clip(cut.points, cutout.low, cutout.high)[:, cutout.high > cutout.low][cut.triangles]
    return float(np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])).sum() / 2)
