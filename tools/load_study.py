"""The error bar on seeded thin layers, narrow spots and short pulses, against closed forms. Prints a Markdown table.

    python tools/load_study.py FIRST END

Each is placed at random, in 2D or 3D, on a mesh and a step that the run chooses or that are fixed with no regard to it.
Figures are in per cent of the rise. The status is 1 if a bar misses with no warning. It runs on one rank.
"""

import argparse
import sys
import tempfile
import time
from collections.abc import Callable
from typing import Any

import hpchoms  # isort: skip
import numpy as np
from scipy import integrate

START, RISE = 300.0, 200.0
Made = tuple[dict[str, Any], float]  # a case, and the exact rise of its peak over the run


def decades(random: np.random.Generator, low: float, high: float) -> float:
    return float(10 ** random.uniform(low, high))


def thin_layer(random: np.random.Generator, box: list[float]) -> Made:
    """A heated film between two plates, whose outer faces are held."""
    axis, plate, film = int(random.integers(len(box))), decades(random, 1, 2.6), decades(random, -1.5, 0.5)
    length = box[axis]
    thickness, start = length * decades(random, -3.5, -1.7), length * random.uniform(0.1, 0.8)
    # The resistances to either face from the film's middle decide how its heat divides.
    before, after = (span / plate + thickness / (2 * film) for span in (start, length - start - thickness))
    depth = thickness * after / (before + after)
    source = RISE / (depth * start / plate + depth**2 / (2 * film))
    low, high = [0.0] * len(box), list(box)
    low[axis], high[axis] = start, start + thickness
    return {
        "phases": {"plate": {"conductivity": plate}, "film": {"conductivity": film, "source": source}},
        "region": [
            {"name": "plates", "phase": "plate"},
            {"name": "heater", "phase": "film", "box": {"min": low, "max": high}},
        ],
        "boundary": [{"on": ["xyz"[axis] + end for end in ("min", "max")], "temperature": START}],
    }, RISE


def spot(random: np.random.Generator, box: list[float]) -> Made:
    """A Gaussian flux on a slab whose back is held. Its steady rise is the time integral of heat kernels' product."""
    *sides, depth = box
    k, radius = decades(random, 0, 2), min(sides) * decades(random, -3.3 if len(box) == 2 else -2.5, -1.3)
    centres, images = [side * random.uniform(0.2, 0.8) for side in sides], np.arange(-60, 61)

    def response(logarithm: float) -> float:
        spread = np.exp(logarithm)  # four times the diffusivity times the time
        value = 2 / np.sqrt(np.pi * spread) * ((-1.0) ** images @ np.exp(-((2 * images * depth) ** 2) / spread))
        for side, centre in zip(sides, centres, strict=True):
            gaps, width = np.append(2 * images * side, 2 * images * side + 2 * centre), radius**2 + spread
            value *= radius / np.sqrt(width) * np.exp(-(gaps**2) / width).sum()
        return float(value * spread / (4 * k))

    rise = integrate.quad(response, 2 * np.log(1e-6 * radius), 2 * np.log(6 * depth), limit=400)[0]
    squares = " + ".join(f"({name} - {centre!r})^2" for name, centre in zip("xy", centres, strict=False))
    normal = "xyz"[len(sides)]
    return {
        "phases": {"solid": {"conductivity": k}},
        "boundary": [
            {"on": f"{normal}max", "flux": f"{RISE / rise!r} * exp(-({squares}) / {radius**2!r})"},
            {"on": f"{normal}min", "temperature": START},
        ],
    }, RISE


