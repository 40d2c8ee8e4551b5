"""`offline --effective-only`, and what the summary says of an image's bounds."""

import json

import numpy as np
import pytest
from imaging import VOID, grains, image_data
from support import changed, composite

import hpchoms

BOARD = np.kron([[0, 1], [1, 0]], np.ones((8, 8))).astype(np.uint8)


def offline(data, folder, **options):
    return hpchoms.run_offline(hpchoms.parse_case(data, folder), folder / "out", **options)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file() and path.suffix != ".log"}


def gap_warnings(summary):
    return [text for text in summary["warnings"] if "too coarse for its contrast" in text]


@pytest.mark.parametrize("kind", ["shapes", "image", "interface", "no cell"])
def test_it_gives_the_same_properties_and_stores_no_functions(tmp_path, kind):
    data = {
        "shapes": composite(),
        "image": image_data(tmp_path, grains((7, 6, 5), 3), ["1 + T/1e4", VOID, 10]),
        "interface": composite(interface=[{"between": ["matrix", "fibre"], "conductance": "100 + T/10"}]),
        "no cell": composite(cell=None, phases__fibre=None),
    }[kind]
    alone = offline(data, tmp_path, effective_only=True)["effective"]
    assert {path.name for path in (tmp_path / "out").iterdir()} == {
        ".lock",
        "hpchoms.log",
        "resolved.toml",
        "summary.json",
    }
    whole = offline(data, tmp_path)["effective"]
    assert alone.keys() == whole.keys() and ("conductivity_lower" in alone) == (kind == "image")
    for key in alone.keys() - {"fractions", "conductivity_bounds"}:
        np.testing.assert_allclose(alone[key], whole[key], rtol=1e-8, atol=1e-10)


def test_a_stored_run_stays_as_it_is(tmp_path):
    data = composite(cell=image_data(tmp_path, grains((6, 6)), [1, 1])["cell"] | {"period": 0.25}, time__end=0.02)
    data = changed(data, phases__matrix__id=0, phases__fibre__id=1, accuracy__estimate=False)
    run = hpchoms.run(hpchoms.parse_case(data, tmp_path), tmp_path / "out")
    assert gap_warnings(run) and len(run["effective"]["conductivity_lower"]) == len(run["effective"]["temperature"])
    before = contents(tmp_path / "out")
    other = offline(changed(data, phases__fibre__conductivity=50), tmp_path, effective_only=True)
    after = contents(tmp_path / "out")
    assert {path: after[path] for path in before} == before
    assert json.loads((tmp_path / "out" / "effective" / "summary.json").read_text()) == other
    assert other["effective"]["conductivity"][0][0][0] > 50


def test_a_checkerboard_warns_and_offers_splitting(tmp_path):
    summary = offline(image_data(tmp_path, BOARD, [1, 100]), tmp_path)
    assert summary["effective"]["conductivity_lower"][0][0] < 10 < summary["effective"]["conductivity"][0][0][0]
    assert "cell.split = 2" in gap_warnings(summary)[0]
    coarsened = offline(image_data(tmp_path, BOARD, [1, 100], coarsen=2), tmp_path, effective_only=True)
    assert "lower cell.coarsen" in gap_warnings(coarsened)[0]
    lenient = image_data(tmp_path, BOARD, [1, 100]) | {"accuracy": {"tolerance": 0.9}}
    assert not gap_warnings(offline(lenient, tmp_path))


def test_layers_that_pores_part_have_no_gap(tmp_path):
    summary = offline(image_data(tmp_path, np.indices((4, 6, 5))[1] // 3, [VOID, 2]), tmp_path, effective_only=True)
    np.testing.assert_allclose(summary["effective"]["conductivity_lower"][0], [1, 0, 1], atol=1e-9)
    assert not gap_warnings(summary)


def test_a_named_cell_and_held_faces_have_bounds_too(tmp_path):
    data = image_data(tmp_path, BOARD, [1, 100])
    periodic = offline(data, tmp_path, effective_only=True)["effective"]
    data = {"phases": data["phases"], "cells": {"scan": data["cell"]}, "method": {"cell_boundary": "dirichlet"}}
    summary = offline(data, tmp_path, effective_only=True)
    np.testing.assert_allclose(
        summary["effective"]["cells"]["scan"]["conductivity_lower"], periodic["conductivity_lower"]
    )
    assert "cells.scan.split" in gap_warnings(summary)[0] and "Held faces" in gap_warnings(summary)[0]
