"""The operations that an expression may use, each with its derivative."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from hpchoms.arrays import Array


class Operation(NamedTuple):
    """`partials` holds the derivative by each argument, as a function of all the arguments."""

    apply: Callable[..., Any]
    partials: tuple[Callable[..., Any], ...]


def _flat(*_: Array) -> float:
    return 0.0


def _test(compare: Callable[..., Any]) -> Operation:
    return Operation(lambda a, b: compare(a, b) * 1.0, (_flat, _flat))


def _each(function: Callable[[float], float]) -> Callable[[Array], Array]:
    # numpy has no erf, and importing scipy would slow every start.
    return lambda a: np.asarray(np.frompyfunc(function, 1, 1)(a), dtype=float)


def _first_share(a: Array, b: Array) -> Array:
    return 0.5 + 0.5 * np.sign(a - b)


def _erf_slope(a: Array) -> Array:
    return 2 / math.sqrt(math.pi) * np.exp(-a * a)


CONSTANTS = {"pi": math.pi, "e": math.e}

FUNCTIONS = {
    "sin": Operation(np.sin, (np.cos,)),
    "cos": Operation(np.cos, (lambda a: -np.sin(a),)),
    "tan": Operation(np.tan, (lambda a: np.cos(a) ** -2,)),
    "asin": Operation(np.arcsin, (lambda a: (1 - a * a) ** -0.5,)),
    "acos": Operation(np.arccos, (lambda a: -((1 - a * a) ** -0.5),)),
    "atan": Operation(np.arctan, (lambda a: 1 / (1 + a * a),)),
    "atan2": Operation(np.arctan2, (lambda a, b: b / (a * a + b * b), lambda a, b: -a / (a * a + b * b))),
    "sinh": Operation(np.sinh, (np.cosh,)),
    "cosh": Operation(np.cosh, (np.sinh,)),
    "tanh": Operation(np.tanh, (lambda a: np.cosh(a) ** -2,)),
    "exp": Operation(np.exp, (np.exp,)),
    "log": Operation(np.log, (lambda a: 1 / a,)),
    "ln": Operation(np.log, (lambda a: 1 / a,)),
    "log10": Operation(np.log10, (lambda a: 1 / (a * math.log(10)),)),
    "sqrt": Operation(np.sqrt, (lambda a: 0.5 / np.sqrt(a),)),
    "pow": Operation(np.power, (lambda a, b: b * a ** (b - (b != 0)), lambda a, b: a**b * np.log(a))),
    "hypot": Operation(np.hypot, (lambda a, b: a / np.hypot(a, b), lambda a, b: b / np.hypot(a, b))),
    "erf": Operation(_each(math.erf), (_erf_slope,)),
    "erfc": Operation(_each(math.erfc), (lambda a: -_erf_slope(a),)),
    "abs": Operation(np.abs, (np.sign,)),
    "sign": Operation(np.sign, (_flat,)),
    "floor": Operation(np.floor, (_flat,)),
    "ceil": Operation(np.ceil, (_flat,)),
    "mod": Operation(np.mod, (lambda a, b: 1.0, lambda a, b: -np.floor(a / b))),
    "min": Operation(np.minimum, (lambda a, b: _first_share(b, a), _first_share)),
    "max": Operation(np.maximum, (_first_share, lambda a, b: _first_share(b, a))),
    "step": Operation(lambda a: np.heaviside(a, 1.0), (_flat,)),
    "where": Operation(np.where, (_flat, lambda c, a, b: (c != 0) * 1.0, lambda c, a, b: (c == 0) * 1.0)),
}

# Named after the classes of the ast module.
OPERATORS = {
    "Add": Operation(np.add, (lambda a, b: 1.0, lambda a, b: 1.0)),
    "Sub": Operation(np.subtract, (lambda a, b: 1.0, lambda a, b: -1.0)),
    "Mult": Operation(np.multiply, (lambda a, b: b, lambda a, b: a)),
    "Div": Operation(np.divide, (lambda a, b: 1 / b, lambda a, b: -a / (b * b))),
    "Pow": FUNCTIONS["pow"],
    "Mod": FUNCTIONS["mod"],
    "UAdd": Operation(np.positive, (lambda a: 1.0,)),
    "USub": Operation(np.negative, (lambda a: -1.0,)),
    "Not": Operation(lambda a: (a == 0) * 1.0, (_flat,)),
    "And": _test(np.logical_and),
    "Or": _test(np.logical_or),
    "Lt": _test(np.less),
    "LtE": _test(np.less_equal),
    "Gt": _test(np.greater),
    "GtE": _test(np.greater_equal),
    "Eq": _test(np.equal),
    "NotEq": _test(np.not_equal),
}

OPERATIONS = FUNCTIONS | OPERATORS
