"""The keys of `{ table = ... }`, and the table that they describe."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import PlainValidator, ValidationInfo

from hpchoms.arrays import Array
from hpchoms.case.messages import Refusal, listed, shown
from hpchoms.case.sections.fields import Flag, Section, Text, count, file_path, items, number
from hpchoms.case.tables.columns import choose_columns, headed_variable
from hpchoms.case.tables.headings import WORDS, odd_time_unit, quantity, temperature_scale
from hpchoms.case.tables.layout import Sheet, read_sheet
from hpchoms.case.tables.numerals import decimal_mark, is_number, to_number
from hpchoms.case.tables.table import Table, ascending
from hpchoms.case.tables.workbook import WORKBOOKS, read_workbook
from hpchoms.case.text import read_text


def _source(given: Any, info: ValidationInfo) -> Path | Array:
    if isinstance(given, str | Path):
        return file_path(given, info)
    rows = items(given, "a file name or rows such as [[300, 1.5], [900, 2.0]]")
    if len(rows) < 2 or any(len(items(row, "a row such as [300, 1.5]")) != 2 for row in rows):
        raise Refusal("needs two or more rows of two numbers, such as [[300, 1.5], [900, 2.0]].")
    return np.array([[number(entry) for entry in row] for row in rows])


Column = Annotated[int | str, PlainValidator(lambda given: given if isinstance(given, str) else count(given))]
Scale = Literal["K", "C", "F"]


class TableSpec(Section):
    table: Annotated[Any, PlainValidator(_source)]
    column: Column | None = None
    abscissa: Column | None = None
    outside: Literal["refuse", "hold"] = "refuse"
    decimal: Literal[".", ","] | None = None
    encoding: Text | None = None
    unit: Scale | None = None
    sheet: Text | None = None
    sort: Flag = False
    variable: Literal["T", "t"] | None = None

    def build(self, variables: Sequence[str], is_temperature: bool, usual: str | None = None) -> Table:
        """A table in one of `variables`. `is_temperature` says that the values are temperatures, as for an ambient."""
        name, sheet = (str(self.table), self._sheet()) if isinstance(self.table, Path) else ("", None)
        variable = self._variable(variables, sheet, name) or usual
        if variable is None:
            raise Refusal('could be a table against temperature or time. Add variable = "T" or variable = "t".')
        thermal = 0 if variable == "T" else 1 if is_temperature else None
        if thermal is None and self.unit:
            raise Refusal("is for temperatures, and this table has none. Remove it.", "unit")
        scale: str | None = self.unit
        notes = []
        if sheet is not None:
            columns = choose_columns(sheet, variable, self.abscissa, self.column, name)
            notes += self._contradictions(sheet, columns, variable, is_temperature)
            rows, lines = self._rows(sheet, columns)
            if empty := [line for line, cells in sheet.rows if not cells[columns[1]]]:
                notes.append(
                    f"{name} has no value on {'row' if sheet.title else 'line'} {listed(empty, 'and')}; left out."
                )
            if thermal is not None:
                scale = scale or temperature_scale(sheet, columns[thermal], name, "unit")
            if variable == "t" and (unit := odd_time_unit(sheet, columns[0])):
                notes.append(f"{name} gives times in {unit}, which are not converted. Use {unit} throughout.")
            rows, changes = ascending(rows, lambda row: sheet.place(lines[row], columns[0]), variable, self.sort)
        else:
            self.forbid(("column", "abscissa", "decimal", "encoding", "sheet"), "a table in a file")
            rows, changes = ascending(self.table, lambda row: f"row {row + 1}", variable, self.sort)
        notes += [f"{name or 'the table'} {change}" for change in changes]
        converted = scale in ("C", "F")
        if converted:
            celsius = rows[:, thermal] if scale == "C" else (rows[:, thermal] - 32) / 1.8
            rows[:, thermal] = np.round(celsius + 273.15, 10)
        table = Table(variable, rows, hold=self.outside == "hold", origin=name)
        table.converted, table.notes, table.names_variable = converted, notes, len(variables) > 1 and variable != usual
        return table

    def _sheet(self) -> Sheet:
        if self.table.suffix.lower() in WORKBOOKS:
            self.forbid(("encoding",), "a table in a text file")
            return read_workbook(self.table, self.sheet)
        self.forbid(("sheet",), "a table in an Excel workbook")
        return read_sheet(read_text(self.table, self.encoding)[0], str(self.table))

    def _variable(self, variables: Sequence[str], sheet: Sheet | None, name: str) -> str | None:
        if self.variable not in (None, *variables):
            raise Refusal(f"cannot be {shown(self.variable)}: this value depends on {variables[0]}.", "variable")
        if self.variable or len(variables) == 1:
            return self.variable or variables[0]
        return "T" if self.unit else headed_variable(sheet, self.abscissa, name) if sheet else None

    def _contradictions(self, sheet: Sheet, columns: tuple[int, int], variable: str, is_temperature: bool) -> list[str]:
        """Refuses a heading that says other than its column's use. Where a key insists on that use, it warns."""
        x, y = (sheet.headings[column] for column in columns)
        found: list[tuple[int, str, object, str]] = []
        if (said := quantity(x)) not in (None, variable):
            text = f"is headed {shown(x)}, a {WORDS[said]}, but this value is tabulated against {WORDS[variable]}"
            # Some write a bare t for temperature, and no property depends on time.
            found.append((columns[0], text, self.variable or x == "t", f'variable = "{variable}"'))
        if (said := quantity(y, sure=True)) not in (None, "T" if is_temperature else None):
            text = f"is headed {shown(y)}, a {WORDS[said]}, but is used for values that are none"
            found.append((columns[1], text, self.column, f"column = {columns[1] + 1}"))
        for column, text, insisted, key in found:
            if not insisted:
                raise Refusal(f"{sheet.name}: column {column + 1} {text}. If the heading misleads, add {key}.")
        return [f"{sheet.name}: column {column + 1} {text}." for column, text, *_ in found]

    def _rows(self, sheet: Sheet, columns: tuple[int, int]) -> tuple[Array, list[int]]:
        """The numbers of the two columns, and the line of each row."""
        # In a sheet of several properties, each may be known at only some of the rows.
        used = [(line, cells) for line, cells in sheet.rows if cells[columns[1]] or len(sheet.numeric) == 2]
        numerals = [
            [(sheet.place(line, i), cells[i]) for line, cells in sheet.rows if is_number(cells[i])]
            for i in sheet.numeric
        ]
        decimal = self.decimal or decimal_mark(numerals, sheet.separator)
        rows = np.empty((len(used), 2))
        for row, (line, cells) in zip(rows, used, strict=True):
            for i, column in enumerate(columns):
                if (found := to_number(cells[column], decimal)) is None:
                    what = f"holds {shown(cells[column])}" if cells[column] else "is empty"
                    raise Refusal(
                        f"{sheet.place(line, column)}: column {column + 1} {what}. Give a bare number such as "
                        f"1{decimal}5, or start the line with # to leave it out."
                    )
                row[i] = found
        return rows, [line for line, _ in used]
