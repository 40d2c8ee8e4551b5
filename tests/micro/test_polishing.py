"""Polished fields, hot spots and the estimate, against the DNS."""

from importlib.resources import files

import numpy as np
import pytest
from support import changed, composite, frames, table_of

import hpchoms

EXAMPLES = files("hpchoms") / "examples"


def example(name, folder, *overrides):
    return hpchoms.compare(
        hpchoms.load_case(EXAMPLES / f"{name}.toml", ["accuracy.estimate=false", *overrides]), folder
    )


def test_example_2_as_published_and_beyond(tmp_path):
    summary = example("example2", tmp_path, "time.end=0.1", "output.every=10")
    fields, errors = summary["fields"], summary["errors"]
    assert [fields["dns"]["max"], fields["dns"]["mean"]] == pytest.approx([1333.35, 773.2], rel=3e-3)  # FreeFEM
    assert fields["second_order"]["max"] == pytest.approx(fields["dns"]["max"], rel=0.02)
    assert errors["homogenized"]["h1"] == pytest.approx(0.95, abs=0.01)
    assert errors["second_order"]["l2"] < 0.025 and errors["second_order"]["h1"] < 0.09
    assert errors["polished"]["l2"] < 0.007 and errors["polished"]["h1"] < 0.009
    assert summary["hot_spot"]["temperature"] == pytest.approx(fields["dns"]["max"], rel=0.01)
    assert summary["hot_spot"]["phase"] == "inclusion"
    assert summary["estimate"]["h1"] == pytest.approx(errors["second_order"]["h1"], rel=0.1)
    assert summary["cell"]["time"] == pytest.approx(4.6e-4, rel=0.03)
    assert summary["warnings"] == []


def test_example_2_with_one_temperature_a_node(tmp_path):
    plain = ("method.shells=1", "method.wall_samples=0", "accuracy.direct=false", "accuracy.estimate=false")
    fields = hpchoms.run(hpchoms.load_case(EXAMPLES / "example2.toml", [*plain, "time.end=0.1"]), tmp_path)["fields"]
    assert fields["homogenized"]["max"] == pytest.approx(1036, rel=1e-3)
    assert fields["second_order"]["max"] == pytest.approx(1411, rel=5e-3)


def test_example_2_under_the_papers_choices(tmp_path):
    unpolished = ("method.preset=paper", "accuracy.effort=1e-6")
    errors = example("example2", tmp_path, "time.end=0.1", "output.every=10", *unpolished)["errors"]
    assert errors["second_order"] == pytest.approx({"l2": 0.021, "h1": 0.102}, rel=0.02)


def test_steps_shorter_than_the_cell_time_lose_nothing(tmp_path):
    errors = example("example2", tmp_path, "time.step=2e-4", "time.end=4e-3", "output.every=20")["errors"]
    assert errors["polished"]["l2"] < 0.007 and errors["polished"]["h1"] < 0.009


def test_example_4(tmp_path):
    summary = example("example4", tmp_path, "time.end=0.08", "output.every=8", "output.micro=false")
    dns, errors = summary["fields"]["dns"], summary["errors"]
    assert [dns["max"], dns["mean"]] == pytest.approx([1421.40, 576.97], rel=1e-3)  # DOLFINx
    assert summary["fields"]["second_order"]["max"] == pytest.approx(dns["max"], rel=0.02)
    assert errors["polished"]["l2"] < 0.01 and errors["polished"]["h1"] < 0.01
    assert summary["hot_spot"]["temperature"] == pytest.approx(dns["max"], rel=0.01)
    assert summary["hot_spot"]["position"] == pytest.approx([0.5] * 3)
    assert summary["estimate"]["cells"] < 64
    assert summary["estimate"]["h1"] == pytest.approx(errors["second_order"]["h1"], rel=0.2)


def test_conductivities_that_change_in_opposite_directions(tmp_path):
    errors = example("nonproportional", tmp_path)["errors"]
    assert errors["second_order"]["h1"] < 0.021 and errors["polished"]["h1"] < 0.004


WALLS = [
    {"on": "xmin", "flux": 3e4},
    {"on": "xmax", "temperature": "300 + 500*t"},
    {"on": "ymax", "convection": {"coefficient": 200, "ambient": 300}, "radiation": {"emissivity": 1, "ambient": 300}},
]


@pytest.mark.parametrize("time", [None, {"end": 0.1, "step": 0.01, "scheme": "bdf2"}])
def test_cells_take_the_real_condition_at_the_boundary(solve, time):
    walls = [wall if time else changed(wall, temperature=300) if "temperature" in wall else wall for wall in WALLS]
    case = composite(boundary=walls, source=5e4, time=time, cell__period=0.125, domain__divisions=32)
    summary = solve(changed(case, output__probes=[[0, 0.44], [0.31, 1]]), "compare")
    fields, errors = summary["fields"], summary["errors"]
    assert errors["polished"]["h1"] < errors["second_order"]["h1"] / 2
    assert fields["polished"]["probes"] == pytest.approx(fields["dns"]["probes"], rel=4e-3)
    assert summary["hot_spot"]["temperature"] == pytest.approx(fields["dns"]["max"], rel=4e-3)


