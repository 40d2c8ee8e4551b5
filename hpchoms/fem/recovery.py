"""Nodal gradients and Hessians of a linear field.

Both ways read two rings of elements round a node, so a part of a mesh that holds those rings gives the
same values as the whole. A row of their results has the gradient, then the Hessian in `pairs` order.
"""

import numpy as np

from hpchoms.arrays import Array
from hpchoms.fem.geometry import incidence, pairs
from hpchoms.mesh.measure import lumped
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
                dim=mesh.dim, nodes=len(mesh.points), points=mesh.points, elements=mesh.elements, start=start,
                around=around, first=reached, last=count, centres=self._centres,
                seen=np.zeros(len(mesh.points), np.int32), room=len(self._patch), rows=self._rows, patch=self._patch,
                which=self.which, inverses=self.inverses,
            )  # fmt: skip

    def __call__(self, values: Array) -> Array:
        """(centres, terms), from the values at all nodes."""
        result = np.empty((len(self._centres), self._terms))
        _kernels.fit(
            dim=self._points.shape[1], nodes=len(self._points), points=self._points, count=len(self._centres),
            centres=self._centres, rows=self._rows, patch=self._patch, which=self.which, inverses=self.inverses,
            values=values, out=result,
        )  # fmt: skip
        return result


class Averaging:
    """The paper's way: the mean of the elements' gradients round a node, and the same again."""

    def __init__(self, mesh: Mesh) -> None:
        self._mesh = mesh
        self._mass = lumped(mesh.elements, mesh.volumes(), len(mesh.points))

    def __call__(self, values: Array) -> Array:
        """(nodes, terms)"""
        gradient = self._gradients(values[:, None])[:, 0]
        hessian = self._gradients(gradient)
        a, b = np.transpose(pairs(self._mesh.dim))
        return np.ascontiguousarray(np.hstack([gradient, (hessian[:, a, b] + hessian[:, b, a]) / 2]))

    def _gradients(self, fields: Array) -> Array:
        mesh = self._mesh
        result = np.zeros((*fields.shape, mesh.dim))
        _kernels.spread_gradients(
            dim=mesh.dim, nodes=len(mesh.points), points=mesh.points, count=len(mesh.elements), elements=mesh.elements,
            fields=fields.shape[1], values=fields, out=result,
        )  # fmt: skip
        return result / self._mass[:, None, None]
