"""The closing summaries."""

import math
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from hpchoms.accuracy.budget import ROUTES, in_kelvin, like, origin, parts_in_words, reported, with_bar
from hpchoms.report.style import conductivity_rows, without_noise
from hpchoms.report.totals import total_rows

Data = Mapping[str, Any]
WARNING = "Warning: "
_NAMES = {"first_order": "first order", "second_order": "second order", "dns": "DNS"}
_STAGES = {
    "run": ("offline", "walls", "macro", "micro", "hot_spot", "error_bar"),
    "dns": ("dns",),
    "compare": ("offline", "walls", "macro", "micro", "hot_spot", "error_bar", "dns", "compare"),
}
_FILES = {"run": ("macro", "micro"), "dns": ("dns",), "compare": ("macro", "micro", "dns", "differences")}


def closing(command: str, summary: Data, folder: Path) -> list[str]:
    lines = ["", *filter(None, [summary["title"]])]
    stages = {name: summary["stages"][name] for name in _STAGES[command] if name in summary["stages"]}
    if command != "dns":
        lines += [*_answer(summary), ""]
    lines += [*_table(_fields(command, summary)), ""]
    lines += _totals(stages["dns"] if command == "dns" else summary)
    if command != "dns" and "cell" in summary:
        from hpchoms.accuracy.estimate import l2_in_words

        estimate, (l2, measure) = summary["estimate"], l2_in_words(summary["estimate"])
        lines += _labelled(
            "Estimate",
            f"the second-order field is off by {estimate['h1']:.1%} in H1, and in L2 by {l2} {measure}, "
            f"from {estimate['cells']} polished cells. {estimate['caveat']}",
        )
        lines += _cell_scales(summary["cell"])
    if "blocks" in stages.get("dns", {}):
        stage = stages["dns"]
        lines += _labelled(
            "Sampled",
            f"{math.prod(stage['blocks']):,} resolved cells stand for {stage['cells']:,}, "
            f"which errs by up to about {in_kelvin(stage['sampling_error'])}",
        )
    for name in (name for name in stages if "energy" in stages[name]):
        energy = stages[name]["energy"]
        crossing = ("heat_in", "heat_out") if "heat_in" in energy else ("boundary",)
        flows = (
            f"{flow.replace('_', ' ')} {energy[flow]:.5g}" for flow in ("supplied", *crossing, "radiated", "stored")
        )
        lines += _labelled(
            "Energy", f"{_NAMES.get(name, name)}: {', '.join(flows)}; imbalance {energy['imbalance']:.1e}"
        )
    layouts = {"nodes": ",", "elements": ",", "seconds": ".2f", "memory_mb": ",.0f"}
    rows = [["stage", "nodes", "elements", "seconds", "peak MB"]]
    for name, stage in stages.items():
        if "nodes" in stage or stage["seconds"]:
            cells = [format(stage[key], layout) if key in stage else "" for key, layout in layouts.items()]
            rows.append([name.replace("_", " "), *cells])
    files = [str(path) for stem in _FILES[command] if (path := folder / f"{stem}.xdmf").exists()]
    told = warnings(_own_warnings(command, summary))
    return [*lines, "", *_table(rows), "", *told, f"Open in ParaView: {', '.join(files)}"]


def _totals(data: Data) -> list[str]:
    """The tables of boundaries and regions."""
    return [line for rows in total_rows(data) for line in (*_table(rows), "")]


def _own_warnings(command: str, summary: Data) -> list[str]:
    """`dns` leaves out those of a run in the same folder."""
    if command != "dns":
        return list(summary["warnings"])
    own = [*summary["notes"]["dns"], *summary["notes"]["options"], *summary["stages"]["dns"].get("warnings", [])]
    return [text for text in summary["warnings"] if text in own]


