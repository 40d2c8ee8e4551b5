"""An instance, or the assembly: nodes, elements, sets and surfaces under labels and names of its own."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from hpchoms.arrays import Array
from hpchoms.mesh.topology import row_labels
from hpchoms.readers.abaqus.cards import Card, fields, integers, reals, table
from hpchoms.readers.abaqus.elements import FACES, element_type
from hpchoms.readers.coordinates import Placement, frame_through, from_cylindrical, from_spherical
from hpchoms.readers.raw import KINDS, Numbering, RawMesh

Kind = Literal["NSET", "ELSET", "SURFACE"]
NOTHING = np.empty(0, np.int64)


@dataclass(eq=False)
class Named:
    name: str  # as first spelled
    pieces: list[Array] = field(default_factory=list)

    @property
    def members(self) -> Array:
        """Positions in the whole mesh."""
        return np.concatenate([NOTHING, *self.pieces])


class Scope:
    """Making one adds its nodes and elements to the mesh. The assembly has no `name`, and knows the instances."""

    def __init__(
        self,
        mesh: RawMesh,
        cards: list[Card],
        name: str = "",
        part: str = "",
        placed: Placement | None = None,
        instances: Sequence["Scope"] = (),
    ):
        self.mesh, self.cards, self.name, self.part = mesh, cards, name, part
        self.placement = placed or Placement()
        self.instances = {scope.name.casefold(): scope for scope in instances}
        self.sets: dict[Kind, dict[str, Named]] = {"NSET": {}, "ELSET": {}, "SURFACE": {}}
        self.left_out: set[str] = set()  # types of element
        self._first = {"NSET": len(mesh.points), "ELSET": mesh.count}
        self._labels: dict[str, Array] = {"NSET": self._add_nodes()}
        self._numbering = {"NSET": Numbering(self._labels["NSET"], "node")}
        self._labels["ELSET"] = self._add_elements()
        self._numbering["ELSET"] = Numbering(self._labels["ELSET"], "element")
        self.elements = np.arange(self._first["ELSET"], mesh.count)

    def read_sets(self) -> None:
        for card in self.cards:
            if card.keyword in ("NSET", "ELSET"):
                kind: Kind = "NSET" if card.keyword == "NSET" else "ELSET"
                self._extend(kind, card.name(kind), self._set_members(kind, card))
        for card in self.cards:
            if card.keyword == "SURFACE":
                self._add_surface(card)

    def at(self, kind: Kind, labels: Array) -> Array:
        """The positions in the whole mesh of nodes or elements."""
        if not len(self._labels[kind]) and len(self.instances) == 1:
            return next(iter(self.instances.values())).at(kind, labels)
        return self._first[kind] + self._numbering[kind](labels)

    def find(self, kind: Kind, word: str) -> Array | None:
        """A label or a set's name, perhaps after the name of an instance and of the assembly."""
        if word.isdecimal() and kind != "SURFACE":
            return self.at(kind, np.array([int(word)]))
        if word.casefold() in self.sets[kind]:
            return self.sets[kind][word.casefold()].members
        first, _, rest = word.partition(".")
        if first.casefold() in self.instances:
            return self.instances[first.casefold()].find(kind, rest)
        if len(self.instances) == 1 and not rest:
            return next(iter(self.instances.values())).find(kind, word)
        return self.find(kind, rest) if rest else None

    def require(self, kind: Kind, word: str) -> Array:
        if (found := self.find(kind, word)) is None:
            raise ValueError(f"it refers to a set '{word}' that it does not define")
        return found

    def _extend(self, kind: Kind, name: str, members: Array) -> None:
        self.sets[kind].setdefault(name.casefold(), Named(name)).pieces.append(members)

    def _add_nodes(self) -> Array:
        labels, points, count, system = [NOTHING], [self.mesh.points], len(self.mesh.points), Placement()
        for card in self.cards:
            if card.keyword == "SYSTEM":
                system = _system(card.lines())
            elif card.keyword == "NODE":
                rows = table(card.data(), 4)
                local = rows[:, 1:]
                if card.word("SYSTEM") == "C":
                    local = from_cylindrical(*local.T)
                elif card.word("SYSTEM") == "S":  # its second angle is a latitude
                    local = from_spherical(local[:, 0], 90 - local[:, 2], local[:, 1])
                labels.append(rows[:, 0].astype(np.int64))
                points.append(self.placement(system(local)))
                if "NSET" in card.options:
                    self._extend("NSET", card.name("NSET"), count + np.arange(len(rows)))
                count += len(rows)
        self.mesh.points = np.concatenate(points)
        return np.concatenate(labels)

    def _add_elements(self) -> Array:
        labels = [NOTHING]
        for card in (card for card in self.cards if card.keyword == "ELEMENT"):
            known = element_type(card.word("TYPE"))
            if known and not (self.instances and "." in card.data()):  # which joins the nodes of instances
                (kind, count), rows = known, integers(card.data())
                if len(rows) % (count + 1):
                    raise ValueError("a list of elements is cut short")
                rows = rows.reshape(-1, count + 1)
                corners = [1, -1] if kind == "line" else slice(1, 1 + KINDS[kind][1])  # other nodes may be left out
                own, nodes = rows[:, 0], self.at("NSET", rows[:, corners])
                if kind != "line" and (others := rows[:, 1 + KINDS[kind][1] :]).size:
                    whole = self._numbering["NSET"].knows(others).all(axis=1)
                    self.mesh.add_middles(kind, nodes[whole], self.at("NSET", others[whole]))
            else:  # kept as points, since sets may name them
                self.left_out.add(card.word("TYPE"))
                own = integers(" ".join(re.findall(r"(?m)^\s*(\d+)", re.sub(r",[ \t]*\n", ",", card.data()))))
                kind, nodes = "vertex", np.zeros((len(own), 1))
            numbers = self.mesh.add(kind, nodes, own)
            labels.append(own)
            if "ELSET" in card.options:
                self._extend("ELSET", card.name("ELSET"), numbers)
        return np.concatenate(labels)

    def _set_members(self, kind: Kind, card: Card) -> Array:
        scope, body = self, card.data()
        if "INSTANCE" in card.options:
            if card.name("INSTANCE").casefold() not in self.instances:
                raise ValueError(f"it refers to an instance '{card.name('INSTANCE')}' that it does not define")
            scope = self.instances[card.name("INSTANCE").casefold()]
        if kind == "NSET" and "ELSET" in card.options:
            return self.mesh.nodes_of(scope.require("ELSET", card.name("ELSET")))
        if "GENERATE" in card.options:  # a range may pass over labels that are not used
            pieces = [scope._in_range(kind, *row) for row in table(body, 3).astype(np.int64).tolist()]
        elif re.search(r"[^\d\s,]", body):
            pieces = [scope.require(kind, word) for line in body.splitlines() for word in fields(line) if word]
        else:
            pieces = [scope.at(kind, integers(body))]
        return np.concatenate([NOTHING, *pieces])

    def _in_range(self, kind: Kind, first: int, last: int, step: int) -> Array:
        if not len(self._labels[kind]) and len(self.instances) == 1:
            return next(iter(self.instances.values()))._in_range(kind, first, last, step)
        labels = self._numbering[kind].between(first, last)
        return self.at(kind, labels[(labels - first) % (step or 1) == 0])

    def _add_surface(self, card: Card) -> None:
        """Faces become elements of one dimension less. A surface of nodes is a node set."""
        name, lines = card.name("NAME"), card.lines()
        if "COMBINE" in card.options:
            pieces = [self.find("SURFACE", word) for line in lines for word in line]
            if card.word("COMBINE") == "UNION" and all(piece is not None for piece in pieces):
                self._extend("SURFACE", name, np.concatenate([NOTHING, *pieces]))
        elif card.word("TYPE", "ELEMENT") == "NODE":
            self._extend("NSET", name, np.concatenate([NOTHING, *(self.require("NSET", line[0]) for line in lines)]))
        elif card.word("TYPE", "ELEMENT") == "ELEMENT" and "CROP" not in card.options:
            sides: dict[str, list[Array]] = {}
            for word, side, *_ in ([*line, "", ""] for line in lines):
                sides.setdefault(side.upper(), []).append(self.require("ELSET", word) if word else NOTHING)
            for side, pieces in sides.items():
                self._extend("SURFACE", name, self._add_faces(np.concatenate(pieces), side))

    def _add_faces(self, elements: Array, side: str) -> Array:
        """With no side named, those that no two of the elements share."""
        if side in ("SPOS", "SNEG"):  # of a shell, which is the face itself
            return elements
        faces: dict[str, list[Array]] = {}
        for kind, _, nodes in self.mesh.blocks_of(elements):
            for number, face in enumerate(FACES.get(kind, []), 1):
                if side in ("", f"S{number}", f"E{number}"):
                    shape = "line" if KINDS[kind][0] == 2 else "triangle" if len(face) == 3 else "quad"
                    faces.setdefault(shape, []).append(nodes[:, list(map(int, face))])
        added = [NOTHING]
        for shape, pieces in faces.items():
            rows = np.concatenate(pieces)
            if not side:
                labels = row_labels(np.sort(rows, axis=1))
                rows = rows[np.bincount(labels)[labels] == 1]
            added.append(self.mesh.add(shape, rows))
        return np.concatenate(added)


def _system(lines: list[list[str]]) -> Placement:
    """An origin, perhaps a point on its x axis, and perhaps one in its x-y plane; with none, the global system."""
    if not lines:
        return Placement()
    origin, on_axis = reals(lines[0], 6).reshape(2, 3)
    if len(lines[0]) <= 3:
        return Placement(shift=origin)
    first = on_axis - origin
    if len(lines) > 1:
        return Placement(frame_through(first, reals(lines[1], 3) - origin), origin)
    return Placement(frame_through(first * [1, 1, 0], np.cross([0, 0, 1], first)), origin)
