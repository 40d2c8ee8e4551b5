"""Conservation, bounds, time control, and what happens when a step fails."""

import numpy as np
import pytest
from heat.slabs import case_of, simulation, walls
from hypothesis import given
from hypothesis import strategies as st
from support import changed, composite, frames, table_of

from hpchoms import HpchomsError, InputError
from hpchoms.mesh.structured import unit_grid
from hpchoms.parts.loads import bdf_weights

SLAB = {
    "initial_temperature": 300,
    "phases": {"solid": {"conductivity": 1, "heat_capacity": 1}},
    "domain": {"box": [1, 0.2], "divisions": [20, 4]},
    "time": {"end": 1, "step": 0.1},
    "output": {"probes": [[0, 0.1]]},
}
PEAK = "1 + 200*exp(-((T - 350)/0.5)**2)"


@given(st.lists(st.floats(0.5, 1.1), min_size=2, max_size=2), st.lists(st.floats(-9, 9), min_size=3, max_size=3))
def test_bdf2_differentiates_quadratics(steps, coefficients):
    times, curve = np.cumsum([1, *steps]), np.polynomial.Polynomial(coefficients)
    rate, weights = bdf_weights(times)
    assert rate * (curve(times[2]) - np.dot(weights, curve(times[1::-1]))) == pytest.approx(
        curve.deriv()(times[2]), abs=1e-9
    )


@pytest.mark.parametrize("scheme", ["backward_euler", "bdf2"])
@pytest.mark.parametrize("nonlinear", ["picard", "newton"])
def test_a_step_across_a_peak_of_capacity_keeps_its_heat(solve, scheme, nonlinear):
    case = changed(
        SLAB, source=400, phases__solid__heat_capacity=PEAK, time__scheme=scheme, method__nonlinear=nonlinear
    )
    summary = solve(case)
    assert summary["fields"]["homogenized"]["mean"] == pytest.approx(
        700 - 100 * np.sqrt(np.pi), abs=2 * 0.01
    )  # two steps touch it
    assert summary["energy"]["supplied"] == pytest.approx(80)


@pytest.mark.parametrize("workflow", ["run", "run_dns"])
def test_a_melting_front_balances_energy(solve, workflow):
    case = changed(SLAB, phases__solid__heat_capacity=PEAK, boundary=[{"on": "xmin", "flux": 1000}], time__step=0.02)
    summary = solve(changed(case, method__tolerance=1e-6), workflow)
    assert summary["energy"]["stored"] == pytest.approx(200, rel=1e-7)
    assert summary["energy_imbalance"] < 1e-7


def test_the_papers_capacity_term_shows_its_loss(solve):
    case = changed(SLAB, source=400, phases__solid__heat_capacity="1 + (T - 300)/20", method__preset="paper")
    assert solve(case)["energy_imbalance"] > 0.05


def test_every_flow_is_accounted_for(solve):
    boundary = [
        {"on": "xmin", "temperature": "300 + 100*t"},
        {"on": "ymax", "flux": 500, "convection": {"coefficient": 30, "ambient": 280}},
        {"on": ["xmax", "ymax"], "radiation": {"emissivity": 0.8, "ambient": 250}},
    ]
    stages = solve(composite(boundary=boundary, time__scheme="bdf2", method__tolerance=1e-6), "compare")["stages"]
    for name in ("macro", "dns"):
        energy = stages[name]["energy"]
        assert energy["stored"] == pytest.approx(energy["supplied"] - energy["radiated"] + energy["boundary"], rel=1e-6)
        assert energy["supplied"] == pytest.approx(2e5 * (0.1 + (1 - np.cos(2)) / 40), rel=0.02)


def test_later_boundaries_replace_temperatures_and_add_to_other_kinds(solve):
    boundary = [
        {"on": "all", "temperature": 0},
        {"on": ["ymin", "ymax", "xmin"], "flux": 0},
        {"on": "xmin", "flux": 30},
        {"on": "xmin", "convection": {"coefficient": 2, "ambient": 15}},
    ]
    summary = solve(changed(SLAB, time=None, boundary=boundary))
    assert summary["fields"]["homogenized"]["probes"] == pytest.approx([20])


