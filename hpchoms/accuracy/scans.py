"""The conductivity of a scan's own voxels, whatever its library was solved on: the geometric mean of two bounds.

Linear elements conduct too well and finite volumes too badly, by nearly one factor. Everything here is collective.
"""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from mpi4py import MPI

from hpchoms.accuracy.variants import CELL_ORDER
from hpchoms.arrays import Array
from hpchoms.case import Case, PhaseLaws
from hpchoms.cells.radiant import without_emissivities
from hpchoms.cells.voxels import open_voxels
from hpchoms.errors import HpchomsError
from hpchoms.io.memo import Memo
from hpchoms.offline.library import EffectiveLaws, Library
from hpchoms.offline.voxels.bounds import library_lower, scan_bounds
from hpchoms.parallel.collective import together
from hpchoms.stages.effort import MOST_VOXELS

_BLOCKED = 1e-6  # of the best direction's k: what is left of one that pores cut
_SPLIT_SHARE = 0.3  # of the most voxels, that a check with split ones may have


@dataclass(frozen=True, eq=False)
class ScanBounds:
    """Of the diagonal, each (temperatures, dim)."""

    lower: Array
    upper: Array

    @property
    def mean(self) -> Array:
        """Where voxels touch only at corners the lower bound is 0, and nothing says more than the middle does."""
        return np.where(self.lower > 0, np.sqrt(self.lower * self.upper), self.upper / 2)

    def reach(self, values: Array) -> Array:
        """How far the exact values can be from these."""
        return np.maximum(np.abs(self.upper - values), np.abs(values - self.lower))


class Scan:
    """The image of `case.cell`, `at` some temperatures. `used` is its library's diagonal there.

    Raises HpchomsError if the bounds of a coarsened image's own voxels cannot be found.
    """

    def __init__(self, case: Case, library: Library, at: Array, memo: Memo, comm: MPI.Intracomm) -> None:
        assert case.cell is not None
        self._case, self._library, self._at, self._memo, self._comm = case, library, at, memo, comm
        self._laws, self._image = PhaseLaws(case, library.dim), together(comm, lambda: open_voxels(case))
        self._effective = EffectiveLaws(library, self._laws, linear=case.preset.linear_tables)
        self.used, self.fractions = self._diagonal(at), library.fractions
        self.conducting = self.used > _BLOCKED * self.used.max(axis=1, keepdims=True)
        own = case.cell.coarsen
        self._coarsen = next((n for n in range(1, own) if self._voxels(n, 1) <= self._most_voxels), own)
        self._split = case.cell.split if self._coarsen == own else 1
        if own > 1 and library.interfaces:
            raise HpchomsError("the bounds of a whole image do not count interfaces.")
        if own > 1 and library.radiation:
            raise HpchomsError("the bounds of a whole image do not count radiation.")
        if library.radiation:
            self.bounds = ScanBounds(np.maximum(self.used - self._gap_of_conduction(), 0), self.used)
        elif self._coarsen == own:
            self.bounds = ScanBounds(np.clip(library_lower(case, library, at, comm), 0, self.used), self.used)
        else:
            self.bounds, self.fractions = self._solved(self._coarsen, 1)
        self._coarsening = 0 * self.used  # what the coarsening that is left may still change
        if self._coarsen > 1:
            self._coarsening = np.abs(self.bounds.mean - self._solved(2 * self._coarsen, 1)[0].mean)

    def reach(self, values: Array) -> Array:
        """How far the exact diagonal can be from these values."""
        return self.bounds.reach(values) + self._coarsening

    def doubt(self) -> Array:
        """Of the mean of the bounds, from how it changes when each voxel is split, if that is affordable."""
        bounds, split = self.bounds, 2 * self._split
        unbounded = self._library.interfaces or self._library.radiation
        if self._coarsen > 1 or unbounded or self._voxels(1, split) > _SPLIT_SHARE * self._most_voxels:
            return self.reach(bounds.mean)
        finer = self._solved(1, split)[0]
        to_come = np.abs(finer.mean - bounds.mean) / (1 - 2**-CELL_ORDER.least)
        # Two means may agree by chance, but none is better than its difference from the arithmetic one.
        return np.minimum(to_come + (finer.lower + finer.upper) / 2 - finer.mean, finer.reach(bounds.mean))

    @property
    def _most_voxels(self) -> float:
        return MOST_VOXELS * self._case.accuracy.effort

    def _voxels(self, coarsen: int, split: int) -> int:
        return math.prod(replace(self._image, coarsen=coarsen, split=split).sample_shape)

    def _diagonal(self, at: Array) -> Array:
        return np.maximum(np.diagonal(self._effective.conductivity(at)[0], axis1=1, axis2=2), 0)

    def _gap_of_conduction(self) -> Array:
        """Between the bounds of the image with no radiation, which stands for that with it. Linear in T."""
        plain, ends = without_emissivities(self._case), self._library.temperatures[[0, -1]].tolist()
        if self._library.interfaces:
            raise HpchomsError("the bounds of a radiating image do not count interfaces.")

        def gap(end: float) -> list[float]:
            upper, lower, _ = scan_bounds(plain, end, self._comm, split=self._split)
            return np.abs(np.diag(upper) - lower).tolist()

        alike = np.array_equal(*self._laws.conductivity(np.array(ends)).swapaxes(0, 1))
        key = self._library.notes["key"]
        gaps = [self._memo((key, "gap", end), list[float], partial(gap, end)) for end in (ends[0], ends[not alike])]
        return np.column_stack([np.interp(self._at, ends, row) for row in np.transpose(gaps)])

    def _solved(self, coarsen: int, split: int) -> tuple[ScanBounds, Array]:
        """With the phases' fractions. It is solved at the library's ends, and follows the library between them."""
        ends = self._library.temperatures[[0, -1]]
        contrasts = [k / np.abs(k).max() for k in self._laws.conductivity(ends)[self.fractions > 0].swapaxes(0, 1)]
        ends, found = ends[:1] if np.allclose(*contrasts, rtol=1e-3, atol=0) else ends, []
        for end in ends.tolist():

            def solve(end: float = end) -> list[list[float]]:
                upper, lower, fractions = scan_bounds(self._case, end, self._comm, coarsen=coarsen, split=split)
                upper = np.maximum(np.diag(upper), 0)
                return [np.clip(lower, 0, upper).tolist(), upper.tolist(), fractions.tolist()]

            found.append(self._memo((self._library.notes["key"], end, coarsen, split), list[list[float]], solve))
        # The trace stands in for a direction that the library's coarser voxels block.
        scales = [
            np.where(self.conducting.all(axis=0), k, k.sum(axis=1, keepdims=True))
            for k in (self._diagonal(ends), self.used)
        ]
        weights = np.array([np.interp(self._at, ends, row) for row in np.eye(len(ends))]).T
        lower, upper = (weights @ ([one[side] for one in found] / scales[0]) * scales[1] for side in (0, 1))
        return ScanBounds(lower, upper), np.array(found[0][2])
