"""The matrix of the operator: the derivative of its residual, with the local terms lumped."""

import numpy as np
from petsc4py import PETSc

from hpchoms.arrays import Array
from hpchoms.heat.operator import Operator
from hpchoms.mesh.distributed import Layout
from hpchoms.parallel.compiled import Kernels

_kernels = Kernels(__file__)


class Jacobian:
    """A PETSc matrix that shares its values with the kernel which fills them. Collective.

    Nodes that are `fixed`, a mask of all local ones, keep only their diagonal.
    """

    def __init__(self, operator: Operator, layout: Layout, fixed: Array) -> None:
        self._operator = operator
        edges, owned = operator.edges, layout.owned
        near_rows, far_rows = np.zeros((2, owned + 1), np.int64)
        near, far = np.empty(edges.count + owned, np.int32), np.empty(edges.count, np.int32)
        self._centre, self._target = np.empty(owned, np.int32), np.empty(edges.count, np.int32)
        place, row = np.empty((2, layout.size), np.int32)
        _kernels.pattern(
            owned=owned, owned_slots=operator.owned_slots, node=operator.node, **edges.structure, edges=edges.count,
            nodes=layout.size, fixed=fixed, place=place, row=row, near_rows=near_rows, near=near, far_rows=far_rows,
            far=far, centre=self._centre, target=self._target,
        )  # fmt: skip
        index = PETSc.IntType
        self._near = (near_rows.astype(index), near[: near_rows[-1]].astype(index), np.zeros(near_rows[-1]))
        self._far = (far_rows.astype(index), layout.ghosts[far[: far_rows[-1]]], np.zeros(far_rows[-1]))
        size, (rows, columns, values) = (owned, layout.total), self._far
        # PETSc renumbers the other ranks' columns in place.
        arrays = self._near if layout.comm.size == 1 else (self._near, (rows, columns.copy(), values))
        self.matrix = PETSc.Mat().createAIJWithArrays((size, size), arrays, comm=layout.comm)
        self.matrix.setOption(PETSc.Mat.Option.NO_OFF_PROC_ENTRIES, True)

    def refill(self, diagonal: Array, *, symmetric: bool, regular: bool = True) -> Array:
        """Add conduction at the operator's last residual to a lumped `diagonal`. Returns the matrix's whole one.

        If `symmetric`, dk/dT is left out. If `regular`, a node that nothing touches gets a one on the diagonal.
        """
        near, far, whole = self._near[2], self._far[2], diagonal.copy()
        near.fill(0)
        far.fill(0)
        _kernels.fill(
            **self._operator.on_edges, kappa=self._operator.conductivities(), symmetric=symmetric, centre=self._centre,
            target=self._target, near=near, far=far, diagonal=whole,
        )  # fmt: skip
        if regular and not whole.all():
            near[self._centre[whole == 0]] = 1
            whole[whole == 0] = 1
        # Without this PETSc does not know that the values changed.
        self.matrix.assemble()
        return whole

    def close(self) -> None:
        self.matrix.destroy()
