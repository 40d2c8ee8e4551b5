"""Boxes, slices and lines of a laminate, whose micro field is known exactly."""

import shutil

import numpy as np
import pytest
from support import changed, composite, frames, table_of

import hpchoms
from hpchoms import InputError

FLUX = 100 / (0.5 / 1 + 0.5 / 4)


def laminate(dim):
    """Layers across x with k = 1, 4, 1 in each cell, between walls at 400 and 300."""
    layer = {"phase": "=fast", "shape": "box", "min": [0.25] + [0] * (dim - 1), "max": [0.75] + [1] * (dim - 1)}
    return {
        "phases": {"slow": {"conductivity": 1}, "=fast": {"conductivity": 4}},
        "cell": {"period": 0.2, "matrix": "slow", "divisions": 4, "inclusions": [layer]},
        "domain": {"box": [1] * dim, "divisions": 3},
        "boundary": [{"on": "xmin", "temperature": 400}, {"on": "xmax", "temperature": 300}],
        "method": {"tolerance": 1e-8},
    }


def exact(x):
    cells, rest = np.divmod(np.asarray(x) / 0.2, 1)
    return 400 - FLUX * 0.2 * (cells * 0.625 + np.interp(rest, [0, 0.25, 0.75, 1], [0, 0.25, 0.375, 0.625]))


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    made = {dim: tmp_path_factory.mktemp("laminate") for dim in (2, 3)}
    for dim, folder in made.items():
        hpchoms.run(hpchoms.parse_case(laminate(dim)), folder)
    return made


@pytest.mark.parametrize("polish", [False, True])
@pytest.mark.parametrize(
    ("region", "measure", "size"),
    [
        ({"box": [0.2, 0.35, 0.6, 0.5]}, "Area", 0.4 * 0.15),
        ({"box": [-5, 1, 5, 1]}, "Length", 1),
        ({"line": [0, 0, 1, 1]}, "Length", 2**0.5),
        ({"box": [0.2, 0.2, 0.2, 0.4, 0.6, 0.3]}, "Volume", 0.2 * 0.4 * 0.1),
        ({"box": [0, 0, 0.4, 1, 1, 0.4]}, "Area", 1),
        ({"box": [0.33, 0, 0, 0.33, 1, 1]}, "Area", 1),
        ({"box": [0, 0, 0, 1, 0, 1]}, "Area", 1),
        ({"box": [0, 0.5, 0.5, 1, 0.5, 0.5]}, "Length", 1),
        ({"line": [0, 0.1, 1, 1, 0.9, 0.13]}, "Length", (1 + 0.8**2 + 0.87**2) ** 0.5),
    ],
)
def test_a_region_has_its_size_and_the_exact_field(folders, tmp_path, region, measure, size, polish):
    [corners] = region.values()
    result = hpchoms.zoom(folders[len(corners) // 2], **region, polish=polish, output=tmp_path / "a view.xdmf")
    [(_, mesh)] = frames(tmp_path / "a view.xdmf")
    assert np.abs(mesh.compute_cell_sizes()[measure]).sum() == pytest.approx(size, rel=1e-5)
    assert mesh["temperature"] == pytest.approx(exact(mesh.points[:, 0]), abs=1e-4)
    assert mesh["heat_flux"] == pytest.approx(np.tile([FLUX, 0, 0], (mesh.n_cells, 1)), abs=1e-3)
    assert result["fields"]["polished" if polish else "second_order"]["max"] == pytest.approx(mesh["temperature"].max())


def test_a_line_is_a_table_too(folders, tmp_path):
    hpchoms.zoom(folders[3], line=[1, 0.5, 0.5, 0, 0.5, 0.5], output=tmp_path)
    table = table_of(tmp_path / "zoom.csv")
    assert (np.diff(table["distance"]) > -1e-6).all()
    assert table["temperature"] == pytest.approx(exact(1 - table["distance"]), abs=1e-4)
    assert ",'=fast\n" in (tmp_path / "zoom.csv").read_text()


def test_any_step_from_a_moved_folder_without_its_inputs(solve, tmp_path):
    (tmp_path / "k.csv").write_text("T,k\n200,2\n2000,3\n")
    summary = solve(composite(phases__fibre__conductivity={"table": "k.csv"}, output__every=5))
    (tmp_path / "k.csv").unlink()
    moved = shutil.move(summary["folder"], tmp_path / "moved")
    hpchoms.zoom(moved, box=[0.25, 0.25, 0.5, 0.5], time=0.07, polish=True)
    [(time, mesh)] = frames(moved / "zoom.xdmf")
    assert time == pytest.approx(0.07)
    expected = table_of(moved / "probes.csv")["probe0_polished"][7]
    assert mesh["polished"][mesh.find_closest_point([0.375, 0.375, 0])] == pytest.approx(expected, abs=0.1)


def test_a_homogeneous_body(solve):
    folder = solve(changed(laminate(2), cell=None, phases={"solid": {"conductivity": 3}}))["folder"]
    hpchoms.zoom(folder, box=[0, 0.4, 1, 0.4], polish=True)
    table = table_of(folder / "zoom.csv")
    assert table["temperature"] == pytest.approx(400 - 100 * table["x"])
    assert table["heat_flux_x"] == pytest.approx(300)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"box": [0, 0, 1]}, "needs 4 finite numbers"),
        ({"box": [2, 2, 3, 3]}, "outside the part"),
        ({"box": [1, 1, 0, 0]}, "low corner"),
        ({"box": [0, 0, 1, 1], "time": 3}, "not a stored time"),
        ({"box": [0, 0, 1, 1], "output": "macro.xdmf"}, "name of a stored result"),
    ],
)
def test_bad_requests(folders, options, words):
    with pytest.raises(InputError, match=words):
        hpchoms.zoom(folders[2], **options)


def test_most_of_a_small_part_is_polished_at_once_and_is_then_its_dns(tmp_path):
    case = hpchoms.parse_case(composite(2, accuracy__direct=True, method={"tolerance": 1e-4}))
    hpchoms.run(case, tmp_path)
    peak = hpchoms.run_dns(case, tmp_path)["fields"]["dns"]["max"]
    fields = hpchoms.zoom(tmp_path, box=[0, 0, 1, 0.75], polish=True)["fields"]
    assert fields["polished"]["max"] == pytest.approx(peak, abs=0.01 * abs(fields["second_order"]["max"] - peak))
