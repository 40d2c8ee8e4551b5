"""The surface of the opaque solid, as oriented facets."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from hpchoms.arrays import Array
from hpchoms.mesh.layout import Layout
from hpchoms.mesh.simplex import Mesh
from hpchoms.mesh.topology import find_rows, row_labels
from hpchoms.parallel.router import Router

# The kinds of a facet that takes no part in the exchange. Others have a kind of 0 or more.
SHADE, MIRROR = -1, -2
UNTAGGED = -1
_SMOOTHINGS = 2  # of the normals of whole voxels. A ball then has its area to 2 %, and a box keeps its edges


@dataclass(frozen=True, eq=False)
class Facets:
    """Segments or triangles. The order of a facet's corners follows from their places, and not from their numbers."""

    corners: Array  # (facets, dim, dim)
    normals: Array  # (facets, dim): out of the solid, and as long as the facet's area in the plane or in space
    nodes: Array  # (facets, dim) int64: the numbers that all ranks know
    kinds: Array  # (facets,): facets of one kind have one law of emissivity
    smoothness: Array  # (facets,): the true surface over the facet's area; under 1 on a staircase

    @classmethod
    def of(cls, corners: Array, outwards: Array, nodes: Array, kinds: Array) -> "Facets":
        """`outwards` are any vectors that point out of the solid."""
        rounded = corners.astype(np.float32)
        order = np.lexsort(np.moveaxis(rounded, 2, 0)[::-1], axis=-1)
        corners, nodes = np.take_along_axis(corners, order[..., None], 1), np.take_along_axis(nodes, order, 1)
        edges = corners[:, 1:] - corners[:, :1]
        normals = edges[:, 0, ::-1] * [1, -1] if corners.shape[1] == 2 else np.cross(edges[:, 0], edges[:, 1]) / 2
        normals = normals * np.where(np.einsum("fa,fa->f", normals, outwards) < 0, -1, 1)[:, None]
        return cls(corners, normals, nodes.astype(np.int64), kinds.astype(np.int32), np.ones(len(corners)))

    @classmethod
    def mirrors(cls, corners: Array) -> "Facets":
        """They reflect on both sides."""
        return cls.of(corners, corners[:, 0], np.zeros(corners.shape[:2]), np.full(len(corners), MIRROR))

    def __len__(self) -> int:
        return len(self.kinds)

    def __getitem__(self, chosen: Array) -> "Facets":
        return Facets(*(values[chosen] for values in vars(self).values()))

    def __add__(self, other: "Facets") -> "Facets":
        return Facets(*map(np.concatenate, zip(vars(self).values(), vars(other).values(), strict=True)))

    @property
    def dim(self) -> int:
        return int(self.corners.shape[1])

    @property
    def sizes(self) -> Array:
        return np.linalg.norm(self.normals, axis=1)

    def nodal_areas(self, *, axisymmetric: bool = False) -> Array:
        """(facets, dim): the integral of each corner's shape function."""
        shares = np.full(self.nodes.shape, 1 / self.dim)
        if axisymmetric:
            radii = np.abs(self.corners[..., 0])
            shares = np.pi * (radii + radii.sum(axis=1, keepdims=True)) / 3
        return shares * self.sizes[:, None]


@dataclass(frozen=True, eq=False)
class OpaqueSurface:
    """Each facet is on the one rank that owns its first corner. Its kind is the phase of the element behind it."""

    facets: Facets
    nodes: Array  # (facets, dim): local numbers
    elements: Array  # behind the facets
    tags: Array  # those of the mesh, or UNTAGGED


def opaque_surface(mesh: Mesh, layout: Layout, opaque: Array) -> OpaqueSurface:
    """The facets that only one of the `opaque` elements has, which are given as a mask. Collective."""
    chosen, corners = np.flatnonzero(opaque), mesh.dim + 1
    ordered = np.sort(mesh.elements[chosen], axis=1)
    rows = np.concatenate([ordered[:, side] for side in map(list, combinations(range(corners), mesh.dim))])
    labels = row_labels(rows)
    outer = np.flatnonzero(np.bincount(labels)[labels] == 1)
    rows, behind = rows[outer], chosen[outer % max(len(chosen), 1)]
    places = mesh.points[rows]
    outwards = places.mean(axis=1) - mesh.points[mesh.elements[behind]].mean(axis=1)
    facets = Facets.of(places, outwards, rows, mesh.phases[behind])
    # Only round an owned node are all elements at hand.
    mine = (facets.nodes[:, 0] < layout.owned) & (facets.sizes > 0)
    facets, numbers = facets[mine], node_numbers(layout)
    local, facets = facets.nodes, replace(facets, nodes=numbers[facets.nodes])

    tagged = Facets.of(mesh.points[mesh.facets], mesh.points[mesh.facets[:, 0]], numbers[mesh.facets], mesh.tags)
    router = Router(layout.comm, node_owners(layout, tagged.nodes[:, 0]))
    found = find_rows(facets.nodes, router.send(tagged.nodes))
    return OpaqueSurface(facets, local, behind[mine], np.append(router.send(tagged.kinds), UNTAGGED)[found])


def node_starts(layout: Layout) -> Array:
    """The number of each rank's first node, and then the count of all. Collective."""
    return np.cumsum([0, *layout.comm.allgather(layout.owned)])


def node_numbers(layout: Layout) -> Array:
    """Of the local nodes. Collective."""
    return np.append(node_starts(layout)[layout.comm.rank] + np.arange(layout.owned), layout.ghosts).astype(np.int64)


def node_owners(layout: Layout, numbers: Array) -> Array:
    """Collective."""
    return np.searchsorted(node_starts(layout), numbers, side="right") - 1


def voxel_smoothness(normals: Array, nodes: Array, split: int, summed_at: Callable[[Array, Array], Array]) -> Array:
    """The share of each face of voxels that a smooth surface through them has: the cosine between their normals.

    A voxel is `split` elements wide. `summed_at(nodes, values)` adds values up by node, and gives each its node's sum.
    """
    smooth, flat = normals, nodes.ravel()
    for _ in range(_SMOOTHINGS * split**2):
        at_nodes = np.column_stack([summed_at(flat, np.repeat(one, nodes.shape[1])) for one in smooth.T])
        smooth = _unit(_unit(at_nodes).reshape(*nodes.shape, -1).sum(axis=1)) * np.linalg.norm(normals, axis=1)[:, None]
    cosines = np.einsum("fa,fa->f", _unit(smooth), _unit(normals))
    return np.where(smooth.any(axis=1), np.abs(cosines), 1.0)  # a lone voxel has no smooth surface


def _unit(vectors: Array) -> Array:
    lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
    return vectors * (lengths > 1e-9 * lengths.max(initial=0)) / (lengths + 1e-300)
