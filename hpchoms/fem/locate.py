"""Find the element that holds a point, or the nearest point of the boundary."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hpchoms.arrays import Array
from hpchoms.mesh.measure import narrowed
from hpchoms.mesh.simplex import Mesh, centres
from hpchoms.parallel.compiled import Kernels

_kernels = Kernels(__file__)
_MOST_BINS = 4e6
_THINNEST = 1e-9  # of the longest edge of the grid of bins, round facets that all lie in one plane


@dataclass(frozen=True, eq=False)
class Stencil:
    """Points as weighted sums of a mesh's nodes."""

    nodes: Array  # (points, k) int32
    weights: Array  # (points, k)

    def __call__(self, values: Array) -> Array:
        """For nodal `values` of any shape."""
        if values.dtype != np.float64 or not values.flags.c_contiguous:
            return np.einsum("pk,pk...->p...", self.weights, values[self.nodes])
        result = np.empty((len(self.nodes), *values.shape[1:]))
        if _kernels.combine(
            count=len(result), k=self.nodes.shape[1], nodes=np.ascontiguousarray(self.nodes, np.int32),
            weights=np.ascontiguousarray(self.weights, float), rows=len(values), width=math.prod(values.shape[1:]),
            values=values, out=result,
        ):  # fmt: skip
            raise IndexError("a stencil has nodes that its values lack")
        return result

    def __getitem__(self, chosen: Array) -> "Stencil":
        return Stencil(self.nodes[chosen], self.weights[chosen])

    def widened(self, width: int) -> "Stencil":
        """With more nodes to a point, which have no weight."""
        more = ((0, 0), (0, width - self.nodes.shape[1]))
        return Stencil(np.pad(self.nodes, more, "edge"), np.pad(self.weights, more)) if more[1][1] else self

    @classmethod
    def at_nodes(cls, nodes: Array) -> "Stencil":
        return cls(nodes.astype(np.int32).reshape(-1, 1), np.ones((nodes.size, 1)))


class Locator:
    """Point searches in one mesh."""

    def __init__(self, mesh: Mesh) -> None:
        self._mesh = mesh

    def containing(self, targets: Array) -> tuple[Array, Array]:
        """The element of each target, or -1, and its barycentric coordinates there."""
        mesh, targets = self._mesh, np.ascontiguousarray(targets, float)
        found, weights = np.full(len(targets), -1, np.int32), np.zeros((len(targets), mesh.dim + 1))
        if len(mesh.elements) and len(targets):
            _kernels.contain(
                **_points(mesh.points), elements=mesh.elements, **self._element_bins,
                count=len(targets), targets=targets, found=found, weights=weights,
            )  # fmt: skip
        return found, weights

    def nearest_facet(self, targets: Array, reach: float = np.inf) -> tuple[Array, Array, Array]:
        """The nearest boundary facet, weights on its nodes and the distance; past `reach`, maybe -1 and inf."""
        mesh, targets = self._mesh, np.ascontiguousarray(targets, float)
        found, weights = np.full(len(targets), -1, np.int32), np.zeros((len(targets), mesh.dim))
        distances = np.full(len(targets), np.inf)
        if len(mesh.facets) and len(targets):
            _kernels.nearest(
                **_points(mesh.points), **self._facet_tree, count=len(targets), targets=targets,
                reach=reach, found=found, weights=weights, distances=distances,
            )  # fmt: skip
        return found, weights, distances

    def enclosing(self, targets: Array, outwards: Array) -> Array:
        """A mask of the targets inside the closed surface of the facets, by their winding number.

        `outwards` has the facets' normals, and zeros for any that are no part of it. On the surface, either may result.
        """
        mesh, targets = self._mesh, np.ascontiguousarray(targets, float)
        inside = np.zeros(len(targets), bool)
        if len(mesh.facets) and len(targets):
            _kernels.enclose(
                **_points(mesh.points), **self._facet_tree, outwards=outwards, count=len(targets), targets=targets,
                inside=inside,
            )  # fmt: skip
        return inside

    def stencil(self, targets: Array) -> tuple[Stencil, Array]:
        """Interpolation at the targets, and their distances from the mesh: those outside move onto it."""
        mesh = self._mesh
        found, weights = self.containing(targets)
        nodes, distances = np.zeros(weights.shape, np.int32), np.zeros(len(found))
        nodes[found >= 0] = mesh.elements[found[found >= 0]]
        outside = np.flatnonzero(found < 0)
        facets, on_facet, distances[outside] = self.nearest_facet(targets[outside])
        weights[outside] = np.pad(on_facet, ((0, 0), (0, 1)))
        nodes[outside[facets >= 0]] = mesh.facets[facets[facets >= 0]][:, [*range(mesh.dim), 0]]
        return Stencil(nodes, weights), distances

    @cached_property
    def _element_bins(self) -> dict[str, Array]:
        return _bins(self._mesh.points, self._mesh.elements)

    @cached_property
    def _facet_tree(self) -> dict[str, Any]:
        mesh, leaves = self._mesh, 1 << (len(self._mesh.facets) - 1).bit_length()
        order, boxes = np.arange(len(mesh.facets)), np.empty(4 * leaves * mesh.dim, np.float32)
        middles = centres(mesh.points, mesh.facets)
        _kernels.split_order(dim=mesh.dim, centres=middles, count=len(order), leaves=leaves, order=order)
        tree = {"facets": mesh.facets, "order": order, "leaves": leaves, "boxes": boxes}
        _kernels.box_tree(**_points(mesh.points), count=len(order), **tree)
        return tree


