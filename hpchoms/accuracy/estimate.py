"""The error of the second-order field, from its distance to the polished field in a sample of cells. Collective.

Half of the sample is drawn by volume and half by boundary area. A cell is weighted by one over how often it
is expected among both, which needs only the cell itself: the cells are never listed.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from mpi4py import MPI

from hpchoms.accuracy.budget import in_kelvin
from hpchoms.arrays import Array
from hpchoms.fem.geometry import integrals
from hpchoms.mesh.measure import areas, volumes
from hpchoms.mesh.simplex import centres
from hpchoms.micro.patch import batches, filled
from hpchoms.micro.polish import Polisher
from hpchoms.model.region import Microstructure
from hpchoms.model.window import nearest_regions
from hpchoms.parallel.collective import joined, share, summed

BLIND_SPOTS = (
    "It is of the unpolished field as a whole. It cannot see the error of the macro mesh, the time step or the cell "
    "mesh, and in L2 it can fall short by a factor of three."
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
    notes: tuple[str, ...]
    shifts: tuple[float, ...]  # means of the first-order, second-order and polished fields, less the homogenized one's
    rms: float | None = None  # the L2 error in K. The checkpoint of an earlier release lacks it
    region_shifts: tuple[float, ...] = ()  # the last of the `shifts`, in each microstructure

    def entry(self, span: float) -> dict[str, Any]:
        """The summary's `estimate`, for a run with that span of temperatures."""
        absolute = {} if self.rms is None else {"rms": self.rms, "rms_over_span": self.rms / span if span > 0 else 0.0}
        sample = {"cells": self.cells, "boundary_cells": self.boundary_cells, "cut_cells": self.cut_cells}
        return {"l2": self.l2, "h1": self.h1, **absolute, **sample, "caveat": BLIND_SPOTS}


def l2_in_words(entry: Mapping[str, Any]) -> tuple[str, str]:
    """The L2 error of a summary's `estimate`, and what it is measured against."""
    if "rms" not in entry:
        return f"{100 * entry['l2']:.2g} %", "of the absolute temperature"
    return in_kelvin(entry["rms"]), f"or {100 * entry['rms_over_span']:.2g} % of the span"


