"""The outer boundary of a mesh and its names."""

from collections.abc import Mapping

import numpy as np

from hpchoms.arrays import Array
from hpchoms.case.sections.boundary import SIDES
from hpchoms.mesh.simplex import Mesh
from hpchoms.mesh.topology import find_rows, outer_facets, row_labels, tidy


def side_tags(points: Array, facets: Array, tolerance: float = 1e-6) -> Array:
    """2 * axis + (0 low, 1 high) for facets on a plane of the bounding box, -1 for the others."""
    tags = np.full(len(facets), -1, np.int32)
    for axis, values in enumerate(points.T):
        for side, end in enumerate((values.min(), values.max())):
            on_plane = np.abs(values - end) <= tolerance * np.ptp(values)
            tags[on_plane[facets].all(axis=1)] = 2 * axis + side
    return tags


def part_mesh(points: Array, elements: Array, phases: Array, groups: Mapping[str, Array]) -> Mesh:
    """A tidy mesh whose boundary names are "all", the sides that it touches, and `groups` of facets.

    Facets of a group that lie inside the part are kept, but are not in "all". A group displaces a side of its name.
    """
    points, elements, phases, numbers = tidy(points, elements, phases)
    outer = outer_facets(elements)
    named = np.unique(
        np.sort(np.concatenate([outer[:0], *(numbers[rows] for rows in groups.values())]), axis=1), axis=0
    )
    facets = np.concatenate([outer, named[find_rows(named, outer) < 0]])
    sides = np.append(side_tags(points, outer), np.full(len(facets) - len(outer), -1))
    members = {name: sides == tag for tag, name in enumerate(SIDES)}
    for name, rows in groups.items():
        members[name] = find_rows(facets, numbers[rows]) >= 0
    members.pop("all", None)
    members = {"all": np.arange(len(facets)) < len(outer)} | members
    tags = row_labels(np.stack(list(members.values()), axis=1)).astype(np.int32)
    names = {name: tuple(np.unique(tags[mask]).tolist()) for name, mask in members.items() if mask.any()}
    return Mesh(points, elements, phases, facets, tags, names)
