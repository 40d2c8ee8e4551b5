"""The error of the second-order field, from its distance to the polished field in a sample of cells. Collective.

Half of the sample is drawn by volume and half by boundary area. A cell is weighted by one over how often it
is expected among both, which needs only the cell itself: the cells are never listed.
"""

from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from hpchoms.arrays import Array
from hpchoms.fem.geometry import areas, integrals, volumes
from hpchoms.micro.patch import batches, patches
from hpchoms.micro.polish import Polisher
from hpchoms.micro.solution import Solution, listed
from hpchoms.micro.window import cells_at
from hpchoms.parallel.collective import joined, share, summed

BLIND_SPOTS = (
    "It cannot see the error of the macro mesh, the time step or the cell mesh, "
    "and in L2 it can fall short by a factor of three."
)
_MOST_NODES = 1_000_000
_SEED = 2


@dataclass(frozen=True)
class Estimate:
    l2: float
    h1: float
    cells: int
    boundary_cells: int
    cut_cells: int
    shifts: Array  # mean of the first-order, second-order and polished fields less that of the homogenized one


def estimate_error(polisher: Polisher, comm: MPI.Intracomm) -> Estimate:
    solution = polisher.solution
    if solution.library is None:
        return Estimate(0.0, 0.0, 0, 0, 0, np.zeros(3))
    budget = min(solution.case.method.estimate_cells, max(_MOST_NODES // len(solution.library.mesh.points), 4))
    first, end = solution.lattice()
    if everything := np.prod(end - first, dtype=float) <= budget:
        cells, counts = listed(first, end), None
    else:
        cells, counts, per_volume, per_area = _sample(solution, budget, comm)
    draws = {} if counts is None else dict(zip(map(tuple, cells.tolist()), counts, strict=True))
    sums, tally = np.zeros((4, 5)), np.zeros(3)
    for patch in patches(solution, batches(solution, cells, comm)):
        [(fields, polished)] = polisher.polish(patch, [solution.last])
        rows = np.array([polished, polished - fields[2], *(np.array([*fields[1:], polished]) - fields[0])])
        count, (mesh, sizes, _) = len(patch.cells), patch.surface
        parts = integrals(mesh.points, mesh.elements, rows, patch.element_cells, count)
        volume, area = parts.volume[:, 0], np.bincount(patch.node_cells[mesh.facets[:, 0]], sizes, count)
        weights = np.ones(count)
        if not everything:
            weights = [draws[tuple(cell)] for cell in patch.cells.tolist()] / (
                per_volume * volume + per_area * area + 1e-200
            )
        sums += np.einsum("c,kcf->kf", weights, np.array(parts))
        tally += [(volume > 0).sum(), (area > 0).sum(), (~patch.whole & (volume > 0)).sum()]
    volume, value, square, gradient = summed(comm, sums)
    l2, h1 = (
        relative_error(square[1], square[0]),
        relative_error(gradient[1], gradient[0], square[0] / solution.period.max() ** 2),
    )
    return Estimate(l2, h1, *map(int, summed(comm, tally)), value[2:] / (volume[0] + 1e-300))  # type: ignore[call-arg, arg-type]


def relative_error(error: float, norm: float, level: float = 0.0) -> float:
    """From squares. The gradient of a flat field is round-off on its `level`, and no measure of anything."""
    return float(np.sqrt(error / max(norm, 1e-16 * level, 1e-300))) if error > 1e-22 * level else 0.0


def _sample(solution: Solution, budget: int, comm: MPI.Intracomm) -> tuple[Array, Array, float, float]:
    """Cells, how often each was drawn, and the draws per unit of volume and of area."""
    mesh, random = solution.mesh, np.random.default_rng(_SEED)
    on_boundary = budget // 2
    inner, volume = _draw(mesh.points, mesh.elements, budget - on_boundary, random, comm)
    outer, area = _draw(mesh.points, mesh.facets, on_boundary, random, comm)
    cells = np.concatenate([np.floor(inner / solution.period).astype(np.int64), cells_at(solution, outer)])
    cells, counts = np.unique(cells, axis=0, return_counts=True)
    return cells, counts, len(inner) / volume, len(outer) / area


def _draw(
    points: Array, simplices: Array, count: int, random: np.random.Generator, comm: MPI.Intracomm
) -> tuple[Array, float]:
    """One point from each of `count` equal stretches of the simplices' measure, and that measure."""
    mine = simplices[share(len(simplices), comm)]
    sizes = (volumes if mine.shape[1] > points.shape[1] else areas)(points, mine)
    ends = np.append(0, np.cumsum(comm.allgather(sizes.sum())))
    targets = (np.arange(count) + random.random(count)) / max(count, 1) * ends[-1]
    weights = random.dirichlet(np.ones(mine.shape[1]), count)
    here = (targets >= ends[comm.rank]) & (targets < ends[comm.rank + 1])
    chosen = np.minimum(np.searchsorted(np.cumsum(sizes), targets[here] - ends[comm.rank]), len(mine) - 1)
    return joined(comm, np.einsum("pk,pka->pa", weights[here], points[mine[chosen]])), float(ends[-1])
