"""Volumes, areas and norms of linear fields on simplices."""

from typing import NamedTuple

import numpy as np

from hpchoms.arrays import Array
from hpchoms.parallel.compiled import Kernels

_kernels = Kernels(__file__)


class Integrals(NamedTuple):
    """Exact integrals of 1, u, u² and |grad u|²."""

    volume: Array
    value: Array
    square: Array
    gradient_square: Array


def volumes(points: Array, elements: Array) -> Array:
    result = np.empty(len(elements))
    _kernels.volumes(dim=points.shape[1], points=points, count=len(elements), elements=elements, out=result)
    return result


def normals(points: Array, facets: Array) -> Array:
    """Facet normals of either sign, as long as the facets' areas."""
    edges = points[facets[:, 1:]] - points[facets[:, :1]]
    if points.shape[1] == 2:
        return edges[:, 0, ::-1] * [1, -1]
    return np.cross(edges[:, 0], edges[:, 1]) / 2


def areas(points: Array, facets: Array) -> Array:
    return np.linalg.norm(normals(points, facets), axis=1)


def lumped(simplices: Array, measures: Array, nodes: int) -> Array:
    """Each simplex's measure, shared equally among its nodes."""
    result = np.zeros(nodes)
    for corner in simplices.T:
        result += np.bincount(corner, measures, nodes)
    return result / simplices.shape[1]


def integrals(points: Array, elements: Array, fields: Array, groups: Array | None = None, count: int = 1) -> Integrals:
    """Integrals of the rows of `fields`: each (fields,), or (count, fields) if elements come in `groups`."""
    result = np.zeros((count, len(fields), 4))
    _kernels.integrals(
        dim=points.shape[1], nodes=len(points), points=points, count=len(elements), elements=elements,
        fields=len(fields), values=fields, groups=groups, out=result,
    )  # fmt: skip
    return Integrals(*np.moveaxis(result[0] if groups is None else result, -1, 0))


def incidence(elements: Array, nodes: int) -> tuple[Array, Array]:
    """Compressed rows of the elements round each node."""
    start, around = np.zeros(nodes + 2, np.int64), np.empty(elements.size, np.int32)
    _kernels.incidence(
        nodes=nodes, count=len(elements), corners=elements.shape[1], elements=elements, start=start, around=around
    )
    return start[:-1], around


def pairs(dim: int) -> list[tuple[int, int]]:
    """The order in which the entries of a symmetric tensor are stored."""
    return [(a, b) for a in range(dim) for b in range(a, dim)]
