"""How far polished values can be off because the expansion does not hold, judged from single polished cells.

Polishing mends a cell, but not its faces. What is wrong on them comes from the layers that walls and borders make,
which the expansion lacks, and from phases that are out of step with each other. By the maximum principle, an error
inside is no larger than at its source. tools/accuracy_study.py checks the weights.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from hpchoms.arrays import Array
from hpchoms.case.expressions.value import Constant
from hpchoms.cutting.outline import NONE
from hpchoms.fem.geometry import areas, lumped
from hpchoms.heat.stepper import NoConvergence
from hpchoms.micro.margins import Core, Margins
from hpchoms.micro.patch import Batch, batches, filled
from hpchoms.micro.polish import FaceData, Polisher
from hpchoms.micro.reconstruct import Fields, Sampler
from hpchoms.micro.skin import skin_error
from hpchoms.model.part import PartSolution
from hpchoms.model.region import Microstructure
from hpchoms.model.window import cells_at
from hpchoms.offline.library import EffectiveLaws
from hpchoms.parallel.collective import joined, largest, share

_INSULATED = 0.25  # of the layer at a wall that no heat crosses, which sends little into the part
_RIPPLE = 0.1  # of the largest ripple at a held wall, beyond its mean
_SECOND_ORDER = 0.1  # of the second-order terms on a face, for those of the third
_FEEDBACK = 0.2  # of the shift, which is only a first guess
_CONSTRICTION = 0.15  # times period * flux / k: the layer at a border, at worst, where no block can show it
_SELF_HEATING = 2.0  # a source that depends on T feeds an error back
_POINTS = 32  # on each wall and border, at which the macro flux is looked at
_CELLS = {False: 1, True: 6}  # polished on each wall, by whether the surface is curved and so cuts each differently


class Doubt(NamedTuple):
    """In K."""

    layers: float  # at walls with a flux, convection, radiation or nothing
    ripple: float  # at held walls
    lag: float  # of the phases on the faces
    feedback: float
    borders: float = 0.0
    skin: float = 0.0  # see skin.py

    def at(self, solution: PartSolution, points: Array) -> Array:
        """(n, its parts): what reaches (n, dim) points. A part that radiates from its volume damps the walls' share."""
        middle = np.array([np.mean(solution.lawful_range)])
        present = [region.number for region in solution.regions]
        laws = solution.region_laws
        sink = 4 * laws.emission(middle)[present, 0] * abs(middle[0]) ** 3
        decay = np.sqrt((sink / np.linalg.eigvalsh(laws.conductivity(middle)[present, 0])[:, -1]).min())
        depths = [
            solution.cellular.lattices[int(n)].outline.behind(point[None])[2][0]
            for n, point in zip(solution.region_of(points).numbers, points, strict=True)
        ]
        # As at the centre of a ball of that radius, whose whole surface is off.
        x = np.clip(decay * np.array(depths), 1e-9, 100)
        result = np.tile(np.array(self), (len(points), 1))
        result[:, np.isin(self._fields, ("layers", "ripple", "borders", "skin"))] *= (x / np.sinh(x))[:, None]
        heating = any("T" in load.variables for load in solution.case.loads())
        return result * (_SELF_HEATING if heating else 1)


def doubt_about(
    polisher: Polisher, hot: Iterable[tuple[int, Array]], steps: Sequence[int], comm: MPI.Intracomm
) -> Doubt:
    """The worst of the `hot` cells, each with its region, and of those where most heat crosses a wall. Collective."""
    solution, worst, hot = polisher.solution, np.zeros(len(Doubt._fields)), list(hot)
    borders = skin = 0.0
    for region in solution.microstructures:
        outline = solution.cellular.lattices[region.number].outline
        walls = outline.sample(_POINTS)
        points = np.vstack([wall.points for wall in walls])
        fluxes = joined(comm, _flux(region, points[share(len(points), comm)], steps)).reshape(len(walls), -1)
        # Rounded, since the solver's noise must not choose.
        busiest = np.argsort(-np.round(fluxes / (fluxes.max() + 1e-300), 2), kind="stable")[:, : _CELLS[outline.curved]]
        cells = [cell for number, cell in hot if number == region.number]
        for wall, chosen in zip(walls, busiest, strict=True):
            if wall.neighbour == NONE:
                cells += list(cells_at(region, wall.points[chosen]))
        listed = np.unique(np.array(cells, np.int64).reshape(-1, solution.mesh.dim), axis=0)
        for batch in filled(solution, region, batches(region, listed, comm)):
            for step, (fields, polished) in zip(steps, polisher.polish(batch, steps), strict=True):
                worst = np.maximum(worst, _in_cells(solution, batch, step, fields, polished))
        for wall, chosen, flux in zip(walls, busiest, fluxes, strict=True):
            if wall.neighbour == NONE:
                continue
            layer = _border_layer(polisher, region, wall.points[chosen[0]], steps, comm)
            if layer is None:
                present = (region.fractions + solution.region(wall.neighbour).fractions) > 0
                layer = _CONSTRICTION * region.cell_size * flux.max() / solution.cellular.poorest[present].min()
            borders = max(borders, layer)
        skin = max(skin, skin_error(solution, region, steps, comm))
    return Doubt(*largest(comm, worst).tolist())._replace(borders=float(largest(comm, borders)), skin=skin)


