"""The temperatures of boundaries and regions at the final time, with the ripple of the cells. Collective.

The homogenized field says where to look, and the cells there are polished.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import repeat
from typing import Any

import numpy as np
from mpi4py import MPI

from hpchoms.arrays import Array
from hpchoms.case.walls import DIRICHLET, ROBIN
from hpchoms.mesh.simplex import centres
from hpchoms.micro.hotspot import HotSpots, Spot
from hpchoms.micro.patch import Batch, batches, filled
from hpchoms.micro.polish import Polisher
from hpchoms.micro.readings import TIE, Peak, hottest
from hpchoms.model.part import PartSolution
from hpchoms.model.submesh import used_nodes
from hpchoms.model.window import nearest_regions
from hpchoms.parallel.collective import largest, summed

_SAMPLES = 8  # cells of a wall that tell its mean, where no wall law does
_OFF_GRID = 0.4871  # of the stretch that a sample stands for: near its middle, and on no node of a grid
_SAMPLED_NODES = 100_000  # in those, at most

Entries = Mapping[str, Mapping[str, Any]]


@dataclass(frozen=True, eq=False)
class _Wall:
    tags: tuple[int, ...]
    points: Array  # where T0 is least and greatest, and then some that are spread evenly
    plain: Array  # T0 at those of the points that lie in plain regions


def boundary_temperatures(
    polisher: Polisher, spots: HotSpots, peak: Peak, homogenized: Entries, comm: MPI.Intracomm
) -> dict[str, Any]:
    """The summary's `boundaries`, from the macro solve's. `spots` are of single cells, and `peak` is the hot spot."""
    solution, result, spot = polisher.solution, {}, hottest(spots.final.values())
    conditions = solution.problem.loads.walls
    for name, entry in homogenized.items():
        tags, result[name] = solution.mesh.names[name], dict(entry)
        if not entry["area"] or conditions.tags(*DIRICHLET).issuperset(tags):
            continue
        has_law = solution.enrichment is not None and conditions.tags(*DIRICHLET, *ROBIN).issuperset(tags)
        low, high, shift = _read_wall(polisher, _wall(solution, tags, sampled=not has_law), spot, comm)
        if low <= high:
            high = peak.temperature if high >= spot.temperature - TIE * np.ptp(solution.range) else high
            result[name] |= _ordered(low, high, entry["mean"] + shift * (not has_law), peak)
    return result


def region_temperatures(
    polisher: Polisher, spots: HotSpots, peak: Peak, homogenized: Entries, shifts: Sequence[float], comm: MPI.Intracomm
) -> dict[str, Any]:
    """The same for `regions`. `shifts` are those of each microstructure's mean from that of T0."""
    solution, result = polisher.solution, {name: dict(entry) for name, entry in homogenized.items()}
    for region, shift in zip(solution.microstructures, shifts or repeat(0.0), strict=False):
        entry, coldest = result[region.name], solution.mesh.points[[region.coldest_node(solution.last, comm)]]
        low = np.inf
        for batch in filled(solution, region, batches(region, region.lattice.cells_holding(coldest), comm)):
            low = _polished(polisher, batch)[1].min()
        low, high = -float(largest(comm, -low)), spots.by_region.get(region.number, entry["max"])
        entry |= _ordered(low if np.isfinite(low) else entry["min"], high, entry["mean"] + shift, peak)
    holders = [region for region in solution.regions if region.fractions[peak.phase]]
    own = solution.region(int(nearest_regions(holders, np.array([peak.position])).numbers[0]))
    result[own.name]["max"] = peak.temperature
    return result


def _ordered(low: float, high: float, mean: float, peak: Peak) -> dict[str, float]:
    high = min(max(high, mean), peak.temperature)
    return {"min": float(min(low, mean, high)), "max": float(high), "mean": float(min(mean, high))}


def _wall(solution: PartSolution, tags: tuple[int, ...], *, sampled: bool) -> _Wall:
    mesh, field = solution.mesh, solution.series.field(solution.last)
    facets = mesh.facets[np.isin(mesh.tags, tags)]
    areas = replace(solution.problem.body(mesh), facets=facets, facet_weights=None).areas()
    nodes, most = used_nodes(facets[areas > 0]), max(region.library.nodes for region in solution.microstructures)
    values, count = field[nodes], int(np.clip(_SAMPLED_NODES // most, 1, _SAMPLES)) * sampled
    tie = TIE * np.ptp(solution.range)
    ends = nodes[[np.argmax(values <= values.min() + tie), np.argmax(values >= values.max() - tie)]]
    chosen = facets[np.searchsorted(np.cumsum(areas), (np.arange(count) + _OFF_GRID) / max(count, 1) * areas.sum())]
    points = np.vstack([mesh.points[ends], centres(mesh.points, chosen)])
    plain = np.isin(solution.region_of(points).numbers, [region.number for region in solution.plain_regions])
    return _Wall(tags, points, np.append(field[ends], field[chosen].mean(axis=1))[plain])


def _read_wall(polisher: Polisher, wall: _Wall, spot: Spot, comm: MPI.Intracomm) -> tuple[float, float, float]:
    """Its least and greatest temperature, and the mean of its excess over T0."""
    solution, shift = polisher.solution, 0.0
    low, high = wall.plain.min(initial=np.inf), wall.plain.max(initial=-np.inf)
    numbers, spread = solution.region_of(wall.points).numbers, np.arange(len(wall.points)) >= 2
    for region in solution.microstructures:
        cells = region.lattice.cells_holding(wall.points[numbers == region.number])
        drawn = cells[spread[numbers == region.number]]
        if spot.region == region.number and spot.cell:
            cells = np.vstack([cells, spot.cell])
        for batch in filled(solution, region, batches(region, np.unique(cells, axis=0), comm)):
            chosen = np.isin(batch.mesh.tags, wall.tags) & ((areas := solution.problem.body(batch.mesh).areas()) > 0)
            if not chosen.any():
                continue
            (homogenized, polished), facets, count = (
                _polished(polisher, batch),
                batch.mesh.facets[chosen],
                len(batch.cells),
            )
            # The faces of a cell hold the expansion, which knows nothing of the wall.
            free = facets[~batch.held[facets]]
            values = polished[free if len(free) else facets]
            low, high = min(low, values.min()), max(high, values.max())
            owners, excess = batch.copies.node_cells[facets[:, 0]], (polished - homogenized)[facets].mean(axis=1)
            whole = np.maximum(np.bincount(owners, areas[chosen], count), 1e-300)
            draws = (batch.cells[:, None] == drawn).all(axis=2).sum(axis=1)
            shift += draws @ (np.bincount(owners, areas[chosen] * excess, count) / whole) / max(spread.sum(), 1)
    depth, top = largest(comm, [-low, high])
    return -float(depth), float(top), float(summed(comm, shift))


def _polished(polisher: Polisher, batch: Batch) -> tuple[Array, Array]:
    """T0 and the polished field."""
    [(fields, polished)] = polisher.polish(batch, [polisher.solution.last])
    return fields.homogenized, polished
