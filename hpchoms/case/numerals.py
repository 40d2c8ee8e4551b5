"""Numbers as spreadsheets write them, with a decimal point or comma and perhaps grouped thousands."""

import math
import re

from hpchoms.case.messages import Problem, shown

SPELLINGS = str.maketrans({"−": "-", "–": "-", "’": " ", "'": " ", "\xa0": " ", "\u202f": " ", "\u2009": " "})


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"(\d+|[1-9]\d{{0,2}}([{group} ]\d{{3}})+)"
    return re.compile(rf"[+-]?({whole}([{decimal}]\d+|\.)?|[{decimal}]\d+)([eEdD][+-]?\d+)?")


PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def is_number(cell: str) -> bool:
    return bool(PATTERNS["."].fullmatch(cell) or PATTERNS[","].fullmatch(cell))


def to_number(cell: str, decimal: str) -> float | None:
    if not PATTERNS[decimal].fullmatch(cell):
        return None
    digits = cell.replace(" ", "").replace("," if decimal == "." else ".", "")
    number = float(digits.replace(",", ".").lower().replace("d", "e"))
    return number if math.isfinite(number) else None


def decimal_mark(cells: list[tuple[int, str]], separator: str, where: str) -> str:
    """The mark that numbers, given with their lines, use. Refuses when 1,234 or 1.234 could be either."""
    sure: dict[str, tuple[int, str]] = {}
    unsure: dict[str, tuple[int, str]] = {}
    grouping_shown = False
    for line, cell in cells:
        if marks := [mark for mark in ".," if mark in cell]:
            fitting = [mark for mark in ".," if PATTERNS[mark].fullmatch(cell)]
            if len(fitting) == 1:
                sure.setdefault(fitting[0], (line, cell))
                grouping_shown |= marks != fitting
            elif fitting:
                unsure.setdefault(marks[0], (line, cell))
    if len(sure) == 2:
        (line, point), (other, comma) = sure["."], sure[","]
        raise Problem(
            f"{where} {line} has a decimal point ({point}) but line {other} a decimal comma ({comma}). "
            "Use one of them throughout."
        )
    decimal = next(iter(sure), "," if separator == ";" else ".")
    doubt = unsure.get("," if decimal == "." else ".")
    if doubt and not grouping_shown:
        raise Problem(
            f"{where} {doubt[0]}: the mark in {shown(doubt[1])} may set off decimals or thousands. "
            'Add decimal = "." or decimal = "," to name the decimal mark.'
        )
    return decimal
