"""The converged conductivity of each kind of cell, against exact values, and the bars round it."""

from math import pi

import numpy as np
import pytest
from mesh.meshing import ball, box
from mpi4py import MPI
from scipy.ndimage import gaussian_filter
from support import changed, composite

import hpchoms
from hpchoms.offline.build import Builder
from hpchoms.offline.voxels.bounds import scan_bounds


def two_phases(cell, other):
    return {"phases": {"a": {"conductivity": 1, "id": 0}, "b": {"conductivity": other, "id": 1}}, "cell": cell}


def shapes(other, *inclusions, **keys):
    cell = {"matrix": "a", "inclusions": list(inclusions)} | keys
    return {"phases": {"a": {"conductivity": 1}, "b": {"conductivity": other}}, "cell": cell}


def scan(folder, voxels, other, **keys):
    np.save(folder / "scan.npy", voxels.astype(np.uint8))
    return two_phases({"image": str(folder / "scan.npy")} | keys, other)


def grains(shape, width):
    noise = gaussian_filter(np.random.default_rng(1).normal(size=shape), width, mode="wrap")
    return noise > np.quantile(noise, 0.6)


def diagonals(solve, case):
    """The library's and its bar, and the converged one and its bar."""
    found = solve(case, "run_offline", effective_only=True)["effective"]
    own, converged = (np.diag(found[key][0]) for key in ("conductivity", "conductivity_converged"))
    bars = (np.array(found[f"conductivity_{key}uncertainty"][0]) for key in ("", "converged_"))
    return own, next(bars), converged, next(bars)


CELLS = {
    # Perrins, McKenzie and McPhedran's square array; Sangani and Acrivos's cubic one; Obnosov's closed form.
    "cylinders": (shapes(50, ball([0.5, 0.5], (0.7 / pi) ** 0.5), mesh_size=0.05), 6.3359),
    "spheres": (shapes(1e6, ball([0.5] * 3, 0.41528306), mesh_size=0.13), 2.3326),
    "squares": (shapes(100, box([0.25] * 2, [0.75] * 2), divisions=8), (301 / 103) ** 0.5),
    "a grid that misses its shape": (shapes(50, ball([0.5, 0.5], (0.7 / pi) ** 0.5), divisions=12), 6.3359),
}


@pytest.mark.parametrize("name", CELLS)
def test_both_bars_cover_and_are_tight(solve, name):
    case, exact = CELLS[name]
    own, bar, converged, doubt = diagonals(solve, case)
    assert (np.abs(own - exact) <= bar).all() and (bar <= 4 * np.abs(own - exact) + 0.01 * exact).all()
    assert (np.abs(converged - exact) <= doubt).all() and (np.abs(converged - exact) < np.abs(own - exact) / 3).all()


def test_layers_have_no_bar_to_speak_of(solve):
    _, bar, converged, _ = diagonals(solve, shapes(9, box([0, 0], [1, 0.25]), divisions=4))
    assert converged == pytest.approx([3, 9 / 7]) and bar.max() < 1e-6


def test_a_run_takes_the_finer_libraries_of_its_error_bar(solve, monkeypatch):
    case, built = composite(accuracy={"direct": False}, method__wall_samples=0, time=None, source=1e5), []
    alone = solve(case, "run_offline")["effective"]
    build = Builder.build
    monkeypatch.setattr(Builder, "build", lambda self, at: built.append(self.cell.elements) or build(self, at))
    summary = solve(case)
    assert 4 * summary["stages"]["offline"]["elements"] not in built
    for key in ("conductivity_converged", "conductivity_uncertainty"):
        assert np.array(summary["effective"][key][0]) == pytest.approx(np.array(alone[key][0]), rel=1e-3, abs=1e-6)


def test_there_is_none_without_an_estimate(solve):
    found = solve(composite(accuracy__estimate=False), "run_offline")["effective"]
    assert not {"conductivity_converged", "conductivity_uncertainty"} & found.keys()


