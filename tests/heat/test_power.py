"""Loads that are given as a total power."""

import pytest
from plates import EXACT, WALL, flows, layered_plate
from support import changed

from hpchoms import InputError

HELD = {"on": "xmin", "temperature": 300}


@pytest.mark.parametrize("workflow", ["run", "run_dns"])
@pytest.mark.parametrize("where", ["boundary", "phase", "region"])
def test_a_wall_with_five_watts(solve, workflow, where):
    case = changed(WALL, boundary=[HELD, {"on": "xmax", "power": 5 * (where == "boundary")}])
    if where != "boundary":
        (case["phases"]["foam"] if where == "phase" else case["region"][1])["power"] = 5
    summary = solve(case, workflow)
    assert summary["boundaries"]["xmin"]["heat_flow"] == pytest.approx(-5)
    assert summary["boundaries"]["xmax"]["mean"] == pytest.approx(312.5 if where == "boundary" else 307.5)


@pytest.mark.parametrize("power", ["40 * (t < 0.25)", {"table": [[0, 0], [0.05, 200], [0.1, 0], [1, 0]]}])
def test_a_pulse_gives_its_energy_to_the_polygon_that_is_meshed(solve, power):
    case = EXACT | {
        "initial_temperature": 300,
        "phases": {"chip": {"conductivity": 1, "heat_capacity": 1, "power": power}},
        "domain": {"ball": {"center": [0, 0], "radius": 1}, "mesh_size": 0.5},
        "boundary": [{"on": "all", "power": power}],
        "time": {"end": 1, "step": 0.2},
    }
    energy = solve(case)["energy"]
    assert [energy["supplied"], energy["heat_in"], energy["stored"]] == pytest.approx([10, 10, 20])


def test_cut_cells_get_the_whole_power_on_every_route(solve):
    regions = [{"name": "base", "box": {"min": [0.75, 0], "max": [1, 1]}, "power": 700}]
    case = layered_plate(region=regions, source=0, phases__fibre__power=5e3, method__tolerance=1e-6)
    case = changed(case, domain__box=[1, 0.97], accuracy__direct=False)
    case["boundary"][0] = {"on": "xmin", "power": 300}
    exact = solve(case, "run_dns")
    patches = solve(changed(case, accuracy__estimate=True))
    for summary in (exact, patches, solve(changed(case, accuracy__tolerance=0.05), "run_dns", sampled=True)):
        assert summary["energy"]["supplied"] == pytest.approx(5700) and flows(summary)["xmin"] == pytest.approx(300)
    spot = patches["hot_spot"]
    assert (
        abs(spot["temperature"] - exact["fields"]["dns"]["max"])
        < spot["budget"]["model"] + spot["budget"]["macro_mesh"]
        < 1
    )


def test_a_source_in_a_region_is_that_source_where_the_region_is(solve):
    region = {"name": "base", "box": {"min": [0, 0], "max": [1, 1]}, "source": 2e4}
    case = layered_plate(accuracy__direct=False, method__shells=3)
    own, whole = solve(changed(case, source=0, region=[region])), solve(changed(case, source=2e4))
    for field in ("second_order", "polished"):
        assert own["fields"][field]["max"] == pytest.approx(whole["fields"][field]["max"], abs=1e-3)


def test_a_power_needs_something_to_heat(solve):
    with pytest.raises(InputError, match=r"phases\.gold\.power: has nothing to heat"):
        solve(changed(WALL, phases__gold={"conductivity": 1, "power": 1}))
