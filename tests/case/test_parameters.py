"""[parameters], in expressions and in place of numbers."""

import tomllib

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import composite, write_case

from hpchoms.case import load_case, parse_case
from hpchoms.errors import InputError

CASE = """
title = "r and q stay words"
source = "q * exp(-(x - edge/2)^2 / r^2)"

[parameters]
edge = "n * period"
n = 3
period = 0.1
r = 0.3
q = 1e5

[phases.r]
conductivity = ["n * T", "n"]
[phases.q]
conductivity = { table = [[200, "n"], ["200 * n", 1]] }

[cell]
period = "period"
matrix = "r"
divisions = "4 * edge / period"
inclusions = [{ phase = "q", shape = "ball", center = [0.5, "1 - r"], radius = "r" }]

[domain]
box = ["edge", "2 * edge"]

[[region]]
name = "r"
box = { min = [0, 0], max = ["edge", "r * edge"] }
"""


def test_one_change_moves_a_radius_a_region_and_a_load(tmp_path):
    (tmp_path / "case.toml").write_text(CASE)
    case = load_case(tmp_path / "case.toml", ["parameters.r=0.2", "q=7"])
    assert case.parameters == pytest.approx({"edge": 0.3, "n": 3, "period": 0.1, "r": 0.2, "q": 7})
    assert (case.cell.inclusions[0].radius, case.cell.inclusions[0].center) == (0.2, (0.5, 0.8))
    assert case.region[0].box.max == pytest.approx((0.3, 0.06))
    assert case.source(x=0.35) == pytest.approx(7 / 2.718281828)
    assert case.phases["q"].conductivity(T=400.0) == 2
    assert (case.cell.divisions, case.cell.matrix, case.title) == (12, "r", "r and q stay words")
    assert parse_case(case.resolved()) == case and case.warnings() == []


@given(st.floats(-1e6, 1e6))
def test_a_parameter_is_one_number_whatever_stands_beside_it(value):
    case = parse_case(composite(parameters={"e5": value, "lambda": 2}, source="1e5 + 1.e5 - e5^lambda + x"))
    assert case.source(x=0.0) == pytest.approx(2e5 - value**2)


@pytest.mark.parametrize(
    ("parameters", "changes", "message"),
    [
        ({"a": "b", "b": "2 * a"}, {}, "is defined by itself"),
        ({"T": 300}, {}, "parameters.T: T already has a meaning"),
        ({"my load": 1}, {}, "cannot be a name"),
        ({"a": [1, 2]}, {}, "parameters.a: must be a number"),
        ({"a": "2 * t"}, {}, "parameters.a: must be a number, so it cannot depend on t"),
        ({"a": "1 / 0"}, {}, "not a finite number"),
        ({"a": "__import__('os')"}, {}, "not a known function"),
        ({"source": 1e5}, {}, "parameters.source: belongs at the top"),
        ({"power": 1}, {"source": "2 * powr"}, 'source: "powr" is not a known name. Did you mean "power"'),
        ({"a": 1}, {"time__end": "a - 2"}, 'time.end: must be greater than 0, not "a - 2", which is -1'),
        ({"a": 5}, {"cell__divisions": "a / 2"}, "cell.divisions: must be a whole number .* which is 2.5"),
        (3, {}, "parameters: must be a table"),
        (None, {"params": {"a": 1}}, 'Did you mean "parameters"'),
    ],
)
def test_refusals(parameters, changes, message):
    with pytest.raises(InputError, match=message):
        parse_case(composite(parameters=parameters, **changes))


def test_a_parameter_that_does_nothing_is_pointed_out(tmp_path):
    path = write_case(tmp_path / "case.toml", composite(parameters={"power": 1, "spare": 2}, source="power"))
    assert load_case(path).warnings() == ["parameters.spare: is not used by any key."]
    with pytest.raises(InputError, match='parameters.powr: no key uses it. Did you mean "power"'):
        load_case(path, ["parameters.powr=2"])


def test_one_case_does_not_see_the_parameters_of_another():
    parse_case(tomllib.loads(CASE))
    with pytest.raises(InputError, match="not a known name"):
        parse_case(composite(source="q"))
