"""Where a region's lattice of cells lies in the part, and which way its tensors point.

Local coordinates are lengths along the lattice's axes: cell c holds the points period * (c + y), y in the unit cell.
Points are (n, dim) arrays. Nothing here is collective.
"""

import math
from dataclasses import dataclass

import numpy as np

from hpchoms.arrays import Array
from hpchoms.case.regions import Region
from hpchoms.case.sections.region import Orientation
from hpchoms.errors import InputError

_ROUND_OFF = 1e-15  # sines and cosines below it are 0, so that a quarter turn is exact

_NARROWEST = 0.1


class Frame:
    """The part's own axes, and what every frame offers."""

    identity = True
    rotation: Array | None = None  # (dim, dim) where the axes are the same everywhere, and not the part's

    def to_part(self, local: Array) -> Array:
        return local

    def to_local(self, points: Array) -> Array:
        return points

    def axes(self, points: Array) -> Array | None:
        """(n, dim, dim), whose columns are the lattice's unit axes at each point; None for the part's own."""
        return None


@dataclass(frozen=True, eq=False)
class Turned(Frame):
    """A rigid turn about the origin."""

    rotation: Array
    identity = False

    def to_part(self, local: Array) -> Array:
        return local @ self.rotation.T

    def to_local(self, points: Array) -> Array:
        return points @ self.rotation

    def axes(self, points: Array) -> Array:
        return np.repeat(self.rotation[None], len(points), axis=0)


@dataclass(frozen=True, eq=False)
class Cylindrical(Frame):
    """A flat lattice rolled round a cylinder, as a ply is round a mandrel.

    In 3D the lattice's x, y and z run round the hoop (anticlockwise), along the axis and outwards; a helix angle
    then turns x towards y about z. In 2D x runs round the hoop (clockwise) and y outwards. So the last axis is the
    one through the wall, and it is measured from the cylinder's axis.

    Lengths round the hoop are true at `radius`. At r, a cell is r / radius times as wide. The macro problem takes the
    conductivity of such a cell, and the micro field the functions of the flat one.
    """

    center: Array  # a point on the axis
    basis: Array  # (dim, dim) columns: outwards at azimuth 0, round the hoop there, and in 3D along the axis
    helix: Array  # (dim, dim): the lattice's axes in terms of (hoop, axis, outwards)
    radius: float
    identity = False

    def to_part(self, local: Array) -> Array:
        unrolled = local @ self.helix.T
        azimuth, r = unrolled[:, 0] / self.radius, unrolled[:, -1]
        return (
            self.center + np.column_stack([r * np.cos(azimuth), r * np.sin(azimuth), unrolled[:, 1:-1]]) @ self.basis.T
        )

    def to_local(self, points: Array) -> Array:
        """The azimuth runs from -pi to pi, so local coordinates jump across the half-plane between those."""
        across = (points - self.center) @ self.basis
        hoop = self.radius * np.arctan2(across[:, 1], across[:, 0])
        return np.column_stack([hoop, across[:, 2:], np.hypot(across[:, 0], across[:, 1])]) @ self.helix

    def axes(self, points: Array) -> Array:
        across = (points - self.center) @ self.basis
        azimuth = np.arctan2(across[:, 1:2], across[:, 0:1])
        first, second, *along = self.basis.T
        outwards = np.cos(azimuth) * first + np.sin(azimuth) * second
        hoop = np.cos(azimuth) * second - np.sin(azimuth) * first
        return np.stack([hoop, *(np.broadcast_to(axis, hoop.shape) for axis in along), outwards], axis=2) @ self.helix

    def widening(self, points: Array) -> Array:
        """How many times as wide as the flat one a cell is there. Near the axis, cells are wedges."""
        return np.maximum(self.distances(points) / self.radius, _NARROWEST)

    def stretch(self, widening: float) -> Array:
        """(dim, dim): from the flat cell to such a one, along the lattice's axes."""
        return np.eye(len(self.helix)) + (widening - 1) * np.outer(self.helix[0], self.helix[0])

    def on_axis(self, points: Array) -> Array:
        """The nearest points of the axis."""
        along = self.basis[:, 2:]
        return self.center + (points - self.center) @ along @ along.T

    def distances(self, points: Array) -> Array:
        """From the axis."""
        across = (points - self.center) @ self.basis
        return np.hypot(across[:, 0], across[:, 1])


