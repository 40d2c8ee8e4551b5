"""Interval arithmetic: for each operation, bounds on its result over intervals of its arguments.

The bounds may be too wide, but are never too narrow, so they show what samples would miss.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from hpchoms.case.expressions.functions import OPERATIONS

Interval = tuple[Any, Any]  # arrays of the lowest and the highest values
Rule = Callable[..., Interval]


def _hull(*values: Any) -> Interval:
    stacked = np.array(np.broadcast_arrays(*values), float)
    return np.fmin.reduce(stacked), np.fmax.reduce(stacked)


def _holds_zero(a: Interval) -> Any:
    return (a[0] <= 0) & (a[1] >= 0)


def _unless(condition: Any, result: Interval, instead: Interval = (-np.inf, np.inf)) -> Interval:
    return np.where(condition, instead[0], result[0]), np.where(condition, instead[1], result[1])


def _monotone(name: str, low: float = -np.inf, high: float = np.inf) -> Rule:
    """For a function that only rises or only falls, where it is defined."""
    return lambda a: _hull(*(OPERATIONS[name].apply(np.clip(end, low, high)) for end in a))


def _magnitude(a: Interval) -> Interval:
    low, high = _hull(np.abs(a[0]), np.abs(a[1]))
    return np.where(_holds_zero(a), 0.0, low), high


def _product(a: Interval, b: Interval) -> Interval:
    return _hull(*(np.where((x == 0) | (y == 0), 0.0, x * y) for x in a for y in b))


def _quotient(a: Interval, b: Interval) -> Interval:
    return _product(a, _unless(_holds_zero(b), (1 / b[1], 1 / b[0])))


def _power(a: Interval, b: Interval) -> Interval:
    whole = (b[0] == b[1]) & (b[0] == np.round(b[0]))
    base = _unless(whole, (np.maximum(a[0], 0), np.maximum(a[1], 0)), _unless(b[0] % 2 == 0, a, _magnitude(a)))
    return _unless((b[0] < 0) & (base[0] < 0) & (base[1] >= 0), _hull(*(x**y for x in base for y in b)))


def _sine(a: Interval) -> Interval:
    low, high = _hull(np.sin(a[0]), np.sin(a[1]))
    trough, crest = (
        np.floor(a[1] / (2 * np.pi) - phase) >= np.ceil(a[0] / (2 * np.pi) - phase) for phase in (-0.25, 0.25)
    )
    return np.where(trough, -1.0, low), np.where(crest, 1.0, high)


def _tangent(a: Interval) -> Interval:
    return _unless(np.round(a[0] / np.pi) != np.round(a[1] / np.pi), (np.tan(a[0]), np.tan(a[1])))


def _angle(a: Interval, b: Interval) -> Interval:
    corners = _hull(*(np.arctan2(y, x) for y in a for x in b))
    return _unless(_holds_zero(a) & (b[0] <= 0), corners, (-np.pi, np.pi))


def _remainder(a: Interval, b: Interval) -> Interval:
    first, last = map(np.floor, _quotient(a, b))
    taken = _product((first, first), b)
    return _unless(first != last, (a[0] - taken[1], a[1] - taken[0]), _hull(0.0, *b))


def _truth(a: Interval) -> Interval:
    return 1.0 * ~_holds_zero(a), 1.0 * ((a[0] != 0) | (a[1] != 0))


def _negation(a: Interval) -> Interval:
    low, high = _truth(a)
    return 1 - high, 1 - low


def _difference(a: Interval, b: Interval) -> Interval:
    return a[0] - b[1], a[1] - b[0]


def _choice(condition: Interval, a: Interval, b: Interval) -> Interval:
    surely, maybe = _truth(condition)
    return _unless(surely == 1, _unless(maybe == 0, _hull(*a, *b), b), a)


def _endwise(function: Callable[[Any, Any], Any], of: Rule = lambda a: a) -> Rule:
    """For a function that rises with what `of` makes of each argument."""
    return lambda a, b: (function(of(a)[0], of(b)[0]), function(of(a)[1], of(b)[1]))


def _comparison(name: str) -> Rule:
    test = OPERATIONS[name].apply
    return lambda a, b: _hull(test(a[0], b[1]), test(a[1], b[0]))


_MONOTONE = ("atan", "sinh", "tanh", "exp", "erf", "erfc", "sign", "floor", "ceil", "step", "UAdd", "USub")
RULES: dict[str, Rule] = {
    **{name: _monotone(name) for name in _MONOTONE},
    **{name: _monotone(name, 0) for name in ("log", "ln", "log10", "sqrt")},
    **{name: _monotone(name, -1, 1) for name in ("asin", "acos")},
    **{name: _comparison(name) for name in ("Lt", "LtE", "Gt", "GtE")},
    **dict.fromkeys(("pow", "Pow"), _power),
    **dict.fromkeys(("mod", "Mod"), _remainder),
    "sin": _sine,
    "cos": lambda a: _sine((a[0] + np.pi / 2, a[1] + np.pi / 2)),
    "tan": _tangent,
    "atan2": _angle,
    "cosh": lambda a: _monotone("cosh")(_magnitude(a)),
    "abs": _magnitude,
    "hypot": _endwise(np.hypot, _magnitude),
    "min": _endwise(np.minimum),
    "max": _endwise(np.maximum),
    "where": _choice,
    "Add": _endwise(np.add),
    "Sub": _difference,
    "Mult": _product,
    "Div": _quotient,
    "Not": _negation,
    "And": _endwise(np.minimum, _truth),
    "Or": _endwise(np.maximum, _truth),
    "Eq": lambda a, b: _negation(_difference(a, b)),
    "NotEq": lambda a, b: _truth(_difference(a, b)),
}