def _answer(summary: Data) -> list[str]:
    """The hot spot and the probes, with their error bars."""
    spot, transient = summary["hot_spot"], summary["stages"]["macro"]["steps"] > 0
    overall = spot["over_run"]
    peaks = [(spot, "")]
    if transient and overall["time"] == spot["time"]:
        peaks = [(spot, ", at the end")]
    elif transient:
        peaks = [(overall, f", at t = {overall['time']:.6g}"), (spot, ", at the end")]
    lines = []
    for label, (peak, when) in zip(("Hot spot", ""), peaks, strict=False):
        region = f" of region {peak['region']}" if "region" in peak else ""
        lines += _labelled(label, f"{with_bar(reported(peak))}, {origin(reported(peak))}")
        lines += _labelled("", f"in {peak['phase']}{region} at {_position(peak['position'])}{when}")
    if overall["uncertainty"]:
        parts = ", ".join(f"{name} {text}" for name, text in parts_in_words(reported(overall)).items())
        lines += _labelled("Error bar", parts if len(peaks) == 1 else f"of the peak over the run: {parts}")
    solved = [f"{with_bar(overall)} on your meshes{' and step' * transient}"] if overall.get("converged") else []
    if len(overall["phases"]) > 1:
        each = (f"{name} {like(peak['temperature'], overall)}" for name, peak in overall["phases"].items())
        solved.append(f"peak of each phase: {', '.join(each)}")
    lines += _labelled("As solved", "; ".join(solved)) if solved else []
    for number, probe in enumerate(summary["probes"]):
        text, worst = f"{with_bar(reported(probe))}{' at the end' * transient}", probe["history_uncertainty"]
        history = f"; as solved, each step is within {in_kelvin(worst)}" if transient and worst else ""
        place = f"at {_position(probe['position'])}"
        lines += _labelled(f"Probe {number}", f"{text}, {origin(reported(probe))}; {place}{history}")
    return lines + _labelled("Taken from", ROUTES[summary["accuracy"]["route"]])


def _fields(command: str, summary: Data) -> list[list[str]]:
    composite, errors = "cell" in summary, summary["errors"] if command == "compare" else {}
    names = ["homogenized", "first_order", "second_order", "polished"] if composite else ["homogenized"]
    names = {"run": names, "dns": ["dns"], "compare": [*names, "dns"]}[command]
    rows = [["field", "max", "mean", *(["L2 error", "H1 error"] if errors else [])]]
    for name in names:
        field, label = summary["fields"][name], _NAMES.get(name, name if composite else "temperature")
        # Set beside a DNS on the same meshes, more digits mean something.
        bar = summary["hot_spot"] if command == "run" else {}
        values = [like(field[key], bar) for key in ("max", "mean")]
        rows.append([label, *values, *(f"{x:.2%}" for x in errors.get(name, {}).values())])
    return rows


def effective(summary: Data, folder: Path) -> list[str]:
    data, lines = summary["effective"], []
    for name, own in (data.get("cells") or {"": data}).items():
        lines += ["", f"Effective properties{f' of {name}' if name else ''}", *_table(_properties(own))]
    return [*lines, "", *warnings(summary["warnings"]), f"Stored in {folder}"]


def _properties(data: Data) -> list[list[str]]:
    """Each diagonal entry has an error bar, and for an image a lower bound."""
    count, dim = len(data["temperature"]), len(data["conductivity"][0])
    pairs = sorted(((a, b) for a in range(dim) for b in range(a, dim)), key=lambda pair: pair[0] != pair[1])
    rows = [["T", *(f"k_{'xyz'[a]}{'xyz'[b]}" for a, b in pairs), "capacity", "emission"]]
    for n in sorted({round(part * (count - 1) / 4) for part in range(5)}):
        k = without_noise(data["conductivity"][n])
        values = [data["temperature"][n], *(k[pair] for pair in pairs), data["heat_capacity"][n], data["emission"][n]]
        rows.append([f"{value:.6g}" for value in values])
        rows += [[f"  {label}", *entries] for label, entries in conductivity_rows(data, n, "{:.6g}".format)]
    return rows


