"""Loads that a mesh or a step is too coarse to see, and how much heat they can add. Nothing here is collective."""

from dataclasses import dataclass

import numpy as np

from hpchoms.arrays import Array
from hpchoms.case import Value
from hpchoms.case.walls import DIRICHLET, ROBIN
from hpchoms.fem.locate import overlapping
from hpchoms.heat.problem import HeatProblem
from hpchoms.mesh.simplex import Mesh
from hpchoms.parts.needs import Need, needs_of

_ELEMENTS_ACROSS = 2  # of a spot, and steps in a pulse, with fewer of which halving them tells little
_ELEMENTS_DEEP = 0.5  # the same for the depth that heat reaches


@dataclass(frozen=True, eq=False)
class Unseen:
    need: Need
    size: float  # of the elements where it acts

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
        if key in loads.abrupt and width < _ELEMENTS_ACROSS * step
    ]


def unseen_on_mesh(problem: HeatProblem, mesh: Mesh, finest: float) -> list[Unseen]:
    """For a whole macro mesh. Elements as small as `finest` are taken to see everything."""
    result = []
    for need in needs_of(problem.case, problem.loads, mesh.dim):
        extents = np.ptp(mesh.points[mesh.elements[overlapping(mesh, *_places(problem, need))]], axis=1)
        if len(extents):
            # A grid's elements may be long along a wall, or along a line of heat.
            across = np.median(extents, axis=0)
            size = max(across[np.isfinite(need.widths)].max(initial=0), across.min())
            if size > 1.5 * finest and _is_unseen(need, across):
                result.append(Unseen(need, float(size)))
    return result


def unseen_in_cells(problem: HeatProblem, size: float) -> list[Unseen]:
    """For cell meshes whose elements have that size."""
    dim = problem.phase_laws.dim
    return [
        Unseen(need, size)
        for need in needs_of(problem.case, problem.loads, dim)
        if _is_unseen(need, np.full(dim, size))
    ]


def hidden_rise(problem: HeatProblem, unseen: Unseen, low: float, high: float) -> float:
    """The most that the load can heat a place smaller than an element, in the poorest phase.

    That is the lesser of the steady rise of a strip, and the rise of a half-space during one pulse.
    """
    need, laws, at = unseen.need, problem.phase_laws, np.array([low, high])
    k = float(np.linalg.eigvalsh(laws.conductivity(at))[..., 0].min())
    c, width = float(laws.heat_capacity(at)[~laws.void].min()), float(need.widths.min())
    power, most = _strength(problem, need.value, low, high)
    steady = power * width * (1 + np.log1p(unseen.size / width)) / k if np.isfinite(width) else np.inf
    if not need.on_wall:
        return float(min(steady * width, power * need.duration / c if c else np.inf))
    return float(min(steady, 2 * power * np.sqrt(need.duration / (np.pi * k * c)) if c else np.inf, most))


def _strength(problem: HeatProblem, value: Value, low: float, high: float) -> tuple[float, float]:
    """The largest flux or source that a value gives, and the most that this can raise a temperature by."""

    def ends(one: Value) -> tuple[float, float]:
        profiles = [profile.values for own in problem.loads.features(one).profiles.values() for profile in own]
        values = np.concatenate(profiles) if profiles else one(t=0.0, T=high)
        return float(values.min()), float(values.max())

    for condition in problem.loads.walls.of_kind(*DIRICHLET, *ROBIN):
        if any(own is value for own in condition.values):
            coldest, hottest = ends(condition.values[-1])
            gap = max(hottest - low, high - coldest)
            if condition.kind in DIRICHLET:
                return np.inf, max(hottest - high, 0.0)
            slope = 1 if condition.kind == "convection" else 4 * problem.case.stefan_boltzmann * max(hottest, high) ** 3
            return ends(condition.values[0])[1] * slope * gap, gap
    return max(map(abs, ends(value))), np.inf


def _is_unseen(need: Need, sizes: Array) -> bool:
    return bool((need.widths < _ELEMENTS_ACROSS * sizes).any() or need.depth < _ELEMENTS_DEEP * sizes.min())


def _places(problem: HeatProblem, need: Need) -> tuple[Array, Array]:
    """(1, dim) corners of a box in its narrowest spot, or round its wall."""
    low, high = need.box.copy()
    for axis in np.flatnonzero(np.isfinite(need.widths)):
        humps = np.concatenate([one.humps for one in problem.loads.features(need.value).along("xyz"[axis])])
        low[axis], high[axis] = humps[np.diff(humps).argmin()]
    return low[None], high[None]
