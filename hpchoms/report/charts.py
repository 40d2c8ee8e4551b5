"""Line charts as SVG. No text of the user's reaches matplotlib, which would read `$` as mathematics."""

import io
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpchoms.arrays import Array
from hpchoms.io.series import Series
from hpchoms.report.style import COLOUR_MAP, FIELD_COLOURS, FIELD_NAMES, field_name, without_noise

with warnings.catch_warnings():
    # A system matplotlib beside pip's breaks the 3D axes, which are not used here.
    warnings.simplefilter("ignore")
    import matplotlib.style
    from matplotlib.colors import to_hex
    from matplotlib.figure import Figure
    from matplotlib.ticker import LogLocator

_STYLE = {
    "axes.edgecolor": "#8a94a0",
    "axes.formatter.limits": (-4, 5),
    "axes.formatter.useoffset": False,
    "axes.grid": True,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "font.size": 9,
    "grid.color": "#e8ebef",
    "legend.fontsize": 8,
    "legend.frameon": False,
    "svg.hashsalt": "hpchoms",
}
_AXIS_COLOURS = ("#c8401e", "#2f7fb5", "#4d9e6a")
_DASHES = ("-", "--", ":")
_ALIKE = 2e-3  # relative: axes that the eye could not tell apart share a line
# Only temperatures have a fixed unit. The others follow the case's, which it does not name.
TEMPERATURE, _TIME = "temperature, K", "time, s if SI"
CONDUCTIVITY = "W/(m K) if SI"
_PROPERTIES = {
    "heat_capacity": ("Heat capacity per volume", "J/(m³ K) if SI"),
    "emission": ("Emission", "W/(m³ K⁴) if SI"),
}


@dataclass(frozen=True, eq=False)
class Line:
    label: str
    x: Array
    y: Array
    colour: str
    dashes: str = "-"
    band: tuple[Array, Array] | None = None
    bars: Array | None = None
    dots: bool = True  # on the points, if they are few


def colour_stops(count: int = 17) -> list[str]:
    return [to_hex(matplotlib.colormaps[COLOUR_MAP](share)) for share in np.linspace(0, 1, count)]


def property_charts(effective: Mapping[str, Any]) -> dict[str, bytes]:
    """By caption. A property that is zero throughout has none."""
    at, k = np.array(effective["temperature"]), without_noise(effective["conductivity"])
    bounds = [np.array(side) for side in effective.get("conductivity_bounds", {}).values()]
    bounds = [] if "radiation" in effective else bounds  # they would dwarf what radiation adds
    lines = []
    diagonal = np.diagonal(k, axis1=1, axis2=2).T
    alike = [next(b for b, other in enumerate(diagonal) if np.allclose(one, other, _ALIKE, 0)) for one in diagonal]
    for a in sorted(set(alike)):
        label = ", ".join(f"$k_{{{'xyz'[b] * 2}}}$" for b in range(len(alike)) if alike[b] == a)
        band = (bounds[0][:, a, a], bounds[1][:, a, a]) if bounds else None
        lines.append(Line(label, at, diagonal[a], _AXIS_COLOURS[a], band=band))
        if "radiation" in effective:
            conducted = np.array(effective["radiation"]["conductivity_without"])[:, a, a]
            lines.append(Line(f"{label} without radiation", at, conducted, _AXIS_COLOURS[a], ":", dots=False))
        if "conductivity_lower" in effective:
            lines.append(Line("", at, np.array(effective["conductivity_lower"])[:, a], _AXIS_COLOURS[a], "--"))
    for a, b in zip(*np.triu_indices(k.shape[1], 1), strict=True):
        if k[:, a, b].any():
            lines.append(Line(f"$k_{{{'xyz'[a]}{'xyz'[b]}}}$", at, k[:, a, b], "#56616e", _DASHES[a + b - 1]))
    charts = {"Conductivity": line_chart(lines, TEMPERATURE, CONDUCTIVITY)}
    for key, (caption, unit) in _PROPERTIES.items():
        if any(effective[key]):
            charts[caption] = line_chart([Line("", at, np.array(effective[key]), _AXIS_COLOURS[0])], TEMPERATURE, unit)
    return charts


