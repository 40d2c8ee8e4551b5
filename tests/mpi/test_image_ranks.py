"""An image's library does not depend on how its slabs are shared, even where a rank has none."""

import numpy as np
import pytest
from imaging import VOID, assert_same_library, grains, image_data, library_of
from mpi4py import MPI

from hpchoms import InputError, parse_case
from hpchoms.offline.voxels import multigrid
from hpchoms.offline.voxels.bounds import scan_bounds

COMM = MPI.COMM_WORLD
pytestmark = pytest.mark.mpi(min_size=2)


def rods():
    labels = np.zeros((7, 6, 7), np.uint8)
    labels[:, 0, -1] = labels[4, 3, :] = labels[1, 3, 1:6] = 1
    labels[2:5, 0, -1] = labels[4, 3, 2] = 2
    return labels


CELLS = {
    "levels": (grains((15, 14, 13)), ["T/300", 100]),
    "two planes": (grains((40, 30, 2)), [1, 10]),
    "2D, two rows": (grains((9, 2), size=0.1), [1, [[3, 1], [1, 2]]]),
    "fibres": (grains((5, 4, 7)), [1, [10, 2, 2]], np.random.default_rng(0).standard_normal((5, 4, 7, 3))),
    "pores": (grains((8, 9, 10), 3), [1, VOID, 5]),
    "rods and an island": (rods(), [VOID, 1, 5]),
}


def shared_case(tmp_path, *arguments, **cell):
    folder = COMM.bcast(tmp_path)
    return parse_case(COMM.bcast(image_data(folder, *arguments, **cell) if COMM.rank == 0 else None), folder), folder


@pytest.mark.parametrize("name", CELLS)
def test_a_sample_of_mirror_images_gives_on_all_ranks_what_it_gives_on_one(tmp_path, name):
    case, folder = shared_case(tmp_path, *CELLS[name], mirror=True)
    shared = library_of(case, folder / "all", COMM, first_order=True)
    if COMM.rank == 0:
        alone = library_of(case, folder / "one", first_order=True)
        assert shared.remarks == alone.remarks
        for array in ("moments", "flux_means", "flux_moments"):
            size = np.abs(alone.file[array]).max()
            np.testing.assert_allclose(shared.file[array], alone.file[array], atol=2e-6 * size)


@pytest.mark.parametrize(("name", "mirror"), [*((name, False) for name in CELLS), ("fibres", True)])
def test_all_ranks_give_what_one_gives(tmp_path, name, mirror):
    case, folder = shared_case(tmp_path, *CELLS[name], mirror=mirror)
    shared = library_of(case, folder / "all", COMM)
    if COMM.rank == 0:
        alone = library_of(case, folder / "one")
        assert_same_library(shared, alone)
        for array in ("flux_means", "flux_moments"):
            size = np.abs(alone.file[array]).max()
            np.testing.assert_allclose(shared.file[array], alone.file[array], atol=1e-6 * size)


@pytest.mark.parametrize("name", ["levels", "two planes"])
def test_so_does_a_coarse_grid_that_is_spread_over_the_ranks(tmp_path, monkeypatch, name):
    monkeypatch.setattr(multigrid, "_REDUNDANT", 0)
    case, _ = shared_case(tmp_path, *CELLS[name])
    for shared, alone in zip(scan_bounds(case, 300, COMM), scan_bounds(case, 300, MPI.COMM_SELF), strict=True):
        np.testing.assert_allclose(shared, alone, atol=1e-8)


def test_a_stray_voxel_in_one_slab_stops_all_ranks(tmp_path):
    labels = grains((6, 6, 6))
    labels[-1, -1, -1] = 7
    case, _ = shared_case(tmp_path, labels, [1, 10])
    with pytest.raises(InputError, match="7"):
        scan_bounds(case, 300, COMM)
