"""Oversampling: connected blocks of cells, with a margin that grows until what is read off them settles."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from mpi4py import MPI

from hpchoms.accuracy.thresholds import LEAST, SETTLED
from hpchoms.arrays import Array
from hpchoms.case.sections.boundary import SIDES
from hpchoms.case.walls import DIRICHLET
from hpchoms.fine.joining import Selection
from hpchoms.heat.operator import Operator
from hpchoms.heat.runaway import NoConvergence
from hpchoms.micro.patch import Block
from hpchoms.micro.polish import Polisher, history

_CHEAP_NODES, _CHEAP_WORK = 6e4, 6e5  # of such a block, and times its steps
_MOST_NODES = 1_000_000  # of a block, times accuracy.effort
_WIDEST = {2: 16, 3: 4}  # margin, by dimension, times the root of accuracy.effort where that is over 1
_MOST_STEPS = 400  # of a block's history; past that, the older ones are taken several at a time
_KEPT_NODES = 250_000  # of all blocks that are kept for another use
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
    changes: Array | None  # to expect of a wider margin; 0 for the whole part; None if there was no room for one
    settled: bool


class Margins:
    """Makes the blocks of one solution."""

    def __init__(self, polisher: Polisher) -> None:
        self.polisher, solution = polisher, polisher.solution
        self._solution, self._part, accuracy = solution, solution.cellular, solution.case.accuracy
        span = float(np.ptp(solution.range))
        self._allowed = max(SETTLED * accuracy.tolerance * span, polisher.options.for_span(span))
        self._most_nodes, self._direct = _MOST_NODES * accuracy.effort, accuracy.direct
        self._widest = _WIDEST[solution.mesh.dim] * max(accuracy.effort, 1) ** 0.5
        self._kept: dict[tuple[object, ...], tuple[float, Block, Operator]] = {}

    def selection(self, core: Core, margin: int) -> Selection:
        """The core with that many layers of cells round it, and the other regions' cells in the same space."""
        lattice = self._part.lattices[core.region]
        first, end = np.subtract(core.first, margin), np.add(core.end, margin)
        own = {core.region: lattice.cells_in(first, end)}
        if len(self._part.lattices) == 1 or not margin:
            return own
        shares = np.indices([5] * len(first)).reshape(len(first), -1).T / 4
        return {**self._part.within(lattice.copies_of(first[None], shares * (end - first))), **own}

    def half(self, core: Core, point: Sequence[float]) -> Selection:
        """For cells too large for a whole margin: the 2^dim that meet at the core's corner nearest to a point."""
        place = self._part.lattices[core.region].coordinates(np.array([point]))[0]
        return self.selection(Core.at(core.region, np.add(core.first, np.rint(place % 1).astype(int) - 1), 2), 0)

    def solve(
        self, core: Core, margin: int, steps: Sequence[int], comm: MPI.Intracomm, cells: Selection | None = None
    ) -> tuple[Block, Iterator[Array]]:
        """A block, or other `cells` that are no thicker, and its field at each of the ascending `steps`. Collective."""
        selection = cells or self.selection(core, margin)
        (block, operator), memory = self._assembled(selection, comm), self._memory(core, margin, selection)
        return block, self.polisher.solve(block, steps, memory, operator, _MOST_STEPS)

    def steps_to_reach(self, core: Core, margin: int, step: int) -> int:
        """How many a block takes to forget its start."""
        memory = self._memory(core, margin, self.selection(core, margin))
        return max(len(history(self._solution.times, memory, step, _MOST_STEPS)) - 1, 1)

    def grow(
        self, core: Core, start: Array, read: Callable[[int], Array], doubt: Callable[[int], float] | None = None
    ) -> Growth:
        """From the values with no margin, double it until those of `read(margin)` settle.

        An offset of all its Dirichlet data hardly shows in that. So it grows on while their `doubt(margin)` counts.
        A block that has one is the hot spot's, and may go one doubling further if its change passes the tolerance.
        """
        # A block of two margins that is the whole part costs little more than one of one, and leaves no doubt.
        whole = self.is_whole(core, 2) and self.permits(self.selection(core, 2))
        result, margin = Growth(start, 0, None, False), 2 if whole else 1
        widest = self._widest
        while not result.settled and margin <= widest and self.permits(self.selection(core, margin)):
            try:
                values = read(margin)
            except NoConvergence:
                break
            if self.is_whole(core, margin):
                return Growth(values, margin, 0 * values, True)
            changes = np.abs(values - result.values) * max(self._reach(core) / margin, 1)
            # One cell's faces may be where the block's are not, so the first change must be far smaller.
            settled = changes.max(initial=0) <= self._allowed * (LEAST / SETTLED if margin == 1 else 1)
            if doubt is not None and 2 * margin > self._widest and changes.max() > self._allowed / SETTLED:
                widest = 2 * self._widest
            if settled and doubt is not None:
                settled = not doubt(margin) or changes.max() + doubt(margin) <= LEAST / SETTLED * self._allowed
            result, margin = Growth(values, margin, changes, bool(settled)), 2 * margin
        return result

    def permits(self, selection: Selection) -> bool:
        small = self._part.joinable and self._part.nodes(selection) <= self._most_nodes
        return small and (self._direct or not self._part.is_whole(selection))

    def is_whole(self, core: Core, margin: int) -> bool:
        """Whether the block is the whole part, so that it takes nothing from the multi-scale field."""
        return self._part.is_whole(self.selection(core, margin))

    def is_cheap(self, core: Core, margin: int, step: int) -> bool:
        nodes = self._part.nodes(self.selection(core, margin)) / min(self._solution.case.accuracy.effort, 1)
        return nodes <= _CHEAP_NODES and nodes * self.steps_to_reach(core, margin, step) <= _CHEAP_WORK

    def _assembled(self, selection: Selection, comm: MPI.Intracomm) -> tuple[Block, Operator]:
        """Both peaks, and probes near them, mostly have the same blocks. So the last few are kept."""
        key, kept = (comm.size, *((number, cells.tobytes()) for number, cells in selection.items())), self._kept
        if key not in kept:
            nodes = self._part.nodes(selection)
            while kept and nodes + sum(size for size, _, _ in kept.values()) > _KEPT_NODES:
                del kept[next(iter(kept))]
            block = Block(self._solution, selection, comm)
            kept[key] = nodes, block, self.polisher.assembled(block)
        return kept[key][1:]

    def _reach(self, core: Core) -> float:
        """In cells: a block that is narrower than this has shown only its share of what a wide one would change."""
        solution, lattice = self._solution, self._part.lattices[core.region]
        reach = max(region.response.reach for region in solution.microstructures) if solution.enrichment else 0.0
        return float(min(reach, (solution.high - solution.low).max() / 2) / lattice.period.max())

    def _memory(self, core: Core, margin: int, selection: Selection) -> float:
        """The slowest time of a block, at most: as if it were held at one end of each axis that has a Dirichlet end."""
        lattice, scales = self._part.lattices[core.region], self.polisher.scales
        first, end = np.subtract(core.first, margin), np.add(core.end, margin)
        open_ended = (first > lattice.extent[0]) | (end < lattice.extent[1]) | self._held_axes
        waves = (np.pi / 2 / ((end - first) * lattice.period)[open_ended]) ** 2
        cell_time = max((scales[number].time for number in selection if number in scales), default=0.0)
        return cell_time + self._slowness[list(selection)].max() / (waves.sum() + 1e-100)

    @cached_property
    def _held_axes(self) -> Array:
        """A mask of those along which a Dirichlet wall ends every line through a part of one region."""
        (lattice, *others), case, mesh = self._part.lattices.values(), self._solution.case, self._solution.mesh
        if others or not lattice.frame.identity or lattice.cell.contacts is not None:
            return np.zeros(mesh.dim, bool)
        held = self._solution.problem.loads.walls.tags(*DIRICHLET)
        ends = SIDES[: 2 * mesh.dim] if case.domain and case.domain.box else ["all"] * 2 * mesh.dim
        return np.reshape([held.issuperset(mesh.names[name]) for name in ends], (-1, 2)).any(axis=1)

    @cached_property
    def _slowness(self) -> Array:
        """For each region, the largest heat capacity over the least conductivity."""
        laws, at = self._solution.region_laws, np.linspace(*self._solution.lawful_range, _LAW_SAMPLES)
        at = np.union1d(at, laws.landmarks(at[0], at[-1]))
        least = np.linalg.eigvalsh(laws.conductivity(at))[..., 0]
        return (laws.heat_capacity(at) / np.maximum(least, 1e-100)).max(axis=1)
