"""The initial temperature at the nodes of a mesh. Collective."""

import numpy as np

from hpchoms.arrays import Array
from hpchoms.case import Value
from hpchoms.case.regions import regions
from hpchoms.errors import InputError
from hpchoms.heat.amounts import phase_volumes
from hpchoms.heat.conditions import temperatures
from hpchoms.heat.law_table import starting_range, tabulate
from hpchoms.heat.problem import HeatProblem
from hpchoms.heat.terms import stored_heat
from hpchoms.mesh.layout import Layout
from hpchoms.mesh.simplex import Mesh
from hpchoms.parallel.collective import span, together

_BISECTIONS = 50


def initial_field(problem: HeatProblem, mesh: Mesh, layout: Layout) -> Array:
    """The initial temperature, or a steady case's first guess. Raises InputError, on all ranks."""
    case = problem.case
    if not any(entry.initial_temperature for entry in case.region):
        return together(layout.comm, lambda: _values(problem, case.initial_temperature, mesh.points))
    starts = together(layout.comm, lambda: _by_region(problem, mesh))
    low, high = np.full((2, layout.size), [[np.inf], [-np.inf]])
    for nodes, values in starts.values():
        low[nodes], high[nodes] = np.minimum(low[nodes], values), np.maximum(high[nodes], values)
    ends = span(layout.comm, np.append(low[np.isfinite(low)], high[np.isfinite(high)]))
    field, mixed = np.where(np.isfinite(low), low, ends[0]), np.flatnonzero(low < high)  # some are only a contact's
    if len(mixed) and case.time is not None:
        field[mixed] = _keeping_the_heat(problem, mesh, starts, mixed, ends)
    layout.update(field)
    return field


def _values(problem: HeatProblem, value: Value | None, points: Array) -> Array:
    if value is not None:
        return np.array(temperatures(problem, value, points))
    return np.full(len(points), sum(starting_range(problem.case, problem.phase_laws)) / 2)


def _by_region(problem: HeatProblem, mesh: Mesh) -> dict[int, tuple[Array, Array]]:
    """The nodes of each region that is here, and its own values at them."""
    case, numbers, result = problem.case, problem.regions_of(mesh), {}
    for region in regions(case):
        if len(nodes := np.unique(mesh.elements[numbers == region.number])):
            value = region.initial_temperature or case.initial_temperature
            if value is None and case.time is not None:
                raise InputError(
                    f'initial_temperature: is missing for the region "{region.name}", and [time] needs it. '
                    "Add it at the top of the file."
                )
            result[region.number] = nodes, _values(problem, value, mesh.points[nodes])
    return result


def _keeping_the_heat(
    problem: HeatProblem, mesh: Mesh, starts: dict[int, tuple[Array, Array]], mixed: Array, ends: tuple[float, float]
) -> Array:
    """At nodes on a border: the temperature at which they hold the heat that their regions bring."""
    table = tabulate(problem.phase_laws, *ends)

    def heat(volumes: Array, temperature: Array) -> Array:
        return np.asarray(sum(own * stored_heat(table, phase, temperature) for phase, own in enumerate(volumes.T)))

    wanted, whole = np.zeros(len(mixed)), phase_volumes(problem, mesh)[mixed]
    for number, (nodes, values) in starts.items():
        at = values[np.searchsorted(nodes, mixed).clip(max=len(nodes) - 1)]  # any, where it has no volume
        wanted += heat(phase_volumes(problem, mesh, number)[mixed], at)
    low, high = np.full((2, len(mixed)), np.reshape(ends, (2, 1)))
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        short = heat(whole, middle) < wanted
        low, high = np.where(short, middle, low), np.where(short, high, middle)
    return (low + high) / 2
