"""Numbers as spreadsheets write them, with a decimal point or comma and perhaps grouped thousands."""

import math
import re

from hpchoms.case.messages import Refusal, shown

SPELLINGS = str.maketrans({"−": "-", "–": "-", "’": " ", "'": " ", "\xa0": " ", "\u202f": " ", "\u2009": " "})
# Full-width digits and signs. Unicode's own folding would also turn 10² into 102.
SPELLINGS |= {code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}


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


def decimal_mark(columns: list[list[tuple[str, str]]], separator: str) -> str:
    """The mark that columns of (place, number) use. Refuses when 1,234 or 1.234 could be read either way."""
    sure: dict[str, tuple[str, str]] = {}
    unsure: dict[str, tuple[str, str]] = {}
    grouping_shown = False
    beside_hundreds = None
    for column in columns:
        has_hundreds = any(len(cell) == 3 and cell.isdigit() for _, cell in column)
        for place, cell in column:
            marks = [mark for mark in ".," if mark in cell]
            fitting = [mark for mark in ".," if marks and PATTERNS[mark].fullmatch(cell)]
            if len(fitting) == 1:
                sure.setdefault(fitting[0], (place, cell))
                grouping_shown |= marks != fitting
            elif fitting:
                unsure.setdefault(marks[0], (place, cell))
                beside_hundreds = beside_hundreds or ((place, cell) if has_hundreds else None)
    if len(sure) == 2:
        (place, point), (other, comma) = sure["."], sure[","]
        raise Refusal(
            f"{place} has a decimal point ({point}) but {other.rpartition(', ')[2]} a decimal comma ({comma}). "
            "Use one of them throughout."
        )
    decimal = next(iter(sure), "," if separator == ";" else ".")
    # After 920, a 1.070 is more likely a thousand than one.
    doubt = unsure.get("," if decimal == "." else ".") or (None if sure else beside_hundreds)
    if doubt and not grouping_shown:
        raise Refusal(
            f"{doubt[0]}: the mark in {shown(doubt[1])} may set off decimals or thousands. "
            'Add decimal = "." or decimal = "," to name the decimal mark.'
        )
    return decimal
