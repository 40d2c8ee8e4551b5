"""What the outermost cells have in excess builds up along a wall, far from any block round the hot spot."""

from pathlib import Path

import pytest
from support import changed

import hpchoms
from hpchoms.accuracy import error_bar

PERIOD, LENGTH, FLUX, CONTRAST = 1e-3, 0.3, 2000, 30


def box(low, high):
    return {"phase": "filler", "shape": "box", "min": low, "max": high}


LAYER = [box([0, 0.5], [1, 0.75])]
CHAIN = [box([0, 0], [0.75, 0.25]), box([0.5, 0.75], [1, 1])]  # whose links meet across the cell's faces


def strip(inclusions, width, filler=(CONTRAST, 2e6), **keys):
    return {
        "phases": {
            "matrix": {"conductivity": 1, "heat_capacity": 2e6},
            "filler": {"conductivity": filler[0], "heat_capacity": filler[1]},
        },
        "cell": {"period": PERIOD, "matrix": "matrix", "divisions": 4, "inclusions": inclusions},
        "domain": {"box": [LENGTH, width * PERIOD], "divisions": [30, 4]},
        "boundary": [{"on": "xmin", "temperature": 300}, {"on": "xmax", "flux": FLUX}],
        "output": {"micro": False},
    } | keys


def test_a_wall_that_cuts_off_a_layer(solve):
    """4.5 cells hold four layers, and not four and a half."""
    rise = FLUX * LENGTH * 4.5 / (CONTRAST + 3.5)
    assert solve(strip(LAYER, 4.5))["hot_spot"]["temperature"] == pytest.approx(300 + rise, abs=0.015 * rise)


def test_a_wall_that_breaks_the_paths_of_whole_cells(solve):
    summary, dns = solve(strip(CHAIN, 4)), solve(strip(CHAIN, 4), "run_dns")["fields"]["dns"]["max"]
    without = solve(strip(CHAIN, 4, method={"wall_samples": 0}))["fields"]["homogenized"]["max"]
    assert dns - without > 0.05 * (dns - 300)
    assert summary["hot_spot"]["temperature"] == pytest.approx(dns, abs=0.003 * (dns - 300))


def test_cut_cells_that_store_less_heat(solve):
    heated = {"source": 1e6, "boundary": [], "initial_temperature": 300, "time": {"end": 1500, "step": 150}}
    rise = 1e6 * 1500 * 10.5 / (2.5 * 1e7 + 8 * 2e6)
    spot = solve(strip(LAYER, 10.5, filler=(1, 1e7), **heated))["hot_spot"]
    assert spot["temperature"] == pytest.approx(300 + rise, abs=0.01 * rise)


def test_a_wall_in_a_plane_of_symmetry_raises_no_doubt(solve):
    assert solve(strip([box([0.25, 0.25], [0.75, 0.75])], 4))["accuracy"]["route"] == "patches"


def test_entries_that_later_ones_override_do_not_count(solve):
    walls = [{"on": "all", "temperature": 300}, {"on": ["ymin", "ymax"], "flux": 0}, {"on": "xmax", "flux": FLUX}]
    plain, written = (solve(strip(LAYER, 4.5, **keys))["hot_spot"] for keys in ({}, {"boundary": walls}))
    for key in ("temperature", "uncertainty"):
        assert written[key] == pytest.approx(plain[key], abs=1e-3)


def test_a_heated_phase_off_its_cells_centre(solve):
    """The layer's heat is made 0.375 of a period nearer to the held wall than the cell's mean."""
    case = strip([box([0, 0], [0.25, 1])], 20, filler=(1, 1), accuracy={"direct": False})
    case["phases"]["filler"]["source"], case["boundary"] = 4e6, case["boundary"][:1]
    spot = solve(case | {"domain": {"box": [0.02, 0.02], "divisions": 40}})["hot_spot"]
    assert abs(spot["temperature"] - 492.5) < spot["uncertainty"] < 1


