"""The source and the boundary conditions of a case, on the nodes of one mesh."""

import difflib
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from hpchoms.arrays import Array
from hpchoms.case import Case, Value
from hpchoms.case.plain import values_in
from hpchoms.errors import InputError
from hpchoms.fem.geometry import areas, lumped
from hpchoms.heat.problem import HeatProblem
from hpchoms.mesh.distributed import Layout
from hpchoms.mesh.simplex import Mesh

Extremes = tuple[float, float]
_KINDS = ("temperature", "flux", "convection", "radiation")


@dataclass(frozen=True, eq=False)
class StepLoads:
    """The data at one time. Heat enters a `surface` node at inflow - transfer T - emittance T⁴."""

    source: Array  # per volume of solid, at the owned nodes or one for all
    fixed_values: Array  # at `Conditions.fixed_nodes`
    inflow: Array
    transfer: Array
    emittance: Array
    temperatures: Extremes  # the lowest and highest ambient on this rank
    fluxes: Extremes
    time: float  # at which the phases' own sources are taken
    sink: Array | None = None  # per volume, pores included, at the owned nodes


def evaluate(value: Value, points: Array, time: float = 0.0, limits: tuple[float, float] = (-np.inf, np.inf)) -> Array:
    """A value at some points; 0-d if it is the same at all. Refuses what is not finite or outside `limits`."""
    result = np.asarray(value(t=time, **dict(zip("xyz", points.T, strict=False))))
    good = np.isfinite(result) & (result >= limits[0]) & (result <= limits[1])
    if not good.all():
        first = np.argmin(good)
        place = f" at ({', '.join(f'{x:.6g}' for x in points[first])})" if result.ndim else ""
        wanted = "finite" if limits[0] == -np.inf else f"from {limits[0]:.0f} to {limits[1]:g}"
        raise InputError(f"{value.key} is {result.flat[first]:.6g}{place} at t = {time:.6g}; it must be {wanted}.")
    return result


def temperatures(problem: HeatProblem, value: Value, points: Array, time: float = 0.0) -> Array:
    """Temperature data at some points, absolute wherever something radiates."""
    result = np.broadcast_to(evaluate(value, points, time), len(points))
    if problem.radiates and (result <= 0).any():
        raise InputError(
            f"{value.key} is {result.min():.6g} at t = {time:.6g}, but radiation needs absolute temperatures. "
            "If it is in Celsius, add 273.15."
        )
    return result


def check_names(case: Case, names: Mapping[str, tuple[int, ...]]) -> None:
    """Refuse a boundary name that the mesh does not have."""
    for number, entry in enumerate(case.boundary):
        for name in entry.on:
            if name not in names:
                close = difflib.get_close_matches(name, list(names), 1)
                raise InputError(
                    f"boundary[{number}].on: the part has no boundary {name!r}. "
                    + (f"Did you mean {close[0]!r}? " if close else "")
                    + f"It has: {', '.join(names)}."
                )


class Conditions:
    """Building it is collective. `facet_areas` replace the mesh's own; `held` nodes are fixed as well.

    The mesh's `facet_weights` multiply either kind of area.
    """

    def __init__(
        self,
        problem: HeatProblem,
        mesh: Mesh,
        layout: Layout,
        facet_areas: Array | None = None,
        held: Array | None = None,
    ) -> None:
        self._problem, self.points, self._owned = problem, mesh.points, layout.owned
        measure = areas(mesh.points, mesh.facets) if facet_areas is None else facet_areas
        if mesh.facet_weights is not None:
            measure = measure * mesh.facet_weights
        self._parts: list[tuple[str, int, Array, Array]] = []
        self.fixed = np.zeros(layout.size, bool) if held is None else held.copy()
        self.prescribed = np.zeros(layout.size, bool)
        exposed = np.zeros(layout.size, bool)
        for (kind, number), tags in _claims(problem, mesh.names).items():
            chosen = np.isin(mesh.tags, tags)
            shares = np.ones(chosen.sum()) if kind == "temperature" else measure[chosen]
            weights = lumped(mesh.facets[chosen], shares, layout.size)
            layout.accumulate(weights)
            nodes = np.flatnonzero(weights if kind == "temperature" else weights[: layout.owned])
            (self.prescribed if kind == "temperature" else exposed)[nodes] = True
            self._parts.append((kind, number, nodes, weights[nodes]))
        self.fixed |= self.prescribed
        self.fixed_nodes, self.surface = np.flatnonzero(self.fixed), np.flatnonzero(exposed)
        self._varying = any("t" in value.variables for _, value in values_in(problem.boundary))
        self._last: tuple[Array, Array, Array, Array, Extremes, Extremes] | None = None

    def at(self, time: float) -> StepLoads:
        problem = self._problem
        if self._last is None or self._varying:
            self._last = self._boundary(time)
        return StepLoads(evaluate(problem.source, self.points[: self._owned], time), *self._last, time)

    def _boundary(self, time: float) -> tuple[Array, Array, Array, Array, Extremes, Extremes]:
        problem = self._problem
        fixed_values = np.zeros(len(self.fixed_nodes))
        inflow, transfer, emittance = np.zeros((3, len(self.surface)))
        ambients, fluxes = [np.empty(0)], [np.zeros(1)]
        for kind, number, nodes, weights in self._parts:
            data, points = getattr(problem.boundary[number], kind), self.points[nodes]
            if kind == "temperature":
                fixed_values[np.searchsorted(self.fixed_nodes, nodes)] = temperatures(problem, data, points, time)
                continue
            places = np.searchsorted(self.surface, nodes)
            if kind == "flux":
                fluxes.append(evaluate(data, points, time).ravel())
                inflow[places] += weights * fluxes[-1]
            elif kind == "convection":
                ambients.append(temperatures(problem, data.ambient, points, time))
                strength = weights * evaluate(data.coefficient, points, time, (0, np.inf))
                transfer[places] += strength
                inflow[places] += strength * ambients[-1]
            else:
                ambients.append(evaluate(data.ambient, points, time, (0, np.inf)).ravel())
                strength = weights * problem.stefan_boltzmann * evaluate(data.emissivity, points, time, (0, 1))
                emittance[places] += strength
                inflow[places] += strength * ambients[-1] ** 4
        return fixed_values, inflow, transfer, emittance, _extremes(ambients), _extremes(fluxes)


def _extremes(arrays: list[Array]) -> Extremes:
    values = np.concatenate(arrays)
    return values.min(initial=np.inf), values.max(initial=-np.inf)


def _claims(problem: HeatProblem, names: Mapping[str, tuple[int, ...]]) -> dict[tuple[str, int], list[int]]:
    """The facet tags of each (kind, entry). A later entry displaces its own kind, and a temperature anything."""
    claims: dict[tuple[str, int], list[int]] = {}
    for number, entry in enumerate(problem.boundary):
        tags = {tag for name in entry.on for tag in names[name]}
        for kind in (kind for kind in _KINDS if getattr(entry, kind) is not None):
            for earlier in claims:
                if earlier[0] == kind or "temperature" in (kind, earlier[0]):
                    claims[earlier] = [tag for tag in claims[earlier] if tag not in tags]
            claims[kind, number] = sorted(tags)
    return {key: tags for key, tags in claims.items() if tags}
