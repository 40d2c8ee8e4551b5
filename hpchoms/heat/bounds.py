"""The maximum principle: the range that the true temperature cannot leave, and keeping a field within it.

Linear elements obey the principle only on meshes with no obtuse angle, and BDF2 only with small steps.
"""

import numpy as np

from hpchoms.arrays import Array
from hpchoms.case import PhaseLaws
from hpchoms.heat.equation import Equation
from hpchoms.heat.law_table import LawTable
from hpchoms.heat.surface import StepLoads
from hpchoms.heat.terms import emitted_power
from hpchoms.parallel.collective import largest, summed

Bounds = tuple[float, float]
_SIGNS = np.array([-1, 1])  # one reduction then finds a least and a most


def widened(equation: Equation, bounds: Bounds, load: StepLoads, phase_laws: PhaseLaws) -> Bounds:
    """The bounds after a step under `load`; infinite once a source or flux can push past them. Collective."""
    comm = equation.layout.comm
    lows = [load.fixed_values.min(initial=load.temperatures[0]), load.fluxes[0]]
    highs = [load.fixed_values.max(initial=load.temperatures[1]), load.fluxes[1]]
    (coldest, least_flux), (hottest, most_flux) = _SIGNS[:, None] * largest(comm, [np.negative(lows), highs])

    def net_supply(temperature: float) -> Array:
        """The least and the most power per volume that any phase gains at rest at this temperature."""
        supplied = _SIGNS * largest(comm, _SIGNS * equation.sources.extremes(load.times, temperature))
        emitted = emitted_power(phase_laws, temperature)[~phase_laws.void]
        return supplied - np.array([emitted.max(), emitted.min()])

    low, high = min(bounds[0], coldest), max(bounds[1], hottest)
    if not (np.isfinite(low) and least_flux >= 0 and net_supply(low)[0] >= 0):
        low = -np.inf
    if not (np.isfinite(high) and most_flux <= 0 and net_supply(high)[1] <= 0):
        high = np.inf
    return float(low), float(high)


def enforce(equation: Equation, law_table: LawTable, temperature: Array, fixed: Array, bounds: Bounds) -> None:
    """Clip in place, and take the heat that this adds from the other free nodes, in proportion. Collective."""
    comm, enthalpy = equation.layout.comm, equation.operator.enthalpy
    wanted = enthalpy(law_table, temperature)
    np.clip(temperature, *bounds, out=temperature)
    clipped = enthalpy(law_table, temperature)
    excess = float(summed(comm, (clipped - wanted).sum()))
    limit = bounds[0] if excess > 0 else bounds[1]
    if excess and np.isfinite(limit):
        # Measured on a small move, so that a peak in the heat capacity counts only where it is.
        room = np.where(fixed, 0, limit - temperature)
        gain = float(summed(comm, (enthalpy(law_table, temperature + 1e-4 * room) - clipped).sum())) / 1e-4
        if gain:
            temperature += np.clip(-excess / gain, 0, 1) * room
