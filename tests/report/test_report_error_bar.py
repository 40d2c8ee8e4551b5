"""The report leads with the hot spot's error bar, and prints no digits that it denies."""

import json
import re
import shutil

import pytest
from support import composite, summary_of

import hpchoms
from hpchoms.accuracy.budget import ROUTES, in_kelvin, origin, with_bar


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bar")
    case = composite(time__end=0.02, cell__divisions=4, domain__divisions=8, accuracy={"tolerance": 0.002})
    hpchoms.run(hpchoms.parse_case(case), folder)
    return folder


def test_it_leads_with_the_converged_value_and_tells_the_cure_once(solved, report):
    page, summary = report(solved), summary_of(solved)
    text, spot = page.text["hot-spot"], summary["hot_spot"]
    assert re.match(r" Hot spot Over the run, and at the end [\d.]+ ± [\d.]+ K, mostly from the ", text)
    lead, second = f"{with_bar(spot['converged'])}, {origin(spot['converged'])}", f"As solved: {with_bar(spot)} on your"
    assert with_bar(spot) != with_bar(spot["converged"]) and text.index(lead) < text.index(second)
    assert ROUTES[summary["accuracy"]["route"]] in text
    (cure,) = summary["notes"]["accuracy"]
    assert cure in page.text["warnings"] and " ".join(page.text.values()).count(cure) == 1
    for number, probe in enumerate(summary["probes"]):
        history = f"{with_bar(probe)}; each step is within {in_kelvin(probe['history_uncertainty'])}"
        assert page.rows["probes"][1 + number][1:] == [
            with_bar(probe["converged"]),
            origin(probe["converged"]),
            history,
        ]
    assert summary["accuracy"]["doubt"] is None and "expansion was not checked" in page.text["fields"]
    stages = [row[0] for row in page.rows["timings-and-sizes"][1:]]
    assert stages == ["Offline", "Wall samples", "Macro", "Micro", "Hot spot", "Error bar"]


def test_digits_follow_the_bar_and_a_part_not_measured_is_not_zero(solved, report, tmp_path):
    folder, summary = shutil.copytree(solved, tmp_path / "copy"), summary_of(solved)
    bar = {"uncertainty": 18.31, "budget": {"model": 1.11, "macro_mesh": 0.0, "time_step": None, "cell_mesh": 17.2}}
    spot = summary["hot_spot"]
    for reading in (spot, spot["over_run"], *summary["probes"]):
        reading |= bar
        del reading["converged"]  # as in the summary of an earlier release
    spot["over_run"] |= {"temperature": 1421.37, "time": 0.01}
    (folder / "summary.json").write_text(json.dumps(summary))
    page = report(folder)
    lead = "Over the run 1421 ± 19 K, mostly from the cell mesh, plus the error of the time step, which could not be"
    assert lead in page.text["hot-spot"] and f"At the end {spot['temperature']:.0f} ± 19 K" in page.text["hot-spot"]
    budget = {row[0]: row[1] for row in page.rows["hot-spot"][1:5]}
    assert budget == {"Model": "1.2", "Macro mesh": "none", "Time step": "not measured", "Cell mesh": "18"}
    printed = [
        *page.numbers("hot-spot", "fibre")[:1],
        *page.numbers("accuracy", "Polished"),
        *map(float, page.rows["probes"][-1][1:]),
    ]
    assert len(printed) == 7 and all(value == round(value) for value in printed)
    spot["uncertainty"] = 0.5  # the slices are of the earlier peak
    (folder / "summary.json").write_text(json.dumps(summary))
    assert not re.search(r"\d{3}\.\d", report(folder).text["fields"])


def test_commands_in_messages_are_set_as_code(solved, report, tmp_path):
    folder, summary = shutil.copytree(solved, tmp_path / "copy"), summary_of(solved)
    summary["warnings"] = ["Try `hpchoms zoom <b>`."] * 2
    (folder / "summary.json").write_text(json.dumps(summary))
    source = report(folder).source
    assert source.count("Try <code>hpchoms zoom &lt;b&gt;</code>.") == 1 and "`" not in source


def test_a_sampled_dns_is_named_and_its_gaps_are_explained(tmp_path, report, scenes):
    case = composite(time=None, source=2e5, cell__period=1 / 32, cell__divisions=4, output={}, accuracy__tolerance=0.05)
    stage = hpchoms.run_dns(hpchoms.parse_case(case), tmp_path, sampled=True)["stages"]["dns"]
    page, (across, up) = report(tmp_path), stage["blocks"]
    assert "Sampled DNS" in page.text["hot-spot"] and "K, from the sampling alone" in page.text["hot-spot"]
    assert f"{across} × {up} blocks, stand for 1,024" in page.text["accuracy"]
    assert in_kelvin(stage["sampling_error"]) in page.text["accuracy"]
    assert "separate sample cells" in page.text["fields"]
    assert len(scenes["0-dns"]["triangles"]) == across * up * 32
