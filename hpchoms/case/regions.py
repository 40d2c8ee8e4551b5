"""A part as a list of regions, each a plain material or a microstructure."""

from dataclasses import dataclass

from hpchoms.case.model import Case
from hpchoms.case.sections.cell import Cell
from hpchoms.case.sections.region import Orientation, RegionBox

REST = "rest"  # the name of region 0


@dataclass(frozen=True)
class Region:
    """Its `number` is its position in the list, and the `phase` of its elements in the macro mesh."""

    number: int
    name: str
    cell: Cell | None
    phase: int | None  # of a plain material: its position in the case's phases
    orientation: Orientation | None = None
    box: RegionBox | None = None
    group: tuple[int | str, ...] | None = None


def regions(case: Case) -> list[Region]:
    """First whatever no [[region]] claims, which may be nothing; then the entries, of which later ones win."""
    names = list(case.phases)
    result = [Region(0, REST, case.cell, 0 if case.cell is None and len(names) == 1 else None)]
    for number, entry in enumerate(case.region, 1):
        phase = names.index(entry.phase) if entry.phase else None
        cell = case.cells[entry.cell] if entry.cell else None if entry.phase else case.cell
        result.append(Region(number, entry.name, cell, phase, entry.orientation, entry.box, entry.group))
    return result
