"""Structured simplex meshes of the unit square and cube."""

from collections.abc import Sequence
from itertools import permutations

import numpy as np

from hpchoms.arrays import Array
from hpchoms.mesh.simplex import Mesh, side_names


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
