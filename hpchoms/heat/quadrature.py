"""A load at the nodes, such that lumping gives its true power, even where it is narrower than an element."""

import numpy as np
from mpi4py import MPI

from hpchoms.arrays import Array
from hpchoms.case import Value
from hpchoms.case.expressions.profile import finite
from hpchoms.errors import InputError
from hpchoms.fem.locate import run_boxes
from hpchoms.mesh.layout import Layout
from hpchoms.mesh.simplex import Mesh
from hpchoms.mesh.splitting import CHILDREN, with_midpoints
from hpchoms.mesh.topology import ranges
from hpchoms.parallel.collective import summed
from hpchoms.parts.loads import Loads, Times

_RUN = 64  # simplices that are ruled out at once
_EVEN = 1 / 256  # of a load's range: what it may vary by within a simplex no wider than its spot
_PIECES_ACROSS = {False: 6, True: 512}  # of a spot, by whether it has sharp edges
_MOST_PIECES = {False: 400_000, True: 30_000}  # by whether it moves, so that they are made anew for each step
_HAIR = 1e-7  # of a simplex: a jump that runs along its face is not inside it
_FAR = {2: 0.5 - 12**-0.5, 3: 1 / 6, 4: 0.1381966011250105}  # the rule of degree two, by the number of corners

Limits = tuple[float, float]


def evaluate(loads: Loads, value: Value, points: Array, times: Times, limits: Limits = (-np.inf, np.inf)) -> Array:
    """What a step takes at some points; 0-d if it is the same at all. Refuses what is not finite or past `limits`."""
    result = loads.mean(value, points, times)
    slack = 1e-9 * np.abs(finite(result)).max(initial=0) * (value.key in loads.abrupt)
    good = np.isfinite(result) & (result >= limits[0] - slack) & (result <= limits[1] + slack)
    if len(times) > 1 and value.key in loads.abrupt:
        evaluate(loads, value, points, times[-1:])  # a mean would pass over a pole
    if not good.all():
        if len(times) > 2:  # BDF2 extrapolates, and a mean does not
            return evaluate(loads, value, points, times[-2:], limits)
        first = np.argmin(good)
        place = f" at ({', '.join(f'{x:.6g}' for x in points[first])})" if result.ndim else ""
        wanted = "finite" if limits[0] == -np.inf else f"from {limits[0]:.0f} to {limits[1]:g}"
        raise InputError(f"{value.key} is {result.flat[first]:.6g}{place} at t = {times[-1]:.6g}; it must be {wanted}.")
    return result


