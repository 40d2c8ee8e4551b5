"""Nastran's bulk data. meshio passes over local coordinates, included files and elements in large fields."""

import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from hpchoms.arrays import Array
from hpchoms.mesh.simplex import Note
from hpchoms.readers.coordinates import Placement, frame_through, from_cylindrical, from_spherical
from hpchoms.readers.raw import KINDS, Numbering, RawMesh, Wanted, included_file, numbers_in, text_of

MAX_DEPTH = 20  # of files that include each other
_ELEMENTS = {"CTETRA": "tetra", "CPYRAM": "pyramid", "CPYRA": "pyramid", "CPENTA": "wedge", "CHEXA": "hexahedron"}
_ELEMENTS |= dict.fromkeys(("CTRIA3", "CTRIA6", "CTRIAR", "CPLSTN3", "CPLSTN6", "CPLSTS3", "CPLSTS6"), "triangle")
_ELEMENTS |= dict.fromkeys(("CQUAD", "CQUAD4", "CQUAD8", "CQUAD9", "CQUADR", "CPLSTN4", "CPLSTN8"), "quad")
_ELEMENTS |= dict.fromkeys(("CPLSTS4", "CPLSTS8"), "quad") | dict.fromkeys(("CROD", "CBAR", "CBEAM", "CTUBE"), "line")
_WITH_MIDDLES = ("CTETRA", "CPYRAM", "CPYRA", "CPENTA", "CHEXA", "CTRIA6", "CQUAD", "CQUAD8", "CQUAD9")
_EDGES = {"triangle": 3, "quad": 4, "tetra": 6, "pyramid": 8, "wedge": 9, "hexahedron": 12}
_AXISYMMETRIC = r"C(TRIAX|QUADX|TRAX|CONEAX|TRAPAX)"
_JOINING = r"RB[AE]|RROD|RSPLINE|MPC|BC[TO]|BGSET|BSURF|CONTACT|TIE|C(ELAS|DAMP|BUSH|GAP|WELD|FAST|ONROD|SHEAR)|PCOMP"
_OF_THE_CASE = r"MATT?[45]|SPC|TEMP|CONV|RAD|QBDY|QVOL|QHBDY|CHBDY"
Cards = dict[str, list[list[str]]]  # the fields after each name


def read_nastran(path: Path, wanted: Wanted) -> RawMesh:
    text, *after = re.split(r"(?m)^[ \t]*ENDDATA", re.sub(r"\$.*", "", _expanded(path, path, [], 0)).upper())
    cards = _cards(_bulk_data(text))
    if found := _among(cards, _AXISYMMETRIC):
        raise ValueError(f"its {found} elements are axisymmetric. Give the section as CQUAD4, with domain.axisymmetric")
    grids = _columns(cards, "GRID", 5)
    default = _columns(cards, "GRDSET", 2)[:, 1].sum()
    systems = np.where([not [*row, "", ""][1] for row in cards["GRID"]], default, grids[:, 1])
    for system in np.unique(systems):
        grids[systems == system, 2:] = _in_basic(grids[systems == system, 2:], int(system), cards, 0)
    mesh, node = RawMesh(grids[:, 2:]), Numbering(grids[:, 0].astype(np.int64), "node")
    properties, shells = [np.empty(0, np.int64)], _columns(cards, "PSHELL", 1)
    for name, kind in _ELEMENTS.items():
        if len(rows := _columns(cards, name, 2 + KINDS[kind][1]).astype(np.int64)):
            mesh.add(kind, node(rows[:, 2:]), rows[:, 0])
            if name in _WITH_MIDDLES and (others := _middles(cards, name)).any():
                whole = node.knows(others).all(axis=1)
                mesh.add_middles(kind, node(rows[whole, 2:]), node(others[whole]))
            # A blank property is the one with the element's own number.
            properties.append(np.where((rows[:, 1] == 0) & np.isin(rows[:, 0], shells), rows[:, 0], rows[:, 1]))
    ids, dimensions = np.concatenate(properties), mesh.dimensions()
    for dim in np.unique(dimensions):
        mesh.group_by(ids[dimensions == dim], np.flatnonzero(dimensions == dim))
    mesh.notes += _notes(cards, mesh, path, wanted) + ([] if after else [_open_end(mesh, path)])
    return mesh


def _middles(cards: Cards, name: str) -> Array:
    first = 2 + KINDS[_ELEMENTS[name]][1]
    return _columns(cards, name, first + _EDGES[_ELEMENTS[name]])[:, first:].astype(np.int64)


def nastran_sources(path: Path) -> list[Path]:
    sources = [path]
    _expanded(path, path, sources, 0)
    return sources


