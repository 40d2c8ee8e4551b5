"""The closing summaries."""

import textwrap
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

Data = Mapping[str, Any]
_NAMES = {"first_order": "first order", "second_order": "second order", "dns": "DNS"}
_STAGES = {
    "run": ("offline", "macro", "micro"),
    "dns": ("dns",),
    "compare": ("offline", "macro", "micro", "dns", "compare"),
}
_FILES = {"run": ("macro", "micro"), "dns": ("dns",), "compare": ("macro", "micro", "dns", "differences")}


def closing(command: str, summary: Data, folder: Path) -> list[str]:
    lines = ["", *filter(None, [summary["title"]])]
    stages = {name: summary["stages"][name] for name in _STAGES[command] if "nodes" in summary["stages"].get(name, {})}
    composite, errors = "cell" in summary, summary["errors"] if command == "compare" else {}
    names = ["homogenized", *["first_order", "second_order", "polished"] * composite] * (command != "dns")
    rows = [["field", "max", "mean", *["L2 error", "H1 error"] * bool(errors)]]
    for name in names + ["dns"] * (command != "run"):
        field = summary["fields"][name]
        label = _NAMES.get(name, name if composite else "temperature")
        rows.append(
            [
                label,
                f"{field['max']:.6g}",
                f"{field['mean']:.6g}",
                *(f"{x:.2%}" for x in errors.get(name, {}).values()),
            ]
        )
    lines += [*_table(rows), ""]
    if command != "dns":
        lines += _hot_spot(summary["hot_spot"], summary["stages"]["macro"]["steps"] > 0)
    if command != "dns" and composite:
        estimate = summary["estimate"]
        lines += _labelled(
            "Estimate",
            f"the second-order field is off by {estimate['h1']:.1%} in H1 and {estimate['l2']:.1%} in L2, "
            f"from {estimate['cells']} polished cells. {estimate['caveat']}",
        )
        if estimate["cut_cells"]:
            lines += _labelled(
                "Cut cells",
                "polished on their elements inside the part, so right only to the cell mesh's size.",
            )
        lines += _cell_scales(summary["cell"])
    for name in (name for name in stages if "energy" in stages[name]):
        energy = stages[name]["energy"]
        flows = ", ".join(f"{flow} {energy[flow]:.5g}" for flow in ("stored", "supplied", "radiated", "boundary"))
        lines += _labelled(
            "Energy", f"{_NAMES.get(name, name)}: {flows} (inwards); imbalance {energy['imbalance']:.1e}"
        )
    rows = [["stage", "nodes", "elements", "seconds", "peak MB"]]
    rows += [
        [name, f"{s['nodes']:,}", f"{s['elements']:,}", f"{s['seconds']:.2f}", f"{s['memory_mb']:,.0f}"]
        for name, s in stages.items()
    ]
    files = [str(path) for stem in _FILES[command] if (path := folder / f"{stem}.xdmf").exists()]
    return [
        *lines,
        "",
        *_table(rows),
        "",
        *warnings(summary["warnings"]),
        f"Open in ParaView: {', '.join(files)}",
    ]


def effective(summary: Data, folder: Path) -> list[str]:
    data = summary["effective"]
    count, dim = len(data["temperature"]), len(data["conductivity"][0])
    pairs = sorted(((a, b) for a in range(dim) for b in range(a, dim)), key=lambda pair: pair[0] != pair[1])
    rows = [["T", *(f"k_{'xyz'[a]}{'xyz'[b]}" for a, b in pairs), "capacity", "emission"]]
    for n in sorted({round(part * (count - 1) / 4) for part in range(5)}):
        k = data["conductivity"][n]
        values = [
            data["temperature"][n],
            *(k[a][b] * (abs(k[a][b]) > 1e-9 * k[a][a]) + 0.0 for a, b in pairs),
        ]
        rows.append([f"{value:.6g}" for value in (*values, data["heat_capacity"][n], data["emission"][n])])
    return [
        "",
        "Effective properties",
        *_table(rows),
        "",
        *warnings(summary["warnings"]),
        f"Stored in {folder}",
    ]


def checked(result: Data) -> list[str]:
    lines = [*filter(None, [result["title"]]), "The case is valid.", ""]
    rows = [["mesh", "nodes", "elements", "memory"]]
    for name in (name for name in ("cell", "macro", "dns") if "nodes" in result.get(name, {})):
        sizes = result[name]
        memory = f"{sizes['gigabytes']:,.1f} GB" if sizes["gigabytes"] > 1 else f"{sizes['gigabytes'] * 1e3:.3g} MB"
        rows.append([_NAMES.get(name, name), f"{sizes['nodes']:,}", f"{sizes['elements']:,}", memory])
    lines += [*_table(rows), ""] * (len(rows) > 1)
    lines += _labelled("Range", "temperatures from {:.4g} to roughly {:.4g}".format(*result["temperatures"]))
    if cell := result.get("cell"):
        fractions = ", ".join(f"{name} {share:.1%}" for name, share in cell["fractions"].items())
        lines += _labelled(
            "Cells",
            f"{cell['count']:,.6g} in the bounding box; {fractions}" if "count" in cell else fractions,
        )
        lines += _labelled("Library", f"{cell['library_temperatures']} temperatures to start with")
        lines += _cell_scales(cell)
    if time := result.get("time"):
        steps = (
            f"adaptive steps, from {time['step']:g}"
            if time["adaptive"]
            else f"{time['steps']:,} steps of {time['step']:g}"
        )
        lines += _labelled("Time", f"{steps}; the part responds in about {time['part']:.2g}")
    if refusal := result.get("dns", {}).get("refusal"):
        lines += _labelled("No DNS", refusal)
    return lines + warnings(result["warnings"])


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


def _hot_spot(spot: Data, transient: bool) -> list[str]:
    def told(peak: Data) -> str:
        return f"{peak['temperature']:.6g} in {peak['phase']} at ({', '.join(f'{x:.5g}' for x in peak['position'])})"

    lines, overall = _labelled("Hot spot", told(spot) + " at the end" * transient), spot["over_run"]
    if transient:
        lines += _labelled("", f"{told(overall)} over the run, at t = {overall['time']:.6g}")
    if len(overall["phases"]) > 1:
        peaks = ", ".join(f"{name} {peak['temperature']:.6g}" for name, peak in overall["phases"].items())
        lines += _labelled("", f"peak of each phase: {peaks}")
    return lines


def _cell_scales(cell: Data) -> list[str]:
    most = "at most " * cell.get("upper_bounds", False)
    time = f"slowest cell time {most}{cell['time']:.3g}; " * (cell["time"] > 0)
    return _labelled(
        "Scales",
        f"{time}ratio of radiation to conduction in a cell {most}{cell['radiation_to_conduction']:.2g}",
    )


def warnings(texts: Iterable[str]) -> list[str]:
    return [f"Warning: {text}" for text in texts]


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
        )
        for row in rows
    ]
