"""Derivatives and tensors between the part's axes and those of a region's frame."""

from functools import cached_property

import numpy as np

from hpchoms.arrays import Array
from hpchoms.fem.geometry import pairs
from hpchoms.mesh.frame import Cylindrical, Frame


class LocalAxes:
    """A frame's axes R at some (n, dim) points. Where they are the same at all, arrays have one row in place of n."""

    def __init__(self, frame: Frame, points: Array, shortest: float) -> None:
        """Within `shortest` of a cylinder's axis, where a cell is no longer flat, the axes' bending is bounded."""
        self._frame, self._points, self._shortest, self._dim = frame, points, shortest, points.shape[1]

    def derivatives(self, derivatives: Array) -> Array:
        """(n, terms): the gradient's components g_b along the axes, then the symmetric part of d_a g_b.

        In a frame that bends, that is more than the Hessian turned: round a tube with T(r), d_hoop g_hoop is 0.
        """
        if self._frame.identity:
            return derivatives
        return (derivatives[:, None] @ self._derivative_map)[:, 0]

    def tensors(self, local: Array) -> tuple[Array, Array]:
        """For (terms, dim, dim) constant tensors A: R A Rᵀ as (n, terms, dim, dim), and its divergence."""
        axes, bending = self._axes, self._bending
        spreading = np.einsum("naba->nb", bending)  # the divergence of each axis
        divergence = np.einsum("tab,nabc->ntc", local, bending) + np.einsum("tac,na->ntc", local, spreading)
        turned = axes[:, None] @ local @ axes[:, None].swapaxes(2, 3)
        return np.ascontiguousarray(turned), np.ascontiguousarray(np.einsum("nic,ntc->nti", axes, divergence))

    @cached_property
    def _axes(self) -> Array:
        axes = self._frame.axes(self._points if isinstance(self._frame, Cylindrical) else np.zeros((1, self._dim)))
        return np.eye(self._dim)[None] if axes is None else axes

    @cached_property
    def _bending(self) -> Array:
        """[n, a, b, c]: the change of axis b along axis a, in the direction of axis c."""
        frame, dim = self._frame, self._dim
        if not isinstance(frame, Cylindrical):
            return np.zeros((1, dim, dim, dim))
        hoop, outwards = frame.helix[0], frame.helix[-1]
        spin = np.outer(outwards, hoop) - np.outer(hoop, outwards)
        curvature = 1 / np.maximum(frame.distances(self._points), self._shortest)
        return np.einsum("n,a,bc->nabc", curvature, hoop, spin)

    @cached_property
    def _derivative_map(self) -> Array:
        """(n, terms, terms), from the part's derivatives to the frame's."""
        axes, dim = self._axes, self._dim
        a, b = np.transpose(pairs(dim))
        result = np.zeros((len(axes), dim + len(a), dim + len(a)))
        result[:, :dim, :dim] = axes
        result[:, :dim, dim:] = axes @ (self._bending[:, a, b] + self._bending[:, b, a]).swapaxes(1, 2) / 2
        both = axes[:, a][:, :, a] * axes[:, b][:, :, b] + axes[:, b][:, :, a] * axes[:, a][:, :, b]
        result[:, dim:, dim:] = both * np.where(a == b, 0.5, 1.0)[:, None]
        return result
