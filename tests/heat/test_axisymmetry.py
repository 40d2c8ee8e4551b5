"""Sections that are turned about the y axis."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from plates import EXACT, flows, layered_plate
from scipy.special import j1, jn_zeros
from support import changed

import hpchoms
from hpchoms import InputError

ROD = {
    "source": 400,
    "phases": {"steel": {"conductivity": 2, "heat_capacity": 2}},
    "domain": {"box": [1, 0.5], "divisions": [32, 4], "axisymmetric": True},
    "boundary": [{"on": "xmax", "temperature": 300}],
}


def covers(reading, exact, most):
    return abs(reading["converged"]["temperature"] - exact) < reading["converged"]["uncertainty"] < most


def test_a_heated_rod(solve):
    summary = solve(changed(ROD, region=[{"name": "rod"}], output__probes=[[0.5, 0.1]]))
    assert covers(summary["hot_spot"], 350, 0.1) and covers(summary["probes"][0], 337.5, 0.1)
    assert summary["boundaries"]["xmax"]["area"] == pytest.approx(np.pi)
    assert flows(summary)["xmax"] == pytest.approx(-200 * np.pi)
    assert summary["regions"]["rod"]["volume"] == pytest.approx(np.pi / 2)
    assert summary["fields"]["homogenized"]["mean"] == pytest.approx(325, abs=0.05)


def test_a_rod_cools_as_bessels_series_says(solve):
    case = changed(ROD, source=0, initial_temperature=400, time={"end": 0.2, "step": 0.004, "scheme": "bdf2"})
    roots = jn_zeros(0, 10)
    assert covers(solve(case)["hot_spot"], 300 + 200 * (np.exp(-0.2 * roots**2) / roots / j1(roots)).sum(), 0.5)


def test_all_leaves_the_axis_free(solve):
    case = changed(
        ROD | EXACT,
        boundary=[{"on": "all", "temperature": "300 + 50 * (1 - x^2) - 40 * (x < 0.01) * (abs(y - 0.25) < 0.2)"}],
    )
    summary = solve(case, "run_dns")
    assert summary["fields"]["dns"]["max"] == pytest.approx(350, abs=0.05) and summary["boundaries"]["all"][
        "area"
    ] == pytest.approx(3 * np.pi)


def test_a_flux_along_the_axis_crosses_a_contact(solve):
    regions = [{"name": "foot"}, {"name": "head", "box": {"min": [0, 0.25], "max": [1, 0.5]}}]
    boundary = [{"on": "ymin", "temperature": 300}, {"on": "ymax", "power": 100 * np.pi}]
    case = changed(ROD | EXACT, source=0, region=regions, boundary=boundary)
    for interface, peak, within in (([], 325, 1e-6), ([{"between": ["foot", "head"], "conductance": 5}], 345, 0.02)):
        top = solve(changed(case, interface=interface))["boundaries"]["ymax"]
        assert [top["min"], top["max"]] == pytest.approx([peak, peak], abs=within)


def test_emission_balances_a_source_at_every_radius(solve):
    case = changed(ROD | EXACT, boundary=[], phases__steel={"conductivity": 1e-6, "emission": 400 / 500**4})
    field = solve(changed(case, initial_temperature=450), "run_dns")["fields"]["dns"]
    assert [field["min"], field["max"]] == pytest.approx([500, 500])


def test_a_spot_that_is_narrower_than_an_element_gives_its_power(solve):
    spot = {"on": "ymax", "flux": "1e4 * exp(-(x / 0.01)^2)"}
    summary = solve(changed(ROD | EXACT, source=0, boundary=[*ROD["boundary"], spot]))
    assert flows(summary)["ymax"] == pytest.approx(np.pi, rel=1e-3)


def test_abaqus_ring_elements(tmp_path):
    folder = shutil.copytree(Path(__file__).parents[1] / "readers/inputs/axisymmetric-inp", tmp_path / "in")
    summary = hpchoms.run(hpchoms.load_case(folder / "case.toml", ["domain.axisymmetric=true"]), tmp_path / "out")
    assert covers(summary["hot_spot"], 400, 0.5)


def test_cells_that_are_rings(solve):
    case = layered_plate(domain__axisymmetric=True, accuracy__direct=False, phases__fibre__power=2e4)
    case["boundary"][0] = {"on": "ymin", "flux": 3e3}
    exact, patches = solve(case, "run_dns"), solve(case)
    assert flows(patches) == pytest.approx(flows(exact), rel=3e-3)
    assert sum(flows(exact).values()) == pytest.approx(-2e4 - 2e3 * np.pi, rel=1e-4)
    spot = patches["hot_spot"]
    assert abs(spot["temperature"] - exact["fields"]["dns"]["max"]) < spot["budget"]["model"] < 1
    assert patches["fields"]["polished"]["mean"] == pytest.approx(exact["fields"]["dns"]["mean"], abs=0.2)
    with pytest.raises(InputError, match="the part is axisymmetric"):
        solve(case, "run_dns", sampled=True)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (
            {
                "domain": {"ball": {"center": [0.5, 0], "radius": 1}, "axisymmetric": True},
                "boundary": [{"on": "all", "temperature": 300}],
            },
            "reaches x = -0.[45]",
        ),
        ({"domain": {"box": [1, 1, 1], "axisymmetric": True}}, "this part is 3D"),
        ({"boundary": [{"on": "xmin", "temperature": 300}]}, "boundary.0.on: lies on the axis"),
        (
            {"boundary": [{"on": "all", "temperature": 300}, {"on": ["xmax", "ymin", "ymax"], "flux": 0}]},
            "nothing fixes",
        ),
    ],
)
def test_what_is_refused(solve, changes, words):
    with pytest.raises(InputError, match=words):
        solve(changed(ROD, **changes))
