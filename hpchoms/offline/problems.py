"""The cell problems. A prime is d/dT, u_a a unit vector, E_a = u_a + grad M_a and q_a = k E_a.

On the interfaces, [f] is the jump of f, {f} the mean of its two sides, and H = eps h the conductance.

    a(u, v)    = ∫ k grad u . grad v + ∮ H [u] [v]
    a(M_a, v)  = -∫ k u_a . grad v
    a(M'_a, v) = -∫ k' E_a . grad v - ∮ H' [M_a] [v]
    a(M_ab, v) = ∫ (q_b . u_a) v - ∫ M_b k u_a . grad v
    a(Q_ab, v) = ∫ (q'_b . u_a) v - ∫ (M'_b k u_a + M_a k' E_b) . grad v - ∮ {M_a} H' [M_b] [v]
    a(W_p, v)  = -∫ 1_p v, where 1_p is one in phase p

Every source, ∫ s v, counts less its mean over the solid: those means are the homogenized equation.
Heat that a phase stores, emits or makes multiplies its W_p, and so needs no table in T, however sharply it changes.
"""

from collections.abc import Hashable, Mapping, Sequence
from typing import Protocol

import numpy as np

from hpchoms.arrays import Array
from hpchoms.fem.geometry import pairs
from hpchoms.offline.correctors import Name
from hpchoms.parallel.farm import Task

Solved = Mapping[Hashable, Array]
MOMENTS = ("moments",)
_PROPORTIONAL = 1e-10  # how far k' may be from a multiple of k, relative to it, for round-off


class CellSpace(Protocol):
    """A discretization of a cell at one temperature. `k` is as `CellLaws` gives it; loads can be added and scaled."""

    def flux(self, k: Array, b: int, function: Array | None = None, weight: Array | None = None) -> Array:
        """-∫ weight k (u_b + grad function) . grad v - ∮ {weight} H [function] [v]"""
        ...

    def source(self, k: Array, a: int, b: int | None, function: Array) -> Array:
        """∫ (k (u_b + grad function) . u_a) v, where b = None leaves u_b out."""
        ...

    def heating(self, phase: int) -> Array:
        """∫ 1_p v"""
        ...

    def solution(self, load: Array) -> Array:
        """The u with a(u, v) = load, once the load's mean over the solid is taken away."""
        ...

    def moments(self, first: Sequence[Array]) -> Array:
        """From the M_a, an array m with k_ab = sum of m[p, a, i, b, j] k[p, i, j], whatever k is."""
        ...


def proportional(k: Array, slope: Array) -> bool:
    """Whether all laws change by one factor, which leaves the M_a as they are: M'_a = 0."""
    sizes = np.abs(k).max(axis=(1, 2), keepdims=True)
    rate = np.trace(slope[0]) / np.trace(k[0])
    return bool((np.abs(slope - rate * k) <= _PROPORTIONAL * abs(rate) * sizes).all())


def tasks(k: Array, slope: Array, fractions: Array, *, first_order: bool = False) -> list[Task]:
    """One temperature's tasks, those that others need first. A function that has none is zero."""
    dim = k.shape[-1]
    first = [Task(("M", a)) for a in range(dim)]
    moments = Task(MOMENTS, tuple(task.name for task in first))
    if first_order:
        return [*first, moments]
    present = np.flatnonzero(fractions).tolist()
    sources = [Task(("W", phase)) for phase in present if phase > 0 and len(present) > 1]
    slopes = [] if proportional(k, slope) else [Task(("M'", a), (("M", a),)) for a in range(dim)]
    plain = [Task(("M", a, b), (("M", a), ("M", b))) for a, b in pairs(dim)]
    needed = ("M", "M'") if slopes else ("M",)
    products = [Task(("Q", a, b), tuple((f, c) for f in needed for c in (a, b))) for a, b in pairs(dim) if slope.any()]
    return [*first, *sources, *slopes, *plain, *products, moments]


class CellProblems:
    """The problems at one temperature, on a space that is set up for `k`."""

    def __init__(self, space: CellSpace, k: Array, slope: Array) -> None:
        self._space, self._k, self._dk = space, k, slope

    def solve(self, name: Name, known: Solved) -> Array:
        """One task's result: a nodal function, or the moments."""
        space = self._space
        match name:
            case ("M", a):
                load = space.flux(self._k, a)
            case ("M'", a):
                load = space.flux(self._dk, a, known["M", a])
            case ("M" | "Q" as family, a, b):
                one_way = self._second if family == "M" else self._product
                load = one_way(a, b, known) if a == b else (one_way(a, b, known) + one_way(b, a, known)) / 2
            case ("W", phase):
                load = -space.heating(phase)
            case _:
                return space.moments([known["M", a] for a in range(self._k.shape[-1])])
        return space.solution(load)

    def _second(self, a: int, b: int, known: Solved) -> Array:
        M_b = known["M", b]
        return self._space.source(self._k, a, b, M_b) + self._space.flux(self._k, a, weight=M_b)

    def _product(self, a: int, b: int, known: Solved) -> Array:
        space, M_a, M_b, dM_b = self._space, known["M", a], known["M", b], known.get(("M'", b))
        load = space.source(self._dk, a, b, M_b) + space.flux(self._dk, b, M_b, weight=M_a)
        if dM_b is not None:
            load += space.source(self._k, a, None, dM_b) + space.flux(self._k, a, weight=dM_b)
        return load
