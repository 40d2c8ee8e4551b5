"""When a library is reused, extended, shared or made anew."""

import h5py
import numpy as np
import pytest
from support import changed, composite

from hpchoms import InputError
from hpchoms.offline.library import Library


def solved(summary):
    return summary["stages"]["offline"]["solved"]


def test_it_is_reused_while_cell_phases_and_settings_stand(solve):
    first = solve(composite(), "run_offline")
    folder, stamp = first["folder"], (first["folder"] / "library.h5").stat().st_mtime_ns
    assert solved(first) > 0
    assert solved(solve(composite(source=1e5, cell__period=0.125, domain__divisions=8), folder=folder)) == 0
    assert (folder / "library.h5").stat().st_mtime_ns == stamp


@pytest.mark.parametrize(
    "change",
    [
        {"phases__fibre__conductivity": 3},
        {"cell__divisions": 4},
        {"cell__period": [0.25, 0.5]},
        {"method__preset": "paper"},
    ],
)
def test_it_is_made_anew_after_a_change(solve, change):
    folder = solve(composite(), "run_offline")["folder"]
    again = solve(composite(**change), "run_offline", folder=folder)
    assert again["effective"] == solve(composite(**change), "run_offline")["effective"]
    assert solved(again) > 0


def test_a_stored_run_keeps_its_library(solve):
    folder = solve(composite())["folder"]
    with pytest.raises(InputError, match="needs its present library"):
        solve(composite(cell__divisions=4), "run_offline", folder=folder)


@pytest.mark.parametrize("preset", ["default", "paper"])
def test_it_grows_with_the_run(solve, preset):
    case = composite(method__preset=preset, phases__fibre__conductivity="2 + T**2/1e5")
    narrow = solve(changed(case, offline__temperatures={"min": 300, "max": 320, "count": 2}))
    assert narrow["effective"]["temperature"][-1] >= narrow["fields"]["homogenized"]["max"] > 450
    wide = solve(changed(case, offline__temperatures={"min": 300, "max": 700, "count": 41}))
    assert narrow["hot_spot"]["temperature"] == pytest.approx(wide["hot_spot"]["temperature"], abs=0.05)


def test_constant_conductivities_are_solved_once(solve):
    case = composite(phases__fibre__conductivity=2, phases__matrix__conductivity=50)
    summary = solve(changed(case, offline__temperatures={"min": 300, "max": 900, "count": 7}), "run_offline")
    assert summary["effective"]["temperature"] == pytest.approx(np.linspace(300, 900, 7))
    assert solved(summary) == 1


def test_a_shared_library_is_extended_in_the_runs_own_copy(solve):
    shared = solve(composite(source=1e4), "run_offline")["folder"] / "library.h5"
    before = shared.read_bytes()
    assert solved(solve(composite(source=1e4, offline__library=str(shared)))) == 0
    hot = solve(composite(source=1e7, offline__library=str(shared)))
    assert Library(hot["folder"] / "library.h5").temperatures[-1] > Library(shared).temperatures[-1]
    assert shared.read_bytes() == before


def test_a_damaged_library_is_replaced_but_a_newer_one_is_not(solve):
    first = solve(composite(), "run_offline")
    path = first["folder"] / "library.h5"
    path.write_bytes(path.read_bytes()[:3000])
    assert solve(composite(), "run_offline", folder=first["folder"])["effective"] == first["effective"]
    with h5py.File(path, "r+") as file:
        file.attrs["format"] = 99
    with pytest.raises(InputError, match="format 99"):
        solve(composite(), "run_offline", folder=first["folder"])


def test_a_library_without_true_geometry_serves_on_and_says_so(solve):
    disc = [{"shape": "ball", "phase": "fibre", "center": [0.5, 0.5], "radius": 0.3}]
    case = composite(cell={"period": 0.25, "matrix": "matrix", "mesh_size": 0.3, "inclusions": disc})
    faceted = solve(changed(case, cell__true_geometry=False), "run_offline")
    assert faceted["effective"]["fractions"]["fibre"] == pytest.approx(8 * 0.09 * np.sin(np.pi / 8))
    folder = faceted["folder"]
    for again in (
        solve(changed(case, offline__library=str(folder)), "run_offline"),
        solve(case, "run_offline", folder=folder),
    ):
        assert solved(again) == 0
        assert "true_geometry = false" in (again["folder"] / "resolved.toml").read_text()
        assert "going on with the stored mesh" in (again["folder"] / "hpchoms.log").read_text()
    anew = solve(case, "run_offline", folder=folder, overwrite=True)
    assert anew["effective"]["fractions"]["fibre"] == pytest.approx(np.pi * 0.09, rel=1e-4)