@pytest.mark.parametrize("scheme", ["backward_euler", "bdf2"])
@pytest.mark.parametrize("wall", [1300, 20])
def test_a_sudden_wall_on_obtuse_tetrahedra_stays_in_bounds(solve, scheme, wall):
    case = changed(SLAB, output=None, boundary=[{"on": "all", "temperature": wall}])
    case |= {"domain": {"ball": {"center": [0, 0, 0], "radius": 1}, "mesh_size": 0.25}}
    summary = solve(changed(case, time={"end": 5e-4, "step": 1e-4, "scheme": scheme}))
    for _, mesh in frames(summary["folder"] / "macro.xdmf"):
        assert min(300, wall) <= mesh["temperature"].min() <= mesh["temperature"].max() <= max(300, wall)
    assert summary["energy_imbalance"] < 1e-6


def test_a_sudden_hot_wall_leaves_no_micro_field_below_the_start(solve):
    case = composite(source=0, boundary=[{"on": "xmin", "temperature": 1300}], time={"end": 4e-5, "step": 1e-5})
    summary = solve(changed(case, phases__matrix__emission=None, phases__fibre__emission=None), "compare")
    for stem, name in (("macro", "temperature"), ("dns", "temperature"), ("micro", "second_order")):
        assert min(mesh[name].min() for _, mesh in frames(summary["folder"] / f"{stem}.xdmf")) == 300
    assert summary["hot_spot"]["temperature"] == pytest.approx(1300)


@pytest.mark.parametrize("adaptive", [False, True])
def test_steps_land_on_kinks_and_output_times(solve, tmp_path, adaptive):
    (tmp_path / "pulse.csv").write_text("t,q\n0,0\n0.412,0\n0.42,5000\n0.428,0\n1,0\n")
    case = changed(SLAB, source={"table": "pulse.csv"}, time__adaptive=adaptive, output__times=[0.25, 0.77])
    summary = solve(changed(case, time__scheme="bdf2" if adaptive else "backward_euler", time__tolerance=0.005))
    times = table_of(summary["folder"] / "probes.csv")["time"]
    assert {0.25, 0.412, 0.42, 0.428, 0.77, 1.0} <= set(times)
    assert [time for time, _ in frames(summary["folder"] / "macro.xdmf")] == pytest.approx([0, 0.25, 0.77, 1])
    assert summary["fields"]["homogenized"]["mean"] == pytest.approx(340, abs=0.1)


def test_adaptive_steps_follow_their_tolerance(solve):
    cooling = changed(SLAB, initial_temperature=2000, phases__solid__emission=1e-8, domain__divisions=1)
    exact, errors, steps = (2000.0**-3 + 3e-8) ** (-1 / 3), [], []
    for tolerance in (0.1, 0.001):
        time = {"end": 1, "step": 0.5, "scheme": "bdf2", "adaptive": True, "tolerance": tolerance}
        summary = solve(changed(cooling, time=time, method__tolerance=1e-6))
        errors.append(abs(summary["fields"]["homogenized"]["mean"] - exact))
        steps.append(summary["stages"]["macro"]["steps"])
    assert errors[1] < 0.1 * errors[0] < 0.1
    assert steps[1] / steps[0] == pytest.approx(100 ** (1 / 3), rel=0.25)


@pytest.mark.parametrize("level", [0, 300])
def test_a_body_at_rest_stays_so(solve, level):
    case = composite(source=0, initial_temperature=level, boundary=[{"on": "xmin", "temperature": level}])
    summary = solve(changed(case, phases__matrix__emission=None, phases__fibre__emission=None), "compare")
    assert summary["hot_spot"]["temperature"] == pytest.approx(level, abs=1e-9)
    assert summary["estimate"]["h1"] == summary["errors"]["polished"]["h1"] == 0
    assert summary["energy_imbalance"] < 1e-6


