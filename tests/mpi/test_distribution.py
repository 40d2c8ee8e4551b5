"""What a mesh carries survives being spread over the ranks and stored."""

from dataclasses import replace

import h5py
import numpy as np
import pytest
from mpi4py import MPI

from hpchoms.io.hdf5 import Reader
from hpchoms.io.stored_mesh import StoredMesh, write_mesh
from hpchoms.mesh.distributed import distribute
from hpchoms.mesh.partition import scatter
from hpchoms.mesh.simplex import Contacts, Note, centres
from hpchoms.mesh.structured import unit_grid

pytestmark = pytest.mark.mpi(min_size=2)
WORLD = MPI.COMM_WORLD


def laden(divisions):
    """Contact points between random nodes, and fields that tell where they belong."""
    mesh, random = unit_grid(divisions), np.random.default_rng(0)
    nodes = random.integers(len(mesh.points), size=(9, 3)).astype(np.int32)
    return replace(
        mesh,
        phases=(centres(mesh.points, mesh.elements)[:, 0] > 0.5).astype(np.int32),
        axes=centres(mesh.points, mesh.elements)[:, :, None] * np.ones(mesh.dim),
        facet_weights=centres(mesh.points, mesh.facets).sum(axis=1),
        contacts=Contacts(nodes, mesh.points[nodes, 0], np.arange(9.0), np.arange(9, dtype=np.int32)),
        notes=(Note("loose", True),),
    )


def assert_in_place(mesh):
    assert np.array_equal(mesh.axes[:, :, 0], centres(mesh.points, mesh.elements))
    assert np.array_equal(mesh.facet_weights, centres(mesh.points, mesh.facets).sum(axis=1))
    assert np.array_equal(mesh.contacts.weights, mesh.points[mesh.contacts.nodes, 0])
    assert mesh.notes == (Note("loose", True),)


@pytest.mark.parametrize("plex", [None, "macro"])
@pytest.mark.parametrize("divisions", [(1, 1), (9, 7), (4, 5, 3)])
def test_fields_and_contacts_follow_the_nodes(divisions, plex, tmp_path):
    folder, whole = WORLD.bcast(tmp_path), laden(divisions)
    part = distribute(WORLD, scatter(WORLD, whole if WORLD.rank == 0 else None), plex=plex)
    mesh, layout = part.mesh, part.layout
    assert_in_place(mesh)
    assert np.array_equal(layout.extended(part.numbers[: layout.owned]), part.numbers)
    assert WORLD.allreduce((mesh.contacts.nodes < layout.owned).sum()) == whole.contacts.nodes.size
    uses = np.bincount(mesh.elements[: part.own_elements].ravel(), minlength=layout.size).astype(float)
    layout.accumulate(uses)
    assert np.array_equal(uses[: layout.owned], np.bincount(mesh.elements.ravel(), None, layout.size)[: layout.owned])

    write_mesh(folder / "all.h5", part, {}, indexed=True)
    alone = folder / f"{WORLD.rank}.h5"
    write_mesh(alone, distribute(MPI.COMM_SELF, scatter(MPI.COMM_SELF, whole)), {}, indexed=True)
    ours, theirs = Reader(folder / "all.h5", "mesh"), Reader(alone, "mesh")
    assert all(np.array_equal(ours[name], theirs[name]) for name in h5py.File(alone) if name != "notes")
    stored = StoredMesh(ours)
    assert_in_place(stored.whole)
    assert_in_place(stored.part(np.arange(0, len(whole.elements), 2))[0])
    assert sorted(stored.whole.contacts.areas) == list(range(9))


def test_the_plex_is_the_mesh():
    whole = laden((4, 5, 3))
    part = distribute(WORLD, scatter(WORLD, whole if WORLD.rank == 0 else None), plex="macro")
    mesh, dm = part.mesh, part.layout.solver_dm()
    assert np.array_equal(dm.getCoordinatesLocal().array, mesh.points.ravel())
    assert dm.createGlobalVec().getSizes() == (part.layout.owned, len(whole.points))
    assert WORLD.allreduce((dm.getCellNumbering().indices >= 0).sum()) == len(whole.elements)
    assert dm.getStratumSize("region", 1) == mesh.phases.sum()
    if dm.getStratumSize("boundary ymax", 1):
        assert (mesh.points[dm.getStratumIS("boundary ymax", 1).indices - len(mesh.elements), 1] == 1).all()
