"""What lies across the faces of a cell with pores or interfaces: solid, another phase, or nothing."""

from dataclasses import dataclass

import numpy as np

from hpchoms.arrays import Array
from hpchoms.mesh.measure import normals
from hpchoms.mesh.periodic import MATCH, locate
from hpchoms.mesh.simplex import centres

_INSET = 1e-3  # a corner is looked up this far towards its facet's centre, so that it finds the facet opposite
_NEAREST = 128  # facets tried before a point counts as facing a pore


@dataclass(frozen=True, eq=False)
class Crossings:
    """Each corner of each facet on some faces that has solid opposite, and the place that it meets there."""

    nodes: Array  # (corners,)
    axes: Array  # (corners,): of the face
    areas: Array  # (corners,): a share of the facet's
    phases: Array  # (corners, 2): on this side, and opposite
    opposite: Array  # (corners, dim): the nodes of the facet opposite
    weights: Array  # (corners, dim): barycentric coordinates in it

    @property
    def exact(self) -> bool:
        """Whether every corner meets a node."""
        return bool((np.abs(self.weights - np.round(self.weights)) < MATCH).all() and (self.weights > -0.5).all())

    @property
    def partners(self) -> Array:
        """The nearest node opposite."""
        return self.opposite[np.arange(len(self.nodes)), self.weights.argmax(axis=1)]


def face_facets(points: Array, elements: Array) -> tuple[Array, Array, Array]:
    """The facets on the unit cell's faces, their tags, and the element of each."""
    dim = points.shape[1]
    facets, owners = [], []
    for tag in range(2 * dim):
        on_face = (points[:, tag // 2] == tag % 2)[elements]
        owners.append(np.flatnonzero(on_face.sum(axis=1, dtype=np.int8) == dim))
        facets.append(elements[owners[-1]][on_face[owners[-1]]].reshape(-1, dim))
    tags = np.repeat(np.arange(2 * dim, dtype=np.int32), [len(side) for side in facets])
    return np.concatenate(facets), tags, np.concatenate(owners)


def crossings(points: Array, facets: Array, tags: Array, phases: Array, side: int) -> Crossings:
    """From the high faces (`side` 1) or the low. `phases` are the facets'; a facet faces what its centre does."""
    dim = points.shape[1]
    facing, found = np.full(len(facets), -1), np.zeros(facets.shape, np.int64)
    weights = np.zeros((*facets.shape, dim))
    for axis in range(dim):
        flat = np.delete(points, axis, axis=1)
        here, there = np.flatnonzero(tags == 2 * axis + side), np.flatnonzero(tags == 2 * axis + 1 - side)
        if not len(here) or not len(there):
            continue
        holders, inside = locate(centres(flat, facets[here]), flat[facets[there]], _NEAREST)
        facing[here] = np.where(inside.min(axis=1) > -MATCH, phases[there[holders]], -1)
        for phase in np.setdiff1d(facing[here], -1):
            these, those = here[facing[here] == phase], there[phases[there] == phase]
            corners = flat[facets[these]]
            probes = corners + _INSET * (corners.mean(axis=1, keepdims=True) - corners)
            holders, _ = locate(probes.reshape(-1, dim - 1), flat[facets[those]], _NEAREST)
            found[these] = those[holders].reshape(-1, dim)
            weights[these] = _barycentric(corners, flat[facets[found[these]]])
    met = facing >= 0
    return Crossings(
        nodes=facets[met].ravel(),
        axes=np.repeat(tags[met] // 2, dim),
        areas=np.repeat(np.linalg.norm(normals(points, facets[met]), axis=1) / dim, dim),
        phases=np.repeat(np.column_stack([phases[met], facing[met]]), dim, axis=0),
        opposite=facets[found[met]].reshape(-1, dim),
        weights=weights[met].reshape(-1, dim),
    )


def _barycentric(targets: Array, corners: Array) -> Array:
    inverses = np.linalg.inv(corners[..., 1:, :] - corners[..., :1, :])
    local = np.einsum("...i,...ij->...j", targets - corners[..., 0, :], inverses)
    return np.concatenate([1 - local.sum(axis=-1, keepdims=True), local], axis=-1)
