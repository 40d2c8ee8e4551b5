"""Chooses the two columns of a table."""

import re

from hpchoms.case.messages import Refusal, listed, shown, suggestion
from hpchoms.case.tables.headings import BRACKETS, STARTS, WORDS, folded, quantity
from hpchoms.case.tables.layout import Sheet

CLOCK = re.compile(r"\d:\d\d|\d{4}-\d\d-\d\d|\d+[/.]\d+[/.]\d+")  # a time of day, a duration or a date
COUNTER = re.compile(
    r"(?i)(sample|index|idx|row|line|record|scan|step|point|count|id|no|nr|number|#)\W*(no|nr|number)?\W*"
)


def choose_columns(
    sheet: Sheet, variable: str, abscissa: int | str | None, column: int | str | None, name: str
) -> tuple[int, int]:
    """The positions of the variable and of the values."""
    y = None if column is None else _find(sheet, column, name, "column")
    x = _abscissa(sheet, variable, y) if abscissa is None else _find(sheet, abscissa, name, "abscissa")
    if x == y:
        raise Refusal(f"is the same column of {name} as abscissa. Choose another.", "column")
    if y is None:
        rest = [i for i in sheet.numeric if i != x]
        if len(rest) > 1:
            hint = " If commas also mark its decimals, save it with semicolons." * (
                sheet.separator == "," and not any(sheet.headings)
            )
            raise Refusal(f"{name} has several columns of values. Set column to {_choices(sheet, rest)}.{hint}")
        y = rest[0]
    return x, y


def _abscissa(sheet: Sheet, variable: str, y: int | None) -> int:
    """The column headed as the variable; with none, the first, unless something speaks against that."""
    free, headings = [i for i in sheet.numeric if i != y], sheet.headings
    headed = [i for i, heading in enumerate(headings) if quantity(heading) == variable]
    named = [i for i in free if i in headed]
    named = [i for i in named if re.match(STARTS[variable], headings[i])] or named
    if len(named) > 1 and y is not None:
        raise Refusal(
            f"{sheet.name} has several columns that may hold {variable}: {_choices(sheet, named)}. "
            "Set abscissa to one of them."
        )
    if named:
        return named[0]
    line, cells = sheet.rows[0]
    for i in (i for i, cell in enumerate(cells) if cell and i not in sheet.numeric):
        if (clock := variable == "t" and CLOCK.search(cells[i])) or i in headed:
            fix = "Give elapsed seconds: in Excel, the difference from the first time, times 86400" if clock else ""
            raise Refusal(
                f"{sheet.place(line, i)}: column {i + 1} seems to be the {WORDS[variable]}, but holds "
                f"{shown(cells[i])}. {fix or 'Give bare numbers'}. For another column, set abscissa."
            )
    data = [i for i in sheet.numeric if not _counts_rows(sheet, i)] if len(sheet.numeric) > 2 else free
    x = next((i for i in data if i != y), free[0])
    unsure = len(data) > 2 and any(headings) and (x != data[0] or not all(headings[i] for i in data))
    if unsure or COUNTER.fullmatch(headings[x]):
        raise Refusal(
            f"{sheet.name} has no column headed as {WORDS[variable]}. "
            f"Head it so, or set abscissa to {_choices(sheet, free)}."
        )
    return x


def _counts_rows(sheet: Sheet, column: int) -> bool:
    """Whether it is a row index, as pandas and R write it: with no heading among headed ones, from 0 or 1."""
    values = [cells[column] for _, cells in sheet.rows]
    counting = any(values == [str(n) for n in range(first, first + len(values))] for first in (0, 1))
    return counting and any(sheet.headings) and not sheet.headings[column]


def headed_variable(sheet: Sheet, abscissa: int | str | None, name: str) -> str | None:
    """T or t, if the headings leave no doubt which of them the table is in."""
    columns = range(len(sheet.headings)) if abscissa is None else [_find(sheet, abscissa, name, "abscissa")]
    found = {quantity(sheet.headings[i]) for i in columns} - {None}
    found |= {variable for i in columns for variable, start in STARTS.items() if re.match(start, sheet.headings[i])}
    return found.pop() if len(found) == 1 else None


def _choices(sheet: Sheet, columns: list[int]) -> str:
    return listed(shown(sheet.headings[i] or i + 1) for i in columns)


def _find(sheet: Sheet, wanted: int | str, name: str, option: str) -> int:
    if isinstance(wanted, int):
        found = [i for i in sheet.numeric if i == wanted - 1]
    else:
        headings = {i: sheet.headings[i] for i in sheet.numeric}
        bare = {i: BRACKETS.sub("", heading).strip() for i, heading in headings.items()}
        found = [i for i in headings if wanted in (headings[i], bare[i])] or [
            i for i in headings if folded(wanted) in (folded(headings[i]), folded(bare[i]))
        ]
    if len(found) == 1:
        return found[0]
    if found:
        numbers = listed(i + 1 for i in found)
        raise Refusal(f"{name} has several columns called {shown(wanted)}. Give its number: {numbers}.", option)
    if isinstance(wanted, str) and any(sheet.headings):
        fix = suggestion(wanted, [sheet.headings[i] for i in sheet.numeric])
    else:
        fix = f"Counting from 1, give {listed(i + 1 for i in sheet.numeric)}."
    raise Refusal(f"{name} has no column of numbers {shown(wanted)}. {fix}", option)
