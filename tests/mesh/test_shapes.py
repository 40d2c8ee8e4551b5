"""Cells made of shapes."""

import subprocess
import sys
from math import pi

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mesh.meshing import ball, box, check_cell, effective_conductivity, facets_match, make_case, volume

from hpchoms.cells.build import build_cell, cell_fingerprint, cell_period
from hpchoms.errors import InputError
from hpchoms.mesh.periodic import periodic_ties


def shaped(*inclusions, **keys):
    return make_case({"matrix": "a", "inclusions": list(inclusions)} | keys, a={}, b={}, c={})


def cylinder(center, radius, **keys):
    return {"shape": "cylinder", "phase": "b", "center": center, "radius": radius} | keys


def ellipsoid(center, radii):
    return {"shape": "ellipsoid", "phase": "b", "center": center, "radii": radii}


@pytest.mark.parametrize(
    ("shape", "exact"),
    [
        (ball([0, 0], 0.3), pi * 0.09),
        (ball([0.5, 0.5], 0.5), pi / 4),
        (ellipsoid([0.1, 0.9], [0.2, 0.4]), pi * 0.08),
        (box([0, 0.25], [0.5, 0.75]), 0.25),
        (ball([0.1, 0.9, 0.2], 0.35), 4 / 3 * pi * 0.35**3),
        (ball([0.3, 0.5, 0.5], 0.3), 4 / 3 * pi * 0.3**3),
        (ellipsoid([0.9, 0.5, 0.5], [0.3, 0.4, 0.35]), 4 / 3 * pi * 0.042),
        (box([0.75, 0.75, 0.75], [1.25, 1.25, 1.25]), 0.125),
        (cylinder([0, 0], 0.3, axis="x"), pi * 0.09),
        (cylinder([0.5, 0.5, 0.5], 0.25, axis=[1, 1, 0]), pi * 0.0625 * 2**0.5),
        (cylinder([0.1, 0.5, 0.5], 0.25, axis=[3, 1, 0], length=0.5), pi * 0.0625 / 2),
    ],
)
def test_a_shape_keeps_its_volume_wherever_it_lies(shape, exact):
    mesh, proportions = build_cell(shaped(shape, mesh_size=0.2))
    check_cell(mesh)
    assert facets_match(mesh) and periodic_ties(mesh).conforming and (proportions == 1).all()
    assert volume(mesh, 1) == pytest.approx(exact, rel=2e-3)
    assert volume(build_cell(shaped(shape, divisions=20))[0], 1) == pytest.approx(exact, rel=0.03)


@settings(max_examples=15, derandomize=True, deadline=None, database=None)
@given(st.lists(st.tuples(st.integers(0, 20), st.integers(0, 20), st.integers(2, 9)), min_size=1, max_size=3))
def test_any_discs_give_a_periodic_mesh_with_the_phases_of_the_grid(discs):
    shapes = [ball([x / 20, y / 20], r / 20) for x, y, r in discs]
    mesh, _ = build_cell(shaped(*shapes, mesh_size=0.06))
    check_cell(mesh)
    assert facets_match(mesh)
    assert volume(mesh, 1) == pytest.approx(volume(build_cell(shaped(*shapes, divisions=80))[0], 1), abs=0.01)


@pytest.mark.parametrize("size", [{"mesh_size": 0.3}, {"divisions": [4, 2, 3]}])
def test_layers_give_the_harmonic_and_arithmetic_means(size):
    mesh, _ = build_cell(shaped(box([0, 0, 0], [0.25, 1, 1]), **size))
    assert effective_conductivity(mesh) == pytest.approx([1 / 0.775, 3.25, 3.25], rel=1e-10)


def test_a_square_array_of_cylinders_has_the_known_conductivity():
    mesh, _ = build_cell(shaped(ball([0.2, 0.9], (0.3 / pi) ** 0.5), mesh_size=0.025))
    assert effective_conductivity(mesh) == pytest.approx([1.652036] * 2, rel=2e-3)


@pytest.mark.parametrize("size", [{"mesh_size": 0.3}, {"divisions": 8}])
def test_later_shapes_win(size):
    mesh, _ = build_cell(shaped(box([0, 0], [0.5, 0.5]), box([-0.25, 0.25], [0.25, 0.75], "c"), **size))
    assert [volume(mesh, 1), volume(mesh, 2)] == pytest.approx([0.1875, 0.25])


