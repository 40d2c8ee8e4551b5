"""The key steps at which all macro nodes are screened for the hot spot."""

import numpy as np
import pytest
from mpi4py import MPI
from support import composite

from hpchoms.micro import screening
from hpchoms.micro.key_steps import choose_key_steps
from hpchoms.micro.screening import HOMOGENIZED, Screening
from hpchoms.workflows.zoom import stored_solution

QUICK = {"accuracy__estimate": False, "method__estimate_cells": 2, "output": {"micro": False}}


def test_key_steps_are_few_where_a_history_is_smooth_and_catch_a_spike():
    times = np.arange(301.0)
    values = 100 * np.sin(times / 40) + 30 * (times == 170)
    keys = choose_key_steps(times, lambda step: [values[step, None]], 200, MPI.COMM_SELF)
    assert {0, 169, 170, 171, 300} <= set(keys)
    assert len(keys) < 45
    assert np.interp(times, keys, values[keys]) == pytest.approx(values, abs=2.7)
    assert (np.diff(keys)[1:] <= 2 * np.diff(keys)[:-1]).all()


@pytest.mark.parametrize("scheme", ["backward_euler", "bdf2"])
def test_key_steps_give_the_peaks_of_all_steps(solve, monkeypatch, scheme):
    plain = {"name": "lid", "phase": "matrix", "box": {"min": [0, 0.75], "max": [1, 1]}}
    case = composite(time={"end": 0.2, "step": 0.004, "scheme": scheme}, region=[plain], **QUICK)
    few = solve(case)
    sparse = Screening(stored_solution(few["folder"]), MPI.COMM_SELF)
    assert len(sparse.key_steps) < 25
    peaks = sparse.highest()
    monkeypatch.setattr(screening, "choose_key_steps", lambda times, *_: list(range(len(times))))
    dense = Screening(stored_solution(few["folder"]), MPI.COMM_SELF)
    for number, expected in dense.highest().items():
        assert peaks[number] == pytest.approx(expected, abs=0.01)
    found = dense.candidates(50, 2)
    assert [(each.region.name, each.phase) for each in found] == [
        ("lid", 0),
        *(("rest", phase) for phase in (0, 0, 1, 1, HOMOGENIZED, HOMOGENIZED)),
    ]
    assert found[3].temperature == pytest.approx(peaks[0][1, 50], abs=0.01)
