"""The cells of one region: where each lies in the part, and which of them meet a box or a plane."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpchoms.arrays import Array
from hpchoms.mesh.frame import Cylindrical, Frame

SLACK = 1e-6  # of the period: a cell that reaches no further into a box only touches it


class Slab(NamedTuple):
    """The points x with start < x . direction < stop. It is a plane if the two are equal."""

    direction: Array
    start: float
    stop: float


class TooManyCells(Exception):
    def __init__(self, count: float) -> None:
        self.count = count  # roughly


@dataclass(frozen=True, eq=False)
class CellLattice:
    """Cell c holds the points frame.to_part(period * (c + y)), with y in the unit cell. Not collective."""

    frame: Frame
    period: Array  # (dim,)
    first: Array  # (dim,): the lowest index of a cell that may meet the region
    end: Array  # and one past the highest
    low: Array  # (dim,) corners of the region's bounding box in the part
    high: Array

    @property
    def count(self) -> float:
        """The cells from `first` to `end`."""
        return float(np.prod(self.end - self.first, dtype=float))

    def points(self, cells: Array, within: Array) -> Array:
        """(n, dim) in the part, for (n, dim) cells and places `within` the unit cell."""
        return self.frame.to_part((cells + within) * self.period)

    def coordinates(self, points: Array) -> Array:
        """c + y, for (n, dim) points of the part."""
        return self.frame.to_local(points) / self.period

    def cells_at(self, points: Array) -> Array:
        """(n, dim) int64. For points that may lie on a face between cells, see `Window.cells_at`."""
        return np.clip(np.floor(self.coordinates(points)).astype(np.int64), self.first, self.end - 1)

    def single_valued(self, coordinates: Array) -> Array:
        """False past the seam of a rolled lattice, where other cells hold the same points of the part."""
        if not isinstance(self.frame, Cylindrical):
            return np.ones(len(coordinates), bool)
        unrolled = coordinates * self.period @ self.frame.helix.T
        return (np.abs(unrolled[:, 0]) <= np.pi * self.frame.radius) & (unrolled[:, -1] >= 0)

    def boxes(self, cells: Array, margin: float = 0.0) -> tuple[Array, Array]:
        """The low and high corners of boxes in the part that hold the cells, each with a `margin` in periods."""
        corners, bulge = self._hulls(cells - margin, cells + 1 + margin)
        return corners.min(axis=1) - bulge[:, None], corners.max(axis=1) + bulge[:, None]

    def cells(self, slabs: Sequence[Slab] = (), most: float = np.inf) -> Array:
        """(n, dim), sorted: the cells that meet the region's bounding box and each of the slabs.

        Blocks of cells are halved and sifted, so the work grows with the answer. Raises TooManyCells past `most`.
        """
        slack, dim = SLACK * self.period.min(), len(self.period)
        slabs = [*slabs, *map(Slab, np.eye(dim), self.low + slack, self.high - slack)]
        first, end = self.first[None], self.end[None]
        while True:
            corners, bulge = self._hulls(first, end)
            meets = np.ones(len(first), bool)
            for direction, start, stop in slabs:
                heights = corners @ direction
                meets &= (heights.max(axis=1) + bulge > start) & (heights.min(axis=1) - bulge < stop)
            first, end = first[meets], end[meets]
            if len(first) > most:
                flat = sum(slab.start == slab.stop for slab in slabs)
                raise TooManyCells(float((np.prod(end - first, axis=1, dtype=float) ** (1 - flat / dim)).sum()))
            if (end - first == 1).all():
                return first[np.lexsort(first.T[::-1])]
            first, end = _halved(first, end)

    def _hulls(self, first: Array, end: Array) -> tuple[Array, Array]:
        """For n blocks of cells: their (n, 2^dim, dim) corners in the part, and how far they bulge out between them."""
        local = box_corners(first * self.period, end * self.period)
        corners = self.frame.to_part(local.reshape(-1, local.shape[2])).reshape(local.shape)
        if not isinstance(self.frame, Cylindrical):
            return corners, np.zeros(len(first))
        unrolled = local @ self.frame.helix.T
        angle, radii = np.ptp(unrolled[..., 0], axis=1) / self.frame.radius, unrolled[..., -1]
        # The sagitta of the longest arc; edges that are neither arcs nor radii, as a helix angle makes in 2D, add some.
        bulge = np.abs(radii).max(axis=1) * angle**2 / 8
        return corners, bulge + np.ptp(radii, axis=1) * angle * (1 - abs(self.frame.helix[-1, -1]) > SLACK) / 4


def cell_range(low: Array, high: Array, period: Array) -> tuple[Array, Array]:
    """The first and one past the last index, along each axis, of the cells that meet a box in their own frame."""
    first = np.floor(low / period + SLACK).astype(np.int64)
    return first, np.maximum(np.ceil(high / period - SLACK).astype(np.int64), first + 1)


def box_corners(low: Array, high: Array) -> Array:
    """(n, 2^dim, dim), for (n, dim) boxes."""
    upper = np.indices((2,) * low.shape[1], bool).reshape(low.shape[1], -1).T
    return np.where(upper, high[:, None], low[:, None])


def _halved(first: Array, end: Array) -> tuple[Array, Array]:
    """Each block of more than one cell, cut across its longest axis."""
    wide = np.flatnonzero((end - first).max(axis=1) > 1)
    axis = (end - first)[wide].argmax(axis=1)
    upper_first, upper_end, end = first[wide], end[wide], end.copy()
    end[wide, axis] = upper_first[np.arange(len(wide)), axis] = (first[wide, axis] + end[wide, axis]) // 2
    return np.concatenate([first, upper_first]), np.concatenate([end, upper_end])
