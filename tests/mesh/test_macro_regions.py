"""The macro mesh follows the regions, whatever the part is made from."""

from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI

import hpchoms
from hpchoms.case import parse_case
from hpchoms.errors import InputError
from hpchoms.mesh.cad.session import gmsh_session
from hpchoms.mesh.measure import areas, signed_volumes
from hpchoms.mesh.simplex import centres
from hpchoms.mesh.topology import outer_facets
from hpchoms.parts.macro import MacroMesh
from hpchoms.stages.meshes import macro_part

SELF = MPI.COMM_SELF
PLATE = """
Point(1) = {0, 0, 5, 1}; Point(2) = {4, 0, 5, 1}; Point(3) = {10, 0, 5, 1};
Point(4) = {10, 3, 5, 1}; Point(5) = {4, 3, 5, 1}; Point(6) = {0, 3, 5, 1};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 5}; Line(5) = {5, 6}; Line(6) = {6, 1};
Line(7) = {2, 5};
Curve Loop(1) = {1, 7, 5, 6}; Plane Surface(1) = {1}; Curve Loop(2) = {2, 3, 4, -7}; Plane Surface(2) = {2};
Physical Surface("left", 11) = {1}; Physical Surface("right", 12) = {2}; Physical Curve("rim") = {3, 4};
"""


def box(name, low, high, phase="a", **keys):
    return {"name": name, "box": {"min": low, "max": high}, "phase": phase, **keys}


def built(domain, *entries, between=(), rest="a"):
    phases = {"a": {"conductivity": 1}, "b": {"conductivity": 2}, "wool": {"conductivity": 0.01}}
    case = parse_case(
        {
            "phases": phases,
            "boundary": [{"on": "all", "temperature": 300}],
            "domain": domain,
            "region": [*([{"name": "all", "phase": rest}] if rest else []), *entries],
            "interface": [{"between": list(pair), "conductance": 1} for pair in between],
        }
    )
    macro = MacroMesh(case, SELF)
    survey, mesh = macro.survey, macro_part(macro, SELF).mesh
    volumes = signed_volumes(mesh.points, mesh.elements)
    assert volumes.min() > 0 and survey.elements == len(mesh.elements)
    if "ball" in domain and domain.get("refine"):
        assert (survey.volumes <= np.bincount(mesh.phases, volumes)).all()
        assert np.allclose(survey.volumes, built(domain | {"refine": 0}, *entries, rest=rest)[0].volumes)
    else:
        assert np.allclose(survey.volumes, np.bincount(mesh.phases, volumes))
    if not between:
        assert survey.nodes == len(mesh.points) and len(outer_facets(mesh.elements)) == len(mesh.facets)
    return survey, mesh


def area(mesh, name):
    return areas(mesh.points, mesh.facets[np.isin(mesh.tags, mesh.names[name])]).sum()


@pytest.fixture
def plate(tmp_path):
    (tmp_path / "plate.geo").write_text(PLATE)
    return {"mesh": str(tmp_path / "plate.geo")}


@pytest.fixture
def ready(plate, tmp_path):
    with gmsh_session("") as gmsh:
        gmsh.merge(plate["mesh"])
        gmsh.model.mesh.generate(2)
        gmsh.write(str(tmp_path / "plate.msh"))
    return {"mesh": str(tmp_path / "plate.msh")}


@pytest.mark.parametrize("seed", range(6))
def test_a_grid_has_the_volumes_of_random_boxes(seed):
    random, dim = np.random.default_rng(seed), 2 + seed % 2
    lengths = random.uniform(1, 3, dim)
    outer = random.uniform([[0.1], [0.6]], [[0.5], [1.2]], (2, dim)) * lengths
    inside = outer.clip(0, lengths)
    film = inside[0] + np.array([[0.3], [0.3001]]) * (inside[1] - inside[0])
    size = {"divisions": 3} if seed < 3 else {"mesh_size": 0.7, "refine": 1}
    survey, _ = built({"box": lengths.tolist(), **size}, box("o", *outer.tolist()), box("film", *film.tolist()))
    whole, block, thin = lengths.prod(), np.ptp(inside, axis=0).prod(), np.ptp(film, axis=0).prod()
    assert survey.volumes == pytest.approx([0, whole - block, block - thin, thin], rel=1e-9, abs=0)


def test_borders_on_or_near_planes_add_none():
    _, mesh = built({"box": [1, 1], "divisions": 10}, box("a1", [0, 0], [0.1 + 0.2, 1]), box("a2", [0.3, 0], [0.52, 1]))
    assert len(mesh.points) == 121


@pytest.mark.parametrize("dim", [2, 3])
def test_a_ball_is_cut_and_refined(dim):
    cap = box("cap", [2.5, -9e9, -9e9][:dim], [9e9] * dim)
    ball = {"ball": {"center": [2] * dim, "radius": 2}, "mesh_size": 1.0}
    (_, coarse), (_, fine) = (built(ball | {"refine": refine}, cap) for refine in (0, 2))
    assert not fine.notes and fine.points[fine.elements[fine.phases == 2], 0].min() == pytest.approx(2.5)
    assert fine.points[fine.elements[fine.phases == 1], 0].max() == pytest.approx(2.5)
    exact = 4 ** (dim - 1) * np.pi
    assert exact - area(fine, "all") == pytest.approx((exact - area(coarse, "all")) / 16, rel=0.15)

    def worst(mesh):
        size = np.ptp(mesh.points[mesh.elements], axis=1).max(axis=1)
        return (signed_volumes(mesh.points, mesh.elements) / size**dim).min()

    assert worst(fine) > 0.5 * worst(coarse)