def test_heating_far_below_the_tolerance_is_not_lost(solve):
    summary = solve(changed(SLAB, source=1e-5))
    assert summary["fields"]["homogenized"]["mean"] - 300 == pytest.approx(1e-5, rel=1e-5)


def test_the_last_step_is_shortened_to_the_end(solve):
    summary = solve(changed(SLAB, source=10, time={"end": 0.25, "step": 0.1}))
    assert table_of(summary["folder"] / "probes.csv")["time"] == pytest.approx([0, 0.1, 0.2, 0.25])
    assert summary["fields"]["homogenized"]["max"] == pytest.approx(302.5)


def test_unrelaxed_picard_is_rescued_by_damping(solve, caplog):
    case = composite(source=1e7, method__shells=1, boundary=[], time={"end": 0.2, "step": 0.1})
    expected = solve(changed(case, method__nonlinear="newton"))["fields"]["homogenized"]["max"]
    with caplog.at_level("INFO", "hpchoms"):
        summary = solve(changed(case, method__relaxation=1.0))
    assert "trying the relaxation factor 0.5" in caplog.text
    assert summary["fields"]["homogenized"]["max"] == pytest.approx(expected, abs=0.05)


def test_a_step_that_needs_too_many_iterations_is_cut(solve):
    summary = solve(composite(source=3e6, method={"nonlinear": "newton", "max_iterations": 4}))
    assert summary["stages"]["macro"]["steps"] > 10
    assert [time for time, _ in frames(summary["folder"] / "macro.xdmf")] == pytest.approx(np.linspace(0, 0.1, 11))


def test_a_hopeless_step_says_what_to_change(solve):
    with pytest.raises(HpchomsError, match=r"t = 0\.01.*did not converge.*lower time\.step.*max_iterations"):
        solve(composite(method={"max_iterations": 1, "tolerance": 1e-9}))


@pytest.mark.parametrize("workflow", ["run", "run_dns"])
def test_a_table_is_never_left_silently(solve, tmp_path, workflow):
    (tmp_path / "k.csv").write_text("T,k\n300,2\n400,3\n")
    with pytest.raises(InputError, match=r"phases\.fibre\.conductivity.*outside"):
        solve(composite(phases__fibre__conductivity={"table": "k.csv"}), workflow)
    summary = solve(composite(phases__fibre__conductivity={"table": "k.csv", "outside": "hold"}), workflow)
    assert any("phases.fibre.conductivity" in text for text in summary["warnings"])


@pytest.mark.parametrize("workflow", ["run", "run_dns"])
def test_a_conductivity_that_vanishes_on_the_way_is_named(solve, workflow):
    with pytest.raises(InputError, match="conductivity"):
        solve(composite(phases__fibre__conductivity="4 - T/100", offline__tolerance=0.05), workflow)


def test_cooling_past_absolute_zero_hints_at_celsius(solve):
    with pytest.raises(InputError, match="Celsius"):
        solve(changed(SLAB, source=-1000, phases__solid__emission=1e-10))


def test_data_that_is_not_finite_is_named(solve):
    with pytest.raises(InputError, match=r"source is inf at t = 0\.5"):
        solve(changed(SLAB, source="1 / abs(0.5 - t)"))


@pytest.mark.parametrize(("source", "end"), [(800, 800), ("800 + 800 * (t > 30)", 1600)])
def test_a_steady_state_is_kept_only_under_constant_loads(source, end):
    keys = {"source": source, "initial_temperature": 300, "time": {"end": 60, "step": 0.5}, "method": {}}
    case = case_of({"a": {"conductivity": 2, "heat_capacity": 1}}, walls(300, 300), **keys)
    states = list(simulation(case, unit_grid([8, 1])))
    assert states[-1].extremes[1] == pytest.approx(300 + end / 16, abs=1e-3)
    assert (states[-1].temperature is states[-2].temperature) == (end == 800)
    stored, supplied, _, boundary, _ = sum(state.heat for state in states)
    assert supplied == pytest.approx(30 * (800 + end)) == stored - boundary
