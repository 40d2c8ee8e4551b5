"""Radiation between a part's own surfaces. Collective.

To a wall, its enclosure is an ambient: at each node, the temperature of a black body that sends in as much as the other
surfaces do. So wall laws, emissivities in T and the flows of boundaries take it as they take any radiation.
"""

import time
from dataclasses import replace

import numpy as np

from hpchoms.arrays import Array
from hpchoms.errors import InputError
from hpchoms.heat.cavities import RESIDUAL, Coupling, emissive_slopes, opaque_elements, step_of
from hpchoms.heat.conditions import Conditions
from hpchoms.heat.problem import HeatProblem
from hpchoms.heat.surface import Faces, StepLoads, SurfaceTerm
from hpchoms.mesh.simplex import ON_AXIS
from hpchoms.parallel.collective import largest, summed
from hpchoms.radiation.casting import cast
from hpchoms.radiation.effort import sampling_of
from hpchoms.radiation.facets import SHADE, UNTAGGED, OpaqueSurface, node_starts, opaque_surface
from hpchoms.radiation.radiosity import Radiosity
from hpchoms.radiation.scene import Space

_LEAK = 2e-5  # of a surface's rays: more than rounding lets out of a closed enclosure
_MISSING = 1e-6  # of a surface's area
_MOST_ROUNDS = 60  # that find the true surface behind a wall law
_SETTLED, _AGREED = 1e-11, 1e-7  # of its temperature: the goal, and what will do


class NoOpaqueWall(InputError):
    """An enclosure's surface is not everywhere the outside of an opaque solid."""


class Enclosures:
    """All those of a whole part. Raises InputError if one is open and has no ambient, or closed and has no level."""

    def __init__(self, problem: HeatProblem, conditions: Conditions) -> None:
        mesh, layout, case, walls = conditions.mesh, conditions.layout, problem.case, conditions.walls
        self._conditions, opaque = conditions, opaque_elements(problem, mesh)
        gas = problem.phase_laws.transparent.any()
        if not gas:  # no ray can reach a facet that is not named
            named = np.bincount(mesh.facets.ravel(), minlength=layout.size).astype(float)
            layout.accumulate(named)
            opaque &= (named > 0)[mesh.elements].any(axis=1)
        surface = opaque_surface(mesh, layout, opaque)
        names = dict.fromkeys(one.enclosure for one in walls.conditions if one.enclosure is not None)
        self._parts = [_Enclosure(problem, conditions, surface, name, untagged=gas) for name in names]
        self.entries = {name: part.entry for name, part in zip(names, self._parts, strict=True)}  # for the summary
        others = [one for one in walls.conditions if one.kind != "flux" and one.enclosure is None]
        if case.time is None and not (case.emits or others or any(part.is_open for part in self._parts)):
            raise InputError(
                f'boundary: the enclosure "{next(iter(names))}" is closed, so no heat leaves to its ambient, and '
                "nothing fixes the level of temperature in this steady case. Add another condition, or [time]."
            )

    def inflow(self, load: StepLoads, temperature: Array, offsets: Array) -> tuple[StepLoads, Array, Array, Faces]:
        """The load with what falls on each surface; and under it, what `Conditions.inflow` gives.

        Behind a wall law the true surface depends on what falls on it, so Newton's method finds the two together.
        """
        conditions, last = self._conditions, np.inf
        tried: Faces = ((1.0, temperature),)
        for round_ in range(_MOST_ROUNDS):
            lit = self.irradiated(load, tried)
            power, slope, faces = conditions.inflow(lit, temperature, offsets)
            self._last = (lit, faces, slope)
            if conditions.wall_law is None:
                return lit, power, slope, faces
            gap = _mean(faces) - _mean(tried)
            size = largest(conditions.layout.comm, np.nan_to_num(np.abs(gap / _mean(faces)), nan=np.inf).max(initial=0))
            if (round_ and size < _SETTLED) or not size < 2 * last:
                break
            further, last = self._beyond(gap), size if round_ else np.inf
            tried = tuple((share, face + further) for share, face in faces)
        # An iterate so wild that they do not agree gets no number, and the line search turns back.
        return lit, power if size < _AGREED else power * np.nan, slope, faces

    def irradiated(self, load: StepLoads, faces: Faces) -> StepLoads:
        """With the ambients that the surfaces have at these temperatures."""
        terms = list(load.terms)
        for part in self._parts:
            for number, ambient in part.ambients(load, faces).items():
                terms[number] = replace(terms[number], ambient=ambient)
        return replace(load, terms=tuple(terms))

    def couplings(self) -> list[Coupling]:
        """At the last `inflow`. A wall law lets through a share of the walls' slope, as a lower emissivity would."""
        load, faces, slope = self._last
        passed = slope / np.maximum(load.entering(_mean(faces))[1], 1e-300)
        return [part.coupling(load, _mean(faces), passed) for part in self._parts]

    def _beyond(self, gap: Array) -> Array:
        """How much further the true surface moves than by its last `gap`, once the others send back what it emits."""
        (load, faces, slope), nodes = self._last, self._conditions.surface
        mean, own = _mean(faces), np.zeros(len(gap))
        for term in (term for term in load.terms if term.condition.enclosure is not None):
            own[term.places] += term.slope(mean[term.places], term.power(mean[term.places]))
        whole = np.maximum(load.entering(mean)[1], 1e-300)
        resistance = (1 - slope / whole) / whole * (own > 0)  # of the wall law and the conditions, side by side
        passed, change = 1 - resistance * own, np.zeros(self._conditions.layout.owned)
        change[nodes] = gap / passed
        losses = np.asarray(sum(part.coupling(load, mean, passed).losses(change) for part in self._parts))
        return (gap - resistance * losses[nodes]) / passed - gap


