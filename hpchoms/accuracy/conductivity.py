"""The converged effective conductivity of a cell, and its error bar. Everything here is collective."""

from contextlib import suppress

import numpy as np

from hpchoms.accuracy import variants
from hpchoms.accuracy.extrapolation import Error, extrapolated
from hpchoms.accuracy.rays import RadiatedShares
from hpchoms.accuracy.scans import Scan
from hpchoms.accuracy.thresholds import SETTLED
from hpchoms.arrays import Array
from hpchoms.case import Case, Cell, PhaseLaws
from hpchoms.errors import HpchomsError, InputError
from hpchoms.offline.build import Builder, is_library_of
from hpchoms.offline.library import EffectiveLaws, Library
from hpchoms.parallel.collective import on_root
from hpchoms.parallel.progress import silenced
from hpchoms.stages.effort import MOST_NODES
from hpchoms.stages.folder import Summary
from hpchoms.stages.scratch import Scratch

_KEYS = ("conductivity_converged", "conductivity_uncertainty", "conductivity_converged_uncertainty")
# Nodes times states, times accuracy.effort: of the one finer cell, and of a second one.
_FINER, _THIRD = MOST_NODES, 3e4
_MOST_FINER_NODES = MOST_NODES / 3


class _TooFine(HpchomsError):
    """A finer cell would pass accuracy.effort."""


def converged_conductivity(case: Case, library: Library, at: Array, scratch: Scratch) -> Summary:
    """The summary's `_KEYS` for the library of `case.cell`. Raises HpchomsError if they cannot be told.

    As for a temperature, the first bar is that of the library's own tensor, and the second that of the converged one.
    """
    assert case.cell is not None
    levels = _Levels(case, library, at, scratch)
    k = levels.own
    error = None
    try:  # finer voxels tell more than bounds do that know only conduction
        error = levels.error() if library.radiation or not case.cell.image else None
    except _TooFine:
        if not case.cell.image:
            raise
    if error is None:
        scan = Scan(case, library, at, scratch.memo(case), scratch.comm)
        roots = np.sqrt(np.divide(scan.bounds.mean, scan.used, out=0 * scan.used, where=scan.conducting))
        converged, axes = k * roots[:, :, None] * roots[:, None], range(library.dim)
        converged[:, axes, axes] = scan.bounds.mean
        bars = [scan.reach(scan.used), scan.reach(scan.bounds.mean)]
    else:
        converged, bars = k + error.correction, [np.diagonal(one, axis1=1, axis2=2) for one in (error.bar, error.doubt)]
    if library.radiation:
        shares = RadiatedShares(library, PhaseLaws(case, library.dim), at)
        bars = [bar + (shares.noise + shares.tail) * shares.conductivity for bar in bars]
    return {key: values.tolist() for key, values in zip(_KEYS, [converged, *bars], strict=True)}


class _Levels:
    """The tensors of one cell on other meshes, (temperatures, dim, dim)."""

    def __init__(self, case: Case, library: Library, at: Array, scratch: Scratch) -> None:
        self._case, self._library, self._at, self._scratch = case, library, at, scratch
        self._laws = PhaseLaws(case, library.dim)
        self.own = self._of(library)

    def error(self) -> Error:
        """Where a grid does not follow its shapes, finer grids converge by fits, so conforming meshes tell."""
        assert self._case.cell is not None
        if conforming := variants.conforming_cell(self._case.cell, self._library.dim):
            with suppress(InputError):
                first = self._solved(conforming)
                return self._extrapolated(conforming, first, self._of(first))
        return self._extrapolated(self._case.cell, self._library, self.own)

    def _extrapolated(self, cell: Cell, library: Library, values: Array) -> Error:
        case, dim, effort = self._case, library.dim, self._case.accuracy.effort
        finer, coarser, ratio = (
            variants.finer_cell(case, cell, dim),
            variants.coarser_cell(case, cell, dim),
            variants.size_ratio(case, cell, dim),
        )
        nodes, states = library.nodes * ratio**dim, len(library.notes["states"])

        def from_levels(levels: list[Array], *, rough: bool = False) -> Error:
            return extrapolated(self.own, levels, ratio, variants.CELL_ORDER, rough=rough)

        if (needed := max(nodes / _MOST_FINER_NODES, nodes * states / _FINER)) > effort:
            if coarser is None:
                raise _TooFine(f"a finer cell has {nodes:,.0f} nodes, and needs accuracy.effort = {np.ceil(needed):g}.")
            return from_levels([self._of(self._solved(coarser)), values], rough=True)
        error = from_levels(levels := [values, self._of(self._solved(finer))])
        sizes, doubts = (np.diagonal(one, axis1=1, axis2=2) for one in (self.own, error.doubt))
        if (doubts <= SETTLED * self._case.accuracy.tolerance * sizes + 1e-9 * sizes.max()).all():
            return error
        if nodes * ratio**dim * states <= _THIRD * effort:
            return from_levels([*levels, self._of(self._solved(variants.finer_cell(case, finer, dim)))])
        with suppress(InputError):  # a coarser mesh may lose a shape
            return from_levels([self._of(self._solved(coarser)), *levels], rough=True) if coarser else error
        return error

    def _of(self, library: Library) -> Array:
        return EffectiveLaws(library, self._laws, linear=self._case.preset.linear_tables).conductivity(self._at)[0]

    def _solved(self, cell: Cell) -> Library:
        """The library that the error bar of a run has made, or else one of the first-order problems alone."""
        case, comm = self._case.with_cell(cell).changed(offline={"library": None}), self._scratch.comm
        for path in on_root(comm, lambda: [one for one in self._scratch.libraries() if is_library_of(case, one)]):
            made = Builder(case, path.parent, comm, name=path.name).reusable()
            if made and made.temperatures[0] <= self._at[0] and self._at[-1] <= made.temperatures[-1]:
                return made
        with silenced():
            builder = Builder(case, self._scratch.folder(case, "conductivity").path, comm, first_order=True)
            return builder.reusable() or builder.build(self._library.temperatures)
