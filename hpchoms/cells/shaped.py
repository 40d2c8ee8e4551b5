"""The Gmsh mesh of a unit cell made of shapes, the same on opposite faces."""

from contextlib import suppress
from itertools import product
from typing import Any

import numpy as np

from hpchoms.arrays import Array
from hpchoms.cells.surfaces import PLANE, Quadrics, ShapeSurfaces
from hpchoms.cells.unit import unit_cell
from hpchoms.errors import InputError
from hpchoms.mesh.cad.session import Entity, gmsh_session, nodes, phased_simplices, set_size, simplices
from hpchoms.mesh.cad.solids import add_box, add_solid, fragment, in_space, keep_only
from hpchoms.mesh.measure import signed_volumes
from hpchoms.mesh.periodic import faces_match
from hpchoms.mesh.shapes import Pattern
from hpchoms.mesh.simplex import Mesh
from hpchoms.mesh.topology import first_alike, point_labels

FAILURE = (
    "cell.inclusions cannot be meshed. Shapes that only just touch each other or a face are the usual "
    "cause: move or resize them a little, or give cell.divisions in place of cell.mesh_size"
)


# Where the seams of curved surfaces fall decides whether OpenCASCADE cuts opposite faces alike.
TURNS = (0.0, 0.7, 1.9, 2.6, 4.1)
FINE = 0.045  # below this size Gmsh's HXT, four times faster but less proven, is tried before its Delaunay
_ON_SURFACE = 1e-4  # of a solid's radius
_TESTED = 16  # nodes of a surface, which tell its solid


def shaped_cell(pattern: Pattern, size: float, *, dense: bool = False) -> tuple[Mesh, ShapeSurfaces | None]:
    """The mesh, and its phases' surfaces if some are curved. In a `dense` packing, HXT leaves fewer slivers."""
    if pattern.dim == 3 and (dense or size < FINE):
        with suppress(InputError):
            return _attempt(pattern, size, TURNS[0], quick=True)
    for turn in TURNS[:-1]:
        with suppress(InputError):
            return _attempt(pattern, size, turn)
    return _attempt(pattern, size, TURNS[-1])


def _attempt(pattern: Pattern, size: float, turn: float, *, quick: bool = False) -> tuple[Mesh, ShapeSurfaces | None]:
    dim = pattern.dim
    with gmsh_session(FAILURE) as gmsh:
        regions = add_cell(gmsh.model, pattern, np.ones(dim), turn)
        gmsh.option.setNumber("Geometry.Tolerance", 1e-6)  # of the pairing; cuts are no more exact than this
        for axis in range(dim):
            _pair_faces(gmsh.model, dim, axis)
        set_size(gmsh, size, pattern.finest, pattern.elements_round)
        if quick:
            gmsh.option.setNumber("Mesh.Algorithm3D", 10)
        gmsh.model.mesh.generate(dim)
        points, (elements, phases) = nodes(gmsh, dim), phased_simplices(gmsh, regions)
        borders = _borders(gmsh, regions)
    try:
        mesh = unit_cell(points, elements, phases, "cell")
    except InputError:
        raise InputError(f"{FAILURE}.") from None
    if not faces_match(mesh) or signed_volumes(mesh.points, mesh.elements).min() < 1e-16:
        raise InputError(f"{FAILURE}.")
    return mesh, _surfaces(pattern, borders, points, mesh)


def _borders(gmsh: Any, regions: dict[Entity, int]) -> list[tuple[Array, bool]]:
    """The facets of each surface between two phases, and whether it is flat."""
    model, dim, found = gmsh.model, next(iter(regions))[0], []
    for face in model.getEntities(dim - 1):
        if len({regions.get((dim, int(tag))) for tag in model.getAdjacencies(*face)[0]}) > 1:
            found.append((simplices(gmsh, *face), model.getType(*face) in ("Line", "Plane")))
    return [(facets, flat) for facets, flat in found if len(facets)]


