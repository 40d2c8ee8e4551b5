"""Connected blocks of cells, with a margin that grows until what is read off them settles."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import count

import numpy as np
from mpi4py import MPI

from hpchoms.arrays import Array
from hpchoms.cutting.joining import Selection
from hpchoms.heat.stepper import NoConvergence
from hpchoms.micro.patch import Block
from hpchoms.micro.polish import Polisher

_SETTLED = 0.3  # of the tolerance: a change with the margin that counts as none
_JOIN_ERROR = 0.2  # of that: what joining unlike meshes at a border errs by, so that a smaller change is no gain
_MOST_NODES = 1_000_000  # of a block, times accuracy.effort
_MOST_STEPS = 400  # of a block's history; past that, the older ones are taken several at a time
_LAW_SAMPLES = 257


@dataclass(frozen=True)
class Core:
    """A box of cells in one region's lattice."""

    region: int
    first: tuple[int, ...]
    end: tuple[int, ...]

    @classmethod
    def at(cls, region: int, cell: Array, width: int = 1) -> "Core":
        return cls(region, tuple(cell.tolist()), tuple((cell + width).tolist()))


@dataclass(frozen=True, eq=False)
class Growth:
    values: Array
    margin: int
    change: float | None  # with the last margin; 0 if the block is the whole part; None if there was no room for one
    settled: bool


class Margins:
    """Where the expansion is in doubt, two blocks that agree can both be wrong. A `wary` one asks for three."""

    def __init__(self, polisher: Polisher, *, wary: bool) -> None:
        self.polisher, self.wary, solution = polisher, wary, polisher.solution
        self._solution, self._part = solution, solution.cellular
        accuracy = solution.case.accuracy
        self._allowed = max(_SETTLED * accuracy.tolerance * float(np.ptp(solution.range)), polisher.options.tolerance)
        self._most_nodes = _MOST_NODES * accuracy.effort

    def selection(self, core: Core, margin: int) -> Selection:
        """The core with that many layers of cells round it, and the other regions' cells in the same space."""
        lattice = self._part.lattices[core.region]
        first, end = np.subtract(core.first, margin), np.add(core.end, margin)
        own = {core.region: lattice.cells_in(first, end)}
        if len(self._part.lattices) == 1 or not margin:
            return own
        shares = np.indices([5] * len(first)).reshape(len(first), -1).T / 4
        return {**self._part.within(lattice.positions(first[None], shares * (end - first))), **own}

    def solve(
        self, core: Core, margin: int, steps: Sequence[int], comm: MPI.Intracomm
    ) -> tuple[Block, Iterator[Array]]:
        """A block, and its field at each of the ascending `steps`. Collective."""
        selection = self.selection(core, margin)
        block, memory = Block(self._solution, selection, comm), self._memory(core, margin, selection)
        return block, self.polisher.solve(block, steps, memory, most_steps=_MOST_STEPS)

    def grow(
        self,
        core: Core,
        start: Array,
        read: Callable[[int], Array],
        *,
        watched: slice = slice(None),
        most: float = np.inf,
    ) -> Growth:
        """From the values with no margin, double it up to `most`, until the `watched` of `read(margin)` settle."""
        result, calm = Growth(start, 0, None, False), 0
        for margin in (2**power for power in count()):
            if margin > most or not self.allows(core, margin):
                break
            try:
                values = read(margin)
            except NoConvergence:
                break
            change = float(np.abs(values - result.values)[watched].max(initial=0))
            if not self.wary and change < _JOIN_ERROR * self._allowed and len(self.selection(core, margin)) > 1:
                return Growth(result.values, result.margin, change, True)
            if self.is_whole(core, margin):
                return Growth(values, margin, 0.0, True)
            calm = calm + 1 if change <= self._allowed else 0
            result = Growth(values, margin, change, calm > self.wary)
            if result.settled:
                break
        return result

    def allows(self, core: Core, margin: int) -> bool:
        return self._part.joinable and self._part.nodes(self.selection(core, margin)) <= self._most_nodes

    def is_whole(self, core: Core, margin: int) -> bool:
        """Whether the block is the whole part, so that it takes nothing from the multi-scale field."""
        return self._part.is_whole(self.selection(core, margin))

    def _memory(self, core: Core, margin: int, selection: Selection) -> float:
        """The slowest time of a block, at most: as if it were held at one end of each axis that it does not span."""
        lattice, scales = self._part.lattices[core.region], self.polisher.scales
        first, end = np.subtract(core.first, margin), np.add(core.end, margin)
        open_ended = (first > lattice.extent[0]) | (end < lattice.extent[1])
        waves = (np.pi / 2 / ((end - first) * lattice.period)[open_ended]) ** 2
        cell_time = max((scales[number].time for number in selection if number in scales), default=0.0)
        return cell_time + self._slowness[list(selection)].max() / (waves.sum() + 1e-100)

    @cached_property
    def _slowness(self) -> Array:
        """For each region, the largest heat capacity over the least conductivity."""
        laws, at = self._solution.region_laws, np.linspace(*self._solution.lawful_range, _LAW_SAMPLES)
        least = np.linalg.eigvalsh(laws.conductivity(at))[..., 0]
        return (laws.heat_capacity(at) / np.maximum(least, 1e-100)).max(axis=1)
