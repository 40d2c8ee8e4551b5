"""The tables of docs/performance.md. Needs Debian's python3-dolfinx and freefem++ for the peers."""

import json
import re
import shutil
import sys
import tomllib
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

import tomli_w
from benchmark_scaling import LEAN, balance, part, traffic
from measuring import EXAMPLES, TOP, Measured, Tables, measure, summary_of, table, typical, update_page, words_for

PEERS = TOP / "tools" / "peers"
DOLFINX_PRECONDITIONER = "bjacobi"  # the fastest of jacobi, bjacobi, sor and hypre on five cells a side
PAIRS = 3
TEN_TEMPERATURES = ("cell.mesh_size=0.039", "offline.temperatures={min=300,max=1200,count=10}", *LEAN)
THREE_STEPS = ("time.end=0.03", "output.every=3")


def ours(
    work: Path, command: str, case: str | Path, *settings: str, ranks: int = 2, repeats: int = 3
) -> tuple[Measured, dict[str, Any]]:
    """Each run starts from an empty folder, so it pays for the offline stage."""
    runs = []
    for _ in range(repeats):
        shutil.rmtree(work / "out", ignore_errors=True)
        runs.append((measure(words_for(command, case, work / "out", settings), ranks), summary_of(work / "out")))
    return sorted(runs, key=lambda run: run[0].seconds)[repeats // 2]


def in_turns(*jobs: Callable[[], Measured]) -> list[Measured]:
    """The median run of each. A drift of the machine's speed meets all alike."""
    return list(map(typical, zip(*([job() for job in jobs] for _ in range(PAIRS)), strict=True)))


def dolfinx(cells: int, *words: object) -> Measured:
    command = ["/usr/bin/python3", PEERS / "dolfinx_dns.py", "--pulsed", "--pc", DOLFINX_PRECONDITIONER]
    return measure([*command, "--cells", cells, *words], 2)


def against(work: str, own: Measured, peer: Measured) -> list[str]:
    sizes = [f"{run.seconds:.3g} s, {run.megabytes:,.0f} MB" for run in (own, peer)]
    return [work, *sizes, f"{peer.seconds / own.seconds:.3g}"]


AGAINST = ["Work", "hpchoms", "Peer's DNS", "Times faster"]


def pulsed(work: Path) -> Tables:
    summaries = []

    def once(command: str, *settings: str) -> Measured:
        run, summary = ours(work, command, "pulsed", *settings, repeats=1)
        summaries.append((run, summary))
        return run

    dolfinx(1, "--steps", 1)  # it compiles its forms
    peer, run, lean, direct = in_turns(
        partial(dolfinx, 5), partial(once, "run"), partial(once, "run", *LEAN), partial(once, "dns")
    )
    rows = {"`run`": run, "`run` with no error bar and no `micro.xdmf`": lean, "`dns`": direct}
    stages = {name.replace("_", " "): seconds for name, seconds in dict(summaries)[run]["seconds"].items()}
    shares = [["start-up and exit", run.seconds - sum(stages.values())], *stages.items()]
    return {
        "pulsed": table(AGAINST, [against(name, own, peer) for name, own in rows.items()]),
        "stages": table(["Stage", "Seconds"], [[name, f"{seconds:.2f}"] for name, seconds in shares]),
    }


def polishing(work: Path) -> Tables:
    measure(words_for("run", "example4", work / "run", LEAN), 2)
    zoom, direct = in_turns(
        lambda: measure(["hpchoms", "zoom", work / "run", "--polish", "--box", 0, 0, 0, 1, 1, 1], 2),
        lambda: ours(work, "dns", "example4", repeats=1)[0],
    )
    row = ["All of example 4", f"{zoom.seconds:.2f}", f"{direct.seconds:.2f}", f"{zoom.seconds / direct.seconds:.2f}"]
    return {"polishing": table(["Work", "`zoom --polish`, s", "`dns`, s", "Ratio"], [row])}


def freefem(work: Path) -> Tables:
    peer = measure(["FreeFem++-nw", "-v", 0, PEERS / "freefem_dns.edp"])
    rows = [against(f"`{name}`", ours(work, name, "example2", ranks=1)[0], peer) for name in ("run", "dns")]
    return {"freefem": table(AGAINST, rows)}


def two_ranks(work: Path) -> Tables:
    """Two lone runs side by side tell what the second core can give at most."""
    jobs = [
        ("Offline, `example3` at ten temperatures", "offline", ("offline", "example3", *TEN_TEMPERATURES)),
        ("Macro solve on 60³, 20 steps of `million`", "macro", ("run", "million", "time.end=0.2", *LEAN)),
        ("DNS of `pulsed`", "dns", ("dns", "pulsed")),
        ("DNS of 16³ cells of it, three steps", "dns", ("dns", "pulsed", "cell.period=0.0625", *THREE_STEPS)),
    ]
    rows = []
    for name, stage, job in jobs:

        def seconds(folder: str, ranks: int, stage: str = stage, job: tuple[str, ...] = job) -> float:
            return float(ours(work / folder, *job, ranks=ranks, repeats=1)[1]["seconds"][stage])

        with ThreadPoolExecutor(2) as pool:
            rounds = [(seconds("a", 1), seconds("a", 2), max(pool.map(seconds, "ab", (1, 1)))) for _ in range(PAIRS)]
        figures = [(one, two, one / two, 2 * one / pair, pair / two / 2) for one, two, pair in rounds]
        rows.append([name, *(f"{median(column):.2f}" for column in zip(*figures, strict=True))])
    header = ["Stage", "1 rank, s", "2 ranks, s", "Speed-up", "That of two lone runs", "Share of that"]
    return {"two_ranks": table(header, rows)}


def large(work: Path) -> Tables:
    rows = []
    for cells in (10, 16):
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
        cell = ["--box", *[0.5] * 3, *[0.5 + period] * 3]
        [zoom] = in_turns(partial(measure, ["hpchoms", "zoom", work / "out", "--polish", *cell], 2))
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
    seconds = {name: typical([measure(words) for _ in range(5)]).seconds for name, words in commands.items()}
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
    parts = (
        startup,
        pulsed,
        polishing,
        freefem,
        two_ranks,
        large,
        million,
        wider,
        curved,
        kernels,
        traffic,
        part,
        balance,
    )
    update_page(TOP / "docs" / "performance.md", {one.__name__: one for one in parts})
