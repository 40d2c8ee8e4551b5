"""The structured mesh of a box, whose planes follow the borders of the regions. No rank holds it whole."""

from dataclasses import replace
from functools import reduce

import numpy as np
from mpi4py import MPI

from hpchoms.arrays import Array
from hpchoms.case import Case
from hpchoms.case.regions import regions
from hpchoms.mesh.partition import Piece
from hpchoms.mesh.structured import grid_piece
from hpchoms.parts.claims import box_of, check_filled, claimed

_SAME = 1e-9  # of the box's edge: borders that are closer differ by round-off
_LEAST_LAYERS = 2  # between borders, where a cell's correctors need a curvature from one region's nodes alone


class BoxGrid:
    """The planes of all borders cut the box into blocks. Each is in one region, and is divided evenly.

    Uniform refinement of such a grid is the grid with twice the divisions, so that is built at once.
    """

    def __init__(self, case: Case) -> None:
        domain, known = case.domain, regions(case)
        assert domain is not None and domain.box is not None
        self.lengths, dim = np.array(domain.box), len(domain.box)
        boxes = np.array([box_of(region, dim) for region in known if region.box]).reshape(-1, dim)
        self.borders = [_borders(boxes[:, axis], length) for axis, length in enumerate(self.lengths)]
        middles = np.meshgrid(*((planes[1:] + planes[:-1]) / 2 for planes in self.borders), indexing="ij")
        points = np.stack(middles, axis=-1).reshape(-1, dim)
        self.regions: Array = claimed(known, points, {}).reshape(middles[0].shape)  # of the blocks
        check_filled(known, self.regions.ravel(), points.__getitem__, np.array([0 * self.lengths, self.lengths]))
        for axis in range(dim):
            self._drop_hidden_borders(axis)
        has_cells = any(known[number].cell for number in np.unique(self.regions))
        self.layers: list[Array] = []  # of elements in each block, along each axis
        for planes, divisions in zip(self.borders, np.broadcast_to(domain.divisions or 1, dim), strict=True):
            if domain.mesh_size is None:
                layers = np.diff(np.floor(planes / planes[-1] * divisions + 0.5))
            else:
                layers = np.ceil(np.diff(planes) / domain.mesh_size - 1e-9)
            least = _LEAST_LAYERS if has_cells and len(layers) > 1 else 1
            self.layers.append(np.maximum(layers, least).astype(np.int64) * 2**domain.refine)
        self.divisions: Array = np.array([layers.sum() for layers in self.layers])

    @property
    def spacing(self) -> Array:
        """The longest edge of the elements along each axis."""
        return np.array([(np.diff(planes) / n).max() for planes, n in zip(self.borders, self.layers, strict=True)])

    @property
    def volumes(self) -> Array:
        """Of the blocks."""
        return reduce(np.multiply.outer, map(np.diff, self.borders))

    def piece(self, comm: MPI.Intracomm) -> Piece:
        """This rank's share. Not collective."""
        piece = grid_piece(self.divisions, comm)
        points, voxels, blocks = piece.mesh.points, np.unravel_index(piece.blocks, tuple(self.divisions)), []
        for axis, (planes, layers) in enumerate(zip(self.borders, self.layers, strict=True)):
            ends = np.cumsum(layers)
            blocks.append(np.searchsorted(ends, voxels[axis], side="right"))
            steps = np.rint(points[:, axis] * self.divisions[axis])
            points[:, axis] = np.interp(steps, np.append(0, ends), planes)
        phases = np.repeat(self.regions[tuple(blocks)], piece.block_size)
        return replace(piece, mesh=replace(piece.mesh, points=points, phases=phases))

    def points(self, region: int, count: int) -> Array:
        """`count` along each edge of each of a region's blocks, its corners included."""
        blocks, dim = np.nonzero(self.regions == region), len(self.lengths)
        low, high = (
            np.column_stack([planes[i + end] for planes, i in zip(self.borders, blocks, strict=True)]) for end in (0, 1)
        )
        shares = np.indices((count,) * dim).reshape(dim, -1).T[:, None] / (count - 1)
        return ((1 - shares) * low + shares * high).reshape(-1, dim)

    def border_nodes(self, between: Array) -> Array:
        """For a (regions, regions) table of labels from 0, or -1: about how many nodes lie on each label's borders."""
        counts = np.zeros(between.max() + 1)
        for axis in range(len(self.lengths)):
            stacked = np.moveaxis(self.regions, axis, 0)
            labels = between[stacked[1:], stacked[:-1]]
            face = reduce(np.multiply.outer, (n + 1.0 for other, n in enumerate(self.layers) if other != axis))
            counts += np.bincount(labels[labels >= 0], np.broadcast_to(face, labels.shape)[labels >= 0], len(counts))
        return counts

    def _drop_hidden_borders(self, axis: int) -> None:
        """Those that later regions cover."""
        stacked = np.moveaxis(self.regions, axis, 0).reshape(self.regions.shape[axis], -1)
        starts = np.flatnonzero(np.append(True, (stacked[1:] != stacked[:-1]).any(axis=1)))
        self.borders[axis] = self.borders[axis][np.append(starts, -1)]
        self.regions = self.regions.take(starts, axis)


def _borders(faces: Array, length: float) -> Array:
    """The ends of one edge of the box, and the distinct planes between them."""
    inner = np.sort(faces[(faces > _SAME * length) & (faces < (1 - _SAME) * length)])
    return np.concatenate([[0.0], inner[np.diff(inner, prepend=0) > _SAME * length], [length]])
