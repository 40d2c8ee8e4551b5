"""Conditions on faces and nodes inside the part."""

import numpy as np
import pytest
from readers.reading import block, inp_block, written
from support import cli, summary_of, write_case

import hpchoms

SPLIT = {
    2: "Rectangle(1) = {0, 0, 0, 0.4, 1};\nRectangle(2) = {0.4, 0, 0, 0.6, 1};\n",
    3: "Box(1) = {0, 0, 0, 0.4, 0.5, 0.5};\nBox(2) = {0.4, 0, 0, 0.6, 0.5, 0.5};\n",
}
COLD_ENDS = {"on": ["xmin", "xmax"], "temperature": 300}
LAYERS = {
    "matrix": "a",
    "period": 0.1,
    "divisions": 4,
    "inclusions": [{"phase": "b", "shape": "box", "min": [0.25, 0], "max": [0.75, 1]}],
}
HALVES = [{"name": "left", "group": 1}, {"name": "right", "group": 2}]


def slab(folder, dim, condition, **more):
    """A foil at x = 0.4 between two cold ends. With k = 10, each W/m2 makes it 0.024 K warmer."""
    face, box = "Curve" if dim == 2 else "Surface", "In BoundingBox{0.39, -1, -1, 0.41, 2, 2}"
    script = f'SetFactory("OpenCASCADE");\n{SPLIT[dim]}Coherence;\nPhysical {face}("foil") = {face} {box};\n'
    domain = {"mesh": str(written(folder / "slab.geo", script)), "mesh_size": 0.2}
    return {
        "phases": {"a": {"conductivity": 10}},
        "domain": domain,
        "boundary": [COLD_ENDS, {"on": "foil", **condition}],
    } | more


def with_nodes(folder, dim, chosen, condition):
    points, _ = block([4] * dim, [0] * dim, [1] * dim)
    nodes = ", ".join(map(str, np.flatnonzero(chosen(*points.T)) + 1))
    path = written(folder / "a.inp", inp_block([4] * dim, [0] * dim, [1] * dim) + f"*Nset, nset=set\n{nodes}\n")
    boundary = [{"on": "set", **condition}, {"on": "xmax", "flux": 2000}]
    return {"phases": {"a": {"conductivity": 10}}, "domain": {"mesh": str(path)}, "boundary": boundary}


def peak(data, folder, work=hpchoms.run):
    summary = work(hpchoms.parse_case({"accuracy": {"estimate": False}} | data), folder / work.__name__, overwrite=True)
    hottest = summary["hot_spot"]["temperature"] if work is hpchoms.run else summary["fields"]["dns"]["max"]
    return hottest, "".join(summary["warnings"])


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize(
    ("condition", "expected"),
    [({"flux": 5000}, 420), ({"temperature": 350}, 350), ({"convection": {"coefficient": 125, "ambient": 400}}, 375)],
)
def test_a_foil_in_a_plain_slab(tmp_path, dim, condition, expected):
    for work in (hpchoms.run, hpchoms.run_dns):
        assert peak(slab(tmp_path, dim, condition), tmp_path, work)[0] == pytest.approx(expected, abs=1e-4)


def test_all_is_the_outer_surface_alone(tmp_path):
    data = slab(tmp_path, 2, {"flux": 5000})
    data["boundary"] = [data["boundary"][1], {"on": "all", "flux": 0}, COLD_ENDS]
    assert peak(data, tmp_path)[0] == pytest.approx(420)
    data["boundary"] = [{"on": "foil", "temperature": 300}, {"on": "all", "flux": 0}, {"on": "xmax", "flux": 1000}]
    assert peak(data, tmp_path)[0] == pytest.approx(360)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_node_set_holds_its_inner_nodes_too(tmp_path, dim):
    data = with_nodes(tmp_path, dim, lambda x, *_: (x == 0) | (x == 0.5), {"temperature": 300})
    data["domain"]["refine"] = 1
    assert peak(data, tmp_path)[0] == pytest.approx(400)
    data = with_nodes(tmp_path, dim, lambda x, *_: x == 0.5, {"flux": 1000})
    data["boundary"].append({"on": "xmin", "temperature": 300})
    assert peak(data, tmp_path)[0] == pytest.approx(550)


