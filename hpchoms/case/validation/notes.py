"""Warnings on input that is valid but may not be what was meant."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from hpchoms.case.plain import values_in
from hpchoms.case.tables.table import Table

if TYPE_CHECKING:
    from hpchoms.case.model import Case

# Below this, a temperature is more often in Celsius than cryogenic.
COLD = 150.0


def notes(case: Case) -> Iterator[str]:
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
    if (cell := case.cell) and not (cell.mesh or cell.image):
        used = {cell.matrix, *(shape.phase for shape in cell.inclusions)}
        yield from (f"phases.{name}: is not used by the cell." for name in case.phases if name not in used)
    if case.time and case.time.step > case.time.end:
        yield f"time.step: {case.time.step:g} is longer than the whole run, which ends at {case.time.end:g}."