@pytest.mark.parametrize("contrast", [10, 1000])
def test_a_scan_has_the_mean_of_its_bounds(solve, tmp_path, contrast):
    case = scan(tmp_path, grains((16, 16, 16), 2), contrast)
    finer = scan_bounds(hpchoms.parse_case(case), 300, MPI.COMM_SELF, split=3)
    exact = np.sqrt(np.diag(finer.upper) * finer.lower)
    own, bar, converged, doubt = diagonals(solve, case)
    assert (own > 1.04 * exact).all() and converged == pytest.approx(exact, rel=0.015)
    assert (own - bar <= finer.lower).all() and (converged + doubt >= np.diag(finer.upper)).all()


def test_a_coarsened_scan_converges_to_the_whole_one(solve, tmp_path):
    case = scan(tmp_path, grains((60, 60), 2), "20 + T/30")
    whole, coarse = (
        solve(
            changed(case, cell__coarsen=n, offline__temperatures={"min": 300, "max": 900, "count": 2}), "run_offline"
        )["effective"]
        for n in (1, 4)
    )
    exact, converged, own = (
        np.diagonal(k, axis1=1, axis2=2)
        for k in (whole["conductivity_converged"], coarse["conductivity_converged"], coarse["conductivity"])
    )
    assert (
        converged == pytest.approx(exact, rel=1e-4) and (np.abs(own - exact) < coarse["conductivity_uncertainty"]).all()
    )


def test_voxels_that_touch_at_corners_may_not_conduct_at_all(solve, tmp_path):
    case = scan(tmp_path, np.eye(2).repeat(3, 0).repeat(3, 1), 1)
    case["phases"]["b"] = {"void": True, "id": 1}
    own, bar, converged, doubt = diagonals(solve, case)
    assert (own > 0.05).all() and bar == pytest.approx(own) and doubt == pytest.approx(converged) == own / 2


def slab(case, **keys):
    """Heat crosses 40 cells along x."""
    return changed(
        case,
        cell__period=1.0,
        domain={"box": [40, 1], "divisions": [8, 1]},
        boundary=[{"on": "xmin", "temperature": 300}, {"on": "xmax", "flux": 10}],
        accuracy={"direct": False},
        **keys,
    )


def test_a_part_converges_with_its_scan(solve, tmp_path):
    case = slab(scan(tmp_path, grains((48, 48), 1.5), 40, mirror=True, coarsen=3))
    finer = scan_bounds(hpchoms.parse_case(case), 300, MPI.COMM_SELF, split=8)
    exact = 300 + 400 / np.sqrt(finer.upper[0, 0] * finer.lower[0])
    summary = solve(case)
    spot = summary["hot_spot"]
    exact += spot["temperature"] - summary["fields"]["homogenized"]["max"]  # the ripple
    doubt = spot["converged"]["budget"]["cell_mesh"]
    assert abs(spot["converged"]["temperature"] - exact) < doubt < 0.05 * (exact - 300)
    assert 5 * doubt < abs(spot["temperature"] - exact) < spot["budget"]["cell_mesh"]


def test_a_scan_that_is_too_large_is_coarsened_and_stays_so(solve, tmp_path, monkeypatch):
    monkeypatch.setattr("hpchoms.stages.large_scans.MOST_NODES", 12_000)
    case = slab(scan(tmp_path, grains((120, 120), 8), 5), method={"wall_samples": 0})
    first = solve(case)
    assert (
        first["stages"]["offline"]["nodes"] == 31**2
        and "coarsen = 4" in (first["folder"] / "resolved.toml").read_text()
    )
    again = solve(changed(case, accuracy__effort=2), folder=first["folder"], restart=True)
    assert again["stages"]["offline"]["solved"] == 0
    whole = diagonals(solve, case)[2]
    assert np.diag(first["effective"]["conductivity_converged"][0]) == pytest.approx(whole, rel=1e-4)
