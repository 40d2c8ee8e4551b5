"""Choosing the reader of a mesh file."""

import re
from collections.abc import Callable
from pathlib import Path

from hpchoms.errors import InputError
from hpchoms.parallel.signals import serial_step
from hpchoms.readers.abaqus.cards import abaqus_sources, read_cards
from hpchoms.readers.abaqus.deck import read_abaqus
from hpchoms.readers.conversion import check_kind, unknown_ending
from hpchoms.readers.exodus import read_exodus
from hpchoms.readers.med import read_med
from hpchoms.readers.medit import read_medit
from hpchoms.readers.msh import read_msh
from hpchoms.readers.nastran import nastran_sources, read_nastran
from hpchoms.readers.raw import MAX_TEXT_BYTES, RawMesh, Wanted, reading
from hpchoms.readers.tags import DIRECTION_NAMES
from hpchoms.readers.visual import read_vtk, read_xdmf, xdmf_sources

EXODUS = (".exo", ".e", ".ex2", ".g", ".gen")
_Reader = Callable[[Path, Wanted], RawMesh]
READERS: dict[str, tuple[str, _Reader]] = {
    ".msh": ("a Gmsh mesh", read_msh),
    ".mesh": ("a Medit mesh", read_medit),
    ".inp": ("an Abaqus mesh", read_abaqus),
    **dict.fromkeys((".vtk", ".vtu", ".vtp", ".vts", ".vtr", ".vti"), ("a VTK mesh", read_vtk)),
    **dict.fromkeys((".xdmf", ".xmf"), ("an XDMF mesh", read_xdmf)),
    **dict.fromkeys(EXODUS, ("an Exodus mesh", read_exodus)),
    ".med": ("a MED mesh", read_med),
    **dict.fromkeys((".bdf", ".nas", ".fem", ".dat"), ("a Nastran mesh", read_nastran)),
}
_SOURCES: dict[_Reader, Callable[[Path], list[Path]]] = {
    read_abaqus: abaqus_sources,
    read_nastran: nastran_sources,
    read_xdmf: xdmf_sources,
}


def read_mesh(path: Path, also: tuple[str, ...] = (), wanted: Wanted | None = None) -> RawMesh:
    """`also` lists the other endings that the caller takes, for the message."""
    wanted = wanted or Wanted()
    if path.suffix.lower() not in READERS:
        raise unknown_ending(path, "a mesh", [*READERS, *also])
    check_kind(path)
    kind, reader = READERS[path.suffix.lower()]
    if wanted.tags and reader not in (read_vtk, read_xdmf):
        raise InputError(f"{wanted.tags_key}: {path} has groups, not arrays to choose from. Remove the key.")
    if wanted.orientation and reader not in (read_vtk, read_xdmf, read_abaqus):
        raise InputError(f"cell.orientation: there is no file '{wanted.orientation}', and {path} has no named arrays.")
    with serial_step(f"{path} was being read"), reading(path, kind):
        if reader in (read_msh, read_medit) and path.stat().st_size > MAX_TEXT_BYTES:
            raise ValueError(f"it is over the limit of {MAX_TEXT_BYTES // 10**9} GB")
        return reader(path, wanted)


def mesh_sources(path: Path) -> list[Path]:
    """The file and those it refers to for its data."""
    kind, reader = READERS.get(path.suffix.lower(), ("a mesh", read_msh))
    with reading(path, kind):
        return _SOURCES[reader](path) if reader in _SOURCES else [path]


def reads_anew(path: Path) -> bool:
    """Whether the file may state something that format 1 passed over."""
    kind, reader = READERS.get(path.suffix.lower(), ("a mesh", read_msh))
    with reading(path, kind):
        if reader is read_abaqus:
            cards = read_cards(path, [])
            sets = [(card.keyword, card.word(card.keyword)) for card in cards if card.keyword == "ELSET"]
            local = any(card.keyword in ("ORIENTATION", "SYSTEM") or "SYSTEM" in card.options for card in cards)
            return local or len(set(sets)) < len(sets)
        return reader in (read_vtk, read_xdmf) and bool(re.search(DIRECTION_NAMES.encode(), path.read_bytes()))
