"""What the outermost cells have in excess builds up along a wall, far from any block round the hot spot."""

import pytest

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
