"""A box of cells with contacts and pores is the mesh that one gets by making the whole box at once."""

from types import SimpleNamespace

import numpy as np
import pytest
from hpchoms.fine.tiling import Tiling
from mpi4py import MPI
from real_cells import VOID, box, painted, two_phases

import hpchoms
from hpchoms.cells.build import finished
from hpchoms.cells.pores import pieces
from hpchoms.errors import InputError
from hpchoms.mesh.measure import areas, volumes


def cell_of(image, h=None):
    case = two_phases(box([0] * image.ndim, [0.5] * image.ndim), h=h, divisions=4)
    case["phases"]["pore"] = VOID
    return finished(hpchoms.parse_case(case), painted(image))


@pytest.mark.parametrize(("shape", "counts"), [((4, 3), (3, 1)), ((3, 4), (8, 9)), ((3, 3, 3), (2, 1, 3))])
@pytest.mark.parametrize("seed", range(4))
def test_contacts_cover_the_faces_between_the_phases_and_no_others(shape, counts, seed):
    image, lengths = np.random.default_rng(seed).integers(2, size=shape), np.array([2.0, 3, 5][: len(shape)])
    tiling, whole = Tiling(cell_of(image, h=1), np.array(counts)), np.tile(image, counts)
    piece = tiling.piece(MPI.COMM_SELF, lengths)
    mesh, voxel = piece.mesh, lengths / whole.shape
    expected = sum((np.diff(whole, axis=axis) != 0).sum() * voxel.prod() / voxel[axis] for axis in range(len(shape)))
    assert mesh.contacts.areas.sum() == pytest.approx(expected)
    assert (piece.numbers == np.arange(tiling.nodes)).all() and len(np.unique(mesh.elements)) == tiling.nodes
    phase_of = np.zeros(tiling.nodes, int)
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
    tiling, lengths = Tiling(cell_of(hooked()), np.array(counts)), np.array([2.0, 3])
    piece = tiling.piece(MPI.COMM_SELF, lengths)
    mesh = piece.mesh
    assert pieces(mesh).max() == 0 and "fragments" in mesh.notes[0].text
    assert volumes(mesh.points, mesh.elements).sum() == pytest.approx(6 * (14 - 1 / counts[0]) / 36)
    assert np.bincount(mesh.tags, mesh.facet_weights * areas(mesh.points, mesh.facets)) == pytest.approx([3, 3, 2, 2])
    assert (piece.numbers == np.arange(tiling.nodes)).all() and len(np.unique(mesh.elements)) == tiling.nodes
    assert (piece.blocks == np.arange(piece.total_blocks)).all() and piece.total_blocks == len(mesh.elements)


def test_the_pieces_of_any_number_of_ranks_make_up_the_box():
    image = hooked()
    image[0, 0] = image[3, 3:] = 1
    tiling, lengths = Tiling(cell_of(image, h=1), np.array([2, 2])), np.ones(2)

    def listed(ranks):
        parts = [tiling.piece(SimpleNamespace(rank=rank, size=ranks), lengths) for rank in range(ranks)]
        elements = [np.column_stack([p.blocks, p.numbers[p.mesh.elements]]) for p in parts]
        contacts = [p.numbers[p.mesh.contacts.nodes] for p in parts]
        return [sorted(np.concatenate(rows).tolist()) for rows in (elements, contacts)]

    assert listed(1) == listed(3) == listed(5)


@pytest.mark.parametrize(
    ("on", "message"), [("xmin", None), ("ymin", "separate bodies"), ("all", "no solid of the cell reaches ymax")]
)
def test_strips_of_solid_must_all_be_held(on, message):
    case = two_phases(box([0, 0.5], [1, 1]), b=VOID, divisions=2)
    case = hpchoms.parse_case(case | {"domain": {"box": [3, 3]}, "boundary": [{"on": on, "temperature": 300}]})
    small = Tiling(cell_of(np.array([[0, 2], [0, 2]])), np.array([3, 3])).small
    assert small.side_weights == pytest.approx([2, 2, 1, 0])
    if message:
        with pytest.raises(InputError, match=message):
            small.check_conditions(case)
    else:
        small.check_conditions(case)
