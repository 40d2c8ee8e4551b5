"""The cell problems. A prime is d/dT, <f> the cell mean, u_a a unit vector, E_a = u_a + grad M_a, q_a = k E_a.

    a(M_a, v)  = -∫ k u_a . grad v
    a(M'_a, v) = -∫ k' E_a . grad v
    a(M_ab, v) = ∫ (q_b . u_a - <q_b . u_a>) v - ∫ M_b k u_a . grad v
    a(Q_ab, v) = ∫ (q'_b . u_a - <q'_b . u_a>) v - ∫ (M'_b k u_a + M_a k' E_b) . grad v
    a(W_p, v)  = -∫ (1_p - <1_p>) v, where 1_p is one in phase p

G and N are the sums of c_p W_p and of e_p W_p. So they need no table in T of their own, however sharply
c changes. The W_p add up to zero, so the first phase's is left out.
"""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
from petsc4py import PETSc

from hpchoms.arrays import Array
from hpchoms.errors import HpchomsError
from hpchoms.fem.geometry import areas, lumped, pairs
from hpchoms.heat.linear import configure
from hpchoms.offline.correctors import Name
from hpchoms.offline.correctors import function_names as function_names
from hpchoms.offline.system import CellSystem
from hpchoms.parallel.collective import share, summed
from hpchoms.parallel.compiled import Kernels
from hpchoms.parallel.farm import Task

_kernels = Kernels(__file__)
Solved = Mapping[Hashable, Array]
MOMENTS = ("moments",)


def tasks(dim: int, phases: int, *, varying: bool) -> list[Task]:
    """One temperature's tasks, those that others need first. Where k' = 0, so are M' and Q."""
    first = [("M", a) for a in range(dim)]
    slopes = [Task(("M'", a), (first[a],)) for a in range(dim)]
    plain = [Task(("M", a, b), (first[a], first[b])) for a, b in pairs(dim)]
    products = [Task(("Q", a, b), (first[a], first[b], ("M'", a), ("M'", b))) for a, b in pairs(dim)]
    sources = [Task(("W", phase)) for phase in range(1, phases)]
    order = [*map(Task, first), *sources, *slopes * varying, *plain, *products * varying]
    return [*order, Task(MOMENTS, tuple(first))]


