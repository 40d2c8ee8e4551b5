"""Samples the initial and boundary data, to judge them before there is a mesh."""

import numpy as np

from hpchoms.arrays import Array
from hpchoms.case.expressions.value import Value
from hpchoms.case.sections.boundary import SIDES
from hpchoms.case.sections.domain import Domain
from hpchoms.case.sections.region import RegionBox
from hpchoms.case.sections.settings import Time

POINTS_PER_AXIS = 9
TIMES = 200


def sample(
    value: Value,
    domain: Domain | None,
    time: Time | None,
    on: tuple[str, ...] = (),
    *,
    within: RegionBox | None = None,
    T: float = np.nan,
) -> Array:
    """The value over the part (its boundaries `on`, or `within` a box) and over time. Empty if only a mesh can tell."""
    variables: dict[str, Array] = {}
    if value.variables - {"t", "T"}:
        points = _points(domain, on)
        if points is None:
            return np.empty(0)
        points = points if within is None else points.clip(within.min, within.max)
        variables = dict(zip("xyz", points.T[:, :, None], strict=False))
    if "t" in value.variables:
        end = time.end if time else 0.0
        kinks = value.kinks[(value.kinks > 0) & (value.kinks < end)]
        variables["t"] = np.concatenate([np.linspace(0, end, TIMES + 1), kinks])
    return value(**variables, T=T).ravel()


def _points(domain: Domain | None, on: tuple[str, ...]) -> Array | None:
    if domain is None or domain.mesh:
        return None
    dim = len(domain.edges())
    grid = np.indices((POINTS_PER_AXIS,) * dim).reshape(dim, -1).T / (POINTS_PER_AXIS - 1)
    if on:
        sides = [i for i, side in enumerate(SIDES[: 2 * dim]) if side in on or "all" in on]
        grid = grid[np.any([grid[:, i // 2] == i % 2 for i in sides], axis=0)]
    if domain.ball is None:
        return grid * np.array(domain.box)
    # Each shell of the cube goes onto a sphere.
    cube = 2 * grid - 1
    shrink = np.abs(cube).max(axis=1) / np.maximum(np.linalg.norm(cube, axis=1), 1e-300)
    return np.array(domain.ball.center) + domain.ball.radius * cube * shrink[:, None]
