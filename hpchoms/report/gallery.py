"""The slices side by side, each row under one colour scale."""

import numpy as np

from hpchoms.report.charts import colour_stops
from hpchoms.report.closeup import Focus
from hpchoms.report.markup import Html, image, join, number, tag
from hpchoms.report.pictures import Pictures
from hpchoms.report.results import Results
from hpchoms.report.slices import View
from hpchoms.report.style import field_name


def gallery(results: Results, focus: Focus | None, pictures: Pictures) -> Html | None:
    if focus is None or not pictures.views:
        return None
    plane = "The part" if focus.normal is None else f"The plane {'xyz'[focus.normal]} = {focus.point[focus.normal]:.5g}"
    when = f" at t = {number(focus.time)}" * results.transient
    across, up = ("xyz"[axis] for axis in focus.axes)
    text = f"{plane}{when}, with {across} to the right and {up} upwards. The ring marks the hottest point."
    rows = (_row(results, focus, pictures, index) for index in range(len(pictures.views)))
    return join(tag("p", " ".join([text, *pictures.remarks])), *rows)


def _row(results: Results, focus: Focus, pictures: Pictures, index: int) -> Html:
    view, axes = pictures.views[index], focus.axes
    size = (view.high - view.low)[axes]
    x, y = 100 * (focus.point - view.low)[axes] / size
    ring, panels = tag("span.ring", style=f"left:{x:.2f}%;bottom:{y:.2f}%"), []
    for name in view.slices:
        label = field_name(name, results.composite)
        picture = image(pictures.images[f"{index}-{name}"], f"{label}: slice")
        panels.append(tag("figure", tag("figcaption", label), tag("div.frame", picture, ring)))
    shape = size[0] / size[1]
    columns = min(len(panels), 5 if shape < 1.7 else 3 if shape < 4 else 2)
    low, high = (np.where(np.abs(corner) > 1e-4 * size.min(), corner, 0) for corner in (view.low, view.high))
    spans = ", ".join(f"{'xyz'[axis]} from {low[axis]:.5g} to {high[axis]:.5g}" for axis in axes)
    return tag(
        "div.view",
        tag("h3", "Close-up" if view.close else "Whole part", tag("small", spans)),
        tag("div.panels", *panels, style=f"--columns:{columns};--widest:{min(420 * shape, 760):.0f}px"),
        _colour_bar(view),
    )


def _colour_bar(view: View) -> Html:
    low, high = view.scale
    digits = int(np.clip(np.log10(max(abs(low), abs(high)) / (high - low)) + 4, 4, 12))
    ticks = (tag("span", f"{value:.{digits}g}") for value in np.linspace(low, high, 5))
    ramp = tag("div.ramp", style=f"background:linear-gradient(to right,{','.join(colour_stops())})")
    return tag("div.scale", ramp, tag("div.ticks", *ticks))
