"""The mesh of a part that is not a box: a ball, or a mesh, .geo or STEP file."""

from pathlib import Path

import numpy as np

from hpchoms.case import Case, Domain
from hpchoms.errors import InputError
from hpchoms.mesh.boundary import part_mesh
from hpchoms.mesh.imported import to_simplices
from hpchoms.mesh.limits import check_nodes, estimate_nodes
from hpchoms.mesh.readers.cad import CAD, bounds, load_cad, measure, meshed_part
from hpchoms.mesh.readers.formats import read_mesh
from hpchoms.mesh.readers.raw import RawMesh
from hpchoms.mesh.session import gmsh_session, nodes, set_size, simplices
from hpchoms.mesh.simplex import Mesh
from hpchoms.mesh.solids import add_ellipsoid, ball_volume

ELEMENTS_ACROSS = 20  # where nothing gives a size


def build_domain(case: Case) -> Mesh:
    """The part in one phase, with its whole outer boundary and the names on it."""
    domain = case.domain
    assert domain is not None
    if domain.mesh is None:
        return _ball(domain)
    path = domain.mesh
    raw = _meshed_cad(domain, path) if path.suffix.lower() in CAD else read_mesh(path, also=CAD)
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


def _meshed_cad(domain: Domain, path: Path) -> RawMesh:
    with gmsh_session(f"{path} cannot be meshed") as gmsh:
        regions = load_cad(gmsh, path)
        if domain.mesh_size or path.suffix.lower() != ".geo":  # a script may bring its own sizes
            low, high = bounds(gmsh, regions)
            size = domain.mesh_size / domain.scale if domain.mesh_size else max(high - low) / ELEMENTS_ACROSS
            check_nodes(estimate_nodes(measure(gmsh, regions), size, regions[0][0]), "domain.mesh_size")
            set_size(gmsh, size, size / 2)
        return meshed_part(gmsh, regions)