class NodalLoad:
    """A load f on elements or facets, as ∫ f v / ∫ v for the shape function v of each of some owned `nodes`.

    Where f is smooth, that is its value at the node. Simplices that hold a spot or a jump are halved until it is
    resolved. Collective over the layout.
    """

    def __init__(self, loads: Loads, value: Value, points: Array, nodes: Array | slice, layout: Layout) -> None:
        self._loads, self.value, self._all_points, self._nodes, self._layout = loads, value, points, nodes, layout
        self._points = points[nodes]
        self.is_narrow = bool(loads.features(value).profiles) and bool(np.isfinite(loads.widths(value)).any())
        self._rule: tuple[Array, Array, Array, Array] | None = None

    def spread_on(self, mesh: Mesh, simplices: Array, measures: Array) -> None:
        """For one that `is_narrow`. Elements are all those of the owned nodes, and each facet is on one rank."""
        self._simplices, self._measures = simplices[measures > 0], measures[measures > 0]
        self._mesh, self._on_facets = mesh, simplices.shape[1] == self._points.shape[1]
        self._sizes = self._added(mesh.lumped(self._simplices, self._measures))
        features, widths = self._loads.features(self.value), self._loads.widths(self.value)
        self._finest = widths / [_PIECES_ACROSS[bool(len(features.jumps(axis)))] for axis in "xyz"[: len(widths)]]
        self._runs = _runs(self._all_points, self._simplices)
        rough, boxes = self._rough_simplices(None)
        rough = rough[(boxes[:, 1] - boxes[:, 0] > self._finest).any(axis=1)]  # the others' nodes see it well enough
        self._simplices, self._measures = self._simplices[rough], self._measures[rough]
        self._runs = _runs(self._all_points, self._simplices)

    def excess(self, times: Times) -> Array | float:
        """What the nodal values lack. It raises nothing, so ranks can take it before they check their values."""
        if not self.is_narrow:
            return 0.0
        if self._rule is None or self.value.moves:
            self._rule = self._quadrature((times[0], times[-1]) if self.value.moves else None)
        places, weights, corners, rough = self._rule
        values = finite(self._loads.mean(self.value, places, times))
        power = np.bincount(corners.ravel(), (weights * values[:, None]).ravel(), self._layout.size).astype(float)
        touched = np.flatnonzero(rough)
        power[touched] -= rough[touched] * finite(self._loads.mean(self.value, self._all_points[touched], times))
        return self._added(power) / np.maximum(self._sizes, 1e-300)

    def at_nodes(self, times: Times, limits: Limits = (-np.inf, np.inf)) -> Array:
        """Not collective."""
        return evaluate(self._loads, self.value, self._points, times, limits)

    def _added(self, nodal: Array) -> Array:
        if self._on_facets:
            self._layout.accumulate(nodal)
        return nodal[self._nodes]

    def _quadrature(self, during: Limits | None) -> tuple[Array, Array, Array, Array]:
        """Points, their weights for the nodes of their simplices, those nodes, and the lumping that they replace."""
        parents, simplices, count = self._rough_simplices(during)[0], self._simplices, self._simplices.shape[1]
        rough = self._mesh.lumped(simplices[parents], self._measures[parents])
        pieces, share, done = np.tile(np.eye(count), (len(parents), 1, 1)), 1.0, []  # in barycentric coordinates
        while True:
            corners = pieces @ self._all_points[simplices[parents]]
            low, high = corners.min(axis=1), corners.max(axis=1)
            inner = np.stack([low + _HAIR * (high - low), high - _HAIR * (high - low)], axis=1)
            split = (high - low > self._finest).any(axis=1)
            split[split] = self._is_rough(inner[split], during)
            mine = self._on_facets | (simplices[parents, 0] < self._layout.owned)
            total = summed(self._comm, (split & mine).sum()) * len(CHILDREN[count])
            split &= total <= _MOST_PIECES[self.value.moves]
            done.append((pieces[~split], parents[~split], share * self._measures[parents[~split]]))
            if not 0 < total <= _MOST_PIECES[self.value.moves]:
                break
            pieces = with_midpoints(pieces[split])[:, CHILDREN[count]].reshape(-1, count, count)
            parents, share = np.repeat(parents[split], len(CHILDREN[count])), share / len(CHILDREN[count])
        pieces, parents, measures = map(np.concatenate, zip(*done, strict=True))
        shapes = (_FAR[count] + (1 - count * _FAR[count]) * np.eye(count)) @ pieces
        places = (shapes @ self._all_points[simplices[parents]]).reshape(-1, len(self._finest))
        weights = (shapes * measures[:, None, None] / count).reshape(-1, count)
        if self._mesh.axisymmetric:
            weights *= (2 * np.pi * places[:, 0] / np.repeat(self._mesh.circles(simplices[parents]), count))[:, None]
        return places, weights, np.repeat(simplices[parents], count, axis=0), rough

    def _rough_simplices(self, during: Limits | None) -> tuple[Array, Array]:
        """With the boxes round them."""
        starts, boxes = self._runs
        runs = np.flatnonzero(self._is_rough(boxes, during))
        found = ranges(starts[runs], np.diff(starts)[runs])
        boxes = _boxes(self._all_points, self._simplices[found], np.arange(len(found) + 1))
        rough = self._is_rough(boxes, during)
        return found[rough], boxes[rough]

    def _is_rough(self, boxes: Array, during: Limits | None) -> Array:
        """A mask of the (n, 2, dim) boxes over which the load can vary enough to count."""
        value, loads = self.value, self._loads

        def bounds(low: Array, high: Array) -> tuple[Array, Array]:
            box = dict(zip("xyz", zip(low.T, high.T, strict=True), strict=False))
            return value.bounds(t=during or loads.run, **box)

        # What it does in time shows at single points too, and does not count.
        lowest, highest = bounds(boxes[:, 0], boxes[:, 1])
        at = np.array([np.broadcast_arrays(*bounds(x, x), lowest) for x in (*boxes.swapaxes(0, 1), boxes.mean(axis=1))])
        with np.errstate(all="ignore"):
            variation = np.maximum(highest - at[:, 1].min(axis=0), at[:, 0].max(axis=0) - lowest)
            # Beside a spot, even the tail of it is much if a wide simplex takes it for the whole.
            narrowness = np.minimum(loads.widths(value) / (boxes[:, 1] - boxes[:, 0]), 1).prod(axis=1)
        return variation > _EVEN * loads.features(value).range * narrowness

    @property
    def _comm(self) -> MPI.Intracomm:
        return self._layout.comm


def _runs(points: Array, simplices: Array) -> tuple[Array, Array]:
    """Where each starts, and the box round it."""
    starts = np.append(np.arange(0, len(simplices), _RUN), len(simplices))
    return starts, _boxes(points, simplices, starts)


def _boxes(points: Array, simplices: Array, starts: Array) -> Array:
    """Round each run of elements or facets."""
    padded = np.ascontiguousarray(simplices[:, np.minimum(np.arange(points.shape[1] + 1), simplices.shape[1] - 1)])
    return run_boxes(points, padded, starts)
