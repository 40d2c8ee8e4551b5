"""A sweep gives on several ranks what it gives on one."""

import pytest
from designs import slab
from mpi4py import MPI
from support import composite

import hpchoms

pytestmark = pytest.mark.mpi
COMM = MPI.COMM_WORLD


def swept(tmp_path, case, **options):
    summary = hpchoms.sweep(hpchoms.parse_case(case), COMM.bcast(tmp_path) / "all", **options)
    assert COMM.bcast(summary) == summary
    return summary


@pytest.mark.parametrize("ranks", [None, 2])
def test_points_and_failures(tmp_path, ranks):
    """The second point has no steady state, which all ranks of its team find."""
    vary = {"phases.steel.conductivity": [10, "301 - T", -1, 20]}
    points = swept(tmp_path, slab(), vary=vary, ranks_per_point=ranks)["sweep"]["points"]
    assert [point["results"].get("hot_spot") for point in points] == pytest.approx([425, None, None, 362.5], abs=0.01)


def test_fewer_points_than_ranks_and_a_limit(tmp_path):
    summary = swept(tmp_path, slab(), vary={"q": (1e5, 1e7)}, until=400)
    assert summary["limit"]["value"] == pytest.approx(1.6e6, rel=1e-4)


def test_one_seed_gives_one_cell(tmp_path):
    cell = {"matrix": "matrix", "dimension": 2, "mesh_size": 0.1}
    cell["random"] = {"phase": "fibre", "count": 8, "fraction": 0.6}
    case = {"phases": composite()["phases"], "cell": cell}
    [point] = swept(tmp_path, case, vary={"cell.random.seed": [5]})["sweep"]["points"]
    cell["random"]["seed"] = 5
    own = hpchoms.run_offline(
        hpchoms.parse_case(case), tmp_path / str(COMM.rank), effective_only=True, comm=MPI.COMM_SELF
    )
    found = [point["results"][name] for name in ("k_xx", "k_xy")]
    assert found == pytest.approx(own["effective"]["conductivity"][0][0], abs=1e-5)
