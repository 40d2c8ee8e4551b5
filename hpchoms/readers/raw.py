"""A mesh as a file holds it, and what every reader does on failure."""

import filecmp
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from warnings import catch_warnings, simplefilter

import numpy as np

from hpchoms.arrays import Array
from hpchoms.case.text import decoded
from hpchoms.errors import HpchomsError, InputError
from hpchoms.mesh.limits import MAX_NODES
from hpchoms.mesh.simplex import Note

MAX_ELEMENTS = 7 * MAX_NODES  # as in a mesh of tetrahedra
MAX_TEXT_BYTES = 20 * 10**9  # what so many take as text
_FORTRAN_EXPONENT = r"(?<=[\d.])[dD](?=[+-]?\d)"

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
    doubt: str = ""  # a warning for whoever uses it; if that begins with a quoted name, for whoever calls it by that
    kind: str = ""  # in a file whose kinds of group may share ids and names, one word such as "sideset"

    def __str__(self) -> str:
        if self.id is None:
            return f"'{self.name}'"
        return f"{self.id} ('{self.name}')" if self.name else str(self.id)


@dataclass(frozen=True, eq=False)
class Tie:
    """Two surfaces, by their nodes, that the file says are joined."""

    name: str
    first: Array
    second: Array


@dataclass(frozen=True)
class Wanted:
    """What the case asks of a mesh file."""

    tags: str | None = None  # the name of their array
    tags_key: str = "domain.tags"
    orientation: Any = False  # the name of the directions, None for those that the file has, or False
    directed: bool = False  # the file's directions would matter
    periodic: bool = False  # it is a cell
    axisymmetric: bool = False  # it is a section that is turned about the y axis


@dataclass(eq=False)
class RawMesh:
    """Blocks of elements of any kind, numbered through in the order they were added."""

    points: Array
    blocks: list[tuple[str, Array]] = field(default_factory=list)
    groups: list[Group] = field(default_factory=list)
    node_sets: list[Group] = field(default_factory=list)
    ties: list[Tie] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)
    count: int = 0
    curved: bool = False  # it has nodes between the corners
    middles: list[tuple[str, Array, Array]] = field(default_factory=list)  # the kind, the corners and those nodes
    arcs: Array | None = None  # as in `Mesh`, where the geometry itself tells them
    rounding: float = 0.0  # of its coordinates, relative, if nodes that should coincide may be that far apart
    overlaps: bool = False  # its pieces may repeat each other's elements, as ghost cells do
    scaled: bool = False  # by a factor that the file states
    renumbered: bool = False  # the order of its elements is not that of their numbers, and either may be meant
    tags_from: str = ""  # words to follow a list of its tags
    vectors: list[str] = field(default_factory=list)  # the names of what could be its fibre directions
    directions: Array | None = None  # (count, 2, 3), as orientation.as_pairs gives them
    directions_from: str = ""
    _labels: list[Array | None] = field(default_factory=list)

    @property
    def dim(self) -> int:
        return max((KINDS[kind][0] for kind, rows in self.blocks if len(rows)), default=0)

    def add(self, kind: str, nodes: Array, labels: Array | None = None) -> Array:
        """Add a block of their corners. Returns the numbers of its elements; `labels` are the file's."""
        dim, corners = KINDS[kind]
        if nodes.shape[1] < corners:
            raise ValueError(f"it has elements of kind {kind} with only {nodes.shape[1]} nodes")
        if dim > 1 and nodes.shape[1] > corners:
            self.add_middles(kind, nodes[:, :corners], nodes[:, corners:])
        self.blocks.append((kind, nodes[:, :corners].astype(np.int64)))
        self._labels.append(labels)
        self.count += len(nodes)
        return np.arange(self.count - len(nodes), self.count)

    def add_middles(self, kind: str, corners: Array, others: Array) -> None:
        """The nodes between the corners of some elements."""
        self.curved = True
        self.middles.append((kind, corners.astype(np.int64), others.astype(np.int64)))

    def dimensions(self) -> Array:
        """Of each element."""
        return np.repeat([KINDS[kind][0] for kind, _ in self.blocks], [len(rows) for _, rows in self.blocks])

    def solid_labels(self) -> Array:
        """The file's numbers of the elements of the highest dimension; where it has none, their places from 1."""
        dim = self.dim
        own = [labels for (kind, _), labels in zip(self.blocks, self._labels, strict=True) if KINDS[kind][0] == dim]
        if any(labels is None for labels in own):
            return np.arange(1, (self.dimensions() == dim).sum() + 1)
        return np.concatenate(own)

    def blocks_of(self, elements: Array) -> Iterator[tuple[str, Array, Array]]:
        """For each block that has some of the elements: its kind, their places in `elements`, and their corners."""
        ends = np.cumsum([len(rows) for _, rows in self.blocks])
        owners = np.searchsorted(ends, elements, "right")
        for block in np.unique(owners):
            (kind, rows), chosen = self.blocks[block], np.flatnonzero(owners == block)
            yield kind, chosen, rows[elements[chosen] - ends[block] + len(rows)]

    def nodes_of(self, elements: Array) -> Array:
        pieces = [rows.ravel() for kind, _, rows in self.blocks_of(elements) if kind != "vertex"]
        return np.unique(np.concatenate([np.empty(0, np.int64), *pieces]))

    def centres(self, elements: Array) -> Array:
        result = np.empty((len(elements), self.points.shape[1]))
        for _, chosen, rows in self.blocks_of(elements):
            result[chosen] = self.points[rows].mean(axis=1)
        return result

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

    def knows(self, labels: Array) -> Array:
        return np.isin(labels, self._labels)

    def between(self, first: int, last: int) -> Array:
        """The labels in use, both ends included."""
        return self._labels[np.searchsorted(self._labels, first) : np.searchsorted(self._labels, last, "right")]


