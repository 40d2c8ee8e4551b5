"""The tables and pictures of docs/verification.md."""

import shutil
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from matplotlib.figure import Figure
from measuring import TOP, Tables, measure, summary_of, table, update_page, words_for

from hpchoms.accuracy.balance import local_balance
from hpchoms.accuracy.budget import with_bar
from hpchoms.fem.geometry import integrals
from hpchoms.stages.startup import communicator
from hpchoms.workflows.zoom import stored_solution

Summary = dict[str, Any]
IMAGES = TOP / "docs" / "images"
FIELDS = {
    "homogenized": "homogenized",
    "first_order": "first order",
    "second_order": "second order",
    "polished": "polished",
}
# Per cent, L2 / H1, of the homogenized and the second-order field: Dong, Hu, Linghu and Han, section 6.
PUBLISHED = {
    "example1": ("1.1 / 35", "0.6 / 3"),
    "example2": ("15 / 90", "2.5 / 10"),
    "example3": ("over 10 / 90", "2 / 17"),
    "example4": ("20 / 70", "0.5 / 10"),
    "nonproportional": ("", ""),
    "pulsed": ("", ""),
}
# The final maximum and mean that the programs in tools/peers print.
PEERS = {
    "example2": ("FreeFEM", 1333.35, 773.2),
    "example4": ("DOLFINx", 1421.40, 576.97),
    "pulsed": ("DOLFINx", 1416.31, 575.54),
}
# What others have published for the cases in tests/heat/published: the probes in order, and then heat flows by name.
BENCHMARKS: dict[str, tuple[list[float], dict[str, float]]] = {
    "iso10211-2": ([7.1, 0.8, 7.9, 6.3, 0.8, 16.4, 16.3, 16.8, 18.3], {"ymin": 9.5}),
    "iso10211-3": ([11.32, 11.11], {"alpha": 46.09, "beta": 13.89, "gamma": -59.98}),
    "nafems-axi": ([332.97], {}),
    "aster-ttnl02": ([616.46, 651.86, 676.02, 694.07], {}),
    "nist-kaowool": ([821.0, 707.4, 591.7], {}),
}
NO_EXTRAS = ("output.micro=false", "accuracy.estimate=false")
UNPOLISHED = "accuracy.effort=1e-6"  # no blocks, where only the expansion is looked at
LEAN = (*NO_EXTRAS, "output.every=100000")


def solve(command: str, case: str | Path, folder: Path, *settings: str, ranks: int = 2) -> Summary:
    measure(words_for(command, case, folder, settings), ranks)
    return summary_of(folder)


def pair(errors: dict[str, float]) -> str:
    return f"{100 * errors['l2']:.3g} / {100 * errors['h1']:.3g}"


def orders(sizes: list[float], errors: list[float]) -> list[str]:
    return ["", *(f"{order:.2f}" for order in np.diff(np.log(errors)) / np.diff(np.log(sizes)))]


def examples(work: Path) -> Tables:
    errors, peaks, histories = [], [], {}
    for name, (plain, published) in PUBLISHED.items():
        ours = solve("compare", name, work / name, *NO_EXTRAS)
        histories[name] = np.genfromtxt(work / name / "errors.csv", delimiter=",", names=True)
        if name == "example2":
            draw_fields(work / name)
        # Without its checkpoint the macro solve is made anew, while the DNS is reused.
        (work / name / "macro.checkpoint.h5").unlink()
        paper = solve("compare", name, work / name, *NO_EXTRAS, "method.preset=paper", UNPOLISHED)
        shutil.rmtree(work / name)
        own = [pair(ours["errors"][field]) for field in ("second_order", "polished")]
        row = [plain, pair(ours["errors"]["homogenized"]), published, pair(paper["errors"]["second_order"])]
        errors.append([name, *row, *own, pair(ours["estimate"])])
        tops = [ours["fields"][field]["max"] for field in ("homogenized", "second_order", "polished", "dns")]
        whole = ours["hot_spot"]["over_run"]["temperature"] / ours["fields"]["dns"]["max_over_run"]
        peaks.append([name, *(f"{top:.1f}" for top in tops), f"{tops[2] / tops[3] - 1:+.2%}", f"{whole - 1:+.2%}"])
    short = solve("compare", "example2", work / "short", "time.step=2e-4", "time.end=4e-3", *LEAN)
    found = [pair(short["errors"][field]) for field in ("homogenized", "second_order", "polished")]
    errors.append(["example2, step 20 of 2e-4", "", found[0], "", "", *found[1:], pair(short["estimate"])])
    draw_histories(histories)
    header = ["Case", "Homogenized, published", "Homogenized", "HOMS, published", "HOMS, `paper`", "HOMS, default"]
    return {
        "errors": table([*header, "Polished", "Estimate for HOMS"], errors),
        "peaks": table(
            ["Case", "Homogenized", "HOMS", "Hot spot", "DNS", "Hot spot less DNS", "The same, over the run"], peaks
        ),
    }


