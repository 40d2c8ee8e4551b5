"""Where and when to look: the hot spot or a region's hottest cell, and the plane through it."""

from dataclasses import dataclass, replace

import numpy as np

from hpchoms.arrays import Array
from hpchoms.fem.locate import bounds
from hpchoms.io.series import Series
from hpchoms.model.part import PartSolution
from hpchoms.model.region import Microstructure
from hpchoms.report.results import Results

_SAMPLE = 50_000  # nodes or elements
_HOTTER = 1e-4  # relative: a peak that is no higher above the last one is not worth its earlier time
_NEAR_PLANE = 0.02  # the share of the nodes that stand for a plane
_AS_VARIED = 0.7  # of the widest spread of temperatures


@dataclass(frozen=True, eq=False)
class Place:
    """What a close-up looks at."""

    series: Series  # the macro solve, or else the DNS
    step: int
    point: Array
    temperature: float
    normal: int | None  # the axis across the slices of a 3D part
    low: Array  # the part's corners
    high: Array
    region: str | None  # by the summary, which alone knows the side of a border
    uncertainty: float | None  # the hot spot's error bar at this step

    @property
    def time(self) -> float:
        return self.series.records[self.step].time

    @property
    def axes(self) -> list[int]:
        """Those in the plane."""
        return [axis for axis in range(len(self.point)) if axis != self.normal]

    def flat(self, low: Array, high: Array) -> tuple[Array, Array]:
        """A box, pressed into the plane."""
        across = np.arange(len(self.point)) == self.normal
        return np.where(across, self.point, low), np.where(across, self.point, high)

    def inside_part(self, low: Array, high: Array) -> tuple[Array, Array]:
        """A flat box, moved into the part's bounding box and cut to it."""
        shift = np.maximum(self.low - low, 0) + np.minimum(self.high - high, 0)
        size = high - low
        low = np.clip(low + shift, self.low, np.maximum(self.high - size, self.low))
        return self.flat(low, np.minimum(low + size, self.high))


def hot_spot_place(results: Results) -> Place | None:
    """Before there is a hot spot, it is the hottest node of the last step."""
    series = next(iter(results.solves.values()), None)
    if series is None:
        return None
    mesh, step, region, uncertainty = series.mesh, series.records[-1].number, None, None
    if series.stem == "macro" and (spot := results.summary.get("hot_spot")):
        peak, dns = spot["over_run"], results.solves.get("dns")
        shown = dns is None or saved_step(dns, peak["time"]) is not None
        if shown and peak["time"] > 0 and peak["temperature"] > spot["temperature"] * (1 + _HOTTER):
            spot, step = peak, min(series.records, key=lambda record: abs(record.time - peak["time"])).number
        point, temperature = np.array(spot["position"]), spot["temperature"]
        region, uncertainty = spot.get("region"), spot.get("uncertainty")
    else:
        step = step if series.stem == "macro" else max(r.number for r in series.records if r.saved)
        node = int(series.field(step).argmax())
        point, temperature = mesh.points[node], float(series.field(step)[node])
    low, high = bounds(mesh.points[mesh.facets.ravel()])
    # On a curved surface the hot spot may lie just outside the macro mesh.
    point = np.clip(point, low, high)
    normal = _normal(series, step, point, low, high) if mesh.dim == 3 else None
    return Place(series, step, point, temperature, normal, low, high, region, uncertainty)


def region_place(solution: PartSolution, region: Microstructure, hot_spot: Place) -> Place:
    """The middle of the cell where a region's T0 is highest, at the hot spot's time and in a plane parallel to its."""
    mesh = solution.mesh
    own = np.flatnonzero(mesh.phases == region.number)
    corners = mesh.elements[own[:: len(own) // _SAMPLE + 1]]
    temperatures = hot_spot.series.field(hot_spot.step)[corners].mean(axis=1)
    point = mesh.points[corners[temperatures.argmax()]].mean(axis=0)[None]
    middle = region.lattice.points(region.lattice.cells_at(point), np.full_like(point, 0.5))
    nearest = solution.region_of(middle)
    if nearest.numbers[0] == region.number and nearest.distances[0] < 1e-6 * region.cell_size:
        point = middle
    return replace(hot_spot, point=point[0], temperature=float(temperatures.max()), region=region.name)


def saved_step(series: Series, time: float) -> int | None:
    return next((r.number for r in series.records if r.saved and abs(r.time - time) <= 1e-9 * time), None)


def _normal(series: Series, step: int, through: Array, low: Array, high: Array) -> int:
    """Of the planes that cut the most regions, the one near which the temperature varies most; else the later axis."""
    mesh, cut = series.mesh, np.ones(3, int)
    if series.stem == "macro" and series.notes["case"].get("region"):
        for axis, across in enumerate(np.eye(3, dtype=bool)):
            plane = (np.where(across, through, corner)[None] for corner in (low, high))
            cut[axis] = len(np.unique(mesh.phases[series.stored_mesh.elements_near(*plane)]))
    chosen = np.random.default_rng(0).integers(len(mesh.points), size=_SAMPLE)
    distances, values = np.abs(mesh.points[chosen] - through), series.field(step)[chosen]
    spreads = np.array([np.ptp(values[gap <= np.quantile(gap, _NEAR_PLANE)]) for gap in distances.T])
    allowed = cut == cut.max()
    return int(np.flatnonzero(allowed & (spreads >= _AS_VARIED * spreads[allowed].max()))[-1])
