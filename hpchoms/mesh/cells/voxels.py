"""A unit cell from a voxel image whose labels or grey levels are the phases."""

from dataclasses import replace
from math import factorial
from pathlib import Path

import numpy as np

from hpchoms.arrays import Array
from hpchoms.case import Case
from hpchoms.errors import InputError
from hpchoms.mesh.readers.images import read_image
from hpchoms.mesh.simplex import Mesh
from hpchoms.mesh.structured import unit_grid


def voxel_cell(case: Case, path: Path) -> tuple[Mesh, Array]:
    """The cell, and the image's voxel counts along x, y and z."""
    cell = case.cell
    assert cell is not None
    image = _in_xyz_order(read_image(path, cell.dataset, cell.axes, cell.coarsen), cell.axes, case.dim, path)
    phases = _phases(case, image, path)
    if cell.coarsen > 1:
        phases = _coarsened(phases, cell.coarsen, list(case.phases), path)
    per_element = np.repeat(phases.ravel().astype(np.int32), factorial(phases.ndim))
    return replace(unit_grid(phases.shape), phases=per_element), np.array(image.shape, float)


def _in_xyz_order(image: Array, axes: str | None, dim: int | None, path: Path) -> Array:
    stored = " x ".join(map(str, image.shape)) or "one"
    dim = len(axes) if axes else dim
    while image.ndim > (dim or 2) and 1 in image.shape:
        image = image.squeeze(image.ndim - 1 if image.shape[-1] == 1 else image.shape.index(1))
    if image.ndim not in ((dim,) if dim else (2, 3)):
        wanted = f"the case is {dim}D" if dim else "an image has two or three axes"
        raise InputError(f"{path} holds {stored} values, but {wanted}.")
    axes = axes or "zyx"[-image.ndim :]
    return image.transpose([axes.index(axis) for axis in "xyz"[: image.ndim]])


def _phases(case: Case, image: Array, path: Path) -> Array:
    names = list(case.phases)
    phases = np.full_like(image, -1, np.int16)
    for number, (name, phase) in enumerate(case.phases.items()):
        own = np.zeros_like(image, bool)
        for label in phase.id or ():
            if isinstance(label, str):
                raise InputError(f"phases.{name}.id: the labels of {path} are numbers, not '{label}'.")
            own |= image == label
        if phase.range is not None:
            own |= (image >= phase.range[0]) & (image <= phase.range[1])
        shared = own & (phases >= 0)
        if shared.any():
            raise InputError(
                f"{path}: voxels with {_listed(image[shared])} belong to both "
                f"phases.{names[phases[shared][0]]} and phases.{name}. Ranges include both their ends."
            )
        phases[own] = number
    phases[phases < 0] = case.leftover_phase
    if (phases < 0).any():
        raise InputError(
            f"{path}: voxels with {_listed(image[phases < 0])} have no phase. "
            f"The image has {_listed(image)}. Give each to a phase with phases.NAME.id or phases.NAME.range."
        )
    return phases


def _listed(values: Array) -> str:
    distinct = np.unique(values).astype(float)
    if len(distinct) > 12:
        return f"values from {distinct[0]:.8g} to {distinct[-1]:.8g}"
    return ("values " if len(distinct) > 1 else "value ") + ", ".join(f"{value:.8g}" for value in distinct)


def _coarsened(phases: Array, factor: int, names: list[str], path: Path) -> Array:
    """The commonest phase of each block. Where `factor` leaves a rest, blocks differ by a voxel."""
    edges = [np.linspace(0, n, max(round(n / factor), 1) + 1).round().astype(int) for n in phases.shape]
    # A voxel at the centre breaks ties, so that they favour no phase.
    central = phases[np.ix_(*((ends[:-1] + ends[1:]) // 2 for ends in edges))]
    best, most, present = central.copy(), np.zeros(central.shape, np.int32), []
    for number in range(len(names)):
        votes = phases == number
        for axis, ends in enumerate(edges):
            votes = np.add.reduceat(votes, ends[:-1], axis, dtype=np.min_scalar_type(2 * (2 * factor) ** 3))
        present.append(votes.any())
        votes = 2 * votes + (central == number)
        best[votes > most], most = number, np.maximum(most, votes)
    for number, name in enumerate(names):
        if present[number] and not (best == number).any():
            raise InputError(f"{path}: cell.coarsen = {factor} leaves nothing of phase '{name}'. Lower it.")
    return best