def overlapping(mesh: Mesh, low: Array, high: Array) -> Array:
    """A mask that holds every element which meets one of the boxes, and some near them."""
    return _overlapping(*narrowed(mesh.points, mesh.elements), low, high)


def boxes_overlapping(boxes: Array, low: Array, high: Array, finer: int = 1) -> Array:
    """The same for (n, 2, dim) boxes, each given by its lowest and its highest corner. `finer` bins let fewer pass."""
    diagonals = np.arange(2 * len(boxes), dtype=np.int32).reshape(-1, 2)
    return _overlapping(boxes.reshape(-1, boxes.shape[2]), diagonals, low, high, finer)


def run_boxes(points: Array, elements: Array, start: Array) -> Array:
    """(runs, 2, dim): the box round each run of elements, from `start[run]` up to `start[run + 1]`."""
    points, elements = narrowed(points, elements)
    result = np.empty((len(start) - 1, 2, points.shape[1]))
    _kernels.run_boxes(**_points(points), runs=len(result), start=start, elements=elements, out=result)
    return result


def touching(simplices: Array, nodes: Array, least: int = 1) -> Array:
    """A mask of the simplices with at least `least` of their nodes in the mask `nodes`."""
    if simplices.dtype == np.int64:  # as a very large mesh is stored
        return nodes[simplices].sum(axis=1) >= least
    result = np.empty(len(simplices), bool)
    _kernels.touching(**_simplices(simplices), nodes=nodes, least=least, out=result)
    return result


def bounds(points: Array) -> tuple[Array, Array]:
    """The corners of the bounding box. Column by column is several times faster than along an axis."""
    return np.array([x.min() for x in points.T]), np.array([x.max() for x in points.T])


def _grid(points: Array, simplices: Array, finer: int = 1) -> tuple[Array, Array]:
    """Bins about as large as the simplices, or that many times `finer`."""
    dim = points.shape[1]
    low, high = bounds(points)
    high = np.maximum(high, low + _THINNEST * (high - low).max())
    widths = np.ptp(points[simplices[:: len(simplices) // 499 + 1]], axis=1)
    typical = np.array([np.median(w[w > 0]) if w.any() else np.inf for w in widths.T])
    counts = np.maximum(finer * (high - low) / typical, 1)
    while counts.prod() > min(_MOST_BINS, 512 * len(simplices)):
        counts = np.maximum(counts / 2, 1)
    size, grid = np.ones(3, np.int64), np.zeros(6)
    size[:dim] = np.round(counts)
    grid[:dim], grid[3 : 3 + dim] = low, size[:dim] / (high - low)
    return grid, size


def _bins(points: Array, simplices: Array) -> dict[str, Array]:
    """The simplices that reach into a bin are members[start[bin]:start[bin + 1]]."""
    grid, size = _grid(points, simplices)
    arguments = _points(points) | _simplices(simplices) | {"grid": grid, "size": size}
    start = np.zeros(size.prod() + 2, np.int64)
    _kernels.fill_bins(**arguments, start=start[2:], members=None)
    np.cumsum(start, out=start)
    members = np.empty(start[-1], np.int32)
    _kernels.fill_bins(**arguments, start=start[1:], members=members)
    return {"grid": grid, "size": size, "start": start, "members": members}


def _overlapping(points: Array, simplices: Array, low: Array, high: Array, finer: int = 1) -> Array:
    result = np.empty(len(simplices), bool)
    if len(simplices):
        grid, size = _grid(points, simplices, finer)
        _kernels.overlapping(
            **_points(points), **_simplices(simplices),
            boxes=len(low), low=np.ascontiguousarray(low, float), high=np.ascontiguousarray(high, float),
            grid=grid, size=size, marked=np.zeros(size.prod(), bool), out=result,
        )  # fmt: skip
    return result


def _points(points: Array) -> dict[str, Any]:
    return {"dim": points.shape[1], "nodes": len(points), "points": points}


def _simplices(simplices: Array) -> dict[str, Any]:
    return {"count": len(simplices), "corners": simplices.shape[1], "simplices": simplices}
