"""Each cell function is needed, with its sign and its indices: the cell has no symmetry and full tensors."""

from dataclasses import replace

import numpy as np
import pytest
from mpi4py import MPI
from support import changed

import hpchoms
from hpchoms.accuracy.balance import local_balance
from hpchoms.heat.terms import sinks
from hpchoms.micro import reconstruct
from hpchoms.model.part import PartSolution
from hpchoms.offline.correctors import function_names
from hpchoms.offline.problems import CellProblems

CASE = {
    "initial_temperature": "500 + 500*x + 200*y",
    "source": "3000 + 2000*sin(3*x + 2*y)",
    "phases": {
        "matrix": {
            "conductivity": [["0.5 + T/200", "T/900"], ["T/900", "1 + T/300"]],
            "heat_capacity": 4,
            "emission": 2e-9,
        },
        "grain": {
            "conductivity": [["900/T", -0.3], [-0.3, "2.2 - T/900"]],
            "heat_capacity": "14 + T/200",
            "emission": 1.4e-8,
        },
    },
    "cell": {
        "period": 1 / 16,
        "matrix": "matrix",
        "divisions": 20,
        "inclusions": [
            {"phase": "grain", "shape": "box", "min": [0.1, 0.2], "max": [0.8, 0.45]},
            {"phase": "grain", "shape": "box", "min": [0.1, 0.2], "max": [0.35, 0.9]},
        ],
    },
    "domain": {"box": [1, 1], "divisions": 64},
    "boundary": [{"on": "all", "temperature": "500 + 500*x + 200*y + 300*t*(1 + x*y)"}],
    "time": {"end": 0.2, "step": 0.1},
    "method": {"estimate_cells": 2, "shells": 1, "wall_samples": 0},
    "accuracy": {"estimate": False, "direct": False},
    "output": {"micro": False},
}
LIMIT = 0.04  # of the first-order field's residual


def solution_of(data, folder):
    case = hpchoms.parse_case(data)
    hpchoms.run(case, folder)
    return PartSolution(case, folder)


def remainder(solution):
    _, first, second = local_balance(solution, MPI.COMM_SELF)
    return second / first


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return solution_of(CASE, tmp_path_factory.mktemp("correctors")).series.folder


@pytest.fixture
def solution(folder):
    return PartSolution(hpchoms.parse_case(CASE), folder)


def test_the_second_order_field_keeps_the_local_heat_balance(solution):
    assert remainder(solution) < LIMIT


def test_its_residual_falls_with_eps_and_the_first_order_fields_does_not(solution, tmp_path):
    coarse = solution_of(changed(CASE, cell__period=1 / 4), tmp_path)
    _, first, second = local_balance(solution, MPI.COMM_SELF) / local_balance(coarse, MPI.COMM_SELF)
    assert first == pytest.approx(1, abs=0.15)
    assert second < 0.4


@pytest.mark.parametrize("factor", [0, -1])
@pytest.mark.parametrize("family", ["M", "Q"])
def test_a_wrong_tensor_function_shows(solution, family, factor):
    wrong = [name[0] == family and len(name) == 3 for name in function_names(2, 2)]
    library = solution.regions[0].library
    library.functions = library.functions * np.where(wrong, factor, 1)
    assert remainder(solution) > 1.5 * LIMIT


@pytest.mark.parametrize("family", ["M", "Q"])
def test_swapped_indices_show(solution, family):
    names = function_names(2, 2)
    order = [names.index((family, 1 - n[2], 1 - n[1]) if n[0] == family and len(n) == 3 else n) for n in names]
    library = solution.regions[0].library
    library.functions = np.ascontiguousarray(library.functions[..., order])
    assert remainder(solution) > 1.5 * LIMIT


@pytest.mark.parametrize("factor", [0, -1])
@pytest.mark.parametrize("law", [0, 1], ids=["G", "N"])
def test_a_wrong_source_function_shows(solution, monkeypatch, law, factor):
    """G and N are the phases' capacities and emissions times the W_p, so the reconstruction gets wrong ones."""
    packed = solution.tabulator.law_table.packed.copy()
    intervals, buckets, laws = packed[:3].astype(int)
    packed[4 + intervals + buckets :].reshape(-1, laws, 4)[:, law] *= factor
    wrong = replace(solution.tabulator.law_table, packed=packed)
    monkeypatch.setattr(reconstruct, "sinks", lambda _, *rest: sinks(wrong, *rest))
    assert remainder(solution) > 1.5 * LIMIT


@pytest.mark.parametrize("factor", [0, -1])
def test_a_wrong_temperature_derivative_of_m_shows(monkeypatch, tmp_path, factor):
    right = CellProblems.solve
    monkeypatch.setattr(
        CellProblems, "solve", lambda self, n, known: right(self, n, known) * (factor if n[0] == "M'" else 1)
    )
    assert remainder(solution_of(CASE, tmp_path)) > 1.5 * LIMIT
