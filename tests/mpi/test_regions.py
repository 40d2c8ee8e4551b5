"""A part of several regions gives the same micro field on any number of ranks."""

import numpy as np
import pytest
from layered import ACROSS_BORDERS, wall, wall_solution
from mpi4py import MPI
from support import composite

import hpchoms
from hpchoms.io.hdf5 import Reader

pytestmark = pytest.mark.mpi(min_size=2)
WORLD = MPI.COMM_WORLD


def test_a_wall_with_contacts(tmp_path):
    summary = hpchoms.run(hpchoms.parse_case(wall(3, contact=7.0)), WORLD.bcast(tmp_path))
    expected = wall_solution(np.array([0.13, 0.33, 0.71, 0.9]), 7.0)[0]
    assert summary["fields"]["second_order"]["probes"] == pytest.approx(expected, abs=1e-6)
    assert summary["fields"]["polished"]["probes"] == pytest.approx(expected, abs=ACROSS_BORDERS)


def test_shells_and_fields_where_some_ranks_have_nothing_of_a_region(tmp_path):
    regions = [
        {"name": "base", "phase": "matrix", "box": {"min": [0, 0], "max": [1, 0.75]}},
        {"name": "corner", "box": {"min": [0, 0], "max": [0.5, 0.25]}, "orientation": {"angle": 25}},
    ]
    case = hpchoms.parse_case(
        composite(
            region=regions,
            interface=[{"between": ["base", "rest"], "conductance": "100 + T/10"}],
            phases__fibre__source="1e5*(1 + x - T/2000)",
            time={"end": 0.06, "step": 0.004},
            method={"tolerance": 1e-7, "estimate_cells": 4},
            accuracy__estimate=False,
        )
    )
    shared, alone = WORLD.bcast(tmp_path) / "all", WORLD.bcast(tmp_path) / "one"
    ours = hpchoms.run(case, shared)
    theirs = WORLD.bcast(hpchoms.run(case, alone, comm=MPI.COMM_SELF) if WORLD.rank == 0 else None)
    for key in ("temperature", "position"):
        assert ours["hot_spot"][key] == pytest.approx(theirs["hot_spot"][key], abs=1e-3)
    micro = [Reader(folder / "micro.h5", "fields") for folder in (shared, alone)]
    for name in ("points", "phase", "second_order_1"):
        assert micro[0][name] == pytest.approx(micro[1][name], abs=1e-3)
