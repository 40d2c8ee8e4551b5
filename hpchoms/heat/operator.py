"""The volume terms of dH/dt - div(k grad T) + e T⁴ on one rank's nodes, with the contacts.

The capacity is lumped, so that a sudden load makes no wiggles.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from hpchoms.arrays import Array
from hpchoms.fem.assembly import assemble, split_into_slots
from hpchoms.heat.emission import Emission
from hpchoms.heat.law_table import LawTable
from hpchoms.mesh.measure import lumped
from hpchoms.mesh.simplex import ON_AXIS, Contacts, Mesh
from hpchoms.parallel.compiled import Kernels
from hpchoms.parallel.memory import give_back

_kernels = Kernels(__file__)
_LARGE = 500_000  # nodes, past which the memory that assembly has used is worth giving back


class Operator:
    """Serves every material that has the same `tensors`, on this mesh or on a shifted copy of it. Not collective.

    `weights`, (nodes,), multiply all terms. They are the same at the nodes of an element.
    Temperatures are given at all local nodes, and results at the `owned` ones.
    """

    def __init__(self, mesh: Mesh, owned: int, tensors: Array, weights: Array | None = None) -> None:
        self.tensors, self.owned, self.terms = tensors, owned, tensors.shape[1]
        self._mesh, self._weights, self.points = mesh, weights, mesh.points
        slots = split_into_slots(mesh, len(tensors))
        self.node, self._kind = slots.node, slots.kind
        self.owned_slots, self._kinds = int(np.searchsorted(self.node, owned)), int(slots.kind.max(initial=0)) + 1
        axes, contacts = _as_rings(mesh, slots.contacts) if mesh.axisymmetric else (mesh.axes, slots.contacts)
        # A contact's conductance, like a conductivity, is in the law table.
        self.edges = edges = assemble(
            mesh.points[self.node], slots.elements, mesh.phases, tensors, slice(0, self.owned_slots), axes=axes,
            contacts=contacts, conductances=np.tile(np.eye(self.terms)[0], (self._kinds, 1)),
            factors=None if weights is None else weights[self.node].astype(float),
        )  # fmt: skip
        self._ring_shares: Array | None = None  # of each slot: its true volume over an equal share of its elements'
        if mesh.axisymmetric:
            volumes, count = mesh.volumes(), len(self.node)
            masses = replace(mesh, points=mesh.points[self.node]).lumped(slots.elements, volumes)
            edges.mass[:] = masses[: self.owned_slots]
            self._ring_shares = masses / np.maximum(lumped(slots.elements, volumes, count), 1e-300)
        if weights is not None:
            edges.mass[:] *= weights[self.node[: self.owned_slots]]
        if len(mesh.points) > _LARGE:
            del slots
            give_back()
        self.mass = np.bincount(self.node[: self.owned_slots], edges.mass, owned).astype(float)
        count = len(self.node)
        self._theta = self._kappa = np.empty((count, self.terms))  # the residual is done with the one before the other
        self._temperature, self._coefficient, self._power = np.empty((3, count))
        self._law_table: LawTable | None = None
        self._has_kappa = False
        sizes = {
            "terms": self.terms,
            "slots": count,
            "owned_slots": self.owned_slots,
            "owned": owned,
            "node": self.node,
        }
        self._at_slots = sizes | {"kind": self._kind, "mass": edges.mass}
        self.on_edges = sizes | edges.structure | {"weights": edges.weights}

    @cached_property
    def emission(self) -> Emission:
        mesh = self._mesh
        elements = split_into_slots(mesh, len(self.tensors)).elements
        weights = None if self._weights is None else self._weights[mesh.elements[:, 0]]
        return Emission(elements, mesh.phases, mesh.volumes(), len(self.node), weights)

    def add_residual(
        self, law_table: LawTable, temperature: Array, residual: Array, *, rate: float, old: Array | None = None
    ) -> float:
        """Add rate * H(T), or rate * c(T) (T - old), with conduction and emission. Returns the power emitted."""
        if self._kinds > law_table.rows:
            raise ValueError("the law table lacks the conductances of the mesh's interfaces")
        known = law_table is self._law_table and law_table.uniform_emission
        self._law_table, self._has_kappa = law_table, False
        _kernels.laws(
            **self._at_slots, packed=law_table.packed, nodes=len(self._mesh.points), T=temperature, rate=rate, old=old,
            theta=self._theta, slot_T=self._temperature, e=None if known else self._coefficient, power=self._power,
            residual=residual,
        )  # fmt: skip
        if law_table.emits:
            self.emission.add(self._temperature, self._coefficient, self._power, uniform=law_table.uniform_emission)
            if self._ring_shares is not None:
                self._power *= self._ring_shares
        return _kernels.conduct(**self.on_edges, theta=self._theta, power=self._power, residual=residual)

    def lumped_slopes(self, *, rate: float, lagged: bool = False) -> Array:
        """At the last residual: the lumped derivative of capacity and emission, with T⁴ as T³ T if `lagged`."""
        assert self._law_table is not None
        result, self._has_kappa = np.zeros(self.owned), True
        _kernels.slopes(
            **self._at_slots, packed=self._law_table.packed, slot_T=self._temperature, rate=rate, lagged=lagged,
            kappa=self._kappa, diagonal=result,
        )  # fmt: skip
        return result

    def conductivities(self) -> Array:
        """At the last residual: (slots, terms), what multiplies the edges' weights."""
        if not self._has_kappa:
            self.lumped_slopes(rate=0.0)
        return self._kappa

    def conduction(self) -> float:
        """At the last residual: about the sum of the matrix's diagonal, without the lumped terms."""
        edges = self.edges
        owners = np.repeat(np.arange(len(edges.rows) - 1), np.diff(edges.rows))
        sums = [np.bincount(owners, one, len(edges.rows)) for one in edges.weights.T]
        kappa = self.conductivities()[: self.owned_slots].T
        return float(sum(own[edges.stencils] @ one for own, one in zip(sums, kappa, strict=True)))

    def weights_at(self, nodes: Array) -> Array | float:
        return 1.0 if self._weights is None else self._weights[nodes]

    def volumes_of(self, shares: Array) -> Array:
        """The lumped volume at each owned node of what fills `shares`, (phases,), of each of the mesh's phases."""
        if len(shares) != len(self.tensors):
            raise ValueError("a homogenized mesh needs the mixtures of its regions")
        if (shares == 1).all():
            return self.mass
        owned, of_kinds = slice(self.owned_slots), np.append(shares, np.zeros(self._kinds))
        return np.bincount(self.node[owned], self.edges.mass * of_kinds[self._kind[owned]], self.owned).astype(float)

    def enthalpy(self, law_table: LawTable, temperature: Array) -> Array:
        """The heat held by each owned node, from a zero that depends on the material's range."""
        result = np.zeros(self.owned)
        _kernels.enthalpy(
            packed=law_table.packed, owned_slots=self.owned_slots, node=self.node, kind=self._kind,
            mass=self.edges.mass, owned=self.owned, T=temperature, out=result,
        )  # fmt: skip
        return result


