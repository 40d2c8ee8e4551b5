"""The tutorial, followed block by block."""

import json
import re
import shlex
from pathlib import Path

import numpy as np
import pytest

from hpchoms.cli.entry import main

PAGE = Path(__file__).parents[2] / "docs" / "tutorial.md"
NUMBER = r"-?\d+(?:\.\d+)?(?:e[+-]\d+)?"


def wording(line):
    return " ".join(re.sub(NUMBER, "#", line).split())


def numbers(line):
    return [float(word) for word in re.findall(NUMBER, line)]


def is_among(shown, printed):
    """The words are the same. Temperatures agree to 0.2 %; error bars, which follow Gmsh's mesh, more loosely."""
    return any(
        wording(line) == wording(shown)
        and all(
            found == pytest.approx(wanted, rel=2e-3 if wanted > 50 else 0.3, abs=0.05)
            for found, wanted in zip(numbers(line), numbers(shown), strict=True)
        )
        for line in printed.splitlines()
    )


def test_the_tutorial_runs_and_prints_what_it_shows(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    printed, script = "", {}
    for language, block in re.findall(r"```(\w+)\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.DOTALL):
        if language == "toml":
            with open("plate.toml", "a", encoding="utf-8") as case:
                case.write(block)
        elif language == "sh":
            for program, *words in map(shlex.split, block.splitlines()):
                assert (program, main(words)) == ("hpchoms", 0)
            printed = capsys.readouterr().out
        elif language == "text":
            assert [line for line in block.splitlines() if not is_among(line, printed)] == [], printed
        else:
            exec(block, script)

    coarse, fine = (json.loads(Path(folder, "summary.json").read_text()) for folder in ("plate", "fine"))
    first, second = coarse["hot_spot"], fine["hot_spot"]
    assert coarse["warnings"] == fine["warnings"] == []
    assert first["temperature"] - coarse["fields"]["homogenized"]["max"] > 20
    for before, after in ((first, second), (first["converged"], second["converged"])):
        assert abs(after["temperature"] - before["temperature"]) < before["uncertainty"]
    assert abs(fine["fields"]["dns"]["max"] - second["temperature"]) < second["budget"]["model"]
    line = np.genfromtxt("fine/zoom.csv", delimiter=",", names=True)
    assert line["polished"].max() == pytest.approx(second["temperature"], abs=0.2)
    assert script["temperature"].max() == pytest.approx(script["spot"]["temperature"], abs=1)
    assert script["flux"].shape == (500, 2)
