"""Void phases and unmeshed pores, loose islands, and directions that do not conduct."""

import meshio
import numpy as np
import pytest
from real_cells import VOID, Solved, box, disc, painted, two_phases
from support import changed

import hpchoms
from hpchoms.cells.unit import unit_cell
from hpchoms.errors import InputError
from hpchoms.mesh.structured import unit_grid
from hpchoms.offline.library import EffectiveLaws

SOLID = {"conductivity": 1, "heat_capacity": 8}


@pytest.mark.parametrize("centre", [(0.5, 0.5), (0.1, 0.8)])
def test_void_cylinders_in_a_square_array(tmp_path, centre):
    solved = Solved(two_phases(disc(0.5, centre), a=SOLID, b=VOID, mesh_size=0.03), tmp_path)
    assert solved.k == pytest.approx(0.32465 * np.eye(2), abs=0.005 * 0.32465)
    assert solved.library.reported_fractions(solved.case) == pytest.approx({"a": 0.5, "b": 0.5}, abs=1e-3)
    assert solved.effective.heat_capacity(np.array([300.0]))[0, 0] == pytest.approx(4, rel=2e-3)
    assert not solved.bounds[0].any() and solved.bounds[1] == pytest.approx(0.5 * np.eye(2), abs=1e-3)
    assert not solved.notes


def mesh_file(path, image):
    """The voxels of value 0 as a file."""
    grid = painted(image)
    points, elements = grid.points, grid.elements[grid.phases == 0]
    meshio.write(path, meshio.Mesh(points, [("tetra", elements)]))
    return {"phases": {"a": {"conductivity": 1}}, "cell": {"mesh": path.name, "pores": True}}


def test_a_mesh_may_leave_its_pores_out_if_it_says_so(tmp_path):
    image = np.zeros((4, 4, 3), int)
    image[:2, 1:3, 1] = image[3, 0, 0] = 1
    case = mesh_file(tmp_path / "foam.vtu", image)
    solved = Solved(case, tmp_path)
    marked = Solved(two_phases(box([0] * 3, [0.5] * 3), b=VOID, divisions=4), tmp_path, painted(image))
    assert solved.k == pytest.approx(marked.k, abs=1e-12)
    assert solved.library.reported_fractions(solved.case) == pytest.approx({"a": 43 / 48, "pores": 5 / 48})
    with pytest.raises(InputError, match="fill only 89.58.* set cell.pores = true"):
        Solved(changed(case, cell__pores=None), tmp_path)


def test_a_crack_is_not_taken_for_a_pore():
    grid = unit_grid([4, 4])
    right = grid.points[grid.elements].mean(axis=1)[:, :1] > 0.5
    elements = (grid.elements + len(grid.points) * right)[2:]
    with pytest.raises(InputError, match="have no neighbour"):
        unit_cell(np.tile(grid.points, (2, 1)), elements, np.zeros(len(elements)), "cell", pores=True)


@pytest.mark.parametrize("shift", [0, 0.5], ids=["inside", "across the faces"])
def test_a_loose_island_counts_as_pore(tmp_path, shift):
    hole, island = (box([low + shift] * 2, [1 - low + shift] * 2, p) for low, p in ((0.25, "b"), (0.375, "a")))
    loose, clean = (Solved(two_phases(*s, a=SOLID, b=VOID, divisions=8), tmp_path) for s in ([hole, island], [hole]))
    assert loose.k == pytest.approx(clean.k, abs=1e-12)
    assert loose.library.fractions == pytest.approx([0.75, 0])
    assert "1 loose island" in loose.notes and "6.25 % is a" in loose.notes


@pytest.mark.parametrize("start", [0, 0.25, 0.75])
def test_a_direction_that_pores_cut_conducts_nothing_but_leaves_the_solve_regular(tmp_path, start):
    solved = Solved(two_phases(box([0, start], [1, start + 0.25]), b=VOID, divisions=4), tmp_path)
    assert solved.k == pytest.approx(np.diag([0.75, 0]), abs=1e-12)
    assert "does not conduct along y" in solved.notes
    floored = EffectiveLaws(solved.library, solved.laws, linear=False, floor=True).conductivity(np.array([300.0]))
    assert np.diag(floored[0, 0]) == pytest.approx([0.75, 0.75e-6], rel=1e-6)


