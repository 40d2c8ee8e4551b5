"""The tables of the section "Scaling" of docs/performance.md, on oversubscribed ranks. tools/benchmark runs them."""

import ctypes
import json
import math
import os
import re
import resource
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from measuring import TOP, Tables, measure, summary_of, table, words_for

GRIDS = {1: (1, 1, 1), 2: (2, 1, 1), 4: (2, 2, 1), 16: (4, 2, 2)}
PERIOD_OF = {"dns": 0.2, "run": 0.02}  # `run` would resolve the longer one
LEAN = ("accuracy.estimate=false", "output.micro=false")
FEW_BLOCKS = ("accuracy.effort=0.01", "method.wall_samples=2", "method.estimate_cells=16")
PLUG = TOP / "tools" / "cases" / "curved" / "plug.toml"
# Of the elements on two ranks, before they are halved. With under 40,000 nodes, each extra solve would take one rank.
PLUG_SIZE = 1.15e-3
BALL = """
source = 2e4
[phases.matrix]
conductivity = "10 + 1e-2*T"
[phases.sphere]
conductivity = 1
[cell]
period = 0.125
matrix = "matrix"
inclusions = [{ phase = "sphere", shape = "ball", center = [0.5, 0.5, 0.5], radius = 0.3 }]
mesh_size = 0.2
[domain]
ball = { center = [0, 0, 0], radius = 1.5 }
[[boundary]]
on = "all"
temperature = 300
"""
# What the model assumes of a cluster.
LATENCY, BANDWIDTH, DISK_BANDWIDTH, BYTES_PER_PEER = 2e-6, 1e9, 1e10, 1e4
MODEL_STEPS, MODEL_SAVED = 100, 10


@dataclass(frozen=True)
class Watched:
    """A job, as each of its ranks saw it."""

    ranks: list[dict[str, float]]
    stage: dict[str, Any]
    seconds: float
    sent: dict[str, tuple[int, int]]  # by the busiest rank, messages and bytes: E to neighbours, I in collectives

    def most(self, key: str, first: int = 0) -> float:
        return max(rank[key] for rank in self.ranks[first:])


def watched(work: Path, command: str, case: str | Path, settings: list[str], ranks: int) -> Watched:
    """Open MPI's monitor counts the messages, but for the persistent ones of PETSc, which counts those itself."""
    monitor = {
        "pml": "ob1,monitoring",
        "pml_monitoring_enable": 2,
        "pml_monitoring_enable_output": 3,
        "pml_monitoring_filename": work / "traffic",
    }
    launcher = [word for name, value in monitor.items() for word in ("--mca", name, str(value))]
    words = [*words_for(command, case, work / "out", settings)[1:], "--overwrite"]
    seconds = measure([sys.executable, __file__, work, *words], ranks, launcher).seconds
    sent = {}
    for kind in "EI" if ranks > 1 else "":
        pattern = re.compile(rf"^{kind}\t\d+\t\d+\t(\d+) bytes\t(\d+) msgs", re.MULTILINE)
        found = [pattern.findall((work / f"traffic.{rank}.prof").read_text()) for rank in range(ranks)]
        sent[kind] = tuple(max(sum(int(line[column]) for line in lines) for lines in found) for column in (1, 0))
    stem = "dns" if command == "dns" else "macro"
    seen = [json.loads((work / f"rank{rank}.json").read_text()) for rank in range(ranks)]
    if ranks > 1:
        own = (round(max(rank[key] for rank in seen)) for key in ("petsc_isend_ct", "petsc_isend_len"))
        sent["E"] = tuple(map(sum, zip(sent["E"], own, strict=True)))
    return Watched(seen, summary_of(work / "out")["stages"][stem], seconds, sent)


