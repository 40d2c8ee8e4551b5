"""A pass over the macro nodes: how hot each phase gets in a cell there.

All nodes are evaluated at the key steps only. Those are chosen by a sample of the nodes, which is evaluated at
every step, so that what lies between two key steps follows by linear interpolation.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from hpchoms.arrays import Array
from hpchoms.micro.key_steps import choose_key_steps
from hpchoms.model.derivatives import Derivatives
from hpchoms.model.expansion import PhaseLevels
from hpchoms.model.part import PartSolution
from hpchoms.model.region import Microstructure, RegionSolution
from hpchoms.model.window import Window
from hpchoms.parallel.collective import largest, share

HOMOGENIZED = -1  # in place of a phase: T0 itself
_SAMPLED_SHARE = 1 / 48  # of the nodes: one in a block of under four a side in 3D, and of seven in 2D
_LEAST_SAMPLED = 800
_GOLDEN = (5**0.5 - 1) / 2  # its multiples spread evenly, and fall into step with no grid
_TIE = 2e-4  # of the span of temperatures: scores that are closer differ by the solver's noise, and the first node wins


class Candidate(NamedTuple):
    """A macro node worth a look for the hot spot of one phase, or of HOMOGENIZED."""

    region: RegionSolution
    phase: int
    position: Array  # (dim,)
    temperature: float  # of the second-order field in a cell there


class RegionShare:
    """The nodes of one region among this rank's macro nodes."""

    def __init__(self, region: RegionSolution, owned: Array) -> None:
        self.region, self._owned = region, owned

    @cached_property
    def window(self) -> Window:
        return Window(self.region, self._owned)

    @cached_property
    def nodes(self) -> Array:
        """Their macro numbers."""
        if not self.region.has_borders:
            return self._owned
        return self.window.numbers[self.window.core]

    def temperature(self, step: int) -> Array:
        return self.region.macro.series.field(step)[self.nodes]


