"""A slab whose peak is known, and the table of a sweep."""

import csv

from support import changed


def slab(**changes):
    """Heated evenly between two held walls, it peaks at 300 + q L² / 8 k: as given, at 362.5."""
    case = {
        "source": "q",
        "parameters": {"q": 1e6, "L": 0.1},
        "phases": {"steel": {"conductivity": 20.0}},
        "domain": {"box": ["L", 0.01], "divisions": [8, 2]},
        "boundary": [{"on": ["xmin", "xmax"], "temperature": 300.0}],
    }
    return changed(case, **changes)


def rows_of(path):
    with open(path, encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))
