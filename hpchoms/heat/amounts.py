"""How much of each phase a region has at each node, and the areas and volumes over which powers are spread."""

import numpy as np

from hpchoms.arrays import Array
from hpchoms.errors import InputError
from hpchoms.heat.conditions import Conditions
from hpchoms.heat.problem import HeatProblem
from hpchoms.mesh.simplex import Mesh
from hpchoms.parallel.collective import summed

_TRACE = 1e-200  # no more than collapsed facets give


def phase_volumes(problem: HeatProblem, mesh: Mesh, region: int | None = None) -> Array:
    """(nodes, phases): the lumped volumes in a region, or in all. Right at the owned nodes. Not collective."""
    mesh = problem.body(mesh)
    result, volumes = np.zeros((len(mesh.points), problem.shares.shape[1])), mesh.volumes()
    inside = np.ones(len(volumes), bool) if region is None else problem.regions_of(mesh) == region
    for kind in np.flatnonzero(np.bincount(mesh.phases[inside])):
        chosen = inside & (mesh.phases == kind)
        result += np.outer(mesh.lumped(mesh.elements[chosen], volumes[chosen]), problem.shares[kind])
    return result


def extents_of(problem: HeatProblem, conditions: Conditions, excess: Array | float = 0.0) -> dict[str, float]:
    """By each power's key, what it is spread over in a mesh of the whole part. Collective.

    `excess`, (owned, phases), is the volume that the outermost cells hold beyond their means.
    """
    case, mesh, layout = problem.case, conditions.mesh, conditions.layout
    weights, found = np.broadcast_to(conditions.weights, layout.size)[: layout.owned], {}
    for number, entry in enumerate(case.boundary):
        if entry.power is not None:
            own = [one for one in conditions.walls.of_kind("flux") if one.entry == number]
            # One that later entries have replaced heats nothing, whatever its area.
            found[entry.power.key] = conditions.areas_of(own[0].tags)[: layout.owned].sum() if own else 1.0
    if len(found) < len(case.powers()):
        whole = phase_volumes(problem, mesh)[: layout.owned]
        for phase, volume in zip(case.phases.values(), weights @ (whole + excess), strict=True):
            if phase.power is not None:
                found[phase.power.key] = volume
        for number, region in enumerate(case.region, 1):
            if region.power is not None:
                share = phase_volumes(problem, mesh, number)[: layout.owned] / np.maximum(whole, 1e-300)
                found[region.power.key] = weights @ (share * (whole + excess)).sum(axis=1)
    extents = dict(zip(found, summed(layout.comm, list(found.values())).tolist(), strict=True))
    for key in (key for key, extent in extents.items() if extent < _TRACE):
        raise InputError(f"{key}: has nothing to heat, since the part has no solid there. Remove it.")
    return extents
