"""The pages on regions and on Python show what works."""

import re
import tomllib
from pathlib import Path

import pytest

import hpchoms

DOCS = Path(__file__).parents[2] / "docs"


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text(encoding="utf-8"), re.DOTALL)


def test_the_laminate_of_the_page_on_regions_drops_the_temperature_as_its_layers_in_series(solve):
    text = blocks("regions.md", "toml")[0]
    quick = {"accuracy": {"estimate": False}, "method": {"estimate_cells": 2, "wall_samples": 0}}
    summary = solve(tomllib.loads(text) | quick)
    through = summary["effective"]["regions"]["ply 45"]["conductivity"][0][2][2]
    expected = 300 + 1e4 * (0.0012 / through + 1 / 5e3 + 0.0001 / 0.2)
    top = hpchoms.open_result(summary["folder"]).temperature([0.005, 0.005, 0.0013])
    assert top == pytest.approx(expected, abs=0.01)


def test_the_page_on_python_names_the_whole_api_and_its_first_script_runs(tmp_path, monkeypatch):
    page = (DOCS / "python.md").read_text(encoding="utf-8")
    members = [name for name in vars(hpchoms.Result) if not name.startswith("_")]
    assert [name for name in (*hpchoms.__all__, *members) if not re.search(rf"[`.]{name}\b", page)] == []
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(blocks("python.md", "python")[0].replace('"time.end=0.1"', '"time.end=0.1", "accuracy.estimate=false"'), names)
    assert 300 < names["grid"]["temperature"].max() < 1.1 * names["summary"]["hot_spot"]["temperature"]
