"""The material axes of elements, from *Orientation and *Distribution."""

import re

import numpy as np

from hpchoms.arrays import Array
from hpchoms.mesh.simplex import Note
from hpchoms.readers.abaqus.cards import Card, fields, reals, table
from hpchoms.readers.abaqus.scope import Scope
from hpchoms.readers.coordinates import frame_through, turn

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eEdD][-+]?\d+)?|")


def defined(keyword: str, name: str, scopes: tuple[Scope, ...]) -> tuple[Card, Scope]:
    """The card of that name in the first of the scopes that has one."""
    for scope in scopes:
        for card in scope.cards:
            if card.keyword == keyword and card.options.get("NAME", "").casefold() == name.casefold():
                return card, scope
        first, _, rest = name.partition(".")
        if first.casefold() in scope.instances:
            return defined(keyword, rest, (scope.instances[first.casefold()],))
    raise ValueError(f"it refers to a *{keyword.title()} '{name}' that it does not define")


def oriented(card: Card, scope: Scope, assembly: Scope, elements: Array) -> Array:
    """(elements, 2, 3): their first two axes, in the assembly's coordinates, by an orientation of `scope`."""
    system, lines, scopes = card.word("SYSTEM", "RECTANGULAR"), card.lines(), (scope, assembly)
    if system not in ("RECTANGULAR", "ZRECTANGULAR", "CYLINDRICAL", "SPHERICAL") or not lines:
        raise ValueError(
            f"its orientation '{card.name('NAME')}' is given by a subroutine. "
            "Set cell.orientation to a file of directions, or to false"
        )
    a, b, origin = _defining_points(card, lines[0], scopes, elements).transpose(1, 0, 2)
    given = (a != b).any(axis=1)  # TexGen writes zeros for an element with no direction
    a, b, origin, axes = a[given], b[given], origin[given], np.zeros((len(elements), 3, 3))
    if system == "RECTANGULAR":
        axes[given] = frame_through(a - origin, b - origin)
    elif system == "ZRECTANGULAR":
        axes[given] = frame_through(a - origin, b - origin)[:, :, [1, 2, 0]]
    else:
        outward = scope.placement.undone(scope.mesh.centres(elements[given])) - a
        # On the polar axis any radius will do.
        outward += 1e-12 * np.linalg.norm(b - a, axis=1, keepdims=True) * np.array([1, np.e, np.pi])
        if system == "CYLINDRICAL":  # radial, circumferential, axial
            axes[given] = frame_through(b - a, outward)[:, :, [1, 2, 0]]
        else:  # radial, circumferential, meridional
            axes[given] = frame_through(outward, np.cross(b - a, outward))
    if len(lines) > 1:  # a further turn about one of those axes
        about, angle, *_ = [*lines[1], "", ""]
        angles = reals([angle], 1) if _NUMBER.fullmatch(angle) else _distributed(angle, scopes, elements, 1)[:, 0]
        axes = axes @ turn(np.eye(3)[int(float(about or 1) or 1) - 1], angles)
    return (scope.placement.rotation @ axes).transpose(0, 2, 1)[:, :2]


def distribution_rows(text: str, width: int) -> tuple[Array | None, list[str] | Array, Array]:
    """The default, the elements as labels or as words, and their values."""
    default = None
    if found := re.match(r"\s*,.*", text):
        default, text = reals(fields(found[0])[1:], width), text[found.end() :]
    if re.search(r"(?m)^\s*\d*[^\d\s,]", text):
        lines = [fields(line) for line in text.splitlines() if line.strip()]
        return default, [line[0] for line in lines], np.array([reals(line[1:], width) for line in lines])
    rows = table(text, width + 1)
    return default, rows[:, 0].astype(np.int64), rows[:, 1:]


def _defining_points(card: Card, words: list[str], scopes: tuple[Scope, ...], elements: Array) -> Array:
    """(elements, 3, 3): the points a, b and c of the manual, in the scope's coordinates."""
    scope, definition, points = scopes[0], card.word("DEFINITION", "COORDINATES"), np.zeros((len(elements), 3, 3))
    if definition == "NODES":
        nodes = np.concatenate([scope.require("NSET", word)[:1] for word in words])
        points[:, : len(nodes)] = scope.placement.undone(scope.mesh.points[nodes])
    elif definition == "OFFSETTONODES":
        corners = [int(word) - 1 for word in [*words, "1"][:3]]
        for _, chosen, nodes in scope.mesh.blocks_of(elements):
            points[chosen] = scope.placement.undone(scope.mesh.points[nodes[:, corners]])
    elif _NUMBER.fullmatch(words[0]):
        points[:] = reals(words, 9).reshape(3, 3)
    else:
        points[:, :2] = _distributed(words[0], scopes, elements, 6).reshape(-1, 2, 3)
    return points


def _distributed(name: str, scopes: tuple[Scope, ...], elements: Array, width: int) -> Array:
    card, scope = defined("DISTRIBUTION", name, scopes)
    if card.word("LOCATION", "ELEMENT") != "ELEMENT":
        raise ValueError(f"its distribution '{name}' is not given by element")
    default, labels, rows = distribution_rows(card.data(), width)
    values = np.full((scope.mesh.count, width), np.nan)
    if isinstance(labels, list):
        for word, row in zip(labels, rows, strict=True):
            values[scope.require("ELSET", word)] = row
    else:
        values[scope.at("ELSET", labels)] = rows
    unlisted = np.isnan(values[elements, 0])
    if unlisted.any():
        if default is None:
            raise ValueError(f"its distribution '{name}' leaves elements without a value; is it cut short?")
        values[elements[unlisted]] = default
        # With no sections the matrix is among them, which TexGen may leave out.
        if "INPUT" in card.options and any(other.keyword == "SOLIDSECTION" for other in scope.cards):
            text = f"{card.options['INPUT']} leaves out {unlisted.sum()} elements, which take its default."
            scope.mesh.notes.append(Note(f"{text} Is it cut short?", warning=True))
    return values[elements]
