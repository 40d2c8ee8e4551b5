"""CSV files of numbers."""

import csv
import io
from collections.abc import Iterable, Sequence
from pathlib import Path

from hpchoms.io.atomic import write_text


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[float | str | None]]) -> None:
    """None is an empty field. Text that a spreadsheet would run as a formula gets an apostrophe."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([_field(value) for value in row] for row in (header, *rows))
    write_text(path, text.getvalue())


def _field(value: float | str | None) -> str:
    if isinstance(value, str):
        return f"'{value}" if value.startswith(("=", "+", "-", "@", "\t", "\r")) else value
    return "" if value is None else f"{value:.13g}"