def test_sheets_that_a_round_wall_cuts(solve):
    cooled = [{"on": "all", "convection": {"coefficient": 3000, "ambient": 300}}]
    disc = {"ball": {"center": [0.0002, 0.0003], "radius": 0.012}, "mesh_size": 0.001}
    case = strip(LAYER, 1, filler=(300, 1), domain=disc, boundary=cooled, source=1e7)
    case["accuracy"] = {"direct": False, "estimate": False}
    summary, dns = solve(case), solve(case, "run_dns")["fields"]["dns"]["max"]
    spot, without = summary["hot_spot"], solve(case | {"method": {"wall_samples": 0}})["hot_spot"]
    assert abs(spot["temperature"] - dns) < min(spot["budget"]["model"], 0.02 * (dns - 300))
    assert dns - without["temperature"] > 0.05 * (dns - 300)
    assert abs(summary["stages"]["macro"]["energy"]["imbalance"]) < 1e-6
    again = solve(case | {"source": 2e7}, folder=summary["folder"], overwrite=True)["stages"]["walls"]
    assert again["solved"] == 0 < again["samples"]


def test_a_wall_of_one_facet_that_a_coarser_mesh_lacks(solve, monkeypatch):
    monkeypatch.setitem(error_bar._CHEAP, True, 0)
    case = hpchoms.load_case(Path(hpchoms.__file__).with_name("examples") / "example1.toml").resolved()
    case = changed(case, cell__mesh_size=0.1, time__step=0.5, method__wall_samples=4, accuracy__direct=False)
    assert None not in solve(case)["hot_spot"]["budget"].values()


def test_a_radiating_wall_that_cuts_pores_at_a_slant(solve):
    """Some of its samples have hardly any second part of the surface."""
    corner = [box([0, 0.25], [0.5, 0.5]), box([0.25, 0.5], [0.5, 0.75])]
    case = strip(corner, 1, accuracy={"direct": False, "estimate": False})
    case = changed(case, phases__filler={"void": True}, phases__matrix__conductivity=0.34, cell__divisions=8)
    case |= {
        "domain": {"box": [0.0305, 0.043], "divisions": 30},
        "region": [{"name": "body", "orientation": {"angle": 81}}],
    }
    case["boundary"][1] |= {"flux": 6000, "radiation": {"emissivity": 0.8, "ambient": 300}}
    spot, dns = solve(case)["hot_spot"], solve(case, "run_dns")["fields"]["dns"]["max"]
    assert max(abs(spot["temperature"] - dns), spot["budget"]["model"]) < 0.003 * (dns - 300)


def test_a_border_on_the_faces_of_cells_in_a_ball_has_a_sound_law(tmp_path):
    phases = {"matrix": (5.6, 4.5), "filler": (0.5, 15), "cap": (20, 3)}
    data = {
        "initial_temperature": 300,
        "source": 400,
        "phases": {name: {"conductivity": k, "heat_capacity": c} for name, (k, c) in phases.items()},
        "cell": {"period": 0.25, "matrix": "matrix", "divisions": 4, "inclusions": [box([0.25, 0.25], [0.75, 0.75])]},
        "domain": {"ball": {"center": [0, 0], "radius": 0.6}, "mesh_size": 0.15},
        "region": [{"name": "cap", "box": {"min": [0.25, -1], "max": [1, 1]}, "phase": "cap"}],
        "boundary": [{"on": "all", "convection": {"coefficient": 40, "ambient": 300}}],
        "accuracy": {"estimate": False, "direct": False},
    }
    case = hpchoms.parse_case(data)
    found, direct = hpchoms.run(case, tmp_path), hpchoms.run_dns(case, tmp_path)["fields"]["dns"]
    assert found["energy"]["imbalance"] < 1e-4
    assert found["fields"]["polished"]["mean"] - 300 == pytest.approx(direct["mean"] - 300, rel=0.03)
