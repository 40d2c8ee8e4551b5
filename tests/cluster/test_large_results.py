"""What only large results have, on small ones: 64-bit numbers and pieces. And cutting a DNS, and planning for one."""

import h5py
import numpy as np
import pytest
import pyvista
from support import changed, cli, composite, frames, table_of, write_case

import hpchoms
from hpchoms.io import fields, pieces, stored_mesh
from hpchoms.mesh import topology
from hpchoms.parallel import memory

DISC = composite(
    cell__divisions=4,
    domain={"ball": {"center": [0.5, 0.5], "radius": 0.6}, "mesh_size": 0.12},
    region=[{"name": "cap", "box": {"min": [0.8, -1], "max": [2, 2]}, "phase": "matrix"}],
    interface=[{"between": ["matrix", "fibre"], "conductance": 500}],
    time__end=0.02,
    method__estimate_cells=2,
    method__wall_samples=2,
    accuracy__direct=False,
    accuracy__effort=1e-3,
    cell__period=0.4,
)


def everything(folder, **changes):
    """Stop, go on, and read in every way."""
    case = changed(DISC, **changes)
    for solve in (hpchoms.run, hpchoms.run_dns):
        solve(hpchoms.parse_case(changed(case, time__end=0.01)), folder)
    summary = hpchoms.compare(hpchoms.parse_case(case), folder, restart=True)
    result, point = hpchoms.open_result(folder), [0.31, 0.42]
    values = [summary["hot_spot"]["temperature"], summary["errors"]["polished"]["h1"], summary["fields"]["dns"]["max"]]
    values += [float(result.temperature(point, field=field)) for field in ("dns", "second_order")]
    return [*values, hpchoms.zoom(folder, line=[0, 0.3, 1, 0.6], dns=True)["fields"]["dns"]["max"]]


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plain")
    return folder, everything(folder)


def corner_values(grids, name):
    """Whatever the nodes' numbers: each element's corners with their values, and its own values."""
    rows = []
    for grid in grids:
        corners = grid.cells.reshape(grid.n_cells, -1)[:, 1:]
        own = [grid.cell_data[key] for key in sorted(grid.cell_data)]
        rows.append(np.column_stack([grid.points[corners].reshape(len(corners), -1), grid[name][corners], *own]))
    return np.concatenate(rows)


def test_64_bit_files_in_pieces_give_the_same(plain, tmp_path, monkeypatch):
    monkeypatch.setattr(topology, "NARROW_LIMIT", 50)
    monkeypatch.setattr(stored_mesh, "_WINDOW", 1 << 14)
    assert everything(tmp_path, output__pieces=2) == pytest.approx(plain[1], rel=1e-9)
    assert "<html" in hpchoms.write_report(tmp_path).read_text()
    for stem, name in {
        "macro": "temperature",
        "dns": "temperature",
        "micro": "second_order",
        "differences": "dns",
    }.items():
        for folder, dtype in ((plain[0], np.int32), (tmp_path, np.int64)):
            with h5py.File(folder / f"{stem}.h5") as file:
                assert file["elements"].dtype == dtype
        reader = pyvista.get_reader(str(tmp_path / f"{stem}.xdmf"))
        for time, whole in frames(plain[0] / f"{stem}.xdmf"):
            reader.set_active_time_value(time)
            blocks = list(reader.read())
            assert len(blocks) == 2
            np.testing.assert_allclose(corner_values(blocks, name), corner_values([whole], name), rtol=1e-5, atol=1e-9)
    *_, (_, line) = frames(tmp_path / "zoom.xdmf")
    assert line["temperature"].max() == pytest.approx(plain[1][-1])


def test_node_numbers_past_32_bits_do_not_wrap_round():
    written = {}

    class Spy:
        def put(self, name, values, start):
            written[name] = values

    writer = fields.FieldWriter(Spy(), np.array([2**31 - 2, 0]), None)
    writer.begin(np.zeros((3, 2)), np.array([[0, 1, 2]], np.int32), np.zeros(1, np.int32))
    assert written["elements"].tolist() == [[2**31 - 2, 2**31 - 1, 2**31]]


