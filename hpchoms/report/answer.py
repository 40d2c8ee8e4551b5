"""What the page leads with: the hot spot and the probes, with their error bars."""

import math
from collections.abc import Mapping

import numpy as np

from hpchoms.accuracy.budget import (
    PARTS,
    ROUTES,
    decimals,
    in_kelvin,
    like,
    origin,
    parts_in_words,
    reported,
    rounded,
    with_bar,
)
from hpchoms.arrays import Array
from hpchoms.report.closeup import Place
from hpchoms.report.markup import Html, card, image, join, note, number, position, table, tag
from hpchoms.report.pictures import Pictures
from hpchoms.report.results import Results
from hpchoms.report.style import field_name, fields_shown
from hpchoms.stages.folder import Summary


def hot_spot(results: Results, place: Place | None, pictures: Pictures) -> Html | None:
    if place is None:
        return None
    if "hot_spot" in results.summary:
        lead, rest = _of_run(results)
    else:
        lead, rest = _of_hottest_node(results, place), None
    part = pictures.images.get("part")
    picture = image(part, "The slice and the hot spot within the part") if part else None
    units = note("Temperatures are in K, and all else is in the units of the case.")
    return tag("div.beside", tag("div", lead, rest, units), picture)


def probes(results: Results) -> Html | None:
    """Each as converged and as solved, with its bars, and then the last value of each field."""
    columns, labels = results.columns("probes.csv"), probe_labels(results)
    readings = {tuple(probe["position"]): probe for probe in results.summary.get("probes", [])}
    names = [name for name in fields_shown(results.composite) if any(f"probe{n}_{name}" in columns for n in labels)]
    points, answers, rows = dict(enumerate(_probe_points(results))), [], []
    extrapolated = any(reading.get("converged") for reading in readings.values())
    for n, label in labels.items():
        reading = readings.get(points.get(n, ()), {})
        if reading:
            answers.append([label, tag("strong", with_bar(reported(reading))), origin(reported(reading))])
            answers[-1] += [_as_solved(reading, results.transient)] * extrapolated
        values = (_last(columns.get(f"probe{n}_{name}")) for name in names)
        rows.append([label, *(field_value(results, value, reading) for value in values)])
    if not rows:
        return None
    fields = table(
        ["Last value" if results.transient else "Value", *(field_name(n, results.composite) for n in names)], rows
    )
    if not any(reading["uncertainty"] is not None for reading in readings.values()):
        return fields
    header = ["Probe", "At the end" if results.transient else "Temperature", "", *["As solved"] * extrapolated]
    bars = tag("div.words", table(header, answers))
    return join(bars, tag("details", tag("summary", "In each field"), fields) if len(names) > 1 else None)


def probe_labels(results: Results) -> dict[int, str]:
    """By the numbers of those in probes.csv."""
    keys, points = results.columns("probes.csv"), _probe_points(results)
    numbers = sorted({int(key.removeprefix("probe").partition("_")[0]) for key in keys if key.startswith("probe")})
    return {n: f"Probe {n} at {position(points[n])}" if n < len(points) else f"Probe {n}" for n in numbers}


def field_value(results: Results, value: float | None, reading: Summary) -> str:
    """To the digits of a reading's bar. Set beside a DNS on the same meshes, more digits mean something."""
    return number(value) if value is None or "errors" in results.summary else like(value, reading)


def sampling_in_words(stage: Summary) -> str | None:
    """Of a stage that was a sampled DNS."""
    if "blocks" not in stage:
        return None
    blocks = " × ".join(map(str, stage["blocks"]))
    return (
        f"{math.prod(stage['blocks']):,} resolved cells, one in each of {blocks} blocks, stand for {stage['cells']:,}."
    )


def _of_run(results: Results) -> tuple[Html, Html]:
    summary, spot = results.summary, results.summary["hot_spot"]
    overall = spot["over_run"]
    if not results.transient:
        peaks = {"Steady state": spot}
    elif overall["time"] == spot["time"] and with_bar(overall) == with_bar(spot):
        peaks = {"Over the run, and at the end": spot}
    else:
        peaks = {"Over the run": overall, "At the end": spot}
    cards = [_peak_card(results, label, peak) for label, peak in peaks.items()]
    details = join(
        _route(summary),
        _budget(summary, {label: reported(peak) for label, peak in peaks.items()}),
        _phase_peaks(results, overall),
    )
    return tag("div.cards", *cards), details


def _peak_card(results: Results, label: str, peak: Summary) -> Html:
    lead, details = reported(peak), [_where(results, peak)]
    if lead is not peak:
        details.append(f"As solved: {with_bar(peak)} on your meshes{' and step' * results.transient}")
    return card(label, with_bar(lead), *details, suffix=f", {origin(lead)}")


