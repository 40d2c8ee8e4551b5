"""Abaqus .inp files of one part. meshio knows none of the heat-transfer elements."""

import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from hpchoms.arrays import Array
from hpchoms.mesh.readers.raw import Group, Numbering, RawMesh, numbers_in

_SOLIDS = {4: "tetra", 10: "tetra", 5: "pyramid", 13: "pyramid", 6: "wedge", 15: "wedge"}
_SOLIDS |= dict.fromkeys((8, 20, 27), "hexahedron")
_PLANES = {3: "triangle", 6: "triangle", 4: "quad", 8: "quad", 9: "quad"}
_FAMILIES = [
    (r"(?:D|DC|A)?C3D(\d+)", _SOLIDS),
    (r"(?:(?:D|DC|A)?C2D|CP[SE]|CPEG|D?CAX|D?S|STRI|[MR]3D|SFM3D)(\d)", _PLANES),
    (r"(?:T[23]D|DC1D|R2D)([23])", {2: "line", 3: "line"}),
]
# The corners of faces S1, S2, ...
_FACES = {
    "triangle": ["01", "12", "20"],
    "quad": ["01", "12", "23", "30"],
    "tetra": ["012", "031", "132", "230"],
    "wedge": ["012", "354", "0341", "1452", "2530"],
    "hexahedron": ["0123", "4765", "0451", "1562", "2673", "3740"],
}
Card = tuple[str, dict[str, str], str]  # keyword, parameters, data lines


def abaqus_text(path: Path, sources: list[Path]) -> str:
    """The text without comments and with included files in place; those are added to `sources`."""

    def included(match: re.Match[str]) -> str:
        sources.append(path.parent / match[1].strip().strip('"'))
        if len(sources) > 200:
            raise ValueError("it includes itself")
        return abaqus_text(sources[-1], sources)

    text = re.sub(r"(?m)^\*\*.*\n?", "", path.read_text(encoding="utf-8-sig", errors="replace"))
    return re.sub(r"(?im)^\*include\s*,\s*input\s*=(.*)", included, text)


def read_abaqus(path: Path) -> RawMesh:
    text = abaqus_text(path, [])
    cards = [_card(part) for part in re.split(r"(?m)^\*", text)[1:]]
    _check_structure(cards)
    tables = [_node_table(body) for keyword, _, body in cards if keyword == "NODE"]
    table = np.concatenate(tables)
    mesh, node = RawMesh(table[:, 1:]), Numbering(table[:, 0].astype(np.int64), "node")
    labels, used = [], np.zeros(len(table), bool)
    sets: dict[str, dict[str, list[Array]]] = {"ELSET": defaultdict(list), "NSET": defaultdict(list)}
    for keyword, options, body in cards:
        if keyword == "ELEMENT":
            kind, count = _element_type(options.get("TYPE", "").upper())
            rows = _integers(body)
            if len(rows) % (count + 1):
                raise ValueError("a list of elements is cut short")
            rows = rows.reshape(-1, count + 1)
            nodes = node(rows[:, 1:])
            used[nodes] = True
            mesh.add(kind, nodes[:, [0, -1]] if kind == "line" else nodes)
            labels.append(rows[:, 0])
            if "ELSET" in options:
                sets["ELSET"][options["ELSET"]].append(rows[:, 0])
        elif keyword in sets:
            members = _members(body, "GENERATE" in options, sets[keyword], len(table) + mesh.count)
            sets[keyword][options[keyword]].append(members)
    if cards[-1][0] == "ELEMENT" and not text.endswith("\n") and not used.all():
        raise ValueError("it ends in the middle of its elements")
    element = Numbering(np.concatenate(labels), "element")
    mesh.groups += [Group(None, name, element(np.concatenate(parts))) for name, parts in sets["ELSET"].items()]
    mesh.node_sets = {name: node(np.concatenate(parts)) for name, parts in sets["NSET"].items()}
    for keyword, options, body in cards:
        if keyword == "SURFACE" and options.get("TYPE", "ELEMENT").upper() == "ELEMENT":
            faces = re.findall(r"(?im)^\s*(.+?)\s*,\s*S(\d)\s*$", body)
            _add_surface(mesh, options["NAME"], faces, sets["ELSET"], element)
    return mesh


