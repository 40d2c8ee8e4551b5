"""The slowest mode of a cell whose faces are held, by SLEPc."""

from dataclasses import dataclass

import numpy as np
from mpi4py import MPI
from slepc4py import SLEPc

from hpchoms.arrays import Array
from hpchoms.case import PhaseLaws
from hpchoms.cells.pores import pieces
from hpchoms.errors import HpchomsError
from hpchoms.heat.linear import defaults
from hpchoms.mesh.measure import areas, lumped, volumes
from hpchoms.mesh.periodic import CellMesh
from hpchoms.mesh.simplex import Mesh
from hpchoms.mesh.topology import outer_facets
from hpchoms.offline.cell_file import scaled
from hpchoms.offline.cell_laws import CellLaws
from hpchoms.offline.system import CellSystem, face_ties, split_teams
from hpchoms.radiation.radiosity import LEAST_EMISSIVITY

_SAMPLES = 513


@dataclass(frozen=True)
class CellScales:
    time: float  # eps² / lambda for a(u, v) = lambda ∫ c u v: how long a cell remembers
    radiation: float  # the same with 4 e T³ for c: radiation over conduction within a cell


def cell_scales(
    comm: MPI.Intracomm, mesh: Mesh, period: Array, phase_laws: PhaseLaws, low: float, high: float
) -> CellScales:
    """Each at the temperature in [low, high] where the phases' laws make it largest. Collective."""
    team = split_teams(comm, len(mesh.points), None)
    result = None
    if comm.rank == team.rank:
        system = CellSystem(team, scaled(mesh, period), face_ties(mesh, "dirichlet"))
        present = np.bincount(mesh.phases, minlength=len(phase_laws.names)) > 0
        worst = _worst(CellLaws(phase_laws, present, system.interfaces.tolist(), period.max()), present, low, high)
        radiant = isinstance(mesh, CellMesh) and mesh.radiant
        cooling = period.max() * _island_cooling(scaled(mesh, period), mesh, phase_laws, low) if radiant else None
        result = CellScales(*(period.max() ** 2 * _slowest(system, *pair, cooling) for pair in worst))
        system.ties.destroy()
    team.Free()
    return comm.bcast(result)


def scale_bounds(period: Array, phase_laws: PhaseLaws, low: float, high: float) -> CellScales:
    """Bounds that need no solve: a cell with the highest weight, and the lowest conductivity and conductance.

    Pores can make a cell slower than this, by the length of the way round them.
    """
    eps, solid, wave = period.max(), ~phase_laws.void, np.pi**2 * (1 / period**2).sum()
    scales = []
    for k, weight in _worst(CellLaws(phase_laws, solid, list(phase_laws.interfaces), eps), solid, low, high):
        least = np.linalg.eigvalsh(k)[:, 0]
        # No body in a cell has more than eps / 2 of volume for each unit of its surface, as a layer has.
        scales.append(
            weight.max() * (1 / (wave * least[: len(solid)].min()) + (eps**2 / 2 / least[len(solid) :]).sum())
        )
    return CellScales(*map(float, scales))


def _worst(laws: CellLaws, present: Array, low: float, high: float) -> list[tuple[Array, Array]]:
    """The tensors and the phases' weights at the slowest temperature: for capacity, then for emission."""
    phase_laws = laws.phase_laws
    samples = np.union1d(np.linspace(low, high, _SAMPLES), phase_laws.landmarks(low, high))
    k = laws.tensors(samples)
    resistance = 1 / np.linalg.eigvalsh(k)[..., 0]
    resistance = resistance[: len(present)] + resistance[len(present) :].sum(axis=0)
    result = []
    for weight in (phase_laws.heat_capacity(samples), 4 * phase_laws.emission(samples) * np.abs(samples) ** 3):
        weight = weight * present[:, None]
        worst = (weight * resistance).max(axis=0).argmax()
        result.append((k[:, worst], weight[:, worst]))
    return result


def _island_cooling(mesh: Mesh, unit: Mesh, phase_laws: PhaseLaws, temperature: float) -> Array:
    """The conductance from each node to held surroundings, on the pieces that only radiation joins to any face."""
    piece, facets, at = pieces(mesh), outer_facets(mesh.elements), np.array([temperature])
    islands = ~np.isin(piece, piece[(unit.points % 1 == 0).any(axis=1)])
    emissivity = max(phase_laws.emissivity(at)[phase_laws.emitting].min(), LEAST_EMISSIVITY)
    return (
        emissivity * phase_laws.black_conductance(at) * islands * lumped(facets, areas(mesh.points, facets), len(piece))
    )


def _slowest(system: CellSystem, conductivity: Array, weight: Array, cooling: Array | None) -> float:
    """1 / lambda, as the largest eigenvalue of the weight against the stiffness."""
    if not weight.any() or not system.unknowns:
        return 0.0
    points = system.mesh.points
    sizes = volumes(points, system.elements) * (weight / weight.max())[system.phases]
    mass = system.diagonal(lumped(system.elements, sizes, len(points))[system.rows])
    stiffness, _ = system.stiffness(conductivity / conductivity.max())
    if cooling is not None:
        stiffness.axpy(1 / conductivity.max(), lost := system.diagonal(cooling[system.stretch.own]))
        lost.destroy()
    start = stiffness.createVecRight()
    start.set(1.0)
    solver = SLEPc.EPS().create(system.team)
    solver.setOptionsPrefix("modes_")
    solver.setOperators(mass, stiffness)
    solver.setProblemType(SLEPc.EPS.ProblemType.GHEP)
    solver.setDimensions(1, min(6, system.unknowns))
    solver.setTolerances(1e-2, 200)
    solver.setInitialSpace(start)
    with defaults("modes_st_", {**system.solver_options(), "ksp_rtol": "1e-5"}):
        solver.setFromOptions()
        solver.solve()
    if not solver.getConverged():
        raise HpchomsError("the cell's slowest mode was not found. Try `-- -modes_eps_ncv 30`.")
    value = solver.getEigenvalue(0).real
    for item in (solver, start, mass, stiffness):
        item.destroy()
    return float(value * weight.max() / conductivity.max())
