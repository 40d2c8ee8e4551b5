"""Results as arrays and meshes in Python."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from layered import ACROSS_BORDERS, wall, wall_solution
from support import composite, table_of

import hpchoms
from hpchoms import InputError


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    """Format 1: a run and a DNS of four steps of 0.01, saved every other."""
    copy = tmp_path_factory.mktemp("result") / "stored"
    return hpchoms.open_result(shutil.copytree(Path(__file__).parents[1] / "stored" / "format1", copy))


def test_points_and_times_of_any_shape_give_what_the_run_stored(stored):
    table, before = table_of(stored.folder / "probes.csv"), sorted(stored.folder.iterdir())
    points, times, polished = stored.probes()
    assert polished[:, 0] == pytest.approx(table["probe0_polished"])
    assert stored.probes("dns").temperatures[:, 0] == pytest.approx(table["probe0_dns"])
    assert times == pytest.approx(stored.times)
    for field in ("homogenized", "first_order", "second_order"):
        assert stored.temperature(points[0], times, field=field) == pytest.approx(table[f"probe0_{field}"])
    assert stored.temperature(points[0], field="dns") == pytest.approx(table["probe0_dns"][-1])
    assert stored.temperature(points[0], polish=True) == pytest.approx(table["probe0_dns"][-1], abs=5)
    assert stored.temperature(points[0], 0.0225) == pytest.approx([0.75, 0.25] @ table["probe0_second_order"][2:4])
    grid = np.full((3, 4, 2), 0.3)
    assert stored.temperature(grid, [[0.01], [0.02]]).shape == (2, 1, 3, 4)
    assert stored.flux(grid, [0.01, 0.02]).shape == (2, 3, 4, 2)
    assert stored.temperature(np.empty((0, 2))).shape == stored.flux(np.empty((0, 2))).shape[:1] == (0,)
    assert stored.effective().conductivity.tolist() == stored.summary["effective"]["conductivity"]
    assert sorted(stored.folder.iterdir()) == before


@pytest.mark.parametrize("field", ["homogenized", "second_order", "polished", "dns"])
def test_a_point_outside_is_nan_and_one_on_the_boundary_is_not(stored, field):
    points = [[1.001, 0.5], [1, 0.5], [0, 0], [40, -3]]
    assert np.isnan(stored.temperature(points, field=field)).tolist() == [True, False, False, True]
    assert np.isnan(stored.flux(points, field=field)).any(axis=1).tolist() == [True, False, False, True]
    assert np.isnan(stored.temperature(points[0], field=field))


def test_the_polished_mesh_has_nearly_the_dnss_temperature_and_flux(stored):
    grid = stored.mesh(polish=True)
    direct = stored.flux(grid.cell_centers().points[:, :2], field="dns")
    error = np.linalg.norm(grid["heat_flux"][:, :2] - direct) / np.linalg.norm(direct)
    assert error < 2 * stored.summary["errors"]["polished"]["h1"]
    assert grid["temperature"] == pytest.approx(stored.temperature(grid.points[:, :2], field="dns"), abs=10)


@pytest.mark.parametrize("polish", [False, True])
def test_the_flux_is_the_phases_conductivity_times_the_slope_of_the_temperature(stored, polish):
    points, step = np.array([[0.41, 0.36], [0.53, 0.77]]), 1e-6  # in a fibre, and in the matrix
    around = stored.temperature(points[:, None] + step * np.eye(3, 2, -1), polish=polish)
    k = np.array([2, 50]) + np.array([4e-4, 2e-2]) * around[:, 0]
    expected = -k[:, None] * (around[:, 1:] - around[:, :1]) / step
    assert stored.flux(points, polish=polish) == pytest.approx(expected, abs=2e-4 * np.abs(expected).max())


def test_meshes_of_a_region_a_slice_and_a_line(solve):
    result = hpchoms.open_result(solve(wall(3))["folder"])
    fine, cut, line = (
        result.mesh("fine"),
        result.mesh(box=[0, 0, 0.13, 1, 0.4, 0.13]),
        result.mesh("coarse", line=[0, 0.1, 0.1, 1, 0.3, 0.2], polish=True),
    )
    assert fine.bounds == pytest.approx([0.6, 0.8, 0, 0.4, 0, 0.4])
    assert cut.area == pytest.approx(0.4)
    assert line.bounds[:2] == pytest.approx([0.2, 0.6])
    assert line["temperature"] == pytest.approx(wall_solution(line.points[:, 0])[0], abs=ACROSS_BORDERS)
    for grid in (fine, cut, line):
        assert grid["second_order"] == pytest.approx(wall_solution(grid.points[:, 0])[0], abs=1e-4)
    assert set(result.macro_mesh()["region"]) == {1, 2, 3, 4}
    assert result.effective(region="inner").conductivity[0] == pytest.approx(20 * np.eye(3))
    on_faces = [[0, 0, 0], [0.3, 0.4, 0.2], [0.25, 0.1, 0], [0.6, 0.2, 0.2], [0.7, 0, 0.4], [1, 0.4, 0.4]]
    assert result.flux(on_faces) == pytest.approx(np.tile([wall_solution(0.0)[1], 0, 0], (6, 1)), abs=0.01)


def test_a_folder_with_a_dns_or_a_library_alone(solve):
    direct = solve(composite(time__end=0.02), "run_dns")
    result = hpchoms.open_result(direct["folder"])
    assert result.temperature(result.probes().points) == pytest.approx(direct["fields"]["dns"]["probes"])
    with pytest.raises(InputError, match="no multi-scale run"):
        result.temperature([0.5, 0.5], polish=True)
    result = hpchoms.open_result(solve(composite(), "run_offline")["folder"])
    assert result.effective().heat_capacity == pytest.approx(0.75 * 4.5 + 0.25 * 1.5)
    with pytest.raises(InputError, match="no multi-scale run"):
        result.probes()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: r.temperature([1, 2, 3]), r"shape \(\.\.\., 2\)"),
        (lambda r: r.temperature([[0.1, 0.2], [0.3]]), "array of numbers"),
        (lambda r: r.temperature([0.1, np.nan]), "finite"),
        (lambda r: r.temperature([0.1, 0.1], time=0.5), "time=0.5 lies outside"),
        (lambda r: r.temperature([0.1, 0.1], time=np.nan), "time=nan lies outside"),
        (lambda r: r.temperature([0.1, 0.1], time="end"), "time must be a number"),
        (lambda r: r.temperature([0.1, 0.1], time=0.011, field="dns"), "not among the times"),
        (lambda r: r.flux([0.1, 0.1], field="polish"), 'Did you mean "polished"'),
        (lambda r: r.flux([0.1, 0.1], polish=True, field="dns"), "polish=True"),
        (lambda r: r.mesh("ply"), "region='ply' is unknown"),
        (lambda r: r.mesh(box=[0, 0, 1]), "^box needs 4"),
        (lambda r: r.mesh(time=0.015), "^time=0.015 is not a stored time"),
        (lambda r: r.effective(cell="weave"), "names no cells"),
        (lambda r: hpchoms.open_result(r.folder / "macro.steps"), "holds no result"),
    ],
)
def test_refusals_name_the_argument(stored, call, message):
    with pytest.raises(InputError, match=message):
        call(stored)
