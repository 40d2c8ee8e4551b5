"""A quantity of the case that may vary: a number, an expression or a table."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from hpchoms.arrays import Array
from hpchoms.case.expressions.functions import OPERATIONS
from hpchoms.case.expressions.grammar import VARIABLES, postfix


class Value(ABC):
    """Call it with any of x, y, z, t and T. The result is the broadcast of the variables that it uses.

    Missing coordinates are 0. It never warns, and may return nan or inf.
    """

    key: str = ""
    variables: frozenset[str] = frozenset()
    kinks: Array = np.empty(0)

    @abstractmethod
    def __call__(self, **variables: Array | float) -> Array: ...

    @abstractmethod
    def slope(self, T: Array) -> Array:
        """The derivative of a property by temperature."""

    @abstractmethod
    def plain(self) -> Any:
        """The value as a case file would give it, with no reference to other files."""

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


class Expression(Value):
    """A formula. All its arithmetic is in floats, so 9**9**9 overflows at once."""

    def __init__(self, text: str, allowed: tuple[str, ...]) -> None:
        self.text = text
        self._steps = postfix(text, allowed)
        self.variables = frozenset(name for name in VARIABLES if name in self._steps)

    def __call__(self, **variables: Array | float) -> Array:
        given: dict[str, Any] = {"x": 0.0, "y": 0.0, "z": 0.0, **variables}
        stack: list[Any] = []
        with np.errstate(all="ignore"):
            for step in self._steps:
                if isinstance(step, float):
                    stack.append(np.float64(step))
                elif step in self.variables:
                    stack.append(np.asarray(given[step], dtype=float))
                else:
                    apply, partials = OPERATIONS[step]
                    stack[-len(partials) :] = [apply(*stack[-len(partials) :])]
        # A lone variable is copied, or the caller would get its own array back.
        return np.array(stack[0]) if len(self._steps) == 1 else np.asarray(stack[0], dtype=float)

    def slope(self, T: Array) -> Array:
        """By the chain rule: differences would spike where a formula switches branch."""
        stack: list[tuple[Any, Any]] = []  # value and slope; None for parts that do not hold T
        with np.errstate(all="ignore"):
            for step in self._steps:
                if isinstance(step, float):
                    stack.append((np.float64(step), None))
                elif step in self.variables:
                    stack.append((np.asarray(T, dtype=float), 1.0))
                else:
                    apply, partials = OPERATIONS[step]
                    values, slopes = zip(*stack[-len(partials) :], strict=True)
                    pairs = zip(partials, slopes, strict=True)
                    terms = [_product(outer(*values), inner) for outer, inner in pairs if inner is not None]
                    stack[-len(partials) :] = [(apply(*values), sum(terms) if terms else None)]
        return np.zeros(np.shape(T)) + (0.0 if stack[0][1] is None else stack[0][1])

    def plain(self) -> str:
        return self.text


def _product(a: Any, b: Any) -> Array:
    """Zero times nan is zero here, so that a branch not taken leaves no trace."""
    product = a * b
    return np.where((a == 0) | (b == 0), 0.0, product) if np.isnan(product).any() else product
