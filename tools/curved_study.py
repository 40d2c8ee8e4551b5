"""`run` with no direct solve, against `dns`, on seeded curved and turned parts. Prints a Markdown table.

    python tools/curved_study.py DIM FIRST END [--converged] [--keep FOLDER]

Figures are in per cent of the rise. With --converged, the converged value and its bar are held against the DNS
with finer cells and shorter steps, which takes far longer. It runs on one rank. References are kept in FOLDER.
"""

import argparse
import tempfile
import time
from pathlib import Path

import hpchoms  # isort: skip
import numpy as np
from curved_cases import START, curved_case
from references import cell_mesh_error, direct, step_error

COLUMNS = ("Peak", "Model bar", "At the end", "Model bar", "Mean", "Converged", "Its bar")


def measured(seed: int, dim: int, keep: Path, *, converged: bool) -> list[float]:
    """The COLUMNS of one part."""
    case, began = curved_case(seed, dim, keep), time.perf_counter()
    with tempfile.TemporaryDirectory() as folder:
        summary = hpchoms.run(hpchoms.parse_case(case | {"accuracy": {"direct": False, "estimate": converged}}), folder)
    seconds, dns, final = time.perf_counter() - began, direct(case, keep), summary["hot_spot"]
    peak, bars = final["over_run"], [one["budget"]["model"] or np.nan for one in (final["over_run"], final)]
    row = [peak["temperature"] - dns["max_over_run"], bars[0], final["temperature"] - dns["max"], bars[1]]
    row += [summary["fields"]["polished"]["mean"] - dns["mean"], np.nan, np.nan]
    if converged:
        exact = dns["max_over_run"] + cell_mesh_error(case, keep)[1] + step_error(case, keep)[1]
        row[-2:] = peak["converged"]["temperature"] - exact, peak["converged"]["uncertainty"]
    row = [100 * value / (dns["max_over_run"] - START) for value in row]
    missed = "".join("!" if abs(row[n]) > row[n + 1] else " " for n in (0, 2, 5))
    figures = " | ".join("" if np.isnan(value) else f"{value:.2f}" for value in row)
    print(f"| {seed}: {case['title']} | {figures} | {missed} | {seconds:.0f} |", flush=True)
    return row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    for name in ("dim", "first", "end"):
        parser.add_argument(name, type=int)
    parser.add_argument("--converged", action="store_true")
    parser.add_argument("--keep", type=Path, default=Path("results/accuracy"))
    given = parser.parse_args()
    given.keep.mkdir(parents=True, exist_ok=True)
    print("| Part |", " | ".join(COLUMNS), "| Not covered | s |\n" + "| --- " * (len(COLUMNS) + 3) + "|")
    seeds, keep = range(given.first, given.end), given.keep.resolve()
    off, bar, _, _, mean, left, own = np.abs([measured(n, given.dim, keep, converged=given.converged) for n in seeds]).T
    print(
        f"\nOf {len(seeds)} peaks, {(off <= 1).sum()} are within 1 % and {(off <= bar).sum()} covered. Median, worst:",
        *(f"{name} {np.median(x):.2f}, {x.max():.2f};" for name, x in (("peak", off), ("bar", bar), ("mean", mean))),
    )
    if given.converged:
        print(
            f"Converged: {(left <= own).sum()} covered; median error {np.median(left):.2f}, bar {np.median(own):.2f}."
        )


if __name__ == "__main__":
    main()
