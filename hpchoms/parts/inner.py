"""Where a condition inside the part can be applied."""

import numpy as np

from hpchoms.arrays import Array
from hpchoms.case import Case
from hpchoms.case.regions import region_interfaces, regions
from hpchoms.errors import InputError
from hpchoms.mesh.simplex import Mesh
from hpchoms.mesh.topology import beside_facets
from hpchoms.readers.imported import shown_point


def check_inner_facets(case: Case, mesh: Mesh) -> None:
    """Refuses those on an interface, and in a part with cells those off the borders, which no fine mesh follows."""
    inner = np.flatnonzero(mesh.inner_facets())
    if not len(inner):
        return
    facets, known = np.sort(mesh.facets[inner], axis=1), regions(case)
    sides = np.sort(mesh.phases[beside_facets(mesh.elements, facets)], axis=1)
    collapsed = (np.diff(facets, axis=1) == 0).any(axis=1)

    def refuse(chosen: Array, why: str) -> None:
        for facet in inner[chosen][:1]:
            name = next(
                name for entry in case.boundary for name in entry.on if mesh.tags[facet] in mesh.names.get(name, ())
            )
            where = shown_point(mesh.points[mesh.facets[facet]].mean(axis=0))
            raise InputError(f"boundary: '{name}' lies inside the part at {where}, {why}")

    for pair, number in region_interfaces(case).items():
        shared = np.intersect1d(*(mesh.elements[mesh.phases == region] for region in pair))
        refuse(
            np.where(collapsed, np.isin(facets, shared).any(axis=1), (sides == sorted(pair)).all(axis=1)),
            f"on interface.{number}, whose two sides differ in temperature. Give the heater or cooler a thin region of "
            "its own, on the side where it belongs.",
        )
    if any(known[number].cell for number in np.unique(mesh.phases)):
        refuse(
            collapsed | (sides[:, 0] == sides[:, 1]),
            "and in a part with cells a condition there must be on faces between two regions. Split the region along "
            "it into two [[region]]s, which may be of the same material.",
        )
