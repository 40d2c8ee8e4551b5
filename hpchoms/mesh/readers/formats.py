"""Choosing the reader of a mesh file."""

import re
from collections.abc import Callable
from pathlib import Path

from hpchoms.errors import InputError
from hpchoms.mesh.readers.abaqus import abaqus_text, read_abaqus
from hpchoms.mesh.readers.medit import read_medit
from hpchoms.mesh.readers.msh import read_msh
from hpchoms.mesh.readers.raw import RawMesh, reading
from hpchoms.mesh.readers.visual import read_visual

READERS: dict[str, tuple[str, Callable[[Path], RawMesh]]] = {
    ".msh": ("a Gmsh mesh", read_msh),
    ".mesh": ("a Medit mesh", read_medit),
    ".inp": ("an Abaqus mesh", read_abaqus),
    ".vtk": ("a VTK mesh", read_visual),
    ".vtu": ("a VTU mesh", read_visual),
    ".xdmf": ("an XDMF mesh", read_visual),
    ".xmf": ("an XDMF mesh", read_visual),
}


def read_mesh(path: Path, also: tuple[str, ...] = ()) -> RawMesh:
    """Read a mesh file. `also` lists the other endings that the caller takes, for the message."""
    if path.suffix.lower() not in READERS:
        raise InputError(f"{path}: the name must end in one of {', '.join([*READERS, *also])}.")
    kind, reader = READERS[path.suffix.lower()]
    with reading(path, kind):
        return reader(path)


def mesh_sources(path: Path) -> list[Path]:
    """The file and those it refers to for its data."""
    sources = [path]
    with reading(path, "a mesh"):
        if path.suffix.lower() == ".inp":
            abaqus_text(path, sources)
        elif path.suffix.lower() in (".xdmf", ".xmf"):
            names = re.findall(r">\s*([^<>:]+):[^<>]*</DataItem", path.read_text(errors="replace"))
            sources += [path.parent / name for name in sorted(set(names))]
    return sources


def reads_anew(path: Path) -> bool:
    """Whether the file may state something that format 1 passed over."""
    return False
