"""Boxes, balls and inclusions as OpenCASCADE geometry."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from hpchoms.arrays import Array
from hpchoms.mesh.cad.session import Entity
from hpchoms.mesh.shapes import Solid


def in_space(vector: Array, fill: float = 0.0) -> list[float]:
    """The three components that Gmsh wants, also in 2D."""
    return [*map(float, vector), fill][:3]


def ball_volume(radius: float, dim: int) -> float:
    return np.pi * radius**dim * (1 if dim == 2 else 4 / 3)


def add_box(occ: Any, low: Array, edges: Array) -> Entity:
    if len(low) == 2:
        return 2, occ.addRectangle(*in_space(low), *edges)
    return 3, occ.addBox(*low, *edges)


def add_ellipsoid(occ: Any, center: Array, radii: Array, turn: float = 0.0) -> Entity:
    if len(center) == 2:
        if radii[0] >= radii[1]:
            return 2, occ.addDisk(*in_space(center), *radii)
        return 2, occ.addDisk(*in_space(center), *radii[::-1], zAxis=[0, 0, 1], xAxis=[0, 1, 0])
    ball = 3, occ.addSphere(*center, radii[0])
    if turn:
        occ.rotate([ball], *center, 1.0, 2.0, 3.3, turn)
    _stretch(occ, ball, center, radii / radii[0])
    return ball


def add_solid(occ: Any, solid: Solid, edges: Array, turn: float) -> Entity:
    """Add an inclusion of a lattice whose cells have the given edge lengths, its seam turned by an angle."""
    center, half = solid.center * edges, solid.half * edges
    if solid.kind == "box":
        return add_box(occ, center - half, 2 * half)
    if solid.span is None:
        return add_ellipsoid(occ, center, half, turn)
    span = solid.span * edges[0]
    cylinder = 3, occ.addCylinder(*(center - span), *(2 * span), solid.radius * edges[0])
    if turn:
        occ.rotate([cylinder], *center, *solid.span, turn)
    _stretch(occ, cylinder, center, edges / edges[0])
    return cylinder


def fragment(occ: Any, entities: Sequence[Entity]) -> list[list[Entity]]:
    """Cut the entities by each other, so that they share their interfaces. Returns the pieces of each."""
    if len(entities) == 1:
        return [list(entities)]
    return occ.fragment(entities[:1], entities[1:])[1]


def keep_only(occ: Any, regions: Sequence[Entity], among: Iterable[Entity]) -> None:
    """Remove the other regions, with whatever bounds them alone."""
    occ.remove(sorted(set(among) - set(regions)), recursive=True)
    occ.synchronize()


def _stretch(occ: Any, entity: Entity, center: Array, factors: Array) -> None:
    if np.abs(factors - 1).max() > 1e-12:  # a dilation turns exact surfaces into splines
        occ.dilate([entity], *center, *factors)
