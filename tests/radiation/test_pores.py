"""The conductivity of cells whose pores radiate."""

import meshio
import numpy as np
import pytest
from radiating import PERIOD, ball, black, box, cell, filled, hexagonal_rods
from support import changed

import hpchoms
from hpchoms.mesh.structured import unit_grid
from hpchoms.offline.library import Library
from hpchoms.report.charts import property_charts

FEW = {"rays": {"factor": 0.1}}
SLIT = cell([box([0.25, 0], [0.75, 1])], 0.6, (1500, 1500, 1), divisions=8) | FEW
SQUARE = cell([box([0.125] * 2, [0.875] * 2)], 0.8, (1500, 1500, 1), divisions=8) | FEW


def diagonal(summary, key="conductivity"):
    return np.diagonal(summary["effective"][key], axis1=1, axis2=2)


def slit_conductivity(emissivity, temperature, gas=0.0):
    return 1 / (0.5 + 0.5 / (gas + black(temperature) * PERIOD / 2 / (2 / emissivity - 1)))


def as_scan(case, folder, voxels, **keys):
    np.save(folder / "scan.npy", voxels.astype(np.uint8))
    scan = {"period": PERIOD, "image": "scan.npy", **keys}
    return changed(case, cell=scan, phases__solid__id=0, phases__pore__id=1)


def test_a_slit_joins_its_plates_and_is_an_open_corridor(solve):
    case = changed(
        SLIT, phases__solid__emissivity="0.9 - 2e-4*T", offline__temperatures={"min": 300, "max": 1500, "count": 3}
    )
    summary, at = solve(case, "run_offline"), np.array([300, 900, 1500])
    assert diagonal(summary)[:, 0] == pytest.approx(slit_conductivity(0.9 - 2e-4 * at, at), rel=1e-3)
    assert np.array(summary["effective"]["radiation"]["conductivity_without"])[-1] == pytest.approx(np.diag([0, 0.5]))
    [warning] = summary["warnings"]
    assert "open, straight corridor" in warning and "k_yy" in warning and "rays.longest" in warning


def test_a_corridor_conducts_as_much_more_as_its_warning_says(solve):
    short, long = (solve(changed(SLIT, rays={"factor": 0.2, "longest": n * PERIOD}), "run_offline") for n in (5, 10))
    share = short["effective"]["radiation"]["cut_off_share"][0][1]
    assert diagonal(long)[0, 1] / diagonal(short)[0, 1] - 1 == pytest.approx(share, rel=0.15)


def test_a_gas_conducts_beside_the_radiation(solve):
    summary = solve(changed(SLIT, phases__pore={"conductivity": 0.3, "transparent": True}), "run_offline")
    assert diagonal(summary)[0, 0] == pytest.approx(slit_conductivity(0.6, 1500, 0.3), rel=1e-3)


@pytest.mark.parametrize(("dim", "mesh_size", "factor"), [(2, 0.1, 4 / (4 - 0.5)), (3, 0.2, 1.0)])
def test_a_round_pore_acts_as_a_solid(solve, dim, mesh_size, factor):
    own = factor * 0.5 * float(black(1500)) * 0.3 * PERIOD
    case = cell([ball([0.5] * dim, 0.3)], 0.5, (1500, 1500, 1), conductivity=own, mesh_size=mesh_size) | FEW
    summary = solve(case, "run_offline", effective_only=True)
    assert np.abs(diagonal(summary) / own - 1).max() < 0.01 * summary["effective"]["fractions"]["pore"]


def test_the_corrector_of_a_round_pore_is_that_of_such_a_solid(solve):
    """The pore is small, so that its neighbours leave the gradient round it uniform."""
    case = cell([ball([0.5] * 2, 0.15)], 1.0, (1500, 1500, 1), conductivity=0.15, mesh_size=0.06) | FEW
    solid = filled(case, f"{4 / 3 * float(black(1)) * 0.15 * PERIOD} * T^3")
    found = [Library(solve(one, "run_offline")["folder"] / "library.h5") for one in (case, solid)]
    faces = [np.flatnonzero(one.mesh.points[:, 1] == 0) for one in found]
    first = [one.functions[0][on[np.argsort(one.mesh.points[on, 0])], 0] for one, on in zip(found, faces, strict=True)]
    assert np.abs(first[0] - first[1]).max() < 0.01 * np.abs(first[1]).max()


def test_rods_that_do_not_touch_are_joined_by_radiation(solve):
    summary = solve(hexagonal_rods(0.1) | FEW, "run_offline", effective_only=True)
    assert diagonal(summary)[0] == pytest.approx(0.92 * black(1000) * PERIOD, rel=0.01)
    assert not summary["warnings"] and not np.any(summary["effective"]["radiation"]["conductivity_without"])


