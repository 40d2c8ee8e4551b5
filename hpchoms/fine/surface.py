"""The surface of one region, as planes and a curved rest, for cells to be cut by. Nothing here is collective."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from weakref import WeakValueDictionary

import numpy as np

from hpchoms.arrays import Array
from hpchoms.fem.locate import Locator, Stencil, bounds
from hpchoms.mesh.boundary import side_tags
from hpchoms.mesh.hulls import NONE as NONE
from hpchoms.mesh.hulls import Hulls
from hpchoms.mesh.measure import areas
from hpchoms.mesh.simplex import Mesh, centres
from hpchoms.mesh.topology import point_labels, row_labels

MOST_PLANES = 32
_FLAT_SHARE = 0.02  # of the surface: where there are many planes, smaller ones count as curved
_HAIR = 1e-9  # of a facet: a point this near the surface is inside
_SEED = 3
_SAME_PLANE = 1e-7  # of the region's size
_in_use: WeakValueDictionary[bytes, "Surface"] = WeakValueDictionary()


@dataclass(frozen=True, eq=False)
class Plane:
    normal: Array
    offset: float
    supporting: bool  # the whole region lies against the normal

    def height(self, points: Array) -> Array:
        return points @ self.normal - self.offset


@dataclass(frozen=True, eq=False)
class Sphere:
    """The true surface of a ball, of which a macro mesh has only the chords."""

    center: Array
    radius: float


@dataclass(frozen=True, eq=False)
class Wall:
    """A piece of a region's surface. On a border it has a neighbour in place of a tag."""

    mesh: Mesh  # of its facets alone
    outwards: Array  # their unit normals
    tag: int
    neighbour: int

    @cached_property
    def locator(self) -> Locator:
        return Locator(self.mesh)

    @cached_property
    def area(self) -> float:
        return float(areas(self.mesh.points, self.mesh.facets).sum())

    def spread(self, count: int) -> tuple[Array, Array]:
        """That many points, evenly by area, and their normals."""
        ends, mesh = np.cumsum(areas(self.mesh.points, self.mesh.facets)), self.mesh
        facets = np.searchsorted(ends, (np.arange(count) + 0.5) / count * ends[-1])
        weights = np.random.default_rng(_SEED).dirichlet(np.ones(mesh.dim), count)
        return Stencil(mesh.facets[facets], weights)(mesh.points), self.outwards[facets]