@pytest.mark.parametrize(
    ("elements", "wanted", "count"), [(10**7, None, 1), (10**8, None, 6), (10**9, 1, 4), (2, 5, 2)]
)
def test_only_large_meshes_are_split_and_no_piece_overflows_a_reader(elements, wanted, count):
    assert pieces.piece_count(elements, {"output": {"pieces": wanted}}) == count


def test_zoom_cuts_a_dns(solve):
    """Layers across x: the temperature is linear in each, and the flux is the same everywhere."""
    layer = [{"phase": "fibre", "shape": "box", "min": [0.5, 0, 0], "max": [1, 1, 1]}]
    case = composite(
        3, time=None, source=None, cell__inclusions=layer, cell__divisions=2, method__tolerance=1e-8,
        phases={"matrix": {"conductivity": 3}, "fibre": {"conductivity": 1}},
        boundary=[{"on": "xmin", "temperature": 400}, {"on": "xmax", "temperature": 300}],
    )  # fmt: skip
    folder = solve(case, "run_dns")["folder"]

    def exact(x):
        return np.interp(x, np.linspace(0, 1, 9), 400 - np.append(0, np.cumsum([6.25, 18.75] * 4)))

    cli("zoom", folder, "--line", 0.1, 0.2, 0.3, 0.9, 0.7, 0.6, ranks=2)
    line = table_of(folder / "zoom.csv")
    assert line["temperature"] == pytest.approx(exact(line["x"])) and line["heat_flux_x"] == pytest.approx(150)
    assert line["distance"][0] <= 0 and line["distance"][-1] >= np.linalg.norm([0.8, 0.5, 0.3])
    for top, measure in ((0.5, 0.125), (0.25, 0.5)):
        found = hpchoms.zoom(folder, box=[0.25, 0, 0.25, 0.75, 1, top])
        assert found["fields"]["dns"] == pytest.approx({"min": 325, "max": 375})
        *_, (_, mesh) = frames(folder / "zoom.xdmf")
        assert mesh["temperature"] == pytest.approx(exact(mesh.points[:, 0]))
        assert (abs(mesh.volume) if top == 0.5 else mesh.area) == pytest.approx(measure, rel=1e-6)
    with pytest.raises(hpchoms.InputError, match="Leave polish"):
        hpchoms.zoom(folder, box=[0, 0, 0, 1, 1, 1], polish=True)


def test_check_tells_the_cluster_nodes_whatever_this_machine_has(tmp_path, monkeypatch):
    monkeypatch.setattr(memory, "machine_bytes", lambda: 1000)
    np.save(tmp_path / "scan.npy", np.arange(64).reshape(4, 4, 4) % 2)
    cell = {"image": "scan.npy", "period": 1 / 250}
    labels = {"phases__matrix__id": 0, "phases__fibre__id": 1}
    case = write_case(
        tmp_path / "case.toml", composite(3, cell=cell, domain__divisions=999, time=None, source=1, **labels)
    )
    found = hpchoms.check(case, node_memory=100)
    for mesh in (found["macro"], found["dns"]):
        assert mesh["nodes"] == pytest.approx(1e9, rel=0.01) and mesh["ranks"] == pytest.approx(1e4, rel=0.01)
        assert 1 < 100 * mesh["cluster_nodes"] / mesh["gigabytes"] < 1.5
    assert found["dns"]["refusal"] is None
    with pytest.raises(hpchoms.InputError, match="node_memory"):
        hpchoms.check(case, node_memory=0)


@pytest.mark.parametrize("count", [1, 2])
def test_check_foretells_the_disk(solve, count):
    case = composite(3, cell__period=0.125, time__end=0.03, output__pieces=count)
    folder, told = solve(case, "run_dns")["folder"], hpchoms.check(hpchoms.parse_case(case))["dns"]["disk_gigabytes"]
    assert 1e9 * told == pytest.approx(sum(path.stat().st_size for path in folder.rglob("*.h5")), rel=0.1)
