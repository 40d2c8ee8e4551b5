"""The size of a part and the places of its named boundaries, for estimates by hand formulas."""

from dataclasses import dataclass

import numpy as np

from hpchoms.arrays import Array
from hpchoms.case import Domain
from hpchoms.mesh.boundary import facet_areas
from hpchoms.mesh.cad.solids import ball_volume
from hpchoms.mesh.simplex import SIDES, Mesh
from hpchoms.mesh.topology import signed_volumes


@dataclass(frozen=True, eq=False)
class Outline:
    """Its dictionaries are by boundary name; "all" is the whole surface."""

    volume: float
    areas: dict[str, float]
    boxes: dict[str, Array]  # (2, dim): the lowest and the highest corner

    @property
    def lengths(self) -> Array:
        return np.ptp(self.boxes["all"], axis=0)


def domain_outline(domain: Domain) -> Outline | None:
    """None for a part from a file, which only its mesh can tell."""
    if domain.ball is not None:
        center, radius = np.array(domain.ball.center), domain.ball.radius
        volume = ball_volume(radius, len(center))
        return Outline(volume, {"all": len(center) * volume / radius}, {"all": center + [[-radius], [radius]]})
    if domain.box is None:
        return None
    lengths = np.array(domain.box)
    whole, areas, boxes = np.array([0 * lengths, lengths]), {}, {}
    for tag, side in enumerate(SIDES[: 2 * len(lengths)]):
        axis, end = divmod(tag, 2)
        areas[side], boxes[side] = float(np.delete(lengths, axis).prod()), whole.copy()
        boxes[side][:, axis] = whole[end, axis]
    return Outline(float(lengths.prod()), {"all": sum(areas.values())} | areas, {"all": whole} | boxes)


def mesh_outline(mesh: Mesh) -> Outline:
    corners = {name: mesh.points[mesh.facets[np.isin(mesh.tags, tags)]] for name, tags in mesh.names.items()}
    return Outline(
        float(signed_volumes(mesh.points, mesh.elements).sum()),
        {name: float(facet_areas(points).sum()) for name, points in corners.items()},
        {name: np.array([points.min(axis=(0, 1)), points.max(axis=(0, 1))]) for name, points in corners.items()},
    )
