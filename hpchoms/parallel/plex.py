"""DMPlex from arrays and back, with the raw PETSc calls that petsc4py lacks."""

import ctypes
from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from hpchoms.arrays import Array

INDEX_LIMIT = int(np.iinfo(PETSc.IntType).max)
_Index = np.ctypeslib.as_ctypes_type(PETSc.IntType)


def build_plex(comm: MPI.Intracomm, points: Array, elements: Array) -> PETSc.DMPlex:
    """An uninterpolated DMPlex of each rank's (elements, dim + 1) and (nodes, dim) points. Collective.

    Its local points are the elements and then the nodes, in their order. `share_points` joins the ranks.
    """
    dim = points.shape[1]
    cells, points = np.ascontiguousarray(elements, PETSc.IntType), np.ascontiguousarray(points, PETSc.RealType)
    plex = PETSc.DMPlex().create(comm)
    plex.setDimension(dim)
    _call("DMPlexBuildFromCellList", plex, _Index(len(cells)), _Index(len(points)), _Index(dim + 1), cells)
    _call("DMPlexBuildCoordinatesFromCellList", plex, _Index(dim), points)
    return plex


def share_points(plex: PETSc.DMPlex, ghosts: Array, owners: Array, originals: Array) -> None:
    """Say of which point of which rank each of this rank's ghost points is a copy. Collective."""
    star_forest = plex.getPointSF()
    remote = np.column_stack([owners, originals]).astype(PETSc.IntType)
    star_forest.setGraph(plex.getChart()[1], ghosts.astype(PETSc.IntType), remote.ravel())
    plex.getCoordinateDM().setPointSF(star_forest)


def set_label(plex: PETSc.DMPlex, name: str, strata: Mapping[int, Array]) -> None:
    """Make a label from the ascending points of each value. Every rank must make the same labels."""
    plex.createLabel(name)
    label = plex.getLabel(name)
    for value, points in strata.items():
        label.setStratumIS(value, PETSc.IS().createGeneral(points.astype(PETSc.IntType), MPI.COMM_SELF))


def set_vertex_section(plex: PETSc.DMPlex) -> None:
    """Put one unknown on each vertex. `createSection` would list the cells too, and take ten times as long."""
    section, vertices = PETSc.Section().create(plex.comm), plex.getDepthStratum(0)
    section.setChart(*vertices)
    for vertex in range(*vertices):
        section.setDof(vertex, 1)
    section.setUp()
    plex.setSection(section)


def corners(plex: PETSc.DMPlex, depth: int) -> Array:
    """(simplices, depth + 1): the vertices, ascending and counted from 0, of an interpolated mesh's edges or cells."""
    if depth == 0:
        start, end = plex.getDepthStratum(0)
        return np.arange(end - start, dtype=np.int32)[:, None]
    start, end = plex.getDepthStratum(depth)
    pointer = ctypes.POINTER(_Index)()
    _call("DMPlexGetCones", plex, ctypes.byref(pointer))
    cone_section = ctypes.c_void_p()
    _call("DMPlexGetConeSection", plex, ctypes.byref(cone_section))
    offset = _Index()
    _call("PetscSectionGetOffset", cone_section, _Index(start), ctypes.byref(offset))
    cones = np.ctypeslib.as_array(pointer, (offset.value + (end - start) * (depth + 1),))[offset.value :]
    facets = corners(plex, depth - 1)[cones - plex.getDepthStratum(depth - 1)[0]]
    # Each vertex is in all the facets of a simplex but one.
    return np.sort(facets.reshape(end - start, -1), axis=1)[:, ::depth]


def has_package(name: str) -> bool:
    """Whether PETSc was built with an external package."""
    found = ctypes.c_int()
    _call("PetscHasExternalPackage", name.encode(), ctypes.byref(found))
    return bool(found.value)


def option_used(name: str) -> bool:
    """Whether PETSc has read an option, named without its dash, on this rank."""
    used = ctypes.c_int()
    _call("PetscOptionsUsed", None, name.encode(), ctypes.byref(used))
    return bool(used.value)


@cache
def _petsc() -> ctypes.CDLL:
    return ctypes.CDLL(PETSc.__file__)


def _call(name: str, *arguments: Any) -> None:
    if code := getattr(_petsc(), name)(*map(_raw, arguments)):
        raise PETSc.Error(code)


def _raw(argument: Any) -> Any:
    if isinstance(argument, PETSc.Object):
        return ctypes.c_void_p(argument.handle)
    return ctypes.c_void_p(argument.ctypes.data) if isinstance(argument, np.ndarray) else argument
