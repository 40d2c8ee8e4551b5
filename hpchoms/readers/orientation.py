"""From the fibre directions in a file to the axes of each element or voxel."""

from pathlib import Path

import numpy as np

from hpchoms.arrays import Array
from hpchoms.errors import InputError
from hpchoms.mesh.simplex import Note

IN_PLANE = 1e-3  # how far a unit vector of a 2D cell may point along z
UNIT_LENGTH = 0.02  # how far a direction's length may be from 1 without a warning
PARALLEL = 1e-6  # the sine below which two vectors span no plane


def as_pairs(vectors: Array, source: str) -> Array:
    """(n, 2, 3): the first axis, and a vector in the plane of the first two, which is zero if not given.

    `vectors` is (n, 2 or 3) for a direction, or (n, 6 or 9) for two or three axes in turn. Not a number is none.
    """
    pairs = np.zeros((len(vectors), 6))
    pairs[:, : min(vectors.shape[1], 6)] = vectors[:, :6]
    pairs[~np.isfinite(pairs).all(axis=1)] = 0
    first, second = _unit(pairs[:, :3]), _unit(pairs[:, 3:])
    if (np.abs((first * second).sum(axis=1)) > 0.02).any():
        raise InputError(
            f"{source} has {vectors.shape[1]} components, but they are not axes at right angles to each other. "
            "If it is an orientation tensor, save its principal direction."
        )
    return pairs.reshape(-1, 2, 3)


def not_unit(lengths: Array, source: str) -> list[Note]:
    """A warning if directions are not of length 1, since they may then be something else."""
    if not (np.abs(lengths[lengths > 0] - 1) > UNIT_LENGTH).any():
        return []
    return [Note(f"{source} holds vectors that are not of length 1. They are taken as directions, not angles.", True)]


def unread_fields(path: Path) -> Note:
    text = f"{path.name} has fields, which are not read. If one holds the fibre directions, save the mesh as .vtu."
    return Note(f"{text} If none does, set cell.orientation = false.", warning=True)


def axes_of(pairs: Array, dim: int, source: str) -> Array:
    """(n, dim, dim), whose columns are the axes. With no direction they are the cell's own.

    With no second vector, the second axis lies in the x-y plane.
    """
    first = _unit(pairs[:, 0])
    first[~first.any(axis=1), 0] = 1
    if dim == 2:
        if (np.abs(first[:, 2]) > IN_PLANE).any():
            raise InputError(f"{source} has directions out of the plane of this 2D cell. Use a 3D cell.")
        cosine, sine = _unit(first[:, :2]).T
        hand = np.where(np.cross(first, pairs[:, 1])[:, 2] < 0, -1, 1)  # the second may lie to the right
        return np.stack([cosine, -hand * sine, sine, hand * cosine], axis=1).reshape(-1, 2, 2)
    third = np.cross(first, _unit(pairs[:, 1]))
    for fallback in (np.cross([0.0, 0.0, 1.0], first), np.broadcast_to([0.0, 1.0, 0.0], first.shape)):
        open_ = np.linalg.norm(third, axis=1) < PARALLEL
        third[open_] = np.cross(first[open_], fallback[open_])
    third = _unit(third)
    return np.stack([first, np.cross(third, first), third], axis=2)


def _unit(vectors: Array) -> Array:
    lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
    return vectors / np.where(lengths > 0, lengths, 1.0)
