"""The volume terms of dH/dt - div(k grad T) + e T⁴ on one rank's nodes, and their matrix.

The capacity is lumped, so that a sudden load makes no wiggles. Emission is integrated by quadrature.
"""

import numpy as np
from petsc4py import PETSc

from hpchoms.arrays import Array
from hpchoms.fem.assembly import assemble, split_into_slots
from hpchoms.fem.geometry import volumes
from hpchoms.heat.law_table import LawTable
from hpchoms.mesh.distributed import Layout
from hpchoms.mesh.simplex import Mesh
from hpchoms.parallel.compiled import Kernels

_kernels = Kernels(__file__)


class Operator:
    """Serves every material that has the same `tensors`, on this mesh or on a shifted copy of it.

    `weights`, (nodes,), multiply all terms. They are the same at the nodes of an element.
    """

    def __init__(self, mesh: Mesh, owned: int, tensors: Array, weights: Array | None = None) -> None:
        self.tensors, self.owned, self.terms = tensors, owned, tensors.shape[1]
        slots = split_into_slots(mesh, len(tensors))
        self.node, self._phase, self._elements = slots.node, slots.kind, slots.elements
        self.owned_slots, self._kinds = int(np.searchsorted(self.node, owned)), int(slots.kind.max(initial=0)) + 1
        # A contact's conductance, like a conductivity, is in the law table.
        self.edges = assemble(
            mesh.points[self.node], self._elements, mesh.phases, tensors, slice(0, self.owned_slots), axes=mesh.axes,
            contacts=slots.contacts, conductances=np.tile(np.eye(self.terms)[0], (self._kinds, 1)),
        )  # fmt: skip
        self._volumes = volumes(mesh.points, mesh.elements)
        if weights is not None:
            of_slots = weights[self.node[: self.owned_slots]]
            self.edges.mass[:] *= of_slots
            self.edges.weights[:] *= np.repeat(of_slots, np.diff(self.edges.rows))[:, None]
            self._volumes *= weights[mesh.elements[:, 0]]
        self.mass = np.bincount(self.node[: self.owned_slots], self.edges.mass, owned).astype(float)
        count = len(self.node)
        self._theta, self.kappa = np.empty((2, count, self.terms))
        self._glow, self._sink = np.empty((count, 2)), np.empty(count)

    def add_residual(
        self,
        law_table: LawTable,
        temperature: Array,
        residual: Array,
        diagonal: Array,
        *,
        rate: float,
        old: Array | None = None,
        lagged: bool = False,
    ) -> float:
        """Add rate * H(T), or rate * c(T) (T - old), with conduction and emission. Returns the power emitted.

        `diagonal` gains the lumped derivative of capacity and emission, with T⁴ as T³ T if `lagged`.
        """
        if self._kinds > law_table.rows:
            raise ValueError("the law table lacks the conductances of the mesh's interfaces")
        edges, dim = self.edges, self._elements.shape[1] - 1
        _kernels.laws(
            self.terms, law_table.packed, len(self.node), self.owned_slots, self.node, self._phase, edges.mass,
            temperature, rate, old, lagged, self._theta, self.kappa, self._glow, residual, diagonal,
        )  # fmt: skip
        self._sink.fill(0)
        if law_table.emits:
            _kernels.emit(dim, len(self._elements), self._elements, self._volumes, self._glow, self._sink)
        return _kernels.conduct(
            self.terms, self.owned_slots, self.node, edges.rows, edges.columns, edges.weights, self._theta,
            self._sink, residual,
        )  # fmt: skip

    def volumes_of(self, shares: Array) -> Array:
        """The lumped volume at each owned node of what fills `shares`, (phases,), of each of the mesh's phases."""
        if len(shares) != len(self.tensors):
            raise ValueError("a homogenized mesh needs the mixtures of its regions")
        owned, of_kinds = slice(self.owned_slots), np.append(shares, np.zeros(self._kinds))
        return np.bincount(self.node[owned], self.edges.mass * of_kinds[self._phase[owned]], self.owned).astype(float)

    def enthalpy(self, law_table: LawTable, temperature: Array) -> Array:
        """The heat held by each owned node, from a zero that depends on the material's range."""
        result = np.zeros(self.owned)
        _kernels.enthalpy(
            law_table.packed, self.owned_slots, self.node, self._phase, self.edges.mass, temperature, result
        )
        return result


class Jacobian:
    """A PETSc matrix that shares its values with the kernel which fills them. Collective."""

    def __init__(self, operator: Operator, layout: Layout, fixed: Array) -> None:
        self._operator = operator
        edges, owned = operator.edges, layout.owned
        near_rows, far_rows = np.zeros((2, owned + 1), np.int64)
        near, far = np.empty(len(edges.columns) + owned, np.int32), np.empty(len(edges.columns), np.int32)
        self._centre, self._target = np.empty(owned, np.int32), np.empty(len(edges.columns), np.int32)
        place, row = np.empty((2, layout.size), np.int32)
        _kernels.pattern(
            owned, operator.owned_slots, operator.node, edges.rows, edges.columns, fixed, place, row,
            near_rows, near, far_rows, far, self._centre, self._target,
        )  # fmt: skip
        self._near, self._far = np.zeros(near_rows[-1]), np.zeros(far_rows[-1])
        index = PETSc.IntType
        block = (near_rows.astype(index), near[: near_rows[-1]].astype(index), self._near)
        rest = (far_rows.astype(index), layout.ghosts[far[: far_rows[-1]]], self._far)
        size = (owned, layout.total)
        arrays = block if layout.comm.size == 1 else (block, rest)
        self.matrix = PETSc.Mat().createAIJWithArrays((size, size), arrays, comm=layout.comm)
        self.matrix.setOption(PETSc.Mat.Option.NO_OFF_PROC_ENTRIES, True)

    def refill(self, diagonal: Array, *, symmetric: bool, regular: bool = True) -> Array:
        """Take the conductivities of the operator's last residual. Returns the matrix's whole diagonal.

        If `regular`, a node that nothing touches gets a one there.
        """
        operator, edges = self._operator, self._operator.edges
        self._near.fill(0)
        self._far.fill(0)
        whole = diagonal.copy()
        _kernels.fill(
            operator.terms, operator.owned_slots, operator.node, edges.rows, edges.columns, edges.weights,
            operator.kappa, symmetric, self._centre, self._target, self._near, self._far, whole,
        )  # fmt: skip
        if regular and not whole.all():
            self._near[self._centre[whole == 0]] = whole[whole == 0] = 1
        # Without this PETSc does not know that the values changed.
        self.matrix.assemble()
        return whole


def heat_flux(mesh: Mesh, law_table: LawTable, temperature: Array) -> Array:
    """-k grad T in each element, with three components in any dimension."""
    result = np.empty((len(mesh.elements), 3))
    _kernels.flux(
        mesh.dim, law_table.packed, law_table.tensors.shape[1], law_table.tensors, mesh.points, len(mesh.elements),
        mesh.elements, mesh.phases, mesh.axes, temperature, result,
    )  # fmt: skip
    return result
