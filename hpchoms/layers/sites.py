"""Where a part's walls and borders are sampled. Nothing here is collective."""

from collections.abc import Collection
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from hpchoms.arrays import Array
from hpchoms.fine.joining import CellularPart
from hpchoms.fine.lattice import Lattice
from hpchoms.fine.surface import NONE, Wall
from hpchoms.mesh.frame import Cylindrical

HALF_WIDTHS = {2: (4, 12), 3: (2, 2)}  # of a sample, in cells: the least, and the most for a far-reaching disturbance
_CANDIDATES = 600
_PARALLEL = 1e-7
_known: WeakKeyDictionary[Lattice, list[Wall]] = WeakKeyDictionary()


@dataclass(frozen=True)
class Site:
    """The middle of a sample, on a wall of `region` or on its border with a `neighbour`."""

    region: int
    tag: int
    neighbour: int
    point: tuple[float, ...]
    normal: tuple[float, ...]  # outwards
    periodic: tuple[int, ...]  # the lattice's axes that lie in the wall, along which one cell stands for all
    half_width: float  # in cells


def sampled_walls(part: CellularPart, cellular: Collection[int]) -> list[tuple[Lattice, Wall]]:
    """Those of the `cellular` regions. A border between two of them is listed once."""
    walls = [(part.lattices[n], wall) for n in sorted(cellular) for wall in _walls_of(part, part.lattices[n])]
    return [(one, wall) for one, wall in walls if wall.neighbour not in cellular or wall.neighbour > one.number]


def width_of(part: CellularPart, lattice: Lattice, wall: Wall, half_width: float) -> float:
    """Half that of its samples, from the same in cells."""
    return half_width * max(float(one.period.max()) for one in _beside(part, lattice, wall))


def sites_on(part: CellularPart, lattice: Lattice, wall: Wall, half_width: float, most: int) -> list[Site]:
    """Each is the furthest from those before it, until the samples cover the wall or there are `most`."""
    (points, normals), dim = wall.spread(_CANDIDATES), lattice.cell.dim
    width, periodic = width_of(part, lattice, wall, half_width), periodic_axes(part, lattice, wall)
    clearance = np.full(len(points), np.inf)
    for other in (other for other in _walls_of(part, lattice) if other is not wall):
        clearance = np.minimum(clearance, other.locator.nearest_facet(points, 2 * width)[2])
    along = np.eye(dim) if lattice.frame.rotation is None else lattice.frame.rotation
    across = (points @ along)[:, [axis for axis in range(dim) if axis not in periodic]]
    # A sample at the rim of its wall has little of it. Distances are rounded, so that round-off does not choose.
    merit, gaps, chosen = np.round(np.minimum(clearance / width, 1), 6) + 0.1, np.full(len(points), np.inf), list[int]()
    pick = int((merit - 1e-3 * np.linalg.norm(points - points.mean(axis=0), axis=1) / np.ptp(points)).argmax())
    while len(chosen) < most and gaps[pick] > 0.7 * width:
        chosen.append(pick)
        turned = 2 * width * np.maximum(0.7 - normals @ normals[pick], 0)  # as on the far side of a thin shell
        gaps = np.minimum(gaps, np.linalg.norm(across - across[pick], axis=1) + turned)
        pick = int((np.round(gaps / width, 6) * np.sqrt(merit) * (gaps > 0.7 * width)).argmax())
    keys = lattice.number, wall.tag, wall.neighbour
    return [Site(*keys, _plain(points[pick]), _plain(normals[pick]), periodic, half_width) for pick in chosen]


def periodic_axes(part: CellularPart, lattice: Lattice, wall: Wall) -> tuple[int, ...]:
    """Those of the lattice that lie in a flat wall for a cell or more. Beyond a border, the same step must repeat."""
    lattices, dim = _beside(part, lattice, wall), lattice.cell.dim
    if np.ptp(wall.outwards, axis=0).max() > _PARALLEL or any(isinstance(one.frame, Cylindrical) for one in lattices):
        return ()
    own, other = (one.frame.to_part(np.diag(one.period)) for one in (lattice, lattices[-1]))
    lengths, corners = lattice.period, wall.mesh.points[wall.mesh.facets.ravel()]
    shared = np.linalg.norm(own[:, None] - np.vstack([other, -other]), axis=2).min(axis=1) < _PARALLEL * lengths
    within = np.abs(own @ wall.outwards[0]) < _PARALLEL * lengths
    return tuple(np.arange(dim)[shared & within & (np.ptp(corners @ own.T, axis=0) > 0.999 * lengths**2)].tolist())


def _walls_of(part: CellularPart, lattice: Lattice) -> list[Wall]:
    if lattice not in _known:
        _known[lattice] = lattice.surface.walls(lambda wall: bool(periodic_axes(part, lattice, wall)))
    return _known[lattice]


def _beside(part: CellularPart, lattice: Lattice, wall: Wall) -> list[Lattice]:
    return [lattice] if wall.neighbour == NONE else [lattice, part.lattices[wall.neighbour]]


def _plain(vector: Array) -> tuple[float, ...]:
    return tuple(vector.tolist())
