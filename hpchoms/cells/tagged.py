"""A unit cell from a mesh file whose groups are the phases."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from hpchoms.arrays import Array
from hpchoms.case import Case
from hpchoms.cells.matching import (
    IDLE_ORIENTATION,
    Share,
    account,
    directed_phases,
    orientation_notes,
    unused_directions,
)
from hpchoms.cells.unit import unit_cell
from hpchoms.errors import InputError
from hpchoms.mesh.measure import signed_volumes
from hpchoms.mesh.simplex import Mesh, Note
from hpchoms.readers.formats import read_mesh
from hpchoms.readers.groups import called, doubts, listed
from hpchoms.readers.imported import Imported, to_simplices
from hpchoms.readers.joins import check_touching, find_bodies
from hpchoms.readers.listed_directions import read_directions
from hpchoms.readers.orientation import axes_of
from hpchoms.readers.raw import Group, RawMesh, Wanted


def tagged_cell(case: Case, path: Path) -> tuple[Mesh, Array]:
    """The cell, and the edges of the file's bounding box."""
    assert case.cell is not None
    raw = _read(case, path, directed=bool(directed_phases(case)) and case.cell.orientation is not False)
    source = to_simplices(raw, path)
    notes = list(source.notes)
    notes += [Note(f"{path.name}: {tie.name} ignored: its surfaces share no nodes.", True) for tie in source.open_ties]
    if case.cell.pores:  # without, any crack is found as a face with no neighbour
        notes += check_touching(source, find_bodies(source.elements), path)
    used = source.points[np.unique(source.elements)]
    low, edges = used.min(axis=0), np.ptp(used, axis=0)
    # Finishing reorders the elements, so their numbers go through in place of the phases.
    numbers = np.arange(len(source.elements))
    mesh = unit_cell((source.points - low) / edges, source.elements, numbers, str(path), pores=case.cell.pores)
    volumes = np.abs(signed_volumes(source.points, source.elements)) / edges.prod()
    tags = f"the tags {listed(source.regions)} {raw.tags_from}".strip() if source.regions else "no tags"
    phases, shares, mixed = _phases(case, source.regions, volumes, path, tags)
    notes += account(case, path, shares, tags, mixed)
    notes += doubts(
        [label for name, phase in case.phases.items() for label in phase.id or (name,)], source.regions, path
    )
    axes, told = _axes(case, raw, source, phases, volumes, path)
    order = mesh.phases
    axes = None if axes is None else axes[order]
    return replace(mesh, phases=phases[order], axes=axes, notes=(*notes, *told, *mesh.notes)), edges


def survey_mesh(case: Case) -> list[Share]:
    """What each phase gets of the cell, by count of elements."""
    assert case.cell is not None and case.cell.mesh is not None
    path = case.cell.mesh
    source = to_simplices(_read(case, path, directed=False), path)
    return _phases(case, source.regions, np.ones(len(source.elements)), path, listed(source.regions))[1]


def _read(case: Case, path: Path, directed: bool) -> RawMesh:
    assert case.cell is not None
    asked = case.cell.orientation
    from_file = directed and isinstance(asked, Path)
    own = asked if directed and not from_file else False
    wanted = Wanted(case.cell.tags, "cell.tags", own, directed=directed and not from_file, periodic=True)
    raw = read_mesh(path, wanted=wanted)
    if from_file:
        read_directions(asked, raw, path)
    return raw


def _phases(case: Case, groups: list[Group], volumes: Array, path: Path, known: str) -> tuple[Array, list[Share], bool]:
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
        shares.append(Share(fractions[number], tags, frozenset(own for own in phase.id or () if called(own, groups))))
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


def _axes(
    case: Case, raw: RawMesh, source: Imported, phases: Array, volumes: Array, path: Path
) -> tuple[Array | None, list[Note]]:
    assert case.cell is not None
    directed = directed_phases(case)
    if raw.directions is None:
        if case.cell.orientation and not directed:
            return None, [IDLE_ORIENTATION]
        unused = raw.vectors and directed and case.cell.orientation is None
        return None, [unused_directions(path, raw.vectors)] if unused else []
    pairs = raw.directions[source.parents] * np.isin(phases, directed)[:, None, None]
    first, second = pairs.any(axis=2).T
    count = len(case.phases)
    lacking = np.bincount(phases, volumes * ~first, count) / np.maximum(np.bincount(phases, volumes, count), 1e-300)
    unrolled = np.bincount(phases, first & ~second, count) > 0
    notes = orientation_notes(case, raw.directions_from, lacking, unrolled)
    return axes_of(pairs, source.points.shape[1], raw.directions_from), notes
