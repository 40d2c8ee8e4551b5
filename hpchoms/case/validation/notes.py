"""Warnings on input that is valid but may not be what was meant."""

from collections.abc import Iterator

from hpchoms.case.keys import CaseKeys, cell_key
from hpchoms.case.plain import values_in
from hpchoms.case.regions import interfaces, phases_of, region_interfaces, regions
from hpchoms.case.tables.table import Table

# Below this, a temperature is more often in Celsius than cryogenic.
COLD = 150.0


def notes(case: CaseKeys) -> Iterator[str]:
    values = [value for _, value in values_in(case)]
    tables = [value for value in values if isinstance(value, Table)]
    for table in tables:
        yield from (f"{table.key}: {note}" for note in table.notes)
        if table.variable == "t" and case.time and not table.covers(0, case.time.end):
            yield table.held(0, case.time.end)
    if case.radiates or any(table.converted for table in tables):
        reason = "radiation needs kelvin" if case.radiates else "a table was converted to kelvin"
        for value, samples in case.temperature_samples():
            if samples.min() < COLD and not value.key.endswith("radiation.ambient"):
                yield f"{value.key}: {samples.min():g} is very cold, and {reason}. Is it in Celsius?"
    if case.dim == 2:
        yield from (f"{value.key}: uses z, which is 0 in a 2D case." for value in values if "z" in value.variables)
    yield from _unused(case)
    yield from _idle_radiation(case)
    if case.time and case.time.step > case.time.end:
        yield f"time.step: {case.time.step:g} is longer than the whole run, which ends at {case.time.end:g}."


def _idle_radiation(case: CaseKeys) -> Iterator[str]:
    gases = [name for name, phase in case.phases.items() if phase.transparent]
    voids = any(phase.void for phase in case.phases.values()) or any(cell.pores for cell in case.all_cells())
    if not case.casts_rays:
        yield from (f"phases.{name}.transparent: has no effect, since no phase has an emissivity." for name in gases)
    for name, phase in case.phases.items():
        if phase.emissivity is not None and not (gases or voids):
            yield (
                f"phases.{name}.emissivity: has no effect, since no phase is void or transparent. For the part's own "
                "surfaces, give radiation in [[boundary]]."
            )


def _unused(case: CaseKeys) -> Iterator[str]:
    cells, names = case.used_cells(), list(case.phases)
    for name in case.cells:
        if name not in cells:
            yield f"{cell_key(name)}: is not used by any region."
    held = [phases_of(case, cell) for cell in cells.values()]
    used = {name for phases in held for name in phases}
    used |= {names[region.phase] for region in regions(case) if region.phase is not None}
    where = "any cell or region" if case.region or case.cells else "the cell"
    yield from (f"phases.{name}: is not used by {where}." for name in names if name not in used)
    acting = set(region_interfaces(case).values())
    for number, interface in interfaces(case, names).items():
        if number not in acting and not any(set(interface.between) <= phases for phases in held):
            yield (
                f"interface.{number}: has no effect, since no cell holds both phases. "
                "For the border of a microstructure, name the two regions."
            )
