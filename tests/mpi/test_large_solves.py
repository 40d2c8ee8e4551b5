"""Meshes large enough for the iterative linear solvers, on any number of ranks."""

import numpy as np
import pytest
from heat.slabs import case_of, walls
from mpi4py import MPI

from hpchoms.heat import eisenstat, preconditioning
from hpchoms.heat.problem import HeatProblem
from hpchoms.heat.runaway import Runaway
from hpchoms.heat.simulation import Simulation
from hpchoms.mesh.distributed import distribute
from hpchoms.mesh.structured import grid_piece
from hpchoms.parallel.collective import largest

COMM = MPI.COMM_WORLD


@pytest.fixture(autouse=True)
def sweeps_on_small_meshes(monkeypatch):
    monkeypatch.setattr(preconditioning, "SWEEPS", 500)


def solved(case, divisions):
    part = distribute(COMM, grid_piece(np.array(divisions), COMM))
    simulation = Simulation(HeatProblem.of(case, 3), part.mesh, part.layout)
    *_, state = simulation
    return part.mesh.points, state, simulation.stepper.solver


@pytest.mark.parametrize("conductivity", [2, [[2, 0, 0], [0, 3, 1], [0, 1, 1]]], ids=["grid", "full"])
@pytest.mark.parametrize("slow", [80, 3], ids=["sweeps", "then multigrid"])
def test_a_parabola(conductivity, slow, monkeypatch):
    monkeypatch.setattr(preconditioning, "_SLOW", slow)
    boundary = [{"on": "all", "temperature": "300 + 200 * x * (1 - x)"}]
    points, state, solver = solved(case_of({"a": {"conductivity": conductivity}}, boundary, 3, source=800), [15] * 3)
    x = points[:, 0]
    assert largest(COMM, np.abs(state.temperature - 300 - 200 * x * (1 - x)).max()) < 1e-8
    assert solver.linear_iterations < 20 * solver.iterations < 200


def test_a_linear_solver_that_only_claims_to_converge_is_replaced(monkeypatch):
    def pretend(self, ksp, load, solution):
        solution.set(0)
        ksp.setConvergedReason(ksp.ConvergedReason.CONVERGED_RTOL)

    monkeypatch.setattr(eisenstat.Eisenstat, "solve", pretend)
    points, state, _ = solved(case_of({"a": {"conductivity": 2}}, walls(300, 300), 3, source=800), [15] * 3)
    x = points[:, 0]
    assert state.temperature == pytest.approx(300 + 200 * x * (1 - x), abs=1e-6)


def test_a_steep_conductivity_rebuilds_the_factors():
    phases = {"a": {"conductivity": "exp(T / 100)"}}
    points, state, solver = solved(case_of(phases, walls(300, 900), 3), [15] * 3)
    x = points[:, 0]
    assert state.temperature == pytest.approx(100 * np.log(np.exp(3) * (1 - x) + np.exp(9) * x), abs=1e-4)
    assert solver.linear_iterations < 20 * solver.iterations


@pytest.mark.parametrize("divisions", [[60, 60], [32, 1]])
def test_the_critical_strength_of_a_slab(divisions):
    def peak(share):
        phases = {"a": {"conductivity": 1, "source": f"{share * 35.13830719} * exp((T - 300) / 10)"}}
        return solved(case_of(phases, walls(300, 300), method={}), divisions)[1].extremes[1]

    assert peak(3 / 3.513830719) == pytest.approx(306.40147, abs=0.02)
    with pytest.raises(Runaway):
        peak(1.02)
