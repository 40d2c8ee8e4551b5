"""Local coordinate systems, as input decks define them. Angles are in degrees."""

from dataclasses import dataclass, field

import numpy as np

from hpchoms.arrays import Array


@dataclass(frozen=True, eq=False)
class Placement:
    """A rigid motion: the rotation, and then the shift."""

    rotation: Array = field(default_factory=lambda: np.eye(3))
    shift: Array = field(default_factory=lambda: np.zeros(3))

    def __call__(self, points: Array) -> Array:
        return points @ self.rotation.T + self.shift

    def undone(self, points: Array) -> Array:
        return (points - self.shift) @ self.rotation


def frame_through(first: Array, in_plane: Array) -> Array:
    """(..., 3, 3), whose columns are right-handed axes: along `first`, towards `in_plane`, and normal to both."""
    third = np.cross(first, in_plane)
    axes = np.stack(np.broadcast_arrays(first, np.cross(third, first), third), axis=-1)
    lengths = np.linalg.norm(axes, axis=-2, keepdims=True)
    if not lengths.all():
        raise ValueError("the points that define one of its coordinate systems lie on a line")
    return axes / lengths


def turn(axis: Array, angles: Array | float) -> Array:
    """(..., 3, 3): right-handed rotations about a direction, by Rodrigues's formula."""
    radians = np.radians(angles)[..., None, None]
    cross = np.cross(np.eye(3), axis / np.linalg.norm(axis))
    return np.eye(3) + np.sin(radians) * cross + (1 - np.cos(radians)) * (cross @ cross)


def from_cylindrical(radius: Array, azimuth: Array, height: Array) -> Array:
    return np.stack([radius * np.cos(np.radians(azimuth)), radius * np.sin(np.radians(azimuth)), height], axis=-1)


def from_spherical(radius: Array, from_pole: Array, azimuth: Array) -> Array:
    return from_cylindrical(radius * np.sin(np.radians(from_pole)), azimuth, radius * np.cos(np.radians(from_pole)))
