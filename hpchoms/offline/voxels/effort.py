"""How far an image's problems are solved, and whether the job has the memory for them."""

from math import prod, sqrt

import numpy as np
from mpi4py import MPI

from hpchoms.arrays import Array
from hpchoms.errors import InputError, option
from hpchoms.offline.voxels.grid import Grid
from hpchoms.parallel.memory import available_bytes

# Relative errors of a cell function in the energy norm. That of k is the square.
_FOR_CONDUCTIVITY, _FOR_FUNCTIONS, _FOR_SMALL = 3e-4, 1e-5, 1e-8
_MILD_CONTRAST = 10.0  # up to which those hold as they are
_POROUS_CONTRAST = 1000.0  # what pores count for
_SMALL = 50_000  # voxels, whose problems take less time than starting the program
# Bytes a voxel, a little under what was measured: for k alone; more for a library; more for fibre directions.
_FIRST_ORDER_BYTES, _LIBRARY_BYTES, _AXES_BYTES = 50, 128, 80


def tolerance(grid: Grid, tensors: Array, *, functions: bool) -> float:
    """For the phases' tensors. Good conductors that nearly touch hide up to the contrast times the error estimated."""
    if grid.slab.total <= _SMALL:
        return _FOR_SMALL
    usual = _FOR_FUNCTIONS if functions else _FOR_CONDUCTIVITY
    return max(usual * sqrt(_MILD_CONTRAST / contrast(grid, tensors)), _FOR_SMALL)


def contrast(grid: Grid, tensors: Array) -> float:
    """Of the phases' tensors, as far as it makes their problems harder."""
    principal = np.linalg.eigvalsh(tensors[: len(grid.solid)][grid.solid])
    return float(max(principal.max() / principal.min(), _POROUS_CONTRAST if grid.porous else _MILD_CONTRAST))


def needed_bytes(shape: tuple[int, ...], *, functions: bool, oriented: bool) -> float:
    return float(_FIRST_ORDER_BYTES + np.dot([_LIBRARY_BYTES, _AXES_BYTES], [functions, oriented])) * prod(shape)


def check_memory(shape: tuple[int, ...], comm: MPI.Intracomm, *, functions: bool, oriented: bool) -> None:
    """Raises InputError if the solve surely does not fit. Collective."""
    if (needed := needed_bytes(shape, functions=functions, oriented=oriented)) > (available := available_bytes(comm)):
        less = f", or ask for {option('effective_only', True)}" if functions else ""
        raise InputError(
            f"the cell's {' x '.join(map(str, shape))} voxels need about {needed / 1e9:.3g} GB, and the job has "
            f"{available / 1e9:.3g}. Use more nodes, raise cell.coarsen, lower cell.split or crop the image{less}."
        )
