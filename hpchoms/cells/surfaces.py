"""The surfaces between a cell's shapes, and the moves of their nodes that give each phase its true volume.

Flat facets with their corners on a convex surface enclose too little: 6 % for a ball with 16 of them round it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hpchoms.arrays import Array
from hpchoms.case import Case
from hpchoms.cells.refinement import refined
from hpchoms.mesh.measure import normals, signed_volumes
from hpchoms.mesh.moving import LEAST_VOLUME, safe_shares
from hpchoms.mesh.periodic import MATCH, periodic_labels
from hpchoms.mesh.shapes import Solid
from hpchoms.mesh.simplex import Mesh

PLANE = -1  # in place of a solid's number
_ROUNDS = 4  # of Newton's method for the volumes
_GRAZING = 1e-3  # about the square of the angle below which two surfaces that meet at a node count as one
# Barycentric points and weights, by a facet's corners: Gauss's rule, and Dunavant's of degree 4.
_G, _A, _B = 0.5 - 0.15**0.5, 0.445948490915965, 0.091576213509771
_RULES = {
    2: (np.array([[_G, 1 - _G], [0.5, 0.5], [1 - _G, _G]]), np.array([5, 8, 5]) / 18),
    3: (
        np.vstack([side + (1 - 3 * side) * np.eye(3) for side in (_A, _B)]),
        np.repeat([0.223381589678011, 0.109951743655322], 3),
    ),
}


@dataclass(frozen=True, eq=False)
class Quadrics:
    """Ellipsoids and endless cylinders: the points whose offset r from the centre has the level sqrt(r.Qr) = 1."""

    centres: Array  # (n, dim)
    forms: Array  # (n, dim, dim): Q
    radial: Array  # (n, dim, dim): the projection that drops a cylinder's axis

    @classmethod
    def of(cls, solids: Sequence[Solid]) -> "Quadrics":
        """One for each solid. That of a box is at the level 0 everywhere."""
        dim = len(solids[0].center)
        radial, forms = np.tile(np.eye(dim), (len(solids), 1, 1)), np.zeros((len(solids), dim, dim))
        for number, solid in enumerate(solids):
            if solid.span is not None:
                radial[number] -= np.outer(solid.span, solid.span) / (solid.span @ solid.span)
                forms[number] = radial[number] / solid.radius**2
            elif solid.kind != "box":
                forms[number] = np.diag(solid.half**-2.0)
        return cls(np.array([solid.center for solid in solids]), forms, radial)

    def __getitem__(self, chosen: Array) -> "Quadrics":
        return Quadrics(self.centres[chosen], self.forms[chosen], self.radial[chosen])

    def levels(self, points: Array) -> tuple[Array, Array]:
        """At (n, k, dim) points, k for each quadric: the levels, and their gradients."""
        offsets = points - self.centres[:, None]
        slopes = offsets @ self.forms
        levels = np.sqrt(np.abs((offsets * slopes).sum(axis=2)))
        return levels, slopes / np.maximum(levels, 1e-300)[:, :, None]

    def gaps(self, points: Array, facets: Array) -> Array:
        """The volume between each facet and its quadric, positive for a facet inside it.

        It is the flux of r (level^-m - 1) / m through the facet, with m the number of round directions: that field
        vanishes on the quadric, and has the divergence -1.
        """
        places, weights = _RULES[facets.shape[1]]
        rounds = np.trace(self.radial, axis1=1, axis2=2)
        heights = np.einsum("ni,nij,nj->n", points[facets[:, 0]] - self.centres, self.radial, normals(points, facets))
        spread = self.levels(places @ points[facets])[0] ** -rounds[:, None] - 1
        return np.abs(heights) * (spread @ weights) / rounds


@dataclass(frozen=True, eq=False)
class ShapeSurfaces:
    """The facets of a mesh that lie between two phases."""

    facets: Array  # (n, dim)
    solids: Array  # (n,): the number of the solid on whose curved side each lies, or PLANE
    quadrics: Quadrics  # by solid


def has_true_geometry(case: Case) -> bool:
    """Whether the mesh of `case.cell` is made to follow curved surfaces, should it have any."""
    if (cell := case.cell) is None:
        return False
    curved = cell.refine if cell.mesh else cell.mesh_size and any(shape.shape != "box" for shape in cell.inclusions)
    return bool(curved) and (case.method.preset != "paper" if cell.true_geometry is None else cell.true_geometry)


def with_true_volumes(mesh: Mesh, surfaces: ShapeSurfaces, refinements: int) -> Mesh:
    """The unit cell's mesh, refined onto the true surfaces, and then with facets that lie as much outside as inside."""
    for _ in range(refinements):
        own, parts = len(mesh.facets), 2 ** (mesh.dim - 1)
        both = np.vstack([mesh.facets, surfaces.facets]), np.append(mesh.tags, surfaces.solids).astype(np.int32)
        mesh = refined(replace(mesh, facets=both[0], tags=both[1]))
        surfaces = replace(surfaces, facets=mesh.facets[own * parts :], solids=mesh.tags[own * parts :])
        mesh = replace(mesh, facets=mesh.facets[: own * parts], tags=mesh.tags[: own * parts])
        mesh = _Fit(mesh, surfaces).onto_surfaces()
    return _Fit(mesh, surfaces).to_volumes()


