"""What the verification and the benchmark share: running commands, and putting tables into the docs."""

import argparse
import json
import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

TOP = Path(__file__).resolve().parent.parent
EXAMPLES = TOP / "hpchoms" / "examples"
ENVIRONMENT = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
Tables = dict[str, str]


@dataclass(frozen=True)
class Measured:
    seconds: float  # wall time of the whole process, launcher included
    megabytes: float  # peak resident memory of its largest rank
    output: str


def measure(command: Sequence[object], ranks: int = 1, launcher: Sequence[str] = ()) -> Measured:
    words = [*(["mpiexec", "-n", str(ranks), *launcher] if ranks > 1 else []), *map(str, command)]
    crowded = {"OMPI_MCA_mpi_yield_when_idle": "1"} if ranks > (os.cpu_count() or 1) else {}
    with tempfile.TemporaryFile("w+") as log:
        began = time.perf_counter()
        child = subprocess.Popen(words, env=ENVIRONMENT | crowded, stdin=subprocess.DEVNULL, stdout=log, stderr=log)
        _, status, usage = os.wait4(child.pid, 0)
        seconds = time.perf_counter() - began
        log.seek(0)
        output = log.read()
    if status:
        sys.exit(f"{' '.join(words)} failed:\n{output}")
    print(f"{seconds:7.2f} s  {' '.join(words)}", flush=True)
    return Measured(seconds, usage.ru_maxrss * 1024 / 1e6, output)


def typical(runs: Sequence[Measured]) -> Measured:
    """The run of median length."""
    return sorted(runs, key=lambda run: run.seconds)[len(runs) // 2]


def words_for(command: str, case: str | Path, folder: Path, settings: Iterable[str]) -> list[object]:
    path = case if isinstance(case, Path) else EXAMPLES / f"{case}.toml"
    return ["hpchoms", command, path, "-o", folder, *(word for setting in settings for word in ("--set", setting))]


def summary_of(folder: Path) -> dict[str, Any]:
    return json.loads((folder / "summary.json").read_text())


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    return "\n".join("| " + " | ".join(map(str, row)) + " |" for row in (header, ["---"] * len(header), *rows))


def update_page(page: Path, parts: Mapping[str, Callable[[Path], Tables]]) -> None:
    """Run the parts that the command line names, or all, and put each table between its markers in the page."""
    parser = argparse.ArgumentParser(description=f"Rewrites the figures of {page.relative_to(TOP)}.")
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of: {', '.join(parts)} (default: all)")
    chosen = parser.parse_args().parts or list(parts)
    if unknown := set(chosen) - set(parts):
        parser.error(f"no part {', '.join(sorted(unknown))}")
    for name in chosen:
        with tempfile.TemporaryDirectory() as work:
            tables = parts[name](Path(work))
        text = page.read_text()
        for marker, content in tables.items():
            print(f"\n{content}\n", flush=True)
            found = re.search(f"<!-- {marker} -->\n(.*?)<!-- end -->", text, re.DOTALL)
            if found is None:
                sys.exit(f"{page} has no place for the table {marker!r}")
            text = f"{text[: found.start(1)]}{content}\n{text[found.end(1) :]}"
        page.write_text(text)
