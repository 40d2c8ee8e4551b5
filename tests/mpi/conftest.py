import pytest
from mpi4py import MPI


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(item, call):
    """A failure on one rank would leave the others waiting in the next collective call."""
    report = (yield).get_result()
    if report.failed and MPI.COMM_WORLD.size > 1:
        print(f"\n{item.nodeid} failed on rank {MPI.COMM_WORLD.rank}:\n{report.longreprtext}", flush=True)
        MPI.COMM_WORLD.Abort(1)