class _Fit:
    """Moves the nodes of curved facets along their normals. They stay on planes, and opposite their images."""

    def __init__(self, mesh: Mesh, surfaces: ShapeSurfaces) -> None:
        curved = surfaces.solids != PLANE
        self._mesh, self._facets = mesh, surfaces.facets[curved]
        self._solids = surfaces.solids[curved]
        self._quadrics = surfaces.quadrics[self._solids]
        self._groups = periodic_labels(mesh.points, MATCH / 1000)
        self._moving, places = np.unique(self._groups[self._facets], return_inverse=True)
        self._places = places.reshape(self._facets.shape)
        self._sliding = self._along_planes(np.vstack([mesh.facets, surfaces.facets[~curved]]))
        self._least = LEAST_VOLUME * signed_volumes(mesh.points, mesh.elements)

    def onto_surfaces(self) -> Mesh:
        points = self._mesh.points
        for _ in range(_ROUNDS):
            levels, slopes = self._quadrics.levels(points[self._facets])
            points, _ = self._moved(points, (1 - levels) / np.linalg.norm(slopes, axis=2))
        return replace(self._mesh, points=points)

    def to_volumes(self) -> Mesh:
        """Each facet's gap is shared among its corners. What a node cannot take goes to its surface's others."""
        points, facets = self._mesh.points, self._facets
        surface, outward = np.unique(self._solids, return_inverse=True)[1], self._outward(points)
        free = np.einsum("nci,ncij,ncj->nc", outward, self._sliding[self._places], outward) > _GRAZING
        for _ in range(_ROUNDS):
            areas = np.linalg.norm(normals(points, facets), axis=1)
            depths = self._quadrics.gaps(points, facets) / areas
            left = np.bincount(surface, areas * depths * (~free).mean(axis=1))
            spread = left / np.maximum(np.bincount(surface, areas * free.mean(axis=1)), 1e-300)
            points, shares = self._moved(points, free * (depths + spread[surface])[:, None])
            free &= shares[facets] == 1
        return replace(self._mesh, points=points)

    def _moved(self, points: Array, distances: Array) -> tuple[Array, Array]:
        """By least squares, from the outward `distances` that facets ask of their corners. Also the shares made."""
        dim, count = self._mesh.dim, len(self._moving)
        outward = self._outward(points)
        weighted = outward * np.linalg.norm(normals(points, self._facets), axis=1)[:, None, None]
        matrices, loads = np.zeros((count, dim, dim)), np.zeros((count, dim))
        np.add.at(matrices, self._places, weighted[..., None] * outward[:, :, None])
        np.add.at(loads, self._places, weighted * distances[..., None])
        sizes, axes = np.linalg.eigh(self._sliding @ matrices @ self._sliding)
        resolved = sizes > _GRAZING * np.trace(matrices, axis1=1, axis2=2)[:, None]
        steps = np.divide(np.einsum("nij,ni->nj", axes, loads), sizes, out=np.zeros_like(sizes), where=resolved)
        moves = np.zeros((self._groups.max() + 1, dim))
        moves[self._moving] = np.einsum("nij,nj->ni", axes, steps)
        moves = moves[self._groups] * (points % 1 != 0)  # exactly on the faces
        shares = safe_shares(points, self._mesh.elements, moves, self._groups, self._least)
        return points + shares[:, None] * moves, shares

    def _outward(self, points: Array) -> Array:
        """The true surface's unit normal at each corner of each facet."""
        slopes = self._quadrics.levels(points[self._facets])[1]
        return slopes / np.linalg.norm(slopes, axis=2, keepdims=True)

    def _along_planes(self, flat: Array) -> Array:
        """For each moving node, the projection onto the directions in which it stays on its flat facets."""
        across = normals(self._mesh.points, flat)
        across /= np.linalg.norm(across, axis=1, keepdims=True)
        sums = np.zeros((self._groups.max() + 1, *[self._mesh.dim] * 2))
        np.add.at(sums, self._groups[flat], (across[:, :, None] * across[:, None])[:, None])
        sizes, axes = np.linalg.eigh(sums[self._moving])
        return (axes * (sizes < _GRAZING**2)[:, None]) @ axes.swapaxes(1, 2)
