"""Cells cut to a region fill it, fit each other, and carry its walls."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mpi4py import MPI
from real_cells import VOID, box, two_phases

import hpchoms
from hpchoms.mesh.measure import areas, volumes
from hpchoms.mesh.topology import find_rows, outer_facets
from hpchoms.stages.fine_mesh import FineModel

HELD = [{"on": "all", "temperature": 300}]


def whole(data, folder="."):
    case = hpchoms.parse_case({"boundary": HELD} | data, folder)
    part = FineModel(case, MPI.COMM_SELF).part
    return part.whole(MPI.COMM_SELF).mesh


def blocks(dim, **changes):
    return two_phases(box([0.25] * dim, [0.75] * dim), divisions=4) | changes


def assert_closed(mesh):
    """Every facet with one element is a wall, so there is no crack and no hanging node."""
    outer = outer_facets(mesh.elements)
    open_area = areas(mesh.points, outer[find_rows(outer, mesh.facets) < 0]).sum()
    assert open_area < 1e-6 * areas(mesh.points, outer).sum()


@given(st.lists(st.floats(0.3, 2.6), min_size=2, max_size=3), st.sampled_from([0, 17, 45, 90]))
def test_a_box_is_filled_whatever_its_edges_and_the_lattices_angle(lengths, angle):
    dim = len(lengths)
    turned = {"name": "ply", "orientation": {"angle": angle} | ({"axis": [1, 2, 3]} if dim == 3 else {})}
    mesh = whole(blocks(dim, domain={"box": lengths, "divisions": 1}, region=[turned]))
    assert volumes(mesh.points, mesh.elements).sum() == pytest.approx(np.prod(lengths), rel=1e-4)
    for axis in range(dim):
        side = mesh.facets[np.isin(mesh.tags, mesh.names["xyz"[axis] + "max"])]
        assert areas(mesh.points, side).sum() == pytest.approx(np.prod(np.delete(lengths, axis)), rel=2e-3)
    assert_closed(mesh)


@pytest.mark.parametrize(("dim", "volume"), [(2, np.pi), (3, 4 * np.pi / 3)])
def test_a_ball_is_cut_by_its_true_surface_however_coarse_the_macro_mesh(dim, volume):
    errors = []
    for period in (0.8, 0.4):
        case = blocks(dim, domain={"ball": {"center": [0.13] * dim, "radius": 1}, "mesh_size": 0.7})
        case["cell"]["period"] = period
        mesh = whole(case)
        errors.append(volume - volumes(mesh.points, mesh.elements).sum())
        assert_closed(mesh)
    assert 0 < errors[1] < errors[0] / 3 < 0.02 * volume


def test_a_part_with_a_notch_and_a_hole_keeps_its_corners_and_its_names(tmp_path):
    (tmp_path / "part.geo").write_text(
        """SetFactory("OpenCASCADE"); Rectangle(1) = {0, 0, 0, 6.3, 5}; Rectangle(2) = {3.6, 2.7, 0, 4, 4};
        Disk(3) = {1.8, 1.7, 0, 1}; BooleanDifference(4) = {Surface{1}; Delete;}{Surface{2, 3}; Delete;};
        Physical Surface(1) = {4}; Physical Curve("hole") = Curve In BoundingBox{0.7, 0.6, -1, 2.9, 2.8, 1};"""
    )
    mesh = whole(blocks(2, domain={"mesh": "part.geo", "mesh_size": 0.1}), tmp_path)
    assert volumes(mesh.points, mesh.elements).sum() == pytest.approx(31.5 - 2.7 * 2.3 - np.pi, rel=2e-3)
    hole = np.isin(mesh.tags, mesh.names["hole"])
    assert areas(mesh.points, mesh.facets[hole]).sum() == pytest.approx(2 * np.pi, rel=5e-3)
    assert areas(mesh.points, mesh.facets[~hole]).sum() == pytest.approx(2 * 11.3, rel=1e-9)
    assert_closed(mesh)


@pytest.mark.parametrize("period", [0.5, 0.56], ids=["odd", "even"])
def test_a_ring_closes_on_itself(tmp_path, period):
    (tmp_path / "ring.geo").write_text(
        """SetFactory("OpenCASCADE"); Circle(1) = {0, 0, 0, 1}; Circle(2) = {0, 0, 0, 2};
        Curve Loop(1) = {2}; Curve Loop(2) = {1}; Plane Surface(1) = {1, 2};"""
    )
    wound = [{"name": "ring", "orientation": {"frame": "cylindrical"}}]
    case = blocks(2, domain={"mesh": "ring.geo", "mesh_size": 0.1}, region=wound)
    case["cell"]["period"] = period
    mesh = whole(case, tmp_path)
    assert volumes(mesh.points, mesh.elements).sum() == pytest.approx(3 * np.pi, rel=5e-3)
    assert_closed(mesh)


def test_the_solid_between_pores_takes_the_load_of_the_whole_wall():
    case = two_phases(box([0.25, 0.25], [0.75, 0.75]), b=VOID, divisions=4)
    mesh = whole(case | {"domain": {"box": [2.4, 2], "divisions": 1}})
    cut = np.isin(mesh.tags, mesh.names["xmax"])
    assert areas(mesh.points, mesh.facets[cut]).sum() == pytest.approx(1)
    assert (areas(mesh.points, mesh.facets) * mesh.facet_weights)[cut].sum() == pytest.approx(2)


@pytest.mark.parametrize("low", [0.375, 0.875], ids=["within a cell", "across two"])
def test_solid_that_a_wall_cuts_loose_is_left_out(solve, low):
    """A peninsula that hangs on the next cell. Under a flux it would heat up without end."""
    pore = box([0, low], [0.25, low + 0.5])
    case = two_phases(pore, box([0, low + 0.125], [0.125, low + 0.375], "a"), b=VOID, divisions=8)
    walls = [{"on": "xmin", "flux": 10}, {"on": "xmax", "temperature": 300}]
    case |= {"domain": {"box": [3.5, 3], "divisions": 8}, "boundary": walls, "accuracy": {"estimate": False}}
    summary = solve(case, "compare")
    assert summary["hot_spot"]["temperature"] == pytest.approx(summary["fields"]["dns"]["max"], abs=0.4)
    assert 335 < summary["hot_spot"]["temperature"] < 370
