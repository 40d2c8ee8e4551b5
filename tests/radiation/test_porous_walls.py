"""The expansion beside the true exchange, in walls of radiating cells."""

import numpy as np
import pytest
from mpi4py import MPI
from radiating import PERIOD, SIGMA, box, wall
from scipy.optimize import brentq
from support import changed

import hpchoms
from hpchoms.accuracy.balance import local_balance
from hpchoms.model.part import PartSolution

QUICK = {"rays": {"factor": 0.1}, "method": {"estimate_cells": 2}}
SQUARES = wall([box([0.1] * 2, [0.9] * 2)], divisions=10) | QUICK


def readings(summary, field):
    return np.array([summary["fields"][field]["mean"], *summary["fields"][field]["probes"]])


@pytest.mark.parametrize("pore", [box([0.1] * 2, [0.9] * 2), box([-0.3, 0.1], [0.5, 0.9])], ids=["whole", "cut"])
def test_a_run_with_no_direct_solve_agrees_with_the_dns(solve, pore):
    case = changed(SQUARES, cell__inclusions=[pore])
    run, dns = solve(case), solve(case, "run_dns")
    assert run["accuracy"]["route"] == "patches"
    assert np.abs(readings(run, "polished") - readings(dns, "dns")).max() < 0.005 * 1200
    flows = [one["boundaries"]["xmin"]["heat_flow"] for one in (run, dns["stages"]["dns"])]
    assert flows[0] == pytest.approx(flows[1], rel=0.01)
    assert dns["stages"]["dns"]["energy"]["imbalance"] < 1e-9


@pytest.mark.parametrize(("source", "walls", "gain"), [(2e5, (1500, 1500), 20), (0, (1650, 1160), 2)])
def test_the_second_order_mends_the_balance_within_cells(solve, source, walls, gain):
    """Under a source it is M_ab that does, and under a steep gradient Q too. The rays' noise is what is left."""
    case = changed(
        SQUARES,
        source=source,
        boundary=[{"on": side, "temperature": value} for side, value in zip(("xmin", "xmax"), walls, strict=True)],
        domain={"box": [10 * PERIOD, 3 * PERIOD], "divisions": [40, 6]},
        offline={"temperatures": {"min": 1150, "max": 1700, "count": 12}},
        method={"estimate_cells": 0, "wall_samples": 0, "shells": 1},
        output=None,
        rays__factor=2,
    )
    run = solve(case)
    _, first, second = local_balance(
        PartSolution(hpchoms.parse_case(case), run["folder"], MPI.COMM_SELF), MPI.COMM_SELF
    )
    assert second < first / gain


def test_the_dns_has_the_true_exchange_between_plates(solve):
    """Four slits between five plates that conduct well: far from linear, and with mirrors for sides."""
    case = wall([box([0.25, 0], [0.75, 1])], divisions=4) | QUICK
    case = changed(case, phases__solid__conductivity=1e7, domain__box=[4 * PERIOD, PERIOD], output=None)
    flow = solve(case, "run_dns")["stages"]["dns"]["boundaries"]["xmin"]["heat_flow"]
    assert flow / PERIOD == pytest.approx(SIGMA * (1500**4 - 300**4) / 4 / (2 / 0.8 - 1), rel=1e-3)


def test_corridors_put_the_expansion_in_doubt(solve):
    case = changed(SQUARES, cell__inclusions=[box([0, 0.2], [1, 0.8])], cell__divisions=5)
    run, dns = solve(case), solve(case, "run_dns")
    assert not run["accuracy"]["expansion_holds"]
    assert np.abs(readings(run, "polished") - readings(dns, "dns")).max() < run["accuracy"]["doubt"]


def test_a_uniform_temperature_gives_no_flux(solve):
    case = changed(
        SQUARES, boundary=[{"on": ["xmin", "xmax"], "temperature": 1500.0}], domain__box=[0.02, PERIOD], output=None
    )
    dns = solve(case, "run_dns")
    assert dns["fields"]["dns"]["max"] == pytest.approx(1500, abs=1e-9) == dns["fields"]["dns"]["min"]
    assert abs(dns["stages"]["dns"]["boundaries"]["xmin"]["heat_flow"]) < 1e-9


def test_a_region_of_gas_is_crossed_by_radiation(solve):
    case = {
        "phases": {"brick": {"conductivity": 2, "emissivity": 0.6}, "air": {"conductivity": 0.05, "transparent": True}},
        "domain": {"box": [0.03, 0.01], "divisions": [6, 2]},
        "region": [
            {"name": "wall", "phase": "brick"},
            {"name": "gap", "phase": "air", "box": {"min": [0.01, -1], "max": [0.02, 1]}},
        ],
        "boundary": [{"on": "xmin", "temperature": 1200}, {"on": "xmax", "temperature": 300}],
        "accuracy": {"estimate": False},
        "rays": {"factor": 0.05},
    }

    def excess(flux):
        hot, cold = 1200 - flux * 0.005, 300 + flux * 0.005
        return 5 * (hot - cold) + SIGMA * (hot**4 - cold**4) / (2 / 0.6 - 1) - flux

    assert solve(case)["boundaries"]["xmin"]["heat_flow"] == pytest.approx(0.01 * brentq(excess, 0, 9e4), rel=1e-3)


def test_the_sampled_dns_is_refused(solve):
    with pytest.raises(hpchoms.InputError, match="rays cross from cell to cell"):
        solve(SQUARES, "run_dns", sampled=True)
