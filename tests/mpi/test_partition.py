"""Ranks get even, compact shares of a fine mesh, and what is stored does not depend on them."""

from dataclasses import fields

import h5py
import numpy as np
import pytest
from mpi4py import MPI
from real_cells import VOID, box, two_phases

import hpchoms
from hpchoms.fine import cells
from hpchoms.io import stored_mesh
from hpchoms.io.hdf5 import Reader
from hpchoms.io.stored_mesh import StoredMesh, write_mesh
from hpchoms.mesh.balance import coordinate_bisection
from hpchoms.mesh.distributed import distribute
from hpchoms.mesh.hulls import Hulls
from hpchoms.mesh.structured import unit_grid
from hpchoms.offline.stretch import Stretch
from hpchoms.parallel.collective import largest, summed
from hpchoms.parts.macro import MacroMesh
from hpchoms.stages.fine_mesh import FineModel

pytestmark = pytest.mark.mpi(min_size=2)
WORLD, SELF = MPI.COMM_WORLD, MPI.COMM_SELF
CAP = {"name": "cap", "box": {"min": [0.9, -9], "max": [9, 9]}, "phase": "b"}


def case_of(domain, dim=2, divisions=8, pores=False, **more):
    data = two_phases(box([0.25] * dim, [0.75] * dim), divisions=divisions, h=5)
    if pores:
        data["phases"]["pore"] = VOID
        data["cell"]["inclusions"] += [box([0, 0.375], [0.125, 0.625], "pore")]
    return hpchoms.parse_case(data | {"domain": domain, "boundary": [{"on": "all", "temperature": 300}]} | more)


CASES = {
    "one cell": lambda: case_of({"box": [1, 1, 1], "divisions": 2}, dim=3),
    "whole cells": lambda: case_of({"box": [9, 7], "divisions": 2}),
    "a few cut cells": lambda: case_of({"box": [2.3, 0.9], "divisions": 4}, divisions=16, pores=True, region=[CAP]),
    "a disc": lambda: case_of({"ball": {"center": [0, 0], "radius": 4.2}, "mesh_size": 1}, pores=True, region=[CAP]),
}


@pytest.mark.parametrize("name", CASES)
def test_shares_are_even_and_the_file_is_that_of_one_rank(name, tmp_path, monkeypatch):
    case, path, alone = CASES[name](), WORLD.bcast(tmp_path) / "all.h5", tmp_path / f"{WORLD.rank}.h5"
    write_mesh(alone, FineModel(case, SELF).mesh(), {}, indexed=True, pieces=5)
    monkeypatch.setattr(stored_mesh, "_WINDOW", 500)
    monkeypatch.setattr(cells, "_BATCH_NODES", 400)
    part = FineModel(case, WORLD).mesh()
    assert largest(WORLD, part.layout.owned) <= 1.1 * part.layout.total / WORLD.size
    write_mesh(path, part, {}, indexed=True, pieces=5)
    ours, theirs = Reader(path, "mesh"), Reader(alone, "mesh")
    assert ours.notes == theirs.notes
    with h5py.File(path) as together, h5py.File(alone) as one:
        in_pieces = [f"pieces/{array}/{piece}" for array in one["pieces"] for piece in range(5)]
        for array in {*one, *in_pieces} - {"notes", "pieces"}:
            np.testing.assert_allclose(together[array], one[array], rtol=1e-9, atol=1e-12, err_msg=array)

    again = distribute(WORLD, StoredMesh(ours).piece(WORLD))
    assert largest(WORLD, again.own_elements) <= 1.1 * part.total_elements / WORLD.size
    assert np.array_equal(again.mesh.points, ours["points"][again.numbers])
    assert WORLD.allreduce(len(again.mesh.facets)) == len(ours["facets"])


@pytest.mark.parametrize("count", [0, 1, 30**2])
def test_bisection_gives_equal_weights_to_compact_parts(count):
    """Only the last rank has points, of a grid."""
    points = np.indices((30, 30)).reshape(2, -1).T[: count * (WORLD.rank == WORLD.size - 1)].astype(float)
    weights = 1 + points[:, 0] / 30
    ranks = coordinate_bisection(WORLD, points, weights)
    loads = summed(WORLD, np.bincount(ranks, weights, WORLD.size))
    assert len(loads) == WORLD.size and np.ptp(loads) <= 4
    if len(points) > 1:
        assert sum(np.ptp(points[ranks == rank], axis=0).prod() for rank in range(WORLD.size)) < 1.1 * count


@pytest.mark.parametrize("region", [[], [CAP]], ids=["one region", "two"])
def test_the_surface_of_a_refined_part_is_found_in_parallel(region):
    case = case_of({"ball": {"center": [0, 0], "radius": 2}, "mesh_size": 1, "refine": 2}, region=region)
    ours, theirs = (MacroMesh(case, comm).geometry() for comm in (WORLD, SELF))
    for field in (field.name for field in fields(Hulls) if field.name != "names"):
        np.testing.assert_allclose(getattr(ours, field), getattr(theirs, field), atol=1e-12, err_msg=field)
    assert np.allclose(np.linalg.norm(ours.points[ours.facets[ours.neighbours < 0]], axis=2), 2, rtol=2e-3)
    assert np.allclose(ours.points[ours.facets[ours.neighbours >= 0], 0], 0.9)


def test_a_rank_of_a_team_holds_its_share_of_a_function():
    cell = unit_grid([40, 40])
    stretch, whole = Stretch(WORLD, cell), cell.points @ [1, 3]
    own = stretch.scattered(None if WORLD.rank else whole)
    assert len(own) <= len(whole) / WORLD.size + 90 and np.array_equal(own, stretch.mesh.points @ [1, 3])
    back = stretch.gathered(own)
    assert back is None if WORLD.rank else np.array_equal(back, whole)
