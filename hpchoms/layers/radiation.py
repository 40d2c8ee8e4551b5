"""The linearized exchange across the pores of a sample. Not collective."""

from dataclasses import replace

import numpy as np
from mpi4py import MPI

from hpchoms.arrays import Array
from hpchoms.fine.mirrors import mirrors_of
from hpchoms.heat.cavities import cavity_facets, seeing_out
from hpchoms.heat.linearized import exchange_laws
from hpchoms.heat.problem import HeatProblem
from hpchoms.layers.sample import Sample
from hpchoms.mesh.layout import Layout
from hpchoms.radiation.casting import cast
from hpchoms.radiation.effort import longest_ray, sampling_of
from hpchoms.radiation.facets import MIRROR, Facets
from hpchoms.radiation.linear import LinearExchange
from hpchoms.radiation.scene import Space

_SHARE = 0.2  # of the rays of a whole part
_IN_FACE = 1e-6  # of a cell


class SampleRadiation:
    """The `exchange` has steps only across the faces at which the sample repeats, along its first lattice's axes."""

    def __init__(self, problem: HeatProblem, sample: Sample, temperature: float) -> None:
        from scipy import sparse

        case, mesh, layout = problem.case, sample.mesh, Layout.alone(len(sample.mesh.points))
        mirrors = np.concatenate([mirrors_of(face.copies.lattice, face.copies.cells)[0] for face in sample.faces])
        facets = cavity_facets(replace(problem, mixtures=None), mesh, layout) + Facets.mirrors(mirrors)
        lattice, sampling = sample.lattices[0], sampling_of(case, mesh.dim, flat=True)
        periods = lattice.period * np.isin(range(mesh.dim), sample.periodic_axes(lattice))
        space = Space(periods, longest=longest_ray(case, lattice.period.max()))
        facets = _in_its_cell(sample, facets, periods) if periods.any() else facets
        sampling = replace(sampling, total=_SHARE * sampling.total)
        views = cast(MPI.COMM_SELF, facets, np.array([0, layout.size]), space, sampling)
        count, links = len(views.sites), views.links
        assert links.shifts is not None
        means = sparse.csr_matrix((np.ones(count), views.sites.nodes, np.arange(count + 1)), (count, layout.size))
        self.exchange = LinearExchange(
            links, links.shifts * periods, views.lining, views.areas, views.sites.kinds, means, layout.comm
        )
        self.laws = exchange_laws(problem.phase_laws, np.array([temperature]))[:, 0]
        self.open = seeing_out(views, layout)  # a mask, and so is this:
        self.radiating = np.bincount(views.sites.nodes, views.areas, layout.size) > 0

    def losses(self, fields: Array, gradients: Array | None = None) -> Array:
        """(nodes, modes). The first fields have `gradients`, as columns, and so differ from one repeat to the next."""
        rises = [] if gradients is None else list(gradients.T)
        modes = zip(fields.T, rises + [None] * fields.shape[1], strict=False)
        return np.column_stack([self.exchange.losses(self.laws, field, rise) for field, rise in modes])


def _in_its_cell(sample: Sample, facets: Facets, periods: Array) -> Facets:
    """Along the axes of the site's cell, from its corner. A wall in a face at which the sample repeats is no mirror."""
    lattice = sample.lattices[0]
    places = lattice.coordinates(facets.corners.reshape(-1, facets.dim)) - lattice.cells_holding(sample.point[None])
    if around := lattice.around:
        places[:, 0] = (places[:, 0] + around / 2) % around - around / 2
    places = places.reshape(facets.corners.shape)
    moved = Facets.of(places * lattice.period, facets.normals @ sample.axes(lattice), facets.nodes, facets.kinds)
    in_face = (np.ptp(places[..., periods > 0], axis=1) < _IN_FACE).any(axis=1)
    return replace(moved, smoothness=facets.smoothness)[~(in_face & (facets.kinds == MIRROR))]
