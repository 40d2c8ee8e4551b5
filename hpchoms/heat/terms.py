"""The local terms of the equation, stated once. With them, phase p takes the power per volume

    sink_p = c_p(T) dT/dt + e_p(T) T⁴ - q_p(x, t, T),      and      sink_p - div(k grad T) = source.

    Term      Law                      Value and derivative                     Discretization
    capacity  tabulated, CAPACITY      terms.h: stored_heat, capacity           lumped enthalpy
    emission  tabulated, EMISSION      terms.h: emitted_power, emission_slope   quadrature of degree two
    source    the phase's expression   phase_source, phase_source_slope         lumped

They share one corrector: eps² sink_p multiplies the cell function W_p. Nothing here is collective. `points` are
(n, dim), temperatures and results (n,), and a `law_table` has a row for each phase of the case.
"""

import numpy as np

from hpchoms.arrays import Array
from hpchoms.case import PhaseLaws
from hpchoms.heat.law_table import LawTable
from hpchoms.heat.problem import HeatProblem
from hpchoms.parallel.compiled import Kernels
from hpchoms.parts.loads import Times

_kernels = Kernels(__file__)
_DIFFERENCE = 6e-6  # of the temperature: the cube root of the round-off, which is best for a central difference


def stored_heat(law_table: LawTable, phase: int, temperature: Array) -> Array:
    """The enthalpy per volume, from the table's low end."""
    result = np.empty(len(temperature))
    _kernels.stored_heats(packed=law_table.packed, phase=phase, count=len(result), T=_dense(temperature), out=result)
    return result


def tabulated_sink(law_table: LawTable, phase: int, temperature: Array, rate: Array | float | None = None) -> Array:
    """c dT/dt + e T⁴, where `rate` is dT/dt."""
    result = np.empty(len(temperature))
    rates = None if rate is None else _dense(np.broadcast_to(rate, result.shape))
    _kernels.sinks(
        packed=law_table.packed, phase=phase, count=len(result), T=_dense(temperature), rates=rates, out=result
    )
    return result


def emitted_power(phase_laws: PhaseLaws, temperature: float) -> Array:
    """(phases,): e T⁴ at one temperature, from the laws themselves, for where no table has a row for each phase."""
    return phase_laws.emission(np.array([temperature]))[:, 0] * temperature**4


def phase_source(problem: HeatProblem, phase: int, points: Array, times: Times, temperature: Array | float) -> Array:
    """q_p, which is zero if the phase has no source of its own. It may not be finite."""
    law = problem.phase_sources[phase]
    values = 0.0 if law is None else problem.loads.mean(law, points, times, T=temperature)
    return np.broadcast_to(values, len(points))


def phase_source_slope(problem: HeatProblem, phase: int, points: Array, times: Times, temperature: Array) -> Array:
    """dq_p/dT; zero where it is not finite. Differences serve, since it enters only the matrix."""
    step = _DIFFERENCE * (np.abs(temperature).max(initial=0) or 1.0)
    above, below = (phase_source(problem, phase, points, times, temperature + move) for move in (step, -step))
    with np.errstate(all="ignore"):
        return np.nan_to_num((above - below) / (2 * step), posinf=0, neginf=0)


def losses(
    law_table: LawTable, problem: HeatProblem, phase: int, points: Array, times: Times, temperature: Array
) -> Array:
    """The terms with no time derivative: e_p T⁴ - q_p."""
    return tabulated_sink(law_table, phase, temperature) - phase_source(problem, phase, points, times, temperature)


def sinks(
    law_table: LawTable, problem: HeatProblem, points: Array, times: Times, temperature: Array, rate: Array | float
) -> Array:
    """(phases, n): sink_p, where `rate` is dT/dt."""
    return np.array(
        [
            tabulated_sink(law_table, phase, temperature, rate)
            - phase_source(problem, phase, points, times, temperature)
            for phase in range(len(problem.phase_sources))
        ]
    )


def _dense(values: Array) -> Array:
    return np.ascontiguousarray(values, np.float64)
