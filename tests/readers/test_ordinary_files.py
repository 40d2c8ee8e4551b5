"""Files as users bring them, each of which once gave a wrong number or a needless refusal."""

from pathlib import Path

import numpy as np
import pytest
from support import cli, summary_of

import hpchoms

INPUTS = Path(__file__).parent / "inputs"
ALONG, ACROSS = 5.5, 20 / 11  # equal layers of 1 and 10


def offline(name, folder, *overrides):
    return hpchoms.run_offline(hpchoms.load_case(INPUTS / name / "case.toml", overrides), folder / name, overwrite=True)


def diagonal(summary):
    return np.diagonal(summary["effective"]["conductivity"][0])


@pytest.mark.parametrize(
    ("name", "overrides", "expected"),
    [
        ("cae-reference-point", [], [ALONG, ACROSS]),
        ("cae-set-name-clash", [], [ALONG, ACROSS]),
        ("cae-two-instances", [], [ALONG, ACROSS]),
        ("inp-material-names", [], [ALONG, ACROSS]),
        ("empty-phase-image", ["phases.fibre.id=255"], [ALONG, ACROSS]),
        ("empty-phase-name", ['phases.fibre.id="fibres"'], [ALONG, ACROSS]),
        ("vtu-wrong-array", ['cell.tags="TowIndex"'], [ALONG, ACROSS]),
        ("format-png", [], [ALONG, ACROSS]),
        ("format-dream3d", [], [ALONG, ALONG, ACROSS]),
        ("format-raw-mhd", [], [ALONG, ALONG, ACROSS]),
        ("format-slices", [], [ALONG, ALONG, ACROSS]),
        ("one-phase-many-sets", [], [1, 1]),
        ("orientation-ignored", [], [1, ACROSS]),
        ("orientation-ignored", ["cell.orientation=false"], [ALONG, 1]),
        ("unmeshed-pores", ["cell.pores=true"], [0.75, 0]),
        ("dream3d-nx-spacing", [], [2.025282, 2.025282, 2.943742]),
        ("ome-folder-spacing", [], [2.025282, 2.025282, 2.943742]),
        ("tiff-zstd-predictor", [], [2.110145, 2.110145, 2.671945]),
        ("tiff-lzw-bigendian", [], [3.25, 3.25, 40 / 31]),
        ("tiff-appended-blocks", [], [ALONG, ALONG, ACROSS]),
        ("png-palette-folder", [], [ACROSS, ALONG, ALONG]),
        ("exodus-elem-num-map", [], [ALONG, 1]),
        ("nastran-nested-include", [], [1, 1]),
    ],
)
def test_effective_conductivity(tmp_path, name, overrides, expected):
    assert diagonal(offline(name, tmp_path, *overrides)) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("name", "overrides", "expected", "warning"),
    [
        ("exodus-set-ids", [], 300.5, "'1' is both a side set and a node set"),
        ("exodus-set-ids", ['boundary.0.on="nodeset.1"'], 302, None),
        ("exodus-tri-sides", [], 300.5, None),
        ("exodus-tri-sides", ["domain.mesh=shell.exo"], 300.5, None),
        ("exodus-tri-sides", ["domain.mesh=shell_edges_only.exo"], 300.5, None),
        ("geo-scaling-factor", [], 302, None),
        ("geo-scaling-factor", ["domain.scale=10", "domain.mesh_size=0.02"], 320, "domain.scale applies on top"),
        ("group-named-all", ['boundary.0.on="name.all"'], 500, None),
        ("nastran-no-enddata", [], 300.25, "no ENDDATA"),
        ("xlsx-merged-heading", [], 645.015, None),
    ],
)
def test_hot_spot(tmp_path, name, overrides, expected, warning):
    summary = hpchoms.run(
        hpchoms.load_case(INPUTS / name / "case.toml", [*overrides, "accuracy.estimate=false"]), tmp_path
    )
    assert summary["hot_spot"]["temperature"] == pytest.approx(expected, abs=0.005)
    assert warning in "".join(summary["warnings"]) if warning else not summary["warnings"]


def test_stated_spacing_gives_what_the_period_would(tmp_path):
    stated = diagonal(offline("tiff-voxel-spacing", tmp_path))
    assert stated == pytest.approx(diagonal(offline("tiff-voxel-spacing", tmp_path, "cell.period=[1,1,1]")), rel=1e-6)


@pytest.mark.parametrize(
    ("name", "warning"),
    [
        ("saveall-ids-swapped", "SaveAll"),
        ("vtu-wrong-array", "'RegionIndex', not from 'TowIndex'"),
        ("cae-set-name-clash", "Assembly.Set-1"),
    ],
)
def test_guesses_reach_the_summary(tmp_path, name, warning):
    assert warning in "\n".join(offline(name, tmp_path)["warnings"])


@pytest.mark.parametrize(
    ("case", "cause"),
    [
        ("axisymmetric-inp/case.toml", "DCAX4 are axisymmetric"),
        ("empty-phase-image/case.toml", r"phases.fibre \(id 1\) matches nothing.* 0, 255"),
        ("empty-phase-name/case.toml", "phases.fibre .*matches nothing.*'RESIN', 'FIBRES'"),
        ("loose-body/case.toml", "'A' .* 'B' .*without sharing"),
        ("loose-body/transient.toml", "'A' .* 'B' .*without sharing"),
        ("tied-part/case.toml", "crack"),
        ("table-unsorted/case.toml", "sort = true"),
        ("tangled-part/case.toml", r"elements 21, 22 are inverted .* at \(0.8"),
        ("group-named-all/case.toml", "'all' is ambiguous.*name.all.*part.all"),
        ("xlsx-time-cells/case.toml", "cell A2: column 1 seems to be the time"),
    ],
)
def test_refusals(tmp_path, case, cause):
    run = hpchoms.run_offline if case.startswith("empty") else hpchoms.run
    with pytest.raises(hpchoms.InputError, match=cause):
        run(INPUTS / case, tmp_path / "out")


@pytest.mark.parametrize(
    ("name", "key", "overrides", "expected"),
    [
        ("table-step", "conductivity", [], [10, 12, 30]),
        ("table-transition-row", "heat_capacity", [], [20, 22, 24]),
        ("table-unsorted", "conductivity", ["phases.a.conductivity.sort=true"], [10, 15, 20]),
    ],
)
def test_tables(name, key, overrides, expected):
    law = getattr(hpchoms.load_case(INPUTS / name / "case.toml", overrides).phases["a"], key)
    assert law(T=np.array([300.0, 400.0, 500.0])) == pytest.approx(expected)


def test_a_contact_that_is_not_honoured_is_named_on_the_screen_and_in_the_summary(tmp_path):
    printed = cli("run", INPUTS / "gap-conductance" / "case.toml", "-o", tmp_path / "out").stdout
    warnings = "\n".join(summary_of(tmp_path / "out")["warnings"])
    for text in ("*Gap Conductance ignored", "3 doubled nodes were merged"):
        assert text in printed and text in warnings


def test_the_advice_for_that_contact_gives_the_right_temperature(tmp_path):
    case = hpchoms.load_case(INPUTS / "gap-conductance" / "case.toml").resolved()
    case["region"] = [{"name": name, "group": name, "phase": "a"} for name in "ab"]
    case["region"][0]["name"], case["region"][1]["name"] = "left", "right"
    case["interface"] = [{"between": ["left", "right"], "conductance": 1}]
    summary = hpchoms.run(hpchoms.parse_case(case), tmp_path / "out")
    assert summary["hot_spot"]["temperature"] == pytest.approx(600)
