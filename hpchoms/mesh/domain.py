"""The mesh of a part that is not a box: a ball, or a mesh, .geo or STEP file."""

from math import pi

import numpy as np

from hpchoms.case import Case
from hpchoms.mesh.boundary import part_mesh
from hpchoms.mesh.limits import check_nodes, estimate_nodes
from hpchoms.mesh.session import gmsh_session, nodes, set_size, simplices
from hpchoms.mesh.simplex import Mesh
from hpchoms.mesh.solids import add_ellipsoid


def build_domain(case: Case) -> Mesh:
    """The part in one phase, with its whole outer boundary and the names on it."""
    domain = case.domain
    assert domain is not None and domain.ball is not None
    center, radius = np.array(domain.ball.center, float), domain.ball.radius
    dim = len(center)
    size = domain.mesh_size / radius if domain.mesh_size else 2 / np.max(domain.divisions or 20)
    check_nodes(estimate_nodes(pi if dim == 2 else 4 * pi / 3, size, dim), "domain.mesh_size")
    with gmsh_session("domain.ball cannot be meshed") as gmsh:
        add_ellipsoid(gmsh.model.occ, np.zeros(dim), np.ones(dim))  # OpenCASCADE's tolerances are absolute
        gmsh.model.occ.synchronize()
        set_size(gmsh, size, 1.0)
        gmsh.model.mesh.generate(dim)
        points, elements = center + radius * nodes(gmsh, dim), simplices(gmsh, dim)
    return part_mesh(points, elements, np.zeros(len(elements)), {})