def numbers_in(text: bytes | str) -> Array:
    with catch_warnings():
        simplefilter("error")  # older numpy only warns when it stops at something else
        try:
            return np.fromstring(text, sep=" ") if text.strip() else np.empty(0)
        except (DeprecationWarning, ValueError):
            text = text if isinstance(text, str) else text.decode("latin-1")
            if re.search(_FORTRAN_EXPONENT, text):
                return numbers_in(re.sub(_FORTRAN_EXPONENT, "e", text))
            word = re.search(r"\S*[^\s\d.eE+-]\S*", text)
            what = ascii(word[0][:30]) if word else "text"
            raise ValueError(f"there is {what} where a number should be") from None


def text_of(path: Path) -> str:
    """In whatever encoding an editor saved it, with Unix line ends."""
    if path.stat().st_size > MAX_TEXT_BYTES:
        raise InputError(f"{path} is over the limit of {MAX_TEXT_BYTES // 10**9} GB for a mesh in text.")
    return decoded(path, path.read_bytes())[0]


def check_counts(path: Path, nodes: float, elements: float = 0) -> None:
    """For the counts in a header, before the rest is read."""
    for count, limit, what in ((nodes, MAX_NODES, "nodes"), (elements, MAX_ELEMENTS, "elements")):
        if count > limit:
            raise InputError(f"{path} has {count:,.0f} {what}, and the limit is {limit:,}. Mesh it more coarsely.")


def beside(path: Path, name: str) -> Path:
    """The file that `path` refers to. One written on Windows may have backslashes, any case, or a drive."""
    given = name.strip().strip("\"'").replace("\\", "/")
    named = path.parent / (given.rpartition("/")[2] if re.match("[A-Za-z]:", given) else given)
    found = Path(named.anchor)
    for part in named.relative_to(found).parts:
        alike = [found / part]
        if not alike[0].exists():
            alike = [other for other in found.glob("*") if other.name.casefold() == part.casefold()]
        found = alike[0] if len(alike) == 1 else found / part
    if not found.is_file():
        raise InputError(f"{path} refers to {name.strip()}, and there is no such file.")
    return found


def included_file(path: Path, main: Path, name: str) -> Path:
    """The file that `path` includes, in a deck whose `main` file may lie in another folder.

    Solvers start from the main file's folder. Some also look beside the including file, above all for a bare name.
    """
    found = []
    for start in (main, path):
        with suppress(InputError):
            found.append(beside(start, name))
    if len(found) == 2 and not re.search(r"[/\\]", name) and not filecmp.cmp(found[0], found[1], shallow=False):
        raise InputError(f"{path} includes {name}, which is ambiguous: it may be {found[0]} or {found[1]}. Rename one.")
    return found[0] if found else beside(path, name)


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