def test_separate_fibres_conduct_each_along_itself(tmp_path):
    image = np.ones((4, 4, 4), int)
    image[:, 0, 0] = image[1, :, 2] = 0
    solved = Solved(two_phases(box([0] * 3, [0.5] * 3), b=VOID, divisions=4), tmp_path, painted(image))
    assert solved.k == pytest.approx(np.diag([1, 1, 0]) / 16, abs=1e-12)
    assert "2 separate bodies" in solved.notes and "does not conduct along z" in solved.notes


def test_a_slanted_band_conducts_along_itself_in_a_stretched_cell(tmp_path):
    image = (np.subtract.outer(range(6), range(6)) % 6 > 2).astype(int)
    solved = Solved(two_phases(disc(0.1), b=VOID, divisions=4, period=[1, 2]), tmp_path, painted(image))
    assert solved.k @ [2, -1] == pytest.approx(0, abs=1e-12) and solved.k[0, 0] > 0.01
    floored = EffectiveLaws(solved.library, solved.laws, linear=False, floor=True).conductivity(np.array([300.0]))
    assert np.linalg.eigvalsh(floored[0, 0]) == pytest.approx(np.trace(solved.k) * np.array([1e-6, 1]))
    assert "except along [1, 1]" in solved.notes


def test_grains_that_do_not_touch_are_refused(tmp_path):
    with pytest.raises(InputError, match="no solid runs from one cell to the next"):
        Solved(two_phases(disc(0.3), a=VOID, b=1, divisions=8), tmp_path)


@pytest.mark.parametrize("void_first", [False, True])
def test_the_source_function_of_layers_is_the_same_beside_a_slit(tmp_path, void_first):
    """Heat that a phase makes is balanced over the solid alone, so a slit along the flow changes nothing."""
    case = two_phases(box([0, 0], [0.25, 1]), box([0, 0.5], [1, 0.75], "pore"), a=2, b=5, divisions=8)
    case["phases"] = {"pore": VOID} | case["phases"] if void_first else case["phases"] | {"pore": VOID}
    library = Solved(case, tmp_path).library
    column = library.notes["functions"].index(["W", list(case["phases"]).index("b")])
    x, W = library.mesh.points[:, 0], library.functions[0, :, column]
    rise = 0.25 * 0.375**2 / (2 * 2) + 0.75 * 0.125**2 / (2 * 5)
    assert W[x == 0.625].mean() - W[x == 0.125].mean() == pytest.approx(rise, rel=1e-9)


@pytest.mark.parametrize(
    ("phases", "message"),
    [
        (
            {"b": {"void": True, "conductivity": 1}},
            r"phases\.b\.conductivity: applies only to a phase that is not void",
        ),
        ({"b": {"void": True, "source": 1}}, r"phases\.b\.source: applies only"),
        ({"b": {"heat_capacity": 1}}, r"phases\.b\.conductivity: is missing"),
        ({"a": VOID, "b": VOID}, "void"),
    ],
)
def test_a_void_has_no_properties_and_a_solid_needs_them(phases, message):
    case = two_phases(disc(0.3), divisions=4)
    with pytest.raises(InputError, match=message):
        hpchoms.parse_case(case | {"phases": case["phases"] | phases})


def test_a_finer_cell_by_its_keys_comes_closer(tmp_path):
    coarse = two_phases(disc(0.5), b=VOID, mesh_size=0.2)
    changes = {}, {"cell__refine": 1}, {"cell__elements_round": 64}
    plain, refined, rounder = (Solved(changed(coarse, **keys), tmp_path) for keys in changes)
    assert refined.library.elements == 4 * plain.library.elements and 0.32465 < refined.k[0, 0] < plain.k[0, 0]
    assert [one.library.fractions[0] for one in (plain, refined, rounder)] == pytest.approx([0.5] * 3, abs=1e-5)
    assert 0.32465 < rounder.k[0, 0] < plain.k[0, 0]
