"""The cells of one region: where they lie, and what each is a copy of."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpchoms.arrays import Array
from hpchoms.cutting.outline import Outline
from hpchoms.fem.geometry import volumes
from hpchoms.mesh.frame import Cylindrical, Frame
from hpchoms.mesh.periodic import faces_match, images
from hpchoms.mesh.simplex import Mesh

_SNAP = 0.01  # of an element: a node this near a surface counts as on it, which spares the thinnest slivers
_NUDGE = 0.05  # of an element
_NEAR_WALL = 2  # cells: further in, neither a cell nor its neighbours meet the wall
_SLACK = 1e-6  # of a cell


@dataclass(frozen=True, eq=False)
class RegionLattice:
    """Cell c holds the points frame.to_part(period * (c + y)), with y in the unit cell."""

    number: int  # of the region
    cell: Mesh  # on the unit cell, but with the true areas of its contacts
    period: Array
    frame: Frame
    outline: Outline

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
        hoop = self.frame.to_local(self.outline.corners) @ self.frame.helix[0]
        return bool(np.ptp(hoop) > 1.5 * np.pi * self.frame.radius)

    @cached_property
    def images(self) -> tuple[Array, Array]:
        """Those of `periodic.images`. Copies of a cell whose faces do not match share no node."""
        count = len(self.cell.points)
        return images(self.cell) if self.matching else (np.arange(count), np.zeros((count, self.cell.dim), np.int64))

    @cached_property
    def matching(self) -> bool:
        return faces_match(self.cell)

    @property
    def boxed(self) -> float:
        """The number of cells in its `extent`."""
        return float(np.prod(self.extent[1] - self.extent[0], dtype=float))

    @cached_property
    def porous(self) -> bool:
        return bool(self._shares.sum() < 1 - 1e-9)

    @cached_property
    def element_size(self) -> float:
        return float((self.period.prod() / len(self.cell.points)) ** (1 / self.cell.dim))

    @cached_property
    def snap(self) -> float:
        return min(_SNAP * self.element_size, 0.05 * self.outline.thinnest)

    @cached_property
    def extent(self) -> tuple[Array, Array]:
        """The first and one past the last cell, along each axis, that the region can meet."""
        # In a rolled lattice, a flat facet reaches nearer to the axis than its corners.
        return self.span(np.concatenate([self.outline.corners, self.outline.middles]))

    def span(self, points: Array, *, tight: bool = False) -> tuple[Array, Array]:
        """The same for the box of cells round some points of the surface or, if `tight`, of any points."""
        scaled = self.frame.to_local(points) / self.period
        if tight and self.around:  # across the cut of the azimuth too
            scaled[:, 0] = (
                scaled[0, 0] + (scaled[:, 0] - scaled[0, 0] + self.around / 2) % self.around - self.around / 2
            )
        slack = _SLACK if tight else _SLACK - self.outline.bulge / self.period
        first = np.floor(scaled.min(axis=0) + slack).astype(np.int64)
        end = np.maximum(np.ceil(scaled.max(axis=0) - slack).astype(np.int64), first + 1)
        if self.around and end[0] - first[0] > 0.9 * self.around:
            first[0], end[0] = -(self.around // 2), self.around - self.around // 2
        return first, end

    def cells_at(self, points: Array) -> Array:
        return self.wrapped(np.floor(self.frame.to_local(points) / self.period).astype(np.int64))

    def cell_holding(self, point: Array) -> Array:
        """For a point on a face between cells, one that reaches into the region there."""
        dim = len(point)
        nudged = point + _NUDGE * self.element_size * (2 * np.indices([2] * dim).reshape(dim, -1).T - 1)
        return self.cells_at(nudged[[self.outline.distance(nudged, self.element_size).argmin()]])[0]

    def mean_of(self, by_phase: Array) -> float:
        """Over the cell."""
        return float(self._shares @ by_phase[: len(self._shares)])

    @cached_property
    def _shares(self) -> Array:
        return np.bincount(self.cell.phases, volumes(self.cell.points, self.cell.elements))

    def true_cells(self, cells: Array) -> tuple["RegionLattice", Array]:
        """The lattice of the part's own cells, and those of them that these are."""
        return self, cells

    def surroundings(self, cell: Array) -> tuple[int, ...]:
        """The same for cells that the outline cuts alike, with their neighbours."""
        planes, (first, end) = self.outline.planes, self.extent
        square = all(plane.supporting and np.abs(plane.normal).max() == 1 for plane in planes)
        if self.outline.curved or not square or not self.frame.identity or self.outline.has_borders:
            return tuple(cell.tolist())
        return tuple(np.minimum([cell - first, end - 1 - cell], _NEAR_WALL).ravel().tolist())

    def distinct(self, cells: Array) -> Array:
        """Of cells that cover a ring, those that do not lie past the place where it closes."""
        if self.around:
            return np.unique(self.wrapped(cells), axis=0)
        if not self.has_seam:
            return cells
        assert isinstance(self.frame, Cylindrical)
        return cells[np.abs((cells + 0.5) * self.period @ self.frame.helix[0]) <= np.pi * self.frame.radius]

    def wrapped(self, cells: Array) -> Array:
        """One index for each cell of a ring."""
        if self.around is None:
            return cells
        result = cells.copy()
        result[..., 0] = (cells[..., 0] + self.around // 2) % self.around - self.around // 2
        return result

    def positions(self, cells: Array, unit_points: Array) -> Array:
        """(cells * points, dim): where the points of the unit cell lie in each of the cells."""
        local = ((cells[:, None] + unit_points) * self.period).reshape(-1, self.cell.dim)
        return np.ascontiguousarray(self.frame.to_part(local))

    def cells_in(self, first: Array, end: Array) -> Array:
        """(cells, dim): those of a box of cells that the region may reach into."""
        low, high = self.extent
        bounded = np.arange(len(first)) >= (self.around is not None)
        first, end = np.where(bounded, np.maximum(first, low), first), np.where(bounded, np.minimum(end, high), end)
        cells = np.indices(tuple(np.maximum(end - first, 0))).reshape(len(first), -1).T + first
        if self.around:
            cells = np.unique(self.wrapped(cells), axis=0)
        return cells[self.reaches(cells)]

    def reaches(self, cells: Array) -> Array:
        """A mask of the cells that the region may reach into."""
        reach = 0.6 * float(np.linalg.norm(self.period))  # half the diagonal, and some for a ring's stretching
        (low, high), middles = self.extent, self.positions(cells, np.full((1, self.cell.dim), 0.5))
        return ((cells >= low) & (cells < high)).all(axis=1) & (self.outline.distance(middles, reach) <= reach)
