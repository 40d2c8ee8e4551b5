"""Gmsh's MSH 2.2 and 4.1 files, ASCII or binary.

Gmsh itself would run a file that it does not recognize as a script, and meshio fails on SaveAll.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from hpchoms.arrays import Array
from hpchoms.mesh.simplex import Note
from hpchoms.readers.orientation import unread_fields
from hpchoms.readers.raw import KINDS, Group, Numbering, RawMesh, Wanted, numbers_in, text_of

_NODES_BY_TYPE = {
    "vertex": {15: 1},
    "line": {1: 2, 8: 3, 26: 4},
    "triangle": {2: 3, 9: 6, 20: 9, 21: 10},
    "quad": {3: 4, 10: 9, 16: 8, 36: 16},
    "tetra": {4: 4, 11: 10, 29: 20},
    "hexahedron": {5: 8, 12: 27, 17: 20, 92: 64},
    "wedge": {6: 6, 13: 18, 18: 15, 90: 40},
    "pyramid": {7: 5, 14: 14, 19: 13, 118: 30},
}
_TYPES = {code: (kind, nodes) for kind, codes in _NODES_BY_TYPE.items() for code, nodes in codes.items()}
Names = dict[int, dict[int, str]]  # by dimension and physical id


def element_type(code: int) -> tuple[str, int]:
    """The kind and the node count of one of Gmsh's element types."""
    if code not in _TYPES:
        raise ValueError(f"element type {code} is not supported; save it with first or second order elements")
    return _TYPES[code]


def read_msh(path: Path, wanted: Wanted) -> RawMesh:
    data = path.read_bytes()
    if not re.search(rb"\$MeshFormat\s+\S+ +1 ", data[:65536]):  # text, which an editor may have saved
        data = text_of(path).encode()
    header = re.search(rb"\$MeshFormat\s+(\S+)\s+([01])\s+([48])[ \t]*\r?\n", data[:65536])
    if not header:
        raise ValueError("it has no $MeshFormat section")
    version, binary = header[1].decode(), header[2] == b"1"
    if not version.startswith("2") and version != "4.1":
        raise ValueError(f"it has format {version}; save it as version 4.1 or 2.2")
    if binary and data[header.end()] != 1:
        raise ValueError("it has another machine's byte order; save it as ASCII")
    if b"$PartitionedEntities" in data:
        raise ValueError("it is partitioned; save it in one piece")
    names: Names = defaultdict(dict)
    if b"$PhysicalNames" in data:
        for dim, tag, name in re.findall(rb'(\d+)\s+(\d+)\s+"(.*)"', _section(data, "PhysicalNames")):
            names[int(dim)][int(tag)] = name.decode(errors="replace")
    if version == "4.1":
        mesh, grouped = _version4(data, f"<u{header[3].decode()}" if binary else None, names)
    else:
        mesh, grouped = _version2(data, binary, names)
    if wanted.directed and wanted.periodic and re.search(rb"\$(Element|Node|ElementNode)Data", data):
        mesh.notes.append(unread_fields(path))
    if lost := [f"{tag} '{name}'" for dim in names.keys() - grouped for tag, name in names[dim].items()]:
        text = (
            f"{path.name} names physical groups ({', '.join(lost[:9])}) but has no elements in them, as after SaveAll"
        )
        text += " in version 2.2. Its entity numbers are used as tags instead. Save it as 4.1, or without SaveAll."
        mesh.notes.append(Note(text, warning=True))
        mesh.tags_from = "(entity numbers: SaveAll drops the physical groups from version 2.2, so save it as 4.1)"
    elif not grouped:
        doubt = version != "4.1" and wanted.periodic and len(mesh.groups) > 1
        cause = " (SaveAll drops them from version 2.2)" if version != "4.1" else ""
        mesh.notes.append(Note(f"{path.name} has no physical groups{cause}. Its entity numbers are the tags.", doubt))
    return mesh


def _section(data: bytes, name: str) -> bytes:
    start, end = data.find(f"${name}".encode()), data.find(f"$End{name}".encode())
    if not 0 <= start < end:
        raise ValueError(f"its ${name} section is missing or cut short")
    return data[data.index(b"\n", start) + 1 : end]


class _Stream:
    """The numbers of one section, in order. `size` is the type of a binary file's counts."""

    def __init__(self, data: bytes, name: str, size: str | None) -> None:
        self._name, self._size, self._at = name, size, 0
        section = _section(data, name)
        self._data = np.frombuffer(section, np.uint8) if size else numbers_in(section)

    def _take(self, count: int, dtype: str) -> Array:
        start = self._at
        self._at += int(count) * (np.dtype(dtype).itemsize if self._size else 1)
        if not start <= self._at <= len(self._data):
            raise ValueError(f"its ${self._name} section is cut short")
        return self._data[start : self._at].view(dtype if self._size else float)

    def reals(self, count: int) -> Array:
        return self._take(count, "<f8")

    def ints(self, count: int) -> list[int]:
        return self._take(count, "<i4").astype(np.int64).tolist()

    def sizes(self, count: int) -> Array:
        return self._take(count, self._size or "").astype(np.int64)