class CellProblems:
    """Solves them at one temperature after another, with one set-up for each. Collective over the team."""

    def __init__(self, system: CellSystem, *, periodic: bool) -> None:
        self._system, mesh = system, system.mesh
        self._face_mean = np.zeros(len(mesh.points))
        if periodic:
            self._face_mean = lumped(mesh.facets, areas(mesh.points, mesh.facets), len(mesh.points))
            self._face_mean /= self._face_mean.sum()
        self._ksp: Any = None

    def set_temperature(self, conductivity: Array, slope: Array) -> None:
        """Take the phases' k and k'."""
        system = self._system
        self._k, self._dk = np.ascontiguousarray(conductivity), np.ascontiguousarray(slope)
        self.close()
        if system.unknowns:
            matrix, self._mass = system.stiffness(self._k)
            self._ksp = PETSc.KSP().create(system.team)
            self._ksp.setOptionsPrefix("cell_")
            self._ksp.setOperators(matrix)
            self._ksp.setTolerances(rtol=1e-9, atol=0, max_it=5000)
            configure(self._ksp, system.solver_options())
            matrix.destroy()

    def solve(self, name: Name, known: Solved) -> Array:
        """One task's result: a nodal function, or the moments."""
        if name == MOMENTS:
            return self._moments(known)
        match name:
            case ("M", a):
                load = self._flux(self._k, a)
            case ("M'", a):
                load = self._flux(self._dk, a, known["M", a])
                # Where all phases change by one factor, only the error of M_a is left.
                if self._norm(load) < 1e-7 * self._norm(self._flux(self._dk, a)):
                    load *= 0
            case ("M", a, b):
                load = (
                    self._second(a, b, known) if a == b else (self._second(a, b, known) + self._second(b, a, known)) / 2
                )
            case ("Q", a, b):
                load = (
                    self._product(a, b, known)
                    if a == b
                    else (self._product(a, b, known) + self._product(b, a, known)) / 2
                )
            case _:
                load = self._load(self._k, source=-np.eye(len(self._k))[name[1]])
        return self._solution(load)

    def close(self) -> None:
        if self._ksp is not None:
            self._ksp.destroy()
            self._ksp = None

    def _second(self, a: int, b: int, known: Solved) -> Array:
        M_b = known["M", b]
        return self._source(self._k, a, b, M_b) + self._flux(self._k, a, weight=M_b)

    def _product(self, a: int, b: int, known: Solved) -> Array:
        M_a, M_b, dM_b = known["M", a], known["M", b], known["M'", b]
        load = self._source(self._dk, a, b, M_b) + self._flux(self._dk, b, M_b, weight=M_a)
        if dM_b.any():
            load += self._source(self._k, a, -1, dM_b) + self._flux(self._k, a, weight=dM_b)
        return load

    def _source(self, k: Array, a: int, b: int, function: Array) -> Array:
        """∫ (k (u_b + grad function) . u_a) v; b = -1 leaves u_b out."""
        return self._load(k, a=a, b=b, function=function)

    def _flux(self, k: Array, b: int, function: Array | None = None, weight: Array | None = None) -> Array:
        """-∫ weight k (u_b + grad function) . grad v"""
        return self._load(k, b=b, function=function, weight=weight)

    def _load(
        self,
        k: Array,
        *,
        source: Array | None = None,
        a: int = -1,
        b: int = -1,
        function: Array | None = None,
        weight: Array | None = None,
    ) -> Array:
        system, points = self._system, self._system.mesh.points
        result = np.zeros(len(points))
        _kernels.load(
            points.shape[1], points, len(system.elements), system.elements, system.phases, k, source, a, b,
            function, weight, result,
        )  # fmt: skip
        return result[system.rows]

    def _norm(self, load: Array) -> float:
        return float(np.sqrt(summed(self._system.team, load @ load)))

    def _solution(self, load: Array) -> Array:
        system = self._system
        if not system.unknowns or not self._norm(load):
            return np.zeros(len(system.mesh.points))
        # The flux terms add up to zero, so this takes away the mean of the source terms.
        total, volume = summed(system.team, [load.sum(), self._mass.sum()])
        right, nodal = system.ties.createVecs()
        unknown = right.duplicate()
        nodal.array[:] = load - self._mass * total / volume
        system.ties.multTranspose(nodal, right)
        self._ksp.solve(right, unknown)
        if (reason := self._ksp.getConvergedReason()) < 0:
            raise HpchomsError(
                f"a cell problem did not converge (PETSc's reason {reason}). Check the cell mesh for slivers, "
                "or try `-- -cell_ksp_type preonly -cell_pc_type cholesky -cell_pc_factor_mat_solver_type mumps`."
            )
        system.ties.mult(unknown, nodal)
        result = system.whole(nodal.array_r)
        for vector in (right, unknown, nodal):
            vector.destroy()
        return result - self._face_mean @ result

    def _moments(self, known: Solved) -> Array:
        """[p, a, i, b, j] = <1_p (E_a)_i (E_b)_j>, from which k_ab = <E_a . k E_b> follows for any k."""
        mesh, team = self._system.mesh, self._system.team
        mine, dim = share(len(mesh.elements), team), mesh.dim
        result = np.zeros((len(self._k), dim, dim, dim, dim))
        first = np.array([known["M", a] for a in range(dim)])
        _kernels.moments(
            dim,
            mesh.points,
            len(mesh.points),
            mine.stop - mine.start,
            mesh.elements[mine],
            mesh.phases[mine],
            first,
            result,
        )
        return summed(team, result) / np.prod([column.max() for column in mesh.points.T])
