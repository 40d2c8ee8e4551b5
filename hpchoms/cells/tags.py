"""From the groups of a mesh file to phases."""

from pathlib import Path

import numpy as np

from hpchoms.arrays import Array
from hpchoms.case import Case
from hpchoms.cells.share import PhaseShare
from hpchoms.errors import InputError
from hpchoms.readers.formats import read_mesh
from hpchoms.readers.groups import called, listed
from hpchoms.readers.imported import to_simplices
from hpchoms.readers.raw import Group, Wanted


def survey_mesh(case: Case) -> list[PhaseShare]:
    """What each phase gets of the mesh of `case.cell`, by count of elements."""
    assert case.cell is not None and case.cell.mesh is not None
    path = case.cell.mesh
    source = to_simplices(read_mesh(path, wanted=Wanted(case.cell.tags, "cell.tags", periodic=True)), path)
    return tagged_phases(case, source.regions, np.ones(len(source.elements)), path, listed(source.regions))[1]


def tagged_phases(
    case: Case, groups: list[Group], volumes: Array, path: Path, known: str
) -> tuple[Array, list[PhaseShare], bool]:
    """The elements' phases, what each phase got, and whether the rest that the matrix took may hide another."""
    names, rest = list(case.phases), case.leftover_phase
    first = case.phases[names[0]]
    if (
        len(names) == 1
        and not (first.id or first.range)
        and sum(len(own.members) < len(volumes) for own in groups) <= 1
    ):
        rest = 0
    if not groups and rest < 0:
        raise InputError(f"{path} has no tags, physical groups or element sets to tell the phases apart by.")
    phases = np.full(len(volumes), -1, np.int32)
    claims = [_claims(case, name, groups) for name in names]
    for number, own in enumerate(claims):
        for group in own if number != rest else ():
            other = phases[group.members].max(where=phases[group.members] != number, initial=-1)
            if other >= 0:
                raise InputError(
                    f"{path}: elements tagged {group} belong to both phases.{names[other]} and "
                    f"phases.{names[number]}. Give each an id that the other's elements do not have."
                )
            phases[group.members] = number
    free = phases < 0
    left = [group for group in groups if free[group.members].any()]
    if free.any() and rest < 0:
        what = f"the elements tagged {listed(left)}" if left else f"{free.sum()} untagged elements"
        raise InputError(
            f"{path}: {what} have no phase. The file has {known}. "
            "Give each to a phase with phases.NAME.id, or name the phase after its group."
        )
    phases[free] = rest
    fractions = np.bincount(phases, volumes, len(names))
    shares = []
    for number, phase in enumerate(case.phases.values()):
        tags = f"tag{'s' if len(set(map(str, claims[number]))) > 1 else ''} {listed(claims[number])}"
        if number == rest:
            inside = [group for group in left if free[group.members].all()]
            tags = f"the rest: {listed(inside)}" if inside else "the rest"
        shares.append(
            PhaseShare(fractions[number], tags, frozenset(own for own in phase.id or () if called(own, groups)))
        )
    unnamed = free.copy()
    for group in claims[rest] if rest >= 0 else ():
        unnamed[group.members] = False
    several = free.all() or any(free[group.members].sum() < free.sum() for group in left)
    return phases, shares, case.leftover_phase >= 0 and several and bool(unnamed.any())


def _claims(case: Case, name: str, groups: list[Group]) -> list[Group]:
    phase = case.phases[name]
    if phase.range is not None:
        return [group for group in groups if group.id is not None and phase.range[0] <= group.id <= phase.range[1]]
    return [group for label in phase.id or (name,) for group in called(label, groups)]
