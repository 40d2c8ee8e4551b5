"""Chooses the two columns of a table and reads their units from the headings."""

import re
import unicodedata

from hpchoms.case.messages import Refusal, listed, shown, suggestion
from hpchoms.case.tables.layout import Sheet

ABSCISSAE = {"T": r"(T|(?i:temp|temp[eé]rat\w*))(\b|_)", "t": r"(t|(?i:time|zeit|temps|tiempo))(\b|_)"}
DEGREE = r"(?:[°˚] ?|deg(?:rees?|\.)?[ _]?|grad )"
SCALES = {"C": "celsius|centigrade", "F": "fahrenheit", "K": "kelvins?"}
UNITS = {"T": rf"{DEGREE}[cf]\b|[\[(/_ ][cfk][\])]?$", "t": r"[\[(/_ ](m?s|sec|min|h)[\])]?$"}
BRACKETS = re.compile(r"[\[(].*[\])]")


def choose_columns(
    sheet: Sheet, variable: str, abscissa: int | str | None, column: int | str | None, name: str
) -> tuple[int, int]:
    """The positions of the variable and of the values."""
    y = None if column is None else _find(sheet, column, name, "column")
    if abscissa is None:
        free = [i for i in sheet.numeric if i != y]
        named = [i for i in free if re.match(ABSCISSAE[variable], sheet.headings[i])]
        if len(named) > 1 and y is not None:
            raise Refusal(
                f"{name} has several columns that may hold {variable}: {_choices(sheet, named)}. "
                "Set abscissa to one of them."
            )
        # A column with no heading among headed ones is a row index.
        x = (named or [i for i in free if sheet.headings[i]][: len(free) > 1] or free)[0]
    else:
        x = _find(sheet, abscissa, name, "abscissa")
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


def headed_variable(sheet: Sheet, abscissa: int | str | None, name: str) -> str | None:
    """T or t, if the headings leave no doubt which of them the table is in."""
    columns = sheet.numeric if abscissa is None else [_find(sheet, abscissa, name, "abscissa")]
    found = set()
    for heading in (sheet.headings[i] for i in columns):
        if named := {variable for variable, pattern in ABSCISSAE.items() if re.match(pattern, heading)}:
            # Some write t for degrees Celsius, and T for time.
            found |= named | {variable for variable, unit in UNITS.items() if re.search(unit, _folded(heading))}
    return found.pop() if len(found) == 1 else None


def temperature_scale(sheet: Sheet, column: int, name: str, option: str) -> str:
    """K, C or F, as the heading says; K if the file says nothing."""
    heading = _folded(sheet.headings[column])
    for scale, word in SCALES.items():
        letter = scale.lower()
        bare = rf"[\[(] ?o?{letter} ?[\])]|(?:[_/, ]) ?o?{letter}$|^{letter}$" if scale != "K" else r"\bk\b|_k$"
        if re.search(rf"{DEGREE}{letter}\b|{word}|{bare}", heading):
            return scale
    fix = f'Add {option} = "C", "F" or "K".'
    if BRACKETS.search(heading) or re.search(r"[^\x00-\x7f][cf]\b|[°\ufffd]|\bdeg", heading):
        raise Refusal(f"{name}: the heading {shown(sheet.headings[column])} gives no known temperature unit. {fix}")
    if re.search(rf"{DEGREE}[cf]\b|\(c\)$|\[c\]|{SCALES['C']}|{SCALES['F']}", _folded(sheet.preamble)):
        raise Refusal(f"{name} mentions Celsius or Fahrenheit, but not in the heading of column {column + 1}. {fix}")
    return "K"


def odd_time_unit(sheet: Sheet, column: int) -> str | None:
    found = re.search(r"[\[(_/ ](ms|[µμu]s|min|minutes|h|hr|hours|days)[\])]?$", sheet.headings[column].lower())
    return found[1] if found else None


def _folded(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text.replace("º", "°").replace("˚", "°")).casefold().split())


def _choices(sheet: Sheet, columns: list[int]) -> str:
    return listed(shown(sheet.headings[i] or i + 1) for i in columns)


def _find(sheet: Sheet, wanted: int | str, name: str, option: str) -> int:
    if isinstance(wanted, int):
        found = [i for i in sheet.numeric if i == wanted - 1]
    else:
        headings = {i: sheet.headings[i] for i in sheet.numeric}
        bare = {i: BRACKETS.sub("", heading).strip() for i, heading in headings.items()}
        found = [i for i in headings if wanted in (headings[i], bare[i])] or [
            i for i in headings if _folded(wanted) in (_folded(headings[i]), _folded(bare[i]))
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