def _border_layer(
    polisher: Polisher, region: Microstructure, point: Array, steps: Sequence[int], comm: MPI.Intracomm
) -> float | None:
    """How far polishing moves a border, in a block that holds both sides. None if there is no such block."""
    margins = Margins(polisher, wary=False)
    core = Core.at(region.number, polisher.solution.cellular.lattices[region.number].cell_holding(point))
    if not margins.allows(core, 1):
        return None
    block, fields = margins.solve(core, 1, steps, comm)
    on_border = np.zeros(block.layout.size, bool)
    for own in block.shares:
        on_border[own.nodes[own.copies.borders]] = True
    expansion, owned = FaceData(polisher, block, on_border), block.layout.owned
    try:
        moves = [field - expansion(step, afresh=True) for step, field in zip(steps, fields, strict=True)]
    except NoConvergence:
        return None
    return float(np.abs(np.array(moves)[:, :owned][:, on_border[:owned]]).max(initial=0))


def _flux(region: Microstructure, points: Array, steps: Sequence[int]) -> Array:
    """The size of the homogenized heat flux at the points, at the step where it is largest."""
    if not len(points):
        return np.zeros(0)
    sampler, result = Sampler.at(region, points), np.zeros(len(points))
    laws = EffectiveLaws(region.library, region.macro.phase_laws, linear=True)
    for step in steps:
        state = sampler.state(step)
        k = laws.conductivity(np.clip(state.temperature, *region.macro.lawful_range))[0]
        flux = np.einsum("nab,nb->na", k, state.derivatives[:, : points.shape[1]])
        result = np.maximum(result, np.linalg.norm(flux, axis=1))
    return result


def _in_cells(solution: PartSolution, batch: Batch, step: int, fields: Fields, polished: Array) -> Doubt:
    mesh, shift = batch.mesh, batch.sampler.shift(step)
    held, loaded = np.zeros((2, len(mesh.tags)), bool)
    for entry in solution.case.boundary:
        own = np.isin(mesh.tags, [tag for name in entry.on for tag in mesh.names[name]])
        held[own] = entry.temperature is not None
        loaded[own] |= bool(entry.convection or entry.radiation or entry.flux not in (None, Constant(0.0)))
    moved = np.abs(polished - fields.second_order - shift)
    moved[mesh.facets[held]] = 0
    bump = np.abs(fields.second_order - fields.first_order)
    return Doubt(
        layers=max(moved[mesh.facets[loaded]].max(initial=0), _INSULATED * moved[mesh.facets].max(initial=0)),
        ripple=_ripple(batch, mesh.facets[held], polished - fields.second_order, solution.cellular.conductivities),
        lag=(_SECOND_ORDER * bump + moved)[batch.held].max(initial=0),
        feedback=_FEEDBACK * np.abs(shift).max(initial=0),
    )


def _ripple(batch: Batch, facets: Array, misfit: Array, conductivities: Array) -> float:
    """A held wall flattens the correctors. What reaches the interior is their mean, weighted as the heat flows."""
    if not len(facets):
        return 0.0
    mesh, conductivity = batch.mesh, np.zeros(len(misfit))
    for phase in np.argsort(conductivities):
        conductivity[mesh.elements[mesh.phases == phase]] = conductivities[phase]
    weights = lumped(facets, areas(mesh.points, facets), len(misfit)) * conductivity
    total, weighted = (np.bincount(batch.copies.node_cells, values) for values in (weights, weights * misfit))
    return float(np.abs(weighted / (total + 1e-300)).max() + _RIPPLE * np.abs(misfit[facets]).max())
