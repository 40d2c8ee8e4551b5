"""The temperatures at which the cell problems are solved.

Cell functions depend on T through the conductivities and conductances alone, so the steps follow from those laws before
anything is solved. Each step depends only on where it starts: extending a library later gives the same
temperatures as asking for the wider range at once.
"""

import numpy as np

from hpchoms.arrays import Array
from hpchoms.case import Case, PhaseLaws
from hpchoms.heat.law_table import starting_range, usable_range
from hpchoms.offline.cell_laws import CellLaws

_AT_ONCE = 8  # a field solved with too narrow a table may overshoot, so the range grows in stages
_SAMPLES = 256
_NEAR_ZERO = 1 / 16  # of the case's highest temperature


def first_temperatures(
    case: Case, phase_laws: PhaseLaws, expected: float | None, laws: CellLaws | None = None
) -> Array:
    """The case's own choice, or its data's range and some of the way to the `expected` peak.

    `laws` are those of one cell; by default every phase and interface counts.
    """
    laws = laws or CellLaws(
        phase_laws, ~phase_laws.void, list(phase_laws.interfaces), 1.0, radiating=case.pores_radiate
    )
    if chosen := case.offline.temperatures:
        knots = np.unique(np.linspace(chosen.min, chosen.max, chosen.count))
    else:
        low, high = starting_range(case, phase_laws)
        if expected is None:
            expected = high if case.data_temperatures() or len(phase_laws.kinks) else 1500.0
        peak = usable_range(phase_laws, high, high, max(high, expected))[1]
        if (count := case.preset.equidistant_temperatures) and peak > low:
            return np.linspace(low, peak, count)
        knots = np.array([low])
        while len(longer := extended(case, laws, knots, low, high)) > len(knots):
            knots = longer
        knots = extended(case, laws, knots, low, peak)
    floor = _floor(case, *knots)
    for direction in (1, -1):
        if len(knots) == 1 and (other := _next(laws, knots[0], direction, case.offline.tolerance, floor)) is not None:
            knots = np.sort([knots[0], other])
    return knots


def extended(case: Case, laws: CellLaws, knots: Array, low: float, high: float) -> Array:
    """The knots with a few more towards [low, high], as far as the laws hold."""
    result = knots.tolist()
    spacing, floor = None, _floor(case, *result, low, high)
    if case.preset.equidistant_temperatures and len(knots) > 1:
        spacing = max(float(np.median(np.diff(knots))), max(high - knots[-1], knots[0] - low) / (4 * _AT_ONCE))
    for direction, goal in ((1, high), (-1, low)):
        for _ in range(_AT_ONCE):
            end = max(result) if direction > 0 else min(result)
            if direction * (goal - end) <= 0:
                break
            if (new := _next(laws, end, direction, case.offline.tolerance, floor, spacing)) is None:
                break
            result.append(new)
    return np.sort(result)


def _floor(case: Case, *temperatures: float) -> float:
    """Steps grow with the temperature at which they start, which counts as at least this. It follows the units."""
    scale = np.abs(case.data_temperatures() or 0.0).max() or np.abs(temperatures).max() or 1.0
    return float(scale) * _NEAR_ZERO


def _next(
    laws: CellLaws, start: float, direction: int, tolerance: float, floor: float, spacing: float | None = None
) -> float | None:
    phase_laws = laws.phase_laws
    reach = spacing or max(abs(start), floor) * (3 if direction > 0 else 0.5)
    goal = start + direction * reach
    goal = max(goal, 0.0) if start > 0 else goal
    end = usable_range(phase_laws, start, min(start, goal), max(start, goal))[direction > 0]
    if abs(end - start) < 1e-6 * reach:
        return None
    if spacing:
        return end
    for _ in range(2):
        kinks = phase_laws.kinks[((phase_laws.kinks - start) * (end - phase_laws.kinks)) > 0]
        samples = np.union1d(np.linspace(start, end, _SAMPLES + 1), phase_laws.landmarks(*sorted((start, end))))
        samples = samples[::direction]
        last = _last_good(samples, laws.paces(samples), tolerance)
        if last >= 8 or samples[last] in kinks:
            break
        end = samples[min(last + 1, len(samples) - 1)]
    return float(samples[last])


def _last_good(samples: Array, conductivity: Array, tolerance: float) -> int:
    """How far the functions stay linear in T. They go as 1/k, whose chord errs by (change in log k)² / 8."""
    scaling = np.linalg.inv(np.linalg.cholesky(conductivity[:, :1]))
    relative = scaling @ conductivity @ scaling.swapaxes(-1, -2)
    logs = np.log(np.maximum(np.linalg.eigvalsh(relative), 1e-300))
    change = np.maximum(logs.max(axis=(0, 2)), 0) - np.minimum(logs.min(axis=(0, 2)), 0)
    last = int(np.argmax(np.append(change > np.sqrt(8 * tolerance), True))) - 1
    while last > 1:
        s = ((samples[: last + 1] - samples[0]) / (samples[last] - samples[0]))[:, None, None]
        chord = (1 - s) * relative[:, :1] + s * relative[:, last : last + 1]
        bend = np.abs(relative[:, : last + 1] - chord).max(axis=(0, 2, 3))
        if bend.max() <= 2 * tolerance:
            break
        last = int(bend.argmax())
    return max(last, 1)
