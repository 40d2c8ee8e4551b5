"""Rays, and what follows from them, are the same on any number of ranks."""

from functools import partial

import numpy as np
import pytest
from mpi4py import MPI
from radiating import PERIOD, ball, box, cell, heated_shell, wall
from support import changed

import hpchoms

pytestmark = pytest.mark.mpi(min_size=2)
WORLD = MPI.COMM_WORLD
FEW = {"rays": {"factor": 0.05}, "method": {"tolerance": 1e-6, "estimate_cells": 2}}


def both(workflow, case, folder, **options):
    """The summaries of all ranks together, and of one alone."""
    case, solve = hpchoms.parse_case(case), partial(getattr(hpchoms, workflow), **options)
    ours = solve(case, folder / "all")
    return ours, WORLD.bcast(solve(case, folder / "one", comm=MPI.COMM_SELF) if WORLD.rank == 0 else None)


@pytest.mark.parametrize(
    ("workflow", "field", "pore"),
    [("run", "polished", box([-0.25, 0.25], [0.25, 0.75])), ("run_dns", "dns", box([0, 0.25], [1, 0.75]))],
)
def test_a_porous_wall(tmp_path, workflow, field, pore):
    case = changed(wall([pore], divisions=4) | FEW, output__probes=[[0.05, 0.0]], domain__divisions=[20, 1])
    ours, theirs = (one["fields"][field] for one in both(workflow, case, WORLD.bcast(tmp_path)))
    assert [ours["mean"], *ours["probes"]] == pytest.approx([theirs["mean"], *theirs["probes"]], abs=1e-4)


def test_an_enclosure(tmp_path):
    folder = WORLD.bcast(tmp_path)
    case = WORLD.bcast(heated_shell(folder, 0.06) if WORLD.rank == 0 else None)
    ours, theirs = both("run", case | FEW | {"rays": {"factor": 0.01}}, folder)
    assert ours["hot_spot"]["temperature"] == pytest.approx(theirs["hot_spot"]["temperature"], abs=1e-6)


def test_a_scan_with_fewer_planes_than_ranks(tmp_path):
    folder = WORLD.bcast(tmp_path)
    if WORLD.rank == 0:
        np.save(folder / "scan.npy", (np.random.default_rng(0).random((2, 5, 6)) < 0.5).astype(np.uint8))
    WORLD.Barrier()
    case = cell([ball([0.5] * 3, 0.3)], 0.7, (1500, 1500, 1), conductivity=30.0) | {
        "rays": {"factor": 0.01, "longest": 4 * PERIOD}
    }
    case = changed(
        case, cell={"period": PERIOD, "image": str(folder / "scan.npy")}, phases__solid__id=0, phases__pore__id=1
    )
    ours, theirs = (
        np.array(one["effective"]["conductivity"]) for one in both("run_offline", case, folder, effective_only=True)
    )
    assert ours == pytest.approx(theirs, abs=1e-7 * theirs.max())
