"""What a mesh or a step is too coarse to see, and how much it can add."""

from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from hpchoms.accuracy.thresholds import ELEMENTS_ACROSS
from hpchoms.arrays import Array
from hpchoms.case import Value
from hpchoms.case.walls import DIRICHLET, ROBIN
from hpchoms.heat.problem import HeatProblem
from hpchoms.io.stored_mesh import StoredMesh
from hpchoms.model.part import PartSolution
from hpchoms.parts.needs import Need, needs_of

_ELEMENTS_DEEP = 0.5  # the same for the depth that heat reaches
_WALL_POINTS = 300


@dataclass(frozen=True, eq=False)
class Unseen:
    need: Need
    size: float  # of the elements where it acts
    phases: list[int] | None = None  # that it acts on, if not all

    def words(self, mesh: str) -> str:
        need = self.need
        if need.widths.min() < need.depth:
            what = f"has a spot only {need.widths.min():.2g} wide"
        else:
            what = f"heats a layer only {need.depth:.2g} deep"
        return f"{need.value.key} {what}, which the {mesh}, with elements of {self.size:.2g}, cannot see."


def unseen_pulses(problem: HeatProblem) -> list[str]:
    """Words for each load whose pulses are too short for the case's own steps."""
    time, loads = problem.case.time, problem.loads
    if time is None or time.adaptive or time.follow_loads:
        return []
    step, widths = time.step / 2**time.refine, {value.key: loads.features(value).width("t") for value in loads.all}
    return [
        f"{key} has a pulse only {width:.2g} long, which time.step cannot follow."
        for key, width in widths.items()
        if key in loads.abrupt and width < ELEMENTS_ACROSS * step
    ]


def missed_peak(solution: PartSolution) -> float:
    """How far T0's peak over the run lies above its hottest step, by a parabola; 0 at a load's jump."""
    highest, loads = np.array([record.highest for record in solution.records]), solution.problem.loads
    if not 0 < (step := int(highest.argmax())) < solution.last:
        return 0.0
    times = solution.times[step - 1 : step + 2] - solution.times[step]
    jumps = np.concatenate([loads.features(value).jumps("t") for value in loads.all]) - solution.times[step]
    if ((times[0] < jumps) & (jumps < times[-1])).any():
        return 0.0
    bend, slope, _ = np.polyfit(times / np.ptp(times), highest[step - 1 : step + 2] - highest[step], 2)
    return float(-(slope**2) / (4 * bend)) if bend < 0 else 0.0


def spike(solution: PartSolution, comm: MPI.Intracomm) -> float:
    """How far the peak over the run stands above the hottest node beside it, under even loads. Collective.

    The diagonals of a graded grid leave some nodes of a wall too little capacity. That error is of first order, and
    can cancel the usual one between two meshes.
    """
    if any(value.variables & set("xyz") for value in solution.problem.loads.all):
        return 0.0
    step, mesh = int(np.argmax([record.highest for record in solution.records])), solution.mesh
    field = solution.series.field(step)
    node, region = max(((one.hottest_node(step, comm), one) for one in solution.regions), key=lambda one: field[one[0]])
    near = mesh.elements[region.elements_near(mesh.points[[node]], mesh.points[[node]])]
    return float(field[node] - field[np.setdiff1d(near[(near == node).any(axis=1)], node)].max())


def unseen_on_mesh(problem: HeatProblem, stored: StoredMesh, finest: float) -> list[Unseen]:
    """For a macro mesh. Elements as small as `finest` are taken to see everything."""
    result, mesh = [], stored.whole
    for need in needs_of(problem.case, problem.loads, mesh.dim):
        extents = np.ptp(mesh.points[mesh.elements[stored.elements_near(*_places(problem, need))]], axis=1)
        if len(extents):
            # A grid's elements may be long along a wall, or along a line of heat.
            across = np.median(extents, axis=0)
            size = max(across[np.isfinite(need.widths)].max(initial=0), across.min())
            if size > 1.5 * finest and _is_unseen(need, across):
                result.append(Unseen(need, float(size)))
    return result


