"""A table in an Excel workbook."""

import re
import warnings
import zipfile
from dataclasses import replace
from pathlib import Path
from typing import Any

from hpchoms.case import limits
from hpchoms.case.messages import Refusal, listed, shown, suggestion
from hpchoms.case.tables.layout import Sheet, read_sheet
from hpchoms.case.text import require_file

WORKBOOKS = (".xlsx", ".xlsm")


def read_workbook(path: Path, wanted: str | None) -> Sheet:
    """The sheet of that name, or else the only one with rows of numbers. Formulas count by their saved values."""
    require_file(path)
    try:
        sheets = _sheets(path)
    except Refusal:
        raise
    except Exception:  # whatever a damaged archive makes openpyxl raise
        raise Refusal(f"{path} is cut short, damaged or no Excel workbook. Save it again, or as CSV.") from None
    if wanted is not None and wanted not in sheets:
        raise Refusal(f"{path} has no sheet {shown(wanted)}. {suggestion(wanted, sheets)}", "sheet")
    if wanted is None:
        filled = [name for name, (_, _, rows) in sheets.items() if rows > 1] or list(sheets)[:1]
        if len(filled) != 1:
            raise Refusal(f"{path} has several sheets of numbers. Set sheet to {listed(map(shown, filled))}.")
        wanted = filled[0]
    text, formats, _ = sheets[wanted]
    sheet = read_sheet(text, str(path), "\t")
    # A unit may be shown by the cells' format alone.
    return replace(sheet, preamble="\n".join([sheet.preamble, *formats]), title=wanted)


def _sheets(path: Path) -> dict[str, tuple[str, set[str], int]]:
    """Each as text with tabs, with the formats of its numbers and the count of rows that have several numbers."""
    import openpyxl

    with zipfile.ZipFile(path) as archive:
        if sum(item.file_size for item in archive.infolist()) > limits.WORKBOOK_BYTES:
            raise Refusal(f"{path} unpacks to over {limits.WORKBOOK_BYTES // 10**6} MB. Save the table alone, as CSV.")
    sheets = {}
    with warnings.catch_warnings(), path.open("rb") as file:
        warnings.simplefilter("ignore")
        for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
            sheet.reset_dimensions()  # which some programs state wrongly
            rows = list(sheet.iter_rows())
            width = max(map(len, rows), default=0)
            lines = ["\t".join([_text(cell.value) for cell in row] + [""] * (width - len(row))) for row in rows]
            numbers = [[cell for cell in row if isinstance(cell.value, int | float)] for row in rows]
            formats = {re.sub(r'["\\]', "", cell.number_format) for row in numbers for cell in row}
            sheets[sheet.title] = "\n".join(lines), formats, sum(len(row) > 1 for row in numbers)
    return sheets


def _text(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.17e}"  # with so many digits, the point cannot be taken to set off thousands
    words = " ".join(("" if value is None else str(value)).replace('"', "").split())
    if re.fullmatch(r"#[A-Z/0]+[!?]?", words):  # an error such as #N/A, and no comment
        return words[1:].rstrip("!")
    return f'"{words}"' if re.search(r"\s(#|!|//)", words) else words
