"""Salome's MED files. An element or a node has one family, and a family is in any number of groups.

meshio fails on a family with no group and on 9- and 27-node elements, both of which Gmsh writes.
"""

from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from hpchoms.arrays import Array
from hpchoms.readers.orientation import unread_fields
from hpchoms.readers.raw import Group, RawMesh, Wanted, check_counts

_TYPES = {
    "vertex": "PO1",
    "line": "SE2 SE3 SE4",
    "triangle": "TR3 TR6 TR7",
    "quad": "QU4 QU8 QU9",
    "tetra": "TE4 T10",
    "pyramid": "PY5 P13",
    "wedge": "PE6 P15 P18",
    "hexahedron": "HE8 H20 H27",
}
_KINDS = {code: kind for kind, codes in _TYPES.items() for code in codes.split()}


def read_med(path: Path, wanted: Wanted) -> RawMesh:
    import h5py

    with h5py.File(path, "r", locking=False) as file:
        if len(names := list(file["ENS_MAA"])) != 1:
            raise ValueError(f"it holds {len(names)} meshes ({', '.join(names)}); export one")
        whole = file["ENS_MAA"][names[0]]
        if whole.attrs.get("REP", 0):
            raise ValueError("its coordinates are not Cartesian")
        step = whole if "NOE" in whole else whole[min(whole)]  # from version 3, the mesh at its first time
        check_counts(path, step["NOE/COO"].attrs["NBR"])
        if unknown := set(step["MAI"]) - set(_KINDS):
            raise ValueError(f"elements of type {', '.join(sorted(unknown))} are not supported")
        check_counts(path, 0, sum(block["NOD"].attrs["NBR"] for block in step["MAI"].values()))
        mesh, pieces = RawMesh(_rows(step["NOE/COO"]).astype(float)), []
        for code, block in step["MAI"].items():
            numbers = mesh.add(_KINDS[code], _rows(block["NOD"]) - 1, block["NUM"][()] if "NUM" in block else None)
            pieces.append(block["FAM"][()] if "FAM" in block else np.zeros(len(numbers), int))
        families = whole["FAS"] if "FAS" in whole else file.get(f"FAS/{names[0]}", {})
        mesh.groups = _groups(np.concatenate(pieces), families.get("ELEME", {}))
        if not mesh.groups:
            mesh.group_by(np.concatenate(pieces), np.arange(mesh.count))
        if "FAM" in step["NOE"]:
            mesh.node_sets = _groups(step["NOE/FAM"][()], families.get("NOEUD", {}))
        if wanted.directed and wanted.periodic and len(file.get("CHA", ())):
            mesh.notes.append(unread_fields(path))
    return mesh


def _rows(dataset: Any) -> Array:
    """MED stores a table column by column."""
    return dataset[()].reshape(-1, dataset.attrs["NBR"]).T


def _groups(numbers: Array, families: Any) -> list[Group]:
    members = defaultdict(list)
    for family in families.values():
        for letters in family["GRO/NOM"][()] if "GRO" in family else ():
            name = np.asarray(letters).tobytes().partition(b"\0")[0].decode(errors="replace").strip()
            members[name].append(family.attrs["NUM"])
    return [Group(None, name, np.flatnonzero(np.isin(numbers, own))) for name, own in members.items()]
