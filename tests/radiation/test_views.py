"""The ray caster and its network, on facets that are given by hand."""

import numpy as np
import pytest
from mpi4py import MPI

from hpchoms.radiation.casting import Sampling, cast
from hpchoms.radiation.facets import SHADE, Facets
from hpchoms.radiation.radiosity import Radiosity
from hpchoms.radiation.scene import Space


def pieces(*surfaces):
    """Each is (corners of its facets, outwards, kind). No two facets share a node."""
    corners = np.concatenate([np.array(one[0], float) for one in surfaces])
    outwards, kinds = (np.repeat([one[n] for one in surfaces], [len(one[0]) for one in surfaces], 0) for n in (1, 2))
    return Facets.of(corners, outwards, np.arange(corners[..., 0].size).reshape(corners.shape[:2]), kinds)


def square(width, z):
    corners = np.array([[-1, -1, 0], [1, -1, 0], [1, 1, 0], [-1, 1, 0]]) * width / 2 + [0, 0, z]
    return corners[[[0, 1, 2], [0, 2, 3]]]


def segments(start, end, count=4):
    points = np.linspace(start, end, count + 1)
    return np.stack([points[:-1], points[1:]], axis=1)


def views_of(facets, rays=2e5, seed=0, **space):
    return cast(MPI.COMM_SELF, facets, np.array([0, facets.nodes.size]), Space(**space), Sampling(1, rays, seed))


def factor(views, source=0, target=1):
    kinds = views.sites.kinds
    return -views.outflow(1.0 * (kinds == source))[kinds == target].sum() / views.areas[kinds == source].sum()


def test_two_squares_have_their_view_factor():
    facets = pieces((square(1, 0), [0, 0, 1], 0), (square(1, 1), [0, 0, -1], 1))
    assert factor(views_of(facets)) == pytest.approx(0.199825, rel=2e-3)


def test_a_plate_casts_its_shadow():
    plate = [(square(0.9, 0.25 + side * 1e-5), [0, 0, side], SHADE) for side in (-1, 1)]
    facets = pieces((square(2, 0), [0, 0, 1], 0), (square(2, 1), [0, 0, -1], 1), *plate)
    assert factor(views_of(facets)) == pytest.approx(0.28283, rel=2e-3)


def test_strips_follow_the_crossed_strings():
    facets = pieces((segments([0, 0], [2, 0]), [0, 1], 0), (segments([0, 0], [0, 1]), [1, 0], 1))
    assert factor(views_of(facets, 4e4)) == pytest.approx((3 - 5**0.5) / 4, rel=2e-3)


def test_coaxial_discs_have_their_view_factor():
    facets = pieces((segments([0, 0], [1, 0]), [0, 1], 0), (segments([0, 1], [2, 1]), [0, -1], 1))
    assert factor(views_of(facets, axisymmetric=True)) == pytest.approx(3 - 5**0.5, rel=2e-3)


@pytest.mark.parametrize("sides", ["mirrors", "periods"])
def test_mirrors_and_periods_make_plates_endless(sides):
    facets = pieces((segments([0, 0], [1, 0]), [0, 1], 0), (segments([0, 1], [1, 1]), [0, -1], 1))
    if sides == "mirrors":
        views = views_of(facets + Facets.mirrors(np.array([[[x, 0.0], [x, 1.0]] for x in (0.0, 1.0)])), 4e3, longest=99)
    else:
        views = views_of(facets, 4e3, periods=np.array([1.0, 0.0]), longest=99)
    assert factor(views) == pytest.approx(1, abs=1e-3)
    assert views.census.mean_length == pytest.approx(np.pi / 2, rel=0.02)


@pytest.mark.parametrize("seed", [0, 1])
def test_a_few_rays_are_reciprocal_conserve_energy_and_leave_a_uniform_temperature_alone(seed):
    corners = [[0, 0], [3, 0], [0, 1]]
    inwards = [[0, 1], [-1, -3], [1, 0]]
    facets = pieces(*((segments(corners[n], corners[(n + 1) % 3]), inwards[n], n) for n in range(3)))
    views = views_of(facets, 100, seed)
    radiosity, random = Radiosity(views), np.random.default_rng(0)
    emissivity, one, other = random.uniform(0, 1, (3, len(views.sites)))
    losses = [radiosity.losses(power, emissivity, None, 1e-13) for power in (one, other)]
    assert np.abs(losses[0]).max() > 1e-3
    assert other @ losses[0] == pytest.approx(one @ losses[1], rel=1e-10)
    assert abs(radiosity.losses(one, emissivity, None, 0.3).sum()) < 1e-15  # however rough the solve
    assert not radiosity.losses(np.full(len(one), 4096.0), emissivity, None, 1e-10).any()
