"""The shift of T0, and the key steps at which it is solved."""

import numpy as np
import pytest
from layered import layers
from mpi4py import MPI
from support import changed, composite

from hpchoms.micro import screening
from hpchoms.micro.key_steps import choose_key_steps
from hpchoms.micro.screening import HOMOGENIZED, Screening
from hpchoms.workflows.zoom import stored_solution

QUICK = {"accuracy__estimate": False, "method__estimate_cells": 2, "output": {"micro": False}}


def shifts(summary):
    solution = stored_solution(summary["folder"])
    nodes = np.arange(len(solution.mesh.points))
    return np.array([solution.shift(step, nodes) for step in range(solution.last + 1)])


def test_key_steps_are_few_where_a_history_is_smooth_and_catch_a_spike():
    times = np.arange(301.0)
    values = 100 * np.sin(times / 40) + 30 * (times == 170)
    keys = choose_key_steps(times, lambda step: [values[step, None]], 200, MPI.COMM_SELF)
    assert {0, 169, 170, 171, 300} <= set(keys)
    assert len(keys) < 45
    assert np.interp(times, keys, values[keys]) == pytest.approx(values, abs=2.7)
    assert (np.diff(keys)[1:] <= 2 * np.diff(keys)[:-1]).all()


@pytest.mark.parametrize("scheme", ["backward_euler", "bdf2"])
def test_key_steps_give_the_shift_and_the_peaks_of_all_steps(solve, monkeypatch, scheme):
    plain = {"name": "lid", "phase": "matrix", "box": {"min": [0, 0.75], "max": [1, 1]}}
    case = composite(time={"end": 0.2, "step": 0.004, "scheme": scheme}, region=[plain], **QUICK)
    few = solve(case)
    sparse = Screening(stored_solution(few["folder"]), MPI.COMM_SELF)
    assert len(sparse.key_steps) < 25
    peaks = sparse.highest()
    monkeypatch.setattr(screening, "choose_key_steps", lambda times, *_: list(range(len(times))))
    every = solve(case)
    assert np.abs(shifts(every)).max() > 2
    assert shifts(few) == pytest.approx(shifts(every), abs=0.05 * np.abs(shifts(every)).max())
    dense = Screening(stored_solution(every["folder"]), MPI.COMM_SELF)
    for number, expected in dense.highest().items():
        assert peaks[number] == pytest.approx(expected, abs=0.01)
    found = dense.candidates(50, 2)
    assert [(each.region.name, each.phase) for each in found] == [
        ("lid", 0),
        *(("rest", phase) for phase in (0, 0, 1, 1, HOMOGENIZED, HOMOGENIZED)),
    ]
    assert found[3].temperature == pytest.approx(peaks[0][1, 50], abs=0.01)


def test_long_steps_shift_nothing_where_the_phases_are_alike(solve):
    alike = {"heat_capacity": "4 + T/100", "conductivity": 5, "emission": 1e-6}
    case = composite(phases={"matrix": alike, "fibre": alike}, time__step=0.002, method__tolerance=1e-6, **QUICK)
    assert np.abs(shifts(solve(case))).max() < 1e-3


def test_a_source_that_falls_with_its_phases_own_temperature_lowers_the_level(solve):
    """In a uniform state the heated layers lie above T0, and the cooled ones below it."""
    phases = {
        "slow": {"conductivity": 1.0, "source": "-10*(T - 300)"},
        "fast": {"conductivity": 4.0, "source": "20*(900 - T)"},
    }
    case = {
        "phases": phases,
        "cell": layers(2, 0.2, divisions=64),
        "domain": {"box": [1, 1], "divisions": 2},
        "boundary": [{"on": "all", "convection": {"coefficient": 1e-9, "ambient": 700}}],
        "method": {"tolerance": 1e-7},
    }
    shift = shifts(solve(changed(case, **QUICK)))
    # With T0 = 700, each layer is a parabola of half-width 0.05 about the level of the borders.
    fast, slow = 4000 * 0.05**2 / (3 * 4), -4000 * 0.05**2 / (3 * 1)
    borders = -(0.5 * (fast + slow) / 2 + 0.5 * 1.5 * slow)  # the mean over the cell's four faces is zero
    assert shift == pytest.approx(-(20 * (borders + fast) + 10 * (borders + slow)) / 30, abs=0.01)
