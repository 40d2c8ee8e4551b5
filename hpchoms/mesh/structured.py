"""Structured simplex meshes of the unit square and cube."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import permutations

import numpy as np
from mpi4py import MPI

from hpchoms.arrays import Array
from hpchoms.case.walls import side_names
from hpchoms.mesh.partition import Piece, lattice_part
from hpchoms.mesh.simplex import Mesh


def unit_grid(divisions: Sequence[int]) -> Mesh:
    """Cut each voxel into dim! simplices round its main diagonal, all in phase 0.

    Nodes and voxels are in C order over (x, y, z), and the simplices of a voxel are consecutive.
    """
    dim, shape = len(divisions), [n + 1 for n in divisions]
    axes = np.meshgrid(*(np.linspace(0.0, 1.0, n) for n in shape), indexing="ij")
    points = np.stack(axes, axis=-1).reshape(-1, dim)
    numbers = np.arange(len(points), dtype=np.int32).reshape(shape)
    elements = _simplices(numbers)
    sides = [_simplices(numbers.take(end, axis)) for axis in range(dim) for end in (0, -1)]
    tags = np.repeat(np.arange(2 * dim, dtype=np.int32), [len(side) for side in sides])
    phases = np.zeros(len(elements), np.int32)
    return Mesh(points, elements, phases, np.concatenate(sides), tags, side_names(dim))


def mirrored_grid(divisions: int, dim: int) -> Mesh:
    """The same with its diagonals mirrored in the middle planes, so that its lumped volumes lean to no side."""
    grid, shape = unit_grid([divisions] * dim), (divisions + 1,) * dim

    def mirrored(simplices: Array) -> Array:
        corners = np.stack(np.unravel_index(simplices, shape), axis=-1)
        low, high = corners.min(axis=1, keepdims=True), corners.max(axis=1, keepdims=True)
        corners = np.where(2 * low >= divisions, low + high - corners, corners)
        return np.ravel_multi_index(tuple(np.moveaxis(corners, -1, 0)), shape).astype(np.int32)

    return replace(grid, elements=mirrored(grid.elements), facets=mirrored(grid.facets))


def grid_piece(divisions: Array, comm: MPI.Intracomm) -> Piece:
    """This rank's voxels of `unit_grid`, which no rank holds whole. Not collective."""
    voxel, dim = unit_grid([1] * len(divisions)), len(divisions)
    voxels, shape = lattice_part(divisions, comm.rank, comm.size), tuple((divisions + 1).tolist())
    corners = np.ravel_multi_index(tuple(voxel.points.astype(np.int64).T), shape)
    numbers, local = np.unique(np.ravel_multi_index(tuple(voxels.T), shape)[:, None] + corners, return_inverse=True)
    local = local.astype(np.int32).reshape(len(voxels), len(corners))
    sides = []
    for tag in range(2 * dim):
        axis, high = divmod(tag, 2)
        outer = local[voxels[:, axis] == high * (divisions[axis] - 1)]
        sides.append(outer.take(voxel.facets[voxel.tags == tag], axis=1).reshape(-1, dim))
    mesh = Mesh(
        np.column_stack(np.unravel_index(numbers, shape)) / divisions,
        local.take(voxel.elements, axis=1).reshape(-1, dim + 1),
        np.zeros(len(voxels) * len(voxel.elements), np.int32),
        np.concatenate(sides),
        np.repeat(np.arange(2 * dim, dtype=np.int32), [len(side) for side in sides]),
        side_names(dim),
    )
    blocks = np.ravel_multi_index(tuple(voxels.T), tuple(divisions))
    return Piece(mesh, numbers, blocks, math.prod(shape), math.prod(divisions.tolist()), len(voxel.elements))


def _simplices(numbers: Array) -> Array:
    """Each order of the axes is a path along a voxel's edges, whose corners make one simplex."""
    dim = numbers.ndim
    origin = numbers[(0,) * dim]
    strides = np.array([numbers[tuple(unit)] - origin for unit in np.eye(dim, dtype=int)])
    paths = []
    for order in permutations(range(dim)):
        path = np.concatenate([[0], np.cumsum(strides[list(order)])])
        if np.linalg.det(np.eye(dim)[list(order)]) < 0:
            path[-2:] = path[-1], path[-2]
        paths.append(path)
    corners = numbers[(slice(-1),) * dim].reshape(-1, 1, 1)
    return (corners + np.array(paths, np.int32)).reshape(-1, dim + 1)
