"""Small cases, files and measurements for the tests of the mesh builders."""

import os
import resource

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.linalg import spsolve

from hpchoms.case import parse_case
from hpchoms.mesh.cad.session import gmsh_session, set_options
from hpchoms.mesh.measure import signed_volumes
from hpchoms.mesh.periodic import periodic_ties
from hpchoms.mesh.topology import outer_facets


def make_case(cell=None, domain=None, **phases):
    phases = phases or {"a": {}, "b": {}}
    data = {"phases": {name: {"conductivity": 1} | keys for name, keys in phases.items()}}
    return parse_case(data | {key: value for key, value in (("cell", cell), ("domain", domain)) if value})


def ball(center, radius, phase="b"):
    return {"shape": "ball", "phase": phase, "center": center, "radius": radius}


def box(low, high, phase="b"):
    return {"shape": "box", "phase": phase, "min": low, "max": high}


def volume(mesh, phase=None):
    volumes = signed_volumes(mesh.points, mesh.elements)
    assert volumes.min() > 0
    return volumes.sum() if phase is None else volumes[mesh.phases == phase].sum()


def area(mesh, name="all"):
    corners = mesh.points[mesh.facets[np.isin(mesh.tags, mesh.names[name])]]
    edges = corners[:, 1:] - corners[:, :1]
    return np.sqrt(np.linalg.det(edges @ edges.transpose(0, 2, 1))).sum() / (mesh.dim - 1)


def check_cell(mesh):
    """What build_cell promises of every cell."""
    assert abs(volume(mesh) - 1) < 1e-10
    assert len(np.unique(mesh.elements)) == len(mesh.points)
    assert len(outer_facets(mesh.elements)) == len(mesh.facets)
    for tag in range(2 * mesh.dim):
        assert (mesh.points[mesh.facets[mesh.tags == tag], tag // 2] == tag % 2).all()
    for array in (mesh.elements, mesh.phases, mesh.facets, mesh.tags):
        assert array.dtype == np.int32 and array.flags.c_contiguous


def facets_match(mesh):
    """Whether opposite faces have the same facets, not only the same nodes."""

    def side(tag):
        centers = np.delete(mesh.points[mesh.facets[mesh.tags == tag]].mean(axis=1), tag // 2, axis=1)
        return set(map(tuple, centers.round(7)))

    return all(side(2 * axis) == side(2 * axis + 1) for axis in range(mesh.dim))


def prolongation(mesh):
    ties = periodic_ties(mesh)
    return csr_matrix((ties.weights, ties.indices, ties.indptr), (len(mesh.points), ties.unknowns))


def effective_conductivity(mesh, conductivities=(1.0, 10.0)):
    """The diagonal of the effective tensor."""
    corners, width = mesh.points[mesh.elements], mesh.dim + 1
    gradients = np.linalg.inv(corners[:, 1:] - corners[:, :1]).transpose(0, 2, 1)
    gradients = np.concatenate([-gradients.sum(axis=1, keepdims=True), gradients], axis=1)
    weights = np.array(conductivities)[mesh.phases] * signed_volumes(mesh.points, mesh.elements)
    local = gradients @ gradients.transpose(0, 2, 1) * weights[:, None, None]
    places = np.repeat(mesh.elements, width, axis=1).ravel(), np.tile(mesh.elements, width).ravel()
    stiffness, ties = csr_matrix((local.ravel(), places)), prolongation(mesh)[:, 1:]
    fields = mesh.points - ties @ spsolve((ties.T @ stiffness @ ties).tocsc(), ties.T @ stiffness @ mesh.points)
    return (fields * (stiffness @ fields)).sum(axis=0)


def crash(_):
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    os.abort()


def write_layers(path, dim=3, kind="simplex", **options):
    """Have Gmsh save a 2 x 1 (x 3) block, away from the origin, whose last quarter along x is 'b' (id 7)."""
    with gmsh_session("The test's mesh") as gmsh:
        model, geo = gmsh.model, gmsh.model.geo
        line = geo.extrude([(0, geo.addPoint(5, -1, 0))], 0, 1, 0, [2])[1]
        end, first, *_ = geo.extrude([line], 1.5, 0, 0, [3], recombine=kind == "box")
        regions = [first, geo.extrude([end], 0.5, 0, 0, [2], recombine=kind == "box")[1]]
        if dim == 3:
            regions = [geo.extrude([face], 0, 0, 3, [2], recombine=kind != "simplex")[1] for face in regions]
        geo.synchronize()
        model.addPhysicalGroup(dim, [regions[0][1]], 4, "a")
        model.addPhysicalGroup(dim, [regions[1][1]], 7, "b")
        left = model.getEntitiesInBoundingBox(4, -9, -9, 5.1, 9, 9, dim - 1)
        model.addPhysicalGroup(dim - 1, [tag for _, tag in left], 9, "hot")
        set_options(gmsh, {f"Mesh.{name}": value for name, value in options.items()})
        model.mesh.generate(dim)
        gmsh.write(str(path))
    return path
