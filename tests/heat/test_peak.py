"""The range that `check` foretells, against closed forms for a slab with k = 2 and c = 50."""

import math

import numpy as np
import pytest

import hpchoms
from hpchoms.case import PhaseLaws
from hpchoms.heat.peak import expected_peak

HEATED = {"on": "xmax", "flux": 1000}
SIGMA = 5.670374419e-8


def slab(boundary, width=0.5, k=2, **rest):
    case = {
        "phases": {"solid": {"conductivity": k, "heat_capacity": 50}},
        "domain": {"box": [width, 2 * width], "divisions": [8, 8]},
        "initial_temperature": 300,
        "boundary": boundary,
        **rest,
    }
    return hpchoms.parse_case(case)


def foretold(case):
    return hpchoms.check(case)["temperatures"]


def by_formula(case):
    return expected_peak(case, PhaseLaws(case, 2), np.ones(1))


@pytest.mark.parametrize(
    ("boundary", "peak"),
    [
        ([HEATED, {"on": "xmin", "temperature": 300}], 550),
        ([HEATED, {"on": "xmin", "convection": {"coefficient": 10, "ambient": 300}}], 650),
        ([HEATED | {"convection": {"coefficient": 10, "ambient": 300}}], 400),
        ([HEATED | {"radiation": {"emissivity": 0.5, "ambient": 300}}], (2000 / SIGMA + 300**4) ** 0.25),
    ],
)
def test_steady_flux(boundary, peak):
    assert foretold(slab(boundary)) == pytest.approx([300, peak])
    assert by_formula(slab(boundary)) == pytest.approx(peak)


def test_a_flux_that_cools():
    assert foretold(slab([HEATED | {"flux": -100}, {"on": "xmin", "temperature": 300}])) == pytest.approx([275, 300])


def test_flux_into_a_half_space():
    found = foretold(slab([HEATED], width=10, time={"end": 4, "step": 0.1}))
    assert found[1] == pytest.approx(300 + 2000 * math.sqrt(4 / (math.pi * 2 * 50)))


def test_flux_into_a_thin_plate():
    """The heated face is q L / 3k above the mean, which the slab formula gives."""
    case = slab([HEATED], width=0.01, time={"end": 0.1, "step": 0.01})
    assert by_formula(case) == pytest.approx(500)
    assert foretold(case)[1] == pytest.approx(500 + 10 / 6, abs=0.05)


@pytest.mark.parametrize(
    ("boundary", "source", "peak"),
    [
        ([{"on": ["xmin", "xmax"], "temperature": 300}], 6400, 304),
        ([{"on": ["ymin", "ymax"], "temperature": 300}], 800, 400),
        ([{"on": "ymin", "temperature": 300}], 800, 700),
        ([{"on": "ymin", "convection": {"coefficient": 8, "ambient": 300}}], 800, 800),
        ([{"on": "ymin", "temperature": 300}, {"on": "ymax", "flux": 500}], 0, 800),
        ([{"on": "xmin", "temperature": 300}, {"on": "xmax", "flux": 500}], 0, 305),
    ],
)
def test_heat_takes_the_conductivity_and_the_length_of_its_own_way(boundary, source, peak):
    case = slab(boundary, k=[50, 1], source=source)
    assert foretold(case)[1] == pytest.approx(peak, rel=1e-3)
    assert by_formula(case) == pytest.approx(peak)


def test_heat_that_turns_a_corner():
    case = slab([{"on": "ymin", "temperature": 300}, {"on": "xmax", "flux": 500}], k=[50, 1])
    assert foretold(case)[1] == pytest.approx(800, rel=0.01)
    assert by_formula(case) == pytest.approx(800)


def test_a_pulse_much_shorter_than_the_run_is_not_missed():
    case = slab([], source="5e6 * exp(-((t - 0.503) / 1e-3)**2)", time={"end": 1, "step": 1e-4})
    assert foretold(case)[1] - 300 == pytest.approx(5e3 * math.sqrt(math.pi) / 50, rel=0.05)
