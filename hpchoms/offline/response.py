"""What shells and wall laws need to know of a cell, at one temperature. Lengths are the part's. Not collective."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from hpchoms.arrays import Array
from hpchoms.case import PhaseLaws
from hpchoms.cells.contacts import contacts_at
from hpchoms.fem.assembly import stiffness_matrix
from hpchoms.fem.geometry import energies
from hpchoms.heat.linear import solve_symmetric
from hpchoms.heat.linearized import RadiatingMatrix, exchange_laws
from hpchoms.heat.shells import MOST_SHELLS, ShellBasis
from hpchoms.mesh.measure import lumped
from hpchoms.mesh.periodic import CellMesh
from hpchoms.offline.elements import face_weights
from hpchoms.offline.library import FLOOR, Library
from hpchoms.offline.radiation.meshed import level_weights, periodic_matrix
from hpchoms.offline.radiation.stored import exchange_on_mesh
from hpchoms.offline.system import face_ties
from hpchoms.radiation.linear import LinearExchange
from hpchoms.radiation.radiosity import LEAST_EMISSIVITY

_UNIFORM = 0.03  # of the largest ripple: a phase that varies by less is one shell


class CellResponse:
    """Gradients and tensors are along the cell's own axes."""

    def __init__(
        self, library: Library, phase_laws: PhaseLaws, period: Array, temperature: float, stretch: Array | None = None
    ) -> None:
        """A rolled cell has a `stretch`, (dim, dim), besides its period."""
        self.library, self._laws, self.period, cell = library, phase_laws, period, library.mesh
        edges = np.diag(period) if stretch is None else period[:, None] * stretch
        plain, self._size = cell.plain() if isinstance(cell, CellMesh) else cell, float(np.linalg.det(edges))
        self.mesh = replace(
            plain, points=cell.points @ edges, contacts=contacts_at(cell, np.linalg.norm(edges, axis=1))
        )
        self.temperature, at, self.fractions = temperature, np.array([temperature]), library.fractions
        self.tensors, self.conductances = phase_laws.conductivity(at)[:, 0], phase_laws.conductance(at)[:, 0]
        self._edges, self._radiating = edges, exchange_laws(phase_laws, at)[:, 0]

    def at(self, temperature: float) -> "CellResponse":
        return CellResponse(self.library, self._laws, self.period, temperature)

    def stretched(self, stretch: Array) -> "CellResponse":
        if np.allclose(stretch, np.eye(len(stretch))):
            return self
        return CellResponse(self.library, self._laws, self.period, self.temperature, stretch)

    @cached_property
    def reach(self) -> float:
        """The length over which a disturbance fades along its best direction: Saint-Venant's, a ray's or the lag's."""
        k, present = np.linalg.eigvalsh(self.conductivity), self.fractions > 0
        lag = (np.abs(self.ripples).max(axis=0)[present] / self.fractions[present]).max() * self.is_connected
        rays = self.library.radiation["mean_length"] if self.library.radiation else 0.0
        return float(max(self.period.max() * max(np.sqrt(k[-1] / k[0]), rays), np.sqrt(k[-1] * lag)))

    @cached_property
    def correctors(self) -> Array:
        """(nodes, dim): eps M_a, with the library's zero mean over the faces."""
        cell, loads = self.library.mesh, -self._stiffness @ self.mesh.points
        if (exchange := self._exchange) is not None:
            flat = np.zeros(len(loads))
            loads -= np.column_stack([exchange.losses(self._radiating, flat, axis) for axis in np.eye(cell.dim)])
            return (result := self._periodic(loads)) - level_weights(cell) @ result
        result = self._periodic(loads)
        bodies = cell.bodies if isinstance(cell, CellMesh) else np.zeros(len(result), int)
        weights = face_weights(cell, bodies)
        return result - np.column_stack([np.bincount(bodies, weights * one)[bodies] for one in result.T])

    @cached_property
    def dispersion(self) -> float:
        """The largest variance of eps M_a. Times T0's Hessian, it is the first term that homogenization leaves out."""
        masses = self._masses.sum(axis=1) / self._masses.sum()
        offsets = self.correctors - masses @ self.correctors
        return float(np.linalg.eigvalsh(offsets.T @ (masses[:, None] * offsets))[-1])

    @cached_property
    def conductivity(self) -> Array:
        """The homogenized tensor. It lets a little heat through where pores cut every path."""
        fields = self.mesh.points + self.correctors
        values, vectors = np.linalg.eigh(fields.T @ (self._stiffness @ fields) + self._radiated)
        return vectors * np.maximum(values, FLOOR * values.sum()) @ vectors.T

    @cached_property
    def weights(self) -> Array:
        """(nodes,): w, the share of the cell's conduction that each node has."""
        return self._lumped(self.conduction * self._volumes)

    @cached_property
    def conduction(self) -> Array:
        """(elements,): the density of w."""
        density = np.einsum("eaa->e", self._energies)
        if (exchange := self._exchange) is not None:  # what radiation carries arrives at the pores' walls
            areas = exchange.means.T @ exchange.areas / np.maximum(self._masses.sum(axis=1), 1e-300)
            lining = areas[self.mesh.elements].mean(axis=1)
            density = density + np.trace(self._radiated) * lining / (lining @ self._volumes)
        return density / (density @ self._volumes)

    @cached_property
    def bulk_conductivity(self) -> Array:
        """The energy within the phases, without that of the interfaces."""
        return np.tensordot(self._volumes, self._energies, 1)

    @cached_property
    def moments(self) -> tuple[Array, Array]:
        """The means of eps M_c in each phase, (phases, c), and with the energy E_a . k E_b, (a, b, c), per volume."""
        weighted = self.correctors[self.mesh.elements].mean(axis=1) * self._volumes[:, None]
        phases = np.column_stack([np.bincount(self.mesh.phases, one, len(self.fractions)) for one in weighted.T])
        return phases, np.tensordot(self._energies, weighted, (0, 0))

    @cached_property
    def ripples(self) -> Array:
        """(nodes, phases): under a unit sink in each phase, which conduction feeds as w. Their means by w are 0."""
        result = self._periodic(np.outer(self.weights, self.fractions) - self._masses)
        return result - self.weights @ result

    @property
    def is_connected(self) -> bool:
        """Whether its solid is one body. Separate ones exchange no heat, so they cannot be shells of one node."""
        cell = self.library.mesh
        return not isinstance(cell, CellMesh) or not cell.bodies.any()

    def basis(self, count: int) -> ShellBasis:
        """With hat functions of each phase's own ripple: `count` in the slowest phase, and fewer in the others."""
        from scipy import sparse

        if count == 1:
            return ShellBasis(np.ones(1), self.fractions[None], lambda at: np.zeros((len(at), 1, 1)))
        hats = sparse.hstack(self._hats(count), format="csr")
        sizes = np.linalg.norm(self.tensors, axis=(1, 2)), self.conductances
        alone = [np.eye(len(one)) for one in sizes]
        parts = [(self.tensors * row[:, None, None], 0 * sizes[1]) for row in alone[0]]
        parts += [(0 * self.tensors, sizes[1] * row) for row in alone[1]]
        projected = np.array([(hats.T @ stiffness_matrix(self.mesh, *part) @ hats).toarray() for part in parts])
        radiated = self._projected_exchange(hats)

        def stiffness(at: Array) -> Array:
            laws = np.vstack([np.linalg.norm(self._laws.conductivity(at), axis=(2, 3)), self._laws.conductance(at)])
            return np.tensordot(laws.T / np.concatenate(sizes), projected, 1) / self._size + radiated(at)

        return ShellBasis(hats.T @ self.weights, hats.T @ self._masses, stiffness)

    def _projected_exchange(self, hats: Any) -> Callable[[Array], Array | float]:
        """The shells' stiffness from radiation, over T. It is taken to grow as the walls' emission does."""
        if (exchange := self._exchange) is None:
            return lambda at: 0.0
        own = hats.T @ np.column_stack([exchange.losses(self._radiating, hat) for hat in hats.toarray().T])
        areas = np.bincount(exchange.kinds, exchange.areas, len(self.fractions))

        def emission(at: Array) -> Array:
            return self._laws.black_conductance(at) * (areas @ self._laws.emissivity(at).clip(LEAST_EMISSIVITY, 1))

        return lambda at: np.multiply.outer(emission(at) / emission(np.array([self.temperature])), (own + own.T) / 2)

    def _hats(self, count: int) -> list[Any]:
        """Sparse (nodes, shells) matrices. A node between phases goes with the best conductor of them."""
        from scipy import sparse

        images, owner = face_ties(self.library.mesh, "periodic"), np.zeros(len(self.weights), int)
        labels = np.append(images.indices, -1)[np.where(np.diff(images.indptr) > 0, images.indptr[:-1], -1)]
        present = [p for p in np.argsort(np.trace(self.tensors, axis1=1, axis2=2), kind="stable") if self.fractions[p]]
        for phase in present:
            owner[np.isin(labels, labels[self._masses[:, phase] > 0])] = phase
        members = {phase: np.flatnonzero(owner == phase) for phase in present if (owner == phase).any()}
        # How far a phase's ripple reaches, from its rim to its core.
        levels = {phase: -self.ripples[:, phase] for phase in members}
        reach = {phase: np.ptp(levels[phase][self._masses[:, phase] > 0]) for phase in members}
        result, most = [], min(count, MOST_SHELLS // len(members))
        for phase, nodes in members.items():
            share, level = reach[phase] / (max(reach.values()) or 1), levels[phase][nodes]
            own = 1 if share < _UNIFORM or not np.ptp(level) else max(round(most * share**0.5), 2)
            # The knots crowd towards the core, where a level holds most depth.
            place = np.interp(level, level.max() - np.ptp(level) * np.linspace(1, 0, own) ** 2, np.arange(own))
            below = np.minimum(place.astype(int), max(own - 2, 0))
            entries = np.append(1 + below - place, place - below), (np.tile(nodes, 2), np.append(below, below + 1))
            hats = sparse.csr_matrix(entries, (len(owner), own + 1))[:, :own].toarray()
            result.append(sparse.csr_matrix(_independent(hats)))
        return result

    def _periodic(self, loads: Array) -> Array:
        from scipy import sparse

        if (exchange := self._exchange) is not None:
            nodal = periodic_matrix(self.library.mesh)
            matrix = RadiatingMatrix(nodal.T @ self._stiffness @ nodal, nodal, exchange, self._radiating, self.mesh.dim)
            reduced = nodal.T @ loads
            return nodal @ matrix.solve_columns(reduced - reduced.mean(axis=0))
        ties = face_ties(self.library.mesh, "periodic")
        nodal = sparse.csr_matrix((ties.weights, ties.indices, ties.indptr), (len(loads), ties.unknowns))
        return nodal @ solve_symmetric(nodal.T @ self._stiffness @ nodal, nodal.T @ loads, self.mesh.dim, compact=True)

    @cached_property
    def _exchange(self) -> LinearExchange | None:
        """Per volume. A rolled cell keeps the view factors of the flat one."""
        if self.library.radiation is None:
            return None
        edges, dim = self.period / self.period.max(), self.mesh.dim
        area = (self._size / edges.prod()) ** (1 - 1 / dim)
        return exchange_on_mesh(self.library, edges).scaled(self._edges / edges[:, None], area / self._size)

    @cached_property
    def _radiated(self) -> Array:
        """The part of the homogenized tensor that is the energy of radiation."""
        if self._exchange is None:
            return np.zeros((self.mesh.dim,) * 2)
        return self._exchange.conductivity(self._radiating, self.correctors)

    @cached_property
    def _stiffness(self) -> Any:
        """Per volume."""
        return stiffness_matrix(self.mesh, self.tensors, self.conductances) / self._size

    @cached_property
    def _volumes(self) -> Array:
        """Shares of the cell."""
        return self.mesh.volumes() / self._size

    @cached_property
    def _energies(self) -> Array:
        return energies(self.mesh, self.tensors, self.mesh.points + self.correctors)

    @cached_property
    def _masses(self) -> Array:
        """(nodes, phases)"""
        return np.column_stack(
            [self._lumped(self._volumes * (self.mesh.phases == p)) for p in range(len(self.fractions))]
        )

    def _lumped(self, of_elements: Array) -> Array:
        return lumped(self.mesh.elements, of_elements, len(self.mesh.points))


def _independent(hats: Array) -> Array:
    """On a coarse cell, a hat may have no node of its own. It is then joined to its neighbour."""
    while True:
        gram = hats.T @ hats
        sizes = np.sqrt(np.diag(gram)) + 1e-150
        values, vectors = np.linalg.eigh(gram / np.outer(sizes, sizes))
        if len(gram) == 1 or (values[0] > 1e-3 and sizes.min() > 1e-6):
            return hats
        first = min(int(np.abs(vectors[:, 0]).argmax() if sizes.min() > 1e-6 else sizes.argmin()), len(gram) - 2)
        hats[:, first] += hats[:, first + 1]
        hats = np.delete(hats, first + 1, axis=1)
