"""The units, the level of temperature and a mirror change neither the answer, nor its bar, nor its route."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hpchoms

DECADES = st.integers(-12, 12).map(lambda power: 1.3 * 10.0**power)
few = settings(max_examples=2)


def part(direct, *, watt=1.0, metre=1.0, second=1.0, kelvin=1.0, level=300.0, mirrored=False):
    """A linear part with a heated phase off its cell's centre, cut cells, a spot and a cooled wall."""
    k, width = watt / metre / kelvin, 12 * metre
    along = (lambda x: 1 - x) if mirrored else (lambda x: x)
    low, high = sorted([along(0.25), along(0.5)])
    return {
        "initial_temperature": level,
        "phases": {
            "resin": {"conductivity": k, "heat_capacity": k * second / metre**2},
            "grain": {"conductivity": 12 * k, "heat_capacity": 3 * k * second / metre**2, "source": watt / metre**3},
        },
        "cell": {
            "period": metre,
            "matrix": "resin",
            "divisions": 4,
            "inclusions": [{"phase": "grain", "shape": "box", "min": [low, 0.25], "max": [high, 1]}],
        },
        "domain": {"box": [width, 6.5 * metre], "divisions": [24, 12]},
        "boundary": [
            {"on": "ymax", "flux": f"{9 * watt / metre**2} * exp(-((x - {along(0.3) * width})/{3 * metre})^2)"},
            {"on": "xmin" if mirrored else "xmax", "convection": {"coefficient": 2 * k / metre, "ambient": level}},
        ],
        "time": {"end": 16 * second, "step": 4 * second},
        "output": {"probes": [[along(0.625) * width, 6.5 * metre]], "micro": False},
        "accuracy": {"direct": direct},
        "method": {"wall_samples": 3},
    }


def answer(folders, case, kelvin=1.0):
    """The route, and (peak and probe, as solved and converged, rise and bar) in K."""
    summary = hpchoms.run(hpchoms.parse_case(case), folders.mktemp("run"))
    readings = [(one, one["converged"]) for one in (summary["hot_spot"], summary["probes"][0])]
    level = case["initial_temperature"]
    numbers = [[(one["temperature"] - level, one["uncertainty"]) for one in pair] for pair in readings]
    return summary["accuracy"]["route"], np.array(numbers) / kelvin


@pytest.fixture(scope="module", params=[True, False], ids=["direct", "patches"])
def usual(request, tmp_path_factory):
    return request.param, *answer(tmp_path_factory, part(request.param))


def assert_same(usual, found, share):
    _, route, numbers = usual
    assert found[0] == route
    assert found[1] == pytest.approx(numbers, abs=share * numbers[0, 0, 0])


@few
@given(DECADES, DECADES, DECADES, DECADES)
def test_units(usual, tmp_path_factory, watt, metre, second, kelvin):
    case = part(usual[0], watt=watt, metre=metre, second=second, kelvin=kelvin, level=300 * kelvin)
    assert_same(usual, answer(tmp_path_factory, case, kelvin), 5e-4)


@few
@given(st.sampled_from([3e4, 0.0]) | st.floats(0, 3000))
def test_the_level(usual, tmp_path_factory, level):
    assert_same(usual, answer(tmp_path_factory, part(usual[0], level=level)), 5e-4)


def test_a_mirror(usual, tmp_path_factory):
    """The grids' diagonals keep their direction, so the meshes are no exact images."""
    assert_same(usual, answer(tmp_path_factory, part(usual[0], mirrored=True)), 1e-3)
