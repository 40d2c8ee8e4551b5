"""The range that `check` foretells, against closed forms for a slab with k = 2 and c = 50."""

import math

import pytest

import hpchoms

HEATED = {"on": "xmax", "flux": 1000}
SIGMA = 5.670374419e-8


def foretold(boundary, width=0.5, **rest):
    case = {
        "phases": {"solid": {"conductivity": 2, "heat_capacity": 50}},
        "domain": {"box": [width, 2 * width], "divisions": [8, 8]},
        "initial_temperature": 300,
        "boundary": boundary,
        **rest,
    }
    return hpchoms.check(hpchoms.parse_case(case))["temperatures"]


@pytest.mark.parametrize(
    ("boundary", "peak"),
    [
        ([HEATED, {"on": "xmin", "temperature": 300}], 550),
        ([HEATED, {"on": "xmin", "convection": {"coefficient": 10, "ambient": 300}}], 650),
        ([HEATED | {"convection": {"coefficient": 10, "ambient": 300}}], 400),
        ([HEATED | {"radiation": {"emissivity": 0.5, "ambient": 300}}], (2000 / SIGMA + 300**4) ** 0.25),
        ([HEATED | {"flux": -100}, {"on": "xmin", "temperature": 300}], 300),
    ],
)
def test_steady_flux(boundary, peak):
    assert foretold(boundary) == pytest.approx([300, peak])


def test_flux_into_a_half_space():
    found = foretold([HEATED], width=10, time={"end": 4, "step": 0.1})
    assert found[1] == pytest.approx(300 + 2000 * math.sqrt(4 / (math.pi * 2 * 50)))


def test_flux_into_a_thin_plate():
    assert foretold([HEATED], width=0.01, time={"end": 0.1, "step": 0.01})[1] == pytest.approx(500)


def test_source_between_walls():
    assert foretold([{"on": ["xmin", "xmax"], "temperature": 300}], source=6400)[1] == pytest.approx(400)
