"""The history of each field at any points."""

from collections.abc import Sequence

import numpy as np
from mpi4py import MPI

from hpchoms.arrays import Array
from hpchoms.mesh.topology import row_labels
from hpchoms.micro.patch import batches, windowed
from hpchoms.micro.polish import Polisher, unpolished
from hpchoms.micro.reconstruct import FIELDS, Sampler
from hpchoms.model.part import PartSolution
from hpchoms.parallel.collective import largest, share


def sample_points(polisher: Polisher, points: Array, steps: Sequence[int], comm: MPI.Intracomm) -> Array:
    """(steps, 4, points): the three reconstructed fields and the polished one, at ascending steps. Collective."""
    solution = polisher.solution
    result = np.full((len(steps), len(FIELDS) + 1, len(points)), -np.inf)
    if not len(points):
        return result
    numbers = solution.region_of(points).numbers
    for plain in solution.plain_regions:
        if len(own := np.flatnonzero(numbers == plain.number)):
            sampler = Sampler.at(plain, points[own])
            for row in range(len(steps))[share(len(steps), comm)]:
                result[row][:, own] = unpolished(sampler, steps[row])
    for region in solution.microstructures:
        if len(own := np.flatnonzero(numbers == region.number)):
            cells = region.lattice.cells_holding(points[own])
            mine = batches(region, np.unique(cells, axis=0), comm, tiled=polisher.tiled)
            for batch in windowed(solution, region, mine):
                owners = positions_in(batch.cells, cells)
                here = own[owners >= 0]
                result[:, :, here] = list(polisher.sample(batch, points[here], owners[owners >= 0], steps))
    return largest(comm, result)


def positions_in(listed: Array, cells: Array) -> Array:
    """Of each of the cells among the distinct `listed` ones, or -1."""
    labels = row_labels(np.concatenate([listed, cells]))
    positions = np.full(len(labels), -1)
    positions[labels[: len(listed)]] = np.arange(len(listed))
    return positions[labels[len(listed) :]]


def in_pores(solution: PartSolution, points: Array) -> Array:
    """A mask of the points that lie in no solid."""
    result = np.zeros(len(points), bool)
    numbers = solution.region_of(points).numbers
    for region in solution.microstructures:
        if len(own := np.flatnonzero(numbers == region.number)):
            result[own] = region.places(points[own], region.lattice.cells_holding(points[own])).phases < 0
    return result
