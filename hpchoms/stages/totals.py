"""The flows and temperatures of boundaries and regions: in a step's record, in the summary, and as a CSV file."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hpchoms.arrays import Array
from hpchoms.heat.problem import HeatProblem
from hpchoms.heat.stepper import State
from hpchoms.heat.totals import Totals
from hpchoms.io.series import Record
from hpchoms.io.tables import write_csv
from hpchoms.parts.loads import bdf_weights

FILES = {"macro": "boundaries.csv", "dns": "dns_boundaries.csv"}
_TEMPERATURES = ("min", "max", "mean")


def recorded(totals: Totals, state: State, shown: Array, correction: Array | None = None) -> dict[str, Any]:
    """For a step's record. The `correction` is to the sums of `Totals.read`. Collective."""
    (sums, extremes), count, known = totals.read(state, shown), len(totals.boundaries), state.exchange is not None
    values = (sums if correction is None else sums + correction)[2:].tolist()
    flows = values[:count] if known else [None] * count
    rows = [
        [low, high, min(max(mean, low), high)] if low <= high else [None] * len(_TEMPERATURES)
        for (low, high), mean in zip(extremes.tolist(), values[count:], strict=True)
    ]
    return {
        "crossing": sums[:2].tolist() if known else None,
        "boundaries": {name: [flow, *row] for name, flow, row in zip(totals.boundaries, flows, rows, strict=False)},
        "regions": dict(zip(totals.regions, rows[count:], strict=True)),
    }


def summarized(totals: Totals, last: dict[str, Any]) -> dict[str, Any]:
    """The summary's `boundaries` and `regions`, from what was `recorded` of the last step."""
    boundaries = {
        name: {"area": float(area), **dict(zip(("heat_flow", *_TEMPERATURES), row, strict=True))}
        for (name, row), area in zip(last["boundaries"].items(), totals.measures, strict=False)
    }
    regions = {name: dict(zip(_TEMPERATURES, row, strict=True)) for name, row in last["regions"].items()}
    return {"boundaries": boundaries} | ({"regions": regions} if regions else {})


def in_and_out(problem: HeatProblem, records: Sequence[Record]) -> dict[str, float]:
    """The heat that has entered and left, summed as the time scheme does; powers in a steady state."""
    steps = records[1:] if problem.case.time else records
    if not all(record.totals.get("crossing") for record in steps):  # some were not read
        return {}
    times, total, last = [record.time for record in records], np.zeros(2), np.zeros(2)
    for record in steps:
        rate, weights = bdf_weights(problem.scheme_times(times[max(record.number - 2, 0) : record.number + 1]))
        last = np.divide(record.totals["crossing"], rate or 1) + (weights[0] - 1 if weights else 0) * last
        total += last
    return {"heat_in": float(total[0]), "heat_out": float(total[1])}


def write_boundaries(path: Path, records: Sequence[Record], *, homogenized: bool = False) -> None:
    """One row for each step. The temperatures' headings say if they are `homogenized`."""
    names = list(records[-1].totals.get("boundaries", ()))
    keys = ["heat_flow", *(f"{key}_homogenized" if homogenized else key for key in _TEMPERATURES)]
    rows = (
        [record.time, *(value for name in names for value in record.totals["boundaries"][name])]
        for record in records
        if record.totals
    )
    write_csv(path, ["time", *(f"{name}_{key}" for name in names for key in keys)], rows)
