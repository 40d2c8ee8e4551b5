"""Messages past MPI's 32-bit counts, and files that all ranks must see alike."""

import os
import pickle
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from cluster.rewriting import rewrite
from mpi4py import MPI
from support import composite

import hpchoms
from hpchoms.errors import HpchomsError, InputError
from hpchoms.io import hdf5, visibility, writers
from hpchoms.parallel import collective
from hpchoms.parallel.collective import joined, on_root, together
from hpchoms.parallel.farm import Task, run_farm

pytestmark = pytest.mark.mpi(min_size=2)
COMM = MPI.COMM_WORLD
HUGE = 2**31 + 8


@pytest.fixture
def folder(tmp_path):
    return Path(COMM.bcast(tmp_path))


@pytest.fixture
def serial_h5py(monkeypatch):
    monkeypatch.setattr(hdf5.h5py, "get_config", lambda: SimpleNamespace(mpi=False))


def huge():
    """Untouched zeros cost the sender nothing."""
    values = np.zeros(HUGE, np.uint8)
    values[[0, -1]] = 5, 7
    return values


def ends(values):
    return len(values), values[0], values[-1]


@pytest.mark.skipif("HPCHOMS_LARGE_TESTS" not in os.environ, reason="takes 2 GiB a rank; set HPCHOMS_LARGE_TESTS=1")
def test_results_of_over_2_gib():
    assert ends(on_root(COMM, lambda: {"mesh": huge()})["mesh"]) == (HUGE, 5, 7)

    delivered = []
    run_farm(
        COMM,
        MPI.COMM_SELF,
        {"only": [Task("only")]},  # the first task goes to rank 1
        work=lambda *_: (COMM.rank, huge()),
        deliver=lambda _, results: delivered.append((results["only"][0], *ends(results["only"][1]))),
    )
    assert delivered == ([] if COMM.rank else [(1, HUGE, 5, 7)])


@pytest.fixture
def plain_messages():
    """The sizes of what this rank pickles for mpi4py's own calls, which are the ones that overflow."""
    sizes = [0]

    def dumps(value, *protocol):
        sizes.append(len(data := pickle.dumps(value, *protocol)))
        return data

    MPI.pickle.__init__(dumps, pickle.loads)
    yield sizes
    MPI.pickle.__init__()


@pytest.mark.parametrize(
    "domain",
    [{"box": [1.0, 1.0], "divisions": 40}, {"ball": {"center": [0.5, 0.5], "radius": 0.5}, "mesh_size": 0.025}],
)
def test_no_plain_message_holds_a_field(folder, plain_messages, domain):
    """Cell and part have some 1600 nodes each, so that any field of either is over 8 kB."""
    data = composite(domain=domain, cell__divisions=40, cell__period=0.5, time__end=0.01, method__estimate_cells=1)
    case = hpchoms.parse_case(data)
    hpchoms.check(case)
    (hpchoms.compare if "box" in domain else hpchoms.run)(case, folder)
    assert 0 < collective.largest(COMM, max(plain_messages)) < 8000


def test_long_lists_are_joined_rank_by_rank(monkeypatch):
    monkeypatch.setattr(collective, "_SAFE_BYTES", 0)
    expected = np.repeat(np.arange(COMM.size), np.arange(COMM.size))
    np.testing.assert_array_equal(joined(COMM, np.full(COMM.rank, COMM.rank)), expected)


def test_rows_longer_than_one_write(folder, monkeypatch):
    monkeypatch.setattr(writers, "_MOST_BYTES", 700)
    rewrite(COMM, folder / "a.h5", 3)


@pytest.mark.usefixtures("serial_h5py")
@pytest.mark.parametrize("nodes", [1, 2])
def test_with_a_serial_h5py_only_several_nodes_take_mpi_io(folder, monkeypatch, nodes):
    calls, write = [], writers._write_by_mpi_io
    monkeypatch.setattr(writers, "_write_by_mpi_io", lambda *given: calls.append(1) or write(*given))
    monkeypatch.setattr(writers, "_MOST_BYTES", 700)
    monkeypatch.setattr(MPI, "Get_processor_name", lambda: f"node{COMM.rank % nodes}")
    rewrite(COMM, folder / "a.h5", 3)
    assert bool(calls) == (nodes > 1)


def test_ranks_wait_for_a_stale_view_to_pass_and_refuse_one_that_stays(folder, monkeypatch):
    """Each rank has a file of its own under one relative name."""
    own = folder / str(COMM.rank)
    own.mkdir()
    monkeypatch.chdir(own)
    path = Path("view")
    path.write_text("old" if COMM.rank else "new")
    monkeypatch.setattr(visibility, "STALE_PATIENCE", 0.05)
    with pytest.raises(HpchomsError, match="rank 1 still sees another view"):
        visibility.agree_on(COMM, path)

    monkeypatch.setattr(visibility, "STALE_PATIENCE", 60)
    monkeypatch.setattr(visibility.time, "sleep", lambda _: path.write_text("new"))
    visibility.agree_on(COMM, path)
    assert path.read_text() == "new"


def test_an_error_of_another_node_names_it(monkeypatch):
    def work():
        if COMM.rank:
            raise InputError("case.toml is missing.")

    monkeypatch.setattr(MPI, "Get_processor_name", lambda: f"node{COMM.rank}")
    with pytest.raises(InputError, match="case.toml is missing.*node1"):
        together(COMM, work)