def pulse(random: np.random.Generator, box: list[float]) -> Made:
    """A flux on one end of a body that is as good as endless: a rectangle, a triangle in a table, or a bell."""
    k, capacity = decades(random, 0, 2), decades(random, 6, 6.6)
    end = 0.03 * box[0] ** 2 * capacity / k
    length, start, shape = end * decades(random, -4, -1.3), end * random.uniform(0.1, 0.8), random.integers(3)
    unit = np.sqrt(length / (np.pi * k * capacity))
    # The largest of Duhamel's integral, for a unit height and length.
    bell = max(integrate.quad(lambda root, t=t: 2 * np.exp(-((t - root**2) ** 2)), 0, 4)[0] for t in np.r_[0:1:201j])
    flux = float(RISE / (unit * [2, 4 / 3 * np.sqrt(2 / 3), bell][shape]))
    load = [
        f"{flux!r} * (t > {start!r}) * (t < {start + length!r})",
        {"table": [[0, 0], [start, 0], [start + length / 2, flux], [start + length, 0], [end, 0]]},
        f"{flux!r} * exp(-((t - {start!r}) / {length!r})^2)",
    ][shape]
    return {
        "phases": {"solid": {"conductivity": k, "heat_capacity": capacity}},
        "initial_temperature": START,
        "boundary": [{"on": "xmin", "flux": load}],
        "time": {"end": end},
    }, RISE


def pulse_train(random: np.random.Generator, box: list[float]) -> Made:
    """Pulses in a thin slice of an insulated block that conducts so well that only their energy counts."""
    count, duty, share = int(random.integers(3, 12)), decades(random, -2.5, -1), decades(random, -2, -1)
    period, capacity, start = decades(random, 0, 2), decades(random, 6, 6.6), box[0] * random.uniform(0.05, 0.8)
    source = RISE * capacity / (count * period * duty * share)
    load = f"{source!r} * (x > {start!r}) * (x < {start + share * box[0]!r}) * (mod(t, {period!r}) < {duty * period!r})"
    k = 1e5 * box[0] ** 2 * capacity / (duty * period)
    return {
        "phases": {"solid": {"conductivity": k, "heat_capacity": capacity}},
        "initial_temperature": START,
        "source": load,
        "time": {"end": count * period},
    }, RISE


KINDS: list[Callable[[np.random.Generator, list[float]], Made]] = [thin_layer, spot, pulse, pulse_train]


def measured(seed: int) -> tuple[bool, bool]:
    """Whether both bars cover, and whether the run warns."""
    random, kind, began = np.random.default_rng(seed), KINDS[seed % len(KINDS)], time.perf_counter()
    dim, fixed = 2 + (random.random() < 0.3), random.random() < 0.5
    box = (decades(random, -3, 0) * random.uniform(0.5, 1, dim)).tolist()
    case, rise = kind(random, box)
    case["domain"] = {"box": box} | ({"divisions": int(random.integers(6, 40 if dim == 2 else 14))} if fixed else {})
    if fixed and "time" in case:
        case["time"]["step"] = case["time"]["end"] / int(random.integers(10, 80))
    with tempfile.TemporaryDirectory() as folder:
        summary = hpchoms.run(hpchoms.parse_case(case), folder)
    peak, warns = summary["hot_spot"]["over_run"], bool(summary["warnings"])
    pairs = [(one["temperature"] - START - rise, one["uncertainty"]) for one in (peak, peak["converged"])]
    covered = all(abs(error) <= bar for error, bar in pairs)
    figures = " | ".join(f"{100 * value / rise:.2f}" for pair in pairs for value in pair)
    verdict = "covered" if covered else "missed, with a warning" if warns else "MISSED"
    name = f"{seed}: {kind.__name__}, {dim}D, {'fixed' if fixed else 'chosen'}"
    print(f"| {name} | {figures} | {verdict} | {time.perf_counter() - began:.0f} |", flush=True)
    return covered, warns


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    for name in ("first", "end"):
        parser.add_argument(name, type=int)
    given = parser.parse_args()
    print("| Case | Error | Bar | Converged | Its bar | Verdict | s |\n" + "| --- " * 7 + "|")
    covered, warns = np.array([measured(seed) for seed in range(given.first, given.end)]).T
    silent = int((~covered & ~warns).sum())
    print(f"\nOf {len(covered)} cases, {covered.sum()} are covered, and {silent} are missed with no warning.")
    return int(silent > 0)


if __name__ == "__main__":
    sys.exit(main())
