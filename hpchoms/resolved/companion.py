"""The homogenized problem on the blocks of a sampled DNS, which costs little and tells what the blocks miss.

It is solved twice: on sample cells, and by ordinary elements that fill the blocks. The difference is the blocks' own
error, and is added to the sampled DNS. It vanishes where every block is one cell. Everything here is collective.
"""

from collections.abc import Generator
from dataclasses import dataclass, replace

import numpy as np
from mpi4py import MPI

from hpchoms.arrays import Array
from hpchoms.fem.locate import Locator, Stencil
from hpchoms.fine.copies import Copies
from hpchoms.fine.joining import CellularPart
from hpchoms.heat.law_table import Tabulator
from hpchoms.heat.node_map import NodeMap
from hpchoms.heat.problem import HeatProblem
from hpchoms.heat.simulation import Simulation
from hpchoms.heat.totals import Totals
from hpchoms.mesh.distributed import DistributedMesh, distribute
from hpchoms.mesh.structured import mirrored_grid, unit_grid
from hpchoms.micro.readings import PeakFinder, PeakHistory, hottest
from hpchoms.offline.libraries import RegionTabulator
from hpchoms.parallel.collective import largest
from hpchoms.resolved.blocks import Blocks, Curvature
from hpchoms.resolved.sampling import BlockLattice, SampledMesh, on_blocks, own_blocks, sampled_mesh

# Of a block along each axis. Elements that fill it err by 1/16 of what the block does, and a node lies in its middle.
_DIVISIONS = 4
_PARTED = 1000  # the best direction's k over the worst one's
_INWARDS = 1e-8  # of a cell
Steps = Generator[tuple[float, Array], None, None]


@dataclass(frozen=True, eq=False)
class Homogenized:
    """A part whose cells are uniform, with the laws of its regions."""

    problem: HeatProblem
    part: CellularPart
    tabulator: Tabulator

    @classmethod
    def of(cls, problem: HeatProblem, part: CellularPart, tabulator: RegionTabulator) -> "Homogenized":
        lattices, dim = {}, len(part.period)
        k = np.linalg.eigvalsh(tabulator.laws.conductivity(np.array([tabulator.law_table.low]))[:, 0])
        for number, lattice in part.lattices.items():
            # Where heat cannot cross from one row of nodes to the next, each row must have its own true volume.
            parted = k[number, -1] > _PARTED * k[number, 0]
            grid = mirrored_grid(_DIVISIONS, dim) if parted else unit_grid([_DIVISIONS] * dim)
            lattices[number] = replace(lattice, cell=replace(grid, phases=grid.phases + np.int32(number)))
        uniform = replace(part, lattices=lattices, conductivities=problem.mixtures @ part.conductivities)
        return cls(problem, uniform, tabulator)

    def simulation(self, mesh: DistributedMesh, node_map: NodeMap | None = None) -> Simulation:
        return Simulation(self.problem, mesh.mesh, mesh.layout, tabulator=self.tabulator, node_map=node_map)


@dataclass(frozen=True, eq=False)
class Pilot:
    """Where the homogenized field needs narrow blocks."""

    curvatures: list[Curvature]  # for each axis
    peaks: Array  # (2, dim): where it is hottest, at the end and over the run


class _Filled:
    """The blocks filled with ordinary elements."""

    def __init__(self, comm: MPI.Intracomm, problem: Homogenized, blocks: Blocks) -> None:
        part = on_blocks(problem.part, blocks, stretched=True)
        joined = part.assemble(comm, own_blocks(comm, problem.part, blocks), separate=False)
        self.mesh = distribute(comm, joined.piece)
        self.copies = [side.copies for side in joined.sides]
        order = np.argsort(self.mesh.numbers)
        self.nodes = [order[np.searchsorted(self.mesh.numbers, side.numbers, sorter=order)] for side in joined.sides]


