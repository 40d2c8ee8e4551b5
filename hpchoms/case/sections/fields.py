"""The base of every table in a case file, and the kinds of entry that they share."""

import os
import sys
from collections.abc import Iterable, Mapping
from numbers import Integral, Real
from pathlib import Path
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import BaseModel, ConfigDict, PlainValidator, ValidationInfo, model_validator

from hpchoms.case.messages import Refusal, listed, shown, suggestion
from hpchoms.case.parameters import evaluated

SYNONYMS = {
    "k": "conductivity",
    "lambda": "conductivity",
    "rho": "density",
    "cp": "specific_heat",
    "dt": "step",
    "h": "coefficient",
    "file": "table",
    "type": "shape",
    "materials": "phases",
    "diameter": "radius",
    "emissivity": "radiation",
}
TOP_LEVEL = ("title", "initial_temperature", "source", "stefan_boltzmann")


class Section(BaseModel):
    """An immutable table of keys that refuses those it does not know."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)
    # Keys that format 1 did not know. Left out of the resolved case at their defaults, so stored digests still match.
    LATER_KEYS: ClassVar[tuple[str, ...]] = ()

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        keys = cls.model_fields
        if isinstance(given, cls):
            return given
        if not isinstance(given, Mapping):
            needed = [key for key, field in keys.items() if field.is_required()] or list(keys)[:2]
            raise Refusal(f"must be a table of keys such as {listed(needed, 'and')}, not {shown(given)}.")
        for key in given:
            if key in keys:
                continue
            if key in TOP_LEVEL:
                raise Refusal("belongs at the top of the file, above the first [heading]. Move it there.", key)
            meant = SYNONYMS.get(key, "")
            raise Refusal(f"unknown key. {suggestion(meant if meant in keys else str(key), keys)}", str(key))
        return given

    def given(self, keys: Iterable[str]) -> list[str]:
        """Those of the keys that differ from their defaults."""
        return [key for key in keys if getattr(self, key) != type(self).model_fields[key].default]

    def at_most_one(self, *keys: str) -> None:
        if len(found := self.given(keys)) > 1:
            raise Refusal(f"cannot be combined with {found[0]}. Keep one of them.", found[1])

    def forbid(self, keys: Iterable[str], use: str) -> None:
        for key in self.given(keys):
            raise Refusal(f"applies only to {use}. Remove it.", key)


def number(given: Any) -> float:
    if isinstance(given, str):
        return evaluated(given)
    if isinstance(given, bool) or not isinstance(given, Real):
        raise Refusal(f"must be a number, not {shown(given)}.")
    if not abs(given) <= sys.float_info.max:  # type: ignore[operator]
        raise Refusal(f"must be a finite number, not {shown(given)}.")
    return float(given)


def positive(given: Any) -> float:
    if (value := number(given)) <= 0:
        raise Refusal(f"must be greater than 0, not {_with_value(given)}.")
    return value


def whole(given: Any, least: int = 0) -> int:
    value = round(number(given), 9) if isinstance(given, str) else given  # "0.3 / 0.1" is 3
    if not number(value).is_integer() or not least <= value < 2**63:
        raise Refusal(f"must be a whole number from {least} up, not {_with_value(given)}.")
    return int(value)


def _with_value(given: Any) -> str:
    return f"{shown(given)}, which is {number(given):g}" if isinstance(given, str) else shown(given)


def count(given: Any) -> int:
    return whole(given, 1)


def is_list(given: Any) -> bool:
    return isinstance(given, list | tuple) or (isinstance(given, np.ndarray) and given.ndim > 0)


def items(given: Any, wanted: str) -> tuple[Any, ...]:
    if not is_list(given):
        raise Refusal(f"must be {wanted}, not {shown(given)}.")
    return tuple(given)


def per_axis(given: Any) -> tuple[Any, ...]:
    wanted = "a list with one number for each of 2 or 3 axes"
    if len(items(given, wanted)) not in (2, 3):
        raise Refusal(f"must be {wanted}, not {shown(given)}.")
    return tuple(given)


def point(given: Any) -> tuple[float, ...]:
    return tuple(map(number, per_axis(given)))


def lengths(given: Any) -> tuple[float, ...]:
    return tuple(map(positive, per_axis(given)))


def text(given: Any) -> str:
    if not isinstance(given, str):
        raise Refusal(f"must be text in quotes, not {shown(given)}.")
    return given


def labels(given: Any) -> tuple[int | str, ...]:
    """One or several names or tags."""
    found = tuple(given) if is_list(given) else (given,)
    if not found or not all(isinstance(one, Integral | str) and not isinstance(one, bool) for one in found):
        raise Refusal(f"must be a name in quotes, a whole number or a list of these, not {shown(given)}.")
    return tuple(one if isinstance(one, str) else int(one) for one in found)


def file_path(given: Any, info: ValidationInfo) -> Path:
    """An absolute path. A case written on Windows may use backslashes."""
    if not isinstance(given, Path) and (not text(given).strip() or any(letter < " " for letter in given)):
        raise Refusal(f"must name a file, not {shown(given)}. Write / between folders.")
    folder = (info.context or {}).get("folder", ".")
    return Path(os.path.realpath(Path(folder, os.path.expanduser(str(given).replace("\\", "/")))))


def _flag(given: Any) -> bool:
    if not isinstance(given, bool):
        raise Refusal(f"must be true or false, without quotes, not {shown(given)}.")
    return given


def _divisions(given: Any) -> int | tuple[int, ...]:
    return tuple(map(count, per_axis(given))) if is_list(given) else count(given)


Number = Annotated[float, PlainValidator(number)]
Positive = Annotated[float, PlainValidator(positive)]
Count = Annotated[int, PlainValidator(count)]
Whole = Annotated[int, PlainValidator(whole)]
Flag = Annotated[bool, PlainValidator(_flag)]
Text = Annotated[str, PlainValidator(text)]
File = Annotated[Path, PlainValidator(file_path)]
Point = Annotated[tuple[float, ...], PlainValidator(point)]
Lengths = Annotated[tuple[float, ...], PlainValidator(lengths)]
Divisions = Annotated[int | tuple[int, ...], PlainValidator(_divisions)]
