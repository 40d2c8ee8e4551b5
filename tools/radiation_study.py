"""The tables of docs/radiation.md that tell its accuracy: known answers, and `run` beside `dns`. About three minutes.

python tools/radiation_study.py [PART ...]     (--help lists them)
"""

import sys
from itertools import count
from pathlib import Path
from typing import Any

import hpchoms  # isort: skip  (before numpy, whose defaults it sets)
import numpy as np
from measuring import TOP, Tables, table, update_page

sys.path.append(str(TOP / "tests"))
import radiating as known
from radiating import PERIOD, SIGMA, ball, black, box, cell

HEADER = ("Case", "Known", "Found", "Off by")
ROUND = {1.0: (0.5465, 0.8034, 1.1440, 1.4194), 0.5: (0.5414, 0.6664, 0.8903, 1.1491)}  # by Rayleigh's series
_folders = count()


def solved(work: Path, case: dict[str, Any], command: Any = hpchoms.run) -> dict[str, Any]:
    return command(hpchoms.parse_case(case), work / str(next(_folders)))


def k_xx(work: Path, case: dict[str, Any]) -> np.ndarray:
    return np.array(solved(work, case, hpchoms.run_offline)["effective"]["conductivity"])[:, 0, 0]


def row(name: str, wanted: Any, found: Any, scale: Any = None) -> list[str]:
    """The worst of several values."""
    wanted, found = np.atleast_1d(wanted, found)
    errors = (found - wanted) / (wanted if scale is None else scale)
    worst = np.abs(errors).argmax()
    return [name, f"{wanted[worst]:.6g}", f"{found[worst]:.6g}", f"{100 * errors[worst]:+.2f} %"]


def cells(work: Path) -> Tables:
    h, rows = float(black(1500)) * PERIOD, []
    closed = {
        "Slit": (box([0.25, 0], [0.75, 1]), {"divisions": 8}, h * 0.5 / (2 / 0.6 - 1)),
        "Cylinder": (ball([0.5] * 2, 0.3), {"mesh_size": 0.05}, 4 * 0.6 * h * 0.3 / (4 - 0.6)),
        "Sphere": (ball([0.5] * 3, 0.3), {"mesh_size": 0.1}, 0.6 * h * 0.3),
    }
    for name, (pore, mesh, conductivity) in closed.items():
        # In a solid that conducts as the pore does, the gradient is uniform. The pore's own k follows from the cell's.
        case = cell([pore], 0.6, (1500, 1500, 1), conductivity=conductivity, **mesh)
        summary = solved(work, case, hpchoms.run_offline)["effective"]
        found = conductivity + (summary["conductivity"][0][0][0] - conductivity) / summary["fractions"]["pore"]
        rows.append(row(f"{name}, ε = 0.6, 1500 K: the pore's own k", conductivity, found))
    for emissivity, values in ROUND.items():
        case = cell([ball([0.5] * 2, (0.3 / np.pi) ** 0.5)], emissivity, (300, 2000, 18), mesh_size=0.05)
        rows.append(row(f"Round pores, ε = {emissivity:g}, 300 to 2000 K", values, k_xx(work, case)[[0, 7, 12, 17]]))
    square = cell([box([0.1] * 2, [0.9] * 2)], 0.8, (300, 1500, 2), divisions=40)
    rows.append(row("Square pores, ε = 0.8, 300 and 1500 K", (0.225, 1.403), k_xx(work, square)))
    rows.append(
        row("Black rods that do not touch", 0.92 * black(1000) * PERIOD, k_xx(work, known.hexagonal_rods(0.05)))
    )
    disc = np.hypot(*np.mgrid[:128, :128] - 63.5) < 128 * (0.3 / np.pi) ** 0.5
    np.save(work / "disc.npy", disc.astype(np.uint8))
    scan = cell([], 0.5, (1000, 2000, 3)) | {"cell": {"period": PERIOD, "image": str(work / "disc.npy")}}
    scan["phases"] = {name: phase | {"id": number} for number, (name, phase) in enumerate(scan["phases"].items())}
    rows.append(row("Round pores as 128² voxels, ε = 0.5, from 1000 K", ROUND[0.5][1:], k_xx(work, scan)))
    return {"cells": table(HEADER, rows)}


def surfaces(work: Path) -> Tables:
    rows = []
    for name, width, shade, wanted in (
        ("View factor of two squares", 1, None, 0.199825),
        ("The same, twice as wide, past a plate", 2, (0.9, 0.25), 0.28283),
    ):
        case = known.facing_plates(work, width, 0.2, shade)
        case["boundary"].append({"on": "lit", "flux": 0.0})
        flow = solved(work, case)["boundaries"]["lit"]["heat_flow"]
        rows.append(row(name, wanted, flow / width**2 / SIGMA / 1000**4))
    found, wanted = solved(work, known.heated_shell(work, 0.04))["boundaries"], known.HEATED_SHELL
    means = [found[name]["mean"] for name in wanted]
    rows.append(row("A heated shell within another, K; of the rise", list(wanted.values()), means, wanted["r0"] - 300))
    spheres = known.held_shells(work, (0.09, 0.1, 0.11, 0.12), 0.005, (278, 333), (0.8, 0.9), axisymmetric=True)
    inner = solved(work, spheres)["boundaries"]["r1"]
    rows.append(row("Concentric spheres, W/m²", 267.2, inner["heat_flow"] / inner["area"]))
    return {"surfaces": table(HEADER, rows)}


def walls(work: Path) -> Tables:
    rods = [ball([at, at], 0.3, "solid") for at in (0.0, 0.5)]
    cases = {
        "Square pores": known.wall([box([0.1] * 2, [0.9] * 2)], 2, divisions=20),
        "Round pores that the walls cut": known.wall([ball([0.15, 0.3], 0.42)], 4, mesh_size=0.1),
        "Spherical pores": known.wall([ball([0.5] * 3, 0.44)], mesh_size=0.2, elements_round=14),
        "Rods apart, with corridors": known.wall(rods, 2, matrix="pore", mesh_size=0.1),
    }
    cases["Rods apart, with corridors"]["output"] = {"probes": [[(n + 0.5) * PERIOD, PERIOD / 2] for n in (4, 10, 17)]}
    rows = []
    for name, case in cases.items():
        run, dns = solved(work, case), solved(work, case, hpchoms.run_dns)
        values = [[one["mean"], *one["probes"]] for one in (run["fields"]["polished"], dns["fields"]["dns"])]
        flows = [one["boundaries"]["xmin"]["heat_flow"] for one in (run, dns["stages"]["dns"])]
        off = np.abs(np.subtract(*values)).max() / 1200
        imbalance = dns["stages"]["dns"]["energy"]["imbalance"]
        rows.append([name, f"{100 * off:.2f} %", f"{100 * (flows[0] / flows[1] - 1):+.2f} %", f"{imbalance:.0e}"])
    return {"walls": table(["Cell", "Probes and mean, of the rise", "Heat flow", "Imbalance of the DNS"], rows)}


if __name__ == "__main__":
    update_page(TOP / "docs" / "radiation.md", {part.__name__: part for part in (cells, surfaces, walls)})
