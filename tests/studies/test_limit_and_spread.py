"""`sweep --until` and `--spread`, against the closed forms of a slab."""

import math

import pytest
from designs import rows_of, slab
from hypothesis import given
from hypothesis import strategies as st

import hpchoms
from hpchoms.studies.limit import LimitSearch
from hpchoms.studies.points import Point

K = "phases.steel.conductivity"


@pytest.mark.parametrize(
    ("key", "ends", "exact"), [("q", "0:1e7", 1.6e6), (K, (500, 1), 12.5), ("L", "0.01:1", math.sqrt(0.016))]
)
def test_the_limit_of_a_slab(solve, key, ends, exact):
    summary = solve(slab(), "sweep", vary={key: ends}, until=400)
    limit = summary["limit"]
    assert (limit["key"], limit["value"]) == (key, pytest.approx(exact, rel=1e-5))
    [safe] = [point["results"] for point in summary["sweep"]["points"] if point["values"][key] == limit["safe_value"]]
    assert 399.8 < safe["hot_spot"] + safe["uncertainty"] <= 400


def test_the_limit_is_that_of_the_peak_over_the_run(solve):
    """Insulated and heated for a second, the slab gains q / c. Then it is cooled."""
    keys = {"initial_temperature": 300, "time": {"end": 2, "step": 0.25}, "phases__steel__heat_capacity": 1e4}
    case = slab(**keys, boundary=None, source="q * where(t <= 1, 1, -1)", accuracy={"estimate": False})
    summary = solve(case, "sweep", vary={"q": (1e5, 2e6)}, until=400)
    assert summary["limit"]["value"] == pytest.approx(1e6, rel=1e-4)
    assert summary["limit"]["safe_value"] is None and "no safe value" in summary["warnings"][0]


def test_a_range_that_does_not_hold_the_limit_says_so_and_keeps_its_points(solve, tmp_path):
    with pytest.raises(hpchoms.InputError, match="both ends are below 400 K: q = 100000 gives 306.25"):
        solve(slab(), "sweep", folder=tmp_path, vary={"q": "1e5:1e6"}, until=400)
    assert len(rows_of(tmp_path / "sweep.csv")) == 2


def search(peak, ends, temperature, share=0.03):
    """On a made-up peak, which is None where the solve fails. Also the warnings, and the number of solves."""

    def point(x):
        solved.append(x)
        if peak(x) is None:
            return Point({"q": x}, error="thermal runaway.")
        return Point({"q": x}, results={"over_run": peak(x), "over_run_uncertainty": share * (peak(x) - 300)})

    solved, finder = [], LimitSearch("q", temperature, lambda values: list(map(point, values)))
    return finder.find(ends), finder.warnings, len(solved)


@given(st.floats(0.25, 2), st.booleans(), st.floats(0.3, 3))
def test_any_power_law_is_met_in_few_solves(power, falling, root):
    def peak(x):
        return 300 + 500 * (x / root) ** (-power if falling else power)

    limit, warnings, solves = search(peak, [0.1, 10], 800)
    assert peak(limit["value"]) == pytest.approx(800, abs=0.1) and not warnings and solves <= 10
    assert 798 < peak(limit["safe_value"]) + 0.03 * (peak(limit["safe_value"]) - 300) <= 800


def test_an_end_that_runs_away_still_brackets_the_limit():
    def peak(x):
        return 500 - 200 * math.sqrt(1 - x) if x < 1 else None

    assert search(peak, [0, 50], 400)[0]["value"] == pytest.approx(0.75, rel=1e-3)
    with pytest.raises(hpchoms.InputError, match="no value that can be solved gives a peak of 600 K.*runaway"):
        search(peak, [0, 50], 600)


def test_a_jump_and_a_range_with_no_safe_value_are_told():
    limit, warnings, _ = search(lambda x: 350 + 100 * (x > 2), [1, 5], 400)
    assert 1.999 < limit["value"] <= 2 and limit["safe_value"] <= 2 and "jumps" in warnings[0]
    limit, warnings, _ = search(lambda x: 300 + x, [99, 200], 400)
    assert limit["safe_value"] is None and "No value in the range is safe" in warnings[0]


@pytest.mark.parametrize("law", [20.0, "20 + 0*T", {"table": [[0, 20], [900, 20]]}, [20, "40 - 20"]])
def test_a_spread_scales_numbers_expressions_tables_and_tensors(solve, law):
    spread = solve(slab(phases__steel__conductivity=law), "sweep", spread={K: "10%"})["spread"]
    assert spread["total"] == pytest.approx(62.5 * (1 / 0.9 - 1 / 1.1) / 2, rel=1e-4)


def test_the_spread_of_a_slab_is_ranked_and_summed_in_squares(solve):
    sizes = {"boundary.0.temperature": 2, "L": "2%", "source": "5%", "stefan_boltzmann": "1%"}
    spread = solve(slab(), "sweep", spread=sizes)["spread"]
    exact = {"source": 3.125, "L": 2.5, "boundary.0.temperature": 2, "stefan_boltzmann": 0}
    assert list(spread["keys"]) == list(exact) and spread["keys"] == pytest.approx(exact, abs=1e-4)
    assert spread["total"] == pytest.approx(math.hypot(*exact.values()), rel=1e-5)


def test_the_points_of_a_spread_keep_the_mesh_that_the_run_chose(solve):
    summary = solve(slab(domain__divisions=None), "sweep", spread={"L": "20%"})
    folders = [summary["folder"] / point["folder"] for point in summary["sweep"]["points"]]
    assert len({hpchoms.load_case(folder / "resolved.toml").domain.divisions for folder in folders}) == 1
