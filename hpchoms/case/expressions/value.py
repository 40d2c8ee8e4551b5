"""A quantity of the case that may vary: a number, an expression or a table."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from hpchoms.arrays import Array
from hpchoms.case.expressions.functions import OPERATIONS
from hpchoms.case.expressions.grammar import VARIABLES, Step, postfix
from hpchoms.case.expressions.intervals import RULES, Interval

_DEPENDS: dict[Step, set[str]] = {"x": {"space"}, "y": {"space"}, "z": {"space"}, "t": {"time"}}
_MOVING = {"space", "time", "moving"}
_SEPARABLE = ("Add", "Sub", "Mult", "Div", "UAdd", "USub", "And", "Or", "where")


class Value(ABC):
    """Call it with any of x, y, z, t and T. The result is the broadcast of the variables that it uses.

    Missing coordinates are 0. It never warns, and may return nan or inf.
    """

    key: str = ""
    variables: frozenset[str] = frozenset()
    kinks: Array = np.empty(0)
    moves = False  # whether its features may change their place with time

    @abstractmethod
    def __call__(self, **variables: Array | float) -> Array: ...

    def bounds(self, **intervals: Interval) -> Interval:
        """What it stays within while each variable does within its interval. This rule serves a monotone value."""
        ends = [self(**{name: interval[end] for name, interval in intervals.items()}) for end in (0, 1)]
        return np.minimum(*ends), np.maximum(*ends)

    @abstractmethod
    def slope(self, T: Array) -> Array:
        """The derivative of a property by temperature."""

    @abstractmethod
    def plain(self) -> Any:
        """The value as a case file would give it, with no reference to other files."""

    @abstractmethod
    def _times(self, factor: float) -> "Value": ...

    def scaled(self, factor: float) -> "Value":
        """A multiple of it, under the same key."""
        result = self._times(factor)
        result.key = self.key
        return result

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Value) and self.plain() == other.plain()

    def __hash__(self) -> int:
        return hash(repr(self))

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.plain()!r})"


class Constant(Value):
    def __init__(self, number: float) -> None:
        self.number = number

    def __call__(self, **variables: Array | float) -> Array:
        return np.array(self.number, dtype=float)

    def slope(self, T: Array) -> Array:
        return np.zeros(np.shape(T))

    def plain(self) -> float:
        return self.number

    def _times(self, factor: float) -> Value:
        return Constant(factor * self.number)


class Expression(Value):
    """A formula. All its arithmetic is in floats, so 9**9**9 overflows at once."""

    def __init__(self, text: str, allowed: tuple[str, ...]) -> None:
        self.text = text
        self._steps = postfix(text, allowed)
        self.variables = frozenset(name for name in VARIABLES if name in self._steps)
        self.moves = self._fold(lambda leaf: _DEPENDS.get(leaf, set()), _dependence) == _MOVING

    def __call__(self, **variables: Array | float) -> Array:
        given: dict[Any, Any] = {"x": 0.0, "y": 0.0, "z": 0.0, **variables}
        result = self._fold(
            lambda leaf: np.float64(leaf) if isinstance(leaf, float) else np.asarray(given[leaf], dtype=float),
            lambda name, arguments: OPERATIONS[name].apply(*arguments),
        )
        # A lone variable is copied, or the caller would get its own array back.
        return np.array(result) if len(self._steps) == 1 else np.asarray(result, dtype=float)

    def bounds(self, **intervals: Interval) -> Interval:
        def of_leaf(leaf: Step) -> Interval:
            low, high = (leaf, leaf) if isinstance(leaf, float) else intervals.get(leaf, (0.0, 0.0))
            return np.asarray(low, dtype=float), np.asarray(high, dtype=float)

        return self._fold(of_leaf, lambda name, arguments: RULES[name](*arguments))

    def slope(self, T: Array) -> Array:
        """By the chain rule: differences would spike where a formula switches branch."""

        def of_leaf(leaf: Step) -> tuple[Any, Any]:
            """Value and slope; None for parts that do not hold T."""
            return (np.float64(leaf), None) if isinstance(leaf, float) else (np.asarray(T, dtype=float), 1.0)

        def chained(name: str, arguments: list[Any]) -> tuple[Any, Any]:
            (apply, partials), (values, slopes) = OPERATIONS[name], zip(*arguments, strict=True)
            pairs = zip(partials, slopes, strict=True)
            terms = [_product(outer(*values), inner) for outer, inner in pairs if inner is not None]
            return apply(*values), sum(terms) if terms else None

        slope = self._fold(of_leaf, chained)[1]
        return np.zeros(np.shape(T)) + (0.0 if slope is None else slope)

    def _fold(self, of_leaf: Callable[[Step], Any], combine: Callable[[str, list[Any]], Any]) -> Any:
        """Walk the tree, from its numbers and variables up through its operations."""
        stack: list[Any] = []
        with np.errstate(all="ignore"):
            for step in self._steps:
                if isinstance(step, float) or step in self.variables:
                    stack.append(of_leaf(step))
                else:
                    count = len(OPERATIONS[step].partials)
                    stack[-count:] = [combine(step, stack[-count:])]
        return stack[0]

    def plain(self) -> str:
        return self.text

    def _times(self, factor: float) -> Value:
        result = copy.copy(self)
        result.text, result._steps = f"({self.text}) * {factor!r}", (*self._steps, factor, "Mult")
        return result


def _dependence(name: str, arguments: list[set[str]]) -> set[str]:
    """Sums and products of functions of space and functions of time stand still. Any other mixture may move."""
    both = set().union(*arguments)
    return _MOVING if both >= {"space", "time"} and name not in _SEPARABLE else both


def _product(a: Any, b: Any) -> Array:
    """Zero times nan is zero here, so that a branch not taken leaves no trace."""
    product = a * b
    return np.where((a == 0) | (b == 0), 0.0, product) if np.isnan(product).any() else product