def frame_of(region: Region, dim: int, *, radius: float | None = None, period: Array | None = None) -> Frame:
    """The frame of a region.

    Only a cylindrical frame's `to_part` and `to_local` need the rest: the region's mean `radius`, which the macro
    mesh keeps, and its cell's (dim,) `period`. The reference radius is the nearest with a whole number of cells round.
    """
    orientation, where = region.orientation, f'the orientation of region "{region.name}"'
    if orientation is None:
        return Frame()
    axis = _axis(orientation, dim, where)
    if orientation.frame == "cartesian":
        rotation = _turn(axis, orientation.angle)[:dim, :dim]
        return Frame() if np.array_equal(rotation, np.eye(dim)) else Turned(np.ascontiguousarray(rotation))
    center = np.zeros(dim) if orientation.center is None else np.array(orientation.center, float)
    if len(center) != dim:
        raise InputError(f"{where} has a center with {len(center)} coordinates, but the part is {dim}D.")
    # In 2D the angle turns the lattice in the plane, away from the hoop.
    helix = _turn(np.array([0.0, 0.0, 1.0]), orientation.angle)[:dim, :dim]
    basis = np.diag([1.0, -1.0]) if dim == 2 else _basis(axis)
    return Cylindrical(center, basis, helix, _reference_radius(radius, period, helix))


def _axis(orientation: Orientation, dim: int, where: str) -> Array:
    given = orientation.axis
    if given is None:
        if dim == 3 and (orientation.angle or orientation.frame == "cylindrical"):
            raise InputError(f'{where} needs an axis in 3D, such as axis = "z".')
        given = "z"
    axis = np.eye(3)["xyz".index(given)] if isinstance(given, str) else np.array(given, float)
    if dim == 2 and (len(axis) != 3 or axis[:2].any()):
        raise InputError(f'{where} can turn only about "z" in 2D. Leave its axis out.')
    if len(axis) != 3:
        raise InputError(f"{where} needs an axis of three numbers in 3D.")
    axis /= np.abs(axis).max()
    return axis / np.linalg.norm(axis)


def _turn(axis: Array, degrees: float) -> Array:
    """Rodrigues' rotation about a unit vector."""
    angle = math.radians(degrees % 360)
    cosine, sine = (0.0 if abs(value) < _ROUND_OFF else value for value in (math.cos(angle), math.sin(angle)))
    return cosine * np.eye(3) + sine * np.cross(np.eye(3), axis) + (1 - cosine) * np.outer(axis, axis)


def _basis(axis: Array) -> Array:
    """Right-handed, with azimuth 0 towards the part's next axis: x about z, y about x, z about y."""
    first = np.eye(3)[(np.argmax(np.abs(axis)) + 1) % 3]
    first -= (first @ axis) * axis
    first /= np.linalg.norm(first)
    return np.column_stack([first, np.cross(axis, first), axis])


def _reference_radius(radius: float | None, period: Array | None, helix: Array) -> float:
    """At it, one lap crosses a whole number of cells along the lattice's axis that it crosses most often.

    With a helix angle the lattice then closes along that axis only, and has a seam where the azimuth is pi.
    """
    if radius is None:
        return math.nan
    if period is None:
        return radius
    cells_per_length = np.abs(helix[0] / period).max()
    return max(round(2 * math.pi * radius * cells_per_length), 1) / (2 * math.pi * cells_per_length)
