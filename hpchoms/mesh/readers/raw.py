"""A mesh as a file holds it, and what every reader does on failure."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from warnings import catch_warnings, simplefilter

import numpy as np

from hpchoms.arrays import Array
from hpchoms.errors import HpchomsError, InputError

# Dimension and corners. Every format lists an element's corners first, and in the same order.
KINDS = {
    "vertex": (0, 1),
    "line": (1, 2),
    "triangle": (2, 3),
    "quad": (2, 4),
    "tetra": (3, 4),
    "pyramid": (3, 5),
    "wedge": (3, 6),
    "hexahedron": (3, 8),
}


@dataclass(frozen=True, eq=False)
class Group:
    """Elements that the file calls by a number, a name or both."""

    id: int | None
    name: str | None
    members: Array
    aliases: tuple[str, ...] = ()  # other names, which count where nothing has them as its own

    def __str__(self) -> str:
        if self.id is None:
            return f"'{self.name}'"
        return f"{self.id} ('{self.name}')" if self.name else str(self.id)


@dataclass(eq=False)
class RawMesh:
    """Blocks of elements of any kind, numbered through in the order they were added."""

    points: Array
    blocks: list[tuple[str, Array]] = field(default_factory=list)
    groups: list[Group] = field(default_factory=list)
    node_sets: dict[str, Array] = field(default_factory=dict)
    count: int = 0

    def add(self, kind: str, nodes: Array) -> Array:
        """Add a block, keeping its corners only. Returns the numbers of its elements."""
        self.blocks.append((kind, nodes[:, : KINDS[kind][1]].astype(np.int64)))
        self.count += len(nodes)
        return np.arange(self.count - len(nodes), self.count)

    def group_by(self, ids: Array, numbers: Array, names: dict[int, str] | None = None) -> None:
        """Make one group of the elements `numbers` for each distinct id."""
        order = np.argsort(ids, kind="stable")
        values, starts = np.unique(ids[order].astype(np.int64), return_index=True)
        for value, members in zip(values.tolist(), np.split(numbers[order], starts[1:]), strict=False):
            self.groups.append(Group(value, (names or {}).get(value), members))


class Numbering:
    """From a file's own labels of nodes or elements, which may have gaps, to their positions."""

    def __init__(self, labels: Array, what: str) -> None:
        self._order = np.argsort(labels, kind="stable")
        self._labels, self._what = labels[self._order], what
        if (np.diff(self._labels) == 0).any():
            raise ValueError(f"two {what}s have the same number")

    def __call__(self, labels: Array) -> Array:
        found = np.searchsorted(self._labels, labels).clip(max=len(self._labels) - 1)
        if labels.size and (not len(self._labels) or (self._labels[found] != labels).any()):
            raise ValueError(f"it refers to {self._what}s that it does not define")
        return self._order[found]


def numbers_in(text: bytes | str) -> Array:
    with catch_warnings():
        simplefilter("error")  # older numpy only warns when it stops at something else
        try:
            return np.fromstring(text, sep=" ") if text.strip() else np.empty(0)
        except (DeprecationWarning, ValueError):
            raise ValueError("there is text where numbers should be") from None


def beside(path: Path, name: str) -> Path:
    """The file that `path` refers to. One written on Windows may have backslashes, any case, or a drive."""
    named = path.parent / name.strip().strip("\"'").replace("\\", "/")
    if named.is_file():
        return named
    for folder in (named.parent, path.parent) if re.match(r"\W*[A-Za-z]:", name) else (named.parent,):
        alike = [other for other in folder.glob("*") if other.name.casefold() == named.name.casefold()]
        if len(alike) == 1 and alike[0].is_file():
            return alike[0]
    raise InputError(f"{path} refers to {name.strip()}, and there is no such file.")


@contextmanager
def reading(path: Path, kind: str, folders: bool = False) -> Iterator[None]:
    """Turn whatever a damaged file makes a reader raise into an InputError that names the file."""
    try:
        if not (path.is_file() or (folders and path.is_dir())):
            raise InputError(f"{path}: there is no such file.")
        if path.is_file() and not path.stat().st_size:
            raise InputError(f"{path}: the file is empty.")
        with catch_warnings():
            simplefilter("ignore")
            yield
    except HpchomsError:
        raise
    except PermissionError as error:
        raise InputError(f"{path}: {error.strerror}.") from None
    except Exception as error:
        told = isinstance(error, ValueError | OSError) and not isinstance(error, UnicodeError) and str(error)
        reason = " ".join(told.split())[:300] if told else "it is cut short, damaged or of another kind"
        raise InputError(f"{path} cannot be read as {kind}: {reason.rstrip('.')}.") from None
