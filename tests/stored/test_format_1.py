"""A result that format 1 wrote must open whole in every release. Never make `format1/` anew."""

import shutil
from pathlib import Path

import pytest
from support import frames, summary_of, table_of

import hpchoms

HOT_SPOT = 717.998


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(Path(__file__).parent / "format1", tmp_path / "stored")


@pytest.mark.parametrize(
    ("stem", "name", "field"),
    [("macro", "temperature", "homogenized"), ("micro", "second_order", "second_order"), ("dns", "temperature", "dns")],
)
def test_its_fields_open(folder, stem, name, field):
    times, peaks = zip(*((time, mesh[name].max()) for time, mesh in frames(folder / f"{stem}.xdmf")), strict=True)
    assert times == pytest.approx([0, 0.02, 0.04])
    assert peaks[-1] == pytest.approx(summary_of(folder)["fields"][field]["max"])


def test_zoom_gives_what_was_stored_at_saved_steps_and_between(folder):
    polished = hpchoms.zoom(folder, box=[0, 0, 1, 1], polish=True)["fields"]["polished"]["max"]
    assert polished == pytest.approx(summary_of(folder)["fields"]["dns"]["max"], abs=0.05)
    hpchoms.zoom(folder, line=[0.375, 0.375, 0.5, 0.375], time=0.03)
    expected = table_of(folder / "probes.csv")["probe0_second_order"][3]
    assert table_of(folder / "zoom.csv")["second_order"][0] == pytest.approx(expected)


def test_both_solves_go_on_with_the_stored_library(folder, tmp_path):
    case = hpchoms.load_case(folder / "resolved.toml", ["time.end=0.06"])
    continued, fresh = hpchoms.compare(case, folder, restart=True), hpchoms.compare(case, tmp_path / "fresh")
    assert continued["stages"]["offline"]["solved"] == 0
    for name, field in fresh["fields"].items():
        assert continued["fields"][name]["max"] == pytest.approx(field["max"], abs=0.02)
    assert len(table_of(folder / "probes.csv")) == 7


def test_its_report(folder):
    assert f">{HOT_SPOT}<" in hpchoms.write_report(folder).read_text()
