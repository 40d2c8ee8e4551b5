"""The error bar covers the exact value, names its largest part, and is refined away on request."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from support import changed, cli, composite, write_case
from surfaces import pins, spot

import hpchoms
from hpchoms.accuracy.budget import origin, parts_in_words, with_bar

# A flux of 100 into a half-space of unit properties.
HALF_SPACE = {
    "initial_temperature": 300,
    "phases": {"solid": {"conductivity": 1, "heat_capacity": 1}},
    "domain": {"box": [6, 1], "divisions": [24, 1]},
    "boundary": [{"on": "xmin", "flux": 100}],
    "time": {"end": 1, "step": 0.1},
    "output": {"probes": [[0.5, 0.5]]},
}
SURFACE, PROBE = 300 + 200 / np.sqrt(np.pi), 369.8177324


def reading(temperature, **budget):
    parts = {"model": 0.0, "macro_mesh": 0.0, "time_step": 0.0, "cell_mesh": 0.0} | budget
    return {"temperature": temperature, "uncertainty": sum(filter(None, parts.values())), "budget": parts}


def assert_honest(found, exact, rise):
    assert abs(found["temperature"] - exact) <= found["uncertainty"]
    assert found["uncertainty"] <= 3 * abs(found["temperature"] - exact) + 0.015 * rise
    assert found["uncertainty"] == pytest.approx(sum(found["budget"].values()))


def test_it_is_put_in_words():
    found = reading(1421.4, cell_mesh=15.2, model=3.1)
    assert f"{with_bar(found)}, {origin(found)}" == "1421 ± 19 K, mostly from the cell mesh"
    assert with_bar(reading(1421.4, model=230)) == "1420 ± 230 K"
    missing = reading(404.912, model=0.123, cell_mesh=None)
    assert with_bar(missing) == "404.91 ± 0.13 K" and "cell mesh, which could not be measured" in origin(missing)
    assert parts_in_words(missing)["cell mesh"] == "not measured"


@given(st.floats(1, 1e4), st.floats(1e-2, 1e3))
def test_no_digit_is_printed_that_the_bar_denies(temperature, error):
    value, bar = with_bar(reading(temperature, model=error)).removesuffix(" K").split(" ± ")
    assert float(bar) >= error * (1 - 1e-9) and len(bar.replace(".", "").strip("0")) <= 2
    assert len(value.partition(".")[2]) == len(bar.partition(".")[2])
    assert abs(float(value) - temperature) <= max(0.051 * float(bar), 0.051)


@pytest.mark.parametrize(
    ("change", "part", "key"),
    [
        ({"time__step": 0.25, "domain__divisions": [96, 1]}, "time_step", "time.step"),
        ({"time__step": 0.01, "domain__divisions": [8, 1]}, "macro_mesh", "domain.divisions"),
    ],
)
def test_it_covers_a_closed_form_and_names_the_key_to_change(solve, change, part, key):
    summary = solve(changed(HALF_SPACE, accuracy__tolerance=2e-3, **change))
    for found, exact in (
        (summary["hot_spot"], SURFACE),
        (summary["hot_spot"]["over_run"], SURFACE),
        (summary["probes"][0], PROBE),
    ):
        assert_honest(found, exact, SURFACE - 300)
        assert abs(found["converged"]["temperature"] - exact) <= found["converged"]["uncertainty"]
    budget = summary["hot_spot"]["budget"]
    assert max(budget, key=budget.get) == part and budget["cell_mesh"] == 0
    assert any("exceeds" in text and key in text for text in summary["warnings"])


def test_it_covers_the_error_of_a_coarse_cell_mesh(solve):
    case = pins((4, 2), accuracy=None)
    fine, finer = (solve(changed(case, cell__divisions=n), "run_dns")["fields"]["dns"]["max"] for n in (40, 80))
    assert_honest(solve(case)["hot_spot"], finer + (finer - fine) / 2, finer - 300)


def test_it_covers_the_time_step_where_that_is_measured_on_blocks(solve):
    narrow = [{"on": "ymax", "flux": "100*exp(-((x - 10)/1.5)^2)"}]
    case = spot((20, 10), boundary=narrow, time={"end": 4, "step": 0.25}, output=None, accuracy=None)
    case = changed(case, phases__grain__conductivity=0.05)
    coarse, fine = (solve(changed(case, time__step=step), "run_dns")["fields"]["dns"]["max"] for step in (0.25, 0.01))
    assert fine - coarse < solve(case)["hot_spot"]["budget"]["time_step"] < 3 * (fine - coarse)


def test_it_covers_the_overshoot_of_bdf2(solve):
    walls = [{"on": "all", "temperature": 300}]
    case = changed(HALF_SPACE, source=800, boundary=walls, domain={"box": [1, 1], "divisions": 32}, output=None)
    peak = solve(changed(case, time={"end": 2, "step": 0.1, "scheme": "bdf2"}))["hot_spot"]["over_run"]
    assert peak["temperature"] > (exact := 300 + 800 * 0.0736714) + 1
    assert_honest(peak, exact, 60)


def test_a_part_that_cannot_be_measured_is_not_zero(solve):
    summary = solve(composite(time__end=0.02, cell__period=1e-3, accuracy={"effort": 1e-4}))
    assert summary["hot_spot"]["budget"]["cell_mesh"] is None
    assert any("cell mesh could not be measured" in text for text in summary["warnings"])
    unchecked = solve(changed(HALF_SPACE, accuracy__estimate=False))["hot_spot"]
    assert unchecked["uncertainty"] is None and unchecked["budget"]["time_step"] is None


def test_refining_meets_the_tolerance_and_restarts(solve):
    case = changed(HALF_SPACE, domain__divisions=[8, 1], time__step=0.25, accuracy__refine=True)
    summary = solve(case)
    assert summary["hot_spot"]["uncertainty"] < 0.01 * (SURFACE - 300) and summary["warnings"] == []
    assert_honest(summary["hot_spot"], SURFACE, SURFACE - 300)
    later = solve(changed(case, time__end=1.25), folder=summary["folder"], restart=True)
    assert later["stages"]["macro"]["steps"] == 1.25 * summary["stages"]["macro"]["steps"]


def test_refining_says_what_it_would_cost(solve):
    summary = solve(changed(HALF_SPACE, accuracy={"refine": True, "tolerance": 1e-6, "effort": 2e-4}))
    assert any("would take about" in text and "accuracy.effort" in text for text in summary["warnings"])


def test_the_mesh_and_the_step_are_chosen_where_they_are_left_out(solve):
    pulse = [{"on": "xmin", "flux": "100 + 3000*exp(-((t - 0.3)/0.01)^2)"}]
    case = changed(HALF_SPACE, domain__divisions=None, time__step=None, time__scheme="bdf2", boundary=pulse)
    assert hpchoms.check(hpchoms.parse_case(case))["time"]["shortest_step"] <= 0.01
    found = solve(changed(case, accuracy__tolerance=0.1))["hot_spot"]
    assert_honest(found, SURFACE + 30 / np.sqrt(0.7), 300)


def test_the_command_leads_with_it(tmp_path):
    lines = cli("run", write_case(tmp_path / "case.toml", pins(accuracy=None)), "-o", tmp_path / "out").stdout
    assert " K, mostly from the cell mesh" in lines.partition("Hot spot")[2].splitlines()[0]
    assert "Taken from a direct solve of every cell" in lines and "time step none" in lines


@pytest.mark.parametrize(("coarsen", "effort"), [(4, 1), (1, 5e-3)], ids=["coarsened", "too large to split"])
def test_it_covers_what_an_image_loses(solve, tmp_path, coarsen, effort):
    noise = ndimage.gaussian_filter(np.random.default_rng(0).standard_normal((48, 48)), 1.5, mode="wrap")
    np.save(tmp_path / "scan.npy", (noise > 0).astype(np.uint8))
    case = {
        "phases": {"a": {"id": 0, "conductivity": 1}, "b": {"id": 1, "conductivity": 10}},
        "cell": {"image": "scan.npy", "period": 1e-3},
        "domain": {"box": [1, 1], "divisions": 8},
        "boundary": [{"on": "xmin", "temperature": 300}, {"on": "xmax", "flux": 300}],
    }
    fine = solve(changed(case, cell__split=6, accuracy={"estimate": False, "effort": 1e-6}))["hot_spot"]["temperature"]
    found = solve(changed(case, cell__coarsen=coarsen, accuracy={"effort": effort}))["hot_spot"]
    assert 1 < abs(found["temperature"] - fine) < found["budget"]["cell_mesh"] < 4 * abs(found["temperature"] - fine)


def test_two_cell_meshes_that_agree_by_chance_do_not_narrow_the_bar(tmp_path):
    """The cross's corners and its emission err in opposite ways. With 10, 20, 40 and 80 divisions the DNS has peaks of
    1725.2, 1726.2, 1728.9 and 1730.5 K, which tend to 1732."""
    settings = ["source=1.5e6", "domain.box=[0.2,0.2,0.2]", "domain.divisions=[4,4,4]", "boundary.0.temperature=1040"]
    settings += ["initial_temperature=1400", "time.step=0.5", "method.wall_samples=0", "output.micro=false"]
    case = hpchoms.load_case(Path(hpchoms.__file__).parent / "examples" / "pulsed.toml", settings)
    found = hpchoms.run(case.changed(accuracy={"effort": 0.05}), tmp_path)["hot_spot"]["converged"]
    assert abs(found["temperature"] - 1732) < found["uncertainty"] < 25
