"""Fine meshes of composites whose boundary cuts cells."""

from math import pi

import numpy as np
import pytest
from mesh.meshing import area, ball, box, make_case, volume

from hpchoms.cells.build import build_cell, cell_period
from hpchoms.errors import InputError
from hpchoms.fine import conforming
from hpchoms.fine.conforming import conforming_mesh, conforming_nodes
from hpchoms.fine.seam import SeamError

QUARTER = """Point(1) = {0, 0, 0}; Point(2) = {40, 0, 0}; Point(3) = {0, 40, 0};
Line(1) = {1, 2}; Circle(2) = {2, 1, 3}; Line(3) = {3, 1};
Curve Loop(1) = {1, 2, 3}; Plane Surface(1) = {1}; Recombine Surface{1};
Physical Curve("arc", 7) = {2};
"""


def composite(shape, domain, period, size):
    """The fine mesh and the cell's own, after checking that no element straddles a cell's face."""
    case = make_case({"matrix": "a", "inclusions": [shape], "period": period, "mesh_size": size}, domain)
    cell, proportions = build_cell(case)
    period = cell_period(case, proportions)
    mesh = conforming_mesh(case, period)
    corners = mesh.points[mesh.elements] / period
    assert np.abs(corners - np.floor(corners.mean(axis=1, keepdims=True)) - 0.5).max() < 0.5 + 1e-9
    assert 0.5 < conforming_nodes(case, period) / len(mesh.points) < 2
    return mesh, cell


def carries(mesh, cell, period, index):
    """Whether one cell of the lattice has exactly the elements and phases of the cell's own mesh."""
    centers = mesh.points[mesh.elements].mean(axis=1) / period - index
    found = np.column_stack([centers, mesh.phases])[(np.floor(centers) == 0).all(axis=1)]
    own = np.column_stack([cell.points[cell.elements].mean(axis=1), cell.phases])
    direction = np.sqrt([2, 3, 5, 7])[: mesh.dim + 1]
    return len(found) == len(own) and np.allclose(np.sort(found @ direction), np.sort(own @ direction))


def test_a_disc_carries_the_cells_own_mesh_in_every_whole_cell():
    domain = {"ball": {"center": [0, 0], "radius": 1}, "mesh_size": 0.1}
    mesh, cell = composite(ball([0.1, 0.8], 0.3), domain, 0.25, 0.1)
    assert [volume(mesh), area(mesh)] == pytest.approx([pi, 2 * pi], rel=1e-3)
    assert volume(mesh, 1) / pi == pytest.approx(pi * 0.09, rel=0.04)
    whole = [index for index in np.argwhere(np.ones((8, 8))) - 4 if np.hypot(*abs(index + 0.5) + 0.5) <= 4]
    assert len(whole) == 32 and all(carries(mesh, cell, 0.25, index) for index in whole)


@pytest.mark.parametrize("tiles", [True, False])
def test_a_box_cuts_layers_of_an_oblong_cell(monkeypatch, tiles):
    def refuse(*_):
        raise SeamError

    if not tiles:
        monkeypatch.setattr(conforming.Seam, "_impose_curve", refuse)
    mesh, cell = composite(box([0, 0], [1, 0.5]), {"box": [1.1, 0.9], "divisions": 4}, [0.25, 0.4], 0.2)
    assert [volume(mesh), volume(mesh, 1), area(mesh)] == pytest.approx([0.99, 0.55, 4])
    assert (mesh.points[mesh.facets[mesh.tags == 3], 1] == pytest.approx(0.9)) and mesh.names["ymax"] == (3,)
    assert carries(mesh, cell, [0.25, 0.4], [3, 1]) == tiles


def test_a_3d_box_is_closed_where_cut_cells_meet_whole_ones():
    mesh, cell = composite(ball([0, 0.5, 0.5], 0.4), {"box": [1.5, 1, 1.5], "divisions": 2}, 1, 0.2)
    assert [volume(mesh), area(mesh), area(mesh, "xmax")] == pytest.approx([2.25, 10.5, 1.5])
    assert volume(mesh, 1) == pytest.approx(2.25 * volume(cell, 1), rel=0.02)
    assert carries(mesh, cell, 1, [0, 0, 0])


def test_a_scripted_part_keeps_its_names(tmp_path):
    (tmp_path / "a.geo").write_text(QUARTER)
    mesh, cell = composite(ball([0.5, 0.5], 0.3), {"mesh": str(tmp_path / "a.geo"), "scale": 1e-3}, 0.008, 0.15)
    assert volume(mesh) == pytest.approx(pi * 0.04**2 / 4, rel=1e-3)
    lengths = [area(mesh, name) for name in ("arc", "7", "xmin", "all")]
    assert lengths == pytest.approx([0.02 * pi, 0.02 * pi, 0.04, 0.08 + 0.02 * pi], rel=1e-3)
    assert carries(mesh, cell, 0.008, [1, 2])


@pytest.mark.parametrize(
    ("cell", "domain", "message"),
    [
        ({"image": "a.npy"}, {"box": [1, 1], "divisions": 2}, "whole numbers"),
        ({"matrix": "a", "divisions": 4, "dimension": 2}, {"mesh": "a.msh"}, "only a mesh"),
        ({"matrix": "a", "divisions": 4}, {"box": [1e4, 1e4], "divisions": 2}, "nodes"),
    ],
)
def test_what_cannot_be_meshed_is_refused(cell, domain, message):
    with pytest.raises(InputError, match=message):
        conforming_mesh(make_case(cell, domain, a={"id": 0} if "image" in cell else {}), np.ones(2))
