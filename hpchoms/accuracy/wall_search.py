"""The hot spot on a curved or slanted wall, where every cell is cut differently. Collective.

A poor conductor that lies open to the heat can be far hotter than its neighbours, which the macro field cannot tell.
So the wall's cells that could hold the peak are solved together, as one strip.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from mpi4py import MPI

from hpchoms.accuracy.margins import Core, Margins
from hpchoms.accuracy.thresholds import FELT
from hpchoms.arrays import Array
from hpchoms.case.walls import DIRICHLET
from hpchoms.fem.locate import Stencil
from hpchoms.fine.copies import among
from hpchoms.fine.surface import NONE, Wall
from hpchoms.io.memo import Memo
from hpchoms.layers.sites import periodic_axes, sampled_walls
from hpchoms.mesh.simplex import centres
from hpchoms.micro.hotspot import HotSpots, Spot
from hpchoms.micro.readings import PeakFinder, by_phase, hottest
from hpchoms.micro.reconstruct import Sampler
from hpchoms.model.region import Microstructure
from hpchoms.parallel.collective import joined, largest, share

_PLACES = 500  # on a wall, among which the search starts
_AROUND = {2: 60, 3: 8}  # cells on either side of the best place
_MOST_NODES, _MOST_WORK = 30_000, 4e5  # of a strip, and times its steps; both times accuracy.effort
_LEAST_CELLS, _MOST_STRIPS = 8, 5
_DIGITS = 4  # of the span: scores that are closer tie, so that the solver's noise does not choose


@dataclass(frozen=True)
class _Strip:
    spots: list[Spot]  # of each phase
    doubt: float  # what the cells that had no room in it may add


def search_walls(margins: Margins, spots: HotSpots, memo: Memo, comm: MPI.Intracomm) -> tuple[HotSpots, Array]:
    """The better hot spots, and what the cells that were left out may add to that at the end and over the run."""
    solution, doubts = margins.polisher.solution, np.zeros(2)
    part, regions = solution.cellular, {region.number: region for region in solution.microstructures}
    held = solution.problem.loads.walls.tags(*DIRICHLET)
    for lattice, wall in sampled_walls(part, regions) if part.joinable and solution.enrichment else ():
        regular = len(periodic_axes(part, lattice, wall)) + 1 == lattice.cell.dim
        if regular or wall.neighbour != NONE or wall.tag in held:
            continue
        for number, best in enumerate(hottest(found.values()) for found in (spots.final, spots.overall)):
            search = partial(_searched, margins, regions[lattice.number], wall, best, comm)
            strip = memo(("strip", lattice.number, wall.tag, len(wall.outwards), best.step), _Strip, search)
            final = [spot for spot in strip.spots if spot.step == solution.last]
            spots = replace(
                spots,
                final=by_phase([*spots.final.values(), *final]),
                overall=by_phase([*spots.overall.values(), *strip.spots]),
            )
            doubts[number] = max(doubts[number], strip.doubt)
    return spots, doubts


def _searched(margins: Margins, region: Microstructure, wall: Wall, best: Spot, comm: MPI.Intracomm) -> _Strip:
    solution, step = margins.polisher.solution, best.step
    span = float(np.ptp(solution.range))
    if solution.is_initial(step) or not span or not len(cells := _candidates(region, wall, best, span, comm)):
        return _Strip([], 0.0)
    spots, gain = list[Spot](), 0.0
    for _ in range(_MOST_STRIPS):
        count, found, earlier = _strip(margins, region, cells, step, comm)
        before = max([best.temperature, *(spot.temperature for spot in spots), *([] if spots else [earlier])])
        spots, cells = spots + found, cells[count:]
        # As long as later cells gain on earlier ones, those that are left may gain as much.
        gain = max([0.0, *(spot.temperature - before for spot in found)]) * bool(len(cells))
        if gain <= FELT * solution.case.accuracy.tolerance * span:
            break
    return _Strip(list(by_phase(spots).values()), gain)


def _strip(
    margins: Margins, region: Microstructure, cells: Array, step: int, comm: MPI.Intracomm
) -> tuple[int, list[Spot], float]:
    """How many of the cells it has room for, their peaks, and the peak of the first half of them."""
    solution, lattice, core = margins.polisher.solution, region.lattice, Core.at(region.number, cells[0])
    most = solution.case.accuracy.effort * min(_MOST_NODES, _MOST_WORK / margins.steps_to_reach(core, 1, step))
    (count, dim), span = cells.shape, float(np.ptp(solution.range))
    while True:
        near = cells[:count, None] + np.indices([3] * dim).reshape(dim, -1).T - 1
        near = np.unique(lattice.wrapped(near).reshape(-1, dim), axis=0)
        selection = {region.number: near[lattice.reaches(near)]}
        if count <= _LEAST_CELLS or (solution.cellular.nodes(selection) <= most and margins.permits(selection)):
            break
        count = max(int(0.8 * count), _LEAST_CELLS)
    if not margins.permits(selection):
        return count, [], -np.inf
    block, (field,) = margins.solve(core, 1, [step], comm, selection)
    own = lattice.cells_at(centres(block.mesh.points, block.mesh.elements))
    finder = PeakFinder(comm, block.mesh, len(region.fractions), among(own, cells[:count]))
    peaks = finder(solution.times[step], field, span).values()
    places = lattice.cells_holding(np.array([peak.position for peak in peaks]).reshape(-1, dim)).tolist()
    spots = [
        Spot(**vars(peak), step=step, region=region.number, cell=tuple(cell))
        for peak, cell in zip(peaks, places, strict=True)
    ]
    earlier = field[block.mesh.elements[among(own, cells[: count // 2])]].max(initial=-np.inf)
    return count, spots, float(largest(comm, earlier))


def _candidates(region: Microstructure, wall: Wall, best: Spot, span: float, comm: MPI.Intracomm) -> Array:
    """The cells on a wall that could be hotter than the `best` so far, the likeliest first."""
    lattice, (points, normals) = region.lattice, wall.spread(_PLACES)
    likely, most = _scores(region, points, normals, best.step, comm)
    if most.max() < best.temperature:
        return np.empty((0, points.shape[1]), np.int64)
    first = lattice.cells_holding(points[[np.round(likely / span, _DIGITS).argmax()]])[0]
    cells = lattice.cells_in(first - _AROUND[len(first)], first + _AROUND[len(first)] + 1)
    reach = float(np.linalg.norm(lattice.period)) / 2
    facets, weights, gaps = wall.locator.nearest_facet(lattice.points(cells, np.full(len(first), 0.5)), reach)
    cells, facets, weights = (values[gaps < reach] for values in (cells, facets, weights))
    feet = Stencil(wall.mesh.facets[facets], weights)(wall.mesh.points)
    likely, most = _scores(region, feet, wall.outwards[facets], best.step, comm)
    order = np.argsort(-np.round(likely / span, _DIGITS), kind="stable")
    return cells[order[most[order] >= best.temperature]]


def _scores(region: Microstructure, points: Array, normals: Array, step: int, comm: MPI.Intracomm) -> Array:
    """(2, points). Each rank takes a share of them, since their window may span the whole wall. Collective."""
    mine = share(len(points), comm)
    own = _own_scores(region, points[mine], normals[mine], step) if mine.stop > mine.start else np.empty((2, 0))
    return joined(comm, np.transpose(own)).T


def _own_scores(region: Microstructure, points: Array, normals: Array, step: int) -> tuple[Array, Array]:
    """How hot a cut cell is likely to get at points of a wall, and at most: if its poorest phase takes all the heat."""
    state, response, axes = Sampler.at(region, points).state(step), region.response, region.frame.axes(points)
    local = normals if axes is None else np.einsum("pa,pab->pb", normals, axes)
    inflow = np.einsum("pa,ab,pb->p", local, response.conductivity, state.derivatives[:, : points.shape[1]])
    poorest = np.linalg.eigvalsh(response.tensors[region.fractions > 0]).min()
    resistance = region.cell_size / poorest + (1 / response.conductances).max(initial=0)
    excess = np.maximum(inflow, 0) * resistance / 2 + np.maximum(region.levels(state).peaks.max(axis=0), 0)
    return state.temperature + excess, np.minimum(state.temperature + 2 * excess, region.limits(step)[1])
