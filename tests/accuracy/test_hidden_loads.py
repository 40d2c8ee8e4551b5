"""What two meshes or two steps would both miss: thin layers, narrow spots, short pulses and narrow laws."""

import numpy as np
import pytest
from support import changed
from surfaces import spot

import hpchoms

BLOCK = {
    "initial_temperature": 300,
    "phases": {"solid": {"conductivity": 1000, "heat_capacity": 1e6}},
    "domain": {"box": [0.01, 0.01], "divisions": 10},
    "time": {"end": 1000},
}
LINE = {
    "phases": {"steel": {"conductivity": 20}},
    "domain": {"box": [0.1, 0.05]},
    "boundary": [{"on": "ymax", "flux": "1e8 * exp(-((x - 0.0437)/2e-5)^2)"}, {"on": "ymin", "temperature": 300}],
}
UNDER_LINE = 821.4  # by its cosine series
LAYERS = """Point(1) = {0, 0, 0}; Point(2) = {0, 0.1, 0}; Line(1) = {1, 2};
e[] = Extrude{0.1, 0, 0}{Curve{1}; Layers{5};};
Physical Surface("body") = {e[1]}; Physical Curve("ends") = {1, e[0]};
"""


def assert_covered(reading, exact, most):
    """By both bars. The converged value is within `most` too."""
    for one in (reading, reading["converged"]):
        assert abs(one["temperature"] - exact) <= one["uncertainty"]
    assert reading["converged"]["temperature"] == pytest.approx(exact, abs=most)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_heated_film_thinner_than_an_element(solve, dim):
    film = {"min": [0.01, 0, 0][:dim], "max": [0.0102, 0.02, 0.02][:dim]}
    case = {
        "phases": {"copper": {"conductivity": 400}, "film": {"conductivity": 0.2, "source": 1e9}},
        "domain": {"box": [0.0202, 0.02, 0.02][:dim], "divisions": [20, 2, 2][:dim]},
        "region": [{"name": "plates", "phase": "copper"}, {"name": "heater", "phase": "film", "box": film}],
        "boundary": [{"on": ["xmin", "xmax"], "temperature": 300}],
    }
    assert_covered(solve(case)["hot_spot"], 327.5, 0.1)


def test_output_times_that_have_halved_the_steps_already(solve):
    case = changed(BLOCK, phases__solid={"conductivity": 1, "heat_capacity": 1}, time={"end": 1, "step": 0.2})
    case |= {"domain": {"box": [6, 1], "divisions": [240, 1]}, "boundary": [{"on": "xmin", "flux": 100}]}
    case["output"] = {"times": [n / 10 for n in range(1, 10)]}
    assert_covered(solve(case)["hot_spot"], 300 + 200 / np.sqrt(np.pi), 0.1)


def test_a_mesh_that_its_geo_file_fixes(solve, tmp_path):
    (tmp_path / "part.geo").write_text(LAYERS)
    case = {"source": 8e5, "phases": {"solid": {"conductivity": 10}}, "domain": {"mesh": "part.geo", "mesh_size": 0.02}}
    assert_covered(solve(case | {"boundary": [{"on": "ends", "temperature": 300}]})["hot_spot"], 400, 0.5)


@pytest.mark.parametrize(
    ("source", "rise"),
    [
        ("1e6 * (x > 0.003) * (x < 0.004) * (mod(t, 100) < 1)", 1),
        ({"table": [[0, 0], [333, 0], [333.01, 1e9], [333.09, 1e9], [333.1, 0], [1000, 0]]}, 90),
        ("1e9 * exp(-((t - 417.3)/0.01)^2)", 10 * np.sqrt(np.pi)),
    ],
    ids=["train", "table", "bell"],
)
@pytest.mark.parametrize("step", [None, 100])
def test_pulses_give_their_energy_whatever_the_step(solve, source, rise, step):
    summary = solve(changed(BLOCK, source=source, time__step=step, accuracy__estimate=False))
    assert summary["fields"]["homogenized"]["mean"] == pytest.approx(300 + rise, abs=2e-3 * rise)
    assert summary["stages"]["macro"]["steps"] < 400


def test_the_mesh_follows_a_narrow_spot(solve):
    assert_covered(solve(LINE)["hot_spot"], UNDER_LINE, 1)


def test_a_mesh_that_cannot_see_a_spot_is_named_and_the_bar_is_widened(solve):
    summary = solve(changed(LINE, domain__divisions=20))
    assert_covered(summary["hot_spot"], UNDER_LINE, 10)
    assert any("boundary.0.flux" in text and "cannot see" in text for text in summary["warnings"])


def test_a_pulse_between_saved_times_sets_the_peak_over_the_run(solve):
    flux = "20*exp(-((x - 10)/3)^2) + 300*(abs(x - 30) < 1.1)*(t > 1.2)*(t < 1.8)"
    case = spot((41, 7), time={"end": 7, "step": 0.25}, output={"every": 14, "micro": False})
    case = changed(case, domain__divisions=[82, 14], phases__grain__conductivity=0.01)
    case["boundary"][0]["flux"] = flux
    found, dns = solve(case)["hot_spot"]["over_run"], solve(case, "run_dns")["fields"]["dns"]["max_over_run"]
    assert found["temperature"] == pytest.approx(dns, abs=0.01 * (dns - 300)) and dns > 500
    assert 1.2 < found["time"] <= 2 and abs(found["position"][0] - 30) < 1


def test_a_latent_heat_in_a_narrow_window_is_kept(solve):
    case = changed(BLOCK, initial_temperature=1700, source=1e8, time={"end": 15, "step": 0.75})
    case["phases"]["solid"]["heat_capacity"] = "2.5e6 + 1e9/0.5*(T > 1811.3)*(T < 1811.8)"
    assert solve(case)["hot_spot"]["temperature"] == pytest.approx(1900, abs=0.05)


def test_a_steady_case_whose_only_temperature_is_replaced_is_refused(solve):
    walls = [{"on": "xmin", "temperature": 300}, {"on": "all", "flux": 0}]
    with pytest.raises(hpchoms.InputError, match="nothing fixes the level"):
        solve(changed(BLOCK, source=1000, time=None, boundary=walls))


@pytest.mark.parametrize("steps", [7, 10, 12])
def test_a_peak_between_two_steps(solve, steps):
    """Under a triangle of flux, a half-space is hottest after two thirds of it."""
    case = changed(BLOCK, phases__solid={"conductivity": 1, "heat_capacity": 1}, time={"end": 1.5, "step": 1 / steps})
    flux = "100 * max(0, 1 - abs(2*t - 1))"
    case |= {"domain": {"box": [6, 1], "divisions": [240, 1]}, "boundary": [{"on": "xmin", "flux": flux}]}
    assert_covered(solve(case)["hot_spot"]["over_run"], 300 + 400 / 3 * np.sqrt(2 / 3 / np.pi), 1)
