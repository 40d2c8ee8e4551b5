"""The maximum principle: the range that the true temperature cannot leave, and keeping a field within it.

Linear elements obey the principle only on meshes with no obtuse angle, and BDF2 only with small steps.
"""

import numpy as np
from mpi4py import MPI

from hpchoms.arrays import Array
from hpchoms.case import PhaseLaws
from hpchoms.heat.conditions import StepLoads
from hpchoms.heat.law_table import LawTable
from hpchoms.heat.solver import Solver
from hpchoms.parallel.collective import largest, summed

Bounds = tuple[float, float]


def widened(comm: MPI.Intracomm, bounds: Bounds, load: StepLoads, phase_laws: PhaseLaws) -> Bounds:
    """The bounds after a step under `load`; infinite once source or flux can push past them. Collective."""
    data = (
        np.append(load.fixed_values, load.temperatures if np.isfinite(load.temperatures[0]) else []),
        load.source,
    )
    lows = [*(values.min(initial=np.inf) for values in data), load.fluxes[0]]
    highs = [*(values.max(initial=-np.inf) for values in data), load.fluxes[1]]
    lows, highs = largest(comm, np.array([np.negative(lows), highs])) * [[-1], [1]]
    low, high = min(bounds[0], lows[0]), max(bounds[1], highs[0])

    def emitted(temperature: float) -> Array:
        return phase_laws.emission(np.array([temperature])) * temperature**4

    if not (np.isfinite(low) and lows[2] >= 0 and lows[1] >= emitted(low).max()):
        low = -np.inf
    if not (np.isfinite(high) and highs[2] <= 0 and highs[1] <= emitted(high).min()):
        high = np.inf
    return float(low), float(high)


def enforce(solver: Solver, law_table: LawTable, temperature: Array, fixed: Array, bounds: Bounds) -> None:
    """Clip in place, and take the heat that this adds from the other free nodes, in proportion. Collective."""
    comm, enthalpy = solver.layout.comm, solver.operator.enthalpy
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
