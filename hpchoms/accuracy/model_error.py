"""The error of the macro model: what other wall laws and more shells change. Collective."""

from dataclasses import replace
from functools import partial

import numpy as np

from hpchoms.accuracy.rays import share_of_long_rays
from hpchoms.accuracy.routes import ExpansionRoute, Variant
from hpchoms.accuracy.thresholds import DEVIATIONS, NEGLIGIBLE
from hpchoms.accuracy.wall_effects import share_changed
from hpchoms.arrays import Array
from hpchoms.case import Case
from hpchoms.fine.surface import NONE
from hpchoms.layers.law import Law
from hpchoms.layers.sampling import SampledWall
from hpchoms.micro.reconstruct import Sampler
from hpchoms.model.part import PartSolution


class ModelError:
    """For a run whose walls were sampled. Its `variants` are made from the `base` case."""

    def __init__(self, route: ExpansionRoute, base: Case) -> None:
        enrichment, solution = route.enrichment, route.solution
        assert enrichment is not None and enrichment.walls is not None
        walls = [_resistive(solution, wall) for wall in enrichment.walls]
        changed = sum(map(partial(share_changed, solution), enrichment.walls, [wall.rows for wall in walls]))
        changes = [
            (changed, replace(enrichment, walls=walls), "walls"),
            (enrichment.lag, replace(enrichment, shells=2 * enrichment.shells), "shells"),
        ]
        least = NEGLIGIBLE * base.accuracy.tolerance
        self._base, self._bounded = Variant(base), sum(share for share, _, _ in changes if share <= least)
        self._bounded += sum(_share_of_condition(solution, wall) for wall in enrichment.walls)
        self._bounded += _share_of_rings(solution) + share_of_long_rays(solution)
        self.variants = [Variant(base, other, name) for share, other, name in changes if share > least]
        self._route, self._span = route, float(np.ptp(solution.range))

    def measured(self, count: int) -> Array:
        changes = (np.ptp(self._route.compared([self._base, variant])[0], axis=0) for variant in self.variants)
        return sum(changes, np.full(count, self._bounded * self._span))


def _share_of_condition(solution: PartSolution, wall: SampledWall) -> float:
    """About the most of any rise that a condition on a border adds, whose boundary layer no wall law has.

    A ripple of the cell's period dies out over period / 2 pi, at worst in the poorest phase.
    """
    site, dim, at = wall.sites[0], solution.mesh.dim, np.array([np.mean(solution.lawful_range)])
    if NONE in (site.tag, site.neighbour):
        return 0.0
    shares = [0.0]
    for region in map(solution.region, (site.region, site.neighbour)):
        if region.entry.cell:
            k = np.linalg.eigvalsh(solution.region_laws.conductivity(at)[region.number, 0])[-1]
            poorest = np.linalg.eigvalsh(solution.phase_laws.conductivity(at)[region.fractions > 0, 0]).min()
            reach = min(region.extent.volume / wall.area, wall.area ** (1 / (dim - 1)))
            shares.append(region.cell_size / (2 * np.pi) * max(k / poorest, 1) / reach)
    return max(shares)


def _share_of_rings(solution: PartSolution) -> float:
    """The share of any rise that cells miss by being solved as flat, though they are rings.

    What a cell holds off its centre, at most its variance eps² / 12, acts as a line source on the axis. Over the
    rise q R² / 4k of a rod, that gives q eps² ln(R / r) / 12k.
    """
    shares = [0.0]
    for region in solution.microstructures if solution.case.axisymmetric else ():
        size, inner, outer = region.cell_size, region.extent.low[0], region.extent.high[0]
        shares.append((size / outer) ** 2 * np.log1p((outer - inner) / max(inner, size)) / 3)
    return max(shares)


def _resistive(solution: PartSolution, wall: SampledWall) -> SampledWall:
    """With the laws of free samples, which conduct least, and beyond those the scatter that the samples leave open."""
    dim, phases, region = solution.mesh.dim, solution.case.phases.values(), solution.region(wall.sites[0].region)
    scatter, count = Law.unpacked(wall.scatter(), dim), _effective_count(solution, wall)
    factor = DEVIATIONS * np.sqrt((1 - wall.covered) / count)
    rows, size = wall.free.copy(), Law(*(factor * np.sqrt(np.mean(np.square(entry), axis=0)) for entry in scatter))
    # The laws are of first order in the cell's size over the part's thickness, and the next order is left out.
    law, order = Law.unpacked(rows, dim), min(region.cell_size * wall.area / region.extent.volume, 1)
    size = Law(*(own + order * np.abs(entry).mean(axis=0) for own, entry in zip(size, law, strict=True)))
    law.resistance[:] += size.resistance
    law.thickness[:] -= np.linalg.norm(size.thickness) / np.sqrt(dim - 1) * np.eye(dim)
    # More of whatever heats the part, and less of whatever only stores heat.
    heats = [bool(phase.source or phase.power) for phase in phases]
    law.amounts[:] += size.amounts * (np.where(heats, 1, -1) if any(heats) else np.sign(law.amounts[0]))
    return replace(wall, free=rows, tied=rows, reaches=(0.0, 1.0))


def _effective_count(solution: PartSolution, wall: SampledWall) -> float:
    """Of the samples that matter, which are those where most heat flows."""
    region, dim = solution.region(wall.sites[0].region), solution.mesh.dim
    if len(wall.sites) == 1:
        return 1.0
    state = Sampler.at(region, np.array([site.point for site in wall.sites])).state(solution.last)
    k = solution.region_laws.conductivity(np.array([np.mean(solution.lawful_range)]))[region.number, 0]
    energies = np.einsum("na,ab,nb->n", state.derivatives[:, :dim], k, state.derivatives[:, :dim])
    shares = np.round(energies / (energies.max() or 1), 2) if energies.any() else np.ones(len(energies))
    return float(shares.sum() ** 2 / (shares @ shares))
