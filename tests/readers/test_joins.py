"""Parts that are not in one piece."""

import meshio
import numpy as np
import pytest
from readers.reading import block, case_of, part_of, warnings_of, written

from hpchoms.errors import InputError
from hpchoms.mesh.structured import unit_grid
from hpchoms.parts.domain import build_domain

HELD = {"on": "xmin", "temperature": 300}
DISCS = """SetFactory("OpenCASCADE");
Disk(1) = {0, 0, 0, 2}; Disk(2) = {0, 0, 0, 1};
BooleanDifference(3) = {Surface{1}; Delete;}{Surface{2}; Delete;};
Disk(4) = {0, 0, 0, 1};
Mesh.MeshSizeMax = 0.4; Transfinite Curve{3} = 24;
"""


def blocks(path, *pieces, turn=None):
    points, cells, start = [], [], 0
    for own, boxes in pieces:
        kind = {(2, 4): "quad", (3, 4): "tetra", (3, 8): "hexahedron"}[own.shape[1], boxes.shape[1]]
        points.append(np.pad(own if turn is None else own @ turn, [(0, 0), (0, 3 - own.shape[1])]))
        cells.append((kind, boxes + start))
        start += len(own)
    tags = [np.full(len(boxes), tag) for tag, (_, boxes) in enumerate(cells, 1)]
    meshio.write(path, meshio.Mesh(np.concatenate(points).astype(np.float32), cells, cell_data={"part": tags}))
    return path


@pytest.mark.parametrize("seed", range(8))
def test_blocks_that_only_touch_are_refused_however_they_lie(tmp_path, seed):
    random, dim = np.random.default_rng(seed), 2 + seed % 2
    counts = random.integers(1, 5, dim)
    finer = counts * 2 if seed < 2 else counts + random.integers(1, 4, dim)  # the first have hanging nodes
    pieces = block(counts, [0] * dim, [1] * dim), block(finer, [1, 0, 0][:dim], [2, 1, 1][:dim])
    turn = np.linalg.qr(random.normal(size=(dim, dim)))[0]
    with pytest.raises(InputError, match="body [12] .* body [12] .*without sharing their nodes"):
        part_of(blocks(tmp_path / "a.vtu", *pieces, turn=turn), HELD)


def test_a_block_inside_another_is_refused(tmp_path):
    path = blocks(tmp_path / "a.vtu", block([5] * 3, [0] * 3, [1] * 3), block([1] * 3, [0.43] * 3, [0.58] * 3))
    with pytest.raises(InputError, match="overlap"):
        part_of(path, HELD)


def test_a_curved_joint_that_a_script_leaves_open_is_refused(tmp_path):
    with pytest.raises(InputError, match="without sharing their nodes"):
        part_of(written(tmp_path / "a.geo", DISCS), {"on": "all", "temperature": 300})


def test_thin_fins_with_narrow_slots_are_no_crack(tmp_path):
    points, boxes = block([2, 9, 1], [0, 0, 0], [1, 0.01, 1])
    slot = (points[boxes, 0].mean(axis=1) > 0.5) & (np.arange(len(boxes)) % 9 % 2 == 1)
    assert not warnings_of(part_of(blocks(tmp_path / "a.vtu", (points, boxes[~slot])), HELD))


def test_a_loose_body_is_named_and_needs_a_condition_if_steady(tmp_path):
    path = blocks(tmp_path / "a.vtu", block([2, 2], [0, 0], [1, 1]), block([1, 1], [1.5, 0], [2, 1]))
    with pytest.raises(InputError, match=r"body 2 from \(1.5, 0\) to \(2, 1\) shares no node"):
        part_of(path, HELD, {"on": "xmax", "flux": 1})
    with pytest.raises(InputError, match="shares no node"):
        part_of(path, HELD, {"on": "xmax", "temperature": 400}, {"on": "xmax", "flux": 1})
    assert "2 pieces" in warnings_of(part_of(path, HELD, {"on": "xmax", "temperature": 400}))
    assert "body 2" in warnings_of(part_of(path, HELD, time={"end": 1, "step": 1}))


def test_a_body_that_hangs_by_a_corner_is_named(tmp_path):
    path = blocks(tmp_path / "a.vtu", block([2, 2], [0, 0], [1, 1]), block([1, 1], [1, 1], [2, 2]))
    assert "body 2 from (1, 1) to (2, 2) is joined to the rest only at nodes" in warnings_of(part_of(path, HELD))


def test_tetrahedra_on_hexahedra_conduct_whatever_their_diagonals(tmp_path):
    grid = unit_grid([2, 2, 2])
    pieces = block([2] * 3, [0] * 3, [1] * 3), (grid.points * [1, -1, 1] + [1, 1, 0], grid.elements)
    assert "share their nodes with the other side but not their edges" in warnings_of(
        part_of(blocks(tmp_path / "a.vtu", *pieces), HELD)
    )


def test_a_script_that_never_ends_is_stopped(tmp_path):
    path = written(tmp_path / "a.geo", "For i In {0:1e15}\n x = i;\nEndFor\n")
    with pytest.raises(InputError, match="a.geo .* 0.2 s.*domain.time_limit"):
        build_domain(case_of({"a": {}}, domain={"mesh": str(path), "time_limit": 0.2}))