def _expanded(path: Path, main: Path, sources: list[Path], depth: int) -> str:
    def included(match: re.Match[str]) -> str:
        if depth > MAX_DEPTH:
            raise ValueError("it includes itself")
        sources.append(source := included_file(path, main, re.sub(r"\s*\n\s*", "", match[1])))
        return _expanded(source, main, sources, depth + 1)

    return re.sub(r"""(?im)^[ \t]*include\s+('[^']*'|"[^"]*"|\S+).*""", included, text_of(path))


def _bulk_data(text: str) -> str:
    _, *bulk = re.split(r"(?m)^[ \t]*BEGIN\b.*", text)
    if len(bulk) > 1:
        raise ValueError("it has superelements or modules; write it as one model")
    return bulk[0] if bulk else text


def _open_end(mesh: RawMesh, path: Path) -> Note:
    """A file that is meant to be included has no ENDDATA, and only nodes left over show that it is cut short."""
    if not mesh.count or not mesh.curved and len(mesh.nodes_of(np.arange(mesh.count))) < len(mesh.points):
        raise ValueError("it has no ENDDATA, and nodes that no element uses. If it is not cut short, add that line")
    return Note(f"{path.name} has no ENDDATA, so nothing shows that it is whole.", warning=True)


def _cards(text: str) -> Cards:
    """A line has a name, eight fields (four if large) and a mark of continuation, in columns or between commas."""
    cards: Cards = defaultdict(list)
    card: list[str] = []
    for line in filter(str.strip, text.expandtabs(8).split("\n")):
        name = (line.partition(",")[0] if "," in line else line[:8]).strip()
        count = 4 if "*" in name else 8
        if "," in line:
            words = line.split(",")[1:]
            if len(words) == count + 1 and re.match(r"\s*($|[+*][^.]*$)", words[-1]):
                words.pop()
            words += [""] * (-len(words) % count)
        else:
            words = [line[start : start + 64 // count] for start in range(8, 72, 64 // count)]
        if name.startswith("="):
            raise ValueError("it generates entries with '='; write it out in full")
        if name[:1].isalpha():
            cards[name.rstrip("* ")].append(card := [])
        card += map(str.strip, words)
    return cards


def _columns(cards: Cards, name: str, count: int) -> Array:
    """The first fields as numbers. A blank is 0, and 1.5-3 is 1.5E-3."""
    text = " ".join(word or "0" for row in cards.get(name, ()) for word in [*row, *[""] * count][:count])
    return numbers_in(re.sub(r"(?<=[\d.])([+-])", r"E\1", text)).reshape(-1, count)


def _in_basic(points: Array, system: int, cards: Cards, depth: int) -> Array:
    """A system is given, in another, by its origin, a point on its z axis and one in its x-z plane."""
    if system == 0:
        return points
    for name in ("CORD2R", "CORD2C", "CORD2S"):
        for row in _columns(cards, name, 11):
            if row[0] == system and depth < MAX_DEPTH:
                origin, on_z, in_plane = _in_basic(row[2:].reshape(3, 3), int(row[1]), cards, depth + 1)
                if name != "CORD2R":
                    points = (from_cylindrical if name == "CORD2C" else from_spherical)(*points.T)
                return Placement(frame_through(on_z - origin, in_plane - origin)[:, [1, 2, 0]], origin)(points)
    raise ValueError(f"its coordinate system {system} is not given by CORD2R, CORD2C or CORD2S")


def _notes(cards: Cards, mesh: RawMesh, path: Path, wanted: Wanted) -> list[Note]:
    texts = []
    if found := _among(cards, _JOINING):
        texts.append(f"{found} ignored. Only elements whose nodes coincide are joined, and each has one phase")
    if found := _among(cards, "PROD|PBAR|PBEAM|PTUBE|PSHELL" if mesh.dim == 3 else "PROD|PBAR|PBEAM|PTUBE"):
        texts.append(f"the shells or bars of {found} conduct no heat here")
    if mesh.dim == 2 and len(np.unique(_columns(cards, "PSHELL", 3)[:, 2])) > 1:
        texts.append("its PSHELLs differ in thickness, but a 2D model here has one thickness throughout")
    turned = any([*row, "", ""][2] not in ("", "0") for row in cards.get("PSOLID", ()))
    planar = (("CTRIA3", 5), ("CQUAD4", 6), ("CTRIA6", 8), ("CQUAD8", 14))  # and the field of THETA or MCID
    turned |= mesh.dim == 2 and any(_columns(cards, name, field + 1)[:, field].any() for name, field in planar)
    if turned and wanted.directed:
        texts.append("its material axes (CORDM, THETA or MCID) are not read")
    notes = [Note(f"{path.name}: {text}.", warning=True) for text in texts]
    if found := _among(cards, _OF_THE_CASE):
        notes.append(Note(f"{path.name}: {found} not read. Materials, loads and conditions are those of the case."))
    return notes


def _among(cards: Cards, pattern: str) -> str:
    return ", ".join(name for name, rows in cards.items() if rows and re.match(pattern, name))