def published(work: Path) -> Tables:
    def shown(values: list[tuple[float, float]]) -> str:
        return ", ".join(with_bar({"temperature": value, "uncertainty": bar})[:-2] for value, bar in values)

    cases, rows = TOP / "tests" / "heat" / "published", []
    for name, (probes, flows) in BENCHMARKS.items():
        summary = solve("run", cases / f"{name}.toml", work / name, ranks=1)
        found = [(one["converged"]["temperature"], one["converged"]["uncertainty"]) for one in summary["probes"]]
        rows.append([f"`{name}`", "Temperatures", ", ".join(map(str, probes)), shown(found)])
        if flows:
            own = [summary["boundaries"][wall]["converged"] for wall in flows]
            found = [(one["heat_flow"], one["uncertainty"]) for one in own]
            rows.append(["", "Heat flows", ", ".join(map(str, flows.values())), shown(found)])
    k = solve("offline", cases / "sangani-sc.toml", work / "spheres", ranks=1)["effective"]
    found = [(k["conductivity_converged"][0][0][0], k["conductivity_converged_uncertainty"][0][0])]
    rows.append(["`sangani-sc`", "Conductivity", 2.3326, shown(found)])
    spot = solve("run", cases / "triso-compact.toml", work / "compact", ranks=1)["hot_spot"]["converged"]
    rows.append(["`triso-compact`", "Hot spot", 1107.4, shown([(spot["temperature"], spot["uncertainty"])])])
    return {"published": table(["Case", "Quantity", "Reference", "Ours, converged"], rows)}


def direct(work: Path) -> Tables:
    rows = []
    for name, (peer, top, mean) in PEERS.items():
        runs = [solve("dns", name, work / f"{name}{ranks}", *LEAN, ranks=ranks) for ranks in (1, 2, 3)]
        fields = [run["fields"]["dns"] for run in runs]
        gaps = f"{fields[0]['max'] / top - 1:+.3%}, {fields[0]['mean'] / mean - 1:+.3%}"
        ours = [f"{field['max']:.3f}, {field['mean']:.3f}" for field in fields]
        rows.append(
            [name, f"{top:.2f}, {mean:g} ({peer})", *ours, gaps, f"{max(r['energy_imbalance'] for r in runs):.0e}"]
        )
    return {"direct": table(["Case", "Peer", "1 rank", "2 ranks", "3 ranks", "Difference", "Energy imbalance"], rows)}


def disc(work: Path) -> Tables:
    """Example 1's error, by distance from the wall."""
    rows = []
    for size in (0.04, 0.02):
        solve("compare", "example1", work / str(size), f"cell.mesh_size={size}", "time.step=0.1", *LEAN)
        with h5py.File(work / str(size) / "differences.h5") as file:
            points, elements = file["points"][:], file["elements"][:]
            fields = np.array([file[f"{name}_1"] for name in ("dns", "second_order_error", "polished_error")])
        depth = (0.75 - np.linalg.norm(points[elements].mean(axis=1) - 0.75, axis=1)) / 0.125
        squares = integrals(points, elements, fields, np.digitize(depth, [0.25, 1]).astype(np.int32), 3).gradient_square
        for label, first in (
            ("the whole disc", 0),
            ("more than a quarter of a cell from the wall", 1),
            ("more than a cell from the wall", 2),
        ):
            norm, *errors = squares[first:].sum(axis=0)
            rows.append([size, label, *(f"{100 * np.sqrt(error / norm):.2f}" for error in errors)])
    return {"disc": table(["Cell mesh size", "Region", "HOMS, H1 %", "Polished, H1 %"], rows)}


