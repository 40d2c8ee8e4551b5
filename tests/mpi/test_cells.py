"""Cells with interfaces, pores and fibre directions give the same library and mesh on any number of ranks."""

import tempfile
from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI
from real_cells import VOID, Solved, box, painted, two_phases

import hpchoms
from hpchoms.cells.build import build_cell, shared_cell
from hpchoms.cells.packing import packed
from hpchoms.offline.libraries import Libraries, RegionTabulator
from hpchoms.offline.modes import cell_scales

pytestmark = pytest.mark.mpi(min_size=2)
WORLD = MPI.COMM_WORLD


@pytest.fixture
def folder(tmp_path):
    return Path(WORLD.bcast(tempfile.mkdtemp(dir=tmp_path) if WORLD.rank == 0 else None))


def everything():
    a = {"conductivity": ["3 + T/100", 1], "heat_capacity": 2}
    shapes = box([0, 0], [0.5, 0.25]), box([0.25, 0.25], [0.75, 0.5], "pore")
    case = two_phases(*shapes, a=a, b="900/T", h="2 + T/50", divisions=8, period=[1, 2])
    case["phases"]["pore"] = VOID
    return case


@pytest.mark.parametrize("team", [1, 3])
def test_the_library_does_not_depend_on_the_ranks(folder, team):
    random = np.random.default_rng(1)
    image = random.choice(3, (7, 6), p=[0.5, 0.35, 0.15])
    mesh = painted(image, axes=np.linalg.qr(random.normal(size=(2 * image.size, 2, 2)))[0])
    case = everything() | {"offline": {"ranks_per_cell": team}}
    one, all_ = (Solved(case, folder, mesh, comm=comm) for comm in (MPI.COMM_SELF, WORLD))
    assert all_.library.functions == pytest.approx(one.library.functions, abs=1e-7)
    assert all_.k == pytest.approx(one.k, rel=1e-10)
    scales = [cell_scales(c, one.library.mesh, np.ones(2), one.laws, 300, 400).time for c in (MPI.COMM_SELF, WORLD)]
    assert scales[1] == pytest.approx(scales[0], rel=1e-3)


def test_every_rank_gets_the_cell_that_rank_0_makes():
    case = hpchoms.parse_case(everything())
    (arrays, notes), (own_arrays, own_notes) = packed(shared_cell(case, WORLD)[0]), packed(build_cell(case)[0])
    assert notes == own_notes and arrays.keys() == own_arrays.keys()
    assert all(np.array_equal(arrays[name], own_arrays[name]) for name in arrays)


@pytest.mark.parametrize("counts", [(1, 1), (3, 2)], ids=["ranks with no cell", "several cells"])
def test_the_dns_does_not_depend_on_the_ranks(folder, counts):
    """The pore leaves a fragment of solid at the box's side, and an interface lies in the cell's faces."""
    case = everything() | {"source": 500, "method": {"tolerance": 1e-8}}
    pore = [box([0, 0.375], [0.25, 0.875], "pore"), box([0, 0.5], [0.125, 0.75], "a")]
    case["cell"]["inclusions"] += pore
    case["domain"] = {"box": [counts[0], 2 * counts[1]], "divisions": 4}
    case["boundary"] = [{"on": "xmax", "temperature": 300}, {"on": "xmin", "flux": 200}]
    together = hpchoms.run_dns(hpchoms.parse_case(case), folder / "all")["fields"]["dns"]
    alone = hpchoms.run_dns(hpchoms.parse_case(case), folder / str(WORLD.rank), comm=MPI.COMM_SELF)["fields"]["dns"]
    assert (together["max"], together["mean"]) == pytest.approx((alone["max"], alone["mean"]), rel=1e-7)


def test_one_farm_solves_the_cells_of_all_regions_and_extends_them(folder):
    def layers(share):
        return two_phases(box([0, 0], [share, 1]), divisions=4)["cell"]

    case = two_phases(b="10 + T/100") | {"initial_temperature": 300, "cell": layers(0.25)}
    case["cells"], case["domain"] = {"thick": layers(0.5)}, {"box": [4, 4], "divisions": 4}
    case["region"] = [
        {"name": f"strip{x}", "box": {"min": [x, 0], "max": [x + 1, 4]}, **material}
        for x, material in enumerate([{"cell": "thick"}, {"phase": "b"}, {"cell": "thick"}])
    ]
    libraries = Libraries(hpchoms.parse_case(case), folder, WORLD)
    libraries.ensure()
    tabulator = RegionTabulator(libraries, 2)
    while tabulator.widen(300, 5000, 0):
        pass
    assert sorted(path.name for path in folder.glob("*.h5")) == ["library.h5", "library.thick.h5"]
    shares, table = np.array([0.25, 0.5, 1, 0.5]), tabulator.law_table
    assert table.high >= 5000 and libraries.mixtures()[:, 1] == pytest.approx(shares)
    across = tabulator.laws.conductivity(np.array([4000.0]))[:, 0, 0, 0]
    assert across == pytest.approx(1 / (1 - shares + shares / 50), rel=1e-5)


def test_a_team_solves_the_sample_of_a_mirrored_mesh(folder):
    if WORLD.rank == 0:
        np.save(folder / "a.npy", np.random.default_rng(1).integers(0, 2, (7, 6)))
    WORLD.Barrier()
    phases = {"a": {"id": 0, "conductivity": 1}, "b": {"id": 1, "conductivity": 20}}
    cell = {"image": str(folder / "a.npy"), "mirror": True, "refine": 1}
    case = hpchoms.parse_case({"phases": phases, "cell": cell, "offline": {"ranks_per_cell": 3}})
    sample, whole = (hpchoms.run_offline(case, folder / str(only), effective_only=only) for only in (True, False))
    diagonals = [np.diag(summary["effective"]["conductivity"][0]) for summary in (sample, whole)]
    assert diagonals[0] == pytest.approx(diagonals[1], rel=1e-7)
