"""The solver against published benchmarks and manufactured solutions."""

import numpy as np
import pytest
from support import changed, frames, table_of


def body(conductivity, box, divisions, **rest):
    phase = {"conductivity": conductivity, **rest.pop("phase", {})}
    return {"phases": {"solid": phase}, "domain": {"box": box, "divisions": divisions}, **rest}


def probe(summary):
    return summary["fields"]["dns" if "dns" in summary["fields"] else "polished"]["probes"][0]


@pytest.mark.parametrize("workflow", ["run", "run_dns"])
@pytest.mark.parametrize("dim", [2, 3])
def test_nafems_t2(solve, workflow, dim):
    boundary = [{"on": "xmin", "temperature": 1000}, {"on": "xmax", "radiation": {"emissivity": 0.98, "ambient": 300}}]
    case = body(55.6, [0.1, 0.01, 0.01][:dim], [10, 1, 1][:dim], boundary=boundary)
    assert probe(solve(changed(case, output__probes=[[0.1, 0.005, 0.005][:dim]]), workflow)) == pytest.approx(
        927.0, abs=0.05
    )


@pytest.mark.parametrize(("scheme", "step"), [("backward_euler", 0.05), ("bdf2", 0.5)])
def test_nafems_t3(solve, scheme, step):
    case = body(
        35,
        [0.1, 0.01],
        [100, 1],
        phase={"density": 7200, "specific_heat": 440.5},
        initial_temperature=0,
        boundary=[{"on": "xmin", "temperature": 0}, {"on": "xmax", "temperature": "100*sin(pi*t/40)"}],
        time={"end": 32, "step": step, "scheme": scheme},
        output={"probes": [[0.08, 0.005]]},
    )
    assert probe(solve(case)) == pytest.approx(36.60, rel=2e-3)


@pytest.mark.parametrize("workflow", ["run", "run_dns"])
def test_nafems_t4(solve, workflow):
    cooled = {"on": ["xmax", "ymax"], "convection": {"coefficient": 750, "ambient": 0}}
    case = body(52, [0.6, 1.0], [60, 100], boundary=[{"on": "ymin", "temperature": 100}, cooled])
    summary = solve(changed(case, output__probes=[[0.6, 0.2]]), workflow)
    assert probe(summary) == pytest.approx(18.25, rel=2e-3)
    assert summary["energy_imbalance"] < 1e-5


@pytest.mark.parametrize("nonlinear", ["picard", "newton"])
def test_nonlinear_half_space(solve, nonlinear):
    case = body(
        "1 + T/2",
        [6, 0.1],
        [120, 1],
        phase={"heat_capacity": "1 + T/2"},
        initial_temperature=0,
        boundary=[{"on": "xmin", "flux": 1}],
        time={"end": 1, "step": 0.005},
        method={"nonlinear": nonlinear},
        output={"probes": [[0, 0.05]]},
    )
    history = table_of(solve(case)["folder"] / "probes.csv")[80:]
    exact = 2 * (np.sqrt(1 + 2 * np.sqrt(history["time"] / np.pi)) - 1)
    assert history["probe0_homogenized"] == pytest.approx(exact, rel=3e-3)


def manufactured(dim, divisions, amplitude, rate):
    """T = 500 + A(t) s with s a product of sines, k = 1 + T/200, c = 2 + T/500 and e = 1e-8."""
    axes = "xyz"[:dim]
    s = "*".join(f"sin(pi*{a})" for a in axes)
    slopes = " + ".join("(" + "*".join(f"{'cos' if b == a else 'sin'}(pi*{b})" for b in axes) + ")**2" for a in axes)
    T = f"(500 + {amplitude}*{s})"
    source = (
        f"(2 + {T}/500)*{rate}*{s} + (1 + {T}/200)*{dim}*pi**2*{amplitude}*{s}"
        f" - (pi*{amplitude})**2*({slopes})/200 + 1e-8*{T}**4"
    )
    return body(
        "1 + T/200",
        [1.0] * dim,
        divisions,
        phase={"heat_capacity": "2 + T/500", "emission": 1e-8},
        initial_temperature=500,
        source=source,
        boundary=[{"on": "all", "temperature": 500}],
        method={"tolerance": 1e-7},
    )


def final_field(summary, stem="macro"):
    *_, (_, mesh) = frames(summary["folder"] / f"{stem}.xdmf")
    return mesh.points, np.array(mesh["temperature"])


@pytest.mark.parametrize(("dim", "sizes"), [(2, (8, 16, 32)), (3, (4, 8, 16))])
def test_second_order_in_space(solve, dim, sizes):
    errors = []
    for divisions in sizes:
        points, values = final_field(solve(manufactured(dim, divisions, "300", "0")))
        errors.append(np.abs(values - 500 - 300 * np.sin(np.pi * points[:, :dim]).prod(axis=1)).max())
    assert np.log2(np.divide(errors[:-1], errors[1:])) == pytest.approx(2, abs=0.12)


@pytest.mark.parametrize(("scheme", "order"), [("backward_euler", 1), ("bdf2", 2)])
def test_order_in_time(solve, scheme, order):
    case = manufactured(2, 8, "(300*sin(4*t))", "(1200*cos(4*t))")
    fields = [
        final_field(solve(changed(case, time={"end": 0.6, "step": 0.6 / steps, "scheme": scheme})))[1]
        for steps in (20, 40, 80)
    ]
    changes = np.abs(np.diff(fields, axis=0)).max(axis=1)
    assert np.log2(changes[0] / changes[1]) == pytest.approx(order, abs=0.1)


def test_full_tensor_whose_entries_change_differently(solve):
    """T = 300 + 100 x + 50 y leaves only the source -grad T . k' grad T."""
    k = [["2 + T/100", "T/400"], ["T/400", "5 - T/200"]]
    exact, source = "300 + 100*x + 50*y", -(100**2 / 100 + 2 * 100 * 50 / 400 - 50**2 / 200)
    case = body(k, [1, 1], 7, source=source, boundary=[{"on": "all", "temperature": exact}], method={"tolerance": 1e-8})
    for workflow, stem in (("run", "macro"), ("run_dns", "dns")):
        points, values = final_field(solve(case, workflow), stem)
        assert values == pytest.approx(300 + points[:, :2] @ [100, 50], abs=1e-6)


def test_a_ball_with_a_source(solve):
    case = {
        "source": 600,
        "phases": {"solid": {"conductivity": 2}},
        "domain": {"ball": {"center": [1, 2, 3], "radius": 1}, "mesh_size": 0.15},
        "boundary": [{"on": "all", "convection": {"coefficient": 10, "ambient": 20}}],
    }
    spot = solve(case)["hot_spot"]
    assert spot["temperature"] == pytest.approx(20 + 600 / 30 + 600 / 12, rel=0.01)
    assert spot["position"] == pytest.approx([1, 2, 3], abs=0.15)


def test_radiative_equilibrium_from_a_cold_guess(solve):
    case = body(1, [1, 1], 4, phase={"emission": 1e-8}, source=1e5, initial_temperature=3)
    for nonlinear in ("picard", "newton"):
        field = solve(changed(case, method__nonlinear=nonlinear))["fields"]["homogenized"]
        assert field["mean"] == pytest.approx(1e13**0.25, abs=0.01)