def residuals_of(folder: Path, count: int) -> np.ndarray:
    """Over the source. The cell mesh is fine, since its own error is the floor of the residual."""
    keys = (f"cell.period={1 / count}", "cell.mesh_size=0.015", "domain.divisions=384", "method.tolerance=1e-5")
    solve("run", "nonproportional", folder, *keys, "offline.tolerance=5e-4", "method.estimate_cells=2", *LEAN)
    solution = stored_solution(folder)
    return local_balance(solution, communicator(None)) / solution.case.source()


def period(work: Path) -> Tables:
    counts = [4, 8, 16, 32]
    runs = [
        solve(
            "compare",
            "nonproportional",
            work / str(n),
            f"cell.period={1 / n}",
            "cell.mesh_size=0.1",
            "domain.divisions=192",
            "method.tolerance=1e-5",
            *LEAN,
        )
        for n in counts
    ]
    sizes, columns = [1 / n for n in counts], [[f"1/{n}" for n in counts]]
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    left, right = figure.subplots(1, 2)
    for colour, (field, label) in enumerate(FIELDS.items()):
        errors = [run["errors"][field]["h1"] for run in runs]
        left.loglog(sizes, errors, f"C{colour}o-", label=label)
        if field != "homogenized":
            columns.append([f"{100 * error:.3g}" for error in errors])
        if field.endswith("order"):
            columns.append(orders(sizes, errors))
    balance, found = [columns[0]], np.array([residuals_of(work / f"fine{n}", n) for n in counts])
    for colour, residuals in enumerate(found.T[1:].tolist(), 1):
        right.loglog(sizes, residuals, f"C{colour}o-")
        balance += [[f"{residual:.3g}" for residual in residuals], orders(sizes, residuals)]
    for axes, title in ((left, "Relative H1 error"), (right, "Fine-scale residual over the source")):
        axes.set(title=title, xlabel="eps")
        axes.set_xticks(sizes, columns[0])
        axes.set_xticks([], minor=True)
        axes.grid(alpha=0.3)
    figure.legend(loc="outside right center", frameon=False)
    figure.savefig(IMAGES / "convergence.png", dpi=100)
    return {
        "period": table(
            ["eps", "First order, H1 %", "order", "HOMS, H1 %", "order", "Polished, H1 %"],
            zip(*columns, strict=True),
        ),
        "balance": table(["eps", "First order", "order", "HOMS", "order"], zip(*balance, strict=True)),
    }


def cells(work: Path) -> Tables:
    def ball(dim: int, radius: float) -> str:
        return f'shape = "ball", center = {[0.5] * dim}, radius = {radius}'

    problems = [
        ("Cylinders, f = 0.3", ball(2, (0.3 / np.pi) ** 0.5), 1.652036, [0.04, 0.02, 0.01]),
        ("Cylinders, f = 0.5", ball(2, (0.5 / np.pi) ** 0.5), 2.41547, [0.04, 0.02, 0.01]),
        ("Spheres, f = 0.2", ball(3, (0.15 / np.pi) ** (1 / 3)), 1.53172, [0.1, 0.05, 0.025]),
        (
            "Square, f = 0.25",
            'shape = "box", min = [0.25, 0.25], max = [0.75, 0.75]',
            (31 / 13) ** 0.5,
            [0.04, 0.02, 0.01],
        ),
    ]
    rows, case = [], work / "cell.toml"
    for name, shape, exact, sizes in problems:
        phases = "phases = { matrix = { conductivity = 1 }, other = { conductivity = 10 } }"
        case.write_text(f'{phases}\ncell = {{ matrix = "matrix", inclusions = [{{ phase = "other", {shape} }}] }}\n')
        tensors = [
            solve("offline", case, work / "out", f"cell.mesh_size={size}")["effective"]["conductivity"][0]
            for size in sizes
        ]
        errors = [np.mean(np.diag(tensor)) / exact - 1 for tensor in tensors]
        found = ", ".join(f"{error:+.3%}" for error in errors)
        rows.append(
            [name, f"{exact:.6f}", ", ".join(map(str, sizes)), found, ", ".join(orders(sizes, np.abs(errors))[1:])]
        )
    return {"cells": table(["Cell", "Reference", "Mesh sizes", "Errors", "Orders"], rows)}


