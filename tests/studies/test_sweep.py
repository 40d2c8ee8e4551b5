"""`sweep --vary`: the table, the page, failures, going on, and what the points share."""

import os
import signal
from html.parser import HTMLParser

import numpy as np
import pytest
from designs import rows_of, slab
from support import cli, composite, one_message, summary_of, write_case

import hpchoms
from hpchoms.io import cached_part
from hpchoms.offline import build
from hpchoms.studies.columns import cell_columns, part_columns

K = "phases.steel.conductivity"


def counting(monkeypatch, owner, name):
    """The arguments of each call from now on."""
    calls, original = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *given, **options: calls.append(given) or original(*given, **options))
    return calls


def test_the_command_solves_every_combination_and_records_failures(tmp_path):
    path, vary = write_case(tmp_path / "slab.toml", slab()), f"{K}=10,-1,max(20, T/100),400 - T"
    done = cli("sweep", path, "-o", tmp_path / "out", "--vary", "parameters.q=1e6:2e7:2", "--vary", vary)
    rows = rows_of(tmp_path / "out" / "sweep.csv")
    assert list(rows[0])[:4] == ["parameters.q", K, "hot_spot", "uncertainty"]
    assert [row[K] for row in rows] == ["10", "-1", "max(20, T/100)", "400 - T"] * 2
    expected = [425, None, 362.5, 400 - 7500**0.5, 2800, None, 1550, None]  # the last has no steady state
    assert [float(row["hot_spot"]) if row["hot_spot"] else None for row in rows] == pytest.approx(expected, abs=0.05)
    assert [bool(row["error"]) for row in rows] == [value is None for value in expected]
    assert "greater than 0" in rows[1]["error"] and "and 3 failed" in done.stdout
    assert summary_of(tmp_path / "out" / rows[0]["folder"])["hot_spot"]["uncertainty"] == pytest.approx(
        float(rows[0]["uncertainty"])
    )
    assert "write KEY=A,B" in one_message(cli("sweep", path, "--vary", "q", status=2))


def test_run_again_it_solves_what_is_missing_and_never_serves_another_case(solve, tmp_path):
    def swept(case, values, **options):
        entry = solve(case, "sweep", folder=tmp_path / "out", vary={"q": values}, **options)["sweep"]
        return entry["solved"], [round(point["results"]["hot_spot"], 1) for point in entry["points"]]

    assert swept(slab(), [8e5, 16e5]) == (2, [350, 400])
    assert swept(slab(), np.array([16e5, 24e5, 8e5, 8e5])) == (1, [400, 450, 350, 350])
    assert swept(slab(parameters__L=0.2), [8e5]) == (1, [500])
    assert swept(slab(), [8e5], overwrite=True) == (1, [350])


def test_a_signal_leaves_a_table_and_the_sweep_goes_on_from_there(solve, tmp_path, monkeypatch):
    def run_then_signal(*given, run=hpchoms.run, **options):
        summary = run(*given, **options)
        os.kill(os.getpid(), signal.SIGUSR1)
        return summary

    options = {"folder": tmp_path, "vary": {"q": [1e6, 2e6, 3e6]}}
    with monkeypatch.context() as patch, pytest.raises(hpchoms.Stopped):
        patch.setattr(hpchoms, "run", run_then_signal)
        solve(slab(), "sweep", **options)
    assert [row["error"] for row in rows_of(tmp_path / "sweep.csv")] == ["", *["not solved yet"] * 2]
    assert solve(slab(), "sweep", **options)["sweep"]["solved"] == 2


def test_points_share_cells_and_their_solutions_and_equal_single_runs(solve, monkeypatch):
    case = composite(source=1e5, accuracy=None, time=None, output=None, accuracy__tolerance=0.5)
    case["accuracy"]["direct"] = False
    case["phases"]["matrix"]["conductivity"], case["phases"]["fibre"]["conductivity"] = 50.0, 2.0
    meshes, jobs = counting(monkeypatch, build, "build_cell"), counting(monkeypatch, build, "CellJob")
    summary = solve(case, "sweep", vary={"source": [1e5, 2e5], "phases.fibre.conductivity": [2.0, 4.0]})
    # The cell and the error bar's finer one; and each of them for two conductivities.
    assert (len(meshes), sum(len(missing) for _, _, missing, *_ in jobs)) == (2, 4)
    case["source"], case["phases"]["fibre"]["conductivity"] = 2e5, 4.0
    single, last = solve(case)["hot_spot"], summary["sweep"]["points"][-1]["results"]
    assert [last["hot_spot"], last["uncertainty"]] == pytest.approx([single["temperature"], single["uncertainty"]])
    assert not (summary["folder"] / "shared.parts").exists()


def test_a_part_is_meshed_again_only_when_it_changes(solve, monkeypatch):
    disc = {"ball": {"center": [0, 0], "radius": "L"}, "mesh_size": "L / 8"}
    case = slab(domain=disc, boundary=[{"on": "all", "temperature": 300}], accuracy={"estimate": False})
    meshes = counting(monkeypatch, cached_part, "build_domain")
    points = solve(case, "sweep", vary={"boundary.0.temperature": [300, 400], "L": [0.1, 0.2]})["sweep"]["points"]
    assert [point["results"]["hot_spot"] for point in points] == pytest.approx([425, 800, 525, 900], rel=0.005)
    assert len(meshes) == 2


