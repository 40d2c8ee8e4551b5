"""`check` on parts with regions, cells, pores, interfaces and heated phases, against closed forms."""

import json

import numpy as np
import pytest
from support import changed

import hpchoms

LAYERS = {
    "period": 0.05,
    "matrix": "poor",
    "divisions": 4,
    "inclusions": [{"phase": "good", "shape": "box", "min": [0, 0], "max": [0.5, 1]}],
}
WALL = {
    "phases": {"poor": {"conductivity": 1}, "good": {"conductivity": 100}},
    "cell": LAYERS,
    "domain": {"box": [1, 1], "divisions": 8},
    "boundary": [{"on": "xmin", "temperature": 300}, {"on": "xmax", "flux": 100}],
}
RIGHT = {"name": "right", "box": {"min": [0.6, 0], "max": [1, 1]}}
ACROSS, ALONG = 0.5 / 1 + 0.5 / 100, 1 / 50.5  # the layers' resistivities


def checked(**changes):
    return hpchoms.check(hpchoms.parse_case(changed(WALL, **changes)))


@pytest.mark.parametrize(
    ("changes", "resistance"),
    [
        ({}, ACROSS),
        ({"region": [RIGHT | {"orientation": {"angle": 90}}]}, 0.6 * ACROSS + 0.4 * ALONG),
        ({"interface": [{"between": ["poor", "good"], "conductance": 80}]}, ACROSS + 2 / 0.05 / 80),
        (
            {"region": [RIGHT | {"phase": "good"}], "interface": [{"between": ["rest", "right"], "conductance": 2}]},
            0.6 * ACROSS + 0.004 + 0.5,
        ),
    ],
)
def test_resistances_in_series(changes, resistance):
    assert checked(**changes)["temperatures"] == pytest.approx([300, 300 + 100 * resistance])


def test_a_heated_phase_beside_pores():
    result = checked(
        phases={"poor": {"conductivity": 1, "source": 400}, "good": {"void": True}},
        boundary=[{"on": ["ymin", "ymax"], "temperature": 300}],
    )
    assert result["temperatures"][1] == pytest.approx(350, rel=1e-3)
    assert result["cell"]["fractions"] == pytest.approx({"poor": 0.5, "good": 0.5})


def test_each_cell_and_region_is_listed_and_refinement_counted():
    result = checked(cells={"big": LAYERS | {"period": 0.5}}, region=[RIGHT | {"cell": "big"}], domain__refine=2)
    assert (result["cell"]["count"], result["cells"]["big"]["count"]) == pytest.approx((240, 1.6))
    assert result["regions"]["right"]["share"] == pytest.approx(0.4) and result["macro"]["nodes"] == 33**2
    assert ["cells.big" in text for text in result["warnings"] if "cells across" in text] == [True]
    assert json.loads(json.dumps(result)) == result


def test_cells_with_no_part_are_all_checked():
    assert set(checked(domain=None, boundary=None, cell=None, cells={"a": LAYERS, "b": LAYERS})["cells"]) == {"a", "b"}


def test_a_disc_has_a_size_and_a_runaway_is_foretold():
    disc = {"ball": {"center": [0, 0], "radius": 1}, "mesh_size": 0.2}
    plain = {"cell": None, "domain": disc, "boundary": [{"on": "all", "temperature": 300}]}
    assert checked(phases={"a": {"conductivity": 1, "source": 400}}, **plain)["temperatures"][1] == pytest.approx(
        400, 0.01
    )
    warnings = checked(phases={"a": {"conductivity": 1, "source": "30*exp((T-300)/10)"}}, **plain)["warnings"]
    assert any("runaway" in text for text in warnings)


def test_a_large_image_is_tried_coarser(tmp_path):
    np.save(tmp_path / "layers.npy", np.repeat(np.arange(2, dtype=np.uint8), 240 * 480).reshape(480, 480))
    phases = {"poor": {"conductivity": 1, "id": 0}, "good": {"conductivity": 100, "id": 1}}
    result = checked(phases=phases, cell={"image": str(tmp_path / "layers.npy"), "axes": "xy", "period": 0.05})
    assert result["cell"]["nodes"] == 481**2 and result["notes"]
    assert result["temperatures"][1] == pytest.approx(300 + 100 * ACROSS, rel=1e-4)