class Surface:
    """Region `number` of a part."""

    def __init__(self, part: Hulls, number: int, sphere: Sphere | None = None) -> None:
        self.names, self._sphere, own = part.names, sphere, slice(*np.searchsorted(part.regions, [number, number + 1]))
        nothing = np.empty((0, part.dim + 1), np.int32)
        self._mesh = Mesh(part.points, nothing, nothing[:, 0], part.facets[own], part.tags[own], part.names)
        self._neighbours, self._outwards = part.neighbours[own], part.outwards[own]
        inner = self._mesh.inner_facets() & (self._mesh.tags != NONE) & (self._neighbours == NONE)
        self._closing = self._outwards * ~inner[:, None] if inner.any() else self._outwards
        self._locator = Locator(self._mesh)
        self._walls: dict[bytes, Wall] = {}  # by their facets, so that each has one search tree
        self.corners = self._mesh.points[np.unique(self._mesh.facets)]  # of the surface's facets
        self.middles = centres(self._mesh.points, self._mesh.facets)
        allowed = self._neighbours != NONE if sphere else None
        self.planes, self._plane_of = _planes(self._mesh, self._outwards, self.corners, allowed)
        flat = self._plane_of >= 0
        self.curved, self._in_planes = not flat.all(), flat
        square = not self.curved and all(plane.supporting and np.abs(plane.normal).max() == 1 for plane in self.planes)
        self.is_box = square and self._kinds() == 2 * part.dim  # along the axes, with one tag or neighbour on each side
        self._flat, self._bent = (
            self._locator if chosen.all() else Locator(replace(self._mesh, facets=self._mesh.facets[chosen]))
            for chosen in (flat, ~flat)
        )

    def _kinds(self) -> int:
        """How many sides of its bounding box, tags and neighbours its facets have, taken together."""
        sides = side_tags(self.corners, np.searchsorted(np.unique(self._mesh.facets), self._mesh.facets))
        return int(row_labels(np.column_stack([sides, self._mesh.tags, self._neighbours])).max()) + 1

    @property
    def thinnest(self) -> float:
        """The least distance between two parallel planes."""
        gaps = [
            abs(a.offset - (a.normal @ b.normal) * b.offset)
            for index, a in enumerate(self.planes)
            for b in self.planes[:index]
            if abs(a.normal @ b.normal) > 1 - 1e-9
        ]
        return float(min(gaps, default=np.inf))

    def distance(self, points: Array, reach: float) -> Array:
        """From the region: 0 inside, and anything over `reach` when further than that."""
        result = np.zeros(len(points))
        outside = ~self._contains(points)
        result[outside] = self._locator.nearest_facet(points[outside], reach)[2]
        if self.bulge:  # which borders have not
            curved = self._bent.nearest_facet(points[outside], reach + self.bulge)[2] - self.bulge
            result[outside] = np.clip(curved, 0, result[outside])
        return result

    def lie_deeper(self, points: Array, depth: float) -> Array:
        """A mask of the points that are inside the region by more than `depth`."""
        return self._contains(points) & (self._locator.nearest_facet(points, depth)[2] > depth)

    def nearest(self, points: Array) -> Array:
        """The points of the region that are nearest to these."""
        result, outside = points.copy(), ~self._contains(points)
        facets, weights, _ = self._locator.nearest_facet(points[outside])
        result[outside] = Stencil(self._mesh.facets[facets], weights)(self._mesh.points)
        return result

    def bulging(self) -> Array:
        """Points of the true surface of a ball that lie furthest outside the facets; none for other parts."""
        if self._sphere is None:
            return self.corners[:0]
        return self.onto_curved(self.middles[self._neighbours == NONE])

    def curved_height(self, points: Array, reach: float, slack: float) -> Array:
        """The signed distance from the curved surface, up to `reach`. A point within `slack` of a plane is on it."""
        if self._sphere:
            return np.linalg.norm(points - self._sphere.center, axis=1) - self._sphere.radius
        distance = np.minimum(self._bent.nearest_facet(points, reach)[2], reach)
        inside = self._contains(points)
        inside[~inside] = self._flat.nearest_facet(points[~inside], slack)[2] <= slack
        return np.where(inside, -distance, distance)

    def keeps(self, points: Array, reach: float) -> Array:
        """Which centres of cut elements belong to the region. At a curved surface the cut has decided already."""
        kept = self._contains(points)
        if self.curved:
            rest = points[~kept]
            if self._sphere:
                rest = self._sphere.center + (rest - self._sphere.center) * (1 - self.bulge / self._sphere.radius)
                kept[~kept] = self._contains(rest)
            else:
                bent, flat = (locator.nearest_facet(rest, reach)[2] for locator in (self._bent, self._flat))
                kept[~kept] = (bent < reach) & (bent <= flat * (1 + 1e-9))
        return kept

    def behind(self, points: Array) -> tuple[Array, Array, Array]:
        """For the surface nearest to each point: its tag, the region behind it, and how far it is."""
        facets, _, distances = self._locator.nearest_facet(points)
        return self._mesh.tags[facets], self._neighbours[facets], distances

    def onto_curved(self, points: Array) -> Array:
        """The nearest points of the curved surface."""
        if self._sphere:
            offsets = points - self._sphere.center
            return self._sphere.center + offsets * self._sphere.radius / np.linalg.norm(offsets, axis=1, keepdims=True)
        facets, weights, _ = self._bent.nearest_facet(points)
        return Stencil(self._mesh.facets[~self._in_planes][facets], weights)(self._mesh.points)

    def outwards(self, points: Array) -> Array:
        """The unit normals of the facets that are nearest to the points."""
        return self._outwards[self._locator.nearest_facet(points)[0]]

    def near(self, point: Array, reach: float) -> tuple[Mesh, Array, Array]:
        """The facets that may come within `reach` of a point, with the region behind each and its unit normal."""
        chosen = np.linalg.norm(self.middles - point, axis=1) < reach + self._radii
        mesh = replace(self._mesh, facets=self._mesh.facets[chosen], tags=self._mesh.tags[chosen])
        return mesh, self._neighbours[chosen], self._outwards[chosen]

    def walls(self, apart: Callable[[Wall], bool]) -> list[Wall]:
        """Its facets by their tag and their neighbour. A flat piece stands by itself if it is to be kept `apart`."""
        mesh = self._mesh

        def wall(chosen: Array) -> Wall:
            if (key := np.packbits(chosen).tobytes()) not in self._walls:
                own = replace(mesh, facets=mesh.facets[chosen], tags=mesh.tags[chosen], names={})
                self._walls[key] = Wall(own, self._outwards[chosen], int(own.tags[0]), int(self._neighbours[chosen][0]))
            return self._walls[key]

        facing = np.sign(self._outwards @ np.sqrt([2, 3, 5][: mesh.dim])).astype(int)
        groups = row_labels(np.column_stack([mesh.tags, self._neighbours, self._plane_of, facing]))
        alone = [group for group in np.unique(groups[self._in_planes]) if apart(wall(groups == group))]
        groups = row_labels(
            np.column_stack([mesh.tags, self._neighbours, np.where(np.isin(groups, alone), groups, -1)])
        )
        return [wall(groups == group) for group in range(groups.max() + 1)]

    @cached_property
    def volume(self) -> float:
        """Of the region."""
        heights = np.einsum("fa,fa->f", self.middles - self.middles[0], self._closing)
        return float(heights @ areas(self._mesh.points, self._mesh.facets)) / self._mesh.dim

    @cached_property
    def _radii(self) -> Array:
        points = self._mesh.points
        return np.max([np.linalg.norm(points[corner] - self.middles, axis=1) for corner in self._mesh.facets.T], axis=0)

    @cached_property
    def _box(self) -> tuple[Array, Array, float]:
        """The corners of its bounding box, and how near to the surface a point counts as inside."""
        low, high = bounds(self.corners)
        hair = _HAIR * min((high - low).max() / len(self.middles) ** (1 / (len(low) - 1)), (high - low).min())
        return low, high, max(hair, 16 * float(np.spacing(np.abs([low, high]).max())))

    def _contains(self, points: Array) -> Array:
        low, high, hair = self._box
        inside = ((points >= low - hair) & (points <= high + hair)).all(axis=1)
        if not self.is_box:
            rest = np.flatnonzero(inside)
            rest = rest[~self._locator.enclosing(points[rest], self._closing)]
            inside[rest] = self._locator.nearest_facet(points[rest], hair)[2] <= hair
        return inside

    @cached_property
    def bulge(self) -> float:
        """How far the sphere can lie outside the chords."""
        if self._sphere is None:
            return 0.0
        mesh, walls = self._mesh, self._mesh.facets[self._neighbours == NONE]
        depths = self._sphere.radius - np.linalg.norm(centres(mesh.points, walls) - self._sphere.center, axis=1)
        return 1.5 * float(depths.max(initial=0))