def checked(result: Data) -> list[str]:
    lines = [*filter(None, [result["title"]]), "The case is valid.", ""]
    cells = {"cell": result["cell"]} if "cell" in result else {}
    cells |= {f"cells.{name}": cell for name, cell in result.get("cells", {}).items()}
    meshes = cells | {name: result[name] for name in ("macro", "dns") if "nodes" in result.get(name, {})}
    rows = [["mesh", "nodes", "elements", "memory", "disk", "cluster nodes", "ranks"]]
    for name, sizes in meshes.items():
        amounts = [_amount(sizes.get("solve_gigabytes", sizes["gigabytes"])), _amount(sizes["disk_gigabytes"])]
        counts = [f"{sizes[key]:,}" if key in sizes else "" for key in ("cluster_nodes", "ranks")]
        rows.append([_NAMES.get(name, name), f"{sizes['nodes']:,}", f"{sizes['elements']:,}", *amounts, *counts])
    if meshes:
        lines += [*_table(rows), ""]
        node = f"{result['node_gigabytes']:,.4g} GB"
        lines += _labelled("Cluster", f"nodes of {node} (--node-memory); more ranks than those listed gain little")
    lines += _labelled("Range", "temperatures from {:.4g} to roughly {:.4g}".format(*result["temperatures"]))
    if regions := result.get("regions"):
        lines += _labelled("Regions", ", ".join(f"{name} {one['share']:.1%}" for name, one in regions.items()))
    for name, cell in cells.items():
        told = ", ".join(f"{phase} {share:.1%}" for phase, share in cell["fractions"].items())
        if "count" in cell:
            told = f"{cell['count']:,.6g} in the {'part' if regions else 'bounding box'}; {told}"
        lines += _labelled("Cells", told if name == "cell" else f"{name}: {told}")
        lines += _labelled("Library", f"{cell['library_temperatures']} temperatures to start with")
        lines += _cell_scales(cell)
    if time := result.get("time"):
        steps = (
            f"adaptive steps, from {time['step']:g}"
            if time["adaptive"]
            else f"{time['steps']:,} steps of {time['step']:g}"
        )
        if not time["adaptive"] and time["shortest_step"] < 0.99 * time["step"]:
            steps += f" or less, down to {time['shortest_step']:.2g}"
        lines += _labelled("Time", f"{steps}; the part responds in about {time['part']:.2g}")
    for note in result["notes"]:
        lines += _labelled("Note", note)
    if refusal := result.get("dns", {}).get("refusal"):
        lines += _labelled("No DNS", refusal)
    return lines + warnings(result["warnings"])


def _amount(gigabytes: float) -> str:
    return f"{gigabytes:,.1f} GB" if gigabytes > 1 else f"{gigabytes * 1e3:.3g} MB"


def swept(summary: Data, folder: Path) -> list[str]:
    from hpchoms.report.sweep import point_rows, scatter_rows, spread_rows

    sweep, limit, spread = summary["sweep"], summary.get("limit"), summary.get("spread")
    lines = ["", *filter(None, [summary["title"]])]
    for rows in filter(None, [spread_rows(spread) if spread else point_rows(sweep), scatter_rows(sweep)]):
        lines += [*_table(rows), ""]
    if limit:
        key, goal = limit["key"], f"{limit['temperature']:g} K"
        lines += _labelled("Limit", f"{key} = {limit['value']:.6g} brings the peak to {goal}")
        if limit["safe_value"] is not None:
            lines += _labelled("Safe", f"{key} = {limit['safe_value']:.6g} keeps the peak and its bar below {goal}")
    if spread:
        lines += _labelled("Spread", f"the data move the peak of {spread['peak']:.5g} K by {spread['total']:.3g} K")
    lines += _labelled(
        "Points", f"{len(sweep['points'])}, of which {sweep['solved']} are new and {sweep['failed']} failed"
    )
    return [*lines, *warnings(summary["warnings"]), f"Wrote {folder / 'sweep.csv'} and {folder / 'report.html'}"]


def zoomed(result: Data) -> list[str]:
    rows = [
        [_NAMES.get(name, name), f"{field['min']:.6g}", f"{field['max']:.6g}"]
        for name, field in result["fields"].items()
    ]
    table = _table([["field", "min", "max"], *rows])
    return [
        f"At t = {result['time']:.6g}",
        *table,
        *warnings(result["warnings"]),
        f"Open in ParaView: {result['file']}",
    ]


def _position(point: Iterable[float]) -> str:
    return f"({', '.join(f'{x:.5g}' for x in point)})"


def _cell_scales(cell: Data) -> list[str]:
    most = "at most " if cell.get("upper_bounds") else ""
    time = f"slowest cell time {most}{cell['time']:.3g}; " if cell["time"] > 0 else ""
    return _labelled(
        "Scales",
        f"{time}ratio of radiation to conduction in a cell {most}{cell['radiation_to_conduction']:.2g}",
    )


def warnings(texts: Iterable[str]) -> list[str]:
    return [f"{WARNING}{text}" for text in texts]


def _labelled(label: str, text: str) -> list[str]:
    return textwrap.wrap(text, 110, initial_indent=f"{label:<11}", subsequent_indent=" " * 11, break_on_hyphens=False)


def _table(rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(len(row[column]) for row in rows if column < len(row)) for column in range(len(rows[0]))]
    return [
        "  "
        + "  ".join(
            [
                row[0].ljust(widths[0]),
                *(text.rjust(width) for text, width in zip(row[1:], widths[1:], strict=False)),
            ]
        ).rstrip()
        for row in rows
    ]
