"""Refinement puts new nodes on the true surface of a CAD part, a ball, or a mesh of higher order."""

from math import pi

import numpy as np
import pytest
from mesh.meshing import check_cell, facets_match, make_case, volume
from mpi4py import MPI

from hpchoms.cells.build import build_cell
from hpchoms.mesh.cad.session import gmsh_session, set_options
from hpchoms.parts.macro import MacroMesh

ROD = 'SetFactory("OpenCASCADE");\nCylinder(1) = {0, 0, 0, 0, 0, 2, 1};\nMeshSize{:} = 0.7;\n'
# A quarter of a tube, of radii 1 and 2, in Gmsh's own kernel.
BEND = """Point(1) = {1, 0, 0}; Point(2) = {2, 0, 0}; Line(1) = {1, 2}; Transfinite Curve{1} = 3;
ring[] = Extrude {{0, 0, 1}, {0, 0, 0}, Pi/2} { Curve{1}; Layers{3}; Recombine; };
"""
TALL_BEND = BEND + "Extrude {0, 0, 1} { Surface{ring[1]}; Layers{2}; Recombine; }\n"
PARTS = {"rod": (ROD, 2 * pi), "bend": (BEND, 0.75 * pi), "tall bend": (TALL_BEND, 0.75 * pi)}
CELL = """SetFactory("OpenCASCADE");
Rectangle(1) = {2, 0, 0, 3, 3}; Disk(2) = {3.5, 1.5, 0, 1}; BooleanFragments{ Surface{1, 2}; Delete; }{}
Physical Surface("a") = {3}; Physical Surface("b") = {2}; Transfinite Curve{:} = 5; Transfinite Curve{5} = 11;
"""


def script(folder, text):
    (path := folder / "part.geo").write_text(text)
    return path


def meshed(folder, text, suffix, order=2, incomplete=0):
    with gmsh_session("The test's mesh") as gmsh:
        gmsh.merge(str(script(folder, text)))
        set_options(gmsh, {"Mesh.ElementOrder": order, "Mesh.SecondOrderIncomplete": incomplete})
        gmsh.model.mesh.generate(3)
        gmsh.write(str(path := folder / f"part.{suffix}"))
    return path


def refined(domain, times, **keys):
    case = make_case(domain=domain | {"refine": times}, a={"emission": 1} | keys)
    return MacroMesh(case, MPI.COMM_SELF).piece().mesh


def check_convergence(domain, exact):
    errors = [volume(refined(domain, times)) / exact - 1 for times in range(3)]
    assert errors[0] < -0.01
    assert np.divide(errors[:-1], errors[1:]) == pytest.approx([4, 4], rel=0.12)


@pytest.mark.parametrize("name", PARTS)
def test_a_script(tmp_path, name):
    text, exact = PARTS[name]
    check_convergence({"mesh": str(script(tmp_path, text)), "scale": 0.1}, exact / (100 if text is BEND else 1000))


@pytest.mark.parametrize(("center", "exact"), [([1, 2], 4 * pi), ([1, 2, 3], 32 / 3 * pi)])
def test_a_ball(center, exact):
    check_convergence({"ball": {"center": center, "radius": 2}, "mesh_size": 2}, exact)


@pytest.mark.parametrize(
    ("name", "suffix", "order", "incomplete"),
    [
        *(("rod", suffix, 2, 0) for suffix in ("msh", "inp", "bdf", "vtk", "mesh")),
        ("rod", "msh", 3, 0),
        ("bend", "msh", 2, 0),
        ("tall bend", "msh", 2, 0),
        ("tall bend", "inp", 2, 1),
    ],
)
def test_a_mesh_of_higher_order(tmp_path, name, suffix, order, incomplete):
    text, exact = PARTS[name]
    check_convergence({"mesh": str(meshed(tmp_path, text, suffix, order, incomplete))}, exact)


def test_local_refinement_follows_the_surface_too():
    domain = {"ball": {"center": [0, 0], "radius": 1}, "mesh_size": 0.5, "follow_loads": True}
    mesh = refined(domain, 1, source="exp(-((x - 1)^2 + y^2)/0.02^2)")
    assert len(mesh.facets) > 40 and volume(mesh) < pi
    assert np.linalg.norm(mesh.points[mesh.facets], axis=2) == pytest.approx(1, abs=1e-4)


def test_an_arc_that_would_cross_its_element_is_made_shallower(tmp_path):
    nodes = "1, 0, 0\n2, 2, 0\n3, 1, 0.3\n4, 1, 0.4\n5, 1.5, 0.15\n6, 0.5, 0.15"
    (path := tmp_path / "thin.inp").write_text(f"*NODE\n{nodes}\n*ELEMENT, TYPE=DC2D6\n1, 1, 2, 3, 4, 5, 6\n")
    assert 0.1 < volume(refined({"mesh": str(path)}, 3)) < 0.25


@pytest.mark.parametrize("mirror", [False, True])
def test_a_cell_of_higher_order(tmp_path, mirror):
    errors, path = [], meshed(tmp_path, CELL, "msh")
    for times in range(3):
        mesh, _ = build_cell(make_case({"mesh": str(path), "refine": times, "mirror": mirror}))
        check_cell(mesh)
        assert facets_match(mesh)
        errors.append(volume(mesh, 1) / (pi / 9) - 1)
    assert np.divide(errors[:-1], errors[1:]) == pytest.approx([4, 4], rel=0.1)


def test_the_error_bar_sees_the_facets(solve, tmp_path):
    """A rod that conducts so well is as warm as its volume over its area makes it."""
    case = {
        "source": 300.0,
        "phases": {"a": {"conductivity": 1e6}},
        "domain": {"mesh": str(meshed(tmp_path, ROD, "msh"))},
        "boundary": [{"on": "all", "convection": {"coefficient": 1, "ambient": 300}}],
    }
    spot = solve(case)["hot_spot"]
    assert 0.3 < 400 - spot["temperature"] < spot["uncertainty"]
    assert abs(400 - spot["converged"]["temperature"]) < spot["converged"]["uncertainty"] < 0.2
