"""The one ray caster, on Embree. Nothing here is collective.

Embree knows only triangles in space. So a segment of a 2D part is extruded along z, or turned about the y axis.
"""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from hpchoms.arrays import Array
from hpchoms.errors import HpchomsError
from hpchoms.radiation.facets import MIRROR, Facets
from hpchoms.radiation.rays import directions_about, start_weights

# What a ray meets, if not the front of a facet.
ESCAPED, CUT_OFF, COVERED = -1, -2, -3
_LIFT = 4e-7  # of the scene: a ray starts so far off its surface, which is a few roundings of single precision
_MOST_LEGS = 2000  # straight pieces of a ray, between mirrors or faces of a cell


@dataclass(frozen=True, eq=False)
class Space:
    """What rays travel in."""

    periods: Array | None = None  # (dim,): the edges of a box at the origin, or 0 along an axis that does not repeat
    axisymmetric: bool = False
    longest: float = np.inf  # the length at which a ray is cut off


@dataclass(frozen=True, eq=False)
class Hits:
    facets: Array  # (rays,): the facet that each meets, or ESCAPED, CUT_OFF or COVERED
    weights: Array  # (rays, dim): barycentric coordinates there
    lengths: Array
    shifts: Array  # (rays, dim): the periods that it has crossed


class Scene:
    """`box` holds the facets of all ranks, so that each rounds them alike. A turn has so many `sectors`."""

    def __init__(self, facets: Facets, space: Space, box: Array, sectors: int) -> None:
        self._facets, self._space, self._dim = facets, space, facets.dim
        self._middle, self._scale = np.pad(box.mean(axis=0), (0, 3 - facets.dim)), float(np.ptp(box, axis=0).max())
        if space.axisymmetric:
            self._middle[0], self._scale = 0.0, max(self._scale, 2 * box[1, 0])
        self._sectors = sectors if space.axisymmetric else 1
        self._wrapping = np.flatnonzero(space.periods) if space.periods is not None else np.empty(0, int)
        self._corners = (np.pad(facets.corners, ((0, 0), (0, 0), (0, 3 - self._dim))) - self._middle) / self._scale
        self._frames = self._facet_frames()
        self._embree: Any = _embree_scene(self._triangles()) if len(facets) else None

    @property
    def numbers_per_ray(self) -> int:
        """The uniform numbers that choose its direction and its start."""
        return 4 if self._dim == 3 or self._space.axisymmetric else 2

    def shoot(self, facets: Array, numbers: Array) -> tuple[Array, Hits]:
        """Diffuse rays from these facets: the barycentric coordinates of their starts, and what they meet."""
        half, frames = len(numbers) // 2, self._frames[facets]
        weights = start_weights(numbers[half : half + self._dim - 1])
        starts = np.einsum("rk,rka->ra", weights, self._corners[facets])
        if self._space.axisymmetric:  # on the flat sector that faces along x
            starts[:, 2] = starts[:, 0] * self._bulge * np.sin(np.pi / self._sectors) * (2 * numbers[3] - 1)
            starts[:, 0] *= self._bulge * np.cos(np.pi / self._sectors)
        return weights, self._follow(starts + _LIFT * frames[:, 2], directions_about(frames, numbers[:half]))

    def _follow(self, places: Array, directions: Array) -> Hits:
        count, longest = len(places), self._space.longest / self._scale
        found, weights = np.full(count, CUT_OFF), np.zeros((count, self._dim))
        lengths, shifts, rays = np.zeros(count), np.zeros((count, self._dim), np.int16), np.arange(count)
        low, edges = self._wrapping_box()
        crossed = np.floor((places[:, self._wrapping] - low) / edges)
        places[:, self._wrapping] -= crossed * edges
        shifts[:, self._wrapping] = crossed
        for _ in range(_MOST_LEGS):
            if not len(rays):
                break
            met = self._embree.run(places.astype(np.float32), directions.astype(np.float32), output=1)
            triangles = met["primID"]
            facets, hit = triangles % len(self._facets), triangles >= 0
            normals, way = self._normals(triangles), np.where(hit, met["tfar"], np.inf)
            slope = np.einsum("ra,ra->r", normals, directions)
            mirrored = hit & (self._facets.kinds[facets] == MIRROR)
            wrapped = np.zeros(len(rays), bool)
            if len(self._wrapping):
                ahead = directions[:, self._wrapping]
                exits = np.abs(low + edges * (ahead > 0) - places[:, self._wrapping]) / (np.abs(ahead) + 1e-300)
                axes, nearest = exits.argmin(axis=1), exits.min(axis=1)
                wrapped = ~hit & (nearest < 1e200)
                way[wrapped] = nearest[wrapped]
            lengths[rays] += way
            going, short = mirrored | wrapped, lengths[rays] <= longest
            found[rays[~hit & ~wrapped]] = ESCAPED
            ended = np.flatnonzero(hit & ~mirrored & short)
            found[rays[ended]] = np.where(slope[ended] < 0, facets[ended], COVERED)
            weights[rays[ended]] = self._weights(triangles[ended], met["u"][ended], met["v"][ended])

            on = np.flatnonzero(going & short)
            rays, places, directions = rays[on], places[on] + way[on, None] * directions[on], directions[on]
            turn = (slope * mirrored)[on, None]
            places -= _LIFT * np.sign(turn) * normals[on]
            directions -= 2 * turn * normals[on]
            if len(rows := np.flatnonzero(wrapped[on])):
                own = axes[on][rows]
                axis = self._wrapping[own]
                step = np.where(directions[rows, axis] > 0, 1, -1)
                # It comes in from just outside, and so meets a facet that lies in the face.
                places[rows, axis] = low[own] + edges[own] * (step < 0) - _LIFT * step
                shifts[rays[rows], axis] += step.astype(np.int16)
        return Hits(found, weights, lengths * self._scale, shifts)

    def _wrapping_box(self) -> tuple[Array, Array]:
        periods = np.zeros(self._dim) if self._space.periods is None else self._space.periods
        return -self._middle[self._wrapping] / self._scale, periods[self._wrapping] / self._scale

    @property
    def _bulge(self) -> float:
        """The radius of a polygon that is as long as the unit circle."""
        return 1 / float(np.sinc(1 / self._sectors))

    def _facet_frames(self) -> Array:
        """(facets, 3, 3): two tangents and the normal. Those of a turned segment are its first sector's."""
        along = self._corners[:, 1] - self._corners[:, 0]
        normals = np.pad(self._facets.normals, ((0, 0), (0, 3 - self._dim)))
        if self._space.axisymmetric:
            flattening = self._bulge * np.cos(np.pi / self._sectors)
            along[:, 0] *= flattening
            normals[:, 1] *= flattening
        along, normals = (one / (np.linalg.norm(one, axis=1, keepdims=True) + 1e-300) for one in (along, normals))
        return np.stack([along, np.cross(normals, along), normals], axis=1)

    def _triangles(self) -> Array:
        """(n, 3, 3), facet by facet, and in 2D that for each of the two halves of each sector."""
        if self._dim == 3:
            return self._corners
        if self._space.axisymmetric:
            angles = 2 * np.pi * (np.arange(self._sectors) - 0.5) / self._sectors
            turns = np.column_stack([self._bulge * np.cos(angles), np.ones(len(angles)), self._bulge * np.sin(angles)])
            near = (self._corners[..., [0, 1, 0]] * turns[:, None, None]).astype(np.float32)
            far = np.roll(near, -1, axis=0)
        else:
            depth = np.linalg.norm(self._corners[:, 1] - self._corners[:, 0], axis=1)[:, None, None] * np.eye(3)[2]
            near, far = (self._corners - depth)[None], (self._corners + depth)[None]
        halves = [(near[:, :, 0], near[:, :, 1], far[:, :, 1]), (near[:, :, 0], far[:, :, 1], far[:, :, 0])]
        return np.stack([np.stack(half, axis=2) for half in halves], axis=1).reshape(-1, 3, 3)

    def _normals(self, triangles: Array) -> Array:
        normals = self._frames[triangles % len(self._facets), 2]
        if self._space.axisymmetric:
            angles = 2 * np.pi / self._sectors * (triangles // (2 * len(self._facets)))
            normals[:, 0], normals[:, 2] = normals[:, 0] * np.cos(angles), normals[:, 0] * np.sin(angles)
        return normals

    def _weights(self, triangles: Array, u: Array, v: Array) -> Array:
        u, v = u.astype(float), v.astype(float)
        if self._dim == 3:
            return np.column_stack([1 - u - v, u, v])
        along = u + v * (triangles // len(self._facets) % 2 == 0)
        return np.column_stack([1 - along, along])


def _embree_scene(triangles: Array) -> Any:
    device = _device()
    from embreex.mesh_construction import TriangleMesh
    from embreex.rtcore_scene import EmbreeScene

    scene = EmbreeScene(device, robust=True)
    TriangleMesh(scene, np.ascontiguousarray(triangles, np.float32))
    return scene


@cache
def _device() -> Any:
    try:
        from embreex.rtcore import EmbreeDevice
    except ImportError as error:
        raise HpchomsError(f"radiation between surfaces needs Embree: run `pip install embreex` ({error}).") from None
    return EmbreeDevice()
