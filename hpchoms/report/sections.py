"""The sections on how the solve went. Each is None where the folder has nothing for it."""

from hpchoms.accuracy.budget import DIRECT, PATCHES, SAMPLED, in_kelvin
from hpchoms.accuracy.estimate import l2_in_words
from hpchoms.report import charts
from hpchoms.report.answer import field_value, probe_labels, sampling_in_words
from hpchoms.report.markup import Html, card, figure, join, note, number, percent, prose, table, tag
from hpchoms.report.pictures import Pictures
from hpchoms.report.results import SOLVES, Results
from hpchoms.report.style import field_name, fields_shown
from hpchoms.report.totals import total_rows
from hpchoms.stages.totals import FILES

_MOST_PROBES = 12  # charts
_NORMS = ("l2", "h1")
_STAGES = {
    "offline": "Offline",
    "walls": "Wall samples",
    "macro": "Macro",
    "micro": "Micro",
    "hot_spot": "Hot spot",
    "error_bar": "Error bar",
    "dns": "DNS",
    "compare": "Compare",
}
_STAGE_COLUMNS = {  # the heading and format of each key
    "nodes": ("Nodes", ","),
    "elements": ("Elements", ","),
    "steps": ("Steps", ","),
    "iterations": ("Iterations", ","),
    "ranks": ("Ranks", ","),
    "seconds": ("Seconds", ",.2f"),
    "memory_mb": ("Peak MB", ",.0f"),
}


def warnings(results: Results, pictures: Pictures) -> Html:
    texts = dict.fromkeys([*results.gaps(), *results.summary.get("warnings", []), *pictures.failures])
    return tag("ul.warnings", *(tag("li", prose(text)) for text in texts)) if texts else tag("p", "None.")


def accuracy(results: Results) -> Html | None:
    return join(_fields(results), _sampling(results), _estimate(results), _error_charts(results)) or None


def histories(results: Results) -> Html | None:
    if not (results.solves and results.transient):
        return None
    columns, composite = results.columns("probes.csv"), results.composite
    drawn = [figure(charts.extremes_chart(results.solves, composite), "Highest and lowest temperature")]
    for n, label in list(probe_labels(results).items())[:_MOST_PROBES]:
        drawn.append(figure(charts.probe_chart(columns, n, fields_shown(composite), composite), label))
    return tag("div.charts", *drawn)


def heat_flows(results: Results) -> Html | None:
    summary = results.summary
    if not (tables := total_rows(summary)):
        return None
    stem = "macro" if "macro" in summary["stages"] else "dns"
    columns, names = results.columns(FILES[stem]), list(summary["boundaries"])[:_MOST_PROBES]
    histories = [values for key, values in columns.items() if key.endswith("_heat_flow")]
    drawn = [
        figure(charts.flow_chart(columns["time"], values), f"Heat flow in through {name}")
        for name, values in zip(names, histories if results.transient else (), strict=False)
    ]
    rippled = summary.get("accuracy", {}).get("route") == PATCHES
    return join(
        *(table([heading.capitalize() for heading in rows[0]], rows[1:]) for rows in tables),
        note(
            "At the end of the run." if results.transient else None,
            "A flow is positive into the part. In 2D, areas and flows are per depth, or for the whole turn of an "
            "axisymmetric part. These temperatures are as solved, in K.",
            "The least and the greatest come from a few polished cells." if rippled else None,
        ),
        tag("div.charts", *drawn) if drawn else None,
    )


def energy(results: Results) -> Html | None:
    stages = results.summary.get("stages", {})
    flows = ("stored", "supplied", "radiated", "boundary", "heat_in", "heat_out")
    rows = [
        [_STAGES[stem], *(number(balance.get(flow)) for flow in flows), f"{balance['imbalance']:.1e}"]
        for stem in SOLVES
        if (balance := stages.get(stem, {}).get("energy"))
    ]
    if not rows:
        return None
    header = ["Energy over the run" if results.transient else "Power", "Stored", "Supplied", "Radiated"]
    return join(
        table([*header, "Net inflow at the boundary", "Heat in", "Heat out", "Imbalance"], rows),
        note(
            "Stored = supplied − radiated + net inflow.",
            "The imbalance is what is left, as a fraction of the largest flow.",
        ),
    )