def test_wall_laws_go_to_the_library_for_the_next_point(solve, monkeypatch):
    def run(case, folder, run=hpchoms.run, **options):
        found.append((case.offline.library / "walls.json").exists())
        summary = run(case, folder, **options)
        (folder / "walls.json").exists() or (folder / "walls.json").write_text("{}")
        return summary

    found = []
    monkeypatch.setattr(hpchoms, "run", run)
    solve(composite(source=1e3, time=None, output=None), "sweep", vary={"source": [1e3, 2e3]})
    assert found == [False, True]


def test_without_a_part_it_sweeps_the_effective_properties(solve):
    layer = {"phase": "fibre", "shape": "box", "min": [0, 0], "max": ["share", 1]}
    case = {
        "parameters": {"share": 0.5},
        "phases": {"matrix": {"conductivity": 1.0}, "fibre": {"conductivity": 5.0}},
        "cell": {"matrix": "matrix", "divisions": 4, "inclusions": [layer]},
    }
    rows = rows_of(solve(case, "sweep", vary={"share": "0.25, 0.75"})["folder"] / "sweep.csv")
    found = [[float(row[name]) for name in ("k_xx", "k_yy", "fraction_fibre")] for row in rows]
    assert np.allclose(found, [[1.25, 2, 0.25], [2.5, 4, 0.75]])

    case["cell"] = {"matrix": "matrix", "dimension": 2, "mesh_size": 0.1}
    case["cell"]["random"] = {"phase": "fibre", "count": 6, "fraction": "share"}
    entry = solve(case, "sweep", vary={"cell.random.seed": range(3)})["sweep"]
    k, scatter = [point["results"]["k_xx"] for point in entry["points"]], entry["scatter"][0]
    assert (scatter["mean"], scatter["deviation"]) == pytest.approx((np.mean(k), np.std(k, ddof=1)))
    assert 0 < scatter["deviation"] < 0.2 * scatter["mean"]


def test_converged_values_get_columns_of_their_own():
    reading = {"temperature": 9, "uncertainty": 3, "phase": "a", "converged": {"temperature": 8, "uncertainty": 1}}
    columns = part_columns(
        {"hot_spot": reading | {"over_run": reading}, "probes": [reading], "accuracy": {"route": ""}}
    )
    assert (columns["hot_spot"], columns["uncertainty"]) == (9, 3)
    for name in ("hot_spot", "over_run", "probe0"):
        assert (columns[f"{name}_converged"], columns[f"{name}_converged_uncertainty"]) == (8, 1)
    effective = {"temperature": [1], "conductivity": [[[2, 0], [0, 3]]], "heat_capacity": [0], "emission": [0]}
    effective |= {"conductivity_uncertainty": [[4, 5]], "conductivity_converged": [[[6, 0], [0, 7]]]}
    columns = cell_columns({"effective": effective})
    assert (columns["k_yy"], columns["k_yy_uncertainty"], columns["k_yy_converged"]) == (3, 5, 7)


def test_names_and_values_stay_text_in_the_table_and_the_page(solve):
    name, titles = "=1+<i>$x^$", ["@SUM(A1)", '<script>"a",\nb</script>']
    case = slab(title="<b>bold</b>", phases={name: {"conductivity": 20.0}})
    folder = solve(case, "sweep", vary={"title": titles, f'phases."{name}".conductivity': [20, "+T/15"]})["folder"]
    rows = rows_of(folder / "sweep.csv")
    assert [row["title"] for row in rows[1:3]] == ["'@SUM(A1)", titles[1]]
    assert (rows[1]["phase"], rows[1][f'phases."{name}".conductivity']) == (f"'{name}", "'+T/15")

    class Page(HTMLParser):
        tags, text = [], []

        def handle_starttag(self, tag, attributes):
            self.tags.append(tag)

        def handle_data(self, data):
            self.text.append(data)

    (folder / "report.html").unlink()
    Page().feed(hpchoms.write_report(folder).read_text(encoding="utf-8"))
    assert not {"script", "b", "i"} & set(Page.tags) and "img" in Page.tags
    assert "<b>bold</b>" in Page.text and f'phases."{name}".conductivity' in Page.text


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "give either vary or spread"),
        ({"vary": {"sorce": [1]}}, 'Did you mean "source"'),
        ({"vary": {"parameters.Q": [1]}}, 'no key of the case uses this parameter. Did you mean "q"'),
        ({"vary": {"q": [1], "parameters.q": [2]}}, "is given twice"),
        ({"vary": {"q": "1:2"}}, "a range needs until"),
        ({"vary": {"q": "1,,2"}}, "a value is missing"),
        ({"vary": {"q": 1}}, "needs a list of values"),
        ({"vary": {"q": "1:2:999", "L": "1:2:999"}}, "over the limit"),
        ({"vary": {"q": "1,2"}, "until": 400}, "needs a range of two numbers"),
        ({"vary": {"q": "1:2", "L": "1:2"}, "until": 400}, "needs one vary"),
        ({"spread": {"q": "much"}}, "is no spread"),
        ({"spread": {"time.end": "5%"}}, "has no such value"),
        ({"spread": {K: "150%"}}, "cannot take a spread of 150%"),
        ({"spread": {"boundary.0": "5%"}}, "Name a number"),
    ],
)
def test_a_wrong_question_is_refused_before_anything_is_written(solve, tmp_path, options, message):
    with pytest.raises(hpchoms.InputError, match=message):
        solve(slab(), "sweep", folder=tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_a_folder_that_holds_a_run_is_left_alone(solve):
    summary = solve(slab())
    with pytest.raises(hpchoms.InputError, match="holds the results of another command"):
        solve(slab(), "sweep", folder=summary["folder"], vary={"q": [1]}, overwrite=True)
    assert summary_of(summary["folder"])["hot_spot"] == summary["hot_spot"]
