"""[parameters]: named numbers, which are written into each expression while a case is read."""

import graphlib
import math
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Real
from typing import Any

from hpchoms.case.expressions.functions import CONSTANTS, FUNCTIONS
from hpchoms.case.expressions.grammar import VARIABLES
from hpchoms.case.expressions.value import Expression
from hpchoms.case.messages import Refusal, closest, dotted, listed, shown

_NAME = re.compile(r"(?<![\w.])[^\W\d]\w*")  # not the exponent of 1e5 or 1.e5
_RESERVED = {*VARIABLES, *CONSTANTS, *FUNCTIONS, "π", "and", "or", "not", "if", "else"}


class Parameters:
    """The `values` of a [parameters] table, whose entries may use each other in any order."""

    def __init__(self, table: Any) -> None:
        if not isinstance(table, Mapping):
            raise Refusal(f"must be a table of named numbers, not {shown(table)}.", "parameters")
        self.values: dict[str, float] = {}
        self._used: set[str] = set()
        self._names = list(table)
        needs = {name: set(_NAME.findall(str(given))) & set(table) for name, given in table.items()}
        try:
            order = list(graphlib.TopologicalSorter(needs).static_order())
        except graphlib.CycleError as error:
            circle = listed(error.args[1][1:], "and")
            raise Refusal(f"is defined by itself, through {circle}.", f"parameters.{error.args[1][0]}") from None
        for name in order:
            try:
                self.values[name] = self._value(name, table[name])
            except Refusal as refusal:
                raise Refusal(str(refusal), dotted("parameters", name)) from None

    def _value(self, name: str, given: Any) -> float:
        if name in _RESERVED:
            raise Refusal(f"{name} already has a meaning in expressions. Choose another name.")
        if not (isinstance(name, str) and _NAME.fullmatch(name)):
            raise Refusal("cannot be a name in an expression. Use letters, digits and _, and start with a letter.")
        if isinstance(given, bool) or not isinstance(given, Real | str):
            raise Refusal(f"must be a number or an expression in quotes, not {shown(given)}.")
        with self.in_use():
            return evaluated(str(given))

    @contextmanager
    def in_use(self) -> Iterator[None]:
        """While the block runs, `substituted` and `evaluated` know these parameters."""
        token = _in_use.set(self)
        try:
            yield
        finally:
            _in_use.reset(token)

    def unused(self) -> list[str]:
        return [name for name in self._names if name not in self._used]

    def substituted(self, text: str) -> str:
        def number_for(match: re.Match[str]) -> str:
            if (name := match[0]) in self.values:
                self._used.add(name)
                return f"({self.values[name]!r})"
            if name not in _RESERVED and (near := closest(name, self._names)):
                raise Refusal(f'{shown(name)} is not a known name. Did you mean "{near}"?')
            return name

        return _NAME.sub(number_for, text)


_in_use: ContextVar[Parameters | None] = ContextVar("parameters", default=None)


def substituted(text: str) -> str:
    """An expression with a number in place of each parameter."""
    parameters = _in_use.get()
    return parameters.substituted(text) if parameters else text


def evaluated(text: str) -> float:
    """The value of an expression that stands for a number."""
    expression = Expression(substituted(text), VARIABLES)
    if expression.variables:
        raise Refusal(f"must be a number, so it cannot depend on {listed(sorted(expression.variables))}.")
    if not math.isfinite(result := float(expression())):
        raise Refusal(f"{shown(text)} is not a finite number. Correct the formula.")
    return result
