"""Finds the separator, the headings and the rows of numbers in the text of a table."""

import csv
import re
from collections import Counter
from dataclasses import dataclass

from hpchoms.case.messages import Refusal, shown
from hpchoms.case.tables.numerals import SPELLINGS, is_number

# On a tie the earlier one wins: "1,5 2,5" is two numbers with decimal commas.
SEPARATORS = (";", "\t", "|", " ", ",")
COMMENT = re.compile(r'\s*"?(#|%|!|//)+')
SPREADSHEET_ERROR = re.compile(r"#(N/A\b|(?:DIV/0|VALUE|REF|NAME|NUM|NULL|SPILL|CALC)(?=[!?]))[!?]?")  # no comment
STARTS_AS_NUMBER = re.compile(r"[(<>~≈]?[+-]?[.,]?\d")
UNIT = re.compile(
    r"[\[(].*[\])]|(°|º|deg\.? ?)?[CFK]|℃|Celsius|[Kk]elvin|[mµμun]?s|secs?|seconds|mins?|minutes|h|hrs?|hours|days"
)
WORD_WITH_UNIT = re.compile(r'"[^"]*"|(?:[^\s\[(]|\s*\[[^\]]*\]|\s*\([^)]*\)|\s+(?=[°º℃]))+')
# A comment line, or a cell in quotes. A lone quote that ends its line is a ditto mark.
QUOTED = re.compile(r'(?m)^[ \t]*(?:#|%|!|//).*|(?<![^,;\t| \n])"(?!\n.*[,;\t| ]"$)(?:[^"]|"")*"(?=[,;\t| ]|$)')
TRAILING_COMMENT = re.compile(r'("[^"]*")|\s+(?:#|!|//).*')
HEADING_LINES = 3  # that a merged heading may span
REMARK = re.compile(r"[^\W\d_]{2}|<-+>|-+>")


@dataclass(frozen=True)
class Sheet:
    separator: str
    preamble: str  # all text above the numbers
    headings: list[str]  # one for each column; empty where there is none
    numeric: list[int]  # the columns that hold numbers
    rows: list[tuple[int, list[str]]]  # line number and cells, all of one width
    name: str  # of the file
    title: str | None = None  # of the sheet, in a workbook

    def place(self, line: int, column: int) -> str:
        """A cell, as a message names it: by its line, or in a workbook by its address."""
        if self.title is None:
            return f"{self.name}, line {line}"
        from openpyxl.utils import get_column_letter

        return f"{self.name}, sheet {shown(self.title)}, cell {get_column_letter(column + 1)}{line}"


def read_sheet(text: str, name: str, separator: str = "") -> Sheet:
    """With no `separator`, it is the one that gives the most rows of numbers."""
    lines = _lines(SPREADSHEET_ERROR.sub(r"\1", text).translate(SPELLINGS))
    content = [(n, line) for n, line in enumerate(lines, 1) if line.strip() and not COMMENT.match(line)]
    content = [(n, TRAILING_COMMENT.sub(r"\1", line)) for n, line in content]
    sample = [line for _, line in content[:200] + content[200:][-200:]]
    separator = separator or max(SEPARATORS, key=lambda mark: sum(_numbers(_split(line, mark)) >= 2 for line in sample))
    rows = _body([(n, cells) for n, line in content if any(cells := _split(line, separator))], name)
    rows = _without_remarks(rows)
    width = max(len(cells) for _, cells in rows)
    numeric = [i for i in range(width) if any(i < len(cells) and is_number(cells[i]) for _, cells in rows)]
    above = [line for line in lines[: rows[0][0] - 1] if line.strip()]
    headings = _headings(above, separator, numeric, width)
    _check_widths(rows, numeric, name)
    rows = [(line, cells + [""] * (width - len(cells))) for line, cells in rows]
    return Sheet(separator, "\n".join(above), headings, numeric, rows, name)


def _lines(text: str) -> list[str]:
    """A row with a quoted cell of several lines is put on its first, and leaves the others empty."""
    joined = QUOTED.sub(lambda match: match[0].replace("\n", "\0"), text) if '"' in text else text
    lines = []
    for line in joined.split("\n"):
        lines += [line.replace("\0", " "), *[""] * line.count("\0")]
    return lines


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"(?!\S)|\S+', line)]
    if '"' not in line:
        return [cell.strip() for cell in line.split(separator)]
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
    except csv.Error:
        return [line]


def _numbers(cells: list[str]) -> int:
    return sum(map(is_number, cells))


