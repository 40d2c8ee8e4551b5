"""The emission of repeating and single elements, against the quadrature written out."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hpchoms.fem.assembly import split_into_slots
from hpchoms.fem.repeats import find_repeats
from hpchoms.heat.emission import Emission
from hpchoms.mesh.measure import volumes
from hpchoms.mesh.simplex import Mesh
from hpchoms.mesh.structured import unit_grid


def copies_of_a_cell(random, dim, copies, divisions):
    """Scaled copies of a distorted cell of two phases, of which the last has a node moved."""
    cell = unit_grid([divisions] * dim)
    points = cell.points + random.uniform(-0.1, 0.1, cell.points.shape) / divisions
    phases = random.integers(0, 2, len(cell.elements), dtype=np.int32)
    points = np.concatenate([points + 2 * copy for copy in range(copies)])
    points[-1] += 0.01
    elements = np.concatenate([cell.elements + copy * len(cell.points) for copy in range(copies)])
    return Mesh(points, elements, np.tile(phases, copies), cell.facets, cell.tags)


@given(st.sampled_from([2, 3]), st.integers(1, 11), st.sampled_from([1, 3, 4, 12]), st.booleans(), st.integers(0, 999))
def test_the_kernels_agree_with_the_rule(dim, copies, divisions, uniform, seed):
    random = np.random.default_rng(seed)
    mesh = copies_of_a_cell(random, dim, copies, divisions)
    slots, sizes = split_into_slots(mesh, 2), volumes(mesh.points, mesh.elements)
    count, weights = len(slots.node), np.repeat(random.integers(1, 9, copies), len(sizes) // copies).astype(float)
    temperature = random.uniform(-300 * (seed % 2), 900, count)
    coefficient = 1.0 + slots.kind if uniform else random.uniform(1, 2, count)
    found = np.zeros(count)
    Emission(slots.elements, mesh.phases, sizes, count, weights).add(temperature, coefficient, found, uniform=uniform)
    far = 1 / 6 if dim == 2 else (5 - np.sqrt(5)) / 20
    rule = far + (1 - (dim + 1) * far) * np.eye(dim + 1)
    at = temperature[slots.elements] @ rule
    shares = (coefficient[slots.elements] @ rule * at**3 * np.abs(at)) @ rule * (sizes * weights)[:, None] / (dim + 1)
    assert found == pytest.approx(np.bincount(slots.elements.ravel(), shares.ravel()), abs=1e-12 * found.max())


def test_tiled_cells_and_rows_of_voxels_are_found():
    cells, grid = copies_of_a_cell(np.random.default_rng(0), 3, 9, 4), unit_grid([20, 20, 20])
    for mesh, single, patterns in ((cells, 384, 1), (grid, 384, 30)):
        repeats = find_repeats(mesh.elements, mesh.phases, volumes(mesh.points, mesh.elements), len(mesh.points), 4)
        assert len(repeats.single) <= single
        assert len(np.unique(repeats.groups[:, 0])) <= patterns
