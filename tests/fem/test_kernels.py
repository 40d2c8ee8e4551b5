"""Assembly, recovery, location and tiling, on randomly distorted meshes."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from real_cells import tiled

from hpchoms.fem.assembly import assemble
from hpchoms.fem.geometry import integrals, pairs
from hpchoms.fem.locate import Locator, overlapping
from hpchoms.fem.recovery import Averaging, QuadraticFit
from hpchoms.mesh.measure import areas, volumes
from hpchoms.mesh.partition import lattice_part
from hpchoms.mesh.structured import unit_grid
from hpchoms.mesh.topology import outer_facets

dims, seeds = st.sampled_from([2, 3]), st.integers(0, 10**6)


def distorted(dim, seed):
    """The unit box, with its inner nodes moved."""
    random = np.random.default_rng(seed)
    divisions = random.integers(2, 6, dim)
    mesh = unit_grid(divisions)
    moves = random.uniform(-0.15, 0.15, mesh.points.shape) / divisions
    return replace(mesh, points=mesh.points + moves * (mesh.points % 1 > 0)), random


@given(dims, seeds)
def test_the_stiffness_gives_the_energy_of_a_linear_field(dim, seed):
    mesh, random = distorted(dim, seed)
    roots, slope = random.normal(size=(2, dim, dim)), random.normal(size=dim)
    tensors, u = roots @ roots.swapaxes(1, 2), mesh.points @ slope
    edges = assemble(mesh.points, mesh.elements, mesh.phases, tensors[None], slice(0, len(u)))
    starts, columns, weights = edges.compressed()
    own = np.repeat(u, np.diff(starts))
    assert (own * (own - u[columns])) @ weights == pytest.approx(tensors @ slope @ slope)
    assert edges.mass.sum() == pytest.approx(1)


@given(dims, seeds)
def test_integrals_of_a_linear_field(dim, seed):
    mesh, _ = distorted(dim, seed)
    found = integrals(mesh.points, mesh.elements, np.array([3 * mesh.points[:, -1]]))
    assert np.ravel(found) == pytest.approx([1, 1.5, 3, 9])


@given(dims, seeds)
def test_the_fit_is_exact_for_quadratics_at_every_node(dim, seed):
    mesh, random = distorted(dim, seed)
    mesh = replace(mesh, points=mesh.points * 10.0 ** random.uniform(-4, 1, dim))
    size = mesh.points.max(axis=0)
    root, slope = random.normal(size=(dim, dim)), random.normal(size=dim)
    hessian, x = root + root.T, mesh.points / size
    found = QuadraticFit(mesh, np.arange(len(x)))(x @ slope + np.einsum("na,ab,nb->n", x, hessian, x) / 2)
    assert found[:, :dim] * size == pytest.approx(slope + x @ hessian, abs=1e-7)
    for column, (a, b) in enumerate(pairs(dim), dim):
        assert found[:, column] * size[a] * size[b] == pytest.approx(hessian[a, b], abs=1e-6)


def test_a_strip_one_element_thick_gets_no_curvature_across():
    mesh = unit_grid([6, 1])
    x, y = mesh.points.T
    found = QuadraticFit(mesh, np.arange(len(x)))(x**2 + 5 * y)
    assert found == pytest.approx(np.column_stack([2 * x, 5 + 0 * x, 2 + 0 * x, 0 * x, 0 * x]), abs=1e-9)


def test_averaging_is_exact_for_quadratics_only_away_from_the_boundary():
    mesh = unit_grid([8, 8])
    curvature, depth = (
        Averaging(mesh)(mesh.points[:, 0] ** 2)[:, 2],
        np.minimum(mesh.points, 1 - mesh.points).min(axis=1),
    )
    assert curvature[depth > 0.2] == pytest.approx(2)
    assert np.abs(curvature[depth == 0] - 2).max() > 0.5


@given(dims, seeds)
def test_points_are_found_or_moved_to_the_nearest_point_of_the_mesh(dim, seed):
    mesh, random = distorted(dim, seed)
    targets = np.concatenate([random.uniform(-0.7, 1.7, (60, dim)), mesh.points])
    stencil, distances = Locator(mesh).stencil(targets)
    assert stencil(mesh.points) == pytest.approx(np.clip(targets, 0, 1), abs=1e-8)
    assert distances == pytest.approx(np.linalg.norm(targets - np.clip(targets, 0, 1), axis=1), abs=1e-8)


@given(dims, seeds)
def test_no_element_in_a_box_is_missed(dim, seed):
    mesh, random = distorted(dim, seed)
    low, high = np.sort(random.random((2, dim)), axis=0)
    inside = Locator(mesh).containing(random.uniform(low, high, (200, dim)))[0]
    assert overlapping(mesh, low[None], high[None])[inside].all()


@given(dims, seeds)
def test_a_tiling_is_conforming(dim, seed):
    random = np.random.default_rng(seed)
    counts, divisions, lengths = random.integers(1, 4, dim), random.integers(1, 4, dim), random.uniform(1, 2, dim)
    piece = tiled(unit_grid(divisions), counts, lengths)
    mesh = piece.mesh
    assert piece.numbers.tolist() == list(range(np.prod(counts * divisions + 1))) == list(range(piece.total_nodes))
    assert volumes(mesh.points, mesh.elements).sum() == pytest.approx(lengths.prod())
    assert sorted(map(sorted, mesh.facets.tolist())) == sorted(outer_facets(mesh.elements).tolist())
    assert np.bincount(mesh.tags, areas(mesh.points, mesh.facets)) == pytest.approx(
        np.repeat(lengths.prod() / lengths, 2)
    )


@given(st.lists(st.integers(1, 7), min_size=2, max_size=3), st.integers(1, 12))
def test_a_lattice_is_shared_evenly(counts, ranks):
    parts = [lattice_part(np.array(counts), rank, ranks) for rank in range(ranks)]
    assert len(np.unique(np.concatenate(parts), axis=0)) == sum(map(len, parts)) == np.prod(counts)
    assert max(map(len, parts)) - min(map(len, parts)) <= 2


def test_a_large_lattice_is_split_without_listing_it():
    sizes = {len(lattice_part(np.array([2048] * 3), rank, 2**17)) for rank in (0, 12345, 2**17 - 1)}
    assert sizes == {2**16}


@pytest.mark.parametrize("dim", [2, 3])
def test_rows_that_repeat_are_held_once(dim):
    mesh = unit_grid([12] * dim)
    edges = assemble(mesh.points, mesh.elements, mesh.phases, np.eye(dim)[None, None], slice(0, len(mesh.points)))
    assert len(edges.rows) - 1 == 3**dim
    assert edges.count == len(edges.compressed()[1]) == 2 * dim * 12 * 13 ** (dim - 1)


def test_a_row_that_nearly_repeats_keeps_its_own_weights():
    mesh = unit_grid([8, 8])
    mesh.points[40] += 1e-9
    edges = assemble(mesh.points, mesh.elements, mesh.phases, np.eye(2)[None, None], slice(0, 81))
    starts, columns, weights = edges.compressed()
    flows = weights[:, 0] * (np.repeat(mesh.points[:, 0], np.diff(starts)) - mesh.points[columns, 0])
    assert np.abs(np.add.reduceat(flows, starts[:-1])[9:-9]).max() < 1e-14
