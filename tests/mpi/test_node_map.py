"""A row of separate sample cells, joined by a node map, on any number of ranks."""

import numpy as np
import pytest
from mpi4py import MPI
from petsc4py import PETSc

from hpchoms import parse_case
from hpchoms.heat import preconditioning
from hpchoms.heat.node_map import NodeMap
from hpchoms.heat.problem import HeatProblem
from hpchoms.heat.simulation import Simulation
from hpchoms.mesh.distributed import Layout
from hpchoms.mesh.simplex import Mesh
from hpchoms.mesh.structured import unit_grid
from hpchoms.parallel.collective import joined, share

COMM = MPI.COMM_WORLD
CELL = unit_grid([4, 2])  # five columns of three nodes


@pytest.fixture(autouse=True, params=[0, preconditioning.SWEEPS], ids=["our sweeps", "PETSc"])
def linear_solver(request, monkeypatch):
    monkeypatch.setattr(preconditioning, "SWEEPS", request.param)


def matrix_of(dense, rows, columns):
    """Each rank's `rows` of a matrix that all know."""
    sizes = ((rows.stop - rows.start, dense.shape[0]), (columns.stop - columns.start, dense.shape[1]))
    row, column = np.nonzero(dense[rows])
    pointers = np.searchsorted(row, np.arange(sizes[0][0] + 1))
    csr = (pointers.astype(PETSc.IntType), column.astype(PETSc.IntType), dense[rows][row, column])
    return PETSc.Mat().createAIJ(sizes, csr=csr, comm=COMM)


def samples(widths):
    """One unit cell in the middle of each block of a row along x."""
    widths, size = np.array(widths), len(CELL.points)
    dense = np.zeros((size * len(widths), 12 * len(widths) + 3))
    for block, width in enumerate(widths):
        faces = np.eye(5)
        faces[np.ix_([0, 4], [0, 4])] = 0.5 + np.array([[0.5, -0.5], [-0.5, 0.5]]) / width
        dense[size * block : size * (block + 1), 12 * block : 12 * block + size] = np.kron(faces, np.eye(3))
    inverse = np.zeros(dense.T.shape)
    for block in range(len(widths)):
        nodes, unknowns = slice(size * block, size * (block + 1)), slice(12 * block, 12 * block + size)
        inverse[unknowns] = 0
        inverse[unknowns, nodes] = np.linalg.inv(dense[nodes, unknowns]).round(12)
    blocks = np.arange(len(widths))[mine := share(len(widths), COMM)]
    shifts = (np.cumsum(widths) - (widths + 1) / 2)[blocks, None, None] * [1, 0]
    offsets = size * np.arange(len(blocks), dtype=np.int32)[:, None, None]
    outer = (CELL.tags > 1) | (CELL.tags == 0) & (blocks[:, None] == 0)
    outer |= (CELL.tags == 1) & (blocks[:, None] == len(widths) - 1)
    mesh = Mesh(
        (CELL.points + shifts).reshape(-1, 2),
        (CELL.elements + offsets).reshape(-1, 3),
        np.tile(CELL.phases, len(blocks)),
        (CELL.facets + offsets)[outer],
        np.broadcast_to(CELL.tags, outer.shape)[outer],
        CELL.names,
    )
    nodes, unknowns = slice(size * mine.start, size * mine.stop), share(dense.shape[1], COMM)
    weights = np.repeat(widths[blocks], size).astype(float)
    node_map = NodeMap(matrix_of(dense, nodes, unknowns), matrix_of(inverse, unknowns, nodes), weights)
    return mesh, Layout(COMM, len(mesh.points), np.empty(0, int)), node_map


def case_of(length, **keys):
    phases = {"solid": {"conductivity": 2, "heat_capacity": 3}}
    return parse_case({"phases": phases, "domain": {"box": [length, 1]}, "method": {"tolerance": 1e-8}} | keys, ".")


def test_blocks_of_one_cell_give_the_ordinary_mesh():
    case = case_of(
        2,
        phases={"solid": {"conductivity": "T / 100", "heat_capacity": 3, "emission": 1e-8}},
        initial_temperature=300,
        source="900 * x",
        boundary=[{"on": "xmin", "temperature": "300 + 90*t*y"}, {"on": ["ymax", "xmax"], "flux": 400}],
        time={"end": 1, "step": 0.25},
    )
    mesh, layout, node_map = samples([1, 1])
    *_, mapped = Simulation(HeatProblem.of(case, 3), mesh, layout, node_map=node_map)
    whole = unit_grid([8, 2])
    whole.points[:, 0] *= 2
    *_, plain = Simulation(HeatProblem.of(case, 3), whole, Layout.alone(27))
    assert joined(COMM, mapped.temperature) == pytest.approx(plain.temperature[np.r_[:15, 12:27]], abs=1e-6)
    assert mapped.heat[:4] == pytest.approx(plain.heat[:4])


def test_wide_blocks_carry_a_linear_field_exactly():
    case = case_of(30, boundary=[{"on": "xmin", "temperature": 300}, {"on": "xmax", "flux": 10}])
    mesh, layout, node_map = samples([1, 3, 20, 5, 1])
    (state,) = Simulation(HeatProblem.of(case, 3), mesh, layout, node_map=node_map)
    assert state.temperature == pytest.approx(300 + 5 * mesh.points[:, 0])


def test_weights_count_in_loads_energy_and_the_mean():
    boundary = [{"on": "ymax", "flux": 6}]
    case = case_of(30, initial_temperature=300, source="x", boundary=boundary, time={"end": 2, "step": 1})
    mesh, layout, node_map = samples([1, 3, 20, 5, 1])
    simulation = Simulation(HeatProblem.of(case, 3), mesh, layout, node_map=node_map)
    *_, state = simulation
    assert state.heat[:4] == pytest.approx([630, 450, 0, 180])
    assert simulation.stepper.mean(state.temperature) == pytest.approx(300 + 2 * 630 / 90)
