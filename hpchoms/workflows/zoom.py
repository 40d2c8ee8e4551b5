"""`hpchoms zoom`: the micro field or the DNS of a region, from the result folder alone."""

import json
from collections.abc import Sequence
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from hpchoms.accuracy.advice import range_warnings
from hpchoms.accuracy.micro import stored_polisher
from hpchoms.case import Case, parse_case
from hpchoms.errors import InputError, option
from hpchoms.fine.lattice import TooManyCells
from hpchoms.io.atomic import write_text
from hpchoms.io.fields import FLUX
from hpchoms.io.hdf5 import FORMAT, Reader
from hpchoms.io.series import Series
from hpchoms.io.tables import write_csv
from hpchoms.micro.cutout import Cutout
from hpchoms.micro.dns_cutout import export_dns
from hpchoms.micro.export import MOST_NODES, export
from hpchoms.model.dns_result import DirectResult
from hpchoms.model.part import PartSolution
from hpchoms.parallel.collective import on_root, together
from hpchoms.stages.direct import stored_sampling
from hpchoms.stages.folder import Summary, check_writable, open_folder
from hpchoms.stages.startup import PathLike, communicator

# What the names of a result folder's own files start with, up to the first dot.
_TAKEN = ("macro", "micro", "dns", "differences", "library", "feedback", "probes", "errors", "summary")
_WRITTEN = (".xdmf", ".h5", ".json", ".csv")
_KEYS = {"format", "file", "time", "fields"}  # of a zoom's .json


def zoom(
    folder: PathLike,
    *,
    box: Sequence[float] | None = None,
    line: Sequence[float] | None = None,
    time: float | None = None,
    polish: bool = False,
    dns: bool = False,
    output: PathLike | None = None,
    comm: MPI.Intracomm | None = None,
) -> Summary:
    """Write the micro temperature and flux in a box, a slice or a line of a stored result. Collective over `comm`.

    Args:
        folder: the result folder of a run or a DNS.
        box: a low corner and then a high one, as one list. If flat, it is a slice or a line.
        line: two end points, as one list. A line is written as CSV too.
        time: that of any stored step, which in a DNS is a saved one; by default the last.
        polish: also solve the true equation there.
        dns: cut the folder's DNS, though it holds a run too.
        output: an .xdmf file, or a folder for zoom.xdmf; by default `folder`.
        comm: the ranks that take part; by default all.

    Returns:
        The file's path, the time, the "min" and "max" of each of the "fields", and "warnings".
    """
    comm, source = communicator(comm), Path(folder)
    if (box is None) == (line is None):
        raise InputError(f"give either {option('box')}, with two corners, or {option('line')}, with two ends.")
    path = on_root(comm, lambda: _target(source, output))
    dns = dns or on_root(comm, lambda: Series.exists(source, "dns") and not Series.exists(source, "macro"))
    if dns and polish:
        raise InputError(f"a DNS has solved the true equation already. Leave {option('polish', True)} out.")
    solution = DirectResult(source, comm) if dns else stored_solution(source, comm)
    cutout = Cutout.box(solution, box) if box is not None else Cutout.line(solution, () if line is None else line)
    step = step_at(solution, time)
    if isinstance(solution, PartSolution):
        check_size(solution, cutout, MOST_NODES)
    on_root(comm, lambda: check_writable(path.parent))
    # Only a result folder is locked and logged into.
    with open_folder(source, comm) if path.parent.resolve() == source.resolve() else nullcontext():
        result: dict[str, Any] = {"format": FORMAT, "file": str(path), "time": float(solution.times[step])}
        if isinstance(solution, PartSolution):
            result |= _of_run(solution, path, step, cutout, comm, polish=polish)
        else:
            result |= _of_dns(solution, path, step, cutout, comm)
        if len(cutout.between) == 1:
            on_root(comm, lambda: _write_line(path, cutout))
        on_root(comm, lambda: write_text(path.with_suffix(".json"), json.dumps(result, indent=1) + "\n"))
        return result


