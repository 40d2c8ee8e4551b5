"""The two bounds on an image's conductivity enclose what is known exactly."""

import numpy as np
import pytest
from imaging import VOID, bounds_of, grains, image_case, image_data
from mpi4py import MPI

from hpchoms import parse_case
from hpchoms.offline.voxels import effort
from hpchoms.offline.voxels.bounds import scan_bounds

BOARD = np.kron([[0, 1], [1, 0]], np.ones((4, 4))).astype(np.uint8)


def layers(shape, axis):
    return (np.indices(shape)[axis] < shape[axis] // 4).astype(np.uint8)


def finite_volumes(k):
    """The diagonal by harmonic means on cubic voxels, with a dense matrix."""
    numbers = np.arange(k.size).reshape(k.shape)
    steps = [np.eye(k.size)[np.roll(numbers, -1, a).ravel()] - np.eye(k.size) for a in range(k.ndim)]
    faces = [(2 / (1 / k + 1 / np.roll(k, -1, a))).ravel() for a in range(k.ndim)]
    inverse = np.linalg.pinv(sum(d.T @ (w[:, None] * d) for d, w in zip(steps, faces, strict=True)), 1e-10)
    return [w.mean() - w @ d @ inverse @ d.T @ w / k.size for d, w in zip(steps, faces, strict=True)]


@pytest.mark.parametrize("shape", [(9, 7), (5, 4, 6)])
def test_lower_bound_is_finite_volumes_with_harmonic_means(tmp_path, shape):
    labels = grains(shape, 3)
    lower, _ = bounds_of(image_case(tmp_path, labels, [1, 30, 0.2]), tmp_path)
    np.testing.assert_allclose(lower[0], finite_volumes(np.array([1, 30, 0.2])[labels]), rtol=1e-9)


@pytest.mark.parametrize("axis", range(3))
@pytest.mark.parametrize("good", [10, 1e9])
def test_both_are_exact_in_a_laminate(tmp_path, axis, good):
    case = image_case(tmp_path, layers((12, 16, 20), axis), [1, good], period=[3.0, 1.0, 2.0])
    exact = np.where(np.arange(3) == axis, 1 / (0.75 + 0.25 / good), 0.75 + 0.25 * good)
    np.testing.assert_allclose(np.vstack(bounds_of(case, tmp_path)), [exact, exact], rtol=1e-6)


def test_splitting_closes_them_on_a_checkerboard(tmp_path):
    found = [bounds_of(image_case(tmp_path, BOARD, [1, 4], split=split), tmp_path) for split in (1, 2, 4, 8)]
    lower, upper = np.array(found)[:, :, 0, 0].T
    assert (np.diff([*lower, 2.0, *upper[::-1]]) > 0).all()
    assert upper[-1] - lower[-1] < (upper[0] - lower[0]) / 8


def test_a_turned_tensor_is_enclosed_and_the_gap_closes(tmp_path):
    """Layers across x: k_xx is the harmonic mean, and k_yy follows from the continuity of flux and gradient."""
    k, shares = np.array([[[2.0, 1.0], [1.0, 3.0]], [[9.0, -4.0], [-4.0, 5.0]]]), np.array([0.75, 0.25])
    across = 1 / (shares @ (1 / k[:, 0, 0]))
    along = shares @ (k[:, 1, 1] - k[:, 0, 1] ** 2 / k[:, 0, 0]) + across * (shares @ (k[:, 0, 1] / k[:, 0, 0])) ** 2
    gaps = []
    for split in (4, 16):
        found = scan_bounds(image_case(tmp_path, layers((8, 2), 0), k.tolist()), 300, MPI.COMM_SELF, split=split)
        np.testing.assert_allclose(np.diag(found.upper), [across, along], rtol=1e-9)
        gaps.append(1 - found.lower / [across, along])
    assert np.min(gaps) > -1e-6 and gaps[1].max() < min(gaps[0].max() / 3, 0.002)


@pytest.mark.parametrize("shape", [(5, 6), (4, 3, 5)])
def test_with_fibres_no_finer_grid_falls_outside_them(tmp_path, shape):
    fibres = np.random.default_rng(2).standard_normal((*shape, len(shape)))
    case = image_case(tmp_path, grains(shape), [1, [20, 2, 3][: len(shape)]], fibres)
    coarse, fine = (scan_bounds(case, 300, MPI.COMM_SELF, split=split) for split in (1, 4))
    assert (coarse.lower < np.diag(fine.upper)).all() and (fine.lower < np.diag(fine.upper)).all()
    assert (np.diag(fine.upper) - fine.lower < (np.diag(coarse.upper) - coarse.lower) / 2).all()


def test_uniform_fibres_give_their_turned_tensor(tmp_path):
    fibre = np.array([1.0, 2.0, 2.0]) / 3
    case = image_case(
        tmp_path, np.zeros((3, 4, 5), np.uint8), [[10, 1, 1]], np.tile(fibre, (3, 4, 5, 1)), period=[1, 2, 5]
    )
    found, exact = scan_bounds(case, 300, MPI.COMM_SELF), np.eye(3) + 9 * np.outer(fibre, fibre)
    np.testing.assert_allclose(found.upper, exact, rtol=1e-6)
    np.testing.assert_allclose(found.lower, np.diag(exact), rtol=1e-6)


def test_it_stays_a_close_lower_bound_between_temperatures(tmp_path):
    case, at = image_case(tmp_path, grains((9, 8)), ["T/300", 10]), np.array([330.0, 350.0])
    between, solved = bounds_of(case, tmp_path, at)[0], bounds_of(case, tmp_path, at, knots=at)[0]
    assert (between < solved).all() and (between > 0.998 * solved).all()


def test_solid_that_touches_at_corners_has_no_lower_bound(tmp_path):
    lower, upper = bounds_of(image_case(tmp_path, BOARD, [VOID, 1]), tmp_path)
    assert lower.max() < 1e-9 and upper.min() > 0.1


def test_an_interface_counts_in_both(tmp_path):
    contact = {"interface": [{"between": ["p0", "p1"], "conductance": 20}]}
    square = np.pad(np.ones((4, 4), np.uint8), 2)
    gaps = []
    for split in (1, 4):
        case = parse_case(image_data(tmp_path, square, [1, 10], period=0.1, split=split) | contact, tmp_path)
        lower, upper = bounds_of(case, tmp_path)
        gaps.append(1 - lower[0, 0] / upper[0, 0])
    assert 0 < gaps[1] < gaps[0] / 4 and gaps[1] < 0.01 and upper[0, 0] < 1
    case = parse_case(image_data(tmp_path, layers((4, 8), 1), [1, 10], period=[0.1, 0.5]) | contact, tmp_path)
    exact = [3.25, 1 / (0.775 + 2 / (20 * 0.5))]
    np.testing.assert_allclose(np.vstack(bounds_of(case, tmp_path)), [exact, exact], rtol=1e-6)


@pytest.mark.parametrize("conductivities", [[1, 1e3], [1e12, 1], [1, 1e9]])
def test_the_tolerance_of_large_images_is_enough(tmp_path, monkeypatch, conductivities):
    labels = (np.square(np.indices((16, 16, 16)) - 7.3).sum(axis=0) < 40).astype(np.uint8)
    case = image_case(tmp_path, labels, conductivities)
    exact = scan_bounds(case, 300, MPI.COMM_SELF)
    monkeypatch.setattr(effort, "_SMALL", 0)
    usual = scan_bounds(case, 300, MPI.COMM_SELF)
    np.testing.assert_allclose([usual.lower, np.diag(usual.upper)], [exact.lower, np.diag(exact.upper)], rtol=1e-6)
    assert (0.7 * np.diag(exact.upper) < exact.lower).all() and (exact.lower < np.diag(exact.upper)).all()


def test_conductors_that_nearly_touch_hide_no_error(tmp_path, monkeypatch):
    case = image_case(tmp_path, (grains((90, 90), 4, size=2) == 3).astype(np.uint8), [1, 1e6])
    exact = scan_bounds(case, 300, MPI.COMM_SELF)
    monkeypatch.setattr(effort, "_SMALL", 0)
    np.testing.assert_allclose(np.diag(scan_bounds(case, 300, MPI.COMM_SELF).upper), np.diag(exact.upper), rtol=1e-6)


def test_past_round_off_they_part_but_still_hold(tmp_path):
    lower, upper = bounds_of(image_case(tmp_path, layers((12, 16, 20), 2), [1, 1e15]), tmp_path)
    assert lower[0, 2] == pytest.approx(4 / 3) and upper[0, 2] > 4 / 3


def test_a_scan_is_bounded_as_it_was_before_coarsening(tmp_path):
    labels = grains((12, 12))
    found = scan_bounds(image_case(tmp_path, labels, [1, 10], coarsen=3), 300, MPI.COMM_SELF)
    lower, upper = bounds_of(image_case(tmp_path, labels, [1, 10]), tmp_path)
    np.testing.assert_allclose([found.lower, np.diag(found.upper)], [lower[0], upper[0]], rtol=1e-9)


@pytest.mark.parametrize("good", [0.1, 30])
def test_single_precision_gives_the_bounds_of_double(tmp_path, monkeypatch, good):
    case = image_case(tmp_path, grains((24, 20, 28), 2), [1, good])
    exact = scan_bounds(case, 300, MPI.COMM_SELF)
    monkeypatch.setattr(effort, "_SMALL", 0)
    found = scan_bounds(case, 300, MPI.COMM_SELF)
    assert not np.array_equal(found.lower, exact.lower)
    np.testing.assert_allclose([found.lower, found.upper.diagonal()], [exact.lower, exact.upper.diagonal()], rtol=2e-6)
