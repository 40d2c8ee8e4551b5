"""Where and when to look: the hot spot, and the plane through it."""

from dataclasses import dataclass

import numpy as np

from hpchoms.arrays import Array
from hpchoms.fem.locate import bounds
from hpchoms.io.series import Series
from hpchoms.report.results import Results

_SAMPLE = 50_000  # nodes


@dataclass(frozen=True, eq=False)
class Focus:
    series: Series  # the macro solve, or else the DNS
    step: int
    point: Array
    temperature: float
    normal: int | None  # the axis across the slices of a 3D part
    low: Array  # the part's corners
    high: Array

    @property
    def time(self) -> float:
        return self.series.records[self.step].time

    @property
    def axes(self) -> list[int]:
        """Those in the plane."""
        return [axis for axis in range(len(self.point)) if axis != self.normal]


def find_focus(results: Results) -> Focus | None:
    """The hot spot; before there is one, the hottest node of the last step."""
    series = next(iter(results.solves.values()), None)
    if series is None:
        return None
    mesh, step = series.mesh, series.records[-1].number
    if series.stem == "macro" and (spot := results.summary.get("hot_spot")):
        peak, dns = spot["over_run"], results.solves.get("dns")
        shown = dns is None or saved_step(dns, peak["time"]) is not None
        if shown and peak["time"] > 0 and peak["temperature"] > spot["temperature"] * (1 + 1e-4):
            spot, step = peak, min(series.records, key=lambda record: abs(record.time - peak["time"])).number
        point, temperature = np.array(spot["position"]), spot["temperature"]
    else:
        step = step if series.stem == "macro" else max(r.number for r in series.records if r.saved)
        node = int(series.field(step).argmax())
        point, temperature = mesh.points[node], float(series.field(step)[node])
    low, high = bounds(mesh.points[mesh.facets.ravel()])
    normal = _normal(mesh.points, series.field(step), point) if mesh.dim == 3 else None
    return Focus(series, step, point, temperature, normal, low, high)


def saved_step(series: Series, time: float) -> int | None:
    return next((r.number for r in series.records if r.saved and abs(r.time - time) <= 1e-9 * time), None)


def _normal(points: Array, field: Array, through: Array) -> int:
    """The plane near which the temperature varies most; the later axis if there is little to choose."""
    chosen = np.random.default_rng(0).integers(len(points), size=_SAMPLE)
    distances, values = np.abs(points[chosen] - through), field[chosen]
    spreads = np.array([np.ptp(values[gap <= np.quantile(gap, 0.02)]) for gap in distances.T])
    return int(np.flatnonzero(spreads >= 0.7 * spreads.max())[-1])
