"""Exodus II, through scipy's netCDF or h5py. meshio drops the blocks' ids and names, and the side sets."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from hpchoms.arrays import Array
from hpchoms.mesh.simplex import Note
from hpchoms.mesh.topology import find_rows, row_labels
from hpchoms.readers.orientation import unread_fields
from hpchoms.readers.raw import KINDS, Group, RawMesh, Wanted, check_counts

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
_EITHER_EDGE = (
    "side 3 of its triangles is taken as their first edge, as the standard has it for three coordinates. "
    "Some programs mean the third: save the mesh with two coordinates."
)
_FACES_LEFT_OUT = "a side set that the case uses has faces of shells, and in a 2D model only its edges count."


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
        labels = file["elem_num_map"][:].astype(np.int64) if "elem_num_map" in file else None
        types = []
        for number, id_, name in _entities(file, "eb"):
            if (block := file.get(f"connect{number}")) is not None:
                types.append(stated := _text(_type_of(block)).upper())
                kind = "triangle" if stated[:3] == "SHE" and block.shape[1] in (3, 6) else _KINDS.get(stated[:3])
                if kind is None:
                    raise ValueError(f"elements of type {stated} are not supported")
                own = None if labels is None else labels[mesh.count : mesh.count + block.shape[0]]
                mesh.groups.append(Group(id_, name, mesh.add(kind, block[:] - 1, own), kind="block"))
        mesh.renumbered = bool((np.diff(mesh.solid_labels()) < 0).any())
        if (mesh.dimensions() < mesh.dim).any():
            mesh.notes.append(Note(f"{path.name}: its blocks of shells or bars conduct no heat here.", warning=True))
        _add_side_sets(file, mesh, types)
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


def _add_side_sets(file: Mapping[str, Any], mesh: RawMesh, types: list[str]) -> None:
    """`types` are the blocks'. A shell's sides 1 and 2 are its faces, and its edges come after those."""
    sets = [
        (id_, name, file[f"elem_ss{number}"][:].astype(np.int64) - 1, file[f"side_ss{number}"][:].astype(np.int64))
        for number, id_, name in _entities(file, "ss")
        if f"elem_ss{number}" in file
    ]
    sizes, doubt = [len(rows) for _, rows in mesh.blocks], ""
    shell = np.repeat(["SHELL" in name or mesh.dim == 3 for name in types], sizes) & (mesh.dimensions() == 2)
    unsure = np.repeat([kind == "triangle" for kind, _ in mesh.blocks], sizes) & ~shell & (mesh.points.shape[1] == 3)
    if any(unsure[elements].any() for *_, elements, _ in sets):
        as_shells = _triangles_are_shells(mesh, [(own[unsure[own]], sides[unsure[own]]) for *_, own, sides in sets])
        shell |= unsure & (as_shells is not False)
        doubt = _EITHER_EDGE if as_shells is None else ""
    for id_, name, elements, sides in sets:
        flat = mesh.dim == 2 and (shell[elements] & (sides <= 2)).any()
        faces = _add_sides(mesh, elements, sides - 2 * shell[elements])
        mesh.groups.append(Group(id_, name, faces, doubt=_FACES_LEFT_OUT if flat else doubt, kind="sideset"))


def _triangles_are_shells(mesh: RawMesh, sets: list[tuple[Array, Array]]) -> bool | None:
    """With three coordinates they are by the standard, but some programs number only their edges. None if unknown.

    Where the numbers allow both, the reading is taken that puts the sides on the boundary.
    """
    elements, sides = map(np.concatenate, zip(*sets, strict=True))
    if sides.max() > 3 or any(own.min(initial=3) < 3 == own.max(initial=0) for _, own in sets):
        return bool(sides.max() > 3)
    rings = [rows for kind, rows in mesh.blocks if KINDS[kind][0] == 2]
    edges = np.concatenate([np.stack([rows, np.roll(rows, -1, axis=1)], axis=2).reshape(-1, 2) for rows in rings])
    labels = row_labels(np.sort(edges, axis=1))
    inner = edges[np.bincount(labels)[labels] > 1]

    def inside(chosen: Array, shift: int) -> int:
        pieces = _side_corners(mesh, elements[chosen], sides[chosen] - shift)
        return sum(int((find_rows(rows, inner) >= 0).sum()) for rows in pieces)

    if sides.max() < 3:
        return inside(sides < 3, 0) > 0
    as_edges, as_shells = inside(sides == 3, 0), inside(sides == 3, 2)
    return None if as_edges == as_shells else as_shells < as_edges


def _side_corners(mesh: RawMesh, elements: Array, sides: Array) -> Iterator[Array]:
    for kind, chosen, nodes in list(mesh.blocks_of(elements)):
        if kind in _SIDES and sides[chosen].max() > len(_SIDES[kind]):
            raise ValueError(f"a side set names a side that its elements of kind {kind} do not have")
        for side, corners in enumerate(_SIDES.get(kind, []), 1):
            if len(rows := nodes[sides[chosen] == side]):
                yield rows[:, list(map(int, corners))]


def _add_sides(mesh: RawMesh, elements: Array, sides: Array) -> Array:
    """A side below 1 is a shell's face, which on a solid is the shell itself."""
    shapes = {2: "line", 3: "triangle", 4: "quad"}
    added = [mesh.add(shapes[rows.shape[1]], rows) for rows in _side_corners(mesh, elements, sides)]
    return np.concatenate([elements[(sides < 1) & (mesh.dim == 3)], *added])
