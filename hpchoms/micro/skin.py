"""What the outermost cells conduct, store and release beyond the homogenized material.

A wall cuts through phases and breaks the paths along it, so a strip four cells wide may conduct as three would.
That error builds up along the wall, and no block of cells round the hot spot shows it.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI

from hpchoms.arrays import Array
from hpchoms.case.expressions.value import Constant
from hpchoms.cutting.cells import cut_copies
from hpchoms.cutting.lattice import RegionLattice
from hpchoms.cutting.numbering import UNUSED
from hpchoms.cutting.outline import NONE
from hpchoms.fem.geometry import areas, normals, volumes
from hpchoms.heat.operator import Operator
from hpchoms.heat.terms import phase_source
from hpchoms.mesh.simplex import centres
from hpchoms.mesh.structured import unit_grid
from hpchoms.micro.patch import Block
from hpchoms.micro.reconstruct import Sampler
from hpchoms.model.expansion import MacroState
from hpchoms.model.part import PartSolution
from hpchoms.model.region import Microstructure
from hpchoms.model.turning import LocalAxes
from hpchoms.offline.library import EffectiveLaws
from hpchoms.parallel.collective import share, summed

_POINTS = 32  # on each wall
_PLACES = 6  # solved on a wall that cuts each cell differently
_GRID = 4  # divisions of the cell that stands for the homogenized material
_SLIVER = 0.4  # of a cell
_HELD_FACES = 1.5  # a place's held faces hide some of what the wall breaks
_SAFETY = 1.3  # for a part that is thinner in places than on average
_ACROSS = 0.5  # the cosine past which heat runs into a wall and not along it
_LEAST_GAIN, _ROUND, _MOST_ROUNDS = 0.01, 25, 40  # of the relaxation: a share of its energy, and iterations
_TINY = 1e-300


class Excess(NamedTuple):
    """Of the cells at one place on a wall, in volumes of the homogenized material."""

    area: float
    conduction: float  # summed over the directions along the wall
    phases: Array


def skin_error(solution: PartSolution, region: Microstructure, steps: Sequence[int], comm: MPI.Intracomm) -> float:
    """In K, at the worst of the steps. Collective."""
    lattice = solution.cellular.lattices[region.number]
    walls = [wall for wall in lattice.outline.sample(_POINTS) if wall.tag not in _held_tags(solution, lattice)]
    places = [(number, point) for number, wall in enumerate(walls) for point in _places(lattice, wall.points)]
    rows = np.zeros((len(places), 2 + len(region.fractions)))
    for index in range(len(places))[share(len(places), comm)]:
        found = _excess(solution, region, places[index][1])
        rows[index] = [found.area, found.conduction, *found.phases]
    rows, owners = summed(comm, rows), np.array([number for number, _ in places])
    errors = np.zeros(len(steps))
    for number, wall in enumerate(walls):
        own, sampler = rows[owners == number], Sampler.at(region, wall.points)
        depth = region.extent.volume / wall.area
        for index, step in enumerate(steps):
            temperature = sampler.state(step).temperature
            errors[index] += _HELD_FACES * _thickness(own[:, 1], own[:, 0], wall.area) / depth * np.ptp(temperature)
            for amounts, reach, rise in _volume_terms(solution, sampler, step):
                excess = own[:, 2:] @ amounts / (region.fractions @ np.abs(amounts) + _TINY)
                errors[index] += _thickness(excess, own[:, 0], wall.area) / min(depth, reach) * rise
    return _SAFETY * float(errors.max())


def _held_tags(solution: PartSolution, lattice: RegionLattice) -> set[int]:
    """A held wall takes up whatever its cells have in excess."""
    held = (name for entry in solution.case.boundary if entry.temperature is not None for name in entry.on)
    return {tag for name in held for tag in lattice.outline.names[name]} - {NONE}


def _places(lattice: RegionLattice, points: Array) -> Array:
    """One in the middle is enough for a wall that lies in a plane of the lattice."""
    if np.ptp(lattice.frame.to_local(points) / lattice.period, axis=0).min() > 0.05:
        return points[np.linspace(0, len(points) - 1, _PLACES).astype(int)]
    return points[[np.linalg.norm(points - points.mean(axis=0), axis=1).argmin()]]


def _thickness(excesses: Array, sizes: Array, area: float) -> float:
    """Excess per area over a whole wall: what the places agree on, or else what is left when they cancel."""
    mean = excesses.sum() / (sizes.sum() + _TINY)
    scatter = np.std(excesses - mean * sizes) / (sizes.mean() + _TINY)
    return float(max(abs(mean) - scatter / np.sqrt(len(sizes)), scatter * np.sqrt(sizes.mean() / area)))


def _volume_terms(solution: PartSolution, sampler: Sampler, step: int) -> list[tuple[Array, float, float]]:
    """Each term's amount by phase, how deep an excess of it spreads, and the rise that it has a share in."""
    laws, time, temperature = solution.phase_laws, solution.times[step], sampler.state(step).temperature
    typical, span = np.clip([temperature.mean()], *solution.lawful_range), float(np.ptp(solution.range))
    points, fractions = sampler.macro(sampler.window.rings.points), sampler.region.fractions
    sources = [phase_source(solution.problem, phase, points, time, temperature) for phase in range(len(fractions))]
    terms = [(np.mean(sources, axis=1), np.inf, span), (laws.emission(typical)[:, 0], np.inf, span)]
    if solution.case.source != Constant(0.0):  # it heats all solid, of which pores leave more or less
        terms.append((np.ones(len(fractions)), np.inf, span))
    if solution.case.time is not None and step:
        capacities = laws.heat_capacity(typical)[:, 0]
        k = np.linalg.eigvalsh(solution.region_laws.conductivity(typical)[sampler.region.number, 0])[0]
        rise = float(np.abs(temperature - sampler.state(0).temperature).max())
        terms.append((capacities, np.sqrt(k * time / (fractions @ capacities)) + sampler.region.cell_size, rise))
    return terms