def surface_of(part: Hulls, number: int, sphere: Sphere | None = None) -> Surface:
    """One that is in use already, if there is such. The solves of a run share their part."""
    digest = hashlib.sha256(repr((number, part.names, sphere and (sphere.center.tolist(), sphere.radius))).encode())
    for rows in (part.points, part.facets, part.regions, part.tags):
        digest.update(np.ascontiguousarray(rows).data)
    if (surface := _in_use.get(key := digest.digest())) is None:
        surface = _in_use[key] = Surface(part, number, sphere)
    return surface


def _planes(mesh: Mesh, outwards: Array, corners: Array, allowed: Array | None) -> tuple[list[Plane], Array]:
    """The flat faces among the `allowed` facets, and a label of the one that each facet lies in, or -1."""
    low, high = bounds(corners)
    size, sizes = float((high - low).max()), areas(mesh.points, mesh.facets)
    units = outwards * np.sign(outwards @ np.sqrt([2, 3, 5][: mesh.dim]))[:, None]
    offsets = np.einsum("fa,fa->f", units, mesh.points[mesh.facets[:, 0]])
    labels = point_labels(np.column_stack([units, (offsets - units @ low) / size]), _SAME_PLANE)
    shares = np.bincount(labels, sizes if allowed is None else sizes * allowed) / sizes.sum()
    least = 0.0 if (shares > 0).sum() <= MOST_PLANES else _FLAT_SHARE
    chosen = np.sort(np.argsort(-shares, kind="stable")[: min((shares > least).sum(), MOST_PLANES)])
    planes = []
    for label in chosen:
        facet = np.argmax(sizes * (labels == label))
        heights = (corners @ units[facet] - offsets[facet]) / size
        sign = -1.0 if heights.min() > -_SAME_PLANE else 1.0
        supporting = bool((sign * heights).max() < _SAME_PLANE)
        planes.append(Plane(sign * units[facet], float(sign * offsets[facet]), supporting))
    return planes, np.where(np.isin(labels, chosen), labels, -1)
