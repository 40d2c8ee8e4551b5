"""Polishing any cells for `zoom` and `compare`: tile by tile, each in a block with the margin that it needs.

Tiles are fixed in the lattice, so a cell gets the same field whatever else is asked for.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from hpchoms.accuracy.margins import Core, Margins
from hpchoms.arrays import Array
from hpchoms.fine.copies import Copies
from hpchoms.heat.runaway import NoConvergence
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
        self._whole: dict[tuple[int, ...], tuple[Block, list[Array]]] = {}  # by the steps: the last one only

    def polish(self, batch: Batch, steps: Sequence[int]) -> Iterator[tuple[Fields, Array]]:
        if not self.solution.cellular.joinable:
            return super().polish(batch, steps)
        if self._last_only and len(steps) > 1:
            return chain(super().polish(batch, steps[:-1]), self.polish(batch, steps[-1:]))
        margins, copies = Margins(self), batch.copies
        result = np.empty((len(steps), len(copies.ids)))
        try:
            for tile in np.unique(batch.cells[np.unique(copies.node_cells)] // TILE * TILE, axis=0):
                core = Core.at(batch.region.number, tile, TILE)
                cells = margins.selection(core, 0)[core.region]
                values = self._grown(margins, core, cells, steps)
                nodes, sizes = _nodes_of(copies, cells)
                result[:, nodes] = values.values[:, np.repeat(sizes > 0, values.sizes)]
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

    def _grown(self, margins: Margins, core: Core, cells: Array, steps: Sequence[int]) -> "_TileField":
        def read(margin: int) -> _TileField:
            block, fields = self._solved(margins, core, margin, steps)
            own = next(share for share in block.shares if share.region.number == core.region)
            nodes, sizes = _nodes_of(own.copies, cells)
            return _TileField(np.array([field[own.nodes[nodes]] for field in fields]), sizes)

        start = read(0)
        growth = margins.grow(core, start.values, lambda margin: read(margin).values)
        self._unsettled += not growth.settled
        return _TileField(growth.values, start.sizes)

    def _solved(self, margins: Margins, core: Core, margin: int, steps: Sequence[int]) -> tuple[Block, list[Array]]:
        """In a small part, the blocks of many tiles grow into the whole of it."""
        whole = margins.is_whole(core, margin)
        if whole and tuple(steps) in self._whole:
            return self._whole[tuple(steps)]
        block, fields = margins.solve(core, margin, steps, MPI.COMM_SELF)
        result = block, list(fields)
        if whole:
            self._whole = {tuple(steps): result}
        return result


class _TileField(NamedTuple):
    values: Array  # (steps, nodes of the tile's cells, one after another)
    sizes: Array  # the nodes of each cell


def _nodes_of(copies: Copies, cells: Array) -> tuple[Array, Array]:
    """The nodes of some cells, one after another, and how many each has here. A cell's are always in one order."""
    found = (copies.lattice.wrapped(copies.cells) == cells[:, None]).all(axis=2)
    positions = np.where(found.any(axis=1), found.argmax(axis=1), -1)
    starts, ends = (np.searchsorted(copies.node_cells, positions, side) for side in ("left", "right"))
    return np.concatenate([np.arange(start, end) for start, end in zip(starts, ends, strict=True)]), ends - starts
