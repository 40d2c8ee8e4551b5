"""Melting and freezing, against the energy that they take and Neumann's solution of Stefan's problem."""

import numpy as np
import pytest
from plates import EXACT
from scipy.optimize import brentq
from scipy.special import erf, erfc
from support import changed, composite

MELTING = {"heat": 500, "solidus": 320, "liquidus": 320.5}


@pytest.mark.parametrize(
    ("keys", "heat"),
    [
        ({"heat_capacity": 10, "latent_heat": MELTING}, 500),
        ({"heat_capacity": 10, "latent_heat": MELTING | {"liquidus": 320}}, 500),
        ({"density": 2, "specific_heat": 5, "latent_heat": MELTING}, 1000),
    ],
)
def test_one_step_cannot_jump_over_it(solve, keys, heat):
    case = EXACT | {
        "initial_temperature": 300,
        "source": 2000,
        "phases": {"wax": {"conductivity": 1, **keys}},
        "domain": {"box": [1, 1], "divisions": 2},
        "time": {"end": 1, "step": 1},
    }
    assert solve(case)["hot_spot"]["temperature"] == pytest.approx(300 + (2000 - heat) / 10)


def test_aluminium_freezes_as_neumann_found(solve):
    phase = {"conductivity": {"table": [[0, 210], [659.5, 210], [660.5, 95], [1200, 95]]}}
    phase |= {"heat_capacity": "where(T < 660, 3e6, 2.58e6)"}
    phase |= {"latent_heat": {"heat": 1.08048e9, "solidus": 659.5, "liquidus": 660.5}}
    case = {
        "initial_temperature": 740,
        "phases": {"aluminium": phase},
        "domain": {"box": [0.1, 0.001], "divisions": [200, 1]},
        "boundary": [{"on": "xmin", "temperature": 580}],
        "time": {"end": 6, "step": 0.12},
        "output": {"probes": [[0.005, 0], [0.02, 0]]},
    }
    solid, liquid = np.sqrt(6 * 210 / 3e6), np.sqrt(6 * 95 / 2.58e6)

    def imbalance(front):
        drawn = 210 * np.exp(-((front / solid / 2) ** 2)) / erf(front / solid / 2) / solid
        brought = 95 * np.exp(-((front / liquid / 2) ** 2)) / erfc(front / liquid / 2) / liquid
        return 80 * (drawn - brought) / np.sqrt(np.pi) - 1.08048e9 * front / 12

    front = brentq(imbalance, 1e-3, 0.02)
    exact = [
        580 + 80 * erf(0.0025 / solid) / erf(front / solid / 2),
        740 - 80 * erfc(0.01 / liquid) / erfc(front / liquid / 2),
    ]
    for probe, value in zip(solve(case)["probes"], exact, strict=True):
        assert abs(probe["temperature"] - value) < probe["uncertainty"] < 1.5


def test_wax_in_cells_melts_alike_on_both_routes(solve):
    case = composite(source=0, boundary=[{"on": "xmin", "flux": 4e3}], cell__period=0.125, cell__divisions=4)
    case = changed(case, phases__matrix__emission=None, phases__fibre__emission=None, domain__box=[1, 0.25])
    case = changed(case, phases__fibre__latent_heat={"heat": 600, "solidus": 330, "liquidus": 332}, output=None)
    case = changed(case, time={"end": 0.08, "step": 0.008}, accuracy__direct=False)
    exact, patches = solve(case, "run_dns")["fields"]["dns"], solve(case)
    assert patches["accuracy"]["route"] == "patches" and exact["min"] < 332 < exact["max"]
    assert patches["hot_spot"]["temperature"] == pytest.approx(exact["max"], abs=0.3)
    assert patches["fields"]["polished"]["mean"] == pytest.approx(exact["mean"], abs=0.3)