def _as_rings(mesh: Mesh, contacts: Contacts | None) -> tuple[Array, Contacts | None]:
    """The axes that stretch each element's tensor by its way round the axis, and the `contacts` with theirs."""
    circles = mesh.circles(mesh.elements)
    axes = np.sqrt(circles)[:, None, None] * (np.eye(mesh.dim) if mesh.axes is None else mesh.axes)
    if contacts is None or mesh.contacts is None:
        return axes, None
    radii, reach = np.abs(mesh.points[:, 0]), np.zeros(len(mesh.points))
    # A point on the axis stands for the tip of a cone, whose mean radius is a third of its base's.
    tips = mesh.elements[radii[mesh.elements].min(axis=1) <= ON_AXIS * circles]
    np.maximum.at(reach, tips, radii[tips].max(axis=1, keepdims=True))
    radii, shares = np.where(radii <= ON_AXIS * reach, reach / 3, radii), np.abs(contacts.weights)
    means = (shares * radii[mesh.contacts.nodes]).sum(axis=1) / shares.sum(axis=1)
    return axes, replace(contacts, areas=2 * np.pi * means * contacts.areas)


def heat_flux(mesh: Mesh, law_table: LawTable, temperature: Array) -> Array:
    """-k grad T in each element, (elements, 3) in any dimension."""
    result = np.empty((len(mesh.elements), 3))
    _kernels.flux(
        dim=mesh.dim, packed=law_table.packed, terms=law_table.tensors.shape[1], tensors=law_table.tensors,
        nodes=len(mesh.points), points=mesh.points, count=len(mesh.elements), elements=mesh.elements,
        phases=mesh.phases, axes=mesh.axes, T=temperature, out=result,
    )  # fmt: skip
    return result
