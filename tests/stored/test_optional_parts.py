"""Results that commit a3a7352 wrote, with the optional parts of format 1. Never make `format1_optional/` anew."""

import shutil
from pathlib import Path

import pytest
from support import frames, summary_of

import hpchoms

STORED = Path(__file__).parent / "format1_optional"


@pytest.fixture
def copy_of(tmp_path):
    return lambda name: shutil.copytree(STORED / name, tmp_path / name)


def stored_case(folder, *overrides):
    moved = [f"cell.image={STORED / 'scan.npy'}"] if folder.name == "scan" else []
    return hpchoms.load_case(folder / "resolved.toml", [*moved, *overrides])


@pytest.mark.parametrize("name", ["regions", "scan", "disc"])
def test_the_dns_opens(copy_of, name):
    folder = copy_of(name)
    *_, (_, mesh) = frames(folder / "dns.xdmf")
    assert mesh["temperature"].max() == pytest.approx(summary_of(folder)["fields"]["dns"]["max"])
    hottest = mesh.points[mesh["temperature"].argmax(), :2]
    assert hpchoms.open_result(folder).temperature(hottest, field="dns") == pytest.approx(mesh["temperature"].max())


@pytest.mark.parametrize("name", ["regions", "scan"])
def test_the_micro_field_is_made_again(copy_of, name):
    folder = copy_of(name)
    summary, result = summary_of(folder), hpchoms.open_result(folder)
    probe = summary["probes"][0]["position"]
    assert result.temperature(probe) == pytest.approx(summary["fields"]["second_order"]["probes"][0])
    assert result.temperature(probe, polish=True) == pytest.approx(summary["fields"]["dns"]["probes"][0], abs=0.2)
    assert summary["title"] in hpchoms.write_report(folder).read_text()


@pytest.mark.parametrize(("name", "end", "sampled"), [("regions", 0.6, False), ("scan", 8, True)])
def test_both_solves_go_on(copy_of, tmp_path, name, end, sampled):
    folder = copy_of(name)
    case = stored_case(folder, f"time.end={end}")
    continued = hpchoms.compare(case, folder, restart=True, sampled=sampled)
    fresh = hpchoms.compare(case, tmp_path / "fresh", sampled=sampled)
    assert continued["stages"]["offline"]["solved"] == 0
    assert continued["fields"]["dns"]["max"] == pytest.approx(fresh["fields"]["dns"]["max"], abs=0.05)
    assert continued["hot_spot"]["temperature"] == pytest.approx(fresh["hot_spot"]["temperature"], abs=0.2)


def test_a_dns_goes_on_with_the_mesh_that_gmsh_made(copy_of):
    folder = copy_of("disc")
    nodes = summary_of(folder)["stages"]["dns"]["nodes"]
    summary = hpchoms.run_dns(stored_case(folder, "time.end=0.4"), folder, restart=True)
    assert summary["stages"]["dns"]["nodes"] == nodes
    assert summary["fields"]["dns"]["max"] == pytest.approx(378.649, abs=0.01)  # as that commit goes on