def _of_run(
    solution: PartSolution, path: Path, step: int, cutout: Cutout, comm: MPI.Intracomm, *, polish: bool
) -> Summary:
    polisher, warnings = stored_polisher(solution, comm) if polish else None, []
    found = export(solution, path, [step], comm, cutout=cutout, polisher=polisher)
    if polisher:
        warnings = range_warnings(solution.phase_laws, *np.sort([solution.lawful_range[0], found.highest[-1]]))
        warnings += polisher.warnings(comm)
    ranges = zip(found.names, found.lowest.tolist(), found.highest.tolist(), strict=True)
    return {"fields": {name: {"min": low, "max": high} for name, low, high in ranges}, "warnings": warnings}


def _of_dns(result: DirectResult, path: Path, frame: int, cutout: Cutout, comm: MPI.Intracomm) -> Summary:
    low, high = export_dns(result, path, frame, cutout, comm)
    sampled = ["The DNS is a sampled one, so this has only its resolved cells."] * bool(stored_sampling(result.series))
    return {"fields": {"dns": {"min": low, "max": high}}, "warnings": sampled}


def stored_solution(folder: Path, comm: MPI.Intracomm = MPI.COMM_SELF) -> PartSolution:
    """The run that a folder holds, with the case that it was made from. Collective."""

    def stored_case() -> Case:
        if not Series.exists(folder, "macro"):
            raise InputError(f"{folder} holds no multi-scale run. Make one with `hpchoms run CASE -o {folder}`.")
        return parse_case(Series(folder, "macro").notes["case"])

    return PartSolution(together(comm, stored_case), folder, comm)


def check_size(solution: PartSolution, cutout: Cutout | None, most: float) -> None:
    """Refuse a cutout, or the whole part, whose cells have more than `most` nodes."""
    nodes = 0.0
    for region in solution.microstructures:
        size = len(region.library.mesh.points)
        try:
            nodes += size * len(region.lattice.cells(cutout.bands(region) if cutout else (), most=most / size))
        except TooManyCells as error:
            nodes += size * error.count
    if nodes > most:
        raise InputError(
            f"the region's cells have about {nodes:,.0f} nodes, and the limit is {most:,.0f}. Choose a smaller one."
        )


def _target(source: Path, output: PathLike | None) -> Path:
    path = source / "zoom.xdmf" if output is None else Path(output)
    path = path if path.suffix == ".xdmf" else path / "zoom.xdmf"
    if ":" in path.name:
        raise InputError(f"{path.name}: XDMF cannot refer to a file with a colon in its name. Choose another.")
    first, _, rest = path.stem.lower().partition(".")
    if first in _TAKEN and (rest in ("", "checkpoint") or first == "library"):
        raise InputError(f"{path} has the name of a stored result. Choose another.")
    # Files of the same stem may be a mesh, a table or another program's results.
    present = [file for suffix in _WRITTEN if (file := path.with_suffix(suffix)).exists()]
    if present and not _is_zoom(path):
        raise InputError(f"writing {path.name} would replace {present[0]}, which is not a zoom. Choose another name.")
    return path


def _is_zoom(path: Path) -> bool:
    with suppress(InputError):
        return "temperature" in Reader(path.with_suffix(".h5"), "fields").notes["fields"]
    with suppress(OSError, ValueError, TypeError):
        return not path.with_suffix(".h5").exists() and set(json.loads(path.with_suffix(".json").read_bytes())) >= _KEYS
    return False


def step_at(solution: PartSolution | DirectResult, time: float | None) -> int:
    """The stored step at a time; by default the last."""
    if time is None:
        return len(solution.times) - 1
    times = solution.times
    step = int(np.abs(times - time).argmin())
    if not abs(times[step] - time) <= 1e-6 * times[-1]:
        raise InputError(
            f"{option('time', time)} is not a stored time. The nearest is {times[step]:.9g}; "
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
