"""The bounds of an expression hold all its values."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hpchoms.case.expressions.functions import FUNCTIONS
from hpchoms.case.expressions.value import Expression

CALLS = [f"{name}({', '.join(['x', 't - 1', 'x*t'][: len(one.partials)])})" for name, one in FUNCTIONS.items()]
CALLS.remove("pow(x, t - 1)")  # of a negative x, it exists only at single points
TEXTS = [*CALLS, "x^2 - t^3", "x/t", "abs(x)^t", "(x > t)*(x <= 1) - (t >= 0.5)", "exp(-((x - t)/0.01)^2)"]
INTERVALS = st.tuples(st.floats(-7, 7), st.floats(1e-3, 5)).map(lambda pair: (pair[0], pair[0] + pair[1]))


@pytest.mark.parametrize("text", TEXTS)
@settings(max_examples=15)
@given(INTERVALS, INTERVALS)
def test_no_value_lies_outside(text, x, t):
    expression = Expression(text, ("x", "t"))
    with np.errstate(all="ignore"):
        values = expression(x=np.linspace(*x, 41)[:, None], t=np.linspace(*t, 41))
        low, high = expression.bounds(x=x, t=t)
    values = values[np.isfinite(values)]
    slack = 1e-12 * (1 + np.abs(values))
    assert (values >= low - slack).all() and (values <= high + slack).all()


def test_they_are_tight_where_a_variable_occurs_once():
    spot = Expression("3*exp(-((x - 0.4)/1e-6)^2)", ("x",))
    assert spot.bounds(x=(0, 1)) == pytest.approx((0, 3)) and spot.bounds(x=(0.5, 1)) == pytest.approx((0, 0))