def _mean(faces: Faces) -> Array:
    return np.asarray(sum(share * face for share, face in faces))


class _Enclosure:
    """The kind of a facet is the position of its condition among the terms of a load."""

    def __init__(
        self, problem: HeatProblem, conditions: Conditions, surface: OpaqueSurface, name: str, *, untagged: bool
    ) -> None:
        case, mesh, layout, began = problem.case, conditions.mesh, conditions.layout, time.perf_counter()
        self._sigma, self._surface, self._owned = case.stefan_boltzmann, conditions.surface, layout.owned
        natural = [one for one in conditions.walls.conditions if one.kind != "temperature"]
        members = {number: one for number, one in enumerate(natural) if one.enclosure == name}
        kinds = np.full(len(surface.tags), SHADE, np.int32)
        areas = {number: conditions.areas_of(one.tags)[: layout.owned] for number, one in members.items()}
        measured = surface.facets.nodal_areas(axisymmetric=case.axisymmetric).sum(axis=1)
        for number, one in members.items():
            kinds[np.isin(surface.tags, list(one.tags))] = number
            found, wanted = summed(layout.comm, [measured[kinds == number].sum(), areas[number].sum()])
            if found < (1 - _MISSING) * wanted:
                raise NoOpaqueWall(
                    f"boundary.{one.entry}.on: only {100 * found / wanted:.4g} % of it is the outside of an opaque "
                    f'solid, which the enclosure "{name}" needs. The rest lies within solid, on a transparent phase, '
                    "or across pores that the part's surface cuts."
                )
        on_axis = case.axisymmetric & (measured <= 2 * np.pi * ON_AXIS * surface.facets.sizes**2)
        facets = replace(surface.facets, kinds=kinds)[(untagged | (surface.tags != UNTAGGED)) & ~on_axis]
        space, sampling = Space(axisymmetric=case.axisymmetric), sampling_of(case, mesh.dim)
        views = cast(layout.comm, facets, node_starts(layout), space, sampling)
        self._sites, self._areas, self.is_open = {}, {}, False
        for number, one in members.items():
            own, nodes = np.flatnonzero(views.sites.kinds == number), np.flatnonzero(areas[number])
            self._sites[number], self._areas[number] = (
                (own, np.searchsorted(nodes, views.sites.nodes[own])),
                areas[number][nodes],
            )
            opening, area = summed(layout.comm, [views.openings[own].sum(), views.areas[own].sum()])
            self.is_open |= opening > _LEAK * area
            if opening > _LEAK * area and one.data.ambient is None:
                raise InputError(
                    f'boundary.{one.entry}.radiation.ambient: is missing, and the enclosure "{name}" is open: '
                    f"{100 * opening / area:.3g} % of what this surface sees is none of its surfaces. Give the "
                    "temperature of the rest, or add the surfaces that close it; insulated ones too."
                )
        self._radiosity = Radiosity(views, opened=self.is_open)
        count, opening, area = summed(layout.comm, [np.sum(facets.kinds >= 0), views.openings.sum(), views.areas.sum()])
        self.entry = {
            "facets": int(count),
            "rays": views.census.count,
            "open_share": float(opening / area) * self.is_open,
        }
        self.entry["seconds"] = time.perf_counter() - began

    def ambients(self, load: StepLoads, faces: Faces) -> dict[int, Array]:
        """For each of its terms. `load` has those of the openings."""
        emittances, emissive, outside = {}, {}, {}
        for number in self._sites:
            term = load.terms[number]
            parts = [(np.broadcast_to(share, face.shape)[term.places], face[term.places]) for share, face in faces]
            weights = [share * term.coefficient(face) for share, face in parts]
            emittances[number] = np.asarray(sum(weights))
            fourth = sum(weight * np.abs(face) ** 3 * face for weight, (_, face) in zip(weights, parts, strict=True))
            emissive[number], outside[number] = fourth / emittances[number], term.ambient**4
        emissivity = {number: emittances[number] / self._sigma / areas for number, areas in self._areas.items()}
        losses = self._radiosity.losses(
            self._sigma * self._at_sites(emissive),
            self._at_sites(emissivity),
            self._sigma * self._at_sites(outside),
            RESIDUAL,
        )
        result = {}
        for number, (sites, places) in self._sites.items():
            lost = np.bincount(places, losses[sites], len(emissive[number]))
            fourth = emissive[number] - lost / emittances[number]
            result[number] = np.sign(fourth) * np.abs(fourth) ** 0.25
        return result

    def coupling(self, load: StepLoads, temperature: Array, passed: Array) -> Coupling:
        """Its arrays are at the surface nodes."""
        local, found = np.zeros(self._owned), {}
        for number, areas in self._areas.items():
            term: SurfaceTerm = load.terms[number]
            at, share = temperature[term.places], passed[term.places]
            step, power, black = step_of(at), term.power(at), self._sigma * areas
            emissivity = term.coefficient(at) / black
            growth = (term.coefficient(at + step) - term.coefficient(at - step)) / (2 * step * black)
            found[number] = share * emissivity, emissive_slopes(self._sigma, at, -power / areas, emissivity, growth)
            local[self._surface[term.places]] += share * term.slope(at, power)
        emissivities, slopes = (self._at_sites({number: own[row] for number, own in found.items()}) for row in (0, 1))
        return Coupling(self._radiosity, emissivities, slopes, local)

    def _at_sites(self, by_term: dict[int, Array]) -> Array:
        result = np.empty(len(self._radiosity.views.sites))
        for number, (sites, places) in self._sites.items():
            result[sites] = by_term[number][places]
        return result
