"""A unit cell from a mesh file whose groups are the phases."""

from pathlib import Path

import numpy as np

from hpchoms.arrays import Array
from hpchoms.case import Case
from hpchoms.errors import InputError
from hpchoms.mesh.cells.unit import unit_cell
from hpchoms.mesh.readers.formats import read_mesh
from hpchoms.mesh.readers.imported import to_simplices
from hpchoms.mesh.readers.raw import Group
from hpchoms.mesh.simplex import Mesh


def tagged_cell(case: Case, path: Path) -> tuple[Mesh, Array]:
    """The cell, and the edges of the file's bounding box."""
    source = to_simplices(read_mesh(path), path)
    phases = _phases(case, source.regions, len(source.elements), path)
    used = source.points[np.unique(source.elements)]
    low, edges = used.min(axis=0), np.ptp(used, axis=0)
    return unit_cell(
        (source.points - low) / edges, source.elements, phases, str(path), pores=bool(case.cell and case.cell.pores)
    ), edges


def _phases(case: Case, groups: list[Group], count: int, path: Path) -> Array:
    names = list(case.phases)
    if len(names) == 1 and len(groups) <= 1 and case.phases[names[0]].id is None:
        return np.zeros(count, np.int32)
    phases = np.full(count, -1, np.int32)
    for number, (name, phase) in enumerate(case.phases.items()):
        for group in (group for label in phase.id or (name,) for group in _called(label, groups)):
            other = phases[group.members].max(where=phases[group.members] != number, initial=-1)
            if other >= 0:
                raise InputError(
                    f"{path}: elements tagged {group} belong to both phases.{names[other]} and "
                    f"phases.{name}. Give each an id that the other's elements do not have."
                )
            phases[group.members] = number
    if not groups:
        raise InputError(f"{path} has no tags, physical groups or element sets to tell the phases apart by.")
    if phases.max() >= 0:
        phases[phases < 0] = case.leftover_phase
    if (phases < 0).any():
        left = [group for group in groups if (phases[group.members] < 0).any()]
        what = f"the elements tagged {_listed(left)}" if left else f"{(phases < 0).sum()} untagged elements"
        raise InputError(
            f"{path}: {what} have no phase. The tags in the file are {_listed(groups)}. "
            "Give each to a phase with phases.NAME.id, or name the phase after its group."
        )
    return phases


def _called(label: int | str, groups: list[Group]) -> list[Group]:
    """Abaqus changes the case of names, so that counts only if nothing matches exactly."""
    text = str(label)
    exact = [group for group in groups if text == group.name or (group.id is not None and text == str(group.id))]
    return exact or [group for group in groups if group.name and group.name.casefold() == text.casefold()]


def _listed(groups: list[Group]) -> str:
    return ", ".join(map(str, groups[:20])) + (f" and {len(groups) - 20} more" if len(groups) > 20 else "")
