"""Reference values for the accuracy studies: the DNS's, and what finer cells and shorter steps add to them."""

import hashlib
import json
import tempfile
from pathlib import Path
from typing import Any

import hpchoms  # isort: skip
import numpy as np
from scipy.optimize import brentq

Data = dict[str, Any]
ORDERS = (0.7, 2.0)  # within which the observed order of the cell mesh is believed
MOST_NODES = 3.6e6


def direct(case: Data, keep: Path, **options: Any) -> Data:
    """`fields.dns` and the number of nodes, from the store if they are there."""
    path = keep / f"{hashlib.sha256(json.dumps([case, options], sort_keys=True).encode()).hexdigest()[:16]}.json"
    if not path.exists():
        quiet = case | {"output": case.get("output", {}) | {"every": 10**9}}
        with tempfile.TemporaryDirectory() as folder:
            summary = hpchoms.run_dns(hpchoms.parse_case(quiet), folder, **options)
        path.write_text(json.dumps(summary["fields"]["dns"] | {"nodes": summary["stages"]["dns"]["nodes"]}))
    return dict(json.loads(path.read_text()))


def readings(case: Data, keep: Path) -> np.ndarray:
    field = direct(case, keep)
    return np.array([field["max"], field["max_over_run"], *field["probes"]])


def finer_cell(cell: Data, ratio: float) -> Data:
    if "divisions" in cell:
        return cell | {"divisions": cell["divisions"] * ratio}
    return cell | {"mesh_size": cell["mesh_size"] / ratio, "elements_round": round(16 * ratio)}


def cell_mesh_error(case: Data, keep: Path) -> np.ndarray:
    """From three meshes, by their observed order."""
    dim, nodes = hpchoms.parse_case(case).dim, direct(case, keep)["nodes"]
    choices = [(2, 4), (2, 3)] + ([] if "divisions" in case["cell"] else [(1.5, 2.25)])
    ratios = next(
        (pair for pair in choices if nodes * pair[1] ** dim < MOST_NODES and (dim == 2 or pair[1] < 4)), choices[-1]
    )
    values = [readings(case, keep)]
    for ratio in ratios:
        others = {name: finer_cell(cell, ratio) for name, cell in case.get("cells", {}).items()}
        finer = {"cell": finer_cell(case["cell"], ratio)} | ({"cells": others} if others else {})
        values.append(readings(case | finer, keep))

    def shrinking(order: float) -> float:
        return (ratios[0] ** -order - ratios[1] ** -order) / (1 - ratios[0] ** -order)

    result = []
    for coarse, middle, fine in np.transpose(values):
        seen = np.clip((fine - middle) / ((middle - coarse) or 1.0), *map(shrinking, ORDERS[::-1]))
        order = brentq(lambda order, seen=seen: shrinking(order) - seen, ORDERS[0] - 0.01, ORDERS[1] + 0.01)
        result.append(fine + (fine - middle) / ((ratios[1] / ratios[0]) ** order - 1) - coarse)
    return np.array(result)


def step_error(case: Data, keep: Path) -> np.ndarray:
    """Backward Euler, which does not overshoot, with a quarter and an eighth of the step."""
    if "time" not in case:
        return 0 * readings(case, keep)
    quarter, eighth = (
        readings(case | {"time": case["time"] | {"step": case["time"]["step"] / n, "scheme": "backward_euler"}}, keep)
        for n in (4, 8)
    )
    return 2 * eighth - quarter - readings(case, keep)
