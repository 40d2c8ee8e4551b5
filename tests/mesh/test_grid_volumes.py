"""A grid that changes a phase's volume says by how much."""

from math import pi

import numpy as np
import pytest
from readers.reading import case_of, warnings_of

import hpchoms
from hpchoms.cells.build import build_cell
from hpchoms.cells.volumes import shape_fractions
from hpchoms.mesh.shapes import cell_pattern

PHASES = {"a": {}, "b": {}, "c": {}}


def box(phase, low, high):
    return {"phase": phase, "shape": "box", "min": low, "max": high}


def ball(phase, center, radius):
    return {"phase": phase, "shape": "ball", "center": center, "radius": radius}


@pytest.mark.parametrize(
    ("shapes", "expected", "tolerance"),
    [
        ([box("b", [-0.2] * 3, [0.3] * 3), box("c", [-0.19] * 3, [0.29] * 3)], [0.125 - 0.48**3, 0.48**3], 1e-9),
        (
            [ball("b", [0, 0.1, 0.5], 0.4), ball("c", [0.5, 0.6, 0], 0.01)],
            np.array([0.4, 0.01]) ** 3 * 4 * pi / 3,
            3e-3,
        ),
        ([ball("b", [0.5, 0.5], 0.3), box("c", [0.5, 0], [0.9, 1])], [0.045 * pi, 0.4], 1e-3),
    ],
)
def test_the_true_volumes_of_shapes(shapes, expected, tolerance):
    case = case_of(PHASES, cell={"matrix": "a", "divisions": 4, "inclusions": shapes})
    assert shape_fractions(cell_pattern(case, case.dim), 3)[1:] == pytest.approx(expected, rel=tolerance)


def test_every_command_tells_of_a_sheet_that_the_grid_cannot_hold(tmp_path):
    cell = {"matrix": "a", "period": 1, "divisions": 10, "inclusions": [box("b", [0.375, 0], [0.625, 1])]}
    part = {"domain": {"box": [2, 2]}, "boundary": [{"on": "all", "temperature": 300}], "accuracy": {"estimate": False}}
    case = case_of({"a": {}, "b": {}}, cell=cell, **part)
    summaries = [work(case, tmp_path / work.__name__) for work in (hpchoms.run_offline, hpchoms.run, hpchoms.run_dns)]
    for summary in (hpchoms.check(case), *summaries):
        assert "20 % of 'b' in place of 25 % (-20 %)" in "".join(summary["warnings"])
    assert not warnings_of(build_cell(case_of({"a": {}, "b": {}}, cell=cell | {"divisions": 8}))[0])


def test_coarsening_an_image_tells_too(tmp_path):
    np.save(tmp_path / "a.npy", np.tile(np.arange(12) < 5, (12, 1)))
    case = case_of({"a": {"id": 0}, "b": {"id": 1}}, cell={"image": str(tmp_path / "a.npy"), "coarsen": 3})
    assert "50 % of 'b' in place of 41.67 % (+20 %)" in warnings_of(build_cell(case)[0])
