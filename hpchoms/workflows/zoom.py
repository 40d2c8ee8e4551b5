"""`hpchoms zoom`: the micro field of a region, from the result folder alone."""

import json
from collections.abc import Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from hpchoms.case import parse_case
from hpchoms.errors import InputError
from hpchoms.io.atomic import write_text
from hpchoms.io.fields import FLUX
from hpchoms.io.hdf5 import FORMAT, Reader
from hpchoms.io.series import Series
from hpchoms.io.tables import write_csv
from hpchoms.micro.cutout import Cutout
from hpchoms.micro.export import MOST_NODES, export
from hpchoms.micro.polish import Polisher
from hpchoms.micro.solution import Solution
from hpchoms.parallel.collective import on_root, together
from hpchoms.workflows.advice import range_warnings
from hpchoms.workflows.folder import Summary, check_writable, open_folder
from hpchoms.workflows.micro import stored_scales
from hpchoms.workflows.startup import PathLike, communicator

_TAKEN = (
    "macro",
    "micro",
    "dns",
    "differences",
    "library",
    "probes",
    "errors",
    "summary",
    "macro.checkpoint",
    "dns.checkpoint",
)


def zoom(
    folder: PathLike,
    *,
    box: Sequence[float] | None = None,
    line: Sequence[float] | None = None,
    time: float | None = None,
    polish: bool = False,
    output: PathLike | None = None,
    comm: MPI.Intracomm | None = None,
) -> Summary:
    """Write the micro temperature and flux to `output`, by default `folder`/zoom.xdmf, and return their extremes.

    `box` is a low corner and then a high one; if flat, it is a slice or a line. `line` is two end points.
    `time` is that of any stored step, by default the last. A line is written as CSV too.
    """
    comm, source = communicator(comm), Path(folder)
    if (box is None) == (line is None):
        raise InputError("give either --box LO... HI... or --line FROM... TO...")
    path = _target(source, output)
    solution = together(comm, lambda: stored_solution(source))
    cutout = Cutout.box(solution, box) if box is not None else Cutout.line(solution, line or ())
    step = _step_at(solution, time)
    if solution.library and (nodes := cutout.count(solution) * len(solution.library.mesh.points)) > MOST_NODES:
        raise InputError(
            f"the region's cells have {nodes:,.0f} nodes, and the limit is {MOST_NODES:,.0f}. Choose a smaller one."
        )
    on_root(comm, lambda: check_writable(path.parent))
    # Only a result folder is locked and logged into.
    with open_folder(source, comm) if path.parent.resolve() == source.resolve() else nullcontext():
        polisher = Polisher(solution, stored_scales(solution, comm)) if polish else None
        found = export(solution, path, [step], comm, cutout=cutout, polisher=polisher)
        fields = {
            name: {"min": low, "max": high}
            for name, low, high in zip(found.names, found.lowest.tolist(), found.highest.tolist(), strict=True)
        }
        result: dict[str, Any] = {
            "format": FORMAT,
            "file": str(path),
            "time": float(solution.times[step]),
            "fields": fields,
            "warnings": [],
        }
        if polisher:
            result["warnings"] = range_warnings(
                solution.phase_laws, *np.sort([solution.lawful_range[0], found.highest[-1]])
            )
            result["warnings"] += polisher.warnings(comm)
        if len(cutout.between) == 1:
            on_root(comm, lambda: _write_line(path, cutout))
        on_root(comm, lambda: write_text(path.with_suffix(".json"), json.dumps(result, indent=1) + "\n"))
        return result


def stored_solution(folder: Path) -> Solution:
    if not Series.exists(folder, "macro"):
        raise InputError(f"{folder} holds no multi-scale run. Make one with `hpchoms run CASE -o {folder}`.")
    return Solution(parse_case(Series(folder, "macro").notes["case"]), folder)


def _target(source: Path, output: PathLike | None) -> Path:
    path = source / "zoom.xdmf" if output is None else Path(output)
    path = path if path.suffix == ".xdmf" else path / "zoom.xdmf"
    if ":" in path.name:
        raise InputError(f"{path.name}: XDMF cannot refer to a file with a colon in its name. Choose another.")
    if path.stem in _TAKEN:
        raise InputError(f"{path} has the name of a stored result. Choose another.")
    return path


def _step_at(solution: Solution, time: float | None) -> int:
    if time is None:
        return solution.last
    times = solution.times
    step = int(np.abs(times - time).argmin())
    if not abs(times[step] - time) <= 1e-6 * times[-1]:
        raise InputError(
            f"--time {time:g} is not a stored time. The nearest is {times[step]:.9g}; "
            f"they run from {times[0]:g} to {times[-1]:g}."
        )
    return step


def _write_line(path: Path, cutout: Cutout) -> None:
    """Both ends of each segment in order along the line, so that the jumps of flux and phase show."""
    file = Reader(path.with_suffix(".h5"), "fields")
    direction, start, _ = cutout.between[0]
    points, segments, names = (
        file["points"],
        file["elements"],
        [name for name in file.notes["fields"] if name != FLUX],
    )
    along, dim = points @ direction - start, points.shape[1]
    order = np.argsort(along[segments].sum(axis=1))
    nodes = np.take_along_axis(segments[order], np.argsort(along[segments[order]], axis=1), axis=1).ravel()
    owners, phases = np.repeat(order, 2), list(file.notes["case"]["phases"])
    table = np.column_stack(
        [
            along[nodes],
            points[nodes],
            *(file[f"{name}_0"][nodes] for name in names),
            file[f"{FLUX}_0"][owners, :dim],
        ]
    )
    header = ["distance", *"xyz"[:dim], *names, *(f"{FLUX}_{axis}" for axis in "xyz"[:dim]), "phase"]
    write_csv(
        path.with_suffix(".csv"),
        header,
        ([*row, phases[p]] for row, p in zip(table.tolist(), file["phase"][owners], strict=True)),
    )
