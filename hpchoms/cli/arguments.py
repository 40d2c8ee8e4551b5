"""The commands and their flags."""

import argparse
import re
from typing import Any, NoReturn

from hpchoms.version import __version__

_EPILOG = """\
Each command works alone or under mpiexec and srun. PETSc options follow `--`, with the
prefixes cell_, macro_, dns_, wall_, polish_ and modes_.
Exit status: 0 done, 2 bad input, 3 stopped early with a checkpoint, 1 anything else.

first steps:
  hpchoms examples example3
  mpiexec -n 2 hpchoms run example3.toml -o results"""
_SOLVES = {
    "run": "multi-scale solve: micro field, hot spot and error estimate",
    "offline": "the cell library and the effective properties alone",
    "dns": "direct simulation on the fine mesh",
    "compare": "run and dns, and the errors of every field",
}


class UsageError(Exception):
    """The command line cannot be understood."""


class _Parser(argparse.ArgumentParser):
    def __init__(self, *arguments: object, **options: object) -> None:
        super().__init__(*arguments, **options)  # type: ignore[arg-type]
        # argparse would take -1e-3 for a flag.
        self._negative_number_matcher = re.compile(r"^-\.?\d")

    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message}. See `{self.prog} --help`.")


class _ByKey(argparse.Action):
    """Gathers each KEY=TEXT of a repeated flag into a dictionary."""

    def __call__(self, parser: Any, namespace: argparse.Namespace, given: Any, flag: str | None = None) -> None:
        key, _, text = (piece.strip() for piece in given.partition("="))
        known = getattr(namespace, self.dest) or {}
        if not key or not text:
            parser.error(f"{flag} {given}: write {self.metavar}")
        if key in known:
            parser.error(f"{flag} names {key} twice")
        setattr(namespace, self.dest, known | {key: text})


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="hpchoms",
        description="How hot a composite part gets, down to the single fibre or particle.",
        epilog=_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"hpchoms {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, about: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=about, description=about)

    def with_case(name: str, about: str) -> argparse.ArgumentParser:
        sub = command(name, about)
        sub.add_argument("case", metavar="CASE", help="the case file (TOML)")
        sub.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="override a key: time.end=0.1")
        return sub

    for name, about in _SOLVES.items():
        sub = with_case(name, about)
        sub.add_argument("-o", "--output", metavar="DIR", help="the result folder (default: results/CASE)")
        sub.add_argument("--restart", action="store_true", help="go on from the folder's checkpoint, if it has one")
        sub.add_argument("--overwrite", "--force", action="store_true", help="replace the results stored in the folder")
        if name in ("dns", "compare"):
            sub.add_argument("--sampled", action="store_true", help="let one resolved cell stand for a block of cells")
        if name == "offline":
            sub.add_argument("--effective-only", action="store_true", help="effective properties, and no library")

    sub = with_case("sweep", "solve for many values of a key, up to a limit, or for the spread of the data")
    sub.add_argument("-o", "--output", metavar="DIR", help="the result folder (default: results/CASE-sweep)")
    sub.add_argument(
        "--vary",
        action=_ByKey,
        metavar="KEY=A,B,...",
        help="a key's values, or LOW:HIGH:COUNT; if repeated, every combination is solved",
    )
    sub.add_argument("--until", type=float, metavar="T", help="with --vary KEY=LOW:HIGH: find where the peak is T")
    sub.add_argument("--spread", action=_ByKey, metavar="KEY=5%", help="an uncertain key, by a share or an amount")
    sub.add_argument("--ranks-per-point", type=int, metavar="N", help="default: as few as keep all ranks busy")
    again = sub.add_mutually_exclusive_group()
    again.add_argument("--restart", action="store_true", help="solve only the missing points, as is the default")
    again.add_argument("--overwrite", "--force", action="store_true", help="solve stored points again")

    sub = command("export", "the effective properties over T, as a table or a material card")
    sub.add_argument("folder", metavar="DIR", help="the folder of a run or an offline stage")
    sub.add_argument("--format", metavar="NAME", help="csv, abaqus, calculix or ansys (default: by FILE's ending)")
    sub.add_argument("-o", "--output", metavar="FILE", help="default: DIR/effective.csv, .inp or .mac")
    sub.add_argument("--cell", metavar="NAME", help="only this cell, along its own axes")
    sub.add_argument("--region", metavar="NAME", help="only this region")

    sub = command("zoom", "the micro field or the DNS of a box, slice or line, from stored results")
    sub.add_argument("folder", metavar="DIR", help="the folder of a run or a DNS")
    where = sub.add_mutually_exclusive_group(required=True)
    where.add_argument(
        "--box",
        nargs="+",
        type=float,
        metavar="X",
        help="low corner, then high corner; if flat, a slice or line",
    )
    where.add_argument("--line", nargs="+", type=float, metavar="X", help="one end, then the other")
    sub.add_argument("--time", type=float, metavar="T", help="the time of any step (default: the last)")
    sub.add_argument("--polish", action="store_true", help="solve the true equation in each cell")
    sub.add_argument("--dns", action="store_true", help="cut the folder's DNS, though it holds a run too")
    sub.add_argument("-o", "--output", metavar="FILE", help="an .xdmf file or a folder (default: DIR/zoom.xdmf)")

    command("report", "one self-contained HTML page of a result folder").add_argument("folder", metavar="DIR")
    sub = with_case("check", "validate a case; print sizes, memory, disk, cluster nodes and time scales")
    sub.add_argument("--node-memory", type=float, metavar="GB", help="of a compute node (default: as this machine)")
    sub = command("examples", "list the packaged cases, or write one out")
    sub.add_argument("name", nargs="?", metavar="NAME")
    sub.add_argument("-o", "--output", default=".", metavar="DIR", help="where to write it (default: here)")
    command("doctor", "check that MPI, PETSc, SLEPc and parallel HDF5 fit together")
    return parser
