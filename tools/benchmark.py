"""The tables of docs/performance.md. Needs Debian's python3-dolfinx and freefem++ for the peers."""

import json
import re
import shutil
import sys
import tomllib
from collections.abc import Callable
from pathlib import Path
from statistics import median
from typing import Any

import tomli_w
from benchmark_scaling import LEAN, balance, part, traffic
from measuring import EXAMPLES, TOP, Measured, Tables, measure, summary_of, table, update_page, words_for

PEERS = TOP / "tools" / "peers"
DOLFINX_PRECONDITIONER = "bjacobi"  # the fastest of jacobi, bjacobi, sor and hypre on five cells a side
PAIRS = 3
THREE_STEPS = ("time.end=0.03", "output.every=3")


def typical(once: Callable[[], Measured], repeats: int = 3) -> Measured:
    """The run of median length."""
    return sorted((once() for _ in range(repeats)), key=lambda run: run.seconds)[repeats // 2]


def ours(
    work: Path, command: str, case: str | Path, *settings: str, ranks: int = 2, repeats: int = 3
) -> tuple[Measured, dict[str, Any]]:
    """Each run starts from an empty folder, so it pays for the offline stage."""
    runs = []
    for _ in range(repeats):
        shutil.rmtree(work / "out", ignore_errors=True)
        runs.append((measure(words_for(command, case, work / "out", settings), ranks), summary_of(work / "out")))
    return sorted(runs, key=lambda run: run[0].seconds)[repeats // 2]


def dolfinx(cells: int) -> Measured:
    command = ["/usr/bin/python3", PEERS / "dolfinx_dns.py", "--pulsed", "--pc", DOLFINX_PRECONDITIONER]
    measure([*command, "--cells", 1, "--steps", 1], 2)
    return measure([*command, "--cells", cells], 2)


def against(work: str, own: Measured, peer: Measured) -> list[str]:
    sizes = [f"{run.seconds:.3g} s, {run.megabytes:,.0f} MB" for run in (own, peer)]
    return [work, *sizes, f"{peer.seconds / own.seconds:.3g}"]


AGAINST = ["Work", "hpchoms", "Peer's DNS", "Times faster"]


def pulsed(work: Path) -> Tables:
    peer, (direct, _), (run, summary) = dolfinx(5), ours(work, "dns", "pulsed"), ours(work, "run", "pulsed")
    lean = ours(work, "run", "pulsed", *LEAN)[0]
    rows = {"`run`": run, "`run` with no error bar and no `micro.xdmf`": lean, "`dns`": direct}
    stages = {name.replace("_", " "): seconds for name, seconds in summary["seconds"].items()}
    shares = [["start-up and exit", run.seconds - sum(stages.values())], *stages.items()]
    ours(work, "run", "example4", repeats=1)
    zoom = typical(lambda: measure(["hpchoms", "zoom", work / "out", "--polish", "--box", 0, 0, 0, 1, 1, 1], 2)).seconds
    return {
        "pulsed": table(AGAINST, [against(name, own, peer) for name, own in rows.items()]),
        "stages": table(["Stage", "Seconds"], [[name, f"{seconds:.2f}"] for name, seconds in shares]),
        "polishing": table(
            ["Work", "Seconds", "Share of our `dns` on `pulsed`"],
            [["`zoom --polish` on all of example 4, the whole process", f"{zoom:.2f}", f"{zoom / direct.seconds:.2f}"]],
        ),
    }


def freefem(work: Path) -> Tables:
    peer = measure(["FreeFem++-nw", "-v", 0, PEERS / "freefem_dns.edp"])
    rows = [against(f"`{name}`", ours(work, name, "example2", ranks=1)[0], peer) for name in ("run", "dns")]
    return {"freefem": table(AGAINST, rows)}


def two_ranks(work: Path) -> Tables:
    gmsh, sweep = "cell.mesh_size=0.039", "offline.temperatures={min=300,max=1200,count=10}"
    jobs = [
        ("Offline, `example3` with its Gmsh meshing", "offline", ("offline", "example3", gmsh)),
        ("The same at ten temperatures", "offline", ("offline", "example3", gmsh, sweep)),
        ("Offline, `example4` on a structured cell", "offline", ("offline", "example4", "cell.divisions=23")),
        ("Macro solve on 60³, 40 steps of `million`", "macro", ("run", "million", "time.end=0.4", *LEAN)),
        ("DNS of `pulsed`", "dns", ("dns", "pulsed")),
    ]
    rows = []
    for name, stage, job in jobs:
        # In turns, so that a drift of the machine's speed meets both alike.
        runs = [ours(work, *job, ranks=ranks, repeats=1)[1]["stages"][stage] for ranks in (1, 2) * PAIRS]
        one, two = ([run["seconds"] for run in runs[start::2]] for start in (0, 1))
        ratios = [a / b for a, b in zip(one, two, strict=True)]
        medians = [f"{median(values):.2f}" for values in (one, two, ratios)]
        rows.append([name, f"{runs[0]['elements']:,}", *medians, f"{min(ratios):.2f} to {max(ratios):.2f}"])
    header = ["Stage", "Elements", "1 rank, s", "2 ranks, s", "Speed-up", "Range"]
    return {"two_ranks": table(header, rows)}


def large(work: Path) -> Tables:
    rows = []
    for cells in (10, 20):
        run, summary = ours(work, "dns", "pulsed", f"cell.period={1 / cells}", *THREE_STEPS, repeats=1)
        stage = summary["stages"]["dns"]
        nodes = stage["nodes"]
        rows.append(
            [
                f"{cells}³",
                f"{nodes:,}",
                f"{run.seconds:.1f}",
                f"{run.seconds / nodes / 3 * 1e6:.2f}",
                f"{stage['memory_mb'] * 1e6 / nodes:,.0f}",
            ]
        )
    return {"large": table(["Cells", "Nodes", "Seconds", "µs per node and step", "Bytes per node"], rows)}


def million(work: Path) -> Tables:
    rows = []
    for period in (0.1, 0.01):
        run, summary = ours(work, "run", "million", f"cell.period={period}", repeats=1)
        zoom = typical(
            lambda p=period: measure(
                ["hpchoms", "zoom", work / "out", "--polish", "--box", *[0.5] * 3, *[0.5 + p] * 3], 2
            )
        )
        seconds = [f"{run.seconds:.1f}", f"{summary['seconds']['error_bar']:.1f}"]
        rows.append([f"{summary['cell']['count']:,.0f}", *seconds, f"{run.megabytes:,.0f}", f"{zoom.seconds:.2f}"])
    header = ["Cells", "`run`, s", "Of that the error bar", "MB a rank", "`zoom --polish` on one cell, s"]
    return {"million": table(header, rows)}


def wider(work: Path) -> Tables:
    """Copper vias under a chip, and the same thirty times wider each way, load included."""
    vias, rows = TOP / "tools" / "cases" / "vias.toml", []
    for times in (1, 30):
        case = work / "vias.toml"
        case.write_text(tomli_w.dumps(widened(tomllib.loads(vias.read_text()), times)))
        run, summary = ours(work, "run", case, repeats=1)
        cells, route, spot = summary["cell"]["count"], summary["accuracy"]["route"], summary["hot_spot"]["converged"]
        found = f"{spot['temperature']:.0f} ± {spot['uncertainty']:.0f}"
        rows.append([f"{cells:,.0f}", f"`{route}`", found, f"{run.seconds:.1f}"])
    return {"wider": table(["Cells", "Route", "Hot spot, K", "`run`, s"], rows)}


def widened(case: dict[str, Any], times: int) -> dict[str, Any]:
    length, width, height = case["domain"]["box"]
    heated, *others = case["boundary"]
    flux = re.sub(r"\b([xy])\b", rf"(\1/{times})", heated["flux"])
    domain = case["domain"] | {"box": [times * length, times * width, height]}
    return case | {"domain": domain, "boundary": [heated | {"flux": flux}, *others], "output": {}}


def curved(work: Path) -> Tables:
    """On one rank."""
    plug, rows = TOP / "tools" / "cases" / "curved" / "plug.toml", []
    for name, command, settings in (
        ("`dns`", "dns", ()),
        ("`run`", "run", ("accuracy.direct=false",)),
        ("`run` with no error bar", "run", ("accuracy.direct=false", *LEAN)),
        ("`run`, with a thousand times the cells", "run", ("accuracy.direct=false", "cell.period=1e-4")),
    ):
        run = ours(work, command, plug, *settings, ranks=1)[0]
        rows.append([name, f"{run.seconds:.1f}", f"{run.megabytes:,.0f}"])
    return {"curved": table(["Work", "Seconds", "MB"], rows)}


def startup(work: Path) -> Tables:
    commands = {
        "`from petsc4py import PETSc`": [sys.executable, "-c", "from petsc4py import PETSc"],
        "`hpchoms --help`": ["hpchoms", "--help"],
        "`hpchoms check pulsed.toml`": ["hpchoms", "check", EXAMPLES / "pulsed.toml"],
    }
    seconds = {name: typical(lambda words=words: measure(words), 5).seconds for name, words in commands.items()}
    unit = next(iter(seconds.values()))
    return {
        "startup": table(
            ["Command", "Seconds", "Ratio"], [[name, f"{s:.2f}", f"{s / unit:.2f}"] for name, s in seconds.items()]
        )
    }


def kernels(work: Path) -> Tables:
    rows = json.loads(measure([sys.executable, TOP / "tools" / "kernel_speed.py"]).output.splitlines()[-1])
    most = rows[0][2] / rows[0][1]
    rows = [
        [name, f"{ns:.1f}", f"{size:.0f}", f"{size / ns:.1f}", f"{size / ns / most:.0%}"] for name, ns, size in rows
    ]
    return {"kernels": table(["Kernel", "ns per node", "Bytes per node", "GB/s", "Of the first row"], rows)}


if __name__ == "__main__":
    parts = (startup, pulsed, freefem, two_ranks, large, million, wider, curved, kernels, traffic, part, balance)
    update_page(TOP / "docs" / "performance.md", {one.__name__: one for one in parts})