def test_crossed_boxes_take_whole_voxels():
    arms = [box(np.roll([0.1, 0.3, 0.3], n).tolist(), np.roll([0.9, 0.7, 0.7], n).tolist()) for n in range(3)]
    mesh, _ = build_cell(shaped(*arms, divisions=10))
    y = abs(mesh.points[mesh.elements].mean(axis=1) - 0.5)
    assert (mesh.phases == ((y < 0.4).all(axis=1) & ((y < 0.2).sum(axis=1) >= 2))).all()


def test_a_small_inclusion_gets_enough_elements():
    mesh, _ = build_cell(shaped(ball([0.5, 0.5], 0.01), mesh_size=0.2))
    assert volume(mesh, 1) == pytest.approx(pi * 1e-4, rel=0.03)


def test_meshing_twice_gives_the_same_mesh():
    first, second = (build_cell(shaped(ball([0.1, 0.5, 0.5], 0.4), mesh_size=0.2))[0] for _ in range(2))
    assert np.array_equal(first.points, second.points) and np.array_equal(first.elements, second.elements)


@pytest.mark.parametrize(
    ("case", "message"),
    [
        (shaped(ball([0.5, 0.5], 0.01), divisions=4), r"inclusions\[0\].*cell.divisions"),
        (shaped(ball([0.5, 0.5], 0.1), ball([0.5, 0.5], 0.3, "c"), mesh_size=0.2), "later shape"),
        (shaped(cylinder([0.5, 0.5, 0.5], 0.1, axis=[1, 0.137, 0]), divisions=4), "length"),
    ],
)
def test_impossible_cells_are_refused(case, message):
    with pytest.raises(InputError, match=message):
        build_cell(case)


def test_a_single_period_is_the_x_edge():
    disc, proportions = ball([0.5, 0.5], 0.3), np.array([1, 3.0])
    assert cell_period(shaped(disc, divisions=4, period=2), proportions).tolist() == [2, 6]
    assert cell_period(shaped(disc, divisions=4, period=[2, 5]), proportions).tolist() == [2, 5]
    assert cell_period(shaped(disc, divisions=4), proportions).tolist() == [1, 3]


def test_the_fingerprint_follows_the_shapes_but_not_the_period():
    digests = [
        cell_fingerprint(shaped(ball([0.5, 0.5], radius), divisions=4, period=period))
        for radius, period in ((0.3, 1), (0.3, 2), (0.31, 1))
    ]
    assert digests[0] == digests[1] != digests[2]


UNDISTURBED = """
import os, signal, subprocess, sys
from hpchoms.case import parse_case
from hpchoms.cells.build import build_cell
from hpchoms.mesh.periodic import periodic_ties
from hpchoms.mesh.cad.session import gmsh_session

seen, numbers = [], [signal.SIGTERM, signal.SIGUSR1, signal.SIGINT, signal.SIGPIPE]
for number in numbers:
    signal.signal(number, lambda number, _: seen.append(number))
environment = subprocess.check_output("env")
with gmsh_session("") as gmsh:
    assert gmsh.option.getNumber("Mesh.Algorithm") != 1
    list(map(signal.raise_signal, numbers))
cell = {"matrix": "a", "mesh_size": 0.2, "dimension": 2}
periodic_ties(build_cell(parse_case({"phases": {"a": {"conductivity": 1}}, "cell": cell}))[0])
list(map(signal.raise_signal, numbers))
assert seen == 2 * numbers and environment == subprocess.check_output("env")
assert "scipy" not in sys.modules
print("done")
"""


def test_gmsh_leaves_the_process_as_it_was(tmp_path, monkeypatch):
    (tmp_path / ".gmsh-options").write_text("Mesh.Algorithm = 1;\n")
    monkeypatch.setenv("GMSH_HOME", str(tmp_path))
    run = subprocess.run([sys.executable, "-c", UNDISTURBED], capture_output=True, text=True, timeout=60)
    assert (run.stdout, run.stderr) == ("done\n", "")