def _as_solved(probe: Summary, transient: bool) -> str:
    worst = probe.get("history_uncertainty")
    return with_bar(probe) + (f"; each step is within {in_kelvin(worst)}" if transient and worst else "")


def _where(results: Results, peak: Summary) -> str:
    region = f" of region {peak['region']}" if "region" in peak else ""
    return f"in {peak['phase']}{region} at {position(peak['position'])}{_when(results, peak['time'])}"


def _route(summary: Summary) -> Html | None:
    if "accuracy" not in summary:
        return None
    sampling = sampling_in_words(summary["stages"].get("hot_spot", {}))
    return tag("p", f"Taken from {ROUTES[summary['accuracy']['route']]}.", f" {sampling}" if sampling else None)


def _budget(summary: Summary, peaks: Mapping[str, Summary]) -> Html | None:
    """A column for each peak, and the first one's parts as lengths."""
    first = next(iter(peaks.values()))
    if "uncertainty" not in first:
        return tag("p", "The release that made these results had no error bar. Run the case again to get one.")
    if first["uncertainty"] is None:
        return tag("p", "The case has accuracy.estimate = false. Set it to true to get an error bar.")
    words, rows = [parts_in_words(peak) for peak in peaks.values()], []
    for key, name in PARTS.items():
        error = first["budget"][key]
        share = tag("span.share", style=f"width:{100 * error / first['uncertainty']:.1f}%") if error else ""
        rows.append([name.capitalize(), *(texts[name] for texts in words), share])
    header = ["Error from", *(f"{label}, K" for label in peaks)] if len(peaks) > 1 else ["Error from", "K"]
    allowed = summary["accuracy"]["allowed"]
    sentences = [
        "The large figure is extrapolated to fine meshes and steps." if summary["hot_spot"].get("converged") else None,
        "The bar is the sum of these parts.",
        "It lacks what was not measured, so the true error may be larger."
        if any(None in peak["budget"].values() for peak in peaks.values())
        else None,
        f"accuracy.tolerance allows {rounded(allowed, decimals(allowed, first['temperature']))} K.",
        "A warning below names the key to change." if summary.get("notes", {}).get("accuracy") else None,
    ]
    return join(table([*header, ""], rows), note(*sentences))


def _phase_peaks(results: Results, overall: Summary) -> Html | None:
    if len(overall["phases"]) < 2:
        return None
    columns = {"Peak as solved, K": lambda peak: like(peak["temperature"], overall)}
    if "region" in overall:
        columns["Region"] = lambda peak: peak["region"]
    columns["Position"] = lambda peak: position(peak["position"])
    if results.transient:
        columns["Time"] = lambda peak: number(peak["time"])
    rows = ([name, *(text(peak) for text in columns.values())] for name, peak in overall["phases"].items())
    return table(["Phase", *columns], rows)


def _of_hottest_node(results: Results, place: Place) -> Html:
    """Of a DNS alone, or of a run that has not got to its hot spot."""
    where = f"at {position(place.point)}{_when(results, place.time)}"
    if place.series.stem == "macro":
        label, doubt = (
            ("Homogenized field only", "; the true peak may be much higher") if results.composite else ("So far", "")
        )
        return tag("div.cards", card(label, number(place.temperature), where + doubt, suffix=", with no error bar"))
    label, stage = "Sampled DNS" if results.sampled else "DNS", results.summary.get("stages", {}).get("dns", {})
    reading = {"temperature": place.temperature, "uncertainty": stage.get("sampling_error") or None}
    suffix = ", from the sampling alone" if reading["uncertainty"] else ", with no error bar"
    cards = [card(label, with_bar(reading), where, suffix=suffix)]
    if results.transient:
        top = max(place.series.records, key=lambda record: record.highest)
        highest = with_bar(reading | {"temperature": top.highest})
        cards.insert(0, card(f"{label}, over the run", highest, f"at t = {number(top.time)}", suffix=suffix))
    meshes = note("A DNS does not measure the errors of its mesh and its time step; `hpchoms run` does.")
    return join(tag("div.cards", *cards), meshes)


def _when(results: Results, time: float) -> str:
    return f", t\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}{number(time)}" if results.transient else ""


def _last(values: Array | None) -> float | None:
    return None if values is None else next(reversed(values[np.isfinite(values)]), None)


def _probe_points(results: Results) -> list[tuple[float, ...]]:
    """In the order of probes.csv: the latest command's probes, then the multi-scale run's own."""
    latest = results.latest_case().get("output", {}).get("probes", [])
    return list(dict.fromkeys(map(tuple, [*latest, *(results.case.output.probes if results.case else ())])))
