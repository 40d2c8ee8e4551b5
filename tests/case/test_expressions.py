import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hpchoms.case.expressions.functions import FUNCTIONS
from hpchoms.case.expressions.value import Expression
from hpchoms.case.messages import Refusal

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=60)


def in_T(text):
    return Expression(text, ("T",))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 + 3*T^2", 13),
        ("-T^2", -4),
        ("T^3^2", 512),
        ("T**-1", 0.5),
        ("7 % T + 1/T", 1.5),
        ("sin(pi/T) + log(e) + log10(100) + sqrt(8*T)", 8),
        ("erf(T) + erfc(T)", 1),
        ("min(5, T, 3) + max(T, 7)", 9),
        ("where(T > 1, 10, 20) + step(T - 2) + step(-T)", 11),
        ("(1 < T < 3) + (1 < T < 2) + (T == 2)", 2),
        ("4 if T >= 2 and not T > 5 or T < 0 else 5", 4),
        ("\n 3 × T\n − 1", 5),
        ("+".join(["T"] * 1500), 3000),
    ],
    ids=lambda item: str(item)[:30],
)
def test_values(text, expected):
    assert in_T(text)(T=2) == pytest.approx(expected)


def test_result_has_the_shape_of_the_variables_used():
    load = Expression("x + z + t", ("x", "y", "z", "t"))
    assert load.variables == {"x", "z", "t"}
    assert load(x=np.arange(3), y=np.zeros(7), t=10).tolist() == [10, 11, 12]
    assert pickle.loads(pickle.dumps(load)) == load


def test_result_is_not_the_argument():
    T = np.ones(3)
    assert not np.shares_memory(in_T("T")(T=T), T)


@pytest.mark.filterwarnings("error")
def test_overflow_is_quick_and_silent():
    assert in_T("T*9**9**9**9")(T=1) == math.inf
    assert np.isnan(in_T("sqrt(-T)")(T=1))


@pytest.mark.parametrize(
    ("text", "hint"),
    [
        ("T.real", "may hold only"),
        ("[T][0]", "may hold only"),
        ("lambda: T", "may hold only"),
        ("'T'", "may hold only"),
        ("True", "may hold only"),
        ("1j", "may hold only"),
        ("open(T)", "not a known function"),
        ("sqr(T)", '"sqrt"'),
        ("np.exp(T)", "without a prefix"),
        ("exp(T, 2)", "takes 1 argument,"),
        ("2T", "product with *"),
        ("T(1 + T)", "T*(...)"),
        ("1,5*T", "decimals with a point"),
        ("1 + t", "T is temperature, t is time"),
        ("(1 + T", "do not pair up"),
        ("k.csv", "table ="),
        ("1e999", "too large"),
        (" ", "empty"),
        ("T+" * 2000 + "T", "4000 characters"),
        ("(" * 51 + "T" + ")" * 51, "50 levels"),
        ("-" * 3900 + "T*", "formula|levels"),
        ("(0<" * 40 + "T" + "<1)" * 40, "too many comparisons"),
    ],
    ids=lambda item: item[:20],
)
def test_refusals(text, hint):
    with pytest.raises(Refusal) as refusal:
        in_T(text)
    assert any(part in str(refusal.value) for part in hint.split("|"))


@pytest.mark.parametrize("name", FUNCTIONS)
def test_slope_of_every_function(name):
    arguments = ["0.9*T", "1.3 - T^2", "2/T"][: len(FUNCTIONS[name].partials)]
    law = in_T(f"-T * {name}({', '.join(arguments)})")
    T, h = np.array([0.21, 0.55, 0.93]), 1e-6
    assert law.slope(T) == pytest.approx((law(T=T + h) - law(T=T - h)) / (2 * h), rel=1e-6, abs=1e-8)


def test_slope_ignores_the_branch_not_taken():
    law = in_T("where(T > 300, 5 + sqrt(T - 300), 2*T)")
    assert law.slope(np.array([200.0, 300.0, 304.0])).tolist() == [2, 2, 0.25]


@seeded
@given(st.lists(st.floats(-10, 10), min_size=1, max_size=6), st.floats(-3, 3))
def test_polynomials(coefficients, T):
    law = in_T(" + ".join(f"{c!r}*T^{n}" for n, c in enumerate(coefficients)))
    polynomial = np.polynomial.Polynomial(coefficients)
    assert law(T=T) == pytest.approx(polynomial(T), abs=1e-9)
    assert law.slope(np.array([T])) == pytest.approx(polynomial.deriv()(T), abs=1e-9)


@seeded
@given(st.lists(st.sampled_from([*"T12.e+-*/^(),<=[]' ", "exp(", "min(", " if ", " else "]), max_size=8))
def test_any_text_is_evaluated_or_refused(pieces):
    try:
        law = in_T("".join(pieces))
    except Refusal:
        return
    assert law(T=np.ones(2)).dtype == np.float64