@pytest.mark.parametrize("size", [{}, {"mesh_size": 0.2, "refine": 1}])
def test_geometry_keeps_its_groups_when_a_box_cuts_it(plate, size):
    right = {"name": "r", "group": "right", "phase": "b"}
    survey, mesh = built(plate | size | {"scale": 0.1}, right, box("patch", [0.33, 0.17], [0.71, 1]))
    assert survey.volumes[1:] == pytest.approx([0.12 - 0.07 * 0.13, 0.18 - 0.31 * 0.13, 0.38 * 0.13])
    assert area(mesh, "rim") == pytest.approx(0.9) and not mesh.notes


def test_the_solids_of_a_step_file_are_groups(tmp_path):
    with gmsh_session("") as gmsh:
        gmsh.model.occ.addBox(0, 0, 0, 1, 1, 1)
        gmsh.model.occ.addBox(1, 0, 0, 2, 1, 1)
        gmsh.model.occ.synchronize()
        gmsh.write(str(tmp_path / "two.step"))
    entries = {"name": "long", "group": 2, "phase": "b"}, box("skin", [0, 0, 0.95], [3, 1, 1])
    survey, mesh = built({"mesh": str(tmp_path / "two.step"), "mesh_size": 0.6}, *entries, between=[("all", "long")])
    assert survey.volumes[1:] == pytest.approx([0.95, 1.9, 0.15])
    assert area(mesh, "all") == pytest.approx(14)


def test_a_box_across_a_ready_mesh_is_told(ready):
    assert not built(ready, box("l", [0, 0], [4, 3]))[1].notes
    (note,) = built(ready, box("l", [0, 0], [5.3, 3]))[1].notes
    assert note.warning and 'region "l" cuts across' in note.text


@pytest.mark.parametrize(
    ("entries", "rest", "message"),
    [
        ([{"name": "r", "group": "rigth", "phase": "a"}], "a", "no volume group 'rigth'.*'left'.*'right'"),
        ([{"name": "r", "group": "rim", "phase": "a"}], "a", "only a boundary"),
        ([box("r", [20, 0], [30, 3])], "a", "outside the part"),
        ([box("r", [5, 0], [5.00001, 3])], "a", "centre of no element"),
        ([box("r", [5, 0], [9, 3]), {"name": "s", "group": 12, "phase": "a"}], "a", '"r" ends up empty: later'),
        ([{"name": "r", "group": "left", "phase": "a"}], None, "no entry claims the part at"),
    ],
)
def test_regions_that_cannot_be_meant_are_refused(ready, entries, rest, message):
    with pytest.raises(InputError, match=message):
        built(ready, *entries, rest=rest)


@pytest.mark.parametrize("dim", [2, 3])
def test_an_interface_round_a_core_parts_it_from_the_rest(dim):
    core = box("core", [0.2] * dim, [0.7] * dim)
    survey, mesh = built({"box": [1] * dim, "divisions": 5}, core, between=[("all", "core")])
    contacts = mesh.contacts
    assert not np.intersect1d(mesh.elements[mesh.phases == 1], mesh.elements[mesh.phases == 2]).size
    assert contacts.areas.sum() == pytest.approx(2 * dim * 0.5 ** (dim - 1))
    assert np.array_equal(*mesh.points[contacts.nodes.T])
    assert len(mesh.points) <= survey.nodes < 1.3 * len(mesh.points)


def test_regions_that_touch_at_a_corner_are_not_joined_there():
    squares = [box(name, [x, y], [x + 1, y + 1]) for name, (x, y) in zip("pqrs", np.ndindex(2, 2), strict=True)]
    _, mesh = built({"box": [2, 2], "divisions": 2}, *squares, between=["pq", "pr", "sq", "sr", "ps"], rest=None)
    assert len(mesh.points) == 4 * 9  # no region is thinner than two elements
    assert ["interface.4 has no effect" in note.text for note in mesh.notes] == [True]


@pytest.mark.parametrize(("mould", "parted"), [("a", 0.25), ("wool", 0.5)])
def test_only_a_good_conductor_closes_the_end_of_an_interface(mould, parted):
    entries = box("board", [0, 0], [1, 0.5]), box("chip", [0.25, 0.5], [0.75, 0.75], "b")
    _, mesh = built({"box": [1, 1], "divisions": 4}, *entries, between=[("board", "chip")], rest=mould)
    assert mesh.contacts.areas[mesh.contacts.interfaces == 0].sum() == pytest.approx(parted)


def test_axes_are_the_frames():
    turned = box("ply", [0, 0], [1, 1], orientation={"angle": 90})
    ring = box("ring", [1, 0], [2, 1], orientation={"frame": "cylindrical", "center": [-2, 0]})
    survey, mesh = built({"box": [3, 1], "divisions": 3}, turned, ring)
    assert (mesh.axes[mesh.phases == 1] == np.eye(2)).all() and (mesh.axes[mesh.phases == 2, :, 0] == [0, 1]).all()
    outwards = centres(mesh.points, mesh.elements[mesh.phases == 3]) - [-2, 0]
    assert np.allclose(mesh.axes[mesh.phases == 3, :, 1], outwards / np.linalg.norm(outwards, axis=1)[:, None])
    assert survey.radii == {3: pytest.approx((3 + 17**0.5) / 2)}


def test_curved_faces_keep_their_names_whether_cut_or_not():
    elbow = {"mesh": str(Path(hpchoms.__file__).parent / "examples" / "elbow.geo"), "mesh_size": 9}
    (_, whole), (_, cut) = built(elbow), built(elbow, box("clamp", [20, 20, 5], [90, 90, 90]))
    for name in ("inlet", "outlet", "bore", "skin"):
        assert area(cut, name) == pytest.approx(area(whole, name), rel=0.01)
    assert np.abs(cut.points[cut.facets[np.isin(cut.tags, cut.names["inlet"])], 1]).max() < 1e-9
