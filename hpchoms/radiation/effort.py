"""How many rays a case's surfaces cast, and how far."""

import numpy as np

from hpchoms.case import Case, Cell
from hpchoms.case.walls import Walls, presumed_names
from hpchoms.radiation.casting import Sampling

# Rays of a facet at least, and of all facets of a part or a cell; rays.factor multiplies them.
_PLANE, _TURNED, _SPACE = (256, 250_000), (256, 1_000_000), (64, 1_000_000)
_UNKNOWN_THICKNESS, _LEAST_THICKNESS = 100.0, 4.0  # in periods


def sampling_of(case: Case, dim: int, *, whole: bool = True, flat: bool = False) -> Sampling:
    """A patch is not `whole`, and its rays do not depend on its size. A cell is `flat` in an axisymmetric part too."""
    least, total = _SPACE if dim == 3 else _TURNED if case.axisymmetric and not flat else _PLANE
    return Sampling(least * case.rays.factor, total * case.rays.factor * whole, case.rays.seed)


def longest_ray(case: Case, period: float) -> float:
    """Where a cell's rays are cut off: at the part's thickness, if the case tells it. An insulated side is a mirror."""
    domain = case.domain
    if case.rays.longest is not None:
        return case.rays.longest
    if domain is None or domain.mesh is not None:
        return _UNKNOWN_THICKNESS * period
    if domain.ball is not None:
        return max(2 * domain.ball.radius, _LEAST_THICKNESS * period)
    assert domain.box is not None
    axes = [tag // 2 for tag in Walls(case.boundary, presumed_names(domain, case.boundary)).tags()]
    return max(float(np.take(domain.box, axes).min()) if axes else max(domain.box), _LEAST_THICKNESS * period)


def stair_width(cell: Cell) -> int:
    """The elements along a step of the staircase that stands for the cell's curved surfaces; 0 if it has none."""
    if cell.image is not None:
        return int(cell.split * 2**cell.refine)
    return int(2**cell.refine) if cell.divisions and any(one.shape != "box" for one in cell.inclusions) else 0
