"""One resolved cell for a block of cells, against the DNS of all."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mpi4py import MPI
from support import changed, cli, composite, frames, summary_of, write_case
from surfaces import pins, spot

import hpchoms
from hpchoms.heat.problem import HeatProblem
from hpchoms.heat.simulation import Simulation
from hpchoms.resolved.blocks import Axis, Blocks, choose_blocks
from hpchoms.resolved.sampling import sampled_mesh
from hpchoms.stages.fine_mesh import FineModel


def on_blocks(data, edges):
    """The sample cells' nodes, and their last temperatures."""
    case = hpchoms.parse_case(data)
    mesh = sampled_mesh(MPI.COMM_SELF, FineModel(case, MPI.COMM_SELF).part, Blocks(edges))
    *_, state = Simulation(HeatProblem.of(case, case.dim), mesh.part.mesh, mesh.part.layout, node_map=mesh.node_map)
    return mesh.part.mesh.points, state.temperature


@given(st.integers(1, 3000), st.lists(st.floats(0, 1), max_size=3), st.sampled_from([2, 1, 0.25]))
def test_blocks_are_odd_cover_the_axis_and_are_single_cells_where_asked(cells, shares, growth):
    places = [share * cells for share in shares]
    [edges] = choose_blocks([Axis(cells, places, [0, cells])], [[]], np.empty((0, 1)), growth).edges
    widths = np.diff(edges)
    assert (edges[0], edges[-1]) == (0, cells) and (widths % 2 == 1).all()
    for place in (0, cells, *places):
        assert widths[min(np.searchsorted(edges, place, "right"), len(widths)) - 1] == 1
    assert len(widths) <= (4 + 2 * len(places)) * (3 + np.log(cells) / np.log(1 + growth / 2))


@pytest.mark.parametrize("dim", [2, 3])
def test_it_is_the_dns_when_every_block_is_one_cell(solve, dim):
    case = composite(dim, time__end=0.02, method__tolerance=1e-8)
    _, temperature = on_blocks(case, (tuple(range(5)),) * dim)
    assert temperature.max() == pytest.approx(solve(case, "run_dns")["fields"]["dns"]["max"], abs=1e-6)


def test_wide_blocks_hold_a_uniform_gradient_with_its_ripple_exactly():
    walls = [{"on": "xmin", "temperature": 300}, {"on": "xmax", "temperature": 400}]
    case = pins((21, 9), phases__felt__conductivity=1, boundary=walls, method__tolerance=1e-9)
    case["cell"]["inclusions"][0] |= {"min": [0.4, 0], "max": [0.6, 1]}
    points, temperature = on_blocks(case, ((0, 1, 4, 13, 20, 21), (0, 1, 8, 9)))
    cell, within = np.divmod(points[:, 0] / 5e-3, 1)
    resistance = np.interp(within, [0, 0.4, 0.6, 1], [0, 0.4, 0.41, 0.81]) / 0.81
    assert temperature == pytest.approx(300 + 100 * (cell + resistance) / 21, abs=1e-6)


CHIP = {"name": "chip", "phase": "grain", "box": {"min": [10.5, 18], "max": [22, 21]}}
PARTS = {
    "spot": spot(),
    "cut cells": spot((40.6, 20.4), interface=[{"between": ["resin", "grain"], "conductance": 20}]),
    "pores": spot(phases__grain={"void": True}, time=None, output__probes=[[18.1, 19.7]]),
    "regions": spot(region=[CHIP], interface=[{"between": ["rest", "chip"], "conductance": 2}], time=None),
    "radiating pins": pins((40, 20)),
}


