"""Polishing any cells for `zoom` and `compare`: tile by tile, each in a block with the margin that it needs.

Tiles are fixed in the lattice, so a cell gets the same field whatever else is asked for, unless that is so much of the
part that all of it is solved at once.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import chain
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from hpchoms.accuracy.margins import Core, Margins
from hpchoms.arrays import Array
from hpchoms.fine.copies import Copies
from hpchoms.heat.runaway import NoConvergence
from hpchoms.mesh.topology import ranges
from hpchoms.micro.patch import TILE, Batch, Block
from hpchoms.micro.polish import Polisher
from hpchoms.micro.reconstruct import Fields
from hpchoms.model.part import PartSolution
from hpchoms.offline.modes import CellScales
from hpchoms.parallel.collective import summed


class TilePolisher(Polisher):
    """On this rank alone. With `last_only`, earlier steps are polished cell by cell."""

    tiled = True

    def __init__(self, solution: PartSolution, scales: Mapping[int, CellScales], *, last_only: bool = False) -> None:
        super().__init__(solution, scales)
        self._last_only, self._unsettled = last_only, 0
        self._at_once: tuple[int, ...] = ()  # the steps at which all cells take the field of the whole part
        self._whole: dict[tuple[int, ...], dict[int, _Cells]] = {}  # by the steps, the last ones only, and by region

    def expect(self, nodes: float, steps: Sequence[int], comm: MPI.Intracomm) -> None:
        """Solve the whole part on all ranks, if that is less work than the least blocks of the tiles."""
        part = self.solution.cellular if nodes else None
        if part is None or not part.joinable:
            return
        margins, (number, lattice) = Margins(self), next(iter(part.lattices.items()))
        first, end = lattice.extent
        tile, whole = Core.at(number, (first + end) // 2, TILE), Core(number, tuple(first), tuple(end))
        tiles = nodes * (1 + (1 + 2 / TILE) ** len(first)) * margins.steps_to_reach(tile, 1, steps[-1])
        size = sum(one.count * len(one.cell.points) for one in part.lattices.values())
        if size > tiles or size * margins.steps_to_reach(whole, 1, steps[-1]) > tiles:
            return
        if part.is_whole(cells := part.everything()) and margins.permits(cells):
            with suppress(NoConvergence):
                self._whole = {tuple(steps): _by_cell(*margins.solve(whole, 1, steps, comm, cells), comm)}
                self._at_once = tuple(steps)

    def polish(self, batch: Batch, steps: Sequence[int]) -> Iterator[tuple[Fields, Array]]:
        if not self.solution.cellular.joinable:
            return super().polish(batch, steps)
        if self._last_only and len(steps) > 1:
            return chain(super().polish(batch, steps[:-1]), self.polish(batch, steps[-1:]))
        copies, margins, own = batch.copies, Margins(self), _Cells.of(batch.copies)
        result = np.empty((len(steps), len(copies.ids)))
        try:
            for tile in np.unique(batch.cells[np.unique(copies.node_cells)] // TILE * TILE, axis=0):
                core = Core.at(batch.region.number, tile, TILE)
                cells = margins.selection(core, 0)[core.region]
                nodes, sizes = own.nodes_of(cells)
                values, known = self._grown(margins, core, cells, steps)
                result[:, nodes] = values[:, np.repeat(sizes > 0, known)]
        except NoConvergence:
            return super().polish(batch, steps)
        return zip(map(batch.fields, steps), result, strict=True)

    def warnings(self, comm: MPI.Intracomm) -> list[str]:
        result = super().warnings(comm)
        if summed(comm, self._unsettled):
            result.append(
                "Polished values had not settled in some cells when their blocks reached the limit of size. "
                "Go by the hot spot and the probes of the run, or raise accuracy.effort."
            )
        return result

    def _grown(self, margins: Margins, core: Core, cells: Array, steps: Sequence[int]) -> tuple[Array, Array]:
        """The field, (steps, nodes of the tile's cells one after another), and how many nodes each cell has."""

        def read(margin: int) -> tuple[Array, Array]:
            # In a small part, the blocks of many tiles grow into the whole of it.
            whole = margins.is_whole(core, margin)
            if not (found := self._whole.get(tuple(steps)) if whole or self._at_once == tuple(steps) else None):
                found = _by_cell(*margins.solve(core, margin, steps, MPI.COMM_SELF), MPI.COMM_SELF)
            if whole:
                self._whole = {tuple(steps): found}
            nodes, sizes = found[core.region].nodes_of(cells)
            return found[core.region].values[:, nodes], sizes

        start, sizes = read(0)
        if self._at_once == tuple(steps):
            return start, sizes
        growth = margins.grow(core, start, lambda margin: read(margin)[0])
        self._unsettled += not growth.settled
        return growth.values, sizes


class _Cells(NamedTuple):
    """Cells with their nodes, one cell after another. A cell's nodes are always in one order."""

    cells: Array
    sizes: Array
    values: Array  # (steps, nodes)

    @classmethod
    def of(cls, copies: Copies, values: Array | None = None) -> "_Cells":
        sizes = np.bincount(copies.node_cells, minlength=len(copies.cells))
        return cls(copies.lattice.wrapped(copies.cells), sizes, np.empty(0) if values is None else values)

    def nodes_of(self, cells: Array) -> tuple[Array, Array]:
        """The nodes of some cells, and how many each has here."""
        found = (self.cells == cells[:, None]).all(axis=2)
        positions = found.argmax(axis=1)
        starts, sizes = (np.cumsum(self.sizes) - self.sizes)[positions], self.sizes[positions] * found.any(axis=1)
        return ranges(starts, sizes), sizes


def _by_cell(block: Block, fields: Iterator[Array], comm: MPI.Intracomm) -> dict[int, _Cells]:
    """By region, on every rank: a block is no larger than one rank would solve."""
    values = np.array(list(fields))
    mine = [(own.region.number, _Cells.of(own.copies, values[:, own.nodes])) for own in block.shares]
    found = [item for theirs in comm.allgather(mine) for item in theirs] if comm.size > 1 else mine
    result = {}
    for region in {number for number, _ in found}:
        cells, sizes, own = zip(*(one for number, one in found if number == region), strict=True)
        result[region] = _Cells(np.concatenate(cells), np.concatenate(sizes), np.hstack(own))
    return result
