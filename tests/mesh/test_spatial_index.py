from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI

from hpchoms.io.hdf5 import Reader
from hpchoms.io.series import Series
from hpchoms.io.stored_mesh import StoredMesh, write_mesh
from hpchoms.mesh.distributed import distribute
from hpchoms.mesh.partition import scatter
from hpchoms.mesh.structured import grid_piece, unit_grid

SELF = MPI.COMM_SELF


def assert_finds(stored, most):
    mesh, random = stored.whole, np.random.default_rng(1)
    corners = mesh.points[mesh.elements]
    for _ in range(10):
        low = mesh.points[random.integers(len(mesh.points), size=3)]
        high = low + random.choice([0, 0.03]) * random.random(low.shape)
        meets = ((corners.min(axis=1)[:, None] <= high) & (corners.max(axis=1)[:, None] >= low)).all(axis=2).any(axis=1)
        found = stored.elements_near(low, high)
        assert set(np.flatnonzero(meets)) <= set(found) and len(found) <= most
        part, numbers = stored.part(found)
        expected, expected_numbers = mesh.part(found, np.isin(mesh.facets, numbers).all(axis=1))
        assert np.array_equal(numbers, expected_numbers)
        assert np.array_equal(part.elements, expected.elements) and np.array_equal(part.facets, expected.facets)


@pytest.mark.parametrize("divisions", [(170, 150), (20, 18, 22)])
@pytest.mark.parametrize("tiled", [True, False])
def test_the_index_finds_what_a_scan_finds(divisions, tiled, tmp_path):
    lengths = np.ones(len(divisions))
    piece = grid_piece(np.array(divisions), SELF) if tiled else scatter(SELF, unit_grid(divisions))
    write_mesh(tmp_path / "mesh.h5", distribute(SELF, piece), {}, indexed=True)
    stored = StoredMesh(Reader(tmp_path / "mesh.h5", "mesh"))
    assert np.array_equal(stored.bounds, [0 * lengths, lengths])
    assert_finds(stored, len(stored.whole.elements) / 15)


def test_a_file_with_no_index_is_searched_too():
    stored = Series(Path(__file__).parent.parent / "stored" / "format1", "macro").stored_mesh
    assert_finds(stored, len(stored.whole.elements))
