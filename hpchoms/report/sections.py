"""The page's sections of numbers and charts. Each is None where the folder has nothing for it."""

import numpy as np

from hpchoms.report import charts
from hpchoms.report.closeup import Focus
from hpchoms.report.markup import Html, figure, image, join, number, percent, position, table, tag
from hpchoms.report.pictures import Pictures
from hpchoms.report.results import SOLVES, Results
from hpchoms.report.scenes import MOST_ELEMENTS, matrix_of
from hpchoms.report.style import FIELD_NAMES, field_name, phase_colour

_MOST_PROBES = 12  # charts


def hot_spot(results: Results, focus: Focus | None, pictures: Pictures) -> Html | None:
    if focus is None:
        return None
    cards, phases = [], None
    if spot := results.summary.get("hot_spot"):
        peaks = {"Over the run": spot["over_run"], "At the end": spot} if results.transient else {"Steady state": spot}
        for label, peak in peaks.items():
            when = _when(peak["time"]) * results.transient
            where = f"in {peak['phase']} at {position(peak['position'])}{when}"
            cards.append(_card(label, number(peak["temperature"]), where))
        if len(spot["over_run"]["phases"]) > 1:
            rows = [
                [name, number(peak["temperature"]), position(peak["position"]), number(peak["time"])]
                for name, peak in spot["over_run"]["phases"].items()
            ]
            header = ["Phase", "Peak", "Position", "Time"][: 3 + results.transient]
            phases = table(header, (row[: len(header)] for row in rows))
    else:
        rough = focus.series.stem == "macro" and results.composite
        label = "DNS" if focus.series.stem == "dns" else "Homogenized field only" if rough else "So far"
        when = _when(focus.time) * results.transient
        doubt = "; the true peak may be much higher" * rough
        cards.append(_card(label, number(focus.temperature), f"at {position(focus.point)}{when}{doubt}"))
        if results.transient and focus.series.stem == "dns":
            top = max(focus.series.records, key=lambda record: record.highest)
            cards.insert(0, _card("DNS, over the run", number(top.highest), f"at t = {number(top.time)}"))
    part = pictures.images.get("part")
    text = tag("div", tag("div.cards", *cards), phases, tag("p.note", "All values are in the units of the case."))
    return tag("div.beside", text, image(part, "The slice and the hot spot within the part") if part else None)


def warnings(results: Results, pictures: Pictures) -> Html:
    texts = [*results.gaps(), *results.summary.get("warnings", []), *pictures.failures]
    return tag("ul.warnings", *(tag("li", text) for text in texts)) if texts else tag("p", "None.")


def accuracy(results: Results) -> Html | None:
    summary, parts = results.summary, []
    if results.composite and (estimate := summary.get("estimate")):
        cut = f" and {estimate['cut_cells']} cut by it" * bool(estimate["cut_cells"])
        text = (
            f"The estimated error of the second-order field, from polishing {estimate['cells']} cells "
            f"({estimate['boundary_cells']} at the boundary{cut}). "
        )
        cards = (
            _card("Estimate, H1", percent(estimate["h1"]), "in the gradient"),
            _card("Estimate, L2", percent(estimate["l2"]), "in the temperature"),
        )
        parts += [tag("div.cards", *cards), tag("p", text, tag("strong", estimate["caveat"]))]
        if cut:
            parts.append(
                tag("p.note", "Where the boundary cuts a cell, polishing is right only to the cell mesh's size.")
            )
    if names := [name for name in _shown(results) if name in summary.get("fields", {})]:
        errors, rows = summary.get("errors", {}), []
        for name in names:
            field, error = summary["fields"][name], errors.get(name, {})
            measured = [percent(error.get(norm)) for norm in ("l2", "h1") if errors]
            rows.append([field_name(name, results.composite), number(field["max"]), number(field["mean"]), *measured])
        header = ["Field at the end" if results.transient else "Field", "Maximum", "Mean"]
        parts.append(table(header + ["L2 error against DNS", "H1 error against DNS"] * bool(errors), rows))
    if len((columns := results.columns("errors.csv")).get("time", ())) > 1:
        drawn = (
            figure(
                charts.error_chart(columns, norm, _shown(results), results.composite),
                f"{norm.upper()} error against the DNS, %",
            )
            for norm in ("l2", "h1")
        )
        parts.append(tag("div.charts", *drawn))
    return join(*parts) or None


def histories(results: Results) -> Html | None:
    if not results.solves:
        return None
    columns, names, composite = results.columns("probes.csv"), _shown(results), results.composite
    numbers = sorted({int(key[5:].partition("_")[0]) for key in columns if key.startswith("probe")})
    labels = dict(enumerate(_probe_labels(results)))
    labels = {n: f"Probe {n}" + (f" at {labels[n]}" if n in labels else "") for n in numbers}
    parts = []
    if results.transient:
        drawn = [figure(charts.extremes_chart(results.solves, composite), "Highest and lowest temperature")]
        drawn += [figure(charts.probe_chart(columns, n, names, composite), labels[n]) for n in numbers[:_MOST_PROBES]]
        parts.append(tag("div.charts", *drawn))
    if numbers:
        names = [name for name in names if any(f"probe{n}_{name}" in columns for n in numbers)]
        rows = []
        for n in numbers:
            series = [columns.get(f"probe{n}_{name}", np.empty(0)) for name in names]
            rows.append([labels[n], *(number(next(reversed(x[np.isfinite(x)]), None)) for x in series)])
        header = ["Last value" if results.transient else "Value", *(field_name(name, composite) for name in names)]
        parts.append(table(header, rows))
    return join(*parts) or None


