"""The stored cell functions, and what multiplies each:

    T = T0 + sum over the correctors of weight * eps^order * (product of its factors) * function(y, T0)

A factor is a macro quantity, taken along the axes of the cell's lattice:

    ("gradient", a)    d_a T0
    ("hessian", a, b)  d_a d_b T0
    ("sink", p)        c dT0/dt + e T0⁴ - source of phase p, less the same of phase 0. A void phase has none
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hpchoms.arrays import Array
from hpchoms.fem.geometry import pairs

Name = tuple[Any, ...]


@dataclass(frozen=True)
class Corrector:
    name: Name  # of its cell problem
    order: int  # the power of eps
    factors: tuple[Name, ...]
    weight: float = 1.0


def correctors(dim: int, phases: int) -> list[Corrector]:
    """In the order in which a library stores them.

    M_ab and Q_ab are symmetric parts, so those with a < b count twice. The W_p add up to zero, so W_0 is left out.
    """
    twice = {(a, b): 1.0 if a == b else 2.0 for a, b in pairs(dim)}
    return [
        *(Corrector(("M", a), 1, (("gradient", a),)) for a in range(dim)),
        *(Corrector(("M", a, b), 2, (("hessian", a, b),), twice[a, b]) for a, b in twice),
        *(Corrector(("Q", a, b), 2, (("gradient", a), ("gradient", b)), twice[a, b]) for a, b in twice),
        *(Corrector(("W", p), 2, (("sink", p),)) for p in range(1, phases)),
    ]


def function_names(dim: int, phases: int) -> list[Name]:
    return [corrector.name for corrector in correctors(dim, phases)]


def macro_quantities(dim: int, phases: int) -> list[Name]:
    """The entries of the vector that `factor_table` points into."""
    gradient, hessian = [("gradient", a) for a in range(dim)], [("hessian", a, b) for a, b in pairs(dim)]
    return [("one",), *gradient, *hessian, *(("sink", p) for p in range(1, phases))]


def factor_table(dim: int, phases: int, eps: float) -> tuple[Array, Array]:
    """The declaration as arrays for a kernel: scales, (functions,), and places, (functions, 2) int32.

    With q the `macro_quantities`, function f is multiplied by scales[f] * q[places[f, 0]] * q[places[f, 1]].
    """
    declared, quantities = correctors(dim, phases), macro_quantities(dim, phases)
    places = np.zeros((len(declared), 2), np.int32)
    for row, corrector in zip(places, declared, strict=True):
        row[: len(corrector.factors)] = [quantities.index(factor) for factor in corrector.factors]
    return np.array([corrector.weight * eps**corrector.order for corrector in declared]), places


def coefficients(eps: float, gradient: Array, hessian: Array, sinks: Array) -> Array:
    """What multiplies each function at n points, (n, functions).

    `gradient` is (n, dim), `hessian` (n, pairs), and `sinks` (n, phases) has c dT0/dt + e T0⁴ - source of each phase.
    """
    scales, places = factor_table(gradient.shape[1], sinks.shape[1], eps)
    quantities = np.hstack([np.ones((len(gradient), 1)), gradient, hessian, sinks[:, 1:] - sinks[:, :1]])
    return scales * quantities[:, places[:, 0]] * quantities[:, places[:, 1]]
