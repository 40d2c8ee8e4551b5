"""The heat flow through each named boundary, and the temperatures of boundaries and regions. Collective.

Flows are the very terms of the residual, and on a Dirichlet wall its reaction, so they balance the sources.
"""

from dataclasses import dataclass

import numpy as np

from hpchoms.arrays import Array
from hpchoms.case.regions import regions
from hpchoms.case.walls import DIRICHLET
from hpchoms.heat.simulation import Simulation
from hpchoms.heat.stepper import State
from hpchoms.heat.surface import Exchange
from hpchoms.parallel.collective import largest, summed

_SIGNS = np.array([-1, 1])  # one reduction then finds a least and a most
_WHOLE = 1e-9  # a share of a node's area this near to 0 or 1 is that


@dataclass(frozen=True, eq=False)
class _Group:
    """The owned nodes of a boundary or a region, with their areas or their volumes of solid."""

    nodes: Array
    measures: Array

    @classmethod
    def of(cls, nodal: Array) -> "_Group":
        nodes = np.flatnonzero(nodal)
        return cls(nodes, nodal[nodes])


class Totals:
    """Reads the states of a simulation of the whole part. Its groups are the `boundaries`, and then the `regions`."""

    def __init__(self, simulation: Simulation) -> None:
        problem, conditions = simulation.problem, simulation.conditions
        self._conditions, self._stepper, self._layout = conditions, simulation.stepper, conditions.layout
        mesh, owned = conditions.mesh, self._layout.owned
        self.boundaries = list(dict.fromkeys(name for entry in problem.case.boundary for name in entry.on))
        self._tags = [frozenset(mesh.names[name]) for name in self.boundaries]
        self._groups = [_Group.of(conditions.areas_of(tags)[:owned]) for tags in self._tags]
        self.regions: list[str] = []
        if problem.case.region and (problem.mixtures is not None or mesh.regions is not None):  # older files lack them
            numbers = problem.regions_of(mesh)
            solid = mesh.volumes() * problem.shares.sum(axis=1)[mesh.phases]
            for region in regions(problem.case):
                chosen = numbers == region.number
                nodal = mesh.lumped(mesh.elements[chosen], solid[chosen]) * conditions.weights
                if summed(self._layout.comm, nodal[:owned].sum()):
                    self.regions.append(region.name)
                    self._groups.append(_Group.of(nodal[:owned]))
        self.measures = summed(self._layout.comm, [group.measures.sum() for group in self._groups])
        natural = [one.tags for one in conditions.walls.conditions if one.kind not in DIRICHLET]
        self._shares = np.hstack([*map(self._term_shares, natural), *self._reaction_shares()])
        self._divisors = np.where(self.measures > 0, self.measures, np.nan)

    def read(self, state: State, shown: Array | None = None) -> tuple[Array, Array]:
        """The state's sums, and the least and the greatest in each group of a field that is `shown` for it.

        The sums are all heat that enters, all that leaves, each boundary's flow and each group's mean.
        """
        flows = np.zeros(2 + len(self.boundaries)) if state.exchange is None else self._flows(state.exchange)
        own = self._values(state, state.temperature)
        integrals = [group.measures @ values for group, values in zip(self._groups, own, strict=True)]
        sums = summed(self._layout.comm, [*flows, *integrals])
        sums[len(flows) :] /= self._divisors
        seen = own if shown is None or shown is state.temperature else self._values(state, shown)
        ends = [(-values.min(), values.max()) if len(values) else (-np.inf, -np.inf) for values in seen]
        return sums, largest(self._layout.comm, ends).reshape(-1, 2) * _SIGNS

    def _values(self, state: State, field: Array) -> list[Array]:
        fields = [self._on_true_surface(state, field)] * len(self.boundaries) + [field] * len(self.regions)
        return [own[group.nodes] for group, own in zip(self._groups, fields, strict=True)]

    def _on_true_surface(self, state: State, field: Array) -> Array:
        """A wall law lies between T0 and the surface."""
        conditions, exchange = self._conditions, state.exchange
        if conditions.wall_law is None or exchange is None:
            return field
        field, load, places = field.copy(), exchange.load, conditions.resisting_places
        field[conditions.surface] = exchange.temperature
        field[conditions.surface[places]] = load.inflow[places] / load.transfer[places]
        field[conditions.fixed_nodes] = load.fixed_values
        return field

    def _flows(self, exchange: Exchange) -> Array:
        terms, resisting = exchange.load.terms, self._conditions.resisting_places
        powers, rest = [exchange.power(term) for term in terms], exchange.inflow.copy()
        for term, power in zip(terms, powers, strict=True) if len(resisting) else ():
            rest[term.places] -= power
        every = np.concatenate([*powers, rest[resisting], exchange.reactions])
        return np.array([np.maximum(every, 0).sum(), np.maximum(-every, 0).sum(), *(self._shares @ every)])

    def _term_shares(self, tags: frozenset[int]) -> Array:
        """(boundaries, the term's nodes): how much of each node's area is the boundary's."""
        whole = _Group.of(self._conditions.areas_of(tags)[: self._layout.owned])
        result = np.zeros((len(self._tags), len(whole.nodes)))
        for row, own in zip(result, self._tags, strict=True):
            if tags & own:
                row[:] = 1 if tags <= own else self._conditions.areas_of(tags & own)[whole.nodes] / whole.measures
        return result

    def _reaction_shares(self) -> tuple[Array, Array]:
        """(boundaries, nodes): each boundary's part of the reactions behind wall laws, and at the fixed unknowns."""
        conditions, equation = self._conditions, self._stepper.solver.equation
        held, resisting = frozenset(conditions.walls.tags(*DIRICHLET)), conditions.surface[conditions.resisting_places]
        areas = conditions.areas_of(held)
        nodes = np.flatnonzero(areas)
        shares = np.zeros((len(self._tags), len(nodes)))
        for row, own in zip(shares, self._tags, strict=True):
            if held & own:
                row[:] = 1 if held <= own else conditions.areas_of(held & own)[nodes] / areas[nodes]
        shared = np.zeros(len(areas), bool)
        shared[nodes] = ((shares > _WHOLE) & (shares < 1 - _WHOLE)).any(axis=0)
        behind, fixed = (np.zeros((len(shares), len(rows))) for rows in (resisting, equation.fixed_rows))
        for number, own in enumerate(self._tags):
            if not held & own:
                continue
            share = np.zeros(len(areas))
            share[nodes] = shares[number]
            share[nodes] += self._edge_correction(held, own, share, shared)[nodes] / areas[nodes]
            behind[number] = share[resisting]
            if (node_map := equation.node_map) is not None:
                share = node_map.gathered(share * areas) / np.maximum(node_map.gathered(areas), 1e-300)
            fixed[number] = share[equation.fixed_rows]
        return behind, fixed

    def _edge_correction(self, held: frozenset[int], own: frozenset[int], share: Array, shared: Array) -> Array:
        """Where two Dirichlet walls meet, each first takes the flux of its nodes next door. Area shares the rest.

        Returns what that adds to a boundary's flow, for a unit flux at each node.
        """
        conditions, mesh = self._conditions, self._conditions.mesh
        chosen = np.flatnonzero(np.isin(mesh.tags, list(held)) & shared[mesh.facets].any(axis=1))
        facets, on_edge = mesh.facets[chosen], shared[mesh.facets[chosen]]
        gained = ((np.isin(mesh.tags[chosen], list(own))[:, None] - share[facets]) * on_edge).sum(axis=1)
        gained *= conditions.facet_areas[chosen] / mesh.dim / np.maximum((~on_edge).sum(axis=1), 1)
        result = np.bincount(facets.ravel(), (gained[:, None] * ~on_edge).ravel(), len(share)) * conditions.weights
        result = result.astype(float)
        self._layout.accumulate(result)
        return result
