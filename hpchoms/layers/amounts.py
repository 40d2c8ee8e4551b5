"""How much of each phase the outermost cells hold in excess, counted along a whole wall. Not collective.

This needs no solve. A few samples tell it badly for a small phase that makes all the heat, such as a fuel kernel.
"""

from functools import lru_cache

import numpy as np

from hpchoms.arrays import Array
from hpchoms.fem.locate import Locator
from hpchoms.fine.lattice import Lattice
from hpchoms.fine.surface import Wall
from hpchoms.offline.response import CellResponse

_PLACES = {2: 2000, 3: 8000}  # on a wall
_DEPTHS = 12  # below each, one in each twelfth of a cell
_SEED = 0


def counted_amounts(lattice: Lattice, wall: Wall, response: CellResponse) -> tuple[Array, Array, Array]:
    """Places on a wall, their normals, and (places, phases) volumes per area on the side of this lattice.

    As in `LayerProblem`, a phase counts fully at the surface and not at all a cell below it.
    """
    points, normals, local, amounts = _counted(lattice, wall, tuple(response.fractions))
    return points, normals, amounts + local @ response.moments[0].T


@lru_cache(32)
def _counted(lattice: Lattice, wall: Wall, fractions: tuple[float, ...]) -> tuple[Array, Array, Array, Array]:
    """With the outward normals along the cell's axes, and without the ripple's moment."""
    points, normals = wall.spread(_PLACES[lattice.cell.dim])
    outwards, axes = -normals if lattice.number == wall.neighbour else normals, lattice.frame.axes(points)
    local = outwards if axes is None else np.einsum("pa,pab->pb", outwards, axes)
    pitches = np.linalg.norm(local * lattice.period, axis=1, keepdims=True)
    shares = (np.arange(_DEPTHS) + np.random.default_rng(_SEED).random((len(points), 1))) / _DEPTHS
    below = (points[:, None] - (shares * pitches)[..., None] * outwards[:, None]).reshape(-1, points.shape[1])
    weights = (1 - shares) * pitches / _DEPTHS * (lattice.surface.distance(below, 0.0) == 0).reshape(shares.shape)
    elements = Locator(lattice.cell).containing(lattice.coordinates(below) % 1)[0].reshape(shares.shape)
    present = np.where(elements >= 0, lattice.cell.phases[elements], -1)[..., None] == np.arange(len(fractions))
    return points, normals, local, np.einsum("pd,pdk->pk", weights, present - np.array(fractions))