def _body(rows: list[tuple[int, list[str]]], name: str) -> list[tuple[int, list[str]]]:
    """The rows without titles and footnotes. A mistyped first or last row stays, so that it gets refused."""
    full = [cells for _, cells in rows[:400] if _numbers(cells) >= 2]
    if not full:
        raise Refusal(
            f"{name} has no rows of two or more numbers. It needs columns of bare numbers, "
            "set apart by commas, semicolons, tabs or blanks."
        )
    lead = Counter([*map(is_number, cells)].index(True) for cells in reversed(full)).most_common(1)[0][0]

    def is_data(cells: list[str]) -> bool:
        return len(cells) > lead and bool(STARTS_AS_NUMBER.match(cells[lead])) and _numbers(cells) > 0

    def is_title(cells: list[str]) -> bool:
        words = sum(bool(cell) and not STARTS_AS_NUMBER.match(cell) for cell in cells)
        return not is_data(cells) or (_numbers(cells) == 1 and (words > 1 or len(cells) == 1))

    first = next(i for i, (_, cells) in enumerate(rows) if not is_title(cells))
    last = next(i for i in reversed(range(len(rows))) if is_data(rows[i][1]))
    # A row such as "RT, 19.0" between the headings and the numbers is not a heading.
    if first > 1 and len(rows[first - 2][1]) == len(rows[first][1]) and not _numbers(rows[first - 2][1]):
        before = rows[first - 1][1]
        first -= len(before) == len(rows[first][1]) and _numbers(before) == len(before) - 1
    return rows[first : last + 1]


def _without_remarks(rows: list[tuple[int, list[str]]]) -> list[tuple[int, list[str]]]:
    """Empties the later columns of a row where words stand for them, as at a change of phase in JANAF's tables."""
    bare = Counter(len(cells) for _, cells in rows if _numbers(cells[-1:]) and _numbers(cells) > 2)
    if not bare:
        return rows
    width = bare.most_common(1)[0][0]
    votes = Counter(i for _, cells in rows if len(cells) == width for i, cell in enumerate(cells) if is_number(cell))
    numeric = sorted(i for i, count in votes.items() if 2 * count > bare[width])
    result = []
    for line, cells in rows:
        start = next((i for i in numeric[1:] if i < len(cells) and _is_remark(cells[i])), None)
        # One word among numbers, in a row of the usual width, stands for its own column only.
        if start is not None and (len(cells) != width or not _numbers(cells[start:])):
            cells = cells[:start] + [""] * (width - start)
        result.append((line, cells))
    return result


def _is_remark(cell: str) -> bool:
    return bool(REMARK.search(cell)) and not STARTS_AS_NUMBER.match(cell)


def _headings(above: list[str], separator: str, numeric: list[int], width: int) -> list[str]:
    """From the last line that has a cell for each column, and the one before it if that line holds units.

    A heading that was merged over several lines stands in the first of them.
    """
    # A comment gives the headings only if no other line does, as in files from numpy or gnuplot.
    uncommented = [line for line in above if not COMMENT.match(line)]
    for lines in (uncommented, [line.lstrip("#%!/ ") for line in above]):
        split = [_heading_cells(line, separator, width) for line in lines if re.search(r"\w", line)]
        rows = [(cells + [""] * width)[:width] for cells in split if len(cells) > numeric[-1]]
        units = [""] * width
        if len(rows) > 1 and any(UNIT.fullmatch(rows[-1][i]) and any(row[i] for row in rows[:-1]) for i in numeric):
            units = rows.pop() if any(sum(map(bool, cells)) >= 2 for cells in rows[:-1]) else units
        rows = [cells for cells in rows if sum(map(bool, cells)) >= 2][-HEADING_LINES:]
        if rows:
            words = [next(filter(None, reversed(column)), "") for column in zip(*rows, strict=True)]
            return [f"{word} [{unit.strip('[]()')}]" if unit else word for word, unit in zip(words, units, strict=True)]
    return [""] * width


def _heading_cells(line: str, separator: str, width: int) -> list[str]:
    if separator != " ":
        return _split(line, separator)
    ways = (re.split(r"\s{2,}|\t", line.strip()), WORD_WITH_UNIT.findall(line))
    return next(([cell.strip('" ') for cell in way] for way in ways if len(way) == width), [])


def _check_widths(rows: list[tuple[int, list[str]]], numeric: list[int], name: str) -> None:
    """A row with more or fewer cells than the rest would put its numbers in the wrong columns."""
    widths = [min(len(cells), numeric[-1] + 1) for _, cells in rows]
    usual = Counter(widths).most_common(1)[0][0]
    for (line, cells), width in zip(rows, widths, strict=True):
        if width < usual:
            raise Refusal(
                f"{name}, line {line} has {width} of the {usual} columns of the other rows. "
                "Complete it, or start it with # if it is a remark. Is the file cut short?"
            )
        if width > usual and _numbers(cells[usual:]):
            raise Refusal(
                f"{name}, line {line} has more columns than the other rows. "
                "A comma or blank inside a number splits it; use a decimal point and no thousands marks."
            )
