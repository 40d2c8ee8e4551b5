"""The law of a wall or border at one place, or at many."""

from typing import Any, NamedTuple

import numpy as np

from hpchoms.arrays import Array


class Law(NamedTuple):
    """Vectors and tensors are along the part's axes. For many places, each has a first axis over them."""

    resistance: Any  # R: the surface lies R q above T0, with q the inflow; across a border, the whole resistance
    share: Any  # and the two parts of a surface whose h varies, as in heat/wall_law.py
    spread: Any
    shift: Array  # (dim,): b, by which a gradient along the surface lifts it
    thickness: Array  # (dim, dim): the excess conduction along it, as a thickness of the homogenized material
    amounts: Array  # (2, phases): the excess volume of each phase per area, on either side
    offsets: Array  # (phases,): how far a unit sink in each phase lifts the surface

    def packed(self) -> Array:
        return np.concatenate([np.ravel(entry) for entry in self])

    @classmethod
    def unpacked(cls, rows: Array, dim: int) -> "Law":
        """From (places, entries)."""
        phases = (rows.shape[1] - 3 - dim - dim**2) // 3
        scalars, shift, thickness, amounts, offsets = np.split(rows, np.cumsum([3, dim, dim**2, 2 * phases]), axis=1)
        resistance, share, spread = scalars.T
        return cls(
            resistance, share, spread, shift, thickness.reshape(-1, dim, dim), amounts.reshape(-1, 2, phases), offsets
        )
