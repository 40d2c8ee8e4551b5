"""A box, slice or line of the part, and the piece of a mesh that lies in it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hpchoms.arrays import Array
from hpchoms.errors import InputError
from hpchoms.fem.locate import Stencil, touching
from hpchoms.mesh.simplex import Mesh
from hpchoms.micro.solution import Solution, listed

_HAIR = 1e-9  # of the period: keeps a cutting plane off the nodes


@dataclass(frozen=True, eq=False)
class Section:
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
    def box(cls, solution: Solution, corners: Sequence[float]) -> "Cutout":
        """A box that is flat along some axes is a slice or a line."""
        low, high = _two_points(solution, corners, "--box")
        if (low > high).any():
            raise InputError("--box takes the low corner, then the high one: each low value must not exceed its high.")
        if (low == high).all():
            raise InputError("--box is a single point. Give it some extent, or use output.probes.")
        axes = np.eye(len(low))
        between = tuple((axis, low @ axis, high @ axis) for axis in axes[low < high])
        return cls._make(solution, low, high, low, axes[low == high], between)

    @classmethod
    def line(cls, solution: Solution, ends: Sequence[float]) -> "Cutout":
        start, end = _two_points(solution, ends, "--line")
        if (start == end).all():
            raise InputError("--line needs two different points.")
        along = (end - start) / np.linalg.norm(end - start)
        across = np.linalg.svd(along[None])[2][1:]
        between = ((along, start @ along, end @ along),)
        return cls._make(solution, np.minimum(start, end), np.maximum(start, end), start, across, between)

    @classmethod
    def _make(
        cls,
        solution: Solution,
        low: Array,
        high: Array,
        on: Array,
        normals: Array,
        between: tuple[tuple[Array, float, float], ...],
    ) -> "Cutout":
        hair = _HAIR * solution.period.min()
        if (low > solution.high + hair).any() or (high < solution.low - hair).any():
            raise InputError(
                f"the region lies outside the part, which spans {solution.low.tolist()} to {solution.high.tolist()}."
            )
        # Unequal shifts towards the middle, so that a line does not run within a diagonal face either.
        inwards = np.where(on <= (solution.low + solution.high) / 2, 1, -1) * hair * np.sqrt([2, 3, 5][: len(on)])
        planes = tuple((normal, float((on + inwards) @ normal)) for normal in normals)
        return cls(low, high, planes, between, hair)

    def count(self, solution: Solution) -> float:
        """About how many cells it meets."""
        sizes = np.subtract(*solution.lattice(self.low, self.high)[::-1])
        return float(sizes.sum() if len(self.between) == 1 else np.prod(sizes, dtype=float))

    def cells(self, solution: Solution) -> Array:
        period = solution.period
        first, end = solution.lattice(self.low, self.high)
        if not self.planes:
            return listed(first, end)
        normals = np.array([normal for normal, _ in self.planes])
        offsets = np.array([offset for _, offset in self.planes])
        first, end = np.maximum(first - 1, solution.lattice()[0]), np.minimum(end + 1, solution.lattice()[1])
        if len(self.between) == 1:
            # A line changes cell where it crosses a plane of the lattice.
            along, start, stop = self.between[0]
            origin = offsets @ normals
            crossings = [
                (np.arange(first[a], end[a] + 1) * period[a] - origin[a]) / along[a]
                for a in np.flatnonzero(np.abs(along) > 1e-12)
            ]
            stops = np.unique(np.clip(np.concatenate([[start, stop], *crossings]), start, stop))
            middles = ((stops[1:] + stops[:-1]) / 2)[np.diff(stops) > 100 * self.hair]
            return np.unique(np.floor((origin + middles[:, None] * along) / period).astype(np.int64), axis=0)
        first, end = solution.lattice(self.low, self.high)
        axis = int(np.argmax(normals[0]))
        first[axis] = np.floor(offsets[0] / period[axis])
        end[axis] = first[axis] + 1
        return listed(first, end)

    def section(self, mesh: Mesh) -> Section:
        """Elements are cut by the planes, and kept whole where they reach between the bounds."""
        nodes = np.arange(len(mesh.points))
        part = Section(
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
        return Section(
            part.stencil[used],
            simplices.reshape(-1, part.simplices.shape[1]).astype(np.int32),
            part.parents[kept],
        )


def _two_points(solution: Solution, numbers: Sequence[float], flag: str) -> Array:
    dim = solution.mesh.dim
    if len(numbers) != 2 * dim or not np.isfinite(numbers).all():
        raise InputError(f"{flag} needs {2 * dim} finite numbers for a {dim}D part: two points.")
    return np.array(numbers, float).reshape(2, dim)


# For a simplex with its nodes below the plane first: by (corners, nodes below), the cut's simplices as crossed edges.
_CUTS = {
    (3, 1): [[(0, 1), (0, 2)]],
    (3, 2): [[(0, 2), (1, 2)]],
    (4, 1): [[(0, 1), (0, 2), (0, 3)]],
    (4, 2): [[(0, 2), (0, 3), (1, 3)], [(0, 2), (1, 3), (1, 2)]],
    (4, 3): [[(0, 3), (1, 3), (2, 3)]],
}


def _cut(part: Section, height: Array) -> Section:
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
    return Section(stencil, simplices.reshape(-1, corners - 1).astype(np.int32), np.concatenate(parents))
