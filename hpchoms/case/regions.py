"""A part as a list of regions, each a plain material or a microstructure."""

from collections.abc import Collection
from dataclasses import dataclass
from itertools import combinations

from hpchoms.case.expressions.value import Value
from hpchoms.case.keys import CaseKeys
from hpchoms.case.sections.cell import Cell
from hpchoms.case.sections.region import Interface, Orientation, RegionBox

REST = "rest"  # the name of region 0


@dataclass(frozen=True)
class Region:
    """Its `number` is its position in the list, and the `phase` of its elements in the macro mesh."""

    number: int
    name: str
    cell: Cell | None
    phase: int | None  # of a plain material: its position in the case's phases
    orientation: Orientation | None = None
    box: RegionBox | None = None  # with neither a box nor a group, an entry claims the whole part
    group: tuple[int | str, ...] | None = None
    cell_name: str = ""  # the cell's name in `case.named_cells()`
    source: Value | None = None
    initial_temperature: Value | None = None


def regions(case: CaseKeys) -> list[Region]:
    """First whatever no [[region]] claims, which may be nothing; then the entries, of which later ones win."""
    names = list(case.phases)
    rest = Region(0, REST, case.cell, 0 if case.cell is None and len(names) == 1 else None)
    result = [rest]
    for number, entry in enumerate(case.region, 1):
        cell, phase = rest.cell, rest.phase
        if entry.cell is not None:
            cell, phase = case.cells[entry.cell], None
        elif entry.phase is not None:
            cell, phase = None, names.index(entry.phase)
        result.append(
            Region(
                number,
                entry.name,
                cell,
                phase,
                entry.orientation,
                entry.box,
                entry.group,
                entry.cell or "",
                entry.source,
                entry.initial_temperature,
            )
        )
    return result


def phases_of(case: CaseKeys, cell: Cell) -> set[str]:
    """The phases that a cell may hold: any, where only its file can tell."""
    if cell.mesh or cell.image or cell.matrix is None:
        return set(case.phases)
    return {cell.matrix, *(shape.phase for shape in cell.inclusions)}


def interfaces(case: CaseKeys, names: Collection[str]) -> dict[int, Interface]:
    """Those between two of the `names`, by their positions in the case's list."""
    return {n: entry for n, entry in enumerate(case.interface) if all(name in names for name in entry.between)}


def region_interfaces(case: CaseKeys) -> dict[tuple[int, int], int]:
    """For two regions' numbers, the lower first: the position of the [[interface]] on their border.

    It names either the regions or, if both are plain materials, their phases.
    """
    phases, known = list(case.phases), regions(case)
    by_region, by_phase = (
        {frozenset(entry.between): number for number, entry in interfaces(case, names).items()}
        for names in ({region.name for region in known}, phases)
    )
    result = {}
    for a, b in combinations(known, 2):
        number = by_region.get(frozenset((a.name, b.name)))
        if number is None and a.phase is not None and b.phase is not None:
            number = by_phase.get(frozenset((phases[a.phase], phases[b.phase])))
        if number is not None:
            result[a.number, b.number] = number
    return result
