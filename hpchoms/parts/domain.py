"""The mesh of a part that is not a box: a ball, or a mesh, .geo or STEP file. One rank builds it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hpchoms.arrays import Array
from hpchoms.case import Case, Domain
from hpchoms.case.regions import Region, regions
from hpchoms.case.sections.domain import CAD
from hpchoms.errors import InputError
from hpchoms.mesh.arcs import with_arcs
from hpchoms.mesh.boundary import part_mesh
from hpchoms.mesh.cad.imprint import imprint
from hpchoms.mesh.cad.session import gmsh_session, nodes, set_size, simplices
from hpchoms.mesh.cad.solids import add_ellipsoid, ball_volume
from hpchoms.mesh.limits import ELEMENTS_ACROSS, check_nodes, estimate_nodes
from hpchoms.mesh.simplex import Mesh, centres
from hpchoms.parts.claims import box_of, check_filled, claimed, cut_notes
from hpchoms.parts.inner import check_inner_facets
from hpchoms.readers.cad import surface_arcs
from hpchoms.readers.groups import called, listed
from hpchoms.readers.imported import Imported
from hpchoms.readers.part import read_part


def build_domain(case: Case) -> Mesh:
    """The part with the region of each element, its whole outer boundary and the names on it.

    It is not yet refined, and has neither axes nor doubled nodes.
    """
    domain, known = case.domain, regions(case)
    assert domain is not None
    part = _ball(domain, known) if domain.mesh is None else _from_file(case, known)
    groups = _groups(known, part, domain)
    middle = centres(part.points, part.elements)
    numbers = claimed(known, middle, groups)
    mesh = with_arcs(part_mesh(part.points, part.elements, numbers, part.boundaries), part.arcs)
    check_filled(known, numbers, middle.__getitem__, np.array([mesh.points.min(axis=0), mesh.points.max(axis=0)]))
    check_inner_facets(case, mesh)
    return replace(mesh, notes=(*part.notes, *cut_notes(known, part.points, part.elements, groups)))


def _boxes(known: Sequence[Region], dim: int) -> Array:
    return np.array([box_of(region, dim) for region in known if region.box]).reshape(-1, 2, dim)


def _from_file(case: Case, known: Sequence[Region]) -> Imported:
    domain = case.domain
    assert domain is not None and domain.mesh is not None
    path, scale = domain.mesh, domain.scale

    def read(case: Case, boxes: Array | None = None) -> Imported:
        part = read_part(case, boxes)
        case.require_dimension(part.points.shape[1], path)
        return replace(part, points=part.points * scale, arcs=None if part.arcs is None else part.arcs * scale)

    boxed = [region for region in known if region.box]
    if not boxed or path.suffix.lower() not in CAD:
        return read(case)
    if domain.mesh_size is None and path.suffix.lower() == ".geo":
        # A script's own sizes do not survive cutting. Keep its mesh if that follows the boxes, else its mean size.
        own = read(case)
        groups, corners = _groups(known, own, domain), own.points[own.elements]
        filled = np.isin([region.number for region in boxed], claimed(known, corners.mean(axis=1), groups)).all()
        if filled and not list(cut_notes(known, own.points, own.elements, groups)):
            return own
        size = float(np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).mean())
        case = case.model_copy(update={"domain": domain.model_copy(update={"mesh_size": size})})
    assert boxed[0].box is not None
    return read(case, _boxes(known, len(boxed[0].box.min)) / scale)


def _groups(known: Sequence[Region], part: Imported, domain: Domain) -> dict[int, Array]:
    """The elements of each region that names groups."""
    members: dict[int, Array] = {}
    for region in known:
        found = {label: called(label, part.regions) for label in region.group or ()}
        for label in (label for label, groups in found.items() if not groups):
            problem = f'region "{region.name}": {domain.mesh} has no volume group {label!r}'
            if str(label) in part.boundaries:
                problem += ", only a boundary of that name"
            if not part.regions:
                raise InputError(f"{problem}. It has no groups of elements at all: give the region a box instead.")
            raise InputError(f"{problem}. It has: {listed(part.regions)}.")
        if found:
            members[region.number] = np.concatenate([group.members for groups in found.values() for group in groups])
    return members


def _ball(domain: Domain, known: Sequence[Region]) -> Imported:
    assert domain.ball is not None
    center, radius = np.array(domain.ball.center, float), domain.ball.radius
    dim = len(center)
    size = domain.mesh_size / radius if domain.mesh_size else 2 / ELEMENTS_ACROSS
    check_nodes(estimate_nodes(ball_volume(1.0, dim), size, dim), "domain.mesh_size")
    with gmsh_session("domain.ball cannot be meshed") as gmsh:
        ball = add_ellipsoid(gmsh.model.occ, np.zeros(dim), np.ones(dim))  # OpenCASCADE's tolerances are absolute
        imprint(gmsh, [ball], [], (_boxes(known, dim) - center) / radius)
        gmsh.model.occ.synchronize()
        set_size(gmsh, size, 1.0)
        gmsh.model.mesh.generate(dim)
        points, elements = center + radius * nodes(gmsh, dim), simplices(gmsh, dim)
        return Imported(points, elements, [], {}, arcs=center + radius * surface_arcs(gmsh, dim)[:, :, :dim])
