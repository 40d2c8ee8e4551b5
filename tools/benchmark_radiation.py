"""The tables of docs/radiation.md that tell its cost, on two ranks. Keep the machine idle.

python tools/benchmark_radiation.py [PART ...]     (--help lists them)
"""

import shutil
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import tomli_w
from measuring import TOP, Measured, Tables, measure, summary_of, table, update_page, words_for

RANKS, SIZE = 2, 128
RADIUS, SOLID = 3.0, 0.15  # of a fibre, in voxels; and the share of the felt that is fibre
CONDUCTIVITIES = {"constant": 1.5, "in T": "1.1 + 9e-4*T"}
FACETS = 50_000
# A ball in a hollow cube, whose faces are all that the enclosure has.
FURNACE = """SetFactory("OpenCASCADE");
Box(1) = {-0.53, -0.53, -0.53, 1.06, 1.06, 1.06};
Box(2) = {-0.5, -0.5, -0.5, 1, 1, 1};
BooleanDifference(3) = {Volume{1}; Delete;}{Volume{2}; Delete;};
Sphere(4) = {0.1, 0, 0, 0.2};
inner() = Surface In BoundingBox{-0.51, -0.51, -0.51, 0.51, 0.51, 0.51};
outer() = Surface{:};
outer() -= inner();
Physical Volume("all") = {3, 4};
Physical Surface("inner") = inner();
Physical Surface("outer") = outer();
Physical Surface("ball") = Surface In BoundingBox{-0.4, -0.4, -0.4, 0.4, 0.4, 0.4};
"""


def write_felt(path: Path, size: int) -> None:
    """Straight fibres as long as the cell, in all directions, which wrap round it."""
    import numpy as np
    from scipy import ndimage

    random, axes = np.random.default_rng(0), np.zeros((size,) * 3, bool)
    for _ in range(round(-np.log(1 - SOLID) * size**2 / (np.pi * RADIUS**2))):
        direction = random.standard_normal(3)
        line = random.uniform(0, size, 3) + np.outer(np.arange(0, size, 0.5), direction / np.linalg.norm(direction))
        axes[tuple(line.astype(int).T % size)] = True
    margin = int(RADIUS) + 1
    distances = ndimage.distance_transform_edt(~np.pad(axes, margin, "wrap"))[(slice(margin, -margin),) * 3]
    np.save(path, (distances < RADIUS).astype(np.uint8))


def timed(work: Path, command: str, case: dict[str, Any]) -> tuple[Measured, dict[str, Any]]:
    (work / "case.toml").write_text(tomli_w.dumps(case | {"accuracy": {"estimate": False}}))
    shutil.rmtree(work / "out", ignore_errors=True)
    return measure(words_for(command, work / "case.toml", work / "out", ()), RANKS), summary_of(work / "out")


def felt_case(**fibre: Any) -> dict[str, Any]:
    return {
        "phases": {"pore": {"id": 0, "void": True}, "fibre": {"id": 1, **fibre}},
        "cell": {"image": "felt.npy", "period": 2e-6 * SIZE},
        "domain": {"box": [0.02] * 3},
        "boundary": [{"on": "xmin", "temperature": 1500}, {"on": "xmax", "temperature": 300}],
    }


def scan(work: Path) -> Tables:
    with ProcessPoolExecutor(1) as pool:  # a child's peak memory starts from its parent's
        pool.submit(write_felt, work / "felt.npy", SIZE).result()
    rows = []
    for name, conductivity in CONDUCTIVITIES.items():
        runs = [
            timed(work, "offline", felt_case(conductivity=conductivity, **more)) for more in ({}, {"emissivity": 0.8})
        ]
        costs = [
            f"{run.seconds:.3g} s, {run.megabytes:,.0f} MB, {summary['stages']['offline']['solved']} solved"
            for run, summary in runs
        ]
        rows.append([name, *costs, f"{runs[1][0].seconds / runs[0][0].seconds:.2f}"])
    return {"scan": table(["Fibres' conductivity", "Without radiation", "With it", "Times as long"], rows)}


def enclosure(work: Path) -> Tables:
    (work / "furnace.geo").write_text(FURNACE)
    size = (6.5 / FACETS / 0.44) ** 0.5  # of the triangles that fill its area
    case = {
        "phases": {"brick": {"conductivity": 2.0}},
        "domain": {"mesh": "furnace.geo", "mesh_size": size},
        "boundary": [
            {"on": "inner", "radiation": {"emissivity": 0.7, "enclosure": "furnace"}},
            {"on": "ball", "power": 2e4},
            {"on": "outer", "temperature": 300},
        ],
    }
    run, summary = timed(work, "run", case)
    stage = summary["stages"]["macro"]
    [facets] = stage["enclosures"].values()
    row = [f"{facets['facets']:,}", f"{facets['rays']:,}", f"{facets['seconds']:.3g} s", f"{stage['seconds']:.3g} s"]
    header = ["Facets", "Rays", "Set-up", "With the solve", "The whole command", "Memory of a rank"]
    return {"enclosure": table(header, [[*row, f"{run.seconds:.3g} s", f"{run.megabytes:,.0f} MB"]])}


if __name__ == "__main__":
    update_page(TOP / "docs" / "radiation.md", {part.__name__: part for part in (scan, enclosure)})