@pytest.mark.parametrize("name", PARTS)
def test_it_gives_the_peak_the_probes_and_the_mean_of_the_dns(solve, name):
    whole, sampled = (solve(PARTS[name], "run_dns", sampled=flag) for flag in (False, True))
    wanted, found, stage = whole["fields"]["dns"], sampled["fields"]["dns"], sampled["stages"]["dns"]
    assert stage["nodes"] < 0.4 * whole["stages"]["dns"]["nodes"]
    assert stage["sampling_error"] < 0.01 * (wanted["max"] - 300)
    for key in ("max", "mean", "probes"):
        assert found[key] == pytest.approx(wanted[key], abs=0.004 * (wanted["max"] - 300))


def test_a_probe_in_a_pore_is_named(solve):
    with pytest.raises(hpchoms.InputError, match="output.probes.0.*in a pore"):
        solve(spot((8, 4), phases__grain={"void": True}, output__probes=[[2.5, 3.7]]), "run_dns")


def test_its_size_does_not_grow_with_the_cells_of_the_part(solve):
    case = composite(cell__period=1e-5, cell__divisions=4, time=None, source=2e5, output=None)
    sampled = solve(case, "run_dns", sampled=True)
    homogenized = solve(changed(case, domain__divisions=64))["fields"]["homogenized"]
    assert sampled["stages"]["dns"]["cells"] == 10**10 and sampled["stages"]["dns"]["nodes"] < 1e5
    assert sampled["stages"]["dns"]["energy"]["imbalance"] < 1e-5  # the macro correction could hide a failed solve
    for key in ("max", "mean"):
        assert sampled["fields"]["dns"][key] == pytest.approx(homogenized[key], rel=2e-3)


def test_the_macro_correction_reaches_the_faces_of_the_samples(solve):
    """In a uniform material the corrected field is the parabola, at every node."""
    uniform = {"conductivity": 50.0}
    walls = [{"on": ["xmin", "xmax"], "temperature": 300.0}]
    case = composite(cell__period=1e-3, cell__divisions=4, time=None, source=2e5, output=None, boundary=walls)
    done = solve(changed(case, phases={"matrix": uniform, "fibre": uniform}), "run_dns", sampled=True)
    *_, (_, mesh) = frames(done["folder"] / "dns.xdmf")
    x = mesh.points[:, 0]
    # Half a cell from a node, elements a quarter of the part wide miss it by 4000 * 0.25 * 5e-4 / 2.
    assert mesh["temperature"] == pytest.approx(300 + 2000 * x * (1 - x), abs=0.25)


def test_it_is_stored_restarted_and_compared(tmp_path):
    case, out = write_case(tmp_path / "case.toml", spot()), tmp_path / "out"
    hpchoms.run_dns(hpchoms.load_case(case, ["time.end=20"]), out, sampled=True)
    with pytest.raises(hpchoms.InputError, match="holds a sampled DNS"):
        hpchoms.run_dns(case, out, restart=True)
    done = cli("dns", case, "-o", out, "--sampled", "--restart", ranks=2)
    assert "going on from step 2" in done.stdout and "resolved cells stand for 861" in done.stdout
    continued, fresh = summary_of(out), hpchoms.compare(case, tmp_path / "fresh", sampled=True)
    assert continued["fields"]["dns"]["max"] == pytest.approx(fresh["fields"]["dns"]["max"], abs=0.3)
    *_, (time, mesh) = frames(out / "dns.xdmf")
    assert (time, mesh["temperature"].max()) == (40, continued["fields"]["dns"]["max"])
    assert fresh["errors"]["polished"]["l2"] < 2e-3 and not (out / "accuracy.parts").exists()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"domain": {"ball": {"center": [20, 20], "radius": 9}, "mesh_size": 3}, "output": None}, "no box"),
        ({"region": [{"name": "ply", "orientation": {"angle": 30}}]}, "turned"),
    ],
)
def test_what_it_cannot_serve_is_named(solve, change, cause):
    with pytest.raises(hpchoms.InputError, match=f"sampled DNS cannot serve.*{cause}"):
        solve(spot(boundary=[{"on": "all", "temperature": 300}], **change), "run_dns", sampled=True)