def test_the_bar_of_k_holds_the_converged_square_pores(solve):
    case = cell([box([0.1] * 2, [0.9] * 2)], 0.8, (300, 1500, 2), divisions=10) | FEW
    summary = solve(changed(case, accuracy__estimate=True), "run_offline")
    errors = np.abs(diagonal(summary, "conductivity_converged")[:, 0] - [0.225, 1.403])
    assert (errors < np.array(summary["effective"]["conductivity_converged_uncertainty"])[:, 0] + 5e-4).all()
    assert (errors < [0.002, 0.007]).all()


def test_a_scan_and_its_mirrored_quarter_are_the_same_cell_as_its_shapes(solve, tmp_path):
    voxels = np.pad(np.ones((6, 6)), 1)
    black_walls = changed(SQUARE, phases__solid__emissivity=1.0)
    wanted = diagonal(solve(black_walls, "run_offline"))
    assert diagonal(solve(as_scan(black_walls, tmp_path, voxels), "run_offline")) == pytest.approx(wanted, rel=2e-3)
    quarter = as_scan(black_walls, tmp_path, voxels[:4, :4], mirror=True, period=PERIOD / 2)
    assert diagonal(solve(quarter, "run_offline", effective_only=True)) == pytest.approx(wanted, rel=2e-3)


def test_voxels_of_a_shiny_round_pore_count_with_its_true_area(solve, tmp_path):
    voxels = np.hypot(*np.mgrid[:48, :48] - 23.5) < 0.35 * 48
    own = 4 * 0.2 / (4 - 0.2) * float(black(1500)) * (voxels.mean() / np.pi) ** 0.5 * PERIOD
    case = as_scan(cell([], 0.2, (1500, 1500, 1), conductivity=own) | FEW, tmp_path, voxels)
    # The staircase itself would add a fifth to the pore's conductivity.
    assert np.abs(diagonal(solve(case, "run_offline", effective_only=True)) / own - 1).max() < 0.03 * voxels.mean()


def test_the_rays_are_stored_with_the_library_and_follow_their_seed(solve):
    first = solve(SQUARE, "run_offline")
    again, other = (
        solve(case, "run_offline", folder=first["folder"]) for case in (SQUARE, changed(SQUARE, rays__seed=1))
    )
    assert again["stages"]["offline"]["solved"] == 0 and (diagonal(again) == diagonal(first)).all()
    assert 0 < np.abs(diagonal(other) / diagonal(first) - 1).max() < 2e-3


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"phases__solid__emissivity": 1.2}, "phases.solid.emissivity: must be between 0 and 1, but is 1.2"),
        ({"phases__solid__emissivity": "T / 1000"}, "must be between 0 and 1, but is 1.5 at T = 1500"),
        ({"phases__pore__emissivity": 0.5}, "phases.pore.emissivity: applies only to a phase that is not void"),
        ({"phases__solid__transparent": True}, "applies only to an opaque phase"),
        ({"method__preset": "paper"}, "needs periodic cell functions"),
        ({"cell__period": None}, "cell.period: is missing, and radiation across its pores needs it"),
        (
            {
                "phases__grain": {"conductivity": 1},
                "cell__inclusions": [box([0.125] * 2, [0.875] * 2), box([0.375] * 2, [0.625] * 2, "grain")],
            },
            "phases.grain.emissivity: is missing",
        ),
    ],
)
def test_what_cannot_radiate_is_refused(solve, changes, words):
    with pytest.raises(hpchoms.InputError, match=words):
        solve(changed(SQUARE, **changes), "run_offline")


def test_an_emissivity_with_no_pores_is_pointed_out():
    case = hpchoms.parse_case(changed(SQUARE, phases__pore={"conductivity": 2}))
    assert any("emissivity: has no effect" in warning for warning in case.warnings())


def test_a_cell_from_a_mesh_file_is_the_same_as_its_shapes_and_the_report_tells_what_radiation_adds(solve, tmp_path):
    grid = unit_grid([8, 8])
    solid = np.abs(grid.points[grid.elements].mean(axis=1) - 0.5).max(axis=1) > 0.375
    meshio.write_points_cells(
        tmp_path / "frame.vtu", np.pad(grid.points, ((0, 0), (0, 1))), [("triangle", grid.elements[solid])]
    )
    frame = {"period": PERIOD, "mesh": "frame.vtu", "pores": True, "matrix": "solid"}
    summary = solve(changed(SQUARE, cell=frame, phases__pore=None), "run_offline")
    assert diagonal(summary) == pytest.approx(diagonal(solve(SQUARE, "run_offline")), rel=1e-3)
    assert b"without radiation" in property_charts(summary["effective"])["Conductivity"]
