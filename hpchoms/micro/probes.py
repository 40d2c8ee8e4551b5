"""The history of each field at a few points."""

from collections.abc import Sequence

import numpy as np
from mpi4py import MPI

from hpchoms.arrays import Array
from hpchoms.micro.patch import batches, windowed
from hpchoms.micro.polish import Polisher, unpolished
from hpchoms.micro.reconstruct import Sampler
from hpchoms.model.part import PartSolution
from hpchoms.model.window import cells_at
from hpchoms.parallel.collective import largest, share


def probe_histories(
    polisher: Polisher, points: Array, comm: MPI.Intracomm, steps: Sequence[int] | None = None
) -> Array:
    """(steps, 4, points): the three reconstructed fields and the polished one; by default at all steps. Collective."""
    solution = polisher.solution
    steps = range(solution.last + 1) if steps is None else steps
    result = np.full((len(steps), 4, len(points)), -np.inf)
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
            cells = cells_at(region, points[own])
            for patch in windowed(region, batches(region, np.unique(cells, axis=0), comm)):
                here, owners = np.nonzero((cells[:, None] == patch.cells).all(axis=2))
                result[:, :, own[here]] = list(polisher.sample(patch, points[own[here]], owners, steps))
    return largest(comm, result)


def pore_warnings(solution: PartSolution, points: Array) -> list[str]:
    """For the probes that lie in no solid."""
    numbers, found = solution.region_of(points).numbers, []
    for region in solution.microstructures:
        if len(own := np.flatnonzero(numbers == region.number)):
            found += own[region.places(points[own], cells_at(region, points[own])).phases < 0].tolist()
    return [f"output.probes.{number}: lies in a pore, so all its fields are the homogenized one." for number in found]
