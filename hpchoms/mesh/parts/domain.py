"""The mesh of a part that is not a box: a ball, or a mesh, .geo or STEP file."""

from pathlib import Path

import numpy as np

from hpchoms.case import Case, Domain
from hpchoms.errors import InputError
from hpchoms.mesh.boundary import part_mesh
from hpchoms.mesh.cad.session import gmsh_session, nodes, set_size, simplices
from hpchoms.mesh.cad.solids import add_ellipsoid, ball_volume
from hpchoms.mesh.limits import ELEMENTS_ACROSS, check_nodes, estimate_nodes
from hpchoms.mesh.readers.cad import CAD, mesh_cad
from hpchoms.mesh.readers.formats import read_mesh
from hpchoms.mesh.readers.imported import to_simplices
from hpchoms.mesh.readers.isolation import isolated
from hpchoms.mesh.simplex import Mesh


def build_domain(case: Case) -> Mesh:
    """The part in one phase, with its whole outer boundary and the names on it."""
    domain = case.domain
    assert domain is not None
    if domain.mesh is None:
        return _ball(domain)
    path = domain.mesh
    if path.suffix.lower() in CAD:
        raw = isolated(mesh_cad, path, domain.mesh_size and domain.mesh_size / domain.scale)
    else:
        raw = read_mesh(path, also=CAD)
    part = to_simplices(raw, path)
    check_dimension(case, part.points.shape[1], path)
    return part_mesh(part.points * domain.scale, part.elements, np.zeros(len(part.elements)), part.boundaries)


def check_dimension(case: Case, dim: int, path: Path) -> None:
    if case.dim not in (None, dim):
        raise InputError(f"{path} is {dim}D, but the rest of the case is {case.dim}D.")


def _ball(domain: Domain) -> Mesh:
    assert domain.ball is not None
    center, radius = np.array(domain.ball.center, float), domain.ball.radius
    dim = len(center)
    size = domain.mesh_size / radius if domain.mesh_size else 2 / ELEMENTS_ACROSS
    check_nodes(estimate_nodes(ball_volume(1.0, dim), size, dim), "domain.mesh_size")
    with gmsh_session("domain.ball cannot be meshed") as gmsh:
        add_ellipsoid(gmsh.model.occ, np.zeros(dim), np.ones(dim))  # OpenCASCADE's tolerances are absolute
        gmsh.model.occ.synchronize()
        set_size(gmsh, size, 1.0)
        gmsh.model.mesh.generate(dim)
        points, elements = center + radius * nodes(gmsh, dim), simplices(gmsh, dim)
    return part_mesh(points, elements, np.zeros(len(elements)), {})
