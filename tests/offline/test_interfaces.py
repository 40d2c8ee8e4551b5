"""A conductance between phases, against closed forms."""

import numpy as np
import pytest
from mpi4py import MPI
from real_cells import VOID, Solved, box, disc, painted, two_phases
from support import changed

import hpchoms
from hpchoms.cells.build import build_cell
from hpchoms.errors import InputError
from hpchoms.offline.build import Builder
from hpchoms.offline.modes import cell_scales, scale_bounds


def layer(dim, start, phase="b"):
    return box([start] + [0] * (dim - 1), [start + 0.25] + [1] * (dim - 1), phase)


def loosened(mesh, seed):
    """The same grid with the nodes of its high faces moved along them, away from the planes x = n / 4."""
    points = mesh.points.copy()
    movable = (points == 1).any(axis=1)[:, None] & (points > 0) & (points < 1)
    movable[:, 0] &= (4 * points[:, 0]) % 1 != 0
    points += movable * np.random.default_rng(seed).uniform(-0.03, 0.03, points.shape)
    return type(mesh)(**vars(mesh) | {"points": points})


@pytest.mark.parametrize("start", [0.25, 0, 0.75], ids=["inside", "low face", "high face"])
@pytest.mark.parametrize("period", [[0.1, 0.3], [0.2, 0.1, 0.5]])
def test_layers_with_contact_resistance_to_round_off(tmp_path, period, start):
    dim = len(period)
    solved = Solved(two_phases(layer(dim, start), h=40, divisions=4, period=period), tmp_path)
    across = 1 / (0.75 + 0.025 + 2 / (40 * period[0]))
    assert solved.k == pytest.approx(np.diag([across, *[3.25] * (dim - 1)]), abs=1e-12)
    assert solved.bounds[0][0, 0] == pytest.approx(across) and solved.bounds[1] == pytest.approx(3.25 * np.eye(dim))


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("first", [0, 2])
def test_layers_in_a_cell_whose_faces_do_not_match(tmp_path, dim, first):
    image = np.zeros((8, 3, 3)[:dim], int)
    image[first : first + 2] = 1
    solved = Solved(two_phases(layer(dim, 0), h=4, divisions=4), tmp_path, loosened(painted(image), 1))
    assert not solved.library.notes["matching"]
    assert solved.k[0, 0] == pytest.approx(1 / (0.775 + 0.5), rel=0.01)
    assert solved.k[1, 1] == pytest.approx(3.25, rel=0.03)


def test_a_good_conductance_does_not_stiffen_faces_that_do_not_match(tmp_path):
    image = np.zeros((6, 6, 6), int)
    image[1:4, 2:5] = 1
    mesh = painted(image)
    inner = (mesh.points[:, 2] == 1) & ((mesh.points[:, :2] > 0) & (mesh.points[:, :2] < 1)).all(axis=1)
    mesh.points[inner, :2] += np.random.default_rng(0).uniform(-0.02, 0.02, (inner.sum(), 2))
    good, perfect = (Solved(two_phases(layer(3, 0), h=h, divisions=4), tmp_path, mesh).k for h in (1e7, None))
    assert good == pytest.approx(perfect, abs=0.01)


def test_the_dns_of_layers_has_every_contact_but_none_on_its_sides(solve):
    case = two_phases(layer(2, 0), h=40, divisions=4, period=0.25)
    case["domain"] = {"box": [1, 0.5], "divisions": 4}
    case["boundary"] = [{"on": "xmin", "temperature": 300}, {"on": "xmax", "flux": 100}]
    assert solve(case, "run_dns")["fields"]["dns"]["max"] == pytest.approx(300 + 100 * (0.775 + 7 / 40), abs=1e-6)


def test_each_interface_has_its_own_conductance_and_others_stay_perfect(tmp_path):
    case = two_phases(layer(2, 0), layer(2, 0.25, "c"), h=4, divisions=4)
    case["phases"]["c"] = {"conductivity": 5}
    case["interface"].insert(0, {"between": ["c", "b"], "conductance": 10})
    assert Solved(case, tmp_path).k[0, 0] == pytest.approx(1 / (0.5 + 0.025 + 0.05 + 1 / 4 + 1 / 10), abs=1e-12)


@pytest.mark.parametrize(("fraction", "centre"), [(0.1, (0.5, 0.5)), (0.4, (0.1, 0.9)), (0.7, (0.5, 0.5))])
def test_inclusions_at_the_critical_conductance_are_invisible(tmp_path, fraction, centre):
    shape, period = disc(fraction, centre), 2e-3
    case = two_phases(shape, h=10 / (9 * shape["radius"] * period), mesh_size=0.05, period=period)
    assert Solved(case, tmp_path).k == pytest.approx(np.eye(2), abs=0.005)


def test_spheres_at_the_critical_conductance_are_invisible(tmp_path):
    ball = {"phase": "b", "shape": "ball", "center": [0.5] * 3, "radius": 0.4}
    case = two_phases(ball, h=10 / (9 * 0.4), mesh_size=0.12)
    assert Solved(case, tmp_path).k == pytest.approx(np.eye(3), abs=0.01)


@pytest.mark.parametrize("h", [0.5, 60])
def test_dilute_cylinders_follow_hasselman_and_johnson(tmp_path, h):
    shape = disc(0.05)
    biot = 10 / (shape["radius"] * h)
    expected = ((10 - 1 - biot) * 0.05 + (1 + 10 + biot)) / ((1 - 10 + biot) * 0.05 + (1 + 10 + biot))
    k = Solved(two_phases(shape, h=h, mesh_size=0.02), tmp_path).k
    assert k[0, 0] - 1 == pytest.approx(expected - 1, rel=0.015)


