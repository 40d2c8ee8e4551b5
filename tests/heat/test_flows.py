"""The heat flows of boundaries, and the temperatures of boundaries and regions."""

import numpy as np
import pytest
from plates import EXACT, WALL, flows, layered_plate
from support import changed, cli, table_of, write_case

from hpchoms.report import sections
from hpchoms.report.results import Results


@pytest.mark.parametrize("workflow", ["run", "run_dns"])
def test_a_wall_of_two_layers(solve, workflow):
    summary = solve(WALL, workflow)
    assert flows(summary) == pytest.approx({"xmin": 50, "xmax": -50})
    assert [summary["boundaries"]["xmax"][key] for key in ("area", "min", "max", "mean")] == pytest.approx(
        [0.5, 275, 275, 275]
    )
    assert [summary["regions"]["inner"][key] for key in ("min", "mean", "max")] == pytest.approx([375, 387.5, 400])
    assert [summary["regions"]["outer"][key] for key in ("min", "mean", "max")] == pytest.approx([275, 325, 375])
    assert [summary["energy"][key] for key in ("heat_in", "heat_out")] == pytest.approx([50, 50])


def test_held_walls_that_meet_share_their_corners(solve):
    boundary = [{"on": ["all", "xmin", "xmax", "ymin", "ymax"], "temperature": "300 + 10*x + 4*y"}]
    case = changed(WALL, boundary=boundary, region=None, phases__foam=None)
    assert flows(solve(case)) == pytest.approx({"all": 0, "xmin": -10, "xmax": 10, "ymin": -8, "ymax": 8}, abs=1e-8)


def test_a_name_counts_all_that_crosses_it(solve):
    boundary = [{"on": "all", "flux": 10}, {"on": "xmax", "temperature": 300}, {"on": "ymin", "flux": 0}]
    assert flows(solve(changed(WALL, boundary=boundary, source=6))) == pytest.approx(
        {"all": -3, "xmax": -18, "ymin": 0}
    )


@pytest.mark.parametrize("scheme", ["backward_euler", "bdf2"])
def test_the_history_of_a_half_space_goes_on_after_a_restart(solve, scheme):
    case = EXACT | {
        "initial_temperature": 300,
        "phases": {"steel": {"conductivity": 2, "heat_capacity": 8}},
        "domain": {"box": [3, 1], "divisions": [150, 1]},
        "boundary": [{"on": "xmin", "temperature": 400}],
        "time": {"end": 1, "step": 0.01, "scheme": scheme},
    }
    folder = solve(changed(case, time__end=0.5))["folder"]
    energy = solve(case, folder=folder, restart=True)["energy"]
    table = table_of(folder / "boundaries.csv")
    assert np.isnan(table["xmin_heat_flow"][0]) and (table["xmin_mean"][1:] == 400).all()
    assert table["xmin_heat_flow"][40:] == pytest.approx(400 / np.sqrt(np.pi * table["time"][40:]), rel=0.012)
    assert energy["heat_in"] == pytest.approx(energy["stored"]) and energy["heat_out"] == 0


def test_every_route_balances_the_sources_and_agrees_with_the_dns(solve):
    case = layered_plate(method__tolerance=1e-6)
    exact, patches = solve(case, "run_dns"), solve(changed(case, accuracy__direct=False))
    sampled = solve(changed(case, accuracy__tolerance=0.05), "run_dns", sampled=True)
    assert patches["accuracy"]["route"] == "patches" and "blocks" in sampled["stages"]["dns"]
    for summary in (exact, patches, sampled):
        assert sum(flows(summary).values()) == pytest.approx(-2e3, rel=1e-6)
        assert flows(summary) == pytest.approx(flows(exact), rel=3e-3)
        for name, entry in exact["boundaries"].items():
            for key in ("area", "min", "max", "mean"):
                assert summary["boundaries"][name][key] == pytest.approx(entry[key], abs=0.5), (name, key)
    assert "xmin_mean_homogenized" in table_of(patches["folder"] / "boundaries.csv").dtype.names


def test_regions_with_cells(solve):
    regions = [{"name": "base", "phase": "matrix", "box": {"min": [0.75, 0], "max": [1, 1]}}]
    case = layered_plate(region=regions, phases__fibre__source=1e5)
    exact = solve(case, "run_dns")["regions"]
    for direct in (True, False):
        summary = solve(changed(case, accuracy__direct=direct))
        assert summary["regions"]["rest"]["max"] == summary["hot_spot"]["temperature"]
        for name, entry in exact.items():
            assert {key: summary["regions"][name][key] for key in entry} == pytest.approx(entry, abs=1.5), name


def test_a_dns_leaves_the_flows_of_a_run_in_its_folder(solve, tmp_path):
    first = solve(WALL)
    both = solve(changed(WALL, source=4), "run_dns", folder=first["folder"])
    assert flows(both) == flows(first) and sum(flows(both["stages"]["dns"]).values()) == pytest.approx(-2)
    assert table_of(first["folder"] / "dns_boundaries.csv")["xmax_heat_flow"] == pytest.approx(
        flows(both["stages"]["dns"])["xmax"]
    )


def test_the_terminal_tells_heat_in_from_heat_out(tmp_path):
    text = " ".join(cli("run", write_case(tmp_path / "wall.toml", WALL), "-o", tmp_path / "out").stdout.split())
    assert "xmax 0.5 -50 275 275 275" in text and "inner 375 400 387.5" in text and "heat in 50, heat out 50" in text


@pytest.mark.parametrize("direct", [True, False])
def test_the_bar_of_a_flow_covers_that_of_finer_cells(solve, direct):
    case = layered_plate(cell__period=0.25, accuracy={"direct": direct})
    summary, exact = solve(case), flows(solve(changed(case, cell__divisions=64), "run_dns"))
    assert summary["boundaries"]["xmin"]["uncertainty"] < 1e-6
    for name in ("xmax", "ymax"):
        converged = summary["boundaries"][name]["converged"]
        assert abs(converged["heat_flow"] - exact[name]) < converged["uncertainty"] < 0.1 * abs(exact[name])


def test_the_report_has_the_flows(solve):
    boundary = [{"on": "xmin", "flux": 100}]
    case = changed(WALL, boundary=boundary, initial_temperature=300, time={"end": 1, "step": 0.5})
    case = changed(case, phases__brick__heat_capacity=1, phases__foam__heat_capacity=1)
    page = sections.heat_flows(Results.of(solve(case, "run_dns")["folder"]))
    assert "xmin</th><td>0.5</td><td>50</td>" in page and "Heat flow in through xmin" in page and ">outer<" in page