def _card(text: str) -> Card:
    head, _, body = text.partition("\n")
    keyword, *parameters = head.split(",")
    pairs = [parameter.partition("=") for parameter in parameters]
    return keyword.strip().upper(), {key.strip().upper(): value.strip(' "') for key, _, value in pairs}, body


def _check_structure(cards: list[Card]) -> None:
    keywords = [keyword for keyword, _, _ in cards]
    if "NODE" not in keywords or "ELEMENT" not in keywords:
        raise ValueError("it has no *Node or no *Element")
    if keywords.count("INSTANCE") > 1:
        raise ValueError("it is an assembly of several instances; merge them into one part")
    if any(keyword == "INSTANCE" and numbers_in(body.replace(",", " ")).any() for keyword, _, body in cards):
        raise ValueError("its instance is moved or rotated; write the file without parts and assemblies")
    if keywords.count("PART") != keywords.count("END PART"):
        raise ValueError("it ends before *End Part")


def _element_type(name: str) -> tuple[str, int]:
    for pattern, kinds in _FAMILIES:
        match = re.match(pattern, name)
        if match and int(match[1]) in kinds:
            return kinds[int(match[1])], int(match[1])
    raise ValueError(f"element type '{name}' is not supported")


def _integers(body: str) -> Array:
    return numbers_in(body.replace(",", " ")).astype(np.int64)


def _node_table(body: str) -> Array:
    body = body.replace(",", " ").strip()
    width = len(body.partition("\n")[0].split())
    table = numbers_in(body).reshape(-1, width)[:, :4]
    return np.pad(table, [(0, 0), (0, 4 - table.shape[1])])


def _members(body: str, generate: bool, sets: dict[str, list[Array]], most: int) -> Array:
    """The labels on a set's data lines: numbers, ranges or the names of earlier sets."""
    parts = [np.empty(0, np.int64)]
    if generate:
        for line in body.strip().splitlines():
            first, last, step = [*_integers(line), 1][:3]
            if (last - first) // step > most:
                raise ValueError("a generated set is larger than the mesh")
            parts.append(np.arange(first, last + 1, step))
    elif re.search("[A-Za-z]", body):
        parts += [_named(word.strip(), sets) for word in re.split("[,\n]", body) if word.strip()]
    else:
        parts.append(_integers(body))
    return np.concatenate(parts)


def _named(word: str, sets: dict[str, list[Array]]) -> Array:
    word = word.strip('"').upper()
    for wanted in (word, word.rpartition(".")[2]):  # an assembly puts the instance's name in front
        if wanted.isdigit():
            return np.array([int(wanted)])
        if parts := [part for name, own in sets.items() if name.upper() == wanted for part in own]:
            return np.concatenate(parts)
    raise ValueError(f"it refers to a set '{word}' that it does not define")


def _add_surface(
    mesh: RawMesh, name: str, faces: list[tuple[str, str]], sets: dict[str, list[Array]], element: Numbering
) -> None:
    """Add the element faces of a *Surface as a group of elements one dimension lower."""
    added = [np.empty(0, np.int64)]
    for side in sorted({side for _, side in faces}):
        numbers = element(np.concatenate([_named(word, sets) for word, own in faces if own == side]))
        for kind, nodes in list(mesh.blocks):
            inside = numbers[(numbers >= 0) & (numbers < len(nodes))]
            if len(inside):
                corners = [int(corner) for corner in _FACES[kind][int(side) - 1]]
                added.append(mesh.add(("line", "triangle", "quad")[len(corners) - 2], nodes[inside][:, corners]))
            numbers = numbers - len(nodes)
    mesh.groups.append(Group(None, name, np.concatenate(added)))
