"""Solves on macro meshes with regions and refinement."""

import numpy as np
import pytest
from mpi4py import MPI
from support import cli, composite, write_case

import hpchoms
from hpchoms.heat.problem import HeatProblem
from hpchoms.heat.simulation import Simulation
from hpchoms.io.series import Series
from hpchoms.offline.libraries import Libraries, RegionTabulator
from hpchoms.parts.macro import MacroMesh
from hpchoms.stages.meshes import macro_part


def steady(data):
    case = hpchoms.parse_case(data)
    part, libraries = macro_part(MacroMesh(case, MPI.COMM_SELF), MPI.COMM_SELF), Libraries(case, None, MPI.COMM_SELF)
    problem, tabulator = HeatProblem.of(case, case.dim, libraries.mixtures()), RegionTabulator(libraries, case.dim)
    (state,) = Simulation(problem, part.mesh, part.layout, tabulator=tabulator)
    return part.mesh, state.temperature


@pytest.mark.parametrize(("dim", "fine", "mould"), [(2, 64, 0.01), (2, 64, 1), (2, 64, 5), (3, 24, 0.3)])
def test_a_chip_whose_contact_ends_on_a_poor_conductor_needs_no_fine_mesh(dim, fine, mould):
    """With one node at the contact's rim, its rise would be as little as a fifth, and grow with the log of the mesh."""
    chip = {"min": [0.5] + [0.25] * (dim - 1), "max": [0.75] * dim}
    case = {
        "phases": {"m": {"conductivity": mould}, "b": {"conductivity": 10}, "c": {"conductivity": 100, "source": 1e3}},
        "region": [
            {"name": "mould", "phase": "m"},
            {"name": "board", "phase": "b", "box": {"min": [0] * dim, "max": [0.5] + [1] * (dim - 1)}},
            {"name": "chip", "phase": "c", "box": chip},
        ],
        "interface": [{"between": ["board", "chip"], "conductance": 5}],
        "boundary": [{"on": "xmin", "temperature": 0}],
    }
    coarse, finer = (steady(case | {"domain": {"box": [1] * dim, "divisions": n}})[1].max() for n in (8, fine))
    assert coarse == pytest.approx(finer, rel=0.03) and finer < 1e3 * 0.25 * (1 / 5 + 0.5 / 10)


def test_a_wound_ring_conducts_outwards_by_its_last_axis_to_second_order(tmp_path):
    (tmp_path / "ring.geo").write_text(
        """SetFactory("OpenCASCADE"); Circle(1) = {3, 1, 0, 1}; Circle(2) = {3, 1, 0, 2};
        Curve Loop(1) = {2}; Curve Loop(2) = {1}; Plane Surface(1) = {1, 2};"""
    )
    case = {
        "phases": {"wound": {"conductivity": [5, 0.5]}},
        "region": [{"name": "ring", "orientation": {"frame": "cylindrical", "center": [3, 1]}}],
        "source": 2,
        "boundary": [{"on": "all", "temperature": "10 - (x - 3)**2 - (y - 1)**2"}],
    }
    errors = []
    for refine in (1, 2):
        mesh, found = steady(
            case | {"domain": {"mesh": str(tmp_path / "ring.geo"), "mesh_size": 0.3, "refine": refine}}
        )
        errors.append(np.sqrt(np.mean((found - 10 + np.square(mesh.points - [3, 1]).sum(axis=1)) ** 2)))
    assert errors[1] < min(errors[0] / 3.3, 2e-3)


def test_a_refined_part_restarts_on_other_ranks_and_shows_its_plex(tmp_path):
    lid = {"name": "lid", "phase": "fibre", "box": {"min": [-1, 0.7], "max": [2, 2]}}
    case = composite(
        domain={"ball": {"center": [0.5, 0.5], "radius": 0.5}, "mesh_size": 0.2, "refine": 1},
        region=[lid],
        interface=[{"between": ["rest", "lid"], "conductance": 100}],
        time__end=0.04,
        method__tolerance=1e-7,
        accuracy={"estimate": False},
    )
    path = write_case(tmp_path / "case.toml", case)
    shown = cli("run", path, "-o", tmp_path / "a", "--set", "time.end=0.02", "--", "-macro_dm_view", ranks=2).stdout
    assert "type: plex" in shown and "region: " in shown and "boundary all" in shown
    hpchoms.run(path, tmp_path / "a", restart=True)
    hpchoms.run(path, tmp_path / "b")
    assert np.allclose(Series(tmp_path / "a", "macro").field(4), Series(tmp_path / "b", "macro").field(4), 0, 1e-5)
