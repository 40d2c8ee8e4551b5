"""Both bounds on the conductivity of an image: linear elements give the upper one, finite volumes the lower."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from hpchoms.arrays import Array
from hpchoms.case import Case, PhaseLaws
from hpchoms.cells.build import cell_period
from hpchoms.cells.voxels import open_voxels
from hpchoms.offline.library import Library, wiener_bounds
from hpchoms.offline.voxels.effort import check_memory
from hpchoms.offline.voxels.elements import first_order_moments
from hpchoms.offline.voxels.grid import Grid
from hpchoms.offline.voxels.reading import read_voxels
from hpchoms.offline.voxels.volumes import Fluxes, Pairs, lower_bound, solve_fluxes
from hpchoms.parallel.collective import together


class Bounds(NamedTuple):
    upper: Array  # (dim, dim)
    lower: Array  # (dim,): the diagonal
    fractions: Array  # (phases,) of the cell; 0 for a void phase


def scan_bounds(case: Case, temperature: float, comm: MPI.Intracomm, *, coarsen: int = 1, split: int = 1) -> Bounds:
    """Of the image of `case.cell` with these settings in place of its own. Collective; nothing is stored.

    The faces are periodic or mirrored, and all contact is perfect. Raises InputError if the job lacks the memory.
    """
    grid = _read_grid(case, comm, coarsen=coarsen, split=split)
    k = PhaseLaws(case, grid.dim).conductivity(np.array([float(temperature)]))
    lower = lower_bound(_fluxes_at(grid, k), k)[0]
    moments = first_order_moments(grid, k[:, 0])
    return Bounds(np.einsum("paibj,pij->ab", moments, k[:, 0]), lower, grid.fractions)


def library_lower(case: Case, library: Library, temperature: Array, comm: MPI.Intracomm) -> Array:
    """(temperatures, dim): the diagonal of a lower bound for the library of `case.cell`, an image. Collective."""
    assert case.cell is not None
    phase_laws = PhaseLaws(case, library.dim)
    laws = library.laws(phase_laws, library.edges.max())
    if "grid" in library.notes:
        fluxes = Fluxes(library.file["flux_means"], library.file["flux_moments"])
    else:
        grid = _read_grid(case, comm, coarsen=case.cell.coarsen, split=case.cell.split)
        between = [phase_laws.interfaces[number] for number in library.interfaces]
        fluxes = _fluxes_at(grid, laws.tensors(library.temperatures), between)
    # Strongly anisotropic fibres of few voxels can leave a uniform flux the better one.
    uniform = np.diagonal(wiener_bounds(library, phase_laws, temperature)[0], axis1=1, axis2=2)
    return np.maximum(lower_bound(fluxes, laws.tensors(temperature)), uniform)


def _read_grid(case: Case, comm: MPI.Intracomm, *, coarsen: int, split: int) -> Grid:
    image = replace(together(comm, lambda: open_voxels(case)), coarsen=coarsen, split=split, mirror=False)
    check_memory(image.shape, comm, functions=False, oriented=image.oriented)
    return read_voxels(case, image, comm).grid(cell_period(case, image.edges / image.edges[0]))


def _fluxes_at(grid: Grid, tensors: Array, between: Pairs = ()) -> Fluxes:
    """A state for each distinct one of the tensors of `CellLaws`."""
    distinct = np.unique(tensors.swapaxes(0, 1), axis=0)
    found = [solve_fluxes(grid, k, between) for k in distinct]
    return Fluxes(*map(np.array, zip(*found, strict=True)))
