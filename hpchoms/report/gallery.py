"""The slices side by side, each row under one colour scale."""

import math

import numpy as np

from hpchoms.accuracy.budget import decimals, rounded
from hpchoms.report.charts import colour_stops
from hpchoms.report.closeup import Place
from hpchoms.report.markup import Html, image, join, note, number, prose, tag
from hpchoms.report.pictures import Pictures
from hpchoms.report.results import Results
from hpchoms.report.scenes import is_porous
from hpchoms.report.style import field_name
from hpchoms.report.views import View

_TICKS = 5
_TALLEST, _WIDEST = 420, 760  # pixels of a panel


def gallery(results: Results, hot_spot: Place | None, pictures: Pictures) -> Html | None:
    if hot_spot is None or not (pictures.views or pictures.remarks):
        return None
    across, up = ("xyz"[axis] for axis in hot_spot.axes)
    subject = "The part" if hot_spot.normal is None else "Slices of the part"
    when = f" at t = {number(hot_spot.time)}" if results.transient else ""
    text = [f"{subject}{when}, with {across} to the right and {up} upwards. The ring marks the hottest point."]
    if any(view.regions for view in pictures.views):
        text.append("Green lines are the borders of regions.")
    if results.sampled:
        text.append("The DNS is sampled: it has only separate sample cells, and the gaps between them are blank.")
    if any(map(is_porous, results.libraries.values())):
        text.append("Pores are blank.")
    if not (accuracy := results.summary.get("accuracy", {})).get("expansion_holds", True):
        state = "was not checked" if accuracy["doubt"] is None else "is in doubt"
        text.append(f"The expansion {state} here, so its fields may be rough: go by the hot spot and the probes.")
    rows = (_row(results, hot_spot, pictures, index) for index in range(len(pictures.views)))
    return join(tag("p", prose(" ".join([*text, *pictures.remarks]))), *rows, _polishing_note(pictures.views))


def _polishing_note(views: list[View]) -> Html | None:
    polished = [view for view in views if "polished" in view.slices]
    if not polished:
        return None
    single = [view.title for view in polished if view.single_cells]
    how = "in one block with a cell or two round the view"
    if len(single) == len(polished):
        how = "in each cell by itself"
    elif single:
        how += f", or in each cell by itself ({'; '.join(single)})"
    return note(
        f"The polished pictures solve the true equation {how}.", "`hpchoms zoom --polish` goes on until it settles."
    )


def _row(results: Results, hot_spot: Place, pictures: Pictures, index: int) -> Html:
    view, axes = pictures.views[index], hot_spot.axes
    size = (view.high - view.low)[axes]
    x, y = 100 * (hot_spot.point - view.low)[axes] / size
    ring = tag("span.ring", style=f"left:{x:.2f}%;bottom:{y:.2f}%") if view.holds(hot_spot.point[None])[0] else None
    panels = []
    for name in view.slices:
        label = "Sampled DNS" if name == "dns" and results.sampled else field_name(name, results.composite)
        picture = image(pictures.images[f"{index}-{name}"], f"{label}: slice")
        panels.append(tag("figure", tag("figcaption", label), tag("div.frame", picture, ring)))
    shape = size[0] / size[1]
    columns = min(len(panels), 5 if shape < 1.7 else 3 if shape < 3 and len(panels) != 4 else 2)
    return tag(
        "div.view",
        tag("h3", view.title, tag("small", spans(view))),
        tag("div.panels", *panels, style=f"--columns:{columns};--widest:{min(_TALLEST * shape, _WIDEST):.0f}px"),
        _colour_bar(view, hot_spot.uncertainty),
    )


def spans(view: View) -> str:
    """Its box in words."""
    noise = 1e-4 * (view.high - view.low).max()
    lows, highs = (np.where(np.abs(corner) > noise, corner, 0) for corner in (view.low, view.high))
    return ", ".join(
        f"{axis} = {low:.5g}" if low == high else f"{axis} from {low:.5g} to {high:.5g}"
        for axis, low, high in zip("xyz", lows, highs, strict=False)
    )


def _colour_bar(view: View, uncertainty: float | None) -> Html:
    """Ticks keep to the digits of the hot spot's error bar, unless they need more to differ."""
    low, high = view.scale
    values = np.linspace(low, high, _TICKS)
    if uncertainty:
        places = max(decimals(uncertainty, high), -math.floor(math.log10(values[1] - values[0])))
        texts = [rounded(value, places) for value in values]
    else:
        digits = int(np.clip(np.log10(max(abs(low), abs(high)) / (high - low)) + 4, 4, 12))
        texts = [f"{value:.{digits}g}" for value in values]
    ramp = tag("div.ramp", style=f"background:linear-gradient(to right,{','.join(colour_stops())})")
    return tag("div.scale", ramp, tag("div.ticks", *(tag("span", f"{text} K") for text in texts)))
