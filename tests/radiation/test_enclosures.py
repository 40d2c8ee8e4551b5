"""Radiation between the surfaces of a part."""

import numpy as np
import pytest
from radiating import HEATED_SHELL, SIGMA, box, concentric_flux, heated_shell, held_shells, seeing, wall
from scipy.integrate import solve_ivp
from support import changed

import hpchoms

FEW = {"rays": {"factor": 0.03}}
RADII = (0.09, 0.1, 0.11, 0.12)
# A tile, and beside it a plate that is heated from behind.
TILE_AND_PLATE = """SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 0.04, 0.02}; Rectangle(2) = {0.045, 0.005, 0, 0.005, 0.02};
Physical Surface("tile") = {1}; Physical Surface("plate") = {2};
Physical Curve("face") = {2}; Physical Curve("back") = {4}; Physical Curve("front") = {8}; Physical Curve("rear") = {6};
"""


def test_a_heated_shell_within_another_has_its_temperatures_and_the_bar_holds_them(solve, tmp_path):
    summary = solve(changed(heated_shell(tmp_path, 0.06) | FEW, accuracy__estimate=True))
    for name, wanted in HEATED_SHELL.items():
        assert summary["boundaries"][name]["mean"] == pytest.approx(wanted, abs=0.003 * 855)
    spot = summary["hot_spot"]
    assert abs(spot["temperature"] - HEATED_SHELL["r0"]) < spot["uncertainty"] < 0.01 * 855
    assert spot["budget"]["model"] > 0.05  # the rays' noise; the solver's tolerance alone gives 0.02
    flows = [summary["boundaries"][name]["heat_flow"] for name in ("r1", "r2")]
    assert abs(sum(flows)) < 1e-12 * 3e4


@pytest.mark.parametrize(("axisymmetric", "power"), [(True, 2), (False, 1)], ids=["spheres", "cylinders"])
def test_a_narrow_gap_passes_its_flux_with_emissivities_in_t(solve, tmp_path, axisymmetric, power):
    case = held_shells(tmp_path, RADII, 0.01, (278, 333), ("0.8 * T/278", "0.9 * (333/T)^2"), axisymmetric=axisymmetric)
    inner = solve(case | FEW)["boundaries"]["r1"]
    wanted = concentric_flux((278, 333), (0.8, 0.9), (0.1 / 0.11) ** power)
    assert inner["heat_flow"] / inner["area"] == pytest.approx(wanted, rel=1e-3)


def test_a_body_cools_within_a_vessel_and_goes_on_from_a_checkpoint(solve, tmp_path):
    case = held_shells(tmp_path, RADII, 0.02, (1000, 300), (0.5, 0.3), axisymmetric=False) | FEW
    case = changed(
        case, boundary=case["boundary"][1:], phases__inner__heat_capacity=1e6, phases__outer__heat_capacity=1e6
    )
    case |= {"initial_temperature": 1000.0, "time": {"end": 400, "step": 20, "scheme": "bdf2"}}
    half = solve(changed(case, time__end=200))
    summary = solve(case, folder=half["folder"], restart=True)
    per_volume = 2 * 0.1 / (0.1**2 - 0.09**2)

    def rate(_, hot):
        return concentric_flux((hot, 300), (0.5, 0.3), 0.1 / 0.11) * per_volume / 1e6

    wanted = solve_ivp(rate, (0, 400), [1000.0], rtol=1e-8).y[0, -1]
    assert summary["regions"]["inner"]["mean"] == pytest.approx(wanted, abs=0.003 * 700)


def test_an_open_enclosure_at_its_ambient_is_at_rest_and_a_convex_body_sees_only_that(solve):
    case = {
        "phases": {"metal": {"conductivity": 1e6}},
        "domain": {"box": [1.0, 2.0, 0.5], "divisions": 2},
        "boundary": [seeing("all", 0.4, ambient=500.0)],
        "accuracy": {"estimate": False},
        "rays": {"factor": 0.01},
    }
    assert solve(case)["hot_spot"]["temperature"] == pytest.approx(500, abs=1e-9)
    wanted = (500**4 + 7e4 / (7 * 0.4 * SIGMA)) ** 0.25
    assert solve(case | {"source": 7e4})["boundaries"]["all"]["mean"] == pytest.approx(wanted, rel=1e-5)


def test_a_porous_tile_in_an_enclosure_agrees_with_its_dns(solve, tmp_path):
    (tmp_path / "two.geo").write_text(TILE_AND_PLATE)
    case = wall([box([0.125] * 2, [0.875] * 2)], divisions=8) | FEW
    case = changed(
        case,
        phases__metal={"conductivity": 20},
        domain={"mesh": "two.geo", "mesh_size": 0.003},
        region=[{"name": "plate", "group": "plate", "phase": "metal"}],
        boundary=[
            {"on": "back", "temperature": 300},
            {"on": "rear", "flux": 6e4},
            seeing("face", "0.5 + 2e-4*T", ambient=400),
            seeing("front", 0.8),
        ],
        output__probes=[[0.04, 0.015], [0.02, 0.01]],
        method={"estimate_cells": 2, "wall_samples": 1},
    )
    run, dns = solve(case), solve(case, "run_dns")
    found = [[one["max"], *one["probes"]] for one in (run["fields"]["polished"], dns["fields"]["dns"])]
    assert run["accuracy"]["route"] == "patches" and np.abs(np.subtract(*found)).max() < 0.01 * 900


@pytest.mark.parametrize(
    ("boundary", "words"),
    [
        (
            [seeing(["r1", "r3"], 0.8), {"on": "r2", "temperature": 300}, {"on": "r0", "temperature": 300}],
            'ambient: is missing, and the enclosure "gap" is open',
        ),
        ([seeing(["r1", "r2"], 0.8, ambient=300)], 'the enclosure "gap" is closed'),
        ([seeing(["r1", "r2"], 0.8)], "nothing fixes the level"),
        ([seeing("r0", 0.8), {"on": "r3", "temperature": 300}], "no condition fixes its temperature"),
        ([seeing(["r1", "r2"], -0.1), {"on": "r3", "temperature": 300}], "must be between 0 and 1"),
        ([seeing(["r1", "r2"], "0.5 + T/1000"), {"on": "r3", "temperature": 300}], "it must be from 0 to 1"),
        ([{"on": "r3", "radiation": {"emissivity": 0.5}}], "ambient: is missing. Give it, or name the enclosure"),
    ],
)
def test_an_enclosure_that_cannot_be_solved_is_refused(solve, tmp_path, boundary, words):
    with pytest.raises(hpchoms.InputError, match=words):
        solve(changed(heated_shell(tmp_path, 0.06), boundary=boundary, rays={"factor": 0.003}))
