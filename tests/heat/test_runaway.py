"""Sources that grow with the temperature, against Frank-Kamenetskii's slab and blow-up in closed form."""

import re

import numpy as np
import pytest
from heat.slabs import case_of, final, simulation, walls

from hpchoms.heat.runaway import Runaway
from hpchoms.mesh.structured import unit_grid

CRITICAL = 3.513830719  # of u'' + strength exp(u) = 0 on a slab of unit width
SLAB = unit_grid([64, 1])


def reacting(source, boundary=None, **keys):
    phase = {"conductivity": keys.pop("conductivity", 1), "heat_capacity": 1, "source": source}
    return case_of({"fuel": phase}, walls(300, 300) if boundary is None else boundary, **keys)


def cool_peak(strength):
    """The lower root of theta = sqrt(2 strength) cosh(theta / 4) gives the stable peak."""
    theta = 0.0
    for _ in range(2000):
        theta = np.sqrt(2 * strength) * np.cosh(theta / 4)
    return 2 * np.log(np.cosh(theta / 4))


@pytest.mark.parametrize("guess", [300, 330, 400])
@pytest.mark.parametrize("share", [0.5, 0.995])
def test_below_the_critical_strength_the_cool_state_is_found(share, guess):
    run = simulation(reacting(f"{10 * share * CRITICAL} * exp((T - 300) / 10)", initial_temperature=guess), SLAB)
    (state,) = run
    assert (state.extremes[1] - 300) / 10 == pytest.approx(cool_peak(share * CRITICAL), rel=3e-3)
    assert state.heat[1] == pytest.approx(-state.heat[3])
    assert not run.stepper.warnings()


@pytest.mark.parametrize("share", [1.005, 2, 50])
def test_above_it_the_runaway_is_named(share):
    with pytest.raises(Runaway, match=r"thermal runaway: there is no steady state.*phases\.fuel\.source"):
        final(reacting(f"{10 * share * CRITICAL} * exp((T - 300) / 10)"), SLAB)


@pytest.mark.parametrize("conductivity", [1, "1 + T / 1e7"])
def test_a_linear_source_past_the_first_eigenvalue_has_only_an_unstable_state(conductivity):
    def peak(slope):
        return final(reacting(f"100 + {slope} * (T - 300)", conductivity=conductivity), SLAB).extremes[1]

    assert peak(9) == pytest.approx(300 + 100 / 9 * (1 / np.cos(1.5) - 1), rel=2e-3)
    with pytest.raises(Runaway):
        peak(11)


def test_an_ignition_that_levels_off_gives_the_hot_state_and_says_so():
    run = simulation(reacting("min(50 * exp((T - 300) / 10), 4000)"), unit_grid([200, 1]))
    (state,) = run
    assert state.extremes[1] == pytest.approx(800, rel=5e-3)
    assert "ignite" in run.stepper.warnings()[0]


@pytest.mark.parametrize("adaptive", [False, True])
def test_a_blow_up_in_time_is_named_with_its_time(adaptive):
    time = {"end": 2, "step": 0.01, "scheme": "bdf2", "adaptive": adaptive, "tolerance": 0.002}
    with pytest.raises(Runaway, match="blows up") as caught:
        final(reacting("10 * exp((T - 300) / 10)", [], initial_temperature=300, time=time), unit_grid([1, 1]))
    assert float(re.search(r"t = ([\d.]+)", str(caught.value))[1]) == pytest.approx(1, rel=0.02)


def test_a_step_too_long_for_a_growing_source_is_cut():
    run = simulation(reacting("3 * T", [], initial_temperature=300, time={"end": 1, "step": 1}), unit_grid([2, 2]))
    assert (np.diff([state.extremes[0] for state in run]) > 0).all()  # one step would give -150
    assert "faster than the time step" in run.stepper.warnings()[0]
