"""Powers, melting, regions' own starts, laws in T and rings give the same flows on any number of ranks."""

import pytest
from mpi4py import MPI
from plates import layered_plate
from support import changed

import hpchoms

pytestmark = pytest.mark.mpi(min_size=2)
WORLD = MPI.COMM_WORLD
CHIP = {"name": "chip", "box": {"min": [0.75, 0.25], "max": [1, 0.5]}, "power": 900, "initial_temperature": 380}
WALLS = [
    {"on": ["xmax", "ymin"], "temperature": "300 + 10*x"},
    {"on": "ymax", "power": 500, "convection": {"coefficient": "9 * abs(T - 290)^0.25", "ambient": 290}},
]
CASE = changed(
    layered_plate(region=[CHIP], boundary=WALLS, phases__fibre__power="2e3 * (1 + t)", accuracy__direct=False),
    phases__fibre__latent_heat={"heat": 20, "solidus": 320, "liquidus": 340},
    domain={"box": [1, 0.5], "divisions": [16, 8]},
    time={"end": 0.003, "step": 0.001},
    method={"tolerance": 1e-7, "estimate_cells": 4},
)


@pytest.mark.parametrize(
    ("workflow", "changes", "options"),
    [
        ("run", {"domain__axisymmetric": True}, {}),
        ("run_dns", {"domain__axisymmetric": True}, {}),
        ("run_dns", {"cell__period": 1 / 32, "accuracy__tolerance": 0.2}, {"sampled": True}),
        ("run", {"cell": None, "phases__fibre": None, "domain__divisions": 1, "accuracy__estimate": True}, {}),
    ],
)
def test_the_totals_do_not_depend_on_the_ranks(tmp_path, workflow, changes, options):
    case, folder, solve = (
        hpchoms.parse_case(changed(CASE, **changes)),
        WORLD.bcast(tmp_path),
        getattr(hpchoms, workflow),
    )
    ours = solve(case, folder / "all", **options)
    theirs = WORLD.bcast(solve(case, folder / "one", comm=MPI.COMM_SELF, **options) if WORLD.rank == 0 else None)
    for table in ("boundaries", "regions"):
        assert list(ours[table]) == list(theirs[table])
        for name, entry in theirs[table].items():
            numbers = {key: value for key, value in entry.items() if isinstance(value, float)}
            assert {key: ours[table][name][key] for key in numbers} == pytest.approx(numbers, rel=1e-5, abs=1e-3)
