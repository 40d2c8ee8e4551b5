"""Cutting a box of cells into blocks: narrow at walls and places of interest, and wide where little happens."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from hpchoms.arrays import Array

# A block may grow by this many cells for each cell of distance from a narrow one; each level halves it.
FIRST_GROWTH = 2.0
_SAG = 0.06  # times growth²: how far the field may bend away from a straight line within a block, over its span
_MISSED_PEAK = 5e-4  # of the span: what the temperature may drop between the hot spot and the nearest sample
_IDLE_WALL = 3  # blocks grow this much faster away from a wall that takes no load


@dataclass(frozen=True)
class Blocks:
    """Along each axis, the cell at which each block starts, and the number of cells. Widths are odd."""

    edges: tuple[tuple[int, ...], ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(edges) - 1 for edges in self.edges)

    @property
    def count(self) -> int:
        return math.prod(self.shape)

    @property
    def cells(self) -> int:
        return math.prod(edges[-1] for edges in self.edges)

    def starts(self, blocks: Array) -> Array:
        """(n, dim), for (n, dim) indices of blocks."""
        return np.column_stack([np.take(edges, index) for edges, index in zip(self.edges, blocks.T, strict=True)])

    def widths(self, blocks: Array) -> Array:
        return self.starts(blocks + 1) - self.starts(blocks)

    def samples(self, blocks: Array) -> Array:
        """The cell in the middle of each block."""
        return self.starts(blocks) + self.widths(blocks) // 2


@dataclass(frozen=True, eq=False)
class Curvature:
    """Along one axis, in cells: the largest second derivative over the span, between successive `knots`."""

    knots: Array
    values: Array

    def at(self, cells: Array) -> Array:
        # Rounded up to a power of two, so that the solver's noise, which differs with the ranks, seldom counts.
        values = 2 ** np.ceil(np.log2(np.maximum(self.values, 1e-200)))
        ends = (np.searchsorted(self.knots, cells + shift) - 1 for shift in (1e-6, 0.5, 1 - 1e-6))
        return np.max([values[np.clip(end, 0, len(values) - 1)] for end in ends], axis=0)


@dataclass(frozen=True)
class Axis:
    """What must be resolved along one axis. Places are in cells."""

    cells: int
    narrow: Sequence[float]  # loaded walls, borders and probes
    idle: Sequence[float]  # the other walls


def choose_blocks(
    axes: Sequence[Axis], curvatures: Sequence[Iterable[Curvature]], peaks: Array, growth: float
) -> Blocks:
    """`peaks`, (n, dim) in cells, are where the part is hottest."""
    return Blocks(tuple(_edges(_widest(*items, growth)) for items in zip(axes, curvatures, peaks.T, strict=True)))


def _widest(axis: Axis, curvatures: Iterable[Curvature], peaks: Array, growth: float) -> Array:
    """For each cell, the widest block that it may be in."""
    cells = np.arange(axis.cells)
    curvature = np.max([np.full(axis.cells, 1e-200), *(one.at(cells) for one in curvatures)], axis=0)
    widest = np.sqrt(8 * _SAG * growth**2 / curvature)

    def distance(place: float) -> Array:
        """In whole cells, from those that touch the place."""
        return np.floor(np.abs(cells + 0.5 - place) + 0.5 - 1e-6).clip(0)

    for places, rate in ((axis.narrow, growth), (axis.idle, _IDLE_WALL * growth)):
        for place in places:
            widest = np.minimum(widest, 1 + rate * distance(place))
    for place in np.clip(np.floor(peaks - 1e-6), 0, axis.cells - 1).astype(int):
        least = max(np.sqrt(8 * _MISSED_PEAK / curvature[place]), 1)
        widest = np.minimum(widest, least + growth * distance(place + 0.5))
    return np.clip(widest, 1, axis.cells)


def _edges(widest: Array) -> tuple[int, ...]:
    edges = [0]
    while (start := edges[-1]) < len(widest):
        allowed = np.minimum.accumulate(widest[start : start + int(widest[start]) + 1])
        # Half a cell more than allowed makes up for rounding down to an odd width.
        width = int((np.arange(1, len(allowed) + 1) <= allowed + 0.5).sum())
        edges.append(start + width - (1 - width % 2))
    return tuple(edges)
