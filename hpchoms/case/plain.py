"""A case as plain data, and what differs between two."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from hpchoms.case.expressions.value import Value
from hpchoms.case.messages import dotted
from hpchoms.case.sections.fields import Section


def plain(item: Any) -> Any:
    """Only what TOML and JSON can both hold; keys that are not set are left out."""
    if isinstance(item, Value):
        return item.plain()
    if isinstance(item, Section | dict):
        unset = set(item.LATER_KEYS) - set(item.given(item.LATER_KEYS)) if isinstance(item, Section) else set()
        return {key: plain(entry) for key, entry in dict(item).items() if entry is not None and key not in unset}
    if isinstance(item, tuple):
        return [plain(entry) for entry in item]
    return str(item) if isinstance(item, Path) else item


def values_in(item: Any, key: str = "") -> Iterator[tuple[str, Value]]:
    """Every value below an item, with its dotted key."""
    if isinstance(item, Value):
        yield key, item
    elif isinstance(item, Section | dict | tuple):
        for name, entry in enumerate(item) if isinstance(item, tuple) else dict(item).items():
            yield from values_in(entry, dotted(key, name))


def differences(a: Mapping[str, Any], b: Mapping[str, Any]) -> list[str]:
    """The dotted keys at which two resolved cases differ. The order of the phases counts."""
    first, second = list(a.get("phases", ())), list(b.get("phases", ()))
    reordered = first != second and sorted(first) == sorted(second)
    keys = list(_differing(a, b, ""))
    return ["phases", *keys] if reordered else keys


def _differing(a: Any, b: Any, key: str) -> Iterator[str]:
    if a == b:
        return
    if isinstance(a, Mapping) and isinstance(b, Mapping):
        for name in {**a, **b}:
            yield from _differing(a.get(name), b.get(name), dotted(key, name))
    elif isinstance(a, list) and isinstance(b, list) and len(a) == len(b) and isinstance(a[0], Mapping):
        for index, pair in enumerate(zip(a, b, strict=True)):
            yield from _differing(*pair, dotted(key, index))
    else:
        yield key
