"""`run` takes the hot spot from where it can be trusted, and says which."""

import numpy as np
import pytest
from layered import slab
from real_cells import VOID
from support import changed, composite, table_of
from surfaces import pins, spot

import hpchoms
from hpchoms.micro import hotspot
from hpchoms.parallel import signals
from hpchoms.workflows import compare

DISC = {"ball": {"center": [0.02, 0.01], "radius": 0.018}, "mesh_size": 0.002}
ONE_SIDED = [{"on": "all", "flux": "5e4*exp((x - 0.038)/0.005)", "convection": {"coefficient": 100, "ambient": 300}}]
GAP = [{"between": ["felt", "pin"], "conductance": 30}]
PLIES = [slab("front", 0.025, 0.04, 2, orientation={"angle": 45}), slab("coat", 0.037, 0.04, 2, phase="pin")]
HARD = {
    "pins": (pins(), "dns"),
    "many pins": (pins((40, 20), domain__divisions=40), "patches"),
    "spot": (spot(phases__grain__conductivity=0.01, method__wall_samples=0), "sampled_dns"),
    "disc": (pins(domain=DISC, boundary=ONE_SIDED, interface=GAP), "dns"),
    "pores": (pins(phases__pin=VOID, cell__inclusions=[pins()["cell"]["inclusions"][0] | {"min": [0.3, 0.4]}]), "dns"),
    "heated pins": (pins(phases__pin__source="3e6*(1 + T/1000)", boundary=pins()["boundary"][1:] * 1), None),
    "plies": (pins(region=PLIES, interface=[{"between": ["rest", "front"], "conductance": 400}]), "dns"),
}


@pytest.mark.parametrize("name", HARD)
def test_the_answer_is_that_of_the_dns_where_the_expansion_is_not(solve, name):
    case, route = HARD[name]
    summary, dns = solve(case), solve(case, "run_dns")["fields"]["dns"]
    close = 0.005 * (dns["max"] - 300)
    assert route in (None, summary["accuracy"]["route"])
    assert summary["hot_spot"]["temperature"] == pytest.approx(dns["max"], abs=close)
    assert summary["fields"]["polished"]["mean"] == pytest.approx(dns["mean"], abs=close)
    assert summary["fields"]["polished"]["probes"] == pytest.approx(dns["probes"], abs=close)


def test_the_probes_history_comes_from_the_same_route(solve):
    case = spot((12, 6), phases__grain__conductivity=0.01)
    columns = table_of(solve(case, "compare")["folder"] / "probes.csv")
    assert columns["probe0_polished"] == pytest.approx(columns["probe0_dns"], abs=0.05)


def test_where_the_expansion_holds_no_direct_solve_is_made(solve):
    case = composite(cell__period=1 / 16, domain__divisions=32, time__end=0.03)
    summary, dns = solve(case), solve(case, "run_dns")["fields"]["dns"]
    assert summary["accuracy"]["route"] == "patches" and "hot_spot" not in summary["stages"]
    assert summary["hot_spot"]["temperature"] == pytest.approx(dns["max"], abs=0.003 * (dns["max"] - 300))


def test_a_part_too_large_to_check_says_so_and_its_bar_still_covers(solve):
    case = pins(domain=DISC, boundary=ONE_SIDED, interface=GAP)
    summary, dns = solve(changed(case, accuracy__effort=1.2e-3)), solve(case, "run_dns")["fields"]["dns"]
    assert summary["accuracy"] | {"route": "patches", "expansion_holds": False} == summary["accuracy"]
    [warning] = [text for text in summary["warnings"] if "no direct solve could check it" in text]
    assert "accuracy.effort = 1" in warning and "the part is no box" in warning
    assert abs(summary["hot_spot"]["temperature"] - dns["max"]) < summary["hot_spot"]["budget"]["model"]


def test_a_small_zoom_grows_its_blocks_until_it_is_right(solve):
    summary = solve(pins())
    corner = hpchoms.zoom(summary["folder"], box=[0.036, 0, 0.04, 0.004], polish=True)["fields"]
    assert corner["polished"]["max"] == pytest.approx(summary["hot_spot"]["temperature"], abs=0.3)
    assert abs(corner["second_order"]["max"] - corner["polished"]["max"]) > 30


def test_the_search_goes_on_to_the_end(solve, monkeypatch):
    case = composite(cell__period=1 / 32, cell__divisions=4, domain__divisions=32, time=None, source=2e5, output=None)
    wanted = solve(case)["hot_spot"]
    climb = hotspot._Search.climb
    monkeypatch.setattr(
        hotspot._Search, "climb", lambda self, one, _, steps: climb(self, one, np.array([[2, 4]]), steps)
    )
    assert solve(case)["hot_spot"]["temperature"] == pytest.approx(wanted["temperature"], abs=0.7)


def test_a_stop_in_the_search_loses_no_polishing(solve, tmp_path, monkeypatch):
    case, visit, calls = composite(time__end=0.03, cell__period=0.125), hotspot.visit, []

    def counted(*arguments):
        calls.append(arguments[2].tolist())
        if len(calls) == 1:
            signals._received.append(15)
        return visit(*arguments)

    monkeypatch.setattr(hotspot, "visit", counted)
    with pytest.raises(hpchoms.Stopped):
        solve(case, folder=tmp_path / "out")
    continued = solve(case, folder=tmp_path / "out", restart=True)
    assert calls.count(calls[0]) == 1
    assert continued["hot_spot"]["temperature"] == pytest.approx(solve(case)["hot_spot"]["temperature"], abs=1e-3)


def test_a_long_comparison_takes_blocks_at_the_end_only_and_says_so(solve, monkeypatch):
    case = spot((8, 6), phases__grain__conductivity=0.01)
    always = solve(case, "compare")
    monkeypatch.setattr(compare, "_MOST_BLOCK_WORK", 100)
    at_end = solve(case, "compare")
    assert at_end["errors"]["polished"] == pytest.approx(always["errors"]["polished"], abs=1e-3)
    assert [any("polished one by one" in text for text in one["warnings"]) for one in (always, at_end)] == [False, True]
