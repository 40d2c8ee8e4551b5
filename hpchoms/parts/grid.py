"""The structured mesh of a box, whose planes follow the borders of the regions. No rank holds it whole."""

from dataclasses import replace
from functools import reduce

import numpy as np
from mpi4py import MPI

from hpchoms.arrays import Array
from hpchoms.case import Case
from hpchoms.case.regions import regions
from hpchoms.mesh.grading import graded, merged
from hpchoms.mesh.partition import Piece
from hpchoms.mesh.structured import grid_piece
from hpchoms.parts.claims import box_of, check_filled, claimed
from hpchoms.parts.loads import Loads
from hpchoms.parts.needs import finest_size, needs_of, sizes_along
from hpchoms.parts.outline import domain_outline

_SAME = 1e-9  # of the box's edge: borders that are closer differ by round-off
_LEAST_LAYERS = 2  # between borders, so that a curvature shows in one region's nodes alone
_FOLLOWING_LAYERS = 8  # the same, where the mesh is left to the run
_GROWTH = 0.25  # of the elements with their distance from the smallest
_MOST_BOXES = {2: 60_000, 3: 150_000}  # to which following the loads may let a mesh grow


class BoxGrid:
    """The planes of all borders cut the box into blocks. Each is in one region, and is divided evenly, or graded
    where the mesh follows the loads.

    Uniform refinement of such a grid is the grid with twice the divisions, so that is built at once.
    """

    def __init__(self, case: Case, least_layers: int = _LEAST_LAYERS) -> None:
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
        self.planes: list[Array] = []  # of the elements before refinement, along each axis
        for borders, divisions in zip(self.borders, np.broadcast_to(domain.divisions or 1, dim), strict=True):
            if domain.mesh_size is None:
                layers = np.diff(np.floor(borders / borders[-1] * divisions + 0.5))
            else:
                layers = np.ceil(np.diff(borders) / domain.mesh_size - 1e-9)
            ends = np.append(0, np.cumsum(np.maximum(layers, least_layers if len(layers) > 1 else 1)))
            self.planes.append(np.interp(np.arange(ends[-1] + 1), ends, borders))
        if domain.follow_loads:
            self.planes = self._following(case)
        self._refine = domain.refine
        self.divisions: Array = np.array([(len(planes) - 1) * 2**domain.refine for planes in self.planes])

    @property
    def spacing(self) -> Array:
        """The longest edge of the elements along each axis."""
        return np.array([np.diff(planes).max() for planes in self.planes]) / 2**self._refine

    @property
    def volumes(self) -> Array:
        """Of the blocks."""
        return reduce(np.multiply.outer, map(np.diff, self.borders))

    @property
    def counts(self) -> Array:
        """Of the squares or cubes in each block."""
        return reduce(np.multiply.outer, self._layers)

    @property
    def _layers(self) -> list[Array]:
        pairs = zip(self.planes, self.borders, strict=True)
        return [np.diff(np.searchsorted(*pair)) * 2.0**self._refine for pair in pairs]

    def piece(self, comm: MPI.Intracomm) -> Piece:
        """This rank's share. Not collective."""
        piece = grid_piece(self.divisions, comm)
        points, voxels, blocks = piece.mesh.points, np.unravel_index(piece.blocks, tuple(self.divisions)), []
        for axis, (borders, planes) in enumerate(zip(self.borders, self.planes, strict=True)):
            blocks.append(np.searchsorted(borders, planes[voxels[axis] >> self._refine], side="right") - 1)
            steps = np.rint(points[:, axis] * self.divisions[axis]) / 2**self._refine
            points[:, axis] = np.interp(steps, np.arange(len(planes)), planes)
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
        layers = self._layers
        for axis in range(len(self.lengths)):
            stacked = np.moveaxis(self.regions, axis, 0)
            labels = between[stacked[1:], stacked[:-1]]
            face = reduce(np.multiply.outer, (n + 1.0 for other, n in enumerate(layers) if other != axis))
            counts += np.bincount(labels[labels >= 0], np.broadcast_to(face, labels.shape)[labels >= 0], len(counts))
        return counts

    def _following(self, case: Case) -> list[Array]:
        """Planes that are closer in thin regions and at narrow loads, and lie in the loads' jumps."""
        loads, dim = Loads(case, domain_outline(case.domain)), len(self.lengths)
        needs, finest, wishes = needs_of(case, loads, dim), finest_size(case), []
        for axis, (borders, planes) in enumerate(zip(self.borders, self.planes, strict=True)):
            thin = np.column_stack([borders[:-1], borders[1:]]), np.diff(borders) / _FOLLOWING_LAYERS
            stretches, sizes = map(
                np.concatenate, zip(thin, *(sizes_along(loads, n, axis) for n in needs), strict=True)
            )
            sizes, largest = np.maximum(sizes, np.minimum(finest, np.diff(borders).min() / 2)), np.diff(planes).max()
            jumps = np.concatenate([np.empty(0), *(loads.features(need.value).jumps("xyz"[axis]) for need in needs)])
            fixed = merged(borders, jumps[: None if len(jumps) <= len(planes) else 0], _SAME * borders[-1])
            wanted = sizes < 0.99 * largest
            wishes.append(
                (fixed, stretches[wanted], sizes[wanted], largest)
                if wanted.any() or len(fixed) > len(borders)
                else None
            )
        most, coarser = max(_MOST_BOXES[dim], 2 * np.prod([len(planes) for planes in self.planes], dtype=float)), 1.0
        while True:
            result = [
                planes
                if wish is None
                else graded(*wish[:2], np.minimum(coarser * wish[2], wish[3]), wish[3], (coarser * _GROWTH,) * 2)
                for planes, wish in zip(self.planes, wishes, strict=True)
            ]
            if np.prod([len(planes) for planes in result], dtype=float) <= most or coarser > 1e3:
                return result
            coarser *= 1.25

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