def _excess(solution: PartSolution, region: Microstructure, point: Array) -> Excess:
    """From the cell at a point of the surface and, if that is a sliver, the next one inwards."""
    lattice, dim = solution.cellular.lattices[region.number], len(point)
    grid = replace(lattice, cell=unit_grid([_GRID] * dim))
    cells = lattice.cell_holding(point)[None]
    plain = cut_copies(grid, cells)
    surface = np.concatenate([plain.mesh.facets, plain.borders])
    if not len(surface):
        return Excess(0.0, 0.0, np.zeros(len(region.fractions)))
    nearest = np.linalg.norm(centres(plain.mesh.points, surface) - point, axis=1).argmin()
    normal = _units(normals(plain.mesh.points, surface[[nearest]]))[0]
    axes = lattice.frame.axes(point[None])
    pitch = 1 / np.linalg.norm((normal if axes is None else normal @ axes[0]) / lattice.period)
    deeper = point + np.outer([-_SLIVER, _SLIVER], pitch * normal)
    deeper = deeper[lattice.outline.distance(deeper, 0.0) == 0]
    if solution.cellular.joinable:
        cells = np.unique(np.vstack([cells, lattice.cells_at(deeper)]), axis=0)
        plain = cut_copies(grid, cells)
    block = Block(solution, {region.number: cells}, MPI.COMM_SELF)
    volume, mesh = volumes(plain.mesh.points, plain.mesh.elements).sum(), block.mesh
    phases = np.bincount(mesh.phases, volumes(mesh.points, mesh.elements), len(region.fractions))
    conduction = (_conduction(solution, region, block, point, normal) - (dim - 1) * volume) if block.shares else 0.0
    area = areas(plain.mesh.points, np.concatenate([plain.mesh.facets, plain.borders])).sum()
    return Excess(area, conduction, phases - volume * region.fractions)


def _conduction(solution: PartSolution, region: Microstructure, block: Block, point: Array, normal: Array) -> float:
    """The block's energy under uniform fluxes along the wall, each of which has unit energy in a unit volume."""
    mesh, dim, typical = block.mesh, block.mesh.dim, np.array([np.mean(solution.lawful_range)])
    local = EffectiveLaws(region.library, solution.phase_laws, linear=True, floor=True).conductivity(typical)[0]
    k = LocalAxes(region.frame, point[None], region.cell_size).tensors(local)[0][0, 0]
    along = np.linalg.svd(normal[None])[2][1:].T
    weights, axes = np.linalg.eigh(along.T @ np.linalg.solve(k, along))
    fluxes = along @ axes / np.sqrt(weights)
    stiffness, walls, total = _stiffness(solution, block, typical[0]), _units(normals(mesh.points, mesh.facets)), 0.0
    own = block.shares[0]
    used = np.flatnonzero(own.nodes != UNUSED)
    points = own.copies.mesh.points[used]
    for flux in fluxes.T:
        gradient = np.linalg.solve(k, flux)
        derivatives = np.zeros((len(used), dim * (dim + 3) // 2))
        derivatives[:, :dim] = gradient
        derivatives = LocalAxes(region.frame, points, region.cell_size).derivatives(derivatives)
        state = MacroState(np.repeat(typical, len(used)), derivatives, np.zeros((len(region.fractions), len(used))))
        field = np.zeros(len(mesh.points))
        field[own.nodes[used]] = (points - point) @ gradient + region.corrections(state, own.copies.stencil[used]).first
        free = ~block.held & (stiffness.diagonal() > 0)
        free[mesh.facets[np.abs(walls @ flux) > _ACROSS * np.linalg.norm(flux)]] = False
        total += _relaxed_energy(stiffness, field, free)
    return total


def _stiffness(solution: PartSolution, block: Block, temperature: float) -> Any:
    from scipy import sparse  # slow to load, and a part with held walls needs none

    table, size = solution.tabulator.law_table, len(block.mesh.points)
    operator = Operator(block.mesh, size, table.tensors)
    operator.add_residual(table, np.full(size, temperature), np.zeros(size), rate=0.0)
    edges = operator.edges
    slots = np.repeat(np.arange(len(edges.mass)), np.diff(edges.rows))
    weights = (edges.weights * operator.conductivities()[slots]).sum(axis=1)
    coupling = sparse.csr_array((weights, (operator.node[slots], operator.node[edges.columns])), (size, size))
    return sparse.csr_array(sparse.diags(coupling.sum(axis=1)) - coupling)


def _relaxed_energy(stiffness: Any, field: Array, free: Array) -> float:
    """The least, over the free nodes. Conjugate gradients find an energy long before the field, so they stop early."""
    scale = free / (stiffness.diagonal() + ~free)
    energy, residual = field @ (stiffness @ field), -(stiffness @ field)
    direction, gained, size = scale * residual, 0.0, residual @ (scale * residual)
    for _ in range(_MOST_ROUNDS):
        before = gained
        for _ in range(_ROUND):
            if size <= 1e-12 * energy:
                return float(energy - gained)
            pushed = stiffness @ direction
            step = size / (direction @ pushed)
            gained, residual = gained + step * size, residual - step * pushed
            size, last = residual @ (scale * residual), size
            direction = scale * residual + size / last * direction
        if gained - before <= _LEAST_GAIN * gained:
            break
    return float(energy - gained)


def _units(vectors: Array) -> Array:
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
