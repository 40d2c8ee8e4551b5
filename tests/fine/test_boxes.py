"""A box of cells with contacts and pores is the mesh that one gets by making the whole box at once."""

import numpy as np
import pytest
from mpi4py import MPI
from real_cells import VOID, box, painted, tiled, two_phases

import hpchoms
from hpchoms.cells.build import finished
from hpchoms.cells.pores import pieces
from hpchoms.errors import InputError
from hpchoms.mesh.measure import areas, volumes
from hpchoms.stages.fine_mesh import FineModel


def cell_of(image, h=None):
    case = two_phases(box([0] * image.ndim, [0.5] * image.ndim), h=h, divisions=4)
    case["phases"]["pore"] = VOID
    return finished(hpchoms.parse_case(case), painted(image))


@pytest.mark.parametrize(("shape", "counts"), [((4, 3), (3, 1)), ((3, 4), (8, 9)), ((3, 3, 3), (2, 1, 3))])
@pytest.mark.parametrize("seed", range(4))
def test_contacts_cover_the_faces_between_the_phases_and_no_others(shape, counts, seed):
    image, lengths = np.random.default_rng(seed).integers(2, size=shape), np.array([2.0, 3, 5][: len(shape)])
    piece, whole = tiled(cell_of(image, h=1), counts, lengths), np.tile(image, counts)
    mesh, voxel = piece.mesh, lengths / whole.shape
    expected = sum((np.diff(whole, axis=axis) != 0).sum() * voxel.prod() / voxel[axis] for axis in range(len(shape)))
    assert mesh.contacts.areas.sum() == pytest.approx(expected)
    assert (piece.numbers == np.arange(piece.total_nodes)).all() and len(np.unique(mesh.elements)) == piece.total_nodes
    phase_of = np.zeros(piece.total_nodes, int)
    phase_of[mesh.elements] = mesh.phases[:, None]
    assert (phase_of[mesh.elements] == mesh.phases[:, None]).all()
    assert (np.sort(phase_of[mesh.contacts.nodes]) == [0, 1]).all()
    assert np.ptp(mesh.points[mesh.contacts.nodes], axis=1) == pytest.approx(0, abs=1e-12)
    assert mesh.facet_weights is None and pieces(mesh).max() == 0


def hooked():
    """A cross of solid, and a hook that hangs on it from the cell before."""
    image = np.full((6, 6), 2)
    image[:, 0] = image[3, :] = image[4:, 3] = image[0, 3] = 0
    return image


@pytest.mark.parametrize("counts", [(1, 1), (2, 3), (9, 7)])
def test_fragments_at_the_sides_are_left_out_and_the_solid_takes_the_whole_surface(counts):
    piece = tiled(cell_of(hooked()), counts, [2.0, 3])
    mesh = piece.mesh
    assert pieces(mesh).max() == 0 and "fragments" in mesh.notes[0].text
    assert volumes(mesh.points, mesh.elements).sum() == pytest.approx(6 * (14 - 1 / counts[0]) / 36)
    assert np.bincount(mesh.tags, mesh.facet_weights * areas(mesh.points, mesh.facets)) == pytest.approx([3, 3, 2, 2])
    assert (piece.numbers == np.arange(piece.total_nodes)).all() and len(np.unique(mesh.elements)) == piece.total_nodes
    assert (piece.blocks == np.arange(piece.total_blocks)).all() and piece.total_blocks == len(mesh.elements)


@pytest.mark.parametrize(
    ("on", "message"), [("xmin", None), ("ymin", "separate bodies"), ("all", "no solid of the cell reaches ymax")]
)
def test_strips_of_solid_must_all_be_held(solve, on, message):
    case = two_phases(box([0, 0.5], [1, 1]), b=VOID, divisions=2)
    case |= {"domain": {"box": [3, 3]}, "source": 2, "boundary": [{"on": on, "temperature": 300}]}
    if message:
        with pytest.raises(InputError, match=message):
            solve(case, "run_dns")
    else:
        assert solve(case, "run_dns")["fields"]["dns"]["max"] == pytest.approx(309, abs=0.05)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("length", [1.3, 1.45, 2.61])
def test_an_interface_that_a_wall_cuts_keeps_its_true_area(dim, length):
    case = two_phases(box([0.25] * dim, [0.75] * dim), h=1, divisions=4)
    case |= {"domain": {"box": [length] + [1] * (dim - 1)}, "boundary": [{"on": "all", "temperature": 300}]}
    mesh = FineModel(hpchoms.parse_case(case), MPI.COMM_SELF).mesh().mesh
    whole, inside = int(length), length % 1 - 0.25
    expected = (2 * whole + 0.5 + 2 * inside) if dim == 2 else (1.5 * whole + 0.25 + 2 * inside)
    assert mesh.contacts.areas.sum() == pytest.approx(expected)
    assert np.ptp(mesh.points[mesh.contacts.nodes], axis=1) == pytest.approx(0, abs=1e-12)
