"""Tensors that turn from element to element, and laws that all change alike."""

import numpy as np
import pytest
from mpi4py import MPI
from real_cells import Solved, box, painted, two_phases

from hpchoms.cells.refinement import refined
from hpchoms.mesh.measure import signed_volumes
from hpchoms.mesh.simplex import Note
from hpchoms.mesh.topology import outer_facets
from hpchoms.offline.modes import cell_scales
from hpchoms.offline.problems import CellProblems, tasks


def rotation(dim, seed):
    return np.linalg.qr(np.random.default_rng(seed).normal(size=(dim, dim)))[0]


@pytest.mark.parametrize("dim", [2, 3])
def test_one_phase_in_two_directions_equals_two_phases_with_turned_tensors(tmp_path, dim):
    """In every stored function but the W_p, between the library's temperatures, in the bounds and in the mode."""
    start, slope = np.diag([5.0, 1, 2][:dim]), np.diag([-0.004, 0.006, 0.001][:dim])
    turns = np.array([rotation(dim, 1), rotation(dim, 2)])

    def phase(turn):
        rows = zip((turn @ start @ turn.T).tolist(), (turn @ slope @ turn.T).tolist(), strict=True)
        k = [[f"{a!r} + {b!r}*T" for a, b in zip(*row, strict=True)] for row in rows]
        return {"conductivity": k, "heat_capacity": 3}

    def solved(a, b, mesh):
        period = [1, 2, 1.5][:dim]
        return Solved(two_phases(box([0] * dim, [0.5] * dim), a=a, b=b, divisions=4, period=period), tmp_path, mesh)

    image = np.random.default_rng(0).integers(2, size=(4,) * dim)
    by_phase = solved(*map(phase, turns), painted(image))
    mesh = painted(0 * image, axes=turns[by_phase.library.mesh.phases], notes=(Note("from a file", warning=True),))
    by_axes = solved(phase(np.eye(dim)), 1, mesh)
    assert np.abs(by_phase.library.functions[..., :-1]).max(axis=(0, 1)).min() > 1e-6
    assert by_axes.library.functions[..., :-1] == pytest.approx(by_phase.library.functions[..., :-1], abs=1e-12)
    T = np.array([300.0, 337.0])
    assert by_axes.effective.conductivity(T) == pytest.approx(by_phase.effective.conductivity(T), abs=1e-12)
    assert np.array(by_axes.bounds) == pytest.approx(np.array(by_phase.bounds), abs=1e-12)
    times = [cell_scales(MPI.COMM_SELF, s.library.mesh, s.library.edges, s.laws, 300, 300) for s in (by_axes, by_phase)]
    assert times[0].time == pytest.approx(times[1].time, rel=1e-3)
    assert by_axes.library.remarks == mesh.notes


def test_a_cross_ply_conducts_alike_along_both_fibres(tmp_path):
    image = np.zeros((2, 2, 4), int)
    image[..., 2:] = 1
    axes = np.array([np.eye(3), [[0, -1, 0], [1, 0, 0], [0, 0, 1]]])[painted(image).phases]
    case = two_phases(box([0] * 3, [0.5] * 3), a=[7, 0.8, 0.5], divisions=4)
    assert Solved(case, tmp_path, painted(0 * image, axes=axes)).k == pytest.approx(np.diag([3.9, 3.9, 0.5]), abs=1e-12)


@pytest.mark.parametrize("shape", [(3, 2), (2, 1, 2)])
def test_a_refined_cell_keeps_its_phases_axes_and_faces(shape):
    dim, image = len(shape), np.arange(np.prod(shape)).reshape(shape) % 2
    mesh = painted(image, axes=np.array([rotation(dim, 1), rotation(dim, 2)])[painted(image).phases])
    fine = refined(refined(mesh))
    assert signed_volumes(fine.points, fine.elements) == pytest.approx(1 / (len(mesh.elements) * 4**dim))
    assert sorted(map(sorted, fine.facets.tolist())) == sorted(outer_facets(fine.elements).tolist())
    assert (fine.points[fine.facets, fine.tags[:, None] // 2] == fine.tags[:, None] % 2).all()
    voxels = (fine.points[fine.elements].mean(axis=1) * shape).astype(int)
    assert (fine.phases == image[tuple(voxels.T)]).all()
    assert (fine.axes[fine.phases == 1] == rotation(dim, 2)).all()


def test_laws_that_change_by_one_factor_need_no_slope_of_m(tmp_path, monkeypatch):
    asked, solve = [], CellProblems.solve
    monkeypatch.setattr(CellProblems, "solve", lambda self, name, known: asked.append(name) or solve(self, name, known))

    def functions(b):
        asked.clear()
        case = two_phases(box([0.25, 0], [0.75, 0.25]), a="1 + T/100", b=b, h="3 + 0.03*T", divisions=4)
        case["phases"]["unused"] = {"conductivity": "T"}
        return Solved(case, tmp_path).library.functions

    short = functions("7 + 0.07*T")
    assert ("Q", 0, 1) in asked and ("M'", 0) not in asked
    assert functions("7 + 0.0700001*T") == pytest.approx(short, abs=1e-6) and ("M'", 0) in asked


def test_effective_properties_alone_need_the_first_order_only():
    k = np.array([np.eye(2), 3 * np.eye(2)])
    names = [task.name for task in tasks(k, k[::-1], np.array([0.5, 0.5]), first_order=True)]
    assert names == [("M", 0), ("M", 1), ("moments",)]
