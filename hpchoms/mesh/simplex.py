"""The mesh of triangles or tetrahedra that every stage works on."""

from dataclasses import dataclass, field, replace

import numpy as np

from hpchoms.arrays import Array
from hpchoms.mesh import measure

ON_AXIS = 1e-5  # of a length: a radius that is only the rounding of a mesh file
PERFECT = -1  # the interface of contact points that only join meshes whose nodes do not match
LAYERED = -2  # that of a macro mesh's border in perfect contact, whose boundary layer resists


@dataclass(frozen=True)
class Note:
    """What making a mesh has to tell the user. A warning goes into the summary too."""

    text: str
    warning: bool = False


@dataclass(frozen=True, eq=False)
class Contacts:
    """Inner facets as quadrature points. Across one flows conductance * area * the jump of temperature."""

    nodes: Array  # (points, k) int32: of both sides; k = 2 where the sides' nodes match
    weights: Array  # (points, k): the jump is their sum with the nodal values; each side's add up to 1 or -1
    areas: Array  # (points,); times the penalty conductance where the contact is PERFECT
    interfaces: Array  # (points,) int32, positions in the case's list of interfaces, or PERFECT

    def __getitem__(self, chosen: Array | slice) -> "Contacts":
        return Contacts(self.nodes[chosen], self.weights[chosen], self.areas[chosen], self.interfaces[chosen])


@dataclass(frozen=True, eq=False)
class Mesh:
    """Simplices with a phase each, and the facets that may bear conditions. All arrays are C-contiguous.

    A facet has one tag. `names` gives the tags of each boundary name, so names may overlap.
    """

    points: Array  # (nodes, dim) float64
    elements: Array  # (elements, dim + 1) int32
    phases: Array  # (elements,) int32, positions in the case's list of phases; in a macro mesh, of regions
    facets: Array  # (facets, dim) int32
    tags: Array  # (facets,) int32
    names: dict[str, tuple[int, ...]] = field(default_factory=dict)
    axes: Array | None = None  # (elements, dim, dim): columns are the axes in which a phase's tensor is given
    contacts: Contacts | None = None
    facet_weights: Array | None = None  # (facets,): the part's surface that a facet stands for, over its own area
    notes: tuple[Note, ...] = ()
    arcs: Array | None = None  # (n, 3, dim): the ends and the middles of the curved edges, which refinement follows
    regions: Array | None = None  # (elements,) int32, in a mesh that resolves the phases of a part with regions
    axisymmetric: bool = False  # it stands for a whole turn about the y axis

    @property
    def dim(self) -> int:
        return int(self.points.shape[1])

    def drop_elements(self) -> None:
        """Free what it holds for each element, which is most of it. Any later use of that fails."""
        vars(self).update(dict.fromkeys(("elements", "phases", "axes", "regions")))

    def volumes(self) -> Array:
        """The volume of the part that each element stands for. In 2D it is per unit of depth, or a ring's."""
        sizes = measure.volumes(self.points, self.elements)
        return sizes * self.circles(self.elements) if self.axisymmetric else sizes

    def areas(self) -> Array:
        """The surface of the part that each facet stands for, with the pores beside it."""
        sizes = measure.areas(self.points, self.facets)
        if self.axisymmetric:
            sizes *= self.circles(self.facets) * ~self.on_axis()
        return sizes if self.facet_weights is None else sizes * self.facet_weights

    def circles(self, simplices: Array) -> Array:
        """The way that the centre of each goes round the axis, by which Pappus's rule multiplies its size."""
        return 2 * np.pi * np.abs(self.points[:, 0][simplices]).mean(axis=1)

    def on_axis(self) -> Array:
        """A mask of the facets that lie on the axis of an axisymmetric part, and so are no surface."""
        if not self.axisymmetric:
            return np.zeros(len(self.facets), bool)
        ends = self.points[self.facets]
        return np.abs(ends[..., 0]).max(axis=1) <= ON_AXIS * np.ptp(ends[..., 1], axis=1)

    def lumped(self, simplices: Array, measures: Array) -> Array:
        """The integral of each node's shape function over elements or facets with such `volumes` or `areas`."""
        if not self.axisymmetric:
            return measure.lumped(simplices, measures, len(self.points))
        radii = np.abs(self.points[:, 0][simplices]) + 1e-300
        shares = (1 + radii / radii.sum(axis=1, keepdims=True)) / (simplices.shape[1] + 1)
        return np.bincount(simplices.ravel(), (measures[:, None] * shares).ravel(), len(self.points)).astype(float)

    def inner_facets(self) -> Array:
        """A mask of the facets that lie inside a part, where a condition names them. Some may be collapsed."""
        return ~np.isin(self.tags, self.names["all"])

    def part(self, elements: Array | slice, facets: Array) -> tuple["Mesh", Array]:
        """The mesh of some elements and facets (masks or indices), and the old numbers of its nodes."""
        kept = self.elements[elements]
        used = np.zeros(len(self.points), bool)
        used[kept] = True
        nodes = np.flatnonzero(used)
        new = np.cumsum(used, dtype=np.int32) - np.int32(1)
        contacts = self.contacts
        if contacts is not None:
            contacts = contacts[used[contacts.nodes].all(axis=1)]
            contacts = replace(contacts, nodes=new[contacts.nodes])
        mesh = replace(
            self,
            points=self.points[nodes],
            elements=new[kept],
            phases=self.phases[elements],
            facets=new[self.facets[facets]],
            tags=self.tags[facets],
            axes=None if self.axes is None else self.axes[elements],
            regions=None if self.regions is None else self.regions[elements],
            contacts=contacts,
            facet_weights=None if self.facet_weights is None else self.facet_weights[facets],
        )
        return mesh, nodes


def centres(points: Array, simplices: Array) -> Array:
    result = points.take(simplices[:, 0], axis=0).astype(float, copy=False)
    for corner in simplices.T[1:]:
        result += points.take(corner, axis=0)
    return np.divide(result, simplices.shape[1], out=result)
