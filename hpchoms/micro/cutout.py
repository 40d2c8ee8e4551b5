"""A box, slice or line of the part, and the piece of a mesh that lies in it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from hpchoms.arrays import Array
from hpchoms.errors import InputError, option
from hpchoms.fem.locate import Stencil, touching
from hpchoms.fine.lattice import SLACK, Band
from hpchoms.mesh.simplex import Mesh
from hpchoms.model.region import Microstructure

_HAIR = 1e-9  # of the period: keeps a cutting plane off the nodes


class Solved(Protocol):
    """A run or a DNS, with the corners of its part's bounding box."""

    @property
    def low(self) -> Array: ...

    @property
    def high(self) -> Array: ...

    @property
    def cell_size(self) -> float: ...


@dataclass(frozen=True, eq=False)
class Intersection:
    """Simplices whose nodes are a stencil on a mesh, each inside one of its elements."""

    stencil: Stencil
    simplices: Array
    parents: Array


@dataclass(frozen=True, eq=False)
class Cutout:
    """What lies on all the planes and between the bounds. Each is a unit vector with its values."""

    low: Array
    high: Array
    planes: tuple[tuple[Array, float], ...]
    between: tuple[tuple[Array, float, float], ...]
    hair: float

    @classmethod
    def box(cls, solution: Solved, corners: Sequence[float]) -> "Cutout":
        """A box that is flat along some axes is a slice or a line."""
        low, high = _two_points(solution, corners, option("box"))
        if (low > high).any():
            raise InputError(
                f"{option('box')} takes the low corner, then the high one: each low value must not exceed its high."
            )
        if (low == high).all():
            raise InputError(f"{option('box')} is a single point. Give it some extent, or use output.probes.")
        axes = np.eye(len(low))
        between = tuple((axis, low @ axis, high @ axis) for axis in axes[low < high])
        return cls._make(solution, low, high, low, axes[low == high], between)

    @classmethod
    def line(cls, solution: Solved, ends: Sequence[float]) -> "Cutout":
        start, end = _two_points(solution, ends, option("line"))
        if (start == end).all():
            raise InputError(f"{option('line')} needs two different points.")
        along = (end - start) / np.linalg.norm(end - start)
        across = np.linalg.svd(along[None])[2][1:]
        between = ((along, start @ along, end @ along),)
        return cls._make(solution, np.minimum(start, end), np.maximum(start, end), start, across, between)

    @classmethod
    def _make(
        cls,
        solution: Solved,
        low: Array,
        high: Array,
        on: Array,
        normals: Array,
        between: tuple[tuple[Array, float, float], ...],
    ) -> "Cutout":
        hair = _HAIR * solution.cell_size
        if (low > solution.high + hair).any() or (high < solution.low - hair).any():
            raise InputError(
                f"the region lies outside the part, which spans {solution.low.tolist()} to {solution.high.tolist()}."
            )
        # Unequal shifts towards the middle, so that a line does not run within a diagonal face either.
        inwards = np.where(on <= (solution.low + solution.high) / 2, 1, -1) * hair * np.sqrt([2, 3, 5][: len(on)])
        planes = tuple((normal, float((on + inwards) @ normal)) for normal in normals)
        return cls(low, high, planes, between, hair)

    def bands(self, region: Microstructure) -> list[Band]:
        """What a cell of the region must meet. One that only touches a bound does not."""
        slack = SLACK * region.period.min()
        return [
            *(Band(normal, offset, offset) for normal, offset in self.planes),
            *(Band(direction, start + slack, end - slack) for direction, start, end in self.between),
        ]

    def section(self, mesh: Mesh) -> Intersection:
        """Elements are cut by the planes, and kept whole where they reach between the bounds."""
        nodes = np.arange(len(mesh.points))
        part = Intersection(
            Stencil.at_nodes(nodes), np.ascontiguousarray(mesh.elements, np.int32), np.arange(len(mesh.elements))
        )
        for normal, offset in self.planes:
            part = _cut(part, part.stencil(mesh.points) @ normal - offset)
        points, kept = part.stencil(mesh.points), np.ones(len(part.simplices), bool)
        for direction, start, end in self.between:
            values = points @ direction
            kept &= touching(part.simplices, values > start + 100 * self.hair)
            kept &= touching(part.simplices, values < end - 100 * self.hair)
        if self.planes:
            # Elements that only touch a plane leave slivers as thin as the hair.
            edges = points[part.simplices[:, 1:]] - points[part.simplices[:, :1]]
            kept &= np.linalg.svd(edges, compute_uv=False)[:, -1] > 100 * self.hair
        if kept.all() and not self.planes:
            return part
        used, simplices = np.unique(part.simplices[kept], return_inverse=True)
        return Intersection(
            part.stencil[used],
            simplices.reshape(-1, part.simplices.shape[1]).astype(np.int32),
            part.parents[kept],
        )


def _two_points(solution: Solved, numbers: Sequence[float], flag: str) -> Array:
    dim = len(solution.low)
    try:
        points = np.array(numbers, float).reshape(2, dim)
    except (TypeError, ValueError):
        points = np.full((2, dim), np.nan)
    if not np.isfinite(points).all():
        raise InputError(f"{flag} needs {2 * dim} finite numbers for a {dim}D part: two points.")
    return points


# For a simplex with its nodes below the plane first: by (corners, nodes below), the cut's simplices as crossed edges.
_CUTS = {
    (3, 1): [[(0, 1), (0, 2)]],
    (3, 2): [[(0, 2), (1, 2)]],
    (4, 1): [[(0, 1), (0, 2), (0, 3)]],
    (4, 2): [[(0, 2), (0, 3), (1, 3)], [(0, 2), (1, 3), (1, 2)]],
    (4, 3): [[(0, 3), (1, 3), (2, 3)]],
}


def _cut(part: Intersection, height: Array) -> Intersection:
    corners = part.simplices.shape[1]
    below = height[part.simplices] < 0
    counts = below.sum(axis=1)
    crossed, parents = [], []
    for count in range(1, corners):
        chosen = counts == count
        ordered = np.take_along_axis(part.simplices[chosen], np.argsort(~below[chosen], axis=1, kind="stable"), axis=1)
        for pattern in _CUTS[corners, count]:
            crossed.append(ordered[:, np.array(pattern)])
            parents.append(part.parents[chosen])
    edges, simplices = np.unique(np.concatenate(crossed).reshape(-1, 2), axis=0, return_inverse=True)
    s = (height[edges[:, 0]] / (height[edges[:, 0]] - height[edges[:, 1]]))[:, None]
    start, end = part.stencil[edges[:, 0]], part.stencil[edges[:, 1]]
    stencil = Stencil(np.hstack([start.nodes, end.nodes]), np.hstack([(1 - s) * start.weights, s * end.weights]))
    return Intersection(stencil, simplices.reshape(-1, corners - 1).astype(np.int32), np.concatenate(parents))
