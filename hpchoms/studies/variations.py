"""The keys that a sweep changes, and the values that it gives them."""

import copy
import math
import re
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np

from hpchoms.case import Case
from hpchoms.case.load import as_written, parse_case, require_files
from hpchoms.case.messages import shown, suggestion
from hpchoms.case.overrides import key_parts, read_value, set_key
from hpchoms.errors import InputError, option

MOST_POINTS = 10_000
_NUMBER = r"\s*([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)\s*"
_TOKEN = re.compile(r""""(?:\\.|[^"\\])*"|'[^']*'|.""", re.DOTALL)  # a quoted text, or one letter


class Variations:
    """Cases that differ from one in a few keys. `flag` is the option that names those. Not collective."""

    def __init__(self, case: Case, keys: Iterable[str], flag: str) -> None:
        self._case, (self._data, self._folder) = case, as_written(case)
        self._labels = {key: f"{option(flag)} {key}" for key in keys}
        self._parts = {key: key_parts(self._data, key) for key in self._labels}
        for key, parts in self._parts.items():
            if not parts:
                raise InputError(f"{self._labels[key]}: is not a key. Write one such as time.end.")
            if list(self._parts.values()).count(parts) > 1:
                raise InputError(f"{self._labels[key]}: is given twice, under two names. Keep one.")
            if parts[0] == "parameters" and parts[-1] not in (used := case.used_parameters()):
                fix = suggestion(parts[-1], used) if used else "Use it in an expression."
                raise InputError(f"{self._labels[key]}: no key of the case uses this parameter. {fix}")

    def case(self, values: Mapping[str, Any]) -> Case:
        data = copy.deepcopy(self._data)
        for key, value in values.items():
            set_key(data, self._parts[key], copy.deepcopy(value), self._labels[key])
        return require_files(parse_case(data, self._folder))

    def values(self, key: str, given: Any) -> list[Any]:
        """From a list, or from the text A,B,... or LOW:HIGH:COUNT."""
        label = self._labels[key]
        if not isinstance(given, str):
            if not isinstance(given, Iterable) or isinstance(given, Mapping) or not (values := _plain(list(given))):
                raise InputError(f"{label}: needs a list of values.")
            return list(values)
        if evenly := re.fullmatch(rf"{_NUMBER}:{_NUMBER}:\s*(\d{{1,9}})\s*", given):
            if not 2 <= int(evenly[3]) <= MOST_POINTS:
                raise InputError(f"{label}: the count must be from 2 to {MOST_POINTS:,}.")
            return [float(f"{x:.12g}") for x in np.linspace(float(evenly[1]), float(evenly[2]), int(evenly[3]))]
        if re.fullmatch(f"{_NUMBER}:{_NUMBER}", given):
            raise InputError(f"{label}: a range needs {option('until')}, or a count as in {given}:5.")
        if not all(texts := _entries(given)):
            raise InputError(f"{label}: a value is missing in {shown(given)}. Write A,B,...")
        return [_plain(read_value(text, self._parts[key][-1], label)) for text in texts]

    def ends(self, key: str, given: Any) -> list[float]:
        """From two numbers, or from the text LOW:HIGH."""
        try:
            low, high = sorted(map(float, given.split(":") if isinstance(given, str) else given))
        except (TypeError, ValueError):
            low = high = math.nan
        if not 0 < high - low < math.inf:
            raise InputError(f"{self._labels[key]}: {option('until')} needs a range of two numbers, as in 1e5:1e6.")
        return [low, high]

    def either_side(self, key: str, spread: Any) -> list[Any]:
        """The key's value less and plus a `spread` such as "5%" or 10."""
        label, found = self._labels[key], re.fullmatch(f"(?:±|\\+/?-)?{_NUMBER}(%?)\\s*", str(spread))
        if found is None or not 0 < float(found[1]) < math.inf:
            raise InputError(
                f"{label}: {shown(spread)} is no spread. Give a share such as 5%, or an amount such as 10."
            )
        size, value = float(found[1]), self._present(key)
        steps = [(1 + sign * size / 100, 0.0) if found[2] else (1.0, sign * size) for sign in (-1, 1)]
        sides = [_moved(value, *step, label) for step in steps]
        try:
            cases = [self.case({key: side}) for side in sides]
        except InputError as error:
            raise InputError(f"{label}: the case cannot take a spread of {spread}. {error}") from None
        if cases[0] == cases[1]:
            raise InputError(
                f"{label}: a spread of {spread} leaves the case as it is. If the value is 0, give an amount."
            )
        return sides

    def _present(self, key: str) -> Any:
        """Only the resolved case has defaults and the rows of tables; only the written one has cell.random."""
        for holder in (self._case.resolved() | {"parameters": self._case.parameters}, self._data):
            try:
                for part in self._parts[key]:
                    holder = holder[part if isinstance(holder, Mapping) else int(part)]
            except (LookupError, TypeError, ValueError):
                continue
            return holder
        raise InputError(f"{self._labels[key]}: the case has no such value. Check the key.")


def _moved(value: Any, factor: float, shift: float, label: str) -> Any:
    """A number, an expression, a table or a list of these, times `factor` plus `shift`."""
    if isinstance(value, Real) and not isinstance(value, bool):
        return float(f"{float(value) * factor + shift:.14g}")
    if isinstance(value, str):
        return f"({value}) + {shift:.14g}" if shift else f"({value}) * {factor:.14g}"
    if isinstance(value, list):
        return [_moved(entry, factor, shift, label) for entry in value]
    if isinstance(value, Mapping) and "table" in value:
        return {**value, "table": [[at, _moved(entry, factor, shift, label)] for at, entry in value["table"]]}
    raise InputError(f"{label}: is {shown(value)}. Name a number, an expression or a table.")


def _entries(text: str) -> list[str]:
    """Split at the commas outside brackets and quotes."""
    entries, depth = [""], 0
    for token in _TOKEN.findall(text):
        depth += (token in ("(", "[", "{")) - (token in (")", "]", "}"))
        if token == "," and not depth:
            entries.append("")
        else:
            entries[-1] += token
    return [entry.strip() for entry in entries]


def _plain(value: Any) -> Any:
    """As JSON can hold it."""
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    if isinstance(value, Mapping):
        return {key: _plain(entry) for key, entry in value.items()}
    return value if isinstance(value, int | str) or (isinstance(value, float) and math.isfinite(value)) else str(value)
