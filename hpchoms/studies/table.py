"""What a sweep leaves in its folder: sweep.csv and the summary."""

import re
import statistics
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from hpchoms.io.tables import write_csv
from hpchoms.report.sweep import as_text, plotted, setting
from hpchoms.studies.points import Point


def write_table(path: Path, keys: Sequence[str], points: Sequence[Point], *, part: bool) -> None:
    results = list(dict.fromkeys(["hot_spot", "uncertainty"] * part + [c for point in points for c in point.results]))
    others = [*results, "folder", "error"]

    def row(point: Point) -> list[Any]:
        values = [point.values.get(key) for key in keys]
        values = [value if value is None or type(value) in (int, float) else as_text(value) for value in values]
        error = None if point.results else point.error or "not solved yet"
        return [*values, *map(point.results.get, results), point.folder, error]

    write_csv(path, [*(f"parameters.{key}" if key in others else key for key in keys), *others], map(row, points))


def sweep_entry(keys: Sequence[str], points: Sequence[Point], solved: int) -> dict[str, Any]:
    """The summary's `sweep`."""
    names = ("values", "folder", "results", "warnings", "error")
    rows = [{name: getattr(point, name) for name in names} for point in points]
    entry = {"keys": list(keys), "points": rows, "solved": solved, "failed": sum(bool(one.error) for one in points)}
    return entry | {"scatter": _scatter(keys, points)} if any(key.endswith("seed") for key in keys) else entry


def _scatter(keys: Sequence[str], points: Sequence[Point]) -> list[dict[str, Any]]:
    """The mean and the standard deviation over the seeds, for each setting of the other keys."""
    groups: dict[str, list[Mapping[str, Any]]] = {}
    for point in (point for point in points if point.results):
        others = {key: value for key, value in point.values.items() if not key.endswith("seed")}
        groups.setdefault(setting(others) if others else "", []).append(point.results)
    return [
        {"setting": name, "column": column, "count": len(values)}
        | {"mean": statistics.fmean(values), "deviation": statistics.stdev(values)}
        for name, group in groups.items()
        for column in plotted(group)
        if len(values := [results[column] for results in group if column in results]) > 1
    ]


def point_warnings(points: Sequence[Point]) -> list[str]:
    """The failures, then the warnings. Those that differ only in their numbers are told once."""
    told = [(f"{setting(point.values)} failed", point.error) for point in points if point.error]
    told += [(f"At {setting(point.values)}", text) for point in points for text in point.warnings]
    alike: dict[str, list[str]] = {}
    for where, text in told:
        alike.setdefault(re.sub(r"(?<![\w.])\d[\d.,e+-]*", "", text), []).append(f"{where}: {text}")
    return [first + f" (And alike at {len(rest)} more.)" * bool(rest) for first, *rest in alike.values()]