def cell(results: Results, pictures: Pictures) -> Html | None:
    if (library := results.library) is None:
        return None
    rows, matrix = [], matrix_of(library)
    for index, name in enumerate(library.notes["case"]["phases"]):
        swatch = tag("span.swatch", style=f"background:{phase_colour(index, matrix)}")
        rows.append([join(swatch, name), percent(library.fractions[index])])
    facts = [["Elements", f"{len(library.mesh.elements):,}"]]
    if scales := results.summary.get("cell"):
        facts += [
            ["Period", " × ".join(map(number, scales["period"]))],
            ["Cells in the part's bounding box", f"{scales['count']:,.0f}"],
            *[["Slowest cell time", f"{scales['time']:.3g}"]] * results.transient,
            ["Radiation to conduction", f"{scales['radiation_to_conduction']:.3g}"],
        ]
    picture = image(pictures.images["cell"], "The unit cell") if "cell" in pictures.images else None
    coarse = picture and len(library.mesh.elements) > MOST_ELEMENTS
    note = tag("p.note", "The picture is coarser than the cell's mesh.") if coarse else None
    return tag("div.beside", tag("div", table(["Phase", "Volume"], rows), table(["Cell", ""], facts), note), picture)


def properties(results: Results) -> Html | None:
    if not (effective := results.summary.get("effective")):
        return None
    at, k = effective["temperature"], np.array(effective["conductivity"])
    pairs = sorted(zip(*np.triu_indices(k.shape[1]), strict=True), key=lambda pair: pair[0] != pair[1])
    header = ["Temperature", *(join("k", tag("sub", "xyz"[a] + "xyz"[b])) for a, b in pairs), "Capacity", "Emission"]
    rows = []
    for n in sorted({round(part * (len(at) - 1) / 4) for part in range(5)}):
        tensor = [k[n, a, b] if abs(k[n, a, b]) > 1e-9 * k[n, a, a] else 0 for a, b in pairs]
        rows.append([number(x) for x in (at[n], *tensor, effective["heat_capacity"][n], effective["emission"][n])])
    drawn = (figure(svg, caption) for caption, svg in charts.property_charts(effective).items())
    bounds = "A shaded band lies between the Wiener bounds: the phases in series, and in parallel."
    note = tag("p.note", bounds) if "conductivity_bounds" in effective else None
    return join(tag("div.charts", *drawn), note, table(header, rows))


def energy(results: Results) -> Html | None:
    stages, flows = results.summary.get("stages", {}), ("stored", "supplied", "radiated", "boundary")
    rows = [
        [_stage_name(stem), *(number(balance[flow]) for flow in flows), f"{balance['imbalance']:.1e}"]
        for stem in SOLVES
        if (balance := stages.get(stem, {}).get("energy"))
    ]
    header = ["Energy over the run" if results.transient else "Power", "Stored", "Supplied", "Radiated"]
    note = (
        "Stored = supplied − radiated + net inflow. The imbalance is what is left, as a fraction of the largest flow."
    )
    return (
        join(table([*header, "Net inflow at the boundary", "Imbalance"], rows), tag("p.note", note)) if rows else None
    )


def timings(results: Results) -> Html | None:
    layouts = dict.fromkeys(("nodes", "elements", "steps", "iterations", "ranks"), ",") | {
        "seconds": ",.2f",
        "memory_mb": ",.0f",
    }
    stages = {name: stage for name, stage in results.summary.get("stages", {}).items() if "nodes" in stage}
    rows = [
        [_stage_name(name), *(format(stage[key], layout) if key in stage else "–" for key, layout in layouts.items())]
        for name, stage in stages.items()
    ]
    header = ["Stage", "Nodes", "Elements", "Steps", "Iterations", "Ranks", "Seconds", "Peak MB"]
    note = "The micro stage's sizes are those of all cells in the part's bounding box; it need not visit them all."
    return join(table(header, rows), tag("p.note", note) if "micro" in stages else None) if rows else None


def _card(label: str, value: str, detail: str) -> Html:
    return tag("div.card", tag("div.label", label), tag("div.value", value), tag("div", detail))


def _when(time: float) -> str:
    return f", t\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}{number(time)}"


def _stage_name(stage: str) -> str:
    return "DNS" if stage == "dns" else stage.capitalize()


def _shown(results: Results) -> list[str]:
    """Without a cell, the multi-scale fields are all the same."""
    return list(FIELD_NAMES) if results.composite else ["homogenized", "dns"]


def _probe_labels(results: Results) -> list[str]:
    """In the order of probes.csv: the latest command's probes, then the multi-scale run's own."""
    cases = (results.latest_case(), results.case)
    points = dict.fromkeys(tuple(point) for case in cases for point in case.get("output", {}).get("probes", []))
    return [position(point) for point in points]
