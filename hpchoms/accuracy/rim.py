"""How wrong a block's Dirichlet data may be, from what the block itself shows of the multi-scale field. Collective."""

import numpy as np

from hpchoms.accuracy.margins import Core, Margins
from hpchoms.arrays import Array
from hpchoms.fem.geometry import pairs
from hpchoms.mesh.measure import lumped
from hpchoms.micro.patch import Block
from hpchoms.micro.polish import FaceField
from hpchoms.model.part import PartSolution
from hpchoms.parallel.collective import summed

_UNIFORM = 1 / 12  # the variance of a coordinate over a unit length
_SAMPLED = 2000  # macro elements that give their median size


class Rim:
    """The outer half of a block, whose nodes count by how much they conduct. The whole part has none."""

    def __init__(self, margins: Margins, block: Block, core: Core, margin: int) -> None:
        solution, mesh = margins.polisher.solution, block.mesh
        self._comm, lattice = block.layout.comm, solution.cellular.lattices[core.region]
        offsets = lattice.coordinates(mesh.points) - np.add(core.first, 0.5)
        if around := lattice.around:
            offsets[:, 0] = (offsets[:, 0] + around / 2) % around - around / 2
        outer = np.abs(offsets).max(axis=1) > margin // 2 + 0.499
        self._weights = lumped(
            mesh.elements, mesh.volumes() * solution.cellular.conductivities[mesh.phases], len(outer)
        )
        self._weights *= outer & (np.arange(len(outer)) < block.layout.owned)
        self._solution = solution
        self._field = FaceField(margins.polisher, block, outer)
        # What T0 leaves out within a cell, per unit of its Hessian: by homogenization, and by its linear elements.
        cell_size = max(region.cell_size for region in solution.microstructures)
        element = min(_element_size(solution, core, margin), cell_size)
        self._variance = max(_UNIFORM * element**2, *(one.response.dispersion for one in solution.microstructures))

    def doubt(self, step: int, field: Array) -> float:
        """The root mean square of the block's distance from the multi-scale field, and T0's mean bend over a cell."""
        solution, gaps = self._solution, field - self._field(step, afresh=True)
        dim = solution.mesh.dim
        hessians = np.zeros((len(solution.mixtures), len(pairs(dim))))
        for sampler, nodes in self._field.sources:
            once, first = np.unique(nodes, return_index=True)
            hessians[sampler.region.number] += self._weights[once] @ sampler.state(step).derivatives[first, dim:]
        total, square = summed(self._comm, [self._weights.sum(), self._weights @ gaps**2])
        hessians = summed(self._comm, hessians) * [1 if a == b else np.sqrt(2) for a, b in pairs(dim)] / (total or 1)
        bend = self._variance * np.sqrt(dim) * np.linalg.norm(hessians, axis=1).sum()
        return float(np.sqrt(square / (total or 1)) + bend)


def _element_size(solution: PartSolution, core: Core, margin: int) -> float:
    """The longest edge of the median macro element round a block."""
    lattice, mesh = solution.cellular.lattices[core.region], solution.mesh
    middle, reach = lattice.points(np.array([core.first]), np.full(mesh.dim, 0.5)), (margin + 1) * lattice.period.max()
    near = solution.region(core.region).elements_near(middle - reach, middle + reach)
    corners = mesh.points[mesh.elements[np.random.default_rng(0).permutation(near)[:_SAMPLED]]]
    edges = np.linalg.norm(corners[:, :, None] - corners[:, None], axis=3)
    return float(np.median(edges.max(axis=(1, 2)))) if len(edges) else np.inf
