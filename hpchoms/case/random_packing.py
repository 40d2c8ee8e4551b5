"""Periodic random packings of equal balls or discs in the unit cell, with the clearances that a mesher needs.

Centres start uniformly at random, and overlaps are pushed apart until none is left: collective rearrangement. Only
arithmetic and square roots enter, so that one seed gives one packing on any machine.
"""

import math
import random
from itertools import combinations, product

import numpy as np

from hpchoms.arrays import Array

GAP = 0.12  # in radii: between two balls, and between a ball and a face, edge or corner of the cell that it misses
_CUT = 0.12  # in radii: the least depth to which a ball cuts one of those
_SEAM = 0.08  # in radii: from a centre to a face. A ball's seam lies in the planes through its centre
_OVERSHOOT = 0.01  # in radii: pushes aim this far past what is needed, so that they come to an end
_JAMMED = {2: 0.84, 3: 0.64}  # random close packing
_PUSH, _MOMENTUM = 0.25, 0.9
_SHAKE, _ROUNDS, _STEPS = 0.3, 12, 150  # what is stuck after so many steps is moved by up to so many radii
_PATIENCE = 2400  # balls times rounds: a refusal takes seconds at any count


def radius_for(count: int, fraction: float, dim: int) -> float:
    return float(f"{(fraction / count / (math.pi if dim == 2 else 4 * math.pi / 3)) ** (1 / dim):.10g}")


def packed_centres(count: int, fraction: float, dim: int, seed: int) -> Array | None:
    """(count, dim), in the unit cell; None if no packing is found."""
    radius, generator = radius_for(count, fraction, dim), random.Random(seed)  # Python keeps its sequence for good
    if fraction * (1 + GAP / 2) ** dim > _JAMMED[dim] or (2 + GAP) * radius > 1:
        return None

    def uniform() -> Array:
        return np.reshape([generator.random() for _ in range(count * dim)], (count, dim))

    centres = uniform()
    for _ in range(min(_ROUNDS, 1 + _PATIENCE // count)):
        velocity = np.zeros((count, dim))
        for _ in range(_STEPS):
            (apart, crowded), (off, grazing) = _from_neighbours(centres, radius), _from_faces(centres, radius)
            if not (stuck := crowded | grazing).any():
                return centres
            velocity = _MOMENTUM * velocity + _PUSH * (apart + off)
            centres = (centres + velocity) % 1
        centres = (centres + stuck[:, None] * _SHAKE * radius * (2 * uniform() - 1)) % 1
    return None


def _from_neighbours(centres: Array, radius: float) -> tuple[Array, Array]:
    """The push on each ball by those that it overlaps, and whether any is too near."""
    from scipy.spatial import cKDTree

    (count, dim), reach = centres.shape, (2 + GAP + _OVERSHOOT) * radius
    images = (centres + np.array(list(product((-1, 0, 1), repeat=dim)))[:, None]).reshape(-1, dim)
    near = np.flatnonzero((np.abs(images - 0.5) <= 0.5 + reach).all(axis=1))
    pairs = cKDTree(centres).sparse_distance_matrix(cKDTree(images[near]), reach, output_type="ndarray")
    pairs = pairs[np.lexsort((pairs["j"], pairs["i"]))]  # sums must not follow the tree's order
    pairs = pairs[pairs["i"] != near[pairs["j"]] % count]
    offsets = centres[pairs["i"]] - images[near[pairs["j"]]]
    distances = np.sqrt((offsets * offsets).sum(axis=1))
    pushes = offsets * (np.maximum(reach - distances, 0) / distances)[:, None]
    total = np.stack([np.bincount(pairs["i"], along, count) for along in pushes.T], axis=1)
    return total, np.bincount(pairs["i"], distances < (2 + GAP) * radius, count) > 0


def _from_faces(centres: Array, radius: float) -> tuple[Array, Array]:
    """The push on each ball out of the distances at which it grazes a face, edge or corner, and whether it does."""
    dim = centres.shape[1]
    total, grazing = np.zeros(centres.shape), np.zeros(len(centres), bool)
    for axes in (list(axes) for size in range(1, dim + 1) for axes in combinations(range(dim), size)):
        bands = [(1 - _CUT, 1 + GAP), *[(-_SEAM, _SEAM)] * (len(axes) == 1)]
        for (low, high), corner in product(bands, product((0, 1), repeat=len(axes))):
            offsets = centres[:, axes] - corner
            distances = np.maximum(np.sqrt((offsets * offsets).sum(axis=1)) / radius, 1e-12)
            depths = np.minimum(distances - low, high - distances)
            outwards = np.where(distances > (low + high) / 2, 1, -1) * np.maximum(depths + _OVERSHOOT, 0)
            total[:, axes] += offsets * (outwards / distances)[:, None]
            grazing |= depths > 0
    return total, grazing
