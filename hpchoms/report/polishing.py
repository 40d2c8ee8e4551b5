"""The polished field of a view, from one block of connected cells.

`zoom --polish` grows a block for each tile until it settles, at any cost. A picture gets one solve of bounded size.
"""

from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from hpchoms.accuracy.margins import Core, Margins
from hpchoms.arrays import Array
from hpchoms.heat.runaway import NoConvergence
from hpchoms.mesh.simplex import Mesh
from hpchoms.micro.cutout import Cutout
from hpchoms.micro.polish import Polisher
from hpchoms.model.part import PartSolution
from hpchoms.model.region import Microstructure

_MARGINS = (2, 1)  # layers of cells round the view: the widest that fits
_MOST_NODES = 200_000
_MOST_WORK = 3_000_000  # nodes times steps: some seconds
_LONGEST_HISTORY = 400  # steps, which Margins keeps to
_SAMPLES = 9  # along each axis of a view, which need not be a box in the lattice
_OVERRATED = 10  # how far bounding boxes may overrate a block


class PolishedBlock(NamedTuple):
    mesh: Mesh
    field: Array


def polished_block(polisher: Polisher, region: Microstructure, cutout: Cutout, step: int) -> PolishedBlock | None:
    """The cells of all regions round a cutout through `region`; None if they cannot be solved within the limits."""
    solution, dim = polisher.solution, len(cutout.low)
    if not solution.cellular.joinable:
        return None
    most = min(_MOST_NODES, _MOST_WORK / np.clip(step, 1, _LONGEST_HISTORY))
    shares = np.indices([_SAMPLES] * dim).reshape(dim, -1).T / (_SAMPLES - 1)
    points = cutout.low + shares * (cutout.high - cutout.low)
    first, end = region.lattice.span(points)
    core, margins = Core(region.number, tuple(first.tolist()), tuple(end.tolist())), Margins(polisher)
    for margin in _MARGINS:
        reach = (margin + 0.5) * (region.period if region.frame.identity else region.cell_size)
        # Even listing the cells could take too long.
        if _nodes_in(solution, cutout.low - reach, cutout.high + reach) > _OVERRATED * most:
            continue
        if solution.cellular.nodes(margins.selection(core, margin)) <= most:
            try:
                block, (field,) = margins.solve(core, margin, [step], MPI.COMM_SELF)
            except NoConvergence:
                return None
            return PolishedBlock(block.mesh, field)
    return None


def _nodes_in(solution: PartSolution, low: Array, high: Array) -> float:
    """Roughly, in a box, with each region filling its bounding box."""
    nodes = 0.0
    for region in solution.regions:
        lattice, extent = solution.cellular.lattices[region.number], region.extent
        overlap = np.clip(np.minimum(high, extent.high) - np.maximum(low, extent.low), 0, None)
        nodes += (overlap / lattice.period).prod() * len(lattice.cell.points)
    return nodes