def _version4(data: bytes, size: str | None, names: Names) -> tuple[RawMesh, set[int]]:
    """The mesh, and the dimensions in which it has physical groups."""
    physical = _physical_tags(_Stream(data, "Entities", size)) if b"$Entities" in data else {}
    stream, labels, points = _Stream(data, "Nodes", size), [], []
    for _ in range(stream.sizes(4)[0]):
        (dim, _, parametric), (count,) = stream.ints(3), stream.sizes(1)
        width = 3 + dim * parametric
        labels.append(stream.sizes(count))
        points.append(stream.reals(count * width).reshape(count, width)[:, :3])
    mesh, position = RawMesh(np.concatenate(points)), Numbering(np.concatenate(labels), "node")
    grouped = {dim for (dim, _), tags in physical.items() if tags}
    stream, members = _Stream(data, "Elements", size), defaultdict(list)
    for _ in range(stream.sizes(4)[0]):
        (dim, entity, code), (count,) = stream.ints(3), stream.sizes(1)
        kind, nodes = element_type(code)
        rows = stream.sizes(count * (nodes + 1)).reshape(count, nodes + 1)
        numbers = mesh.add(kind, position(rows[:, 1:]), rows[:, 0])
        for tag in physical.get((dim, entity), []) if dim in grouped else [entity]:
            members[dim, abs(tag)].append(numbers)
    for (dim, tag), blocks in sorted(members.items()):
        mesh.groups.append(Group(tag, names[dim].get(tag) if dim in grouped else None, np.concatenate(blocks)))
    return mesh, grouped


def _physical_tags(stream: _Stream) -> dict[tuple[int, int], list[int]]:
    physical = {}
    for dim, count in enumerate(stream.sizes(4)):
        for _ in range(count):
            (entity,) = stream.ints(1)
            stream.reals(6 if dim else 3)
            physical[dim, entity] = stream.ints(stream.sizes(1)[0])
            if dim:
                stream.ints(stream.sizes(1)[0])
    return physical


def _version2(data: bytes, binary: bool, names: Names) -> tuple[RawMesh, set[int]]:
    count, body = _section(data, "Nodes").split(b"\n", 1)
    if binary:
        records = np.frombuffer(body, [("label", "<i4"), ("x", "<f8", 3)], int(count))
        labels, points = records["label"], records["x"]
    else:
        table = numbers_in(body).reshape(int(count), 4)
        labels, points = table[:, 0].astype(np.int64), table[:, 1:]
    mesh, position = RawMesh(points), Numbering(labels, "node")
    count, body = _section(data, "Elements").split(b"\n", 1)
    tagged, grouped = defaultdict(list), set()
    for code, own, tags, nodes in _binary_elements(body) if binary else _text_elements(body):
        kind, _ = element_type(code)
        numbers = mesh.add(kind, position(nodes), own)
        tagged[KINDS[kind][0]].append(np.column_stack([numbers, np.pad(tags, [(0, 0), (0, 2)])[:, :2]]))
    if mesh.count != int(count):
        raise ValueError("its $Elements section is cut short")
    for dim, blocks in tagged.items():
        numbers, physical, entities = np.concatenate(blocks).T
        if physical.any():
            grouped.add(dim)
            mesh.group_by(physical[physical != 0], numbers[physical != 0], names[dim])
        else:  # SaveAll drops the physical tags from this version
            mesh.group_by(entities, numbers)
    return mesh, grouped


def _text_elements(body: bytes) -> Iterator[tuple[int, Array, Array, Array]]:
    """Type, numbers, tags and nodes of each set of like lines: number, type, tag count, tags, nodes."""
    values, text = numbers_in(body).astype(np.int64), np.frombuffer(b"\n" + body, np.uint8)
    words = np.flatnonzero((text[:-1] <= 32) & (text[1:] > 32))
    starts = np.unique(np.searchsorted(words, np.flatnonzero(text == 10)))
    starts = starts[starts < len(values)]
    layouts = values[starts + 1] * 1024 + values[starts + 2]
    for layout in np.unique(layouts).tolist():
        code, tags = divmod(layout, 1024)
        rows = values[starts[layouts == layout, None] + 3 + np.arange(tags + element_type(code)[1])]
        yield code, values[starts[layouts == layout]], rows[:, :tags], rows[:, tags:]


def _binary_elements(body: bytes) -> Iterator[tuple[int, Array, Array, Array]]:
    """Gmsh gives every element a header of its own, so runs of equal headers are taken at once."""
    values = np.frombuffer(body, "<i4", len(body) // 4)
    while len(values):
        code, count, tags = values[:3].tolist()
        width = 1 + tags + element_type(code)[1]
        stride = 3 + count * width
        if count < 1 or tags < 0 or stride > len(values):
            raise ValueError("its $Elements section is damaged")
        runs = values[: min(len(values) // stride, 16384) * stride].reshape(-1, stride)
        runs = runs[: np.append((runs[:, :3] == values[:3]).all(axis=1), False).argmin()]
        rows = runs[:, 3:].reshape(-1, width)
        yield code, rows[:, 0], rows[:, 1 : 1 + tags], rows[:, 1 + tags :]
        values = values[runs.size :]
