"""Effective properties and cell modes against closed forms and published values."""

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from support import changed

import hpchoms
from hpchoms.case import PhaseLaws
from hpchoms.offline.library import EffectiveLaws, Library


def cell(inclusion, matrix=1, other=10, **keys):
    return {
        "phases": {"matrix": {"conductivity": matrix}, "other": {"conductivity": other}},
        "cell": {"matrix": "matrix", "inclusions": [{"phase": "other", **inclusion}], **keys},
    }


def layer(dim, share=0.25):
    return {"shape": "box", "min": [0] * dim, "max": [share] + [1] * (dim - 1)}


def conductivity(solve, case):
    return np.array(solve(changed(case, accuracy={"estimate": False}), "run_offline")["effective"]["conductivity"][0])


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("mesh", [{"divisions": 4}, {"mesh_size": 0.2}])
def test_layers_to_round_off(solve, dim, mesh):
    expected = np.diag([1 / (0.75 + 0.025), *[3.25] * (dim - 1)])
    assert conductivity(solve, cell(layer(dim), **mesh)) == pytest.approx(expected, abs=1e-12)


@settings(max_examples=8, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(seed=st.integers(0, 1000))
def test_layers_of_any_tensors_in_a_stretched_cell(solve, seed):
    roots = np.random.default_rng(seed).normal(size=(2, 3, 3))
    k, shares = roots @ roots.swapaxes(1, 2) + np.eye(3), np.array([0.75, 0.25])
    across = 1 / (shares @ (1 / k[:, 0, 0]))
    tilt = shares @ (k[:, 0] / k[:, :1, 0])
    expected = np.einsum("p,pab->ab", shares, k - k[:, :, :1] * k[:, :1] / k[:, :1, :1]) + across * np.outer(tilt, tilt)
    case = cell(layer(3), *k.tolist(), divisions=4, period=[1, 3, 0.5])
    assert conductivity(solve, case) == pytest.approx(expected, abs=1e-11)


@pytest.mark.parametrize(("fraction", "expected"), [(0.3, 1.652036), (0.5, 2.41547)])
def test_cylinders_converge_at_order_two(solve, fraction, expected):
    disc = {"shape": "ball", "center": [0.5, 0.5], "radius": (fraction / np.pi) ** 0.5}
    errors = [abs(conductivity(solve, cell(disc, mesh_size=size))[0, 0] / expected - 1) for size in (0.04, 0.01)]
    assert errors[1] < 3e-4
    assert np.log(errors[0] / errors[1]) / np.log(4) > 1.7


def test_spheres(solve):
    ball = {"shape": "ball", "center": [0.5] * 3, "radius": (0.15 / np.pi) ** (1 / 3)}
    errors = [abs(np.trace(conductivity(solve, cell(ball, mesh_size=size))) / 3 / 1.53172 - 1) for size in (0.1, 0.044)]
    assert errors[1] < min(errors[0], 5e-3)


def test_square_inclusion(solve):
    square = {"shape": "box", "min": [0.25, 0.25], "max": [0.75, 0.75]}
    errors = [conductivity(solve, cell(square, divisions=n))[0, 0] / np.sqrt(31 / 13) - 1 for n in (16, 64)]
    assert 0 < errors[1] < min(errors[0] / 5, 2e-3)


def test_periodic_cells_do_not_care_where_they_are_cut_and_dirichlet_cells_are_stiffer(solve):
    middle = cell({"shape": "box", "min": [0.25, 0.25], "max": [0.75, 0.5]}, divisions=16)
    corner = cell({"shape": "box", "min": [-0.25, 0.875], "max": [0.25, 1.125]}, divisions=16)
    assert conductivity(solve, corner) == pytest.approx(conductivity(solve, middle), abs=1e-10)
    assert conductivity(solve, changed(middle, method__preset="paper"))[0, 0] > conductivity(solve, middle)[0, 0] + 1e-3


def test_an_image_keeps_its_axes(solve, tmp_path):
    image = np.zeros((3, 4, 5), np.uint8)
    image[:, :1] = 1  # stored z, y, x: layers across y
    np.save(tmp_path / "scan.npy", image)
    case = {
        "phases": {"a": {"conductivity": 1, "id": 0}, "b": {"conductivity": 10, "id": 1}},
        "cell": {"image": "scan.npy"},
    }
    assert np.diag(conductivity(solve, case)) == pytest.approx([3.25, 1 / 0.775, 3.25])


def test_the_matrix_takes_the_grey_levels_that_are_left(solve, tmp_path):
    np.save(tmp_path / "scan.npy", np.array([[3, 90, 17, 200]] * 2, np.uint8))
    phases = {"a": {"conductivity": 1}, "b": {"conductivity": 10, "range": [128, 255]}}
    case = {"phases": phases, "cell": {"image": "scan.npy", "matrix": "a"}}
    assert np.diag(conductivity(solve, case)) == pytest.approx([1 / 0.775, 3.25])


def test_between_its_temperatures_the_library_keeps_its_tolerance(solve, tmp_path):
    (tmp_path / "k.csv").write_text("T,k\n300,40\n450,12\n700,30\n1500,2\n")
    case = cell(layer(2), "1 + T/100", {"table": "k.csv"}, divisions=4)
    effective = solve(case, "run_offline")["effective"]
    T = np.array(effective["temperature"])
    assert (T[0], T[-1]) == (300, 1500)
    library = Library(tmp_path / "result0" / "library.h5")
    T = np.linspace(300, 1500, 601)
    laws = EffectiveLaws(library, PhaseLaws(hpchoms.parse_case(case, tmp_path), 2), linear=False)
    exact = 1 / (0.75 / (1 + T / 100) + 0.25 / np.interp(T, [300, 450, 700, 1500], [40, 12, 30, 2]))
    assert laws.conductivity(T)[0, :, 0, 0] == pytest.approx(exact, rel=1e-4)


def test_the_source_function_of_layers_is_a_parabola_in_each(solve):
    """-(k W')' = -(1_p - 1/4), so W falls from the matrix's middle to the layer's by the two parabolas' heights."""
    summary = solve(cell(layer(2), 2, 5, divisions=8), "run_offline")
    library = Library(summary["folder"] / "library.h5")
    x, W = library.mesh.points[:, 0], library.functions[0, :, -1]
    assert W[x == 0.625][0] - W[x == 0.125][0] == pytest.approx(0.25 * 0.375**2 / (2 * 2) + 0.75 * 0.125**2 / (2 * 5))


@pytest.mark.parametrize("period", [[0.1, 0.1], [0.1, 0.2, 0.3]])
def test_the_slowest_mode_of_a_uniform_cell(period):
    phase = {"conductivity": 2, "heat_capacity": 6, "emission": 1e-8}
    case = changed(cell(layer(len(period)), divisions=16, period=period), phases={"matrix": phase, "other": phase})
    found = hpchoms.check(hpchoms.parse_case(changed(case, initial_temperature=1000)))["cell"]
    wave = 2 * np.pi**2 * sum(edge**-2 for edge in period)
    assert found["time"] == pytest.approx(6 / wave, rel=5e-3)
    assert found["radiation_to_conduction"] == pytest.approx(40 / wave, rel=5e-3)
