"""`hpchoms offline --effective-only`, and the bounds on the conductivity of an image. Everything here is collective."""

import shutil
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from hpchoms.arrays import Array
from hpchoms.case import Case
from hpchoms.offline.libraries import Libraries
from hpchoms.offline.library import Library
from hpchoms.offline.voxels.bounds import library_lower
from hpchoms.parallel.collective import on_root
from hpchoms.stages.folder import Folder, Summary, read_summary

ASIDE = "effective"  # the subfolder for the summary, where the folder's own tells of something else
_SCRATCH = "effective.parts"  # has the finished temperatures, so that a stopped job goes on from them
_BLOCKED = 1e-9  # of the best direction's k: what round-off leaves of one that pores cut


def run_effective(folder: Folder, case: Case, cells: Case, describe: Callable[[Libraries], Summary]) -> Summary:
    """Solve the first-order problems alone, and store only the summary that `describe` makes of them.

    `cells` is the case with a region for each cell that is to be solved.
    """
    comm, scratch, target = folder.comm, folder.path / _SCRATCH, folder
    if on_root(comm, lambda: _holds_results(folder.path)):
        target = Folder(folder.path / ASIDE, comm)
        folder.say(f"offline: {folder.path} keeps its results as they are; this summary goes to {target.path}")
    on_root(comm, lambda: scratch.mkdir(exist_ok=True))
    libraries = Libraries(cells, scratch, comm, first_order=True)
    libraries.ensure(folder.say)
    parts = describe(libraries)
    on_root(comm, lambda: target.path.mkdir(exist_ok=True))
    summary = target.record(case, parts)
    on_root(comm, lambda: shutil.rmtree(scratch, ignore_errors=True))
    return summary


def _holds_results(path: Path) -> bool:
    """Whether the folder's summary and resolved case belong to a run or a library."""
    stages = set(read_summary(path).get("stages", {})) - {"offline"}
    return bool(stages or any(path.glob("library*.h5")) or any(path.glob("*.steps")))


class ImageBounds(NamedTuple):
    lower: list[list[float]]  # at each temperature, the diagonal
    notes: list[str]  # warnings


def image_bounds(
    case: Case, library: Library, at: Array, upper: Array, comm: MPI.Intracomm, key: str = "cell"
) -> ImageBounds | None:
    """For the library of `case.cell`, if that is an image. `upper` is its conductivity `at` these temperatures.

    `key` is what messages call the cell.
    """
    cell = case.cell
    if cell is None or cell.image is None or library.radiation:
        return None
    upper = np.diagonal(upper, axis1=1, axis2=2)
    # Where the bounds meet, as in a laminate, round-off must not cross them.
    lower = np.clip(library_lower(case, library, at, comm), 0, np.maximum(upper, 0))
    conducting = upper > _BLOCKED * upper.max(axis=1, keepdims=True)
    gaps = np.divide(upper - lower, upper, out=np.zeros_like(lower), where=conducting)
    if gaps.max() <= case.accuracy.tolerance:
        return ImageBounds(lower.tolist(), [])
    worst = row, axis = np.unravel_index(np.argmax(gaps >= (1 - 1e-4) * gaps.max()), gaps.shape)
    name = "xyz"[axis]
    text = (
        f"{key}: the image is too coarse for its contrast. At T = {at[row]:.6g}, k_{name}{name} lies between "
        f"{lower[worst]:.4g} and {upper[worst]:.4g}, {100 * gaps[worst]:.3g} % apart, and accuracy.tolerance is "
        f"{100 * case.accuracy.tolerance:.3g} %. The upper bound is the one used. "
    )
    if not lower[worst]:
        text += "What conducts that way touches only at the voxels' edges or corners, or too weakly to resolve. "
    if cell.coarsen > 1:
        text += f"Both are those of the coarsened image, which is another material: lower {key}.coarsen."
    else:
        parts = (2 * cell.split) ** library.dim
        text += f"{key}.split = {2 * cell.split} cuts each voxel into {parts}, and narrows the gap."
    if case.preset.cell_faces != "periodic":
        text += " Held faces widen it too."
    return ImageBounds(lower.tolist(), [text])
