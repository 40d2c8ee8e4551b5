"""Norms of linear fields on simplices, and the elements round each node."""

from typing import NamedTuple

import numpy as np

from hpchoms.arrays import Array
from hpchoms.mesh.simplex import Mesh
from hpchoms.parallel.compiled import Kernels

_kernels = Kernels(__file__)


class Integrals(NamedTuple):
    """Exact integrals of 1, u, u² and |grad u|²."""

    volume: Array
    value: Array
    square: Array
    gradient_square: Array


def integrals(points: Array, elements: Array, fields: Array, groups: Array | None = None, count: int = 1) -> Integrals:
    """Integrals of the rows of `fields`: each (fields,), or (count, fields) if elements come in `groups`."""
    result = np.zeros((count, len(fields), 4))
    _kernels.integrals(
        dim=points.shape[1], nodes=len(points), points=points, count=len(elements), elements=elements,
        fields=len(fields), values=fields, groups=groups, out=result,
    )  # fmt: skip
    return Integrals(*np.moveaxis(result[0] if groups is None else result, -1, 0))


def energies(mesh: Mesh, tensors: Array, fields: Array) -> Array:
    """(elements, n, n): grad u_a . k grad u_b for (nodes, n) fields, with a (dim, dim) tensor k of each phase."""
    result = np.empty((len(mesh.elements), fields.shape[1], fields.shape[1]))
    _kernels.energies(
        dim=mesh.dim, nodes=len(mesh.points), points=mesh.points, count=len(result), elements=mesh.elements,
        phases=mesh.phases, axes=mesh.axes, tensors=np.ascontiguousarray(tensors), fields=fields.shape[1],
        values=np.ascontiguousarray(fields.T), out=result,
    )  # fmt: skip
    return result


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
