"""The report on regions, several cells, frames, pores, interfaces and images."""

import numpy as np
import pytest
from imaging import VOID, image_data
from layered import ACROSS, ALONG, layers, wall, wall_solution
from support import changed, composite

import hpchoms
from hpchoms.cli.text import effective
from hpchoms.offline.cell_file import StoredCell
from hpchoms.report.style import without_noise

NAME = "<i>ply</i>"


def area(scene):
    corners = scene["points"][scene["triangles"]]
    return np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])).sum() / 2


def test_each_cell_and_region_of_a_wall(tmp_path, report, scenes):
    case = wall(2, 7.0)
    case["region"][2]["name"] = case["interface"][1]["between"][1] = NAME
    hpchoms.run(hpchoms.parse_case(case), tmp_path)
    page = report(tmp_path)
    assert "in brick of region outer" in page.text["hot-spot"] and "i" not in {tag for tag, _ in page.tags}
    assert page.rows["regions"][1:] == [
        ["outer", "brick", "–", "20 %"],
        ["coarse", "[cells.coarse]", "–", "40 %"],
        [NAME, "[cells.fine]", "turned -90°", "20 %"],
        ["inner", "steel", "–", "20 %"],
    ]
    assert page.rows["interfaces"][1:] == [["outer and coarse", "7"], [f"inner and {NAME}", "7"]]
    assert len(page.images["The unit cell"]) == 2 and "brick" not in page.text["cells"]
    # The fine cell conducts best along its own x, and the region has turned it.
    own = page.rows["effective-properties"]
    assert [row[1:3] for row in own if row[0] == own[1][0]] == [
        [f"{ACROSS:g}", f"{ALONG:g}"],
        [f"{ALONG:g}", f"{ACROSS:g}"],
    ]
    assert page.numbers("effective-properties", NAME)[1:3] == pytest.approx([ACROSS, ALONG])
    assert page.text["fields"].index("Close-up of coarse") < page.text["fields"].index(f"Close-up of {NAME}")
    assert set(scenes["regions"]["colours"]) == {1, 2, 3, 4}
    assert np.unique(scenes["0-polished"]["region_borders"][..., 0].round(6)) == pytest.approx([0.2, 0.6, 0.8])
    for name in ("0-second_order", "0-polished"):
        x, values = scenes[name]["points"][:, 0], scenes[name]["values"]
        clear = np.abs(x[:, None] - [0.2, 0.8]).min(axis=1) > 1e-3
        assert area(scenes[name]) == pytest.approx(0.4)
        assert values[clear] == pytest.approx(wall_solution(x[clear], 7.0)[0], abs=0.3)


def test_a_porous_ring_in_a_cylindrical_frame(tmp_path, report, scenes):
    frame = {"frame": "cylindrical", "center": [-1, 0.5]}
    case = composite(time=None, source=2e5, cell__divisions=4, cell__period=0.125, output={})
    case["phases"]["fibre"] = {"void": True}
    hpchoms.run(hpchoms.parse_case(case | {"region": [{"name": "ring", "orientation": frame}]}), tmp_path)
    page = report(tmp_path)
    assert page.rows["regions"][1][2] == "cylindrical, centred on (-1, 0.5)"
    assert page.numbers("cell", "fibre (void)") == [25] and "Pores are blank" in page.text["fields"]
    assert "cylindrical frame (ring)" in page.text["effective-properties"]
    for name in ("0-second_order", "0-polished"):
        assert area(scenes[name]) == pytest.approx(0.75, abs=0.02)
    assert "1-polished" in scenes


def test_named_cells_alone_in_a_dns_and_with_effective_only(tmp_path, report, scenes):
    case = hpchoms.parse_case(wall(2))
    hpchoms.run_dns(case, tmp_path / "dns")
    assert "Close-up" in report(tmp_path / "dns").text["fields"] and area(scenes["0-dns"]) == pytest.approx(0.4)
    scenes.clear()
    hpchoms.run_offline(case, tmp_path / "effective", effective_only=True)
    page = report(tmp_path / "effective")
    assert not scenes and page.numbers("cells", "fast") == [50] and "[cells.fine]" in page.text["cells"]
    assert page.numbers("effective-properties", "coarse")[1:3] == pytest.approx([ACROSS, ALONG])