def test_a_line_of_nodes_in_3d_is_a_point_in_2d(tmp_path):
    found = []
    for dim in (2, 3):
        data = with_nodes(tmp_path, dim, lambda x, y, *_: (x == 0.5) & (y == 0.5), {"temperature": 300})
        data["output"] = {"probes": [[0.5, 0.5, 0.375][:dim]]}
        found.append(peak(data, tmp_path))
        assert "depends on the mesh" in found[-1][1]
        data["domain"]["refine"] = 1
        peak(data, tmp_path)
        assert summary_of(tmp_path / "run")["probes"][0]["temperature"] == pytest.approx(300)
    assert found[0][0] == pytest.approx(found[1][0], rel=0.02)
    with pytest.raises(hpchoms.InputError, match="only a temperature"):
        peak(
            with_nodes(tmp_path, 2, lambda x, y: x < 0.3, {"convection": {"coefficient": 1, "ambient": 300}}), tmp_path
        )


@pytest.mark.parametrize(("condition", "expected"), [({"flux": 5000}, 420), ({"temperature": 350}, 350)])
def test_a_foil_between_two_regions_of_cells(tmp_path, condition, expected):
    """Layers across the flow, whose harmonic mean is 10."""
    phases = {"a": {"conductivity": 30}, "b": {"conductivity": 6}, "c": {"conductivity": 10}}
    for right in (HALVES[1], HALVES[1] | {"phase": "c"}):
        data = slab(tmp_path, 2, condition, phases=phases, cell=LAYERS, region=[HALVES[0], right])
        assert peak(data, tmp_path, hpchoms.run_dns)[0] == pytest.approx(expected, abs=0.05)
    summary = hpchoms.run(hpchoms.parse_case(data), tmp_path / "run")
    assert abs(summary["hot_spot"]["temperature"] - expected) <= summary["hot_spot"]["uncertainty"] < 2


def test_what_cannot_be_applied_is_refused(tmp_path):
    phases = {"a": {"conductivity": 30}, "b": {"conductivity": 6}}
    contact = {
        "region": [half | {"phase": "a"} for half in HALVES],
        "interface": [{"between": ["left", "right"], "conductance": 9}],
    }
    for more, cause in (({"phases": phases, "cell": LAYERS}, "between two regions"), (contact, "on interface.0")):
        for work in (hpchoms.run, hpchoms.run_dns):
            with pytest.raises(hpchoms.InputError, match=f"'foil' lies inside the part at .0.4, .*{cause}"):
                peak(slab(tmp_path, 2, {"flux": 1}, **more), tmp_path, work)
    data = slab(tmp_path, 2, {"flux": 1})
    with (tmp_path / "slab.geo").open("a") as script:
        script.write(
            "Point(90) = {0.7, 0.21, 0};\nPoint(91) = {0.7, 0.83, 0};\n"
            'Line(90) = {90, 91};\nPhysical Curve("foil") += {90};\n'
        )
    with pytest.raises(hpchoms.InputError, match="faces that belong to no element"):
        peak(data, tmp_path)


def test_three_ranks_refine_store_and_restart_them(tmp_path):
    data = with_nodes(tmp_path, 3, lambda x, y, z: (x == 0.5) | (x == 0.75) & (y == 0.5), {"temperature": 300})
    data["phases"]["a"]["heat_capacity"], data["domain"]["refine"] = 10, 1
    data |= {"initial_temperature": 320, "time": {"end": 0.02, "step": 0.005}, "accuracy": {"estimate": False}}
    case = write_case(tmp_path / "case.toml", data)
    cli("run", case, "-o", tmp_path / "out", "--set", "time.end=0.01", ranks=3)
    cli("run", case, "-o", tmp_path / "out", "--restart", ranks=2)
    assert summary_of(tmp_path / "out")["hot_spot"]["temperature"] == pytest.approx(peak(data, tmp_path)[0], abs=1e-5)


def test_the_bar_of_the_expansion_counts_the_ripple_under_a_foil(tmp_path):
    grains = LAYERS | {"divisions": 8, "inclusions": [{"phase": "b", "shape": "box", "min": [0, 0], "max": [0.5, 0.5]}]}
    phases = {"a": {"conductivity": 2}, "b": {"conductivity": 40}}
    data = slab(tmp_path, 2, {"flux": 2000}, phases=phases, cell=grains, region=HALVES, accuracy={"direct": False})
    found = hpchoms.run(hpchoms.parse_case(data), tmp_path / "run")["hot_spot"]
    assert (
        abs(found["temperature"] - peak(data, tmp_path, hpchoms.run_dns)[0])
        < found["uncertainty"]
        < 0.15 * (found["temperature"] - 300)
    )
