"""Exodus II, through scipy's netCDF or h5py. meshio drops the blocks' ids and names, and the side sets."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from hpchoms.arrays import Array
from hpchoms.mesh.simplex import Note
from hpchoms.readers.orientation import unread_fields
from hpchoms.readers.raw import Group, RawMesh, Wanted, check_counts

_KINDS = {"HEX": "hexahedron", "TET": "tetra", "WED": "wedge", "PYR": "pyramid", "QUA": "quad", "TRI": "triangle"}
_KINDS |= {"SHE": "quad", "BAR": "line", "BEA": "line", "TRU": "line", "EDG": "line", "SPH": "vertex", "CIR": "vertex"}
# The corners of sides 1, 2, ...
_SIDES = {
    "triangle": ["01", "12", "20"],
    "quad": ["01", "12", "23", "30"],
    "tetra": ["013", "123", "032", "021"],
    "pyramid": ["014", "124", "234", "043", "0321"],
    "wedge": ["0143", "1254", "0352", "021", "345"],
    "hexahedron": ["0154", "1265", "2376", "0473", "0321", "4567"],
}


def read_exodus(path: Path, wanted: Wanted) -> RawMesh:
    with _variables(path) as file:
        check_counts(
            path, max((item.shape[-1] for name, item in file.items() if name in ("coord", "coordx")), default=0)
        )
        check_counts(path, 0, sum(item.shape[0] for name, item in file.items() if name.startswith("connect")))
        columns = (
            file["coord"][:]
            if "coord" in file
            else [file[key][:] for key in map("coord{}".format, "xyz") if key in file]
        )
        mesh = RawMesh(np.column_stack(list(columns)).astype(float))
        for number, id_, name in _entities(file, "eb"):
            if (block := file.get(f"connect{number}")) is not None:
                stated = _text(_type_of(block)).upper()
                kind = "triangle" if stated[:3] == "SHE" and block.shape[1] in (3, 6) else _KINDS.get(stated[:3])
                if kind is None:
                    raise ValueError(f"elements of type {stated} are not supported")
                mesh.groups.append(Group(id_, name, mesh.add(kind, block[:] - 1)))
        if (mesh.dimensions() < mesh.dim).any():
            mesh.notes.append(Note(f"{path.name}: its blocks of shells or bars conduct no heat here.", warning=True))
        shells = _shell_kinds(file, mesh)
        for number, id_, name in _entities(file, "ss"):
            if f"elem_ss{number}" in file:
                faces = _add_sides(mesh, file[f"elem_ss{number}"][:] - 1, file[f"side_ss{number}"][:], shells)
                mesh.groups.append(Group(id_, name, faces))
        for number, id_, name in _entities(file, "ns"):
            if f"node_ns{number}" in file:
                mesh.node_sets.append(Group(id_, name, file[f"node_ns{number}"][:].astype(np.int64) - 1))
        if wanted.directed and wanted.periodic and any(key.startswith(("vals_elem_var", "attrib")) for key in file):
            mesh.notes.append(unread_fields(path))
    return mesh


@contextmanager
def _variables(path: Path) -> Iterator[Mapping[str, Any]]:
    with path.open("rb") as stream:
        mark = stream.read(4)
    if mark == b"CDF\x05":
        raise ValueError("it is in netCDF's format CDF-5; convert it with `nccopy -k nc4`")
    if mark.startswith(b"CDF"):
        from scipy.io import netcdf_file

        with netcdf_file(path, mmap=True) as file:  # mapping fails if the file is cut short
            yield file.variables
    else:
        import h5py

        with h5py.File(path, "r", locking=False) as file:
            yield {name: item for name, item in file.items() if isinstance(item, h5py.Dataset)}


def _type_of(block: Any) -> Any:
    return block.attrs["elem_type"] if hasattr(block, "attrs") else block.elem_type


def _text(letters: Any) -> str:
    raw = letters.encode() if isinstance(letters, str) else np.asarray(letters).tobytes()
    return raw.partition(b"\0")[0].decode(errors="replace").strip()


def _entities(file: Mapping[str, Any], prefix: str) -> list[tuple[int, int, str | None]]:
    """The place from 1, the id and the name of each block (eb), side set (ss) or node set (ns)."""
    ids = file[f"{prefix}_prop1"][:].tolist() if f"{prefix}_prop1" in file else []
    names = list(map(_text, file[f"{prefix}_names"][:])) if f"{prefix}_names" in file else [""] * len(ids)
    return [(place, id_, name or None) for place, (id_, name) in enumerate(zip(ids, names, strict=True), 1)]


def _shell_kinds(file: Mapping[str, Any], mesh: RawMesh) -> set[str]:
    """The kinds of element whose sides 1 and 2 are their faces, with their edges after those.

    Triangles with three coordinates are such shells by the standard, but some programs number only their edges.
    """
    types = {_text(_type_of(item)).upper() for key, item in file.items() if key.startswith("connect")}
    kinds = {"quad"} if mesh.dim == 3 or any(name.startswith("SHE") for name in types) else set()
    sides = [np.empty(0, int)]
    for key in (key for key in file if key.startswith("elem_ss")):
        own = file[key.replace("elem", "side")][:]
        sides += [own[chosen] for kind, chosen, _ in mesh.blocks_of(file[key][:] - 1) if kind == "triangle"]
    if mesh.dim == 3 or (mesh.points.shape[1] == 3 and np.concatenate(sides).min(initial=3) > 2):
        kinds.add("triangle")
    return kinds


def _add_sides(mesh: RawMesh, elements: Array, sides: Array, shells: set[str]) -> Array:
    added = [np.empty(0, np.int64)]
    for kind, chosen, nodes in list(mesh.blocks_of(elements)):
        shell = kind in shells
        for side, corners in enumerate(_SIDES.get(kind, []), 3 if shell else 1):
            if len(rows := nodes[sides[chosen] == side]):
                added.append(
                    mesh.add({2: "line", 3: "triangle", 4: "quad"}[len(corners)], rows[:, list(map(int, corners))])
                )
        if shell and mesh.dim == 3:
            added.append(elements[chosen][sides[chosen] <= 2])
    return np.concatenate(added)