def watch(work: Path, words: list[str]) -> int:
    """On each rank: the command line, with its nodes, its exchanges among all ranks and its memory noted."""
    from hpchoms.cli import main
    from hpchoms.parallel.start import library_defaults, start_mpi, start_petsc

    os.environ.update(library_defaults())
    start_mpi()
    start_petsc()
    from mpi4py import MPI
    from petsc4py import PETSc

    from hpchoms.parallel.router import Router
    from hpchoms.parts.unrefined import UnrefinedMesh
    from hpchoms.stages.recorder import Recorder

    seen = {"exchanges": 0.0, "reading": 0.0}

    def peak() -> float:
        return int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) * 1024 / 1e6

    def handed_out(_: UnrefinedMesh) -> None:
        if not seen["reading"]:
            seen["reading"] = peak()
            Path("/proc/self/clear_refs").write_text("5")  # the peak starts anew

    def exchanged(_: Router) -> None:
        seen["exchanges"] += 1

    def solved(recorder: Recorder) -> None:
        seen.setdefault("nodes", recorder.part.layout.owned)
        seen.setdefault("ghosts", len(recorder.part.layout.ghosts))

    def follow(owner: type, name: str, note: Any) -> None:
        method = getattr(owner, name)
        setattr(owner, name, lambda self, *rest: (method(self, *rest), note(self))[0])

    follow(UnrefinedMesh, "piece", handed_out)
    follow(Router, "__init__", exchanged)
    follow(Router, "_exchange", exchanged)
    follow(Recorder, "run", solved)
    status = main(words)
    seen |= {"megabytes": peak(), "seconds": sum(resource.getrusage(resource.RUSAGE_SELF)[:2])}
    petsc = ctypes.CDLL(PETSc.__file__)
    seen |= {name: ctypes.c_double.in_dll(petsc, name).value for name in ("petsc_isend_ct", "petsc_isend_len")}
    (work / f"rank{MPI.COMM_WORLD.rank}.json").write_text(json.dumps(seen))
    return status


def pulsed_on(work: Path, command: str, ranks: int, steps: int = 10) -> Watched:
    """With the same cells, and 24³ macro voxels, on each rank."""
    settings = [
        f"domain.box={[0.8 * n for n in GRIDS[ranks]]}",
        f"domain.divisions={[24 * n for n in GRIDS[ranks]]}",
        f"time.end={steps / 100}",
        f"output.every={MODEL_STEPS // MODEL_SAVED}",
        f"cell.period={PERIOD_OF[command]}",
    ]
    return watched(work, command, "pulsed", [*settings, *LEAN], ranks)


def traffic(work: Path) -> Tables:
    rows, runs = [], {}
    for command in ("dns", "run"):
        for ranks in (2, 4, 16):
            run = runs[command, ranks] = pulsed_on(work, command, ranks)
            messages, size = map(sum, zip(*run.sent.values(), strict=True))
            counted = [run.stage["iterations"], run.stage["linear_iterations"], f"{messages:,}", f"{size / 1e6:.1f}"]
            memory = [f"{run.ranks[0]['megabytes']:.0f}", f"{run.most('megabytes', 1):.0f}"]
            rows.append([f"`{command}`", ranks, f"{run.stage['nodes']:,}", *counted, *memory])
    header = ["Command", "Ranks", "Nodes", "Nonlinear iterations", "Linear iterations", "Messages", "MB sent"]
    return {"traffic": table([*header, "MB on rank 0", "MB on the others"], rows)} | model(work, runs["dns", 16])


def model(work: Path, short: Watched) -> Tables:
    """From that DNS on 16 ranks, one with twice its steps, and the same two on one rank."""
    long, alone = pulsed_on(work, "dns", 16, 20), [pulsed_on(work, "dns", 1, steps) for steps in (10, 50)]
    nodes, levels = short.stage["nodes"] / 16, math.log2(16)
    halo, halo_bytes, collective = (
        (long.sent[kind][column] - short.sent[kind][column]) / 10 for kind, column in (("E", 0), ("E", 1), ("I", 0))
    )
    reductions = collective / levels
    iterations = (long.stage["linear_iterations"] - short.stage["linear_iterations"]) / 10
    per_iteration = (alone[1].most("seconds") - alone[0].most("seconds")) / (
        alone[1].stage["linear_iterations"] - alone[0].stage["linear_iterations"]
    )
    start = alone[0].most("seconds") - per_iteration * alone[0].stage["linear_iterations"]
    per_save = long.most("exchanges") - short.most("exchanges")
    exchanges = short.most("exchanges") + (MODEL_SAVED - 1) * per_save
    # The busiest of 4 x 2 x 2 ranks has 4 of an inner rank's 6 faces, and 11 of its 26 neighbours.
    halo, halo_bytes = halo * 26 / 11, halo_bytes * 6 / 4
    stored = 150 + 8 * (MODEL_SAVED + 1)
    counted = [
        ["Nodes", f"{nodes:,.0f}"],
        ["Linear iterations in a step", f"{iterations:.0f}"],
        ["A step's work for each of them, on one rank, ms", f"{1e3 * per_iteration:.2f}"],
        ["Start-up and building the mesh, on one rank, s", f"{start:.1f}"],
        ["Messages to neighbours in a step, for an inner rank", f"{halo:,.0f}"],
        ["Their size in all, MB", f"{halo_bytes / 1e6:.1f}"],
        ["Reductions in a step", f"{reductions:.0f}"],
        ["Exchanges among all ranks in the run", f"{exchanges:.0f}"],
        ["Memory, MB", f"{long.most('megabytes'):.0f}"],
    ]
    rows = []
    for ranks in (16, 1000, 10_000):
        times = [
            start + MODEL_STEPS * iterations * per_iteration,
            MODEL_STEPS * (halo * LATENCY + halo_bytes / BANDWIDTH),
            MODEL_STEPS * reductions * LATENCY * math.ceil(math.log2(ranks)),
            exchanges * ranks * LATENCY,
            (2 * stored + 24) * nodes * ranks / DISK_BANDWIDTH,  # in pieces too, and one checkpoint
        ]
        memory = long.most("megabytes") + ranks * BYTES_PER_PEER / 1e6
        rows.append(
            [f"{ranks:,}", f"{nodes * ranks / 1e6:,.0f}", *(f"{t:.1f}" for t in (*times, sum(times))), f"{memory:.0f}"]
        )
    header = ["Ranks", "Million nodes", "Arithmetic, s", "Neighbours, s", "Reductions, s", "Exchanges, s", "Files, s"]
    return {
        "counted": table(["On each rank", "Counted"], counted),
        "model": table([*header, "In all, s", "MB a rank"], rows),
    }