def test_named_cells_with_no_part(tmp_path, report):
    hpchoms.run_offline(hpchoms.parse_case({key: wall(2)[key] for key in ("phases", "cells")}), tmp_path)
    page = report(tmp_path)
    assert len(page.images["The unit cell"]) == 2 and "[cell]" not in page.text["cells"]


def test_the_first_regions_properties_are_not_taken_for_those_of_the_unnamed_cell(tmp_path, report):
    case = changed(wall(2), cell=layers(2, 0.1, axis=1), cells__fine=None, time=None)
    case["region"] = [{"name": "first", "cell": "coarse"}, {"name": "second", "box": case["region"][2]["box"]}]
    hpchoms.run(hpchoms.parse_case(case), tmp_path)
    page = report(tmp_path)
    assert "[cell]" in page.text["cells"] and "[cell]" not in page.text["effective-properties"]
    assert page.numbers("effective-properties", "second")[1:3] == pytest.approx([ALONG, ACROSS])


def test_an_image_is_drawn_from_its_voxels_with_both_bounds(tmp_path, report, scenes, monkeypatch):
    image = np.zeros((12, 8, 6), np.uint8)
    image[:6, :2], image[8:, 4:6, :2] = 1, 2
    case = hpchoms.parse_case(image_data(tmp_path, image, [1, 10, VOID]))
    effective = hpchoms.run_offline(case, tmp_path / "out")["effective"]
    monkeypatch.setattr(StoredCell, "mesh", property(lambda self: pytest.fail("the image was meshed")))
    page, drawn = report(tmp_path / "out"), np.where(image == 2, -1, image.astype(int))
    assert np.array_equal(scenes["cell-0"]["voxels"], drawn) and ["Voxels", "12 × 8 × 6"] in page.rows["cell"]
    lower = next(row[1:4] for row in page.rows["effective-properties"] if "at least" in row[0])
    assert list(map(float, lower)) == pytest.approx(effective["conductivity_lower"][0], 1e-5)
    monkeypatch.setattr("hpchoms.report.scenes.MOST_ELEMENTS", 71)
    assert "coarser" in report(tmp_path / "out").text["cell"]
    assert np.array_equal(scenes["cell-0"]["voxels"], drawn[1::2, 1::2, 1::2])


def test_work_stays_bounded_for_long_runs_and_large_cells(tmp_path, report, scenes, monkeypatch):
    hpchoms.run(hpchoms.parse_case(composite(time__end=0.02, cell__divisions=4)), tmp_path)
    monkeypatch.setattr("hpchoms.report.polishing._MOST_WORK", 100)
    assert "in each cell by itself" in report(tmp_path).text["fields"]
    assert "0-second_order" in scenes and "0-polished" not in scenes and "1-polished" in scenes
    monkeypatch.setattr("hpchoms.report.views.MOST_ELEMENTS", 31)
    page = report(tmp_path)
    assert "too large" in page.text["fields"] and not any("order" in name for name in page.images)


def test_the_noise_of_a_mesh_is_not_shown_as_anisotropy(tmp_path, report):
    disc = [{"phase": "fibre", "shape": "ball", "center": [0.5, 0.5], "radius": 0.3}]
    case = composite(cell__divisions=None, cell__mesh_size=0.1, cell__inclusions=disc)
    summary = hpchoms.run_offline(hpchoms.parse_case(case), tmp_path)
    (k_xx, k_xy), _ = summary["effective"]["conductivity"][0]
    assert abs(k_xy) > 1e-8 * k_xx
    assert report(tmp_path).numbers("effective-properties", "300")[2] == 0
    assert effective(summary, tmp_path)[3].split()[3] == "0"
    # A weak direction's terms count against that direction, and one that pores block has only round-off.
    laminate = [[1000, 0, 0], [0, 1, 0.01], [0, 0.01, 1]]
    assert without_noise([laminate]).tolist() == [laminate]
    assert without_noise([[1, 1e-17], [1e-17, 0]]).tolist() == [[1, 0], [0, 0]]
