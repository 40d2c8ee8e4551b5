"""Nodal gradients and Hessians of a linear field.

Both ways read two rings of elements round a node, so a part of a mesh that holds those rings gives the
same values as the whole. They return (nodes, terms): the gradient, then the Hessian in `pairs` order.
"""

import numpy as np

from hpchoms.arrays import Array
from hpchoms.fem.geometry import incidence, lumped, pairs, volumes
from hpchoms.mesh.simplex import Mesh
from hpchoms.parallel.compiled import Kernels

_kernels = Kernels(__file__)
RINGS = 2


class QuadraticFit:
    """A least-squares quadratic through each of the `centres`: exact for quadratics, at the boundary too."""

    def __init__(self, mesh: Mesh, centres: Array) -> None:
        self._points, self._centres = mesh.points, centres.astype(np.int32)
        self._terms = mesh.dim + len(pairs(mesh.dim))
        count = len(centres)
        start, around = incidence(mesh.elements, len(mesh.points))
        self._rows, self._patch = np.zeros(count + 1, np.int64), np.empty(0, np.int32)
        self.inverses = np.empty((count, self._terms, self._terms))  # of the normal equations
        self.which = np.empty(count, np.int32)  # like patches share one
        reached = 0
        while reached < count:
            self._patch.resize(len(self._patch) + 24 * (count - reached) + 4096, refcheck=False)
            reached = _kernels.patches(
                mesh.dim, mesh.points, mesh.elements, start, around, self._centres, reached, count,
                np.zeros(len(mesh.points), np.int32), len(self._patch), self._rows, self._patch,
                self.which, self.inverses,
            )  # fmt: skip

    def __call__(self, values: Array) -> Array:
        result = np.zeros((len(self._points), self._terms))
        _kernels.fit(
            self._points.shape[1], self._points, len(self._centres), self._centres, self._rows, self._patch,
            self.which, self.inverses, values, result,
        )  # fmt: skip
        return result


class Averaging:
    """The paper's way: the mean of the elements' gradients round a node, and the same again."""

    def __init__(self, mesh: Mesh) -> None:
        self._mesh = mesh
        self._mass = lumped(mesh.elements, volumes(mesh.points, mesh.elements), len(mesh.points))

    def __call__(self, values: Array) -> Array:
        gradient = self._gradients(values[:, None])[:, 0]
        hessian = self._gradients(gradient)
        a, b = np.transpose(pairs(self._mesh.dim))
        return np.ascontiguousarray(np.hstack([gradient, (hessian[:, a, b] + hessian[:, b, a]) / 2]))

    def _gradients(self, fields: Array) -> Array:
        mesh = self._mesh
        result = np.zeros((*fields.shape, mesh.dim))
        _kernels.spread_gradients(
            mesh.dim, mesh.points, len(mesh.elements), mesh.elements, fields.shape[1], fields, result
        )
        return result / self._mass[:, None, None]
