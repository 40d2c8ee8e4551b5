"""The cell problems on linear elements: the `CellSpace` of a meshed cell. Collective over a team."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from hpchoms.arrays import Array
from hpchoms.errors import HpchomsError
from hpchoms.heat.linear import configure
from hpchoms.mesh.measure import areas, lumped, volumes
from hpchoms.mesh.simplex import Mesh
from hpchoms.offline.cell_laws import unit_of
from hpchoms.offline.system import CellSystem
from hpchoms.parallel.collective import anywhere, largest, span, summed
from hpchoms.parallel.compiled import Kernels

_kernels = Kernels(__file__)
_TOLERANCE = 1e-9  # of the residual, for iterative solves
_NEVER = 1e300  # PETSc 3.25 refuses an infinite tolerance
_MOST_ITERATIONS = 5000


def face_weights(mesh: Mesh, bodies: Array, rows: slice = slice(None), team: MPI.Intracomm = MPI.COMM_SELF) -> Array:
    """Those of the `rows` in the mean over the cell's faces, within each of the nodes' `bodies`."""
    shares = lumped(mesh.facets, areas(mesh.points, mesh.facets), len(mesh.points))[rows]
    totals = summed(team, np.bincount(bodies[rows], shares, int(largest(team, bodies.max(initial=0))) + 1))
    # A body may cross the faces in points or edges alone; then it keeps the value at which it was pinned.
    return shares / np.maximum(totals, 1e-300)[bodies[rows]]


class ElementSpace:
    """Functions are given at the nodes of the system's `mesh`; loads have its `rows`.

    A `periodic` function is given zero mean over the cell's faces, in each of the connected `bodies` of the nodes.
    """

    def __init__(self, system: CellSystem, volume: float, bodies: Array | None, *, periodic: bool) -> None:
        self._system, self._volume, mesh = system, volume, system.mesh
        self._bodies = np.zeros(len(mesh.points), np.int32) if bodies is None else bodies[system.stretch.nodes]
        self._count = 1 if bodies is None else int(bodies.max()) + 1
        self._face_mean = face_weights(mesh, self._bodies, system.rows, system.team) if periodic else 0.0
        self._ksp: Any = None

    def set_up(self, k: Array) -> None:
        """Factor the operator for these tensors, or build its preconditioner."""
        system, self._kinds = self._system, len(k)
        self._unit = unit_of(k[: len(k) - len(system.interfaces)])  # PETSc's tests for zero pivots are absolute
        self.close()
        if system.unknowns:
            matrix, self._mass = system.stiffness(k / self._unit)
            self._ksp = PETSc.KSP().create(system.team)
            self._ksp.setOptionsPrefix("cell_")
            self._ksp.setOperators(matrix)
            # Behind a poor interface an inclusion nearly floats, and the residual rises far before it falls.
            self._ksp.setTolerances(rtol=_TOLERANCE, atol=0, divtol=_NEVER, max_it=_MOST_ITERATIONS)
            configure(self._ksp, system.solver_options())
            matrix.destroy()

    def close(self) -> None:
        if self._ksp is not None:
            self._ksp.destroy()
            self._ksp = None

    def flux(self, k: Array, b: int, function: Array | None = None, weight: Array | None = None) -> Array:
        load = self._load(k, -1, b, function, weight)
        return load if function is None else load + self.jump_flux(k, function, weight)

    def jump_flux(self, k: Array, function: Array, weight: Array | None) -> Array | float:
        """-∮ {weight} H [function] [v]"""
        system, contacts = self._system, self._system.mesh.contacts
        if contacts is None:
            return 0.0
        flow = system.conductances(k)[contacts.interfaces] * contacts.areas * self._jumps(function)
        if weight is not None:
            flow *= weight[contacts.nodes].mean(axis=1)
        shares = flow[:, None] * contacts.weights
        return -np.bincount(contacts.nodes.ravel(), shares.ravel(), len(function))[system.rows]

    def source(self, k: Array, a: int, b: int | None, function: Array) -> Array:
        return self._load(k, a, -1 if b is None else b, function, None)

    def heating(self, phase: int) -> Array:
        system, points = self._system, self._system.mesh.points
        elements = system.elements[system.phases == phase]
        return lumped(elements, volumes(points, elements), len(points))[system.rows]

    def solution(self, load: Array) -> Array:
        system, bodies = self._system, self._bodies[self._system.rows]
        if not system.unknowns or not anywhere(system.team, load.any()):
            return np.zeros(len(system.mesh.points))
        # The flux terms add up to zero in each body, so this takes away the mean of the source terms.
        total, volume = summed(system.team, [np.bincount(bodies, each, self._count) for each in (load, self._mass)])
        right, nodal = system.ties.createVecs()
        unknown = right.duplicate()
        size = unit_of(span(system.team, load))
        nodal.array[:] = (load - self._mass * (total / volume)[bodies]) / size
        system.ties.multTranspose(nodal, right)
        self._ksp.solve(right, unknown)
        if (reason := self._ksp.getConvergedReason()) < 0:
            raise HpchomsError(
                f"a cell problem did not converge (PETSc's reason {reason}). Check the cell mesh for slivers, "
                "or try `-- -cell_ksp_type preonly -cell_pc_type cholesky -cell_pc_factor_mat_solver_type mumps`."
            )
        system.ties.mult(unknown, nodal)
        result = nodal.array_r * (size / self._unit)
        for vector in (right, unknown, nodal):
            vector.destroy()
        means = summed(system.team, np.bincount(bodies, self._face_mean * result, self._count))
        return system.stretch.extended(result - means[bodies])

    def moments(self, first: Sequence[Array]) -> Array:
        """A phase's row is <1_p (E_a)_i (E_b)_j>, and an interface's gives ∮ [M_a] [M_b] per volume of the cell."""
        system, mesh = self._system, self._system.mesh
        mine, dim = system.stretch.counts(mesh.elements), mesh.dim
        result = np.zeros((self._kinds, dim, dim, dim, dim))
        _kernels.moments(
            dim=dim,
            nodes=len(mesh.points),
            points=mesh.points,
            count=len(mesh.phases[mine]),
            elements=mesh.elements[mine],
            phases=mesh.phases[mine],
            axes=None if mesh.axes is None else mesh.axes[mine],
            M=np.array(first),
            kinds=len(result),
            out=result,
        )
        if (contacts := mesh.contacts) is not None:
            mine = system.stretch.counts(contacts.nodes)
            jumps, contacts = np.array([self._jumps(function)[mine] for function in first]), contacts[mine]
            for row, number in zip(result[-len(system.interfaces) :], system.interfaces, strict=True):
                squares = (jumps * contacts.areas * (contacts.interfaces == number)) @ jumps.T
                row[:] = np.einsum("ab,ij->aibj", squares, np.eye(dim) / dim)
        return summed(system.team, result) / self._volume

    def _jumps(self, function: Array) -> Array:
        contacts = self._system.mesh.contacts
        assert contacts is not None
        return (function[contacts.nodes] * contacts.weights).sum(axis=1)

    def _load(self, k: Array, a: int, b: int, function: Array | None, weight: Array | None) -> Array:
        system, points = self._system, self._system.mesh.points
        result = np.zeros(len(points))
        _kernels.load(
            dim=points.shape[1],
            nodes=len(points),
            points=points,
            count=len(system.elements),
            elements=system.elements,
            phases=system.phases,
            axes=system.axes,
            kinds=len(k),
            k=np.ascontiguousarray(k),
            a=a,
            b=b,
            function=function,
            weight=weight,
            out=result,
        )
        return result[system.rows]
