"""The results on all ranks are those of one rank."""

import h5py
import numpy as np
import pytest
from mpi4py import MPI
from support import changed, composite

import hpchoms
from hpchoms.io.hdf5 import Reader, new_file
from hpchoms.io.series import Series
from hpchoms.offline.library import Library
from hpchoms.parallel.collective import share, together
from hpchoms.parallel.router import FileOrder

pytestmark = pytest.mark.mpi(min_size=2)
WORLD = MPI.COMM_WORLD
TIGHT = {"method__tolerance": 1e-7, "time__end": 0.03}
WALLS = [
    {"on": "xmin", "temperature": "300 + 50*y"},
    {"on": "ymax", "flux": 2e4, "convection": {"coefficient": 50, "ambient": 300}},
    {"on": "xmax", "radiation": {"emissivity": 0.9, "ambient": 300}},
]
FIBRE = {"phase": "fibre", "shape": "ball", "center": [0.45, 0.55], "radius": 0.3}
CASES = {
    "box": composite(3, boundary=WALLS, **TIGHT),
    "paper": composite(method__preset="paper", phases__fibre__conductivity="1 + T/100", **TIGHT),
    "multigrid": composite(cell__divisions=32, time=None, source=2e5, boundary=WALLS, method__tolerance=1e-7),
    "disc": composite(
        cell={"period": 0.25, "matrix": "matrix", "mesh_size": 0.15, "inclusions": [FIBRE]},
        domain={"ball": {"center": [0.4, 0.4], "radius": 0.55}, "mesh_size": 0.08},
        source="2e5*(1 + x + y*y)",
        method__estimate_cells=10,
        **TIGHT,
    ),
    "idle ranks": composite(
        domain={"box": [0.25, 0.25], "divisions": 1}, boundary=WALLS, output__probes=[[0.1, 0.2]], **TIGHT
    ),
    "homogeneous": composite(
        cell=None,
        phases={"solid": {"conductivity": "T/10", "heat_capacity": 2}},
        time__scheme="bdf2",
        boundary=WALLS,
        **TIGHT,
    ),
}


@pytest.fixture
def shared(tmp_path):
    return WORLD.bcast(tmp_path)


def leaves(data, key=""):
    if isinstance(data, dict | list):
        for name, value in data.items() if isinstance(data, dict) else enumerate(data):
            yield from leaves(value, f"{key}.{name}")
    else:
        yield (f"{key}={data}", 0) if isinstance(data, str | None) else (key, data)


def assert_same_file(first, second):
    with h5py.File(first) as one, h5py.File(second) as other:
        for name in set(one) - {"notes"}:
            np.testing.assert_allclose(
                one[name],
                other[name],
                rtol=1e-5 if "flux" in name else 0,
                atol=0.1 if "flux" in name else 1e-4,
                err_msg=name,
            )


@pytest.mark.parametrize("name", CASES)
def test_compare_and_zoom(shared, name):
    case = hpchoms.parse_case(CASES[name])
    region = {"box": [0.1] * case.dim + [0.7] * case.dim, "polish": True}
    found = hpchoms.compare(case, shared / "all")
    hpchoms.zoom(shared / "all", **region)
    if WORLD.rank == 0:
        expected = hpchoms.compare(case, shared / "one", comm=MPI.COMM_SELF)
        hpchoms.zoom(shared / "one", **region, comm=MPI.COMM_SELF)
        for part in ("fields", "errors", "estimate", "hot_spot", "effective"):
            assert dict(leaves(found[part])) == pytest.approx(dict(leaves(expected[part])), rel=1e-6, abs=1e-6)
        for stem in ("macro", "dns"):
            one, other = Series(shared / "one", stem), Series(shared / "all", stem)
            for record in (record for record in one.records if record.saved):
                np.testing.assert_allclose(one.field(record.number), other.field(record.number), atol=1e-5)
        for file in ("macro.h5", "dns.h5", "zoom.h5", *["micro.h5"] * bool(case.cell)):
            assert_same_file(shared / "one" / file, shared / "all" / file)
    WORLD.Barrier()


@pytest.mark.parametrize("ranks_per_cell", [1, 2, 3])
@pytest.mark.parametrize("divisions", [1, 6])
def test_teams_of_ranks_make_the_same_library(shared, ranks_per_cell, divisions):
    corner = {"phase": "fibre", "shape": "box", "min": [0.4, 0, 0], "max": [1, 0.7, 0.6]}
    case = composite(3, cell__divisions=divisions, cell__inclusions=[corner], phases__fibre__conductivity="2 + T/1000")
    hpchoms.run_offline(hpchoms.parse_case(changed(case, offline__ranks_per_cell=ranks_per_cell)), shared / "all")
    if WORLD.rank == 0:
        hpchoms.run_offline(hpchoms.parse_case(case), shared / "one", comm=MPI.COMM_SELF)
        one, other = (Library(shared / name / "library.h5") for name in ("one", "all"))
        np.testing.assert_allclose(one.functions, other.functions, atol=1e-8)
        np.testing.assert_allclose(one.moments, other.moments, atol=1e-7)
    WORLD.Barrier()


@pytest.mark.parametrize("total", [1, 50])
def test_rows_go_to_file_order_and_back(total):
    mine = np.random.default_rng(total).permutation(total)[WORLD.rank :: WORLD.size]
    order = FileOrder(WORLD, mine, total)
    stretch = order.to_file(np.column_stack([mine, -mine]))
    assert stretch[:, 0].tolist() == list(range(total))[share(total, WORLD)]
    assert order.from_file(stretch)[:, 1].tolist() == (-mine).tolist()


def test_bad_input_on_the_last_rank_reaches_all():
    def work():
        if WORLD.rank == WORLD.size - 1:
            raise hpchoms.InputError("only here")

    with pytest.raises(hpchoms.InputError, match="only here"):
        together(WORLD, work)


def test_a_file_can_be_written_again_after_an_error(shared):
    path, shapes = shared / "ranks.h5", {"ranks": ((WORLD.size,), np.int32)}
    with pytest.raises(hpchoms.InputError, match="midway"), new_file(path, WORLD, "test", shapes, {}):
        raise hpchoms.InputError("midway")
    WORLD.Barrier()
    assert not list(shared.iterdir())
    WORLD.Barrier()
    with new_file(path, WORLD, "test", shapes, {}) as file:
        file.put("ranks", np.array([WORLD.rank]), WORLD.rank)
    assert Reader(path, "test")["ranks"].tolist() == list(range(WORLD.size))