def timings(results: Results) -> Html | None:
    stages, rows = results.summary.get("stages", {}), []
    for name, label in _STAGES.items():
        if (stage := stages.get(name)) and ("nodes" in stage or stage["seconds"]):
            cells = (format(stage[key], layout) if key in stage else "–" for key, (_, layout) in _STAGE_COLUMNS.items())
            rows.append([label, *cells])
    if not rows:
        return None
    notes = {
        "micro": "The micro stage's sizes are those of all cells in the bounding boxes; it need not visit them all.",
        "hot_spot": "The hot spot's are those of its last solve of the true equation.",
        "error_bar": "The error bar solves again with other meshes and steps.",
    }
    header = ["Stage", *(heading for heading, _ in _STAGE_COLUMNS.values())]
    return join(table(header, rows), note(*(text for name, text in notes.items() if name in stages)))


def _fields(results: Results) -> Html | None:
    summary, rows = results.summary, []
    errors, spot = summary.get("errors", {}), summary.get("hot_spot", {})
    for name in (name for name in fields_shown(results.composite) if name in summary.get("fields", {})):
        field, reading = summary["fields"][name], spot
        if not spot and (sampling_error := summary["stages"].get("dns", {}).get("sampling_error")):
            reading = {"temperature": field["max"], "uncertainty": sampling_error}
        values = [field_value(results, field[key], reading) for key in ("max", "mean")]
        measured = [percent(errors.get(name, {}).get(norm)) for norm in _NORMS] if errors else []
        rows.append([field_name(name, results.composite), *values, *measured])
    if not rows:
        return None
    header = ["Field at the end" if results.transient else "Field", "Maximum, K", "Mean, K"]
    header += [f"{norm.upper()} error against DNS" for norm in _NORMS] if errors else []
    direct = summary.get("accuracy", {}).get("route") in (SAMPLED, DIRECT)
    source = "The polished maximum, mean and probes come from the same solve as the hot spot." if direct else None
    return join(table(header, rows), note(source))


def _sampling(results: Results) -> Html | None:
    stage = results.summary.get("stages", {}).get("dns", {})
    if not (blocks := sampling_in_words(stage)):
        return None
    errors = " Errors against it are measured in those cells." if "errors" in results.summary else ""
    sampling = in_kelvin(stage["sampling_error"])
    return tag("p", f"The DNS is sampled: {blocks} That errs by up to about {sampling}.{errors}")


def _estimate(results: Results) -> Html | None:
    if not (results.composite and (estimate := results.summary.get("estimate"))):
        return None
    cut = f" and {estimate['cut_cells']} cut by it" if estimate["cut_cells"] else ""
    text = (
        f"The estimated error of the second-order field, from polishing {estimate['cells']} cells "
        f"({estimate['boundary_cells']} at the boundary{cut}). "
    )
    l2, measure = l2_in_words(estimate)
    cards = (
        card("Estimate, H1", percent(estimate["h1"]), "in the gradient"),
        card("Estimate, L2", l2, measure),
    )
    return join(tag("div.cards", *cards), tag("p", text, tag("strong", estimate["caveat"])))


def _error_charts(results: Results) -> Html | None:
    columns, composite = results.columns("errors.csv"), results.composite
    if len(columns.get("time", ())) < 2:
        return None
    drawn = {norm.upper(): charts.error_chart(columns, norm, fields_shown(composite), composite) for norm in _NORMS}
    return tag("div.charts", *(figure(svg, f"{norm} error against the DNS, %") for norm, svg in drawn.items()))