def estimate_error(polisher: Polisher, comm: MPI.Intracomm) -> Estimate:
    """Over the microstructures, which share the cells by their volumes. A plain region has no such error."""
    solution, notes, by_region = polisher.solution, [], []
    sums, tally = np.zeros((4, 5)), np.zeros(3)
    volume = sum(region.extent.volume for region in solution.microstructures)
    for region in solution.microstructures:
        asked = math.ceil(solution.case.method.estimate_cells * region.extent.volume / volume - 1e-9)
        budget = min(asked, max(_MOST_NODES // len(region.library.mesh.points), 4))
        if budget < min(asked, region.lattice.count):
            notes.append(
                f"method.estimate_cells: the estimate polished at most {budget} cells of region {region.name}, not "
                f"{asked}, since each has {len(region.library.mesh.points):,} nodes."
            )
        before = sums[:2, -1].copy()
        _add_region(polisher, region, budget, comm, sums, tally)
        polished, excess = summed(comm, sums[:2, -1] - before)
        by_region.append(float(excess / (polished or 1)))
    sampled, value, square, gradient = summed(comm, sums)
    size = max(region.cell_size for region in solution.microstructures or solution.regions)
    level = square[0] + sampled[0] * solution.case.method.tolerance**2
    l2, h1 = relative_error(square[1], square[0], level), relative_error(gradient[1], gradient[0], level / size**2)
    solid = {region.number: region.extent.whole_volume * region.fractions.sum() for region in solution.regions}
    weight = sum(solid[region.number] for region in solution.microstructures) / sum(solid.values())
    cells, boundary_cells, cut_cells = map(int, summed(comm, tally))
    shifts = tuple((weight * value[2:] / (sampled[0] + 1e-300)).tolist())
    rms = math.sqrt(square[1] / sampled[0]) if l2 else 0.0
    return Estimate(l2, h1, cells, boundary_cells, cut_cells, tuple(notes), shifts, rms, tuple(by_region))


def _add_region(
    polisher: Polisher, region: Microstructure, budget: int, comm: MPI.Intracomm, sums: Array, tally: Array
) -> None:
    solution = polisher.solution
    if everything := region.lattice.count <= budget:
        cells, counts = region.lattice.cells(), None
    else:
        cells, counts, per_volume, per_area = _sample(region, budget, comm)
    draws = {} if counts is None else dict(zip(map(tuple, cells.tolist()), counts, strict=True))
    for batch in filled(solution, region, batches(region, cells, comm)):
        [(fields, polished)] = polisher.polish(batch, [solution.last])
        rows = np.array(
            [polished, polished - fields.second_order, *(np.array([*fields[1:], polished]) - fields.homogenized)]
        )
        count, mesh, copies = len(batch.cells), batch.mesh, batch.copies
        sizes = mesh.areas()
        parts = integrals(mesh.points, mesh.elements, rows, copies.element_cells, count)
        volume, area = parts.volume[:, 0], np.bincount(copies.node_cells[mesh.facets[:, 0]], sizes, count)
        weights = np.ones(count)
        if not everything:
            weights = [draws[tuple(cell)] for cell in batch.cells.tolist()] / (
                per_volume * volume / region.fractions.sum() + per_area * area + 1e-200
            )
        if solution.case.axisymmetric:
            weights *= np.bincount(copies.element_cells, solution.problem.body(mesh).volumes(), count) / (
                volume + 1e-300
            )
        sums += np.einsum("c,kcf->kf", weights, np.array(parts))
        tally += [(volume > 0).sum(), (area > 0).sum(), (copies.cut & (volume > 0)).sum()]


def relative_error(error: float, norm: float, level: float = 0.0) -> float:
    """From squares. The gradient of a flat field is round-off on its `level`, and no measure of anything."""
    return float(np.sqrt(error / max(norm, 1e-16 * level, 1e-300))) if error > 1e-22 * level else 0.0


def _sample(region: Microstructure, budget: int, comm: MPI.Intracomm) -> tuple[Array, Array, float, float]:
    """Cells, how often each was drawn, and the draws per unit of volume and of area."""
    mesh, random = region.macro.mesh, np.random.default_rng(_SEED)
    mine = share(len(mesh.elements), comm)
    inner, volume = _draw(
        mesh.points, mesh.elements[mine][mesh.phases[mine] == region.number], budget - budget // 2, random, comm
    )
    facets = mesh.facets[share(len(mesh.facets), comm)]
    if region.has_borders:
        facets = facets[nearest_regions([region], centres(mesh.points, facets), reach=0).distances == 0]
    outer, area = _draw(mesh.points, facets, budget // 2, random, comm)
    cells = np.concatenate([region.lattice.cells_at(inner), region.lattice.cells_holding(outer)])
    cells, counts = np.unique(cells, axis=0, return_counts=True)
    return cells, counts, len(inner) / volume, len(outer) / (area or 1.0)


def _draw(
    points: Array, mine: Array, count: int, random: np.random.Generator, comm: MPI.Intracomm
) -> tuple[Array, float]:
    """One point from each of `count` equal stretches of the measure of all ranks' simplices, and that measure."""
    sizes = (volumes if mine.shape[1] > points.shape[1] else areas)(points, mine)
    ends = np.append(0, np.cumsum(comm.allgather(sizes.sum())))
    targets = (np.arange(count) + random.random(count)) / max(count, 1) * ends[-1]
    weights = random.dirichlet(np.ones(mine.shape[1]), count)
    here = (targets >= ends[comm.rank]) & (targets < ends[comm.rank + 1])
    chosen = np.minimum(np.searchsorted(np.cumsum(sizes), targets[here] - ends[comm.rank]), len(mine) - 1)
    return joined(comm, np.einsum("pk,pka->pa", weights[here], points[mine[chosen]])), float(ends[-1])
