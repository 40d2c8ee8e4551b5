"""The sections of a sweep's page, and the wording that the page shares with the command."""

import json
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from hpchoms.accuracy.budget import in_kelvin, with_bar
from hpchoms.report.markup import Html, card, figure, join, note, number, prose, swatch, table, tag
from hpchoms.report.style import SERIES_COLOURS

Data = Mapping[str, Any]
_CAPTIONS = {"hot_spot": "Hot spot at the end", "over_run": "Peak over the run"}
_LONGEST = 60  # letters of a value that are shown


def as_text(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def _short(value: Any) -> str:
    text = f"{value:.7g}" if isinstance(value, float) else " ".join(as_text(value).split())
    return text if len(text) <= _LONGEST else f"{text[: _LONGEST - 23]}...{text[-20:]}"


def setting(values: Data) -> str:
    """As in "source = 1e+06, time.end = 2"."""
    return ", ".join(f"{key} = {_short(value)}" for key, value in values.items()) or "the case as given"


def plotted(results: Iterable[Data]) -> list[str]:
    """The main columns: the peaks and the probes, or the diagonal of the conductivity."""
    results = [one for one in results if one]
    pattern = r"hot_spot|over_run|probe\d+|(.+\.)?k_(xx|yy|zz)"
    columns = [name for name in dict.fromkeys(name for one in results for name in one) if re.fullmatch(pattern, name)]
    peaks_at_end = all(one.get("hot_spot") == one.get("over_run") for one in results)
    return [name for name in columns if not (name == "over_run" and peaks_at_end)]


def _bar(results: Data, column: str) -> float | None:
    return results.get("uncertainty" if column == "hot_spot" else f"{column}_uncertainty")


def point_rows(sweep: Data) -> list[list[str]]:
    """A header, and a row for each point."""
    keys, columns = sweep["keys"], plotted(point["results"] for point in sweep["points"])
    if any("temperature" in point["results"] for point in sweep["points"]):
        columns.insert(0, "temperature")  # of the effective properties
    rows = [[*keys, *columns, "folder"]]
    for point in sweep["points"]:
        results, missing = point["results"], "failed" if point["error"] else "–"
        cells = [_reading(results, column) if column in results else missing for column in columns]
        values = [_short(point["values"].get(key, "as given")) for key in keys]
        rows.append([*values, *cells, point["folder"] or "–"])
    return rows


def _reading(results: Data, column: str) -> str:
    text = with_bar({"temperature": results[column], "uncertainty": _bar(results, column)})
    return text.removesuffix(" K") if "k_" in column else text


def scatter_rows(sweep: Data) -> list[list[str]]:
    """With a header; none unless a seed was varied."""
    rows = [
        [", ".join(filter(None, [one["column"], one["setting"]])), number(one["mean"]), f"{one['deviation']:.3g}"]
        + [str(one["count"])]
        for one in sweep.get("scatter", ())
    ]
    return rows and [["over the seeds", "mean", "standard deviation", "seeds"], *rows]


def spread_rows(spread: Data) -> list[list[str]]:
    """With a header, the largest effect first."""
    rows = [["key", "spread", "lowered", "raised", "effect"]]
    for key, effect in spread["keys"].items():
        change = spread["changes"][key]
        rows.append([key, change["by"], f"{change['low']:+.3g} K", f"{change['high']:+.3g} K", f"{effect:.3g} K"])
    return rows


def sections(summary: Data) -> dict[str, Html]:
    sweep, limit = summary["sweep"], summary.get("limit")
    warnings = [tag("li", prose(text)) for text in summary["warnings"]]
    found = {
        "Limit": limit and _limit(limit),
        "Spread": "spread" in summary and _spread(summary["spread"], sweep["points"][0]["results"]),
        "Plots": all(len(point["values"]) == len(sweep["keys"]) for point in sweep["points"]) and _plots(sweep, limit),
        "Scatter": (rows := scatter_rows(sweep)) and table(rows[0], rows[1:]),
        "Warnings": warnings and tag("ul.warnings", *warnings),
        "Points": join(table((rows := point_rows(sweep))[0], rows[1:]), note("sweep.csv has every column in full.")),
    }
    return {heading: body for heading, body in found.items() if isinstance(body, Html)}


def _limit(limit: Data) -> Html:
    key, goal = limit["key"], f"{limit['temperature']:g} K"
    value = card("Limit", number(limit["value"]), f"{key}, for a peak of {goal}")
    safe = card("Safe value", number(limit["safe_value"]), f"keeps the peak and its error bar below {goal}")
    return tag("div.cards", value, safe)


def _spread(spread: Data, nominal: Data) -> Html:
    from hpchoms.report.charts import tornado_chart

    peak = card("Peak over the run", _reading(nominal, "over_run"), "with the error bar of the solve")
    total = card("From the data", f"± {in_kelvin(spread['total'])}", "the root of the sum of squares")
    changes = np.array([[spread["changes"][key][side] for side in ("low", "high")] for key in spread["keys"]])
    header, *rows = spread_rows(spread)
    ranked = table(header, ([f"{rank}. {key}", *rest] for rank, (key, *rest) in enumerate(rows, 1)))
    picture = tag("div.wide", figure(tornado_chart(changes), "Change of the peak, for the keys of the table below"))
    return join(tag("div.cards", peak, total), tag("p"), picture, ranked)


def _plots(sweep: Data, limit: Data | None) -> Html | None:
    """Against the key with the most values, and a line for each setting of the others."""
    from hpchoms.report.charts import CONDUCTIVITY, TEMPERATURE, Line, line_chart

    if not (points := [point for point in sweep["points"] if point["results"]]):
        return None
    choices = {key: list(dict.fromkeys(as_text(point["values"][key]) for point in points)) for key in sweep["keys"]}
    key = max(choices, key=lambda key: (not key.endswith("seed"), len(choices[key])))
    numeric = all(type(point["values"][key]) in (int, float) for point in points)
    groups: dict[str, list[tuple[float, Data]]] = {}
    for point in points:
        value, others = point["values"][key], {name: x for name, x in point["values"].items() if name != key}
        place = value if numeric else choices[key].index(as_text(value)) + 1
        name = setting({name: x for name, x in others.items() if not name.endswith("seed")})
        groups.setdefault(name, []).append((place, point["results"]))
    colours = {name: SERIES_COLOURS[n % len(SERIES_COLOURS)] for n, name in enumerate(groups)}
    joined = numeric and not any(key.endswith("seed") for key in choices)
    columns, figures = plotted(point["results"] for point in points), []
    for column in columns:
        lines = []
        for name, group in groups.items():
            x, y, bars = _series(group, column)
            lines.append(Line("", x, y, colours[name], "-" if joined else "o", bars=bars))
        if limit and column == ("over_run" if "over_run" in columns else "hot_spot"):
            lines.append(Line("limit", x[[0, -1]], np.full(2, limit["temperature"]), "#1c2430", "--", dots=False))
        caption = f"{_CAPTIONS.get(column, column)}{'' if 'k_' in column else ' in K'}, against {key}"
        figures.append(figure(line_chart(lines, "", CONDUCTIVITY if "k_" in column else TEMPERATURE), caption))
    legend = [tag("div", swatch(colour, name)) for name, colour in colours.items() if len(colours) > 1]
    numbered = [] if numeric else [f"{n}: {_short(text)}." for n, text in enumerate(choices[key], 1)]
    return join(tag("div.charts.large", *figures), *legend, note(*numbered))


def _series(group: Sequence[tuple[float, Data]], column: str) -> Any:
    """Rows of the places, the values and their bars, in order of place."""
    rows = np.array([(place, one.get(column), _bar(one, column)) for place, one in group], float)
    return rows[np.argsort(rows[:, 0])].T
