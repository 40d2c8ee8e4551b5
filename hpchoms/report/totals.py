"""The tables of boundaries and regions, for the terminal and the page."""

from collections.abc import Mapping
from typing import Any

from hpchoms.accuracy.budget import decimals, rounded

_TEMPERATURES = ("min", "max", "mean")
_NEGLIGIBLE = 1e-9  # of the largest flow

Data = Mapping[str, Any]


def total_rows(summary: Data) -> list[list[list[str]]]:
    """A table of the `boundaries` and one of the `regions`, headings first, as far as a summary or stage has them."""
    boundaries = summary.get("boundaries", {})
    regions = {name: entry for name, entry in summary.get("regions", {}).items() if "mean" in entry}
    noise = _NEGLIGIBLE * max((abs(entry["heat_flow"] or 0) for entry in boundaries.values()), default=0)
    first = [[name, _number(one["area"]), _flow(one, noise), *_temperatures(one)] for name, one in boundaries.items()]
    second = [[name, *_temperatures(entry)] for name, entry in regions.items()]
    headings = (["boundary", "area", "heat flow in", *_TEMPERATURES], ["region", *_TEMPERATURES])
    return [[heading, *rows] for heading, rows in zip(headings, (first, second), strict=True) if rows]


def _flow(entry: Data, noise: float) -> str:
    converged = entry.get("converged") or entry
    flow, bar = converged["heat_flow"], converged.get("uncertainty") or 0
    if bar <= noise:
        return _number(flow and flow * (abs(flow) > noise) + 0.0)
    places = decimals(bar, max(abs(flow), bar))
    return f"{rounded(flow, places)} ± {rounded(bar, places, up=True)}"


def _temperatures(entry: Data) -> list[str]:
    return [_number(entry[key]) for key in _TEMPERATURES]


def _number(value: float | None) -> str:
    return "–" if value is None else f"{value:.5g}"