def test_a_staircase_is_warned_of_and_the_cure_holds(tmp_path):
    shape = disc(0.4)
    case = two_phases(shape, h=10 / (9 * shape["radius"]) * np.pi / 4, divisions=8)
    assert "staircase" in Solved(case, tmp_path).notes
    np.save(tmp_path / "disc.npy", (np.hypot(*(np.indices((48, 48)) - 23.5)) < 48 * shape["radius"]).astype(np.uint8))
    solved = Solved(changed(case, cell={"image": "disc.npy", "period": 1}, phases__a__id=0, phases__b__id=1), tmp_path)
    assert "too much area" in solved.notes and solved.k[0, 0] == pytest.approx(1, abs=0.02)
    assert not Solved(two_phases(box([0, 0], [0.5, 0.5]), h=1, divisions=4), tmp_path).notes


def test_the_limits_are_perfect_contact_and_a_void(tmp_path):
    def k(**keys):
        return Solved(two_phases(box([0.25, 0], [0.75, 0.5]), divisions=8, **keys), tmp_path).k

    assert k(h=1e30) == pytest.approx(k(), abs=1e-6)
    assert k(h=1e-8) == pytest.approx(k(b=VOID), abs=1e-6)


def test_squares_that_touch_at_their_corners_pass_no_heat_there(tmp_path):
    """In a checkerboard of good conductors each square has one temperature, and k = h * its side."""
    image = np.kron([[0, 1], [1, 0]], np.ones((2, 2), int))
    case = two_phases(layer(2, 0), a=1e6, b=1e6, h=3, divisions=4)
    assert Solved(case, tmp_path, painted(image)).k == pytest.approx(1.5 * np.eye(2), abs=1e-4)


@pytest.mark.parametrize("shape", [(5, 4), (4, 3, 3)])
@pytest.mark.parametrize("seed", range(3))
def test_where_three_phases_and_pores_meet_it_does_not_matter_where_the_cell_is_cut(tmp_path, shape, seed):
    random = np.random.default_rng(seed)
    image = random.choice(4, shape, p=[0.35, 0.3, 0.25, 0.1])
    case = two_phases(layer(len(shape), 0), h=3, divisions=4, period=[1, 2, 1.5][: len(shape)])
    case["phases"] |= {"c": {"conductivity": 4}, "pore": VOID}
    case["interface"] += [{"between": ["b", "c"], "conductance": 7}] * (seed > 0)
    one = Solved(case, tmp_path, painted(image))
    other = Solved(case, tmp_path, painted(np.roll(image, random.integers(1, 3, len(shape)), range(len(shape)))))
    assert other.k == pytest.approx(one.k, abs=1e-10)
    assert np.linalg.eigvalsh(one.bounds[1] - one.k).min() > 0 < np.linalg.eigvalsh(one.k - one.bounds[0]).min()


def test_a_conductance_that_varies_is_followed_between_the_librarys_temperatures(tmp_path):
    table = {"table": [[300, 2], [500, 9], [900, 4]]}
    solved = Solved(two_phases(layer(2, 0), h=table, divisions=4), tmp_path, temperatures=None)
    T = np.linspace(300, 900, 301)
    exact = 1 / (0.775 + 2 / np.interp(T, [300, 500, 900], [2, 9, 4]))
    assert solved.effective.conductivity(T)[0, :, 0, 0] == pytest.approx(exact, rel=1e-4)


def test_the_library_is_for_one_period_only_if_the_cell_has_an_interface(tmp_path):
    def reused(case, **changes):
        Builder(hpchoms.parse_case(case), tmp_path, MPI.COMM_SELF).build(np.array([300.0, 400.0]))
        return Builder(hpchoms.parse_case(changed(case, **changes)), tmp_path, MPI.COMM_SELF).current()

    perfect, resisting = (two_phases(layer(2, 0), h=h, divisions=4) for h in (None, 4))
    assert reused(perfect, cell__period=2.0, phases__b__source="100 + T")
    assert not reused(perfect, interface=resisting["interface"])
    assert reused(resisting, title="the same")
    assert not reused(resisting, cell__period=2.0)
    assert not reused(resisting, interface=[{"between": ["a", "b"], "conductance": 5}])


def test_an_inclusion_behind_a_poor_interface_cools_as_one_lump():
    a, b = ({"conductivity": 1e4, "heat_capacity": c} for c in (1, 6))
    case = hpchoms.parse_case(two_phases(box([0.25] * 2, [0.75] * 2), a=a, b=b, h=3, divisions=8, period=0.2))
    arguments = (np.full(2, 0.2), hpchoms.case.PhaseLaws(case, 2), 300, 400)
    time = cell_scales(MPI.COMM_SELF, build_cell(case)[0], *arguments).time
    assert time == pytest.approx(6 * 0.1**2 / (3 * 4 * 0.1), rel=1e-3)
    assert scale_bounds(*arguments).time > time


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"h": 0}, r"interface\.0\.conductance: must be finite and greater than 0"),
        ({"h": 4, "period": None}, r"cell\.period: is missing, and interface\.0 needs it"),
    ],
)
def test_bad_interfaces_are_refused(tmp_path, changes, message):
    case = two_phases(layer(2, 0), divisions=4, h=changes["h"])
    with pytest.raises(InputError, match=message):
        Solved(changed(case, cell__period=changes.get("period", 1.0)), tmp_path)
