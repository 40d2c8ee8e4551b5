"""A hot piece that is set on a cold one."""

import numpy as np
import pytest
from plates import EXACT
from scipy.special import erf
from support import changed, composite

from hpchoms import InputError

HOT = {"name": "hot", "phase": "steel", "box": {"min": [0.5, 0], "max": [1, 1]}, "initial_temperature": 500}
PAIR = {
    "phases": {"wood": {"conductivity": 1, "heat_capacity": 1}, "steel": {"conductivity": 4, "heat_capacity": 4}},
    "domain": {"box": [1, 0.1], "divisions": [100, 1]},
    "region": [{"name": "cold", "phase": "wood", "initial_temperature": 300}, HOT],
    "time": {"end": 0.01, "step": 2e-4},
    "output": {"probes": [[0.5, 0], [0.4, 0]]},
}


def test_they_touch_at_the_mean_by_their_effusivities(solve):
    for probe, exact in zip(solve(PAIR)["probes"], [460, 460 - 160 * erf(0.5)], strict=True):
        assert abs(probe["temperature"] - exact) < probe["uncertainty"] < 1.5


@pytest.mark.parametrize("workflow", ["run", "run_dns"])
@pytest.mark.parametrize("interface", [[], [{"between": ["cold", "hot"], "conductance": 30}]])
def test_a_coarse_mesh_keeps_their_heat_with_the_latent_one(solve, workflow, interface):
    case = changed(PAIR | EXACT, domain__divisions=[4, 1], time={"end": 1e3, "step": 100}, interface=interface)
    case["phases"]["wood"]["latent_heat"] = {"heat": 100, "solidus": 350, "liquidus": 351}
    assert solve(case, workflow)["regions"]["cold"]["mean"] == pytest.approx(440)


def test_regions_of_cells_on_every_route(solve):
    region = {"name": "hot", "box": {"min": [0.5, 0], "max": [1, 1]}, "initial_temperature": "500 - 20*y"}
    case = composite(source=0, boundary=[], region=[region], cell__period=1 / 16, cell__divisions=4, output=None)
    case = changed(case, phases__matrix__emission=None, phases__fibre__emission=None, accuracy__direct=False)
    case = changed(case, time={"end": 0.01, "step": 0.001}, domain__divisions=32)
    exact = solve(case, "run_dns")
    assert exact["fields"]["dns"]["max_over_run"] == 500
    for summary in (solve(case), solve(changed(case, accuracy__tolerance=0.05), "run_dns", sampled=True)):
        for name, entry in exact["regions"].items():
            assert np.allclose([summary["regions"][name][key] for key in entry], list(entry.values()), 0, 0.5)


def test_a_region_with_none_is_refused(solve):
    with pytest.raises(InputError, match='initial_temperature: is missing for the region "cold"'):
        solve(changed(PAIR, region=[{"name": "cold", "phase": "wood"}, HOT]))