def pilot(comm: MPI.Intracomm, problem: Homogenized, blocks: Blocks) -> Pilot:
    filled, dim = _Filled(comm, problem, blocks), len(blocks.shape)
    finder, history = PeakFinder(comm, filled.mesh.mesh, len(problem.part.conductivities)), PeakHistory()
    shapes = [(len(copies.cells), *[_DIVISIONS + 1] * dim) for copies in filled.copies]
    grids = [np.full(shape, np.nan) for shape in shapes]  # a cut leaves some of their nodes out
    bends = [[np.zeros(np.diff(grid, 2, axis=axis + 1).shape) for axis in range(dim)] for grid in grids]
    corners = [np.flatnonzero(copies.stencil.weights[:, 0] == 1) for copies in filled.copies]
    lowest = np.inf
    for state in problem.simulation(filled.mesh):
        history.add(finder(state.time, state.temperature, state.extremes[1] - min(lowest, state.extremes[0])))
        lowest = min(lowest, state.extremes[0])
        for copies, nodes, own, grid, bend in zip(filled.copies, filled.nodes, corners, grids, bends, strict=True):
            places = copies.node_cells[own], copies.stencil.nodes[own, 0]
            grid.reshape(len(grid), (_DIVISIONS + 1) ** dim)[places] = state.temperature[nodes[own]]
            for axis in range(dim):
                np.fmax(bend[axis], np.abs(np.diff(grid, 2, axis=axis + 1)), out=bend[axis])
    peaks = [hottest(found.values()) for found in (history.final, history.overall)]
    # A field that is flat but for round-off does not bend.
    span = max(peaks[1].temperature - lowest, 1e-7 * abs(lowest), 1e-300)
    curvatures = []
    for axis, edges in enumerate(np.array(one) for one in blocks.edges):
        inner = np.zeros((len(edges) - 1, _DIVISIONS + 1))
        for copies, bend in zip(filled.copies, bends, strict=True):
            others = tuple(other + 1 for other in range(dim) if other != axis)
            np.maximum.at(inner[:, 1:-1], copies.cells[:, axis], bend[axis].max(axis=others))
        inner = largest(comm, inner) / (np.diff(edges)[:, None] / _DIVISIONS) ** 2 / span
        knots = np.interp(np.arange(len(inner) * _DIVISIONS + 1) / _DIVISIONS, np.arange(len(edges)), edges)
        curvatures.append(Curvature(knots, np.maximum(inner[:, 1:], inner[:, :-1]).ravel()))
    return Pilot(curvatures, np.array([peak.position for peak in peaks]))


class MacroCorrection:
    """What to add to the nodes of a sampled DNS, at times that only go forwards."""

    def __init__(self, comm: MPI.Intracomm, problem: Homogenized, blocks: Blocks, target: SampledMesh) -> None:
        self._problem, self._filled = problem, _Filled(comm, problem, blocks)
        self._samples = sampled_mesh(comm, problem.part, blocks)
        samples = [side.copies for side in self._samples.sides]
        starts = np.cumsum([0, *(len(copies.ids) for copies in samples)])
        self._from_filled = _stencil(self._filled.copies, self._filled.nodes, samples)
        own_nodes = [np.arange(start, end) for start, end in zip(starts, starts[1:], strict=False)]
        self._to_target = _stencil(samples, own_nodes, [side.copies for side in target.sides])
        self._histories = [_History(self._reference()), _History(self._sampled())]
        self.mean = 0.0  # what the mean needs besides, since a sample is not the mean of its block
        self.totals: Array | None = None  # and what the sums of `Totals.read` need

    def __call__(self, time: float) -> Array:
        reference, sampled = (history.at(time) for history in self._histories)
        field, mean, self.totals = np.split(reference - sampled, self._samples.part.layout.size + np.arange(2))
        self.mean = mean[0] - self._sample_mean(field)
        return self._to_target(field)

    def close(self) -> None:
        for history in self._histories:
            history.close()
        self._samples.close()

    def _reference(self) -> Steps:
        """The field at the samples' nodes, followed by its mean and its totals."""
        simulation = self._problem.simulation(self._filled.mesh)
        totals = Totals(simulation)
        for state in simulation:
            field = state.temperature
            yield (
                state.time,
                np.hstack([self._from_filled(field), simulation.stepper.mean(field), totals.read(state)[0]]),
            )

    def _sampled(self) -> Steps:
        simulation = self._problem.simulation(self._samples.part, self._samples.node_map)
        totals, self._sample_mean = Totals(simulation), simulation.stepper.mean
        for state in simulation:
            yield (
                state.time,
                np.hstack([state.temperature, self._sample_mean(state.temperature), totals.read(state)[0]]),
            )


class _History:
    """Interpolates between the steps of a solve, which it drives on as far as needed."""

    def __init__(self, steps: Steps) -> None:
        self._steps = steps
        self._before = self._after = next(steps)

    def at(self, time: float) -> Array:
        while self._after[0] < time * (1 - 1e-12):
            self._before, self._after = self._after, next(self._steps)
        (start, before), (end, after) = self._before, self._after
        return after if end == start else before + (time - start) / (end - start) * (after - before)

    def close(self) -> None:
        self._steps.close()


def _stencil(sources: list[Copies], numbers: list[Array], targets: list[Copies]) -> Stencil:
    """The targets' nodes, region by region, on the sources, whose nodes have the given numbers."""
    nodes, weights = [], []
    for source, own, target in zip(sources, numbers, targets, strict=True):
        surface = np.concatenate([source.mesh.facets, source.borders])
        assert isinstance(source.lattice, BlockLattice)
        points = source.lattice.spread_out(source.cells[source.node_cells], source.mesh.points)
        # A node on a cell's face must not fall into the gap beside it.
        places = source.lattice.spread_out(target.cells[target.node_cells], target.mesh.points, _INWARDS)
        found, _ = Locator(replace(source.mesh, points=points, facets=surface)).stencil(places)
        nodes.append(own[found.nodes])
        weights.append(found.weights)
    return Stencil(np.concatenate(nodes), np.concatenate(weights))
