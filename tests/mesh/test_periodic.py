"""Ties between opposite faces."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mesh.meshing import effective_conductivity, prolongation

from hpchoms.mesh.periodic import periodic_ties
from hpchoms.mesh.structured import unit_grid


def shaken(dim, divisions, seed):
    """A grid whose nodes have moved at random within their faces."""
    mesh = unit_grid([divisions] * dim)
    moves = np.random.default_rng(seed).uniform(-0.15, 0.15, mesh.points.shape) / divisions
    return replace(mesh, points=mesh.points + moves * (mesh.points % 1 != 0))


@pytest.mark.parametrize("divisions", [(1, 1), (3, 2), (2, 3, 4)])
def test_matching_nodes_share_the_unknown_of_the_lowest(divisions):
    mesh = unit_grid(divisions)
    ties = periodic_ties(mesh)
    assert ties.conforming and ties.unknowns == np.prod(divisions) and (ties.weights == 1).all()
    assert np.array_equal(mesh.points[(mesh.points < 1).all(axis=1)][ties.indices], mesh.points % 1)


@settings(max_examples=20, derandomize=True, deadline=None, database=None)
@given(st.sampled_from([2, 3]), st.integers(6, 10), st.integers(0, 1000))
def test_faces_that_differ_are_interpolated_to_second_order(dim, divisions, seed):
    mesh = shaken(dim, divisions, seed)
    ties, free = prolongation(mesh), (mesh.points < 1).all(axis=1)
    assert not periodic_ties(mesh).conforming
    assert np.allclose(ties.sum(axis=1), 1) and ties.data.min() > 0
    wave = np.sin(2 * np.pi * mesh.points + np.arange(dim)).sum(axis=1)
    assert np.abs(ties @ wave[free] - wave).max() < 15 / divisions**2
    corners = (mesh.points % 1 == 0).all(axis=1)
    assert np.ptp((ties @ np.arange(free.sum()))[corners]) == 0


def test_faces_that_differ_barely_disturb_a_uniform_cell():
    assert effective_conductivity(shaken(3, 6, 0)) == pytest.approx([1, 1, 1], rel=5e-3)