def unseen_in_cells(solution: PartSolution) -> list[Unseen]:
    """For the meshes of its cells."""
    problem, dim = solution.problem, solution.mesh.dim
    size, result = max(region.lattice.element_size for region in solution.microstructures), []
    for value in problem.loads.all:
        phases = _phases_under(solution, value)
        needs = needs_of(problem.case, problem.loads, dim, phases) if phases else []
        result += [
            Unseen(one, size, phases) for one in needs if one.value is value and _is_unseen(one, np.full(dim, size))
        ]
    return result


def _phases_under(solution: PartSolution, value: Value) -> list[int]:
    """Those of the cells that a load acts on."""
    loads, found = solution.problem.loads, set[int]()
    tags = [one.tags for one in loads.walls.conditions if any(own is value for own in one.values)]
    for region in solution.microstructures:
        if not tags:
            found |= set(np.flatnonzero(region.fractions).tolist())
        for wall in region.lattice.surface.walls(lambda _: False) if tags else ():
            if wall.tag in tags[0]:
                found |= set(region.places(wall.spread(_WALL_POINTS)[0]).phases.tolist())
    return sorted(found - {-1})


def hidden_rise(problem: HeatProblem, unseen: Unseen, low: float, high: float) -> tuple[float, float]:
    """The most that the load can heat a place smaller than an element, at the end of the run and at any time.

    That is the lesser of a strip's steady rise and a half-space's rise during one pulse, in the poorest phase.
    """
    need, laws, at = unseen.need, problem.phase_laws, np.array([low, high])
    phases, value, end = unseen.phases or np.flatnonzero(~laws.void), need.value, problem.loads.run[1]
    k = float(np.linalg.eigvalsh(laws.conductivity(at))[phases, :, 0].min())
    c, width = float(laws.heat_capacity(at)[phases].min()), float(need.widths.min())
    power, most = _strength(problem, value, low, high)
    steady = power * width * (1 + np.log1p(unseen.size / width)) / k if np.isfinite(width) else np.inf
    rise = min(steady, 2 * power * np.sqrt(need.duration / (np.pi * k * c)) if c else np.inf, most)
    if not need.on_wall:
        rise = min(steady * width, power * need.duration / c if c else np.inf)
    # What a pulse has left by the end has spread over an element.
    box = dict(zip("xyz", need.box.T.tolist(), strict=False)) | {"T": (high, high)}
    last, ever = (np.abs(value.bounds(t=(start, end), **box)).max() for start in (end - unseen.size**2 * c / k, 0))
    return float(rise * (min(last / ever, 1) if 0 < ever < np.inf else 1)), float(rise)


def _strength(problem: HeatProblem, value: Value, low: float, high: float) -> tuple[float, float]:
    """The largest flux or source that a value gives, and the most that this can raise a temperature by."""

    def ends(one: Value) -> tuple[float, float]:
        profiles = [profile.values for own in problem.loads.features(one).profiles.values() for profile in own]
        values = np.concatenate(profiles) if profiles else one(t=0.0, T=high)
        return float(values.min()), float(values.max())

    for condition in problem.loads.walls.of_kind(*DIRICHLET, *ROBIN):
        if any(own is value for own in condition.values):
            closed = condition.kind == "radiation" and condition.data.ambient is None
            coldest, hottest = (low, high) if closed else ends(condition.values[-1])
            gap = max(hottest - low, high - coldest)
            if condition.kind in DIRICHLET:
                return np.inf, max(hottest - high, 0.0)
            slope = 1 if condition.kind == "convection" else 4 * problem.case.stefan_boltzmann * max(hottest, high) ** 3
            return ends(condition.values[0])[1] * slope * gap, gap
    return max(map(abs, ends(value))), np.inf


def _is_unseen(need: Need, sizes: Array) -> bool:
    return bool((need.widths < ELEMENTS_ACROSS * sizes).any() or need.depth < _ELEMENTS_DEEP * sizes.min())


def _places(problem: HeatProblem, need: Need) -> tuple[Array, Array]:
    """(1, dim) corners of a box in its narrowest spot, or round its wall."""
    low, high = need.box.copy()
    for axis in np.flatnonzero(np.isfinite(need.widths)):
        humps = np.concatenate([one.humps for one in problem.loads.features(need.value).along("xyz"[axis])])
        low[axis], high[axis] = humps[np.diff(humps).argmin()]
    return low[None], high[None]
