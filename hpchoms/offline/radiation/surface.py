"""The walls of a cell's pores, from its mesh or its voxels, in units of its longest edge. Not collective."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from hpchoms.arrays import Array
from hpchoms.mesh.layout import Layout
from hpchoms.mesh.periodic import MATCH, periodic_labels
from hpchoms.mesh.simplex import Mesh
from hpchoms.mesh.topology import point_labels
from hpchoms.radiation.facets import Facets, opaque_surface, voxel_smoothness

_MANY = 40_000  # facets of voxels, past which their nodes are grouped into patches
_PATCHES_A_RAY, _WIDEST_PATCH = 10, 8  # along the mean ray; in voxels
_HALVES = {2: [[0, 1]], 3: [[0, 1, 3], [0, 2, 3]]}  # the simplices of a voxel's face, by its corners


@dataclass(frozen=True, eq=False)
class CellSurface:
    facets: Facets  # their nodes are those of the sites: of the mesh, or patches of voxels
    nodes: Array  # (facets, dim): where the cell's functions have their values
    patched: bool = False


def mesh_surface(mesh: Mesh, edges: Array, transparent: Array, stairs: int) -> CellSurface:
    """For the unit cell's mesh. `transparent` is a mask of the phases, and `stairs` is as `stair_width` gives it."""
    facets = opaque_surface(
        replace(mesh, points=mesh.points * edges), Layout.alone(len(mesh.points)), ~transparent[mesh.phases]
    ).facets
    # Two facets that lie on each other, at an interface or across the faces, are inside the solid.
    middles = mesh.points[facets.nodes].mean(axis=1)
    places = point_labels(np.where(middles > 1 - 1e-12, 0.0, middles), MATCH / 1000)
    facets = facets[np.bincount(places)[places] == 1]
    return CellSurface(
        _smoothed(facets, periodic_labels(mesh.points, MATCH / 1000)[facets.nodes], stairs), facets.nodes
    )


def voxel_surface(phases: Array, edges: Array, opaque: Array, stairs: int) -> CellSurface:
    """`phases` has the axes (z, y, x) or (y, x), and so do the nodes' numbers. `opaque` is a mask of the phases."""
    phases, dim = phases.T, phases.ndim
    solid, shape, pieces = opaque[phases], np.array(phases.shape), []
    for axis in range(dim):
        below = np.roll(solid, 1, axis)
        voxels = np.argwhere(solid != below)
        upwards, unit = below[tuple(voxels.T)], np.eye(dim, dtype=int)[axis]
        kinds = phases[tuple((voxels - np.outer(upwards, unit)).T)]
        square = np.insert(np.array(list(product((0, 1), repeat=dim - 1))), axis, 0, axis=1)
        pieces += [(voxels[:, None] + square[half], np.outer(2 * upwards - 1, unit), kinds) for half in _HALVES[dim]]
    corners, outwards, kinds = map(np.concatenate, zip(*pieces, strict=True))
    facets = Facets.of(corners * edges / shape, outwards, np.zeros(corners.shape[:2]), kinds)
    corners = np.moveaxis(np.rint(facets.corners * shape / edges).astype(np.int64), 2, 0)[::-1]
    nodes = np.ravel_multi_index(tuple(corners), shape[::-1], mode="wrap")
    facets, width = _smoothed(facets, nodes, stairs), 1
    if len(facets) > _MANY:  # the mean ray is Cauchy's mean chord
        chord = (4 if dim == 3 else np.pi) * (1 - solid.mean()) * edges.prod() / (facets.sizes @ facets.smoothness)
        width = int(np.clip(chord / _PATCHES_A_RAY / (edges / shape).max(), 1, _WIDEST_PATCH))
    patches = np.ravel_multi_index(tuple(corners // width), shape[::-1] + 1)
    return CellSurface(replace(facets, nodes=patches), nodes, width > 1)


def _smoothed(facets: Facets, nodes: Array, stairs: int) -> Facets:
    """`nodes` are the same for periodic images."""
    if not stairs or not len(facets):
        return facets
    labels = np.unique(nodes, return_inverse=True)[1].reshape(nodes.shape)
    smoothness = voxel_smoothness(facets.normals, labels, stairs, lambda at, values: np.bincount(at, values)[at])
    return replace(facets, smoothness=smoothness)
