"""A result that commit a64f7cc wrote, with wall laws, shells and cut cells. Never make `format1_shells/` anew."""

import shutil
from pathlib import Path

import pytest
from support import frames, summary_of

import hpchoms


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(Path(__file__).parent / "format1_shells", tmp_path / "stored")


def test_its_fields_open_and_are_made_again(folder):
    summary, result = summary_of(folder), hpchoms.open_result(folder)
    for stem, field in (("macro", "homogenized"), ("dns", "dns")):
        *_, (_, mesh) = frames(folder / f"{stem}.xdmf")
        assert mesh["temperature"].max() == pytest.approx(summary["fields"][field]["max"])
    probe = summary["probes"][0]["position"]
    assert result.temperature(probe) == pytest.approx(summary["fields"]["second_order"]["probes"][0])
    zoomed = hpchoms.zoom(folder, box=[-0.5, 0, 0.5, 0.3], polish=True)
    assert zoomed["fields"]["polished"]["max"] == pytest.approx(311.169, abs=0.01)


def test_both_solves_go_on_as_that_commit_does(folder):
    case = hpchoms.load_case(folder / "resolved.toml", ["time.end=0.3"])
    hpchoms.run_dns(case, folder, restart=True)
    summary = hpchoms.run(case, folder, restart=True)
    assert summary["stages"]["offline"]["solved"] == 0
    assert summary["fields"]["dns"]["max"] == pytest.approx(312.9098, abs=1e-3)
    assert summary["hot_spot"]["temperature"] == pytest.approx(313.2145, abs=1e-3)
