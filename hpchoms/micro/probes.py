"""The history of each field at a few points."""

import numpy as np
from mpi4py import MPI

from hpchoms.arrays import Array
from hpchoms.micro.patch import batches, windowed
from hpchoms.micro.polish import Polisher
from hpchoms.micro.reconstruct import Sampler
from hpchoms.micro.window import Window, cells_at
from hpchoms.parallel.collective import largest, share


def probe_histories(polisher: Polisher, points: Array, comm: MPI.Intracomm) -> Array:
    """(steps, 4, points): the three reconstructed fields and the polished one. Collective."""
    solution = polisher.solution
    steps = range(solution.last + 1)
    result = np.full((len(steps), 4, len(points)), -np.inf)
    if not len(points):
        return result
    if solution.library is None:
        window, mine = Window.around(solution, points, points), share(len(steps), comm)
        sampler = Sampler(window, window.locator.stencil(points)[0], None)
        for step in steps[mine]:
            result[step] = sampler.fields(step)[0]
        return largest(comm, result)
    cells = cells_at(solution, points)
    for patch in windowed(solution, batches(solution, np.unique(cells, axis=0), comm)):
        here, owners = np.nonzero((cells[:, None] == patch.cells).all(axis=2))
        result[:, :, here] = list(polisher.sample(patch, points[here], owners, steps))
    return largest(comm, result)
