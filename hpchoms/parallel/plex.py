"""The raw PETSc calls that petsc4py lacks."""

import ctypes

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from hpchoms.arrays import Array
from hpchoms.parallel.collective import share

INDEX_LIMIT = int(np.iinfo(PETSc.IntType).max)


def build_plex(comm: MPI.Intracomm, elements: Array, nodes: int) -> PETSc.DMPlex:
    """An uninterpolated DMPlex of each rank's elements, given in global node numbers. Collective.

    Its local vertices are the nodes of the local elements, in ascending order.
    """
    index = np.ctypeslib.as_ctypes_type(PETSc.IntType)
    cells = np.ascontiguousarray(elements, PETSc.IntType)
    chunk = share(nodes, comm)
    plex = PETSc.DMPlex().create(comm)
    plex.setDimension(cells.shape[1] - 1)
    code = ctypes.CDLL(PETSc.__file__).DMPlexBuildFromCellListParallel(
        ctypes.c_void_p(plex.handle),
        index(len(cells)),
        index(chunk.stop - chunk.start),
        index(nodes),
        index(cells.shape[1]),
        ctypes.c_void_p(cells.ctypes.data),
        None,
        None,
    )
    _check(code)
    return plex


def has_package(name: str) -> bool:
    """Whether PETSc was built with an external package."""
    found = ctypes.c_int()
    _check(ctypes.CDLL(PETSc.__file__).PetscHasExternalPackage(name.encode(), ctypes.byref(found)))
    return bool(found.value)


def option_used(name: str) -> bool:
    """Whether PETSc has read an option, named without its dash, on this rank."""
    used = ctypes.c_int()
    _check(ctypes.CDLL(PETSc.__file__).PetscOptionsUsed(None, name.encode(), ctypes.byref(used)))
    return bool(used.value)


def _check(code: int) -> None:
    if code:
        raise PETSc.Error(code)
