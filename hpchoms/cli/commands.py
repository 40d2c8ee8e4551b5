"""Each command that runs on MPI: call the API, then print from rank 0."""

import argparse
import contextlib
import logging
import sys
import time
from pathlib import Path

from mpi4py import MPI

import hpchoms
from hpchoms.cli import text
from hpchoms.parallel.collective import together
from hpchoms.parallel.options import unused
from hpchoms.parallel.progress import log

_WITHOUT_SUMMARY = ("zoom", "check", "report", "export")  # the others have unread PETSc options among their warnings
_FUNCTIONS = {"run": "run", "dns": "run_dns", "compare": "compare"}


def perform(arguments: argparse.Namespace) -> None:
    screen = logging.StreamHandler(sys.stdout)
    if MPI.COMM_WORLD.rank == 0:
        log.addHandler(screen)
        log.setLevel(logging.INFO)
        logging.raiseExceptions = False  # as when the output goes to `head`
    try:
        lines = _lines(arguments)
    finally:
        log.removeHandler(screen)
    if arguments.command in _WITHOUT_SUMMARY:
        lines += text.warnings(unused(MPI.COMM_WORLD))
    if MPI.COMM_WORLD.rank == 0:
        with contextlib.suppress(BrokenPipeError):
            print("\n".join(lines), flush=True)


def _lines(arguments: argparse.Namespace) -> list[str]:
    command = arguments.command
    if command == "zoom":
        options = {name: getattr(arguments, name) for name in ("box", "line", "time", "polish", "dns", "output")}
        return text.zoomed(hpchoms.zoom(arguments.folder, **options))
    if command == "report":
        return [f"Wrote {hpchoms.write_report(arguments.folder)}"]
    if command == "export":
        options = {name: getattr(arguments, name) for name in ("format", "cell", "region")}
        written = hpchoms.export(arguments.folder, arguments.output, **options)
        return [*text.warnings(written["warnings"]), f"Wrote {written['file']}"]
    case = together(MPI.COMM_WORLD, lambda: hpchoms.load_case(Path(arguments.case), arguments.set))
    if command == "check":
        return text.checked(hpchoms.check(case, node_memory=arguments.node_memory))
    name = Path(arguments.case).stem + "-sweep" * (command == "sweep")
    folder = Path(arguments.output or Path("results", name))
    lines = _solved(arguments, case, folder)
    if MPI.COMM_WORLD.rank == 0:
        _log_warnings(folder, lines)
    return lines


def _solved(arguments: argparse.Namespace, case: hpchoms.Case, folder: Path) -> list[str]:
    command = arguments.command
    if command == "sweep":
        flags = {name: getattr(arguments, name) for name in ("vary", "until", "spread", "overwrite", "ranks_per_point")}
        return text.swept(hpchoms.sweep(case, folder, **flags), folder)
    if command == "offline":
        flags = {"overwrite": arguments.overwrite, "effective_only": arguments.effective_only}
        return text.effective(hpchoms.run_offline(case, folder, **flags), folder)
    solve = getattr(hpchoms, _FUNCTIONS[command])
    flags = {name: getattr(arguments, name) for name in ("restart", "overwrite", "sampled") if name in arguments}
    return text.closing(command, solve(case, folder, **flags), folder)


def _log_warnings(folder: Path, lines: list[str]) -> None:
    """They are final only once the command has closed its log. A full disk must not fail finished work."""
    stamp = time.strftime("%Y-%m-%d %H:%M:%S")
    with contextlib.suppress(OSError), open(folder / "hpchoms.log", "a", encoding="utf-8") as file:
        file.writelines(f"{stamp} {line}\n" for line in lines if line.startswith(text.WARNING))