def _surfaces(pattern: Pattern, borders: list[tuple[Array, bool]], points: Array, mesh: Mesh) -> ShapeSurfaces | None:
    """The `borders` number Gmsh's `points`, from which the mesh was finished."""
    if all(flat for _, flat in borders):
        return None
    from scipy.spatial import cKDTree

    quadrics, solids = Quadrics.of(pattern.solids), []
    for facets, flat in borders:
        own = np.unique(facets)
        misses = np.abs(quadrics.levels(points[own[:: 1 + len(own) // _TESTED]][None])[0] - 1).max(axis=1)
        solids.append(np.full(len(facets), PLANE if flat or misses.min() > _ON_SURFACE else misses.argmin()))
    facets = cKDTree(mesh.points).query(points[np.vstack([facets for facets, _ in borders])])[1]
    return ShapeSurfaces(facets.astype(np.int32), np.concatenate(solids), quadrics)


def add_cell(model: Any, pattern: Pattern, edges: Array, turn: float) -> dict[Entity, int]:
    """Put one cell at the origin of the model. Returns the phase of each of its regions."""
    occ = model.occ
    # The solids are cut whole, not clipped first: an image outside then leaves its trace on the face too.
    cube = add_box(occ, 0 * edges, edges)
    inside, *pieces = fragment(occ, [cube, *(add_solid(occ, solid, edges, turn) for solid in pattern.solids)])
    regions = dict.fromkeys(inside, pattern.matrix)
    for solid, own in zip(pattern.solids, pieces, strict=True):
        regions.update({piece: solid.phase for piece in own if piece in regions})
    if not inside:
        raise InputError(f"{FAILURE}.")
    keep_only(occ, inside, (piece for own in pieces for piece in own))
    return _mirror_vertices(model, edges, regions)


def _mirror_vertices(model: Any, edges: Array, regions: dict[Entity, int]) -> dict[Entity, int]:
    """Add the periodic images that vertices lack, as when a point of contact is on one face only."""
    dim = len(edges)
    corners = sorted(set(model.getBoundary(list(regions), combined=False, recursive=True)))
    faces = model.getBoundary(list(regions), oriented=False)
    corners += [entity for face in faces for entity in model.mesh.getEmbedded(*face) if entity[0] == 0]
    vertices = np.array([model.getValue(*vertex, [])[:dim] for vertex in corners]) / edges
    images = (vertices[:, None] + list(product((-1, 0, 1), repeat=dim))).reshape(-1, dim)
    points = np.concatenate([vertices, images[(np.abs(images - 0.5) < 0.5 + 1e-7).all(axis=1)]])
    missing = np.unique(first_alike(point_labels(points, 1e-5)))
    added = [(0, model.occ.addPoint(*in_space(point * edges))) for point in points[missing[missing >= len(vertices)]]]
    if not added:
        return regions
    pieces = fragment(model.occ, [*regions, *added])
    model.occ.synchronize()
    return {piece: phase for phase, own in zip(regions.values(), pieces, strict=False) for piece in own}


def _pair_faces(model: Any, dim: int, axis: int) -> None:
    low, low_marks = _faces(model, dim, axis, 0)
    high, high_marks = _faces(model, dim, axis, 1)
    distances = np.abs(high_marks[:, None] - low_marks).max(axis=2)
    if not 0 < len(low) == len(high) or distances.min(axis=1).max() > 1e-4:
        raise InputError(f"{FAILURE}.")
    translation = np.eye(4)
    translation[axis, 3] = 1
    masters = [low[index] for index in distances.argmin(axis=1)]
    model.mesh.setPeriodic(dim - 1, high, masters, translation.ravel().tolist())


def _faces(model: Any, dim: int, axis: int, side: int) -> tuple[list[int], Array]:
    """The pieces of one face of the cell, and marks that tell them apart: centre and size."""
    low, high = np.full(dim, -1.0), np.full(dim, 2.0)
    low[axis], high[axis] = side - 1e-5, side + 1e-5
    faces = model.getEntitiesInBoundingBox(*in_space(low, -1), *in_space(high, 1), dim - 1)
    marks = np.array([[*model.occ.getCenterOfMass(*face), model.occ.getMass(*face)] for face in faces])
    return [tag for _, tag in faces], np.delete(marks.reshape(-1, 4), axis, axis=1)
