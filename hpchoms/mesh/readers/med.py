"""Salome's MED files, through meshio. An element has one family, and a family is in any number of groups."""

from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from hpchoms.arrays import Array
from hpchoms.mesh.readers.raw import Group, RawMesh, Wanted, check_counts
from hpchoms.mesh.readers.visual import through_meshio


def read_med(path: Path, wanted: Wanted) -> RawMesh:
    import h5py
    import meshio

    with h5py.File(path, "r", locking=False) as file:
        items: list[str] = []
        file.visit(items.append)
        check_counts(path, sum(file[item].attrs["NBR"] for item in items if item.endswith("/NOE/COO")))
        check_counts(path, 0, sum(file[item].attrs["NBR"] for item in items if item.endswith("/NOD")))
        if any(mesh.attrs.get("REP", 0) for mesh in file["ENS_MAA"].values()):
            raise ValueError("its coordinates are not Cartesian")
        data, mesh = through_meshio(meshio.med.read, path)
    families = data.cell_data.get("cell_tags", [])
    if families and len(families) == len(data.cells):
        mesh.groups = _groups(np.concatenate(families), data.cell_tags)
        if not mesh.groups:
            mesh.group_by(np.concatenate(families), np.arange(mesh.count))
    elif families:
        raise ValueError("only some of its elements have families")
    if "point_tags" in data.point_data:
        mesh.node_sets = _groups(data.point_data["point_tags"], data.point_tags)
    return mesh


def _groups(families: Array, names: dict[Any, list[str]]) -> list[Group]:
    members = defaultdict(list)
    for family, own in names.items():
        for name in own:
            members[name.strip("\0 ")].append(family)
    return [Group(None, name, np.flatnonzero(np.isin(families, own))) for name, own in members.items()]
