"""Radiation across the pores and the gas of a mesh that resolves them. Collective.

Where the part's surface cuts a pore, its mouth is a mirror: the solid takes the wall's whole condition.
"""

from dataclasses import replace

import numpy as np

from hpchoms.arrays import Array
from hpchoms.case.regions import regions
from hpchoms.heat.problem import HeatProblem
from hpchoms.mesh.layout import Layout
from hpchoms.mesh.simplex import Mesh
from hpchoms.radiation.casting import cast
from hpchoms.radiation.effort import sampling_of, stair_width
from hpchoms.radiation.facets import Facets, node_starts, opaque_surface, voxel_smoothness
from hpchoms.radiation.network import Views
from hpchoms.radiation.radiosity import LEAST_EMISSIVITY, Radiosity
from hpchoms.radiation.scene import Space

RESIDUAL, DERIVATIVE = 1e-10, 1e-7  # tolerances of the radiosity
_DIFFERENCE = 1e-5  # of the temperature
_LEAST_SLOPE = 0.1  # of a black surface's, however fast an emissivity falls
_SEEING_OUT = 0.02  # of a site's rays


def opaque_elements(problem: HeatProblem, mesh: Mesh) -> Array:
    """A mask. A homogenized material is opaque."""
    return (problem.shares @ problem.phase_laws.transparent < 1)[mesh.phases]


def cavity_facets(problem: HeatProblem, mesh: Mesh, layout: Layout) -> Facets:
    """This rank's facets of solid that are none of the part's walls. Their kinds are the case's phases."""
    surface = opaque_surface(mesh, layout, opaque_elements(problem, mesh))
    inside = ~np.isin(surface.tags, mesh.names["all"])
    facets, nodes, numbers = surface.facets[inside], surface.nodes[inside], problem.regions_of(mesh)[surface.elements]
    smoothness = facets.smoothness

    def summed_at(nodes: Array, values: Array) -> Array:
        sums = np.bincount(nodes, values, layout.size).astype(float)
        layout.accumulate(sums)
        return sums[nodes]

    for region in regions(problem.case):
        if region.cell and (width := stair_width(region.cell)):
            own = numbers[inside] == region.number
            smoothness[own] = voxel_smoothness(facets.normals[own], nodes[own], width, summed_at)
    return replace(facets, kinds=problem.shares.argmax(axis=1)[facets.kinds].astype(np.int32))


def cavity_views(
    problem: HeatProblem, mesh: Mesh, layout: Layout, mirrors: Array, *, whole: bool = True, reach: float = np.inf
) -> Views:
    """`mirrors` has the corners of this rank's share of the part's surface. Most rays end within `reach`."""
    facets, case = cavity_facets(problem, mesh, layout) + Facets.mirrors(mirrors), problem.case
    sampling = sampling_of(case, mesh.dim, whole=whole)
    return cast(layout.comm, facets, node_starts(layout), Space(axisymmetric=case.axisymmetric), sampling, reach)


def gas_views(problem: HeatProblem, mesh: Mesh, layout: Layout) -> Views | None:
    """Those across the transparent regions of a part that has no cells, if it has any."""
    if problem.case.used_cells() or not (problem.case.pores_radiate and problem.phase_laws.transparent.any()):
        return None
    return cavity_views(problem, mesh, layout, mesh.points[mesh.facets[~mesh.inner_facets()]])


def seeing_out(views: Views, layout: Layout) -> Array:
    """A mask of the local nodes of a patch whose rays leave it. Like those on its faces, they need Dirichlet data."""
    result = np.zeros(layout.size)
    result[views.sites.nodes[views.openings > _SEEING_OUT * views.areas]] = 1
    layout.update(result)
    return result > 0


class Coupling:
    """The derivative of one exchange's losses at the owned nodes: `local` is in the matrix, and `rest` is not."""

    def __init__(self, radiosity: Radiosity, emissivity: Array, slopes: Array, local: Array) -> None:
        """At the sites, how fast the emissive power grows with T; and at the nodes, the diagonal."""
        self._radiosity, self._emissivity, self._slopes, self.local = radiosity, emissivity, slopes, local

    def rest(self, change: Array) -> Array:
        return self.losses(change) - self.local * change

    def losses(self, change: Array) -> Array:
        """Their whole change for one of the temperature."""
        nodes = self._radiosity.views.sites.nodes
        losses = self._radiosity.losses(self._slopes * change[nodes], self._emissivity, None, DERIVATIVE)
        return np.bincount(nodes, losses, len(change))


def emissive_slopes(sigma: float, temperature: Array, fluxes: Array, emissivity: Array, growth: Array) -> Array:
    """dE/dT. An emissivity with the slope `growth` lowers the surface's resistance, which acts as more of it."""
    black = 4 * sigma * np.abs(temperature) ** 3
    return np.maximum(black + fluxes * growth / np.maximum(emissivity, LEAST_EMISSIVITY) ** 2, _LEAST_SLOPE * black)


def step_of(temperature: Array) -> Array:
    """For a central difference."""
    return _DIFFERENCE * (np.abs(temperature) + 1)


class Cavities:
    """The true, nonlinear exchange between the walls of pores."""

    def __init__(self, problem: HeatProblem, views: Views, owned: int) -> None:
        self._laws, self._sigma, self._owned = problem.phase_laws, problem.case.stefan_boltzmann, owned
        self._views, self._radiosity = views, Radiosity(views)

    def losses(self, temperature: Array) -> Array:
        """The power that leaves each owned node."""
        nodes = self._views.sites.nodes
        self._temperature = at = temperature[nodes]
        self._losses = self._radiosity.losses(self._sigma * np.abs(at) ** 3 * at, self._emissivity(at), None, RESIDUAL)
        return np.bincount(nodes, self._losses, self._owned)

    def coupling(self) -> Coupling:
        """At the temperature of the last `losses`."""
        at, step, views = self._temperature, step_of(self._temperature), self._views
        emissivity, growth = (
            self._emissivity(at),
            (self._emissivity(at + step) - self._emissivity(at - step)) / 2 / step,
        )
        slopes = emissive_slopes(self._sigma, at, self._losses / (views.areas + 1e-300), emissivity, growth)
        local = np.bincount(views.sites.nodes, slopes * self._radiosity.slopes(emissivity), self._owned)
        return Coupling(self._radiosity, emissivity, slopes, local)

    def _emissivity(self, temperature: Array) -> Array:
        """An iterate may stray to where a law is unphysical. The solution's range is checked."""
        with np.errstate(all="ignore"):
            values = self._laws.emissivity(temperature)[self._views.sites.kinds, np.arange(len(temperature))]
        return np.clip(np.nan_to_num(values, nan=1.0), 0, 1)
