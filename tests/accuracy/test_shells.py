"""Phases that are out of step, with no direct solve to fall back on."""

import pytest
from support import changed

WAX = {
    "initial_temperature": 300,
    "phases": {
        "metal": {"conductivity": 100, "heat_capacity": 2.5e6},
        "wax": {"conductivity": 0.2, "heat_capacity": "2e6 + 1.5e8/(3*sqrt(pi)) * exp(-((T - 320)/3)^2)"},
    },
    "cell": {
        "period": 3e-3,
        "matrix": "metal",
        "divisions": 16,
        "inclusions": [{"phase": "wax", "shape": "box", "min": [0.0625, 0.0625], "max": [0.9375, 0.9375]}],
    },
    "domain": {"box": [0.06, 0.003], "divisions": [40, 1]},
    "boundary": [{"on": "xmin", "flux": 1e5}],
    "time": {"end": 12, "step": 1},
    "output": {"probes": [[0.0045, 0.0015]], "micro": False},
    "accuracy": {"estimate": False, "direct": False},
}
GLOWING = changed(
    WAX,
    source=3e7,
    phases__wax={"conductivity": 0.2, "heat_capacity": 2e6, "emission": 1e-4},
    boundary=[{"on": "xmin", "temperature": 300}],
    time=None,
)


@pytest.mark.parametrize("case", [WAX, GLOWING], ids=["latent heat", "emission"])
def test_they_mend_the_macro_field_and_conserve_energy(solve, case):
    dns, summary = solve(case, "run_dns")["fields"]["dns"], solve(case)
    one, rise = solve(changed(case, method__shells=1))["fields"]["polished"], dns["max"] - 300
    found = summary["fields"]["polished"]
    assert found["max"] == pytest.approx(dns["max"], abs=0.01 * rise)
    assert found["mean"] == pytest.approx(dns["mean"], abs=0.01 * rise)
    assert found["probes"] == pytest.approx(dns["probes"], abs=0.01 * rise)
    assert abs(found["max"] - dns["max"]) < summary["hot_spot"]["budget"]["model"] < 0.03 * rise
    assert abs(one["mean"] - dns["mean"]) > 3 * abs(found["mean"] - dns["mean"])
    assert abs(summary["stages"]["macro"]["energy"]["imbalance"]) < 1e-5
