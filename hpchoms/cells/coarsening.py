"""Taking blocks of voxels as one. `ends` has, for each axis, the voxels at which the blocks begin and end."""

from math import prod

import numpy as np

from hpchoms.arrays import Array


def _centres(ends: list[Array]) -> tuple[Array, ...]:
    return np.ix_(*((own[:-1] + own[1:]) // 2 for own in ends))


def commonest(phases: Array, ends: list[Array], present: Array) -> Array:
    """The commonest phase of each block. A voxel at the centre breaks ties, so that they favour no phase."""
    central = phases[_centres(ends)]
    best, most = central.copy(), np.zeros(central.shape, np.int64)
    wide_enough = np.min_scalar_type(2 * prod(int(np.diff(own).max()) for own in ends) + 1)
    for number in present:
        votes = phases == number
        for axis, own in enumerate(ends):
            votes = np.add.reduceat(votes, own[:-1], axis, dtype=wide_enough)
        votes = 2 * votes + (central == number)
        best[votes > most], most = number, np.maximum(most, votes)
    return best


def typical(phases: Array, winners: Array, directed: Array, ends: list[Array]) -> Array:
    """The flat position of a voxel in each block that has its phase and a direction: the central one if it can."""
    spread = winners[np.ix_(*(np.repeat(np.arange(len(own) - 1), np.diff(own)) for own in ends))]
    merit = 2 * ((phases == spread) & directed).astype(np.int64)
    merit[_centres(ends)] += 1
    ranked = merit * phases.size + np.arange(phases.size).reshape(phases.shape)
    for axis, own in enumerate(ends):
        ranked = np.maximum.reduceat(ranked, own[:-1], axis)
    return ranked % phases.size
