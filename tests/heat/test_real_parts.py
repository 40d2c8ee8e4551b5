"""Axes, contacts, pores and the phases' own sources in the solver, against closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from heat.slabs import case_of, final, simulation, two_layers, walls, with_random_axes
from support import composite

import hpchoms
from hpchoms import InputError
from hpchoms.case import PhaseLaws
from hpchoms.heat.conditions import Conditions
from hpchoms.heat.equation import Equation, TimeDerivative
from hpchoms.heat.law_table import FixedTabulator, tabulate
from hpchoms.heat.operator import Operator, heat_flux
from hpchoms.heat.preconditioning import Preconditioning
from hpchoms.heat.problem import HeatProblem
from hpchoms.heat.terms import sinks
from hpchoms.mesh.distributed import Layout
from hpchoms.mesh.simplex import PERFECT, Contacts
from hpchoms.mesh.structured import unit_grid

LAYERS = {"a": {"conductivity": 2, "heat_capacity": 1}, "b": {"conductivity": 5, "heat_capacity": 3}}


def touching(conductance):
    return [{"between": ["a", "b"], "conductance": conductance}]


@pytest.mark.parametrize("dim", [2, 3])
def test_turned_axes_equal_the_turned_tensor(dim):
    mesh = unit_grid([4] * dim)
    turn, principal = with_random_axes(mesh, dim).axes[0], np.array([9.0, 1.0, 3.0][:dim])
    turned = replace(mesh, axes=np.tile(turn, (len(mesh.elements), 1, 1)))
    tensor = (turn * principal) @ turn.T
    results = []
    for on, conductivity in ((turned, principal), (mesh, (tensor + tensor.T) / 2)):
        case = case_of({"ply": {"conductivity": conductivity.tolist()}}, walls(300, 400), dim, source=900)
        temperature = final(case, on).temperature
        results.append((temperature, heat_flux(on, tabulate(PhaseLaws(case, dim), 200, 500), temperature)))
    assert results[0][0] == pytest.approx(results[1][0], rel=1e-11)
    assert results[0][1] == pytest.approx(results[1][1], abs=1e-7)


@pytest.mark.parametrize("rows", [(3, 3), (2, 5)])
@pytest.mark.parametrize("perfect", [False, True])
def test_a_contact_adds_its_resistance(rows, perfect):
    mesh = two_layers(PERFECT if perfect else 0, rows)
    if perfect:
        mesh = replace(mesh, contacts=replace(mesh.contacts, areas=mesh.contacts.areas * 8))
    state = final(case_of(LAYERS, walls(400, 300), interface=[] if perfect else touching(8)), mesh)
    flux, x = 100 / (0.5 / 2 + 1 / 8 + 0.5 / 5), mesh.points[:, 0]
    left = np.arange(len(x)) < 5 * (rows[0] + 1)
    assert state.temperature == pytest.approx(np.where(left, 400 - flux * x / 2, 300 + flux * (1 - x) / 5), rel=1e-12)


def test_a_conductance_follows_the_mean_temperature():
    boundary = [{"on": "xmin", "flux": 1000}, {"on": "xmax", "temperature": 300}]
    state = final(case_of(LAYERS, boundary, interface=touching("T / 100")), two_layers())
    assert state.extremes[1] == pytest.approx(np.sqrt(400**2 + 2e5) + 250, rel=1e-10)


def test_a_node_with_no_element_passes_heat_on():
    mesh = unit_grid([1, 1])
    contacts = Contacts(np.int32([[2, 4], [3, 4]]), np.array([[1.0, -1.0]] * 2), np.full(2, 0.5), np.zeros(2, np.int32))
    mesh = replace(mesh, points=np.vstack([mesh.points, [1, 0.5], [1, 1]]), contacts=contacts)  # the last has nothing
    case = case_of(LAYERS, [{"on": "xmin", "temperature": 300}, {"on": "xmax", "flux": 20}], interface=touching(8))
    assert final(case, mesh).temperature == pytest.approx([300, 300, 310, 310, 310, 300])


def test_facet_weights_count_in_a_flux():
    mesh = unit_grid([3, 3])
    case = case_of({"a": LAYERS["a"]}, [{"on": "xmin", "temperature": 300}, {"on": "xmax", "flux": 20}])
    assert final(case, replace(mesh, facet_weights=np.full(len(mesh.facets), 2.5))).extremes[1] == pytest.approx(325)


def test_a_phase_source_heats_its_own_volume():
    phases = LAYERS | {"b": LAYERS["b"] | {"source": "80 * y * t"}}
    case = case_of(phases, [], source=7, initial_temperature=300, time={"end": 1, "step": 1}, interface=touching(8))
    state = final(case, two_layers())
    assert state.heat[:2] == pytest.approx([27, 27])
    assert state.bounds == (300, np.inf)


def test_a_homogenized_source_heats_the_solid_alone():
    phases = LAYERS | {"b": LAYERS["b"] | {"source": "400 - T"}, "pore": {"void": True}}
    case = case_of(phases, [], source=10, initial_temperature=300, time={"end": 1, "step": 1})
    tabulator = FixedTabulator(tabulate(PhaseLaws(case_of({"a": LAYERS["a"]}, walls(1, 1)), 2), 200, 500))
    state = final(case, unit_grid([2, 2]), tabulator=tabulator, mixtures=np.array([[0.5, 0.25, 0.25]]))
    assert state.temperature == pytest.approx(300 + (7.5 + 25) / 1.25)


def test_a_source_that_vanishes_at_the_walls_temperature_keeps_the_bounds():
    phases = {"a": LAYERS["a"] | {"source": "5 * (400 - T)"}}
    case = case_of(phases, walls(400, 400), initial_temperature=300, time={"end": 0.1, "step": 0.1})
    assert final(case, unit_grid([4, 4])).bounds == (300, 400)


def test_a_source_with_no_value_is_named():
    case = case_of({"a": LAYERS["a"] | {"source": "sqrt(T - 500)"}}, walls(300, 300))
    with pytest.raises(InputError, match=r"phases\.a\.source is nan at T = 300"):
        list(simulation(case, unit_grid([4, 4])))


def test_a_direction_that_does_not_conduct_is_tabulated():
    class Fibres:
        kinks = np.empty(0)

        def landmarks(self, low, high):
            return np.empty(0)

        def conductivity(self, temperature):
            return np.multiply.outer([temperature, 0 * temperature], np.diag([1.0, 0.0]))

        def heat_capacity(self, temperature):
            return np.array([1 + 0 * temperature, 0 * temperature])

        def emission(self, temperature):
            return np.zeros((2, len(temperature)))

    law_table, mesh = tabulate(Fibres(), 200, 500), unit_grid([8, 2])
    case = case_of({"a": LAYERS["a"]}, walls(300, "400 + 50*y"))
    x, y = mesh.points.T
    exact = np.sqrt(300**2 * (1 - x) + (400 + 50 * y) ** 2 * x)
    assert law_table.spread == pytest.approx(2.5)
    assert final(case, mesh, tabulator=FixedTabulator(law_table)).temperature == pytest.approx(exact)


def test_the_sinks_are_the_local_terms():
    case = case_of(LAYERS | {"b": LAYERS["b"] | {"emission": "1e-10 * T", "source": "x * t * T"}}, walls(300, 300))
    problem, at = HeatProblem.of(case, 2), np.array([350.0, 420.0])
    found = sinks(tabulate(problem.phase_laws, 200, 500), problem, np.array([[1.0, 0], [3, 0]]), (2.0,), at, 7.0)
    assert found == pytest.approx(np.array([[7, 7], 21 + 1e-10 * at**5 - [2, 6] * at]))


@pytest.mark.parametrize("seed", range(3))
def test_the_matrix_is_the_derivative_of_the_residual(seed):
    phases = {
        "a": {"conductivity": ["T / 100", "9 - T / 100"], "heat_capacity": "T", "source": "exp(T / 50) * x"},
        "b": {"conductivity": "sqrt(T)", "heat_capacity": 3, "source": "-T * T / 9", "emission": "1e-9 * T"},
    }
    boundary = [
        {"on": "xmin", "temperature": 300},
        {"on": "ymax", "convection": {"coefficient": 30, "ambient": 280}},
        {"on": "xmax", "radiation": {"emissivity": 0.8, "ambient": 250}},
    ]
    case, mesh = (
        case_of(phases, boundary, interface=touching("T * T / 1e4")),
        with_random_axes(two_layers(0, (2, 3)), seed),
    )
    problem, layout, random = HeatProblem.of(case, 2), Layout.alone(len(mesh.points)), np.random.default_rng(seed)
    conditions, law_table = Conditions(problem, mesh, layout), tabulate(problem.phase_laws, 200, 600)
    equation = Equation(problem, Operator(mesh, layout.owned, law_table.tensors), layout, conditions)
    left = np.arange(layout.size) < 15
    # Emission is lumped in the matrix, which is exact where the field and its change are uniform.
    point, move = (np.where(left, random.uniform(300, 500, layout.size), level) for level in (450, 400))
    move *= 1e-5 * ~conditions.fixed
    equation.pose(law_table, conditions.at((0.0,)), TimeDerivative(2.0, ((1.0, point - 9),)), point)
    point = equation.unknowns.copy()
    equation.linearize(symmetric=False)
    derivative = equation.matrix.getValues(range(layout.size), range(layout.size)) @ move
    difference = (equation.evaluate(point + move) - equation.evaluate(point - move)) / 2
    assert derivative == pytest.approx(difference, abs=1e-7 * np.abs(difference).max())
    equation.close()


def test_turned_plies_with_tied_borders_take_up_their_heat(tmp_path, monkeypatch):
    """Their matrix has large positive couplings, on which an incomplete factorization can blow up."""
    monkeypatch.setattr(Preconditioning, "may_mislead", lambda self: False)
    case = hpchoms.load_case(hpchoms.write_example("laminate", tmp_path), ["time.end=0.16"])
    stage = hpchoms.run_dns(case, tmp_path / "out")["stages"]["dns"]
    assert stage["energy"]["imbalance"] < 1e-5


@pytest.mark.parametrize("workflow", ["run", "run_dns"])
def test_a_source_that_is_a_table_in_temperature_is_not_left_silently(solve, workflow):
    def case(top, **keys):
        return composite(phases__fibre__source={"table": [[250, 1e4], [top, 2e4]], "variable": "T", **keys})

    assert not [text for text in solve(case(2000), workflow)["warnings"] if "fibre.source" in text]
    with pytest.raises(InputError, match=r"fibre\.source: the table covers T = 250 to 400"):
        solve(case(400), workflow)
    assert [text for text in solve(case(400, outside="hold"), workflow)["warnings"] if "end values are held" in text]
