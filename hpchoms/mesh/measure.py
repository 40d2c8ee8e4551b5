"""The sizes of simplices, as plain geometry. What they stand for in a part is `Mesh.volumes` and `Mesh.areas`."""

from math import factorial

import numpy as np

from hpchoms.arrays import Array
from hpchoms.parallel.compiled import Kernels

_kernels = Kernels(__file__)
_FACETS = 8192  # at a time, since their normals take 200 bytes each to find


def narrowed(points: Array, simplices: Array) -> tuple[Array, Array]:
    """The same simplices with the 32-bit numbers that kernels take. Only a stored mesh has wider ones."""
    if simplices.dtype != np.int64:
        return points, simplices
    return points[simplices.ravel()], np.arange(simplices.size, dtype=np.int32).reshape(simplices.shape)


def volumes(points: Array, elements: Array) -> Array:
    (points, elements), result = narrowed(points, elements), np.empty(len(elements))
    _kernels.volumes(dim=points.shape[1], points=points, count=len(elements), elements=elements, out=result)
    return result


def signed_volumes(points: Array, elements: Array) -> Array:
    """Negative for an inverted element."""
    edges = [points[corner] - points[elements[:, 0]] for corner in elements.T[1:]]
    if len(edges) == 2:
        determinant = edges[0][:, 0] * edges[1][:, 1] - edges[0][:, 1] * edges[1][:, 0]
    else:
        determinant = np.einsum("ij,ij->i", np.cross(edges[0], edges[1]), edges[2])
    return determinant / factorial(len(edges))


def normals(points: Array, facets: Array) -> Array:
    """Facet normals of either sign, as long as the facets' areas."""
    edges = points[facets[:, 1:]] - points[facets[:, :1]]
    return edges[:, 0, ::-1] * [1, -1] if points.shape[1] == 2 else np.cross(edges[:, 0], edges[:, 1]) / 2


def areas(points: Array, facets: Array) -> Array:
    result = np.empty(len(facets))
    for start in range(0, len(facets), _FACETS):
        result[start : start + _FACETS] = np.linalg.norm(normals(points, facets[start : start + _FACETS]), axis=1)
    return result


def lumped(simplices: Array, measures: Array, nodes: int) -> Array:
    """Each simplex's measure, shared equally among its nodes."""
    result = np.zeros(nodes)
    for corner in simplices.T:
        result += np.bincount(corner, measures, nodes)
    return result / simplices.shape[1]
