"""The mesh of triangles or tetrahedra that every stage works on."""

from dataclasses import dataclass, field

import numpy as np

from hpchoms.arrays import Array

SIDES = ("xmin", "xmax", "ymin", "ymax", "zmin", "zmax")


@dataclass(frozen=True, eq=False)
class Mesh:
    """Simplices with a phase each, and the facets of their outer boundary. All arrays are C-contiguous.

    A facet has one tag. `names` gives the tags of each boundary name, so names may overlap.
    """

    points: Array  # (nodes, dim) float64
    elements: Array  # (elements, dim + 1) int32
    phases: Array  # (elements,) int32, positions in the case's list of phases
    facets: Array  # (facets, dim) int32
    tags: Array  # (facets,) int32
    names: dict[str, tuple[int, ...]] = field(default_factory=dict)

    @property
    def dim(self) -> int:
        return int(self.points.shape[1])

    def part(self, elements: Array, facets: Array) -> tuple["Mesh", Array]:
        """The mesh of some elements and facets (masks or indices), and the old numbers of its nodes."""
        kept = self.elements[elements]
        used = np.zeros(len(self.points), bool)
        used[kept] = True
        nodes = np.flatnonzero(used)
        new = np.cumsum(used, dtype=np.int32) - np.int32(1)
        boundary = new[self.facets[facets]]
        mesh = Mesh(self.points[nodes], new[kept], self.phases[elements], boundary, self.tags[facets], self.names)
        return mesh, nodes


def side_names(dim: int) -> dict[str, tuple[int, ...]]:
    """The boundary names of a box whose facets are tagged 2 * axis + (0 low, 1 high)."""
    return {"all": tuple(range(2 * dim))} | {name: (tag,) for tag, name in enumerate(SIDES[: 2 * dim])}


def centres(points: Array, simplices: Array) -> Array:
    return np.divide(sum(points.take(corner, axis=0) for corner in simplices.T), simplices.shape[1])
