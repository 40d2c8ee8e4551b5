"""Choosing, among a file's named arrays, that of the tags and that of the fibre directions."""

import re
from collections.abc import Sequence
from pathlib import Path

from hpchoms.errors import InputError
from hpchoms.mesh.simplex import Note

# What the array of tags is called, in order of preference.
TAG_NAMES = [
    "phase",
    "physical",
    "material",
    "mat_?id",
    "yarnindex",
    "region",
    "domain",
    "entityid",
    "ref",
    "tag",
    "label",
]
DIRECTION_NAMES = "(?i)orient|direction|fib(re|er)"
VECTOR_WIDTHS = (2, 3, 6, 9)  # one direction, or two or three axes in turn


def choose_tags(names: Sequence[str], wanted: str | None, path: Path, key: str) -> tuple[str | None, list[Note]]:
    """The array asked for by the case's `key`, or else the likeliest, with a warning if there was a choice."""
    if wanted is not None:
        return _named(names, wanted, path, f"{key}: {path} has no array of tags"), []
    names = [name for name in names if not name.startswith("vtk")]
    if len(names) <= 1:
        return next(iter(names), None), []
    for pattern in TAG_NAMES:
        for name in names:
            if re.search(pattern, name, re.IGNORECASE):
                others = ", ".join(f"'{other}'" for other in names if other != name)
                text = f"{path.name}: the tags are taken from the array '{name}', not from {others}."
                return name, [Note(f"{text} Set {key} to choose.", warning=True)]
    raise InputError(f"{path}: any of the arrays {', '.join(names)} could hold the tags. Name one with {key}.")


def choose_directions(names: Sequence[str], wanted: str | None, path: Path) -> str | None:
    """The array asked for, the only one, or the only one whose name says so."""
    if wanted is not None:
        if "euler" in wanted.casefold():
            raise InputError(f"cell.orientation: '{wanted}' holds angles. Save the axes that they give as vectors.")
        return _named(names, wanted, path, f"cell.orientation: {path} has no array of directions")
    likely = likely_directions(names) or names
    if len(likely) > 1:
        raise InputError(f"{path}: any of the arrays {', '.join(likely)} could hold the directions. Keep one.")
    return next(iter(likely), None)


def likely_directions(names: Sequence[str]) -> list[str]:
    return [name for name in names if re.search(DIRECTION_NAMES, name.rpartition("/")[2])]


def _named(names: Sequence[str], wanted: str, path: Path, problem: str) -> str:
    folded = [name for name in names if name.rpartition("/")[2].casefold() == wanted.casefold()]
    if wanted in names or len(folded) == 1:
        return wanted if wanted in names else folded[0]
    raise InputError(f"{problem} called '{wanted}'. It has {', '.join(map(repr, names)) or 'none'}.")