def plug_file(work: Path, size: float) -> Path:
    """The plug as a mesh file, with elements of half that size."""
    import gmsh

    gmsh.initialize([], readConfigFiles=False)
    for name, value in {"General.Terminal": 0, "Mesh.MeshSizeMax": size, "Mesh.Binary": 1}.items():
        gmsh.option.setNumber(name, value)
    gmsh.open(str(PLUG.with_suffix(".geo")))
    gmsh.model.mesh.generate(3)
    gmsh.model.mesh.refine()
    gmsh.write(str(work / "plug.msh"))
    gmsh.finalize()
    case = PLUG.read_text().replace("plug.geo", "plug.msh")
    (work / "plug.toml").write_text(re.sub(r"^mesh_size.*\n", "", case, flags=re.MULTILINE))
    return work / "plug.toml"


def part(work: Path) -> Tables:
    """Weak scaling of `run` on a curved part."""
    rows = []
    for source in ("`.msh`", "`.geo`, `refine = 1`"):
        for ranks in (2, 16):
            size, settings = (
                PLUG_SIZE * (2 / ranks) ** (1 / 3),
                [*LEAN, "accuracy.direct=false", "cell.period=2e-4", *FEW_BLOCKS],
            )
            if "msh" in source:
                run = watched(work, "run", plug_file(work, size), settings, ranks)
            else:
                run = watched(work, "run", PLUG, [*settings, f"domain.mesh_size={size}", "domain.refine=1"], ranks)
            memory = (run.ranks[0]["reading"], run.ranks[0]["megabytes"], run.most("megabytes", 1))
            rows.append([source, ranks, f"{run.stage['nodes']:,}", *(f"{size:.0f}" for size in memory)])
            print(rows[-1], flush=True)
    header = ["The part", "Ranks", "Macro nodes", "MB on rank 0, reading", "MB on rank 0, after", "MB on the others"]
    return {"part": table(header, rows)}


def balance(work: Path) -> Tables:
    """The DNS of a ball, and of one cell."""
    (work / "ball.toml").write_text(BALL)
    one = ["cell.period=1", "cell.divisions=40", "time.end=0.01"]
    rows = []
    for name, case, settings, ranks in (
        ("A ball 24 cells across, with spheres, steady", work / "ball.toml", [], 2),
        ("One cell of `pulsed`, one step", "pulsed", one, 4),
    ):
        run = watched(work, "dns", case, settings, ranks)
        mean = run.stage["nodes"] / ranks
        shares = [f"{run.most('nodes') / mean:.3f}", f"{run.most('ghosts') / mean:.1%}"]
        rows.append(
            [name, ranks, f"{run.stage['nodes']:,}", *shares, f"{run.seconds:.0f}", f"{run.most('megabytes'):,.0f}"]
        )
    header = ["DNS", "Ranks", "Nodes", "Busiest rank over the mean", "Ghosts", "Seconds", "MB a rank"]
    return {"balance": table(header, rows)}


if __name__ == "__main__":
    sys.exit(watch(Path(sys.argv[1]), sys.argv[2:]))
