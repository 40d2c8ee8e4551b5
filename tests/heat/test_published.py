"""Benchmarks that standards have published."""

from pathlib import Path

import numpy as np
import pytest
from support import table_of

import hpchoms

CASES = Path(__file__).parent / "published"


def converged(name, folder, *overrides):
    """The probes, and the heat flows by name."""
    summary = hpchoms.run(hpchoms.load_case(CASES / f"{name}.toml", overrides), folder)
    flows = {key: entry["converged"] for key, entry in summary["boundaries"].items()}
    return [probe["converged"] for probe in summary["probes"]], flows


def test_iso_10211_case_2(tmp_path):
    probes, flows = converged("iso10211-2", tmp_path)
    published = [7.1, 0.8, 7.9, 6.3, 0.8, 16.4, 16.3, 16.8, 18.3]
    assert [probe["temperature"] for probe in probes] == pytest.approx(published, abs=0.1)
    assert [flows[name]["heat_flow"] for name in ("ymin", "ymax")] == pytest.approx([9.5, -9.5], rel=0.01)


def test_iso_10211_case_3(tmp_path):
    probes, flows = converged("iso10211-3", tmp_path, "domain.mesh_size=0.1")
    assert [probe["temperature"] for probe in probes] == pytest.approx([11.32, 11.11], abs=0.1)
    for name, published in {"alpha": 46.09, "beta": 13.89, "gamma": -59.98}.items():
        assert abs(flows[name]["heat_flow"] - published) < min(flows[name]["uncertainty"], 0.01 * abs(published))


def test_the_nafems_ring(tmp_path):
    [probe], _ = converged("nafems-axi", tmp_path)
    assert abs(probe["temperature"] - 332.97) < probe["uncertainty"] < 0.2


def test_a_probes_history_is_covered_early_in_the_run_too(tmp_path):
    case, fine = (
        hpchoms.load_case(CASES / "nist-kaowool.toml", ["domain.divisions=[70, 1]", *keys])
        for keys in (["time.step=24"], ["time.step=2", "time.scheme=bdf2", "accuracy.estimate=false"])
    )
    probe = hpchoms.run(case, tmp_path / "own")["probes"][0]
    hpchoms.run(fine, tmp_path / "fine")
    own, exact = (table_of(tmp_path / name / "probes.csv") for name in ("own", "fine"))
    worst = np.abs(own["probe0_polished"] - np.interp(own["time"], exact["time"], exact["probe0_polished"])).max()
    assert 3 * probe["uncertainty"] < worst < probe["history_uncertainty"] < 3 * worst
