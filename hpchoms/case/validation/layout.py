"""Checks of what lies where: [cells.NAME], [[region]] and [[interface]]."""

import re

from hpchoms.case.keys import CaseKeys
from hpchoms.case.messages import Refusal, shown, suggestion
from hpchoms.case.regions import REST, phases_of, regions
from hpchoms.case.sections.region import RegionBox, RegionEntry

_CELL_NAME = re.compile(r"[A-Za-z0-9_-]{1,60}")  # it becomes part of a file's name


def check_layout(case: CaseKeys) -> None:
    _cell_names(case)
    taken = {REST: "whatever no region claims"}
    for number, entry in enumerate(case.region):
        key = f"region.{number}"
        if entry.name in taken:
            raise Refusal(f"{shown(entry.name)} is the name of {taken[entry.name]}. Choose another.", f"{key}.name")
        taken[entry.name] = key
        _filling(case, entry, key)
        _place(case, entry, key)
        _orientation(case, entry, key)
    if case.domain and case.cells and not case.region and not case.cell:
        fix = f"Add [[region]] with a name and cell = {shown(next(iter(case.cells)))}, or call the table [cell]."
        raise Refusal(f"is missing, so nothing says where the cells lie. {fix}", "region")
    _interfaces(case)


def _cell_names(case: CaseKeys) -> None:
    folded: dict[str, str] = {}
    for name in case.cells:
        if not _CELL_NAME.fullmatch(name):
            raise Refusal(f"{shown(name)} cannot name a cell. Use up to 60 letters, digits, _ and -.", "cells")
        if (first := folded.setdefault(name.lower(), name)) != name:
            raise Refusal(f"differs from cells.{first} only by case, which some disks ignore.", f"cells.{name}")


def _filling(case: CaseKeys, entry: RegionEntry, key: str) -> None:
    if entry.cell is not None:
        if entry.cell not in case.cells:
            fix = suggestion(entry.cell, case.cells) if case.cells else "Add it, or leave cell out to take [cell]."
            if entry.cell in case.phases:
                fix = f"For a plain material, write phase = {shown(entry.cell)}."
            raise Refusal(f"there is no [cells.{entry.cell}]. {fix}", f"{key}.cell")
    elif entry.phase is not None:
        if entry.phase not in case.phases:
            fix = suggestion(entry.phase, case.phases)
            if entry.phase in case.cells:
                fix = f"For a microstructure, write cell = {shown(entry.phase)}."
            raise Refusal(f"there is no [phases.{entry.phase}]. {fix}", f"{key}.phase")
        if case.phases[entry.phase].void:
            raise Refusal("is a void, which cannot fill a region. Leave the hole out of the part.", f"{key}.phase")
    elif case.cell is None and len(case.phases) > 1:
        raise Refusal('needs cell = "NAME" or phase = "NAME", since there is no [cell] for it to take.', key)


def _place(case: CaseKeys, entry: RegionEntry, key: str) -> None:
    domain = case.domain
    if domain is None or domain.mesh:
        return
    if entry.group is not None:
        raise Refusal("needs a part from a file, which has volume groups. Give a box instead.", f"{key}.group")
    low = [x - domain.ball.radius for x in domain.ball.center] if domain.ball else [0.0] * len(domain.edges())
    high = [x + edge for x, edge in zip(low, domain.edges(), strict=True)]
    if entry.box and not _meets(entry.box, low, high):
        raise Refusal(f"lies outside the part, which spans {shown(low)} to {shown(high)}.", f"{key}.box")


def _meets(box: RegionBox, low: list[float], high: list[float]) -> bool:
    return all(a < end and b > start for a, b, start, end in zip(box.min, box.max, low, high, strict=True))


def _orientation(case: CaseKeys, entry: RegionEntry, key: str) -> None:
    if entry.orientation is None:
        return
    axis, key = entry.orientation.axis, f"{key}.orientation.axis"
    if case.dim == 3 and axis is None:
        raise Refusal('is missing, and a 3D part needs it. Give "x", "y", "z" or a direction.', key)
    if case.dim == 3 and isinstance(axis, tuple) and len(axis) != 3:
        raise Refusal(f"needs three numbers in a 3D part, not {shown(axis)}.", key)
    along_z = axis in (None, "z") or (isinstance(axis, tuple) and len(axis) == 3 and not any(axis[:2]))
    if case.dim == 2 and not along_z:
        raise Refusal(f"cannot be {shown(axis)} in 2D, where every turn is about z. Leave it out.", key)


def _interfaces(case: CaseKeys) -> None:
    names = [region.name for region in regions(case)] if case.region else []
    seen: dict[frozenset[str], int] = {}
    for number, entry in enumerate(case.interface):
        key, pair = f"interface.{number}.between", frozenset(entry.between)
        for name in entry.between:
            if name not in names and name not in case.phases:
                fix = suggestion(name, dict.fromkeys([*case.phases, *names]))
                raise Refusal(f"{shown(name)} is neither a phase nor a region. {fix}", key)
        of_phases, of_regions = pair <= set(case.phases), pair <= set(names)
        if not (of_phases or of_regions):
            raise Refusal("names a phase and a region. Name two phases or two regions.", key)
        if of_phases and of_regions and any(pair <= phases_of(case, cell) for cell in case.used_cells().values()):
            raise Refusal("could mean the two phases or the two regions of these names. Rename a region.", key)
        for name in entry.between if of_phases and not of_regions else ():
            if case.phases[name].void:
                raise Refusal(f"{shown(name)} is a void, into which no heat flows. Remove the interface.", key)
        if (first := seen.setdefault(pair, number)) != number:
            raise Refusal(f"repeats interface.{first}. Keep one of them.", key)
