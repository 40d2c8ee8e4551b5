"""Finishing an unstructured mesh of the unit square or cube."""

import numpy as np

from hpchoms.arrays import Array
from hpchoms.case.walls import side_names
from hpchoms.errors import InputError
from hpchoms.mesh.boundary import side_tags
from hpchoms.mesh.measure import signed_volumes
from hpchoms.mesh.periodic import MATCH, CellMesh, periodic_labels
from hpchoms.mesh.simplex import Mesh, centres
from hpchoms.mesh.topology import first_alike, outer_facets, point_labels, tidy

FLAT = 1e-4  # how far a face's nodes may lie from its plane: files round their coordinates
_FULL = 1e-6  # how much of a full cell's volume that rounding may lose or gain


def unit_cell(points: Array, elements: Array, phases: Array, failure: str, *, pores: bool = False) -> Mesh:
    """Put face nodes exactly on their faces and opposite their partners, and check that the cell is full.

    With `pores` it need not be; their walls are left out of the facets. `phases` are only carried along.
    """
    points, elements, phases, _ = tidy(points, elements, phases)
    facets = outer_facets(elements)
    tags = side_tags(points, facets, FLAT)
    for tag in range(2 * points.shape[1]):
        points[facets[tags == tag], tag // 2] = tag % 2
    _check_full(points, elements, facets[tags < 0], failure, pores)
    facets, tags = facets[tags >= 0], tags[tags >= 0]
    border = np.unique(facets)
    on_face = (points[border] == 0) | (points[border] == 1)
    partners = points[border[first_alike(periodic_labels(points[border], MATCH))]]
    points[border] = np.where(on_face, points[border], partners)
    return Mesh(points, elements, phases, facets, tags, side_names(points.shape[1]))


def solid_fractions(mesh: Mesh, phases: int) -> Array:
    """The share of the whole unit cell that each phase's elements fill. With pores they add up to less than 1."""
    sizes = np.bincount(mesh.phases, np.abs(signed_volumes(mesh.points, mesh.elements)), phases)
    return sizes if isinstance(mesh, CellMesh) and sizes.sum() < 1 - _FULL else sizes / sizes.sum()


def _check_full(points: Array, elements: Array, loose: Array, failure: str, pores: bool) -> None:
    filled = signed_volumes(points, elements).sum()
    if filled < 1 - _FULL and not pores:
        raise InputError(
            f"{failure}: the elements fill only {100 * filled:.6g} % of their bounding box. A cell must be a "
            "full box with edges along the axes. If the rest is pores, set cell.pores = true."
        )
    if filled > 1 + _FULL:
        raise InputError(
            f"{failure}: the elements overlap, and fill {100 * filled:.6g} % of their bounding box. "
            "Cut the inclusions out of the matrix before meshing (BooleanFragments in Gmsh)."
        )
    if len(loose) and filled < 1 - _FULL:
        # Of the pores' walls, only two that lie on each other are a crack.
        places = point_labels(centres(points, loose), MATCH)
        loose = loose[np.bincount(places)[places] > 1]
    if len(loose):
        where = ", ".join(f"{value:.3g}" for value in points[loose[0]].mean(axis=0))
        raise InputError(
            f"{failure}: {len(loose)} element faces inside the cell have no neighbour, the first at "
            f"({where}) in unit-cell coordinates. The phases must share their nodes where they meet."
        )
