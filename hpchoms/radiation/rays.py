"""Where a facet's diffuse rays start, and which way they go. Nothing here is collective.

They are the points of Halton's sequence, shifted by a hash of the facet's place. So they are spread more evenly than
random ones, and a facet has the same rays on any rank.
"""

from functools import cache

import numpy as np

from hpchoms.arrays import Array
from hpchoms.radiation.facets import Facets

MOST_RAYS = 2**17  # of one facet
_BASES = (2, 3, 5, 7)


def shifts_of(facets: Facets, seed: int) -> Array:
    """(4, facets): numbers from 0 to 1 that follow from each facet's place and side."""
    state = np.full(len(facets), seed, np.uint64)
    middles = facets.corners.mean(axis=1).astype(np.float32) + np.float32(0)  # with no negative zero
    side = facets.normals @ np.sqrt(_BASES[: facets.dim]) > 0
    for values in (*middles.view(np.uint32).T, side):
        state = _hashed(state + values.astype(np.uint64))
    return np.array([_hashed(state + np.uint64(base)) / 2.0**64 for base in _BASES])


def uniform_numbers(shifts: Array, facets: Array, numbers: Array) -> Array:
    """(rows of `shifts`, rays): for the rays with these `numbers` among those of their `facets`."""
    result = _halton()[: len(shifts)].take(numbers, axis=1) + shifts.take(facets, axis=1)
    return result - (result >= 1)


def start_weights(numbers: Array) -> Array:
    """(rays, dim): barycentric coordinates that fill a segment or a triangle evenly, from dim - 1 rows of numbers."""
    if len(numbers) == 2:
        numbers = np.where(numbers.sum(axis=0) > 1, 1 - numbers, numbers)
    return np.column_stack([1 - numbers.sum(axis=0), *numbers])


def directions_about(frames: Array, numbers: Array) -> Array:
    """(rays, 3) by Lambert's law. `frames`, (rays, 3, 3), have two tangents and then the normal as rows.

    With one row of `numbers` they lie in the plane of the first tangent, as the shadows of all rays on that plane do.
    """
    if len(numbers) == 1:
        across, aside = 2 * numbers[0] - 1, 0 * numbers[0]
    else:
        radius, angle = np.sqrt(numbers[0]), 2 * np.pi * numbers[1]
        across, aside = radius * np.cos(angle), radius * np.sin(angle)
    up = np.sqrt(np.maximum(1 - across**2 - aside**2, 1e-12))
    return np.einsum("kr,rka->ra", np.array([across, aside, up]), frames)


@cache
def _halton() -> Array:
    result = np.zeros((len(_BASES), MOST_RAYS))
    for row, base in zip(result, _BASES, strict=True):
        rest, weight = np.arange(MOST_RAYS), 1.0
        while rest.any():
            (rest, digits), weight = np.divmod(rest, base), weight / base
            row += weight * digits
    return result


def _hashed(state: Array) -> Array:
    """SplitMix64."""
    state = state + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        state = (state ^ (state >> np.uint64(shift))) * np.uint64(factor)
    return state ^ (state >> np.uint64(31))