class Screening:
    """Each rank takes its share of the nodes. Everything here is collective."""

    def __init__(self, solution: PartSolution, comm: MPI.Intracomm, owned: Array | None = None) -> None:
        """`owned` are the numbers of this rank's nodes. The solver's partition is compact, so it needs few others."""
        self.solution, self._comm, total = solution, comm, len(solution.mesh.points)
        self.nodes = np.arange(total)[share(total, comm)] if owned is None else np.sort(owned).astype(np.int64)
        self.shares = {region.number: RegionShare(region, self.nodes) for region in solution.regions}
        # By region number and step, on this rank: each phase's peak among the sampled nodes, and last that of T0.
        shape = (solution.last + 1, len(solution.case.phases) + 1)
        self._sampled = {region.number: np.full(shape, -np.inf) for region in solution.microstructures}

    @cached_property
    def key_steps(self) -> list[int]:
        """Ascending, with the first and the last step."""
        solution = self.solution
        if solution.last < 3:
            return list(range(solution.last + 1))
        samples = [self._sample(region) for region in solution.microstructures]

        def signals(step: int) -> list[Array]:
            record = solution.records[step]
            result = [np.array([record.lowest, record.highest])]
            for region, sample in zip(solution.microstructures, samples, strict=True):
                temperature, (_, peaks) = self._levels(region, sample, step)
                present, tops = region.fractions > 0, self._sampled[region.number][step]
                result += [temperature, peaks[present]]
                tops[:-1], tops[-1] = (
                    (temperature + peaks).max(axis=1, initial=-np.inf),
                    temperature.max(initial=-np.inf),
                )
            return result

        return choose_key_steps(solution.times, signals, solution.range[1] - solution.range[0], self._comm)

    def _peaks(self, step: int) -> Array:
        """(microstructures, phases), on this rank."""
        found = (
            self._levels(one, self.shares[one.number].window.derivatives, step) for one in self.solution.microstructures
        )
        return np.array([(macro + levels.peaks).max(axis=1, initial=-np.inf) for macro, levels in found])

    def highest(self) -> dict[int, Array]:
        """By region number, (phases, steps): the peak of the second-order field; -inf for a phase that it lacks."""
        solution, result = self.solution, {}
        for plain in solution.plain_regions:
            result[plain.number] = self._hottest(plain) + np.where(plain.fractions, 0, -np.inf)[:, None]
        if not solution.microstructures:
            return result
        keys = self.key_steps
        peaks = largest(self._comm, [self._peaks(step) for step in keys])
        for region, at_keys in zip(solution.microstructures, peaks.transpose(1, 2, 0), strict=True):
            macro, sampled = self._hottest(region), largest(self._comm, self._sampled[region.number]).T
            result[region.number] = rows = np.full((len(at_keys), len(macro)), -np.inf)
            for phase in np.flatnonzero(region.fractions):
                # The sample gives the course between key steps, and those mend its level.
                course = macro + (sampled[phase] - sampled[-1] if np.isfinite(sampled[-1]).all() else 0.0)
                rows[phase] = course + np.interp(solution.times, solution.times[keys], at_keys[phase] - course[keys])
        return result

    def candidates(self, step: int, count: int) -> list[Candidate]:
        """The best nodes of each region, the same on all ranks and hottest first for each phase.

        A microstructure gives up to `count`, in different cells, for each of its phases and for HOMOGENIZED.
        A plain region gives its hottest node.
        """
        solution, result = self.solution, []
        for plain in solution.plain_regions:
            own = self.shares[plain.number]
            result += self._best(own, plain.phase, own.temperature(step), own.nodes[:, None], 1)
        for region in solution.microstructures:
            own = self.shares[region.number]
            temperature, levels = self._levels(region, own.window.derivatives, step)
            scores = dict(enumerate(temperature + levels.peaks)) | {HOMOGENIZED: temperature}
            # A node on a face between cells counts to the lower one, whatever the round-off.
            cells = np.floor(region.lattice.coordinates(solution.mesh.points[own.nodes]) - 1e-5)
            cells = np.clip(cells, region.lattice.extent[0], region.lattice.extent[1] - 1)
            for phase in (*np.flatnonzero(region.fractions).tolist(), HOMOGENIZED):
                result += self._best(own, phase, scores[phase], cells, count)
        return result

    def _sample(self, region: Microstructure) -> Derivatives:
        """At some of this rank's nodes, chosen by their numbers. A small region gets more, so that it has a say."""
        mesh, window = self.solution.mesh, self.shares[region.number].window
        fraction = max(_SAMPLED_SHARE, _LEAST_SAMPLED / len(mesh.points))
        fraction *= max(len(mesh.elements) / region.extent.elements / 4, 1)
        chosen = window.core[window.numbers[window.core] * _GOLDEN % 1 < fraction]
        return Derivatives(region, window.rings, window.numbers, chosen)

    def _levels(self, region: Microstructure, nodes: Derivatives, step: int) -> tuple[Array, PhaseLevels]:
        """T0 at some nodes, and the phases' levels above it. The initial state has no correctors."""
        state = nodes.local(step)
        levels = region.levels(state)
        if self.solution.is_initial(step):
            levels.means[:], levels.peaks[region.fractions > 0] = 0.0, 0.0
        return state.temperature, levels

    def _hottest(self, region: RegionSolution) -> Array:
        """(steps,): the highest T0 in a region."""
        if not region.has_borders:
            return np.array([record.highest for record in self.solution.records])
        own, steps = self.shares[region.number], range(self.solution.last + 1)
        return largest(self._comm, [own.temperature(step).max(initial=-np.inf) for step in steps])

    def _best(self, own: RegionShare, phase: int, scores: Array, cells: Array, count: int) -> list[Candidate]:
        tie = _TIE * np.ptp(self.solution.range) + 1e-300
        scores, result = scores.copy(), []
        for _ in range(count):
            top = float(largest(self._comm, scores.max(initial=-np.inf)))
            if top == -np.inf:
                break
            first = np.flatnonzero(scores >= top - tie)[:1]
            mine = [(int(own.nodes[row]), cells[row].tolist()) for row in first]
            node, cell = min(self._comm.allreduce(mine))
            result.append(Candidate(own.region, phase, np.array(self.solution.mesh.points[node]), top))
            same = np.flatnonzero(cells[:, 0] == cell[0])
            scores[same[(cells[same] == cell).all(axis=1)]] = -np.inf
        return result
