"""A sweep gives on several ranks what it gives on one."""

import pytest
from designs import slab
from mpi4py import MPI
from support import composite

import hpchoms

pytestmark = pytest.mark.mpi
COMM = MPI.COMM_WORLD


def on_all_and_alone(tmp_path, case, **options):
    case, folder = hpchoms.parse_case(case), COMM.bcast(tmp_path)
    together = hpchoms.sweep(case, folder / "all", **options)
    alone = hpchoms.sweep(case, folder / "alone", comm=MPI.COMM_SELF, **options) if COMM.rank == 0 else None
    assert COMM.bcast(together) == together
    return together, COMM.bcast(alone)


@pytest.mark.parametrize("ranks", [None, 2])
def test_points_and_failures(tmp_path, ranks):
    """The second point has no steady state, which all ranks of its team find."""
    vary = {"phases.steel.conductivity": [10, "301 - T", -1, 20]}
    for summary in on_all_and_alone(tmp_path, slab(), vary=vary, ranks_per_point=ranks):
        peaks = [point["results"].get("hot_spot") for point in summary["sweep"]["points"]]
        assert peaks == pytest.approx([425, None, None, 362.5], abs=0.01)


def test_fewer_points_than_ranks_and_a_limit(tmp_path):
    for summary in on_all_and_alone(tmp_path, slab(), vary={"q": (1e5, 1e7)}, until=400):
        assert summary["limit"]["value"] == pytest.approx(1.6e6, rel=1e-4)


def test_one_seed_gives_one_cell(tmp_path):
    cell = {"matrix": "matrix", "dimension": 2, "mesh_size": 0.1}
    cell["random"] = {"phase": "fibre", "count": 8, "fraction": 0.6}
    case = {"phases": composite()["phases"], "cell": cell}
    together, alone = on_all_and_alone(tmp_path, case, vary={"cell.random.seed": [5]})
    [first], [second] = together["sweep"]["points"], alone["sweep"]["points"]
    assert first["folder"] == second["folder"] and first["results"] == pytest.approx(second["results"], abs=1e-5)
