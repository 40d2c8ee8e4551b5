"""The lattice of one region: where its cells lie, and what each is a copy of. Nothing here is collective."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hpchoms.arrays import Array
from hpchoms.fem.locate import bounds
from hpchoms.fine.surface import Surface
from hpchoms.mesh.frame import Cylindrical, Frame
from hpchoms.mesh.periodic import faces_match, images
from hpchoms.mesh.simplex import Mesh

SLACK = 1e-6  # of the period: a cell that reaches no further into a box only touches it
_SNAP = 0.01  # of an element: a node this near a surface counts as on it, which spares the thinnest slivers
_NUDGE = 0.05  # of an element
_PROBE = 0.3  # of an element: the step across a cell's face that tells whether the region goes on there
_REACH = 0.6  # of a cell's diagonal, from its middle: half, and some for a ring's stretching


class Band(NamedTuple):
    """The points x with start < x . direction < stop. It is a plane if the two are equal."""

    direction: Array
    start: float
    stop: float


class TooManyCells(Exception):
    def __init__(self, count: float) -> None:
        self.count = count  # roughly


@dataclass(frozen=True, eq=False)
class Lattice:
    """Cell c holds the points frame.to_part(period * (c + y)), with y in the unit cell. Cells are (n, dim) int64."""

    number: int  # of the region
    cell: Mesh  # on the unit cell, but with the true areas of its contacts
    period: Array
    frame: Frame
    surface: Surface
    contact_faces: Array | None = None  # as `contacts.contact_faces` gives them

    @cached_property
    def around(self) -> int | None:
        """In a cylindrical frame with no helix angle, the cells after which the first axis closes on itself."""
        if not isinstance(self.frame, Cylindrical) or abs(self.frame.helix[0, 0]) != 1:
            return None
        return round(2 * np.pi * self.frame.radius / self.period[0])

    @cached_property
    def has_seam(self) -> bool:
        """Whether it is wound at a helix angle right round its axis, so that its cells do not fit where they meet."""
        if not isinstance(self.frame, Cylindrical) or self.around:
            return False
        hoop = self.frame.to_local(self.surface.corners) @ self.frame.helix[0]
        return bool(np.ptp(hoop) > 1.5 * np.pi * self.frame.radius)

    @cached_property
    def images(self) -> tuple[Array, Array]:
        """Those of `periodic.images`. Copies of a cell whose faces do not match share no node."""
        count = len(self.cell.points)
        return images(self.cell) if self.matching else (np.arange(count), np.zeros((count, self.cell.dim), np.int64))

    @cached_property
    def matching(self) -> bool:
        return faces_match(self.cell)

    @cached_property
    def fractions(self) -> Array:
        """The share of the cell that each phase fills, up to the last that it has."""
        return np.bincount(self.cell.phases, self.cell.volumes())

    @cached_property
    def porous(self) -> bool:
        return bool(self.fractions.sum() < 1 - 1e-9)

    def mean_of(self, by_phase: Array) -> float:
        """Over the cell."""
        return float(self.fractions @ by_phase[: len(self.fractions)])

    @cached_property
    def element_size(self) -> float:
        return float((self.period.prod() / len(self.cell.points)) ** (1 / self.cell.dim))

    @cached_property
    def snap(self) -> float:
        return min(_SNAP * self.element_size, 0.05 * self.surface.thinnest)

    @cached_property
    def extent(self) -> tuple[Array, Array]:
        """The first and one past the last cell, along each axis, that the region can meet."""
        points, frame = np.concatenate([self.surface.corners, self.surface.bulging()]), self.frame
        low, high = bounds(frame.to_local(points))
        if isinstance(frame, Cylindrical):
            # A flat facet reaches nearer to the axis than its corners, and no node need lie on the seam.
            nearest = self.surface.nearest(frame.on_axis(np.concatenate([points, self.surface.middles])))
            low, high = bounds(frame.to_local(points) @ frame.helix.T)
            low[-1] = min(low[-1], frame.distances(nearest).min())
            if high[0] - low[0] > np.pi * frame.radius:
                low[0], high[0] = -np.pi * frame.radius, np.pi * frame.radius
            low, high = bounds(box_corners(low[None], high[None])[0] @ frame.helix)
        return self._cells_between(low / self.period, high / self.period)

    @property
    def count(self) -> float:
        """The number of cells in its `extent`."""
        return float(np.prod(self.extent[1] - self.extent[0], dtype=float))

    def span(self, points: Array) -> tuple[Array, Array]:
        """The first and one past the last cell of the box round some points, across the cut of the azimuth too."""
        scaled = self.coordinates(points)
        if self.around:
            first = scaled[0, 0] - self.around / 2
            scaled[:, 0] = first + (scaled[:, 0] - first) % self.around
        return self._cells_between(*bounds(scaled))

    def points(self, cells: Array, within: Array) -> Array:
        """(n, dim) in the part, for n cells and a place `within` the unit cell for each."""
        return self.frame.to_part((cells + within) * self.period)

    def copies_of(self, cells: Array, within: Array) -> Array:
        """(cells * places, dim): the same for all the places in each of the cells."""
        local = ((cells[:, None] + within) * self.period).reshape(-1, self.cell.dim)
        return np.ascontiguousarray(self.frame.to_part(local))

    def coordinates(self, points: Array) -> Array:
        """c + y, for (n, dim) points of the part."""
        return self.frame.to_local(points) / self.period

    def cells_at(self, points: Array) -> Array:
        """The nearest cells of its extent. For a point that may lie on a face between cells, see `cells_holding`."""
        first, end = self.extent
        return np.clip(self.wrapped(np.floor(self.coordinates(points)).astype(np.int64)), first, end - 1)

    def cells_holding(self, points: Array) -> Array:
        """Cells that reach into the region at the points. On a face between two such, the lower one."""
        dim = points.shape[1]
        corners = _NUDGE * self.element_size * (2 * np.indices([2] * dim).reshape(dim, -1).T - 1)
        local = self.frame.to_local(points)[:, None] + np.vstack([SLACK * corners, corners])
        nudged = self.frame.to_part(local.reshape(-1, dim))
        best = self.surface.distance(nudged, self.element_size).reshape(local.shape[:2]).argmin(axis=1)
        return self.cells_at(nudged.reshape(local.shape)[np.arange(len(points)), best])

    def goes_on(self, points: Array, faces: Array) -> Array:
        """A mask of the points on faces of cells, given as 2 * axis + side, past which the region goes on."""
        step = _PROBE * self.element_size
        outwards = np.eye(self.cell.dim)[faces // 2] * (2 * (faces[:, None] % 2) - 1)
        return (
            self.surface.distance(self.frame.to_part(self.frame.to_local(points) + step * outwards), step) <= 0.9 * step
        )

    def wrapped(self, cells: Array) -> Array:
        """One index for each cell of a ring."""
        if self.around is None:
            return cells
        result = cells.copy()
        result[..., 0] = (cells[..., 0] + self.around // 2) % self.around - self.around // 2
        return result

    def true_cells(self, cells: Array) -> tuple["Lattice", Array]:
        """The lattice of the part's own cells, and those of them that these are."""
        return self, cells

    def stand_ins(self, cells: Array) -> Array:
        """For each cell, one that is the same after cutting, but for a shift. Most cells have one of a few."""
        if isinstance(self.frame, Cylindrical):
            return cells
        # What is loose in a porous cell depends on its neighbours too.
        (first, end), near = self.extent, 2 if self.porous else 1
        if self.surface.is_box and self.frame.identity:
            return np.where((cells >= first + near) & (cells < end - near), first + near, cells)
        middles = self.points(cells, np.full(self.cell.dim, 0.5))
        inner = self.surface.lie_deeper(middles, _REACH * float(np.linalg.norm(self.period)))
        return np.where(inner[:, None], cells[inner][:1], cells) if inner.any() else cells

    def boxes(self, cells: Array, margin: float = 0.0) -> tuple[Array, Array]:
        """The low and high corners of boxes in the part that hold the cells, each with a `margin` in periods."""
        corners, bulge = self._hulls(cells - margin, cells + 1 + margin)
        return corners.min(axis=1) - bulge[:, None], corners.max(axis=1) + bulge[:, None]

    def cells_in(self, first: Array, end: Array) -> Array:
        """Those of a box of cells that the region may reach into."""
        low, high = self.extent
        bounded = np.arange(len(first)) >= (self.around is not None)
        first, end = np.where(bounded, np.maximum(first, low), first), np.where(bounded, np.minimum(end, high), end)
        cells = np.indices(tuple(np.maximum(end - first, 0))).reshape(len(first), -1).T + first
        if self.around:
            cells = np.unique(self.wrapped(cells), axis=0)
        return cells[self.reaches(cells)]

    def reaches(self, cells: Array) -> Array:
        """A mask of the cells that the region may reach into."""
        reach = _REACH * float(np.linalg.norm(self.period))
        (low, high), middles = self.extent, self.copies_of(cells, np.full((1, self.cell.dim), 0.5))
        return ((cells >= low) & (cells < high)).all(axis=1) & (self.surface.distance(middles, reach) <= reach)

    def cells(self, bands: Sequence[Band] = (), most: float = np.inf) -> Array:
        """The sorted cells that meet the region's bounding box and each of the bands. None lies past a ring's seam.

        Blocks of cells are halved and sifted, so the work grows with the answer. Raises TooManyCells past `most`.
        """
        slack, dim = SLACK * self.period.min() - self.surface.bulge, len(self.period)
        low, high = bounds(self.surface.corners)
        bands = [*bands, *map(Band, np.eye(dim), low + slack, high - slack)]
        first, end = self.extent[0][None], self.extent[1][None]
        while True:
            corners, bulge = self._hulls(first, end)
            meets = np.ones(len(first), bool)
            for direction, start, stop in bands:
                heights = corners @ direction
                meets &= (heights.max(axis=1) + bulge > start) & (heights.min(axis=1) - bulge < stop)
            first, end = first[meets], end[meets]
            if len(first) > most:
                flat = sum(band.start == band.stop for band in bands)
                raise TooManyCells(float((np.prod(end - first, axis=1, dtype=float) ** (1 - flat / dim)).sum()))
            if (end - first == 1).all():
                break
            first, end = _halved(first, end)
        if self.has_seam and isinstance(self.frame, Cylindrical):
            first = first[np.abs((first + 0.5) * self.period @ self.frame.helix[0]) <= np.pi * self.frame.radius]
        return first[np.lexsort(first.T[::-1])]

    def _cells_between(self, low: Array, high: Array) -> tuple[Array, Array]:
        first = np.floor(low + SLACK).astype(np.int64)
        end = np.maximum(np.ceil(high - SLACK).astype(np.int64), first + 1)
        if self.around and end[0] - first[0] > 0.9 * self.around:
            first[0], end[0] = -(self.around // 2), self.around - self.around // 2
        return first, end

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
