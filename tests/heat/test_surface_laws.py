"""Convection and emissivity that depend on the temperature of the surface."""

import pytest
from plates import EXACT, flows, layered_plate
from scipy.optimize import brentq
from support import changed

from hpchoms import InputError

SIGMA = 5.670374419e-8
PLATE = EXACT | {"phases": {"steel": {"conductivity": 50}}, "domain": {"box": [0.1, 0.1], "divisions": 4}}


def cooled(**condition):
    return changed(PLATE, boundary=[{"on": "xmin", "flux": 1350}, {"on": "xmax", **condition}])


@pytest.mark.parametrize("nonlinear", ["newton", "picard"])
@pytest.mark.parametrize(
    ("law", "rise"),
    [
        ("1.4 * abs(T - 300)^0.25", (1350 / 1.4) ** 0.8),
        ("1.4 * (T - 300)^0.25", (1350 / 1.4) ** 0.8),
        ("0.05 * (T - 300)^2", 30),
        ("90 / (1 + (T - 300) / 30)", 30),
        ({"table": [[300, 5], [320, 20], [600, 20]], "variable": "T"}, 67.5),
    ],
)
def test_a_steady_plate(solve, law, rise, nonlinear):
    summary = solve(changed(cooled(convection={"coefficient": law, "ambient": 300}), method__nonlinear=nonlinear))
    assert summary["boundaries"]["xmax"]["mean"] == pytest.approx(300 + rise)
    assert flows(summary) == pytest.approx({"xmin": 135, "xmax": -135})


def test_an_emissivity(solve):
    exact = brentq(lambda T: SIGMA * T / 1000 * (T**4 - 300**4) - 1350, 300, 1000)
    summary = solve(cooled(radiation={"emissivity": "T / 1000", "ambient": 300}), "run_dns")
    assert summary["boundaries"]["xmax"]["mean"] == pytest.approx(exact)


def test_a_lump_cools_by_free_convection_within_its_bar(solve):
    case = {
        "initial_temperature": 381,
        "phases": {"copper": {"conductivity": 1e6, "heat_capacity": 400}},
        "domain": {"box": [1, 1], "divisions": 2},
        "boundary": [{"on": "all", "convection": {"coefficient": "abs(T - 300)^0.25", "ambient": 300}}],
        "time": {"end": 200 / 3},
    }
    spot = solve(case)["hot_spot"]["converged"]
    assert abs(spot["temperature"] - 316) < spot["uncertainty"] < 0.8


def test_the_heading_of_a_table_tells_its_variable(solve, tmp_path):
    (tmp_path / "h.csv").write_text("Temperature (K),h (W/m2K)\n300,5\n320,20\n340,20\n")
    summary = solve(cooled(convection={"coefficient": {"table": "h.csv", "outside": "hold"}, "ambient": 300}))
    assert summary["boundaries"]["xmax"]["mean"] == pytest.approx(367.5)
    assert any("end values are held" in text for text in summary["warnings"])
    with pytest.raises(InputError, match=r"coefficient: .* the surface reaches T = 367\.5"):
        solve(cooled(convection={"coefficient": {"table": "h.csv"}, "ambient": 300}))


def test_an_unphysical_law_is_refused(solve):
    with pytest.raises(InputError, match=r"emissivity is 1\.4.* must be from 0 to 1"):
        solve(cooled(radiation={"emissivity": "T / 300", "ambient": 300}))


def test_wall_laws_and_samples_follow_it(solve):
    case = layered_plate(accuracy__direct=False, method__tolerance=1e-5)
    case["boundary"][1:] = [{"on": "xmax", "convection": {"coefficient": "20 * abs(T - 300)^0.25", "ambient": 300}}]
    case["boundary"] += [{"on": "ymax", "radiation": {"emissivity": "T / 500", "ambient": 300}}]
    exact = solve(case, "run_dns")
    for summary in (solve(case), solve(changed(case, accuracy__tolerance=0.05), "run_dns", sampled=True)):
        assert flows(summary) == pytest.approx(flows(exact), rel=3e-3)
        assert summary["boundaries"]["xmax"]["mean"] == pytest.approx(exact["boundaries"]["xmax"]["mean"], abs=0.1)