@pytest.mark.parametrize(
    "domain",
    [{"box": [0.95, 0.8], "divisions": 32}, {"ball": {"center": [-0.1, 0.03], "radius": 0.5}, "mesh_size": 0.025}],
    ids=["box", "disc"],
)
@pytest.mark.parametrize("wall", [{"temperature": 300}, {"convection": {"coefficient": 100, "ambient": 300}}])
def test_cut_cells_are_polished(solve, domain, wall):
    fibre = {"phase": "fibre", "shape": "ball", "center": [0.5, 0.5], "radius": 0.3}
    cell = {"period": 0.125, "matrix": "matrix", "mesh_size": 0.07, "inclusions": [fibre]}
    case = composite(cell=cell, domain=domain, boundary=[{"on": "all", **wall}], time=None, source=1e5, output=None)
    summary = solve(case, "compare")
    errors = summary["errors"]
    assert errors["polished"]["h1"] < 0.75 * errors["second_order"]["h1"]
    assert summary["hot_spot"]["temperature"] == pytest.approx(summary["fields"]["dns"]["max"], rel=0.01)
    assert summary["estimate"]["cut_cells"] > 0
    [(_, mesh)] = frames(summary["folder"] / "micro.xdmf")
    assert mesh.area == pytest.approx(0.76 if "box" in domain else np.pi / 4, rel=0.01)
    assert all(hpchoms.parse_case(case).domain.contains(point[:2]) for point in mesh.points[::7].tolist())


def test_endless_fibres_are_not_left_overshooting_on_the_faces(solve):
    fibre = {"phase": "fibre", "shape": "box", "min": [0, 0.25, 0.25], "max": [1, 0.75, 0.75]}
    case = composite(3, cell__divisions=8, cell__inclusions=[fibre], domain__divisions=16, source=1e6, time=None)
    fields = solve(changed(case, method__shells=1), "compare")["fields"]
    assert fields["second_order"]["max"] > 1.03 * fields["dns"]["max"]
    assert fields["polished"]["max"] == pytest.approx(fields["dns"]["max"], rel=5e-3)


def test_a_passing_pulse_away_from_the_middle_is_found(solve):
    source = "3e6 * exp(-((x - 0.8)**2 + (y - 0.3)**2)/0.04) * exp(-((t - 0.002)/0.0007)**2)"
    case = composite(source=source, cell__period=0.0625, domain__divisions=40, time={"end": 0.006, "step": 1e-4})
    summary = solve(changed(case, output={"every": 60, "micro": False}))
    dns = solve(changed(case, output={"every": 1}), "run_dns")
    peak, time, place = max(
        (mesh["temperature"].max(), time, mesh.points[mesh["temperature"].argmax(), :2].tolist())
        for time, mesh in frames(dns["folder"] / "dns.xdmf")
    )
    found = summary["hot_spot"]["over_run"]
    assert found["temperature"] == pytest.approx(peak, rel=5e-3)
    assert found["time"] == pytest.approx(time, abs=1.1e-4)
    assert found["position"] == pytest.approx(place, abs=0.01)
    assert found["phases"]["matrix"]["temperature"] < found["temperature"] > summary["hot_spot"]["temperature"] + 100


def test_a_trillion_cells_are_not_visited(solve):
    summary = solve(composite(3, cell__period=1e-4, output=None))
    assert summary["hot_spot"]["temperature"] == pytest.approx(summary["fields"]["homogenized"]["max"], abs=0.01)
    assert summary["cell"]["count"] == pytest.approx(1e12)
    assert summary["estimate"]["boundary_cells"] >= 32
    assert not (summary["folder"] / "micro.xdmf").exists()


def test_probes_errors_and_differences_agree_with_the_fields(solve):
    summary = solve(composite(), "compare")
    folder = summary["folder"]
    probes, errors = table_of(folder / "probes.csv"), table_of(folder / "errors.csv")
    assert len(probes) == len(errors) == 11
    assert errors["polished_h1"][-1] == pytest.approx(summary["errors"]["polished"]["h1"])
    series = zip(*(frames(folder / f"{stem}.xdmf") for stem in ("micro", "dns", "differences")), probes, strict=True)
    for (time, micro), (_, dns), (_, gaps), row in series:
        at = [mesh.find_closest_point([0.375, 0.375, 0]) for mesh in (micro, dns, gaps)]
        assert row["time"] == pytest.approx(time)
        assert row["probe0_second_order"] == pytest.approx(micro["second_order"][at[0]])
        assert row["probe0_dns"] == pytest.approx(dns["temperature"][at[1]])
        assert row["probe0_polished"] - row["probe0_dns"] == pytest.approx(gaps["polished_error"][at[2]], abs=0.1)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"cell__period": 0.5}, "only 2 cells across"),
        ({"cell__period": 100}, "implausible"),
        ({"source": 3e7}, "times conduction within a cell"),
        ({"domain__divisions": 2}, "macro mesh is too coarse"),
        ({"time__step": 0.05}, "time step is too coarse for the transient"),
        ({"source": "2e5*(1 + sin(pi*t/0.01))"}, "time step is too coarse for source"),
        ({"time": {"end": 1e-4, "step": 1e-5}}, "cell times"),
    ],
)
def test_check_and_run_warn(solve, change, words):
    case = composite(**change)
    assert any(words in text for text in hpchoms.check(hpchoms.parse_case(case))["warnings"])
    assert any(words in text for text in solve(case)["warnings"])
