"""The results of one point, as the columns of sweep.csv."""

from collections.abc import Mapping
from typing import Any

Columns = dict[str, Any]


def part_columns(summary: Mapping[str, Any]) -> Columns:
    spot, columns = summary["hot_spot"], Columns()
    readings = {"hot_spot": spot, "over_run": spot["over_run"]}
    readings |= {f"probe{number}": probe for number, probe in enumerate(summary["probes"])}
    readings |= {f"{name}_converged": one["converged"] for name, one in readings.items() if one.get("converged")}
    for name, reading in readings.items():
        columns[name] = reading["temperature"]
        columns["uncertainty" if name == "hot_spot" else f"{name}_uncertainty"] = reading["uncertainty"]
    return columns | {"phase": spot["over_run"]["phase"], "route": summary["accuracy"]["route"]}


def cell_columns(summary: Mapping[str, Any]) -> Columns:
    """At the lowest temperature. The columns of a named cell start with its name."""
    effective, columns = summary["effective"], Columns()
    named = effective.get("cells", {})
    unnamed = not named or any(region.get("cell") == "" for region in effective["regions"].values())
    for name, own in (({"": effective} if unnamed else {}) | named).items():
        row = property_row(own, 0) | {f"fraction_{phase}": share for phase, share in own.get("fractions", {}).items()}
        columns |= {f"{name}.{column}" if name else column: value for column, value in row.items()}
    return columns


def property_row(effective: Mapping[str, Any], index: int) -> Columns:
    """The summary's effective properties at one of their temperatures, with whatever it knows of their errors."""
    axes = range(len(effective["conductivity"][index]))
    pairs = [(a, a) for a in axes] + [(a, b) for a in axes for b in axes if a < b]
    names = {(a, b): f"k_{'xyz'[a]}{'xyz'[b]}" for a, b in pairs}
    row = {"temperature": effective["temperature"][index]}
    row |= {name: effective["conductivity"][index][a][b] for (a, b), name in names.items()}
    row |= {key: effective[key][index] for key in ("heat_capacity", "emission")}
    for kind in ("uncertainty", "lower"):
        if diagonals := effective.get(f"conductivity_{kind}"):
            row |= {f"{names[a, a]}_{kind}": diagonals[index][a] for a in axes}
    if tensors := effective.get("conductivity_converged"):
        row |= {f"{name}_converged": tensors[index][a][b] for (a, b), name in names.items()}
    return row