def macro(work: Path) -> Tables:
    def field(divisions: int, tolerance: float, *settings: str) -> tuple[np.ndarray, int]:
        folder = work / "out"
        shutil.rmtree(folder, ignore_errors=True)
        keys = (f"domain.divisions={divisions}", f"method.tolerance={tolerance}", "method.estimate_cells=2")
        summary = solve("run", "nonproportional", folder, *keys, *settings, *LEAN)
        with h5py.File(folder / "macro.h5") as mesh, h5py.File(folder / "macro.checkpoint.h5") as state:
            order = np.lexsort(mesh["points"][:].T)
            return state["states"][-1][order].reshape(divisions + 1, -1), summary["stages"]["macro"]["iterations"]

    counts, finest = [12, 24, 48, 96], field(768, 1e-7)[0]
    errors = [np.sqrt(np.mean((field(n, 1e-7)[0] - finest[:: 768 // n, :: 768 // n]) ** 2)) for n in counts]
    mesh = zip(counts, (f"{error:.3g}" for error in errors), orders([1 / n for n in counts], errors), strict=True)
    columns: list[list[object]] = [[1e-3, 1e-4, 1e-5, 1e-6, 1e-7]]
    for settings in (("method.relaxation=0.4",), ()):
        exact, runs = field(96, 1e-10, *settings)[0], [field(96, tolerance, *settings) for tolerance in columns[0]]
        gaps = [np.abs(values - exact).max() for values, _ in runs]
        columns += [[f"{gap:.1e}" for gap in gaps], [iterations for _, iterations in runs]]
        columns += [orders(columns[0], gaps)] * bool(settings)
    header = [
        "Tolerance, K",
        "Error with the factor 0.4, K",
        "Iterations",
        "order",
        "Error with automatic relaxation, K",
        "Iterations",
    ]
    return {
        "mesh": table(["Divisions", "RMS error of T0, K", "order"], mesh),
        "tolerance": table(header, zip(*columns, strict=True)),
    }


def draw_fields(folder: Path) -> None:
    figure = Figure(figsize=(11, 5.4), layout="constrained")
    top, bottom = figure.subplots(2, 4, subplot_kw={"aspect": "equal", "xticks": [], "yticks": []})
    with h5py.File(folder / "differences.h5") as file:
        mesh, dns = (*file["points"][:].T, file["elements"][:]), file["dns_10"][:]
        gaps = {name: file[f"{name}_error_10"][:] for name in ("homogenized", "second_order", "polished")}
    for axes, (name, gap) in zip(top, [*gaps.items(), ("DNS", 0)], strict=True):
        shown = axes.tripcolor(*mesh, dns + gap, shading="gouraud", cmap="inferno", vmin=300, vmax=1420)
        axes.set_title(f"{FIELDS.get(name, name)}, max {(dns + gap).max():.0f} K")
    figure.colorbar(shown, ax=top, label="T, K")
    for axes, gap in zip(bottom, gaps.values(), strict=False):
        shown = axes.tripcolor(*mesh, gap, shading="gouraud", cmap="RdBu_r", vmin=-80, vmax=80)
        axes.set_title(f"less the DNS: up to {np.abs(gap).max():.0f} K")
    bottom[-1].axis("off")
    figure.colorbar(shown, ax=bottom, label="K", extend="both")
    figure.savefig(IMAGES / "example2.png", dpi=80)


def draw_histories(histories: dict[str, np.ndarray]) -> None:
    figure = Figure(figsize=(11, 3), layout="constrained")
    names = ("example1", "example2", "example3", "pulsed")
    for axes, name in zip(figure.subplots(1, len(names), sharey=True), names, strict=True):
        for field, label in FIELDS.items():
            axes.semilogy(histories[name]["time"][1:], histories[name][f"{field}_h1"][1:], ".-", label=label)
        axes.set(title=name, xlabel="t, s")
        axes.grid(alpha=0.3)
    figure.axes[0].set_ylabel("relative H1 error")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right center", frameon=False)
    figure.savefig(IMAGES / "errors.png", dpi=90)


if __name__ == "__main__":
    parts = (published, examples, direct, disc, period, cells, macro)
    update_page(TOP / "docs" / "verification.md", {part.__name__: part for part in parts})