def extremes_chart(solves: Mapping[str, Series], composite: bool) -> bytes:
    lines = []
    for stem, series in solves.items():
        name = "dns" if stem == "dns" else "homogenized"
        times, highest, lowest = np.array([(r.time, r.highest, r.lowest) for r in series.records]).T
        lines.append(Line(field_name(name, composite), times, highest, FIELD_COLOURS[name]))
        lines.append(Line("", times, lowest, FIELD_COLOURS[name], ":"))
    return line_chart(lines, _TIME, TEMPERATURE)


def probe_chart(columns: Mapping[str, Array], number: int, names: Sequence[str], composite: bool) -> bytes:
    lines = [
        Line(field_name(name, composite), columns["time"], values, FIELD_COLOURS[name], "--" if name == "dns" else "-")
        for name in names
        if (values := columns.get(f"probe{number}_{name}")) is not None
    ]
    return line_chart(lines, _TIME, TEMPERATURE)


def flow_chart(times: Array, flows: Array) -> bytes:
    return line_chart([Line("Heat flow", times, flows, FIELD_COLOURS["polished"])], _TIME, "W if SI")


def error_chart(columns: Mapping[str, Array], norm: str, names: Sequence[str], composite: bool) -> bytes:
    """In per cent. The initial field is exact, and has no place on a logarithmic axis."""
    lines = []
    for name in (name for name in FIELD_NAMES if name in names and f"{name}_{norm}" in columns):
        errors = np.where(columns["time"] > 0, 100 * columns[f"{name}_{norm}"], np.nan)
        dashes = "--" if name == "first_order" else "-"
        lines.append(Line(field_name(name, composite), columns["time"], errors, FIELD_COLOURS[name], dashes))
    return line_chart(lines, _TIME, "error, %", logarithmic=not any((line.y <= 0).any() for line in lines))


def tornado_chart(changes: Array) -> bytes:
    """`changes` is (keys, 2): of the peak, with each key lowered and raised. Keys go by their numbers from 1."""

    def draw(axes: Any) -> None:
        ranks = np.arange(1, len(changes) + 1)
        for shift, label, colour, values in zip(
            (-1, 1), ("lowered", "raised"), _AXIS_COLOURS[1::-1], changes.T, strict=True
        ):
            axes.barh(ranks + 0.19 * shift, values, 0.36, color=colour, label=label, zorder=2)
        axes.set(yticks=ranks, ylim=(len(ranks) + 0.6, 0.4), xlabel="change of the peak, K")
        axes.axvline(0, color="#1c2430", linewidth=0.8)

    return _svg(draw, (6.5, 1.0 + 0.35 * len(changes)))


def line_chart(lines: Sequence[Line], across: str, up: str, *, logarithmic: bool = False) -> bytes:
    def draw(axes: Any) -> None:
        for line in lines:
            known = np.isfinite(line.y)
            marker = {"marker": "o"} if line.dots and known.sum() < 13 else {}
            axes.plot(line.x[known], line.y[known], line.dashes, color=line.colour, label=line.label, ms=3, **marker)
            if line.band:
                axes.fill_between(line.x, *line.band, color=line.colour, alpha=0.09, linewidth=0)
                axes.plot(line.x, np.transpose(line.band), color=line.colour, linewidth=0.5, alpha=0.6)
            if line.bars is not None and np.isfinite(line.bars).any():
                axes.errorbar(line.x, line.y, line.bars, fmt="none", color=line.colour, capsize=2.5, linewidth=0.9)
        axes.set(xlabel=across, ylabel=up)
        axes.locator_params("x", nbins=5, integer=all((line.x % 1 == 0).all() for line in lines))
        low, high = axes.get_ylim()
        if logarithmic:
            axes.set_yscale("log")
            axes.yaxis.set_major_formatter("{x:g}")
            axes.yaxis.set_minor_formatter("")
            if np.ptp(np.log10(axes.get_ylim())) < 3:
                axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        elif high - low < 1e-6 * abs(high):  # or round-off would fill the chart
            axes.set_ylim(high - 0.05 * abs(high), high + 0.05 * abs(high))

    return _svg(draw, (4.0, 2.9))


def _svg(draw: Callable[[Any], None], inches: tuple[float, float]) -> bytes:
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        figure = Figure(figsize=inches, layout="constrained")
        axes = figure.subplots()
        draw(axes)
        if axes.get_legend_handles_labels()[1]:
            axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, borderaxespad=0.2, columnspacing=1.2)
        svg = io.BytesIO()
        figure.savefig(svg, format="svg", metadata={"Date": None, "Creator": None, "Type": None, "Format": None})
    return svg.getvalue()
