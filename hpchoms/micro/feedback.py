"""What the micro field does to the macro field: the shift of T0 that polishing puts on a cell's faces.

A phase that is hotter than T0 stores and loses more heat than the homogenized equation knows. Solving that
equation once more, with this heat as a sink, gives the level that the faces really have.

The solve visits the screening's key steps only. The sink also holds the difference between the heat that T0 stores
by the run's own steps and by these long ones. So T0 solves the equation exactly where no phase adds anything, and
the long steps err by a share of the shift alone.
"""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from hpchoms.arrays import Array
from hpchoms.heat.conditions import Conditions, StepLoads
from hpchoms.heat.law_table import FixedTabulator
from hpchoms.heat.problem import HeatProblem
from hpchoms.heat.solver import SolverOptions
from hpchoms.heat.stepper import NoConvergence, State, Stepper, bdf_weights
from hpchoms.heat.terms import losses, stored_heat
from hpchoms.io.hdf5 import new_file
from hpchoms.mesh.distributed import DistributedMesh
from hpchoms.micro.screening import Screening
from hpchoms.model.macro import FEEDBACK
from hpchoms.model.part import PartSolution
from hpchoms.offline.modes import CellScales
from hpchoms.parallel.collective import anywhere
from hpchoms.parallel.progress import Progress, say
from hpchoms.parallel.signals import stop_requested, stopped


def has_feedback(solution: PartSolution) -> bool:
    """Whether the phases' own temperatures can change the heat that they take, and the preset counts that."""
    case = solution.case
    nonlinear = case.emits or any("T" in load.variables for load in case.loads())
    return bool(solution.microstructures and case.preset.feedback and (case.time or nonlinear))


def write_feedback(screening: Screening, part: DistributedMesh, scales: Mapping[int, CellScales]) -> None:
    """Store the shift at every macro node in the result folder. Collective.

    The screening has the nodes that this rank owns in `part`. `scales` are by region number.
    """
    solution, order, comm = screening.solution, part.node_order, part.layout.comm
    keys, sink, solve = screening.key_steps, _Sink(screening, scales), _ShiftSolve(solution, part)
    places = np.searchsorted(screening.nodes, part.numbers[: part.layout.owned])
    path: Path = solution.series.folder / FEEDBACK
    shapes = {"shift": ((len(keys), order.total), np.float32)}
    with new_file(path, comm, "feedback", shapes, {"steps": keys}) as file, Progress(comm, "feedback") as progress:
        for row, (step, means) in enumerate(screening.sweep()):
            steps = _looked_back_on(solution, keys[: row + 1])
            shift = solve(steps, sink(steps, means)[places])
            file.put("shift", order.to_file(shift)[None], (row, order.rows.start))
            progress.update(step / len(solution.times))
            if anywhere(comm, stop_requested()):
                raise stopped("after the macro solve")
    solve.close()


def _looked_back_on(solution: PartSolution, keys: list[int]) -> list[int]:
    """The key steps in the time derivative at the last: the run's own scheme for a single step, or else BDF2."""
    time = solution.case.time
    if time is None or len(keys) < 3 or (keys[-1] - keys[-2] == 1 and time.scheme != "bdf2"):
        return keys[-2:]
    return keys[-3:]


class _Sink:
    """Power per volume at the screening's nodes. It takes the key steps in turn."""

    def __init__(self, screening: Screening, scales: Mapping[int, CellScales]) -> None:
        self._solution, self._shares, self._scales = screening.solution, screening.shares, scales
        self._count = len(screening.nodes)
        self._rows = {n: np.searchsorted(screening.nodes, share.nodes) for n, share in self._shares.items()}
        self._weights: dict[int, Array | float] = dict.fromkeys(self._shares, 1.0)
        if len(self._shares) > 1:
            total = self._mixed({number: share.volumes for number, share in self._shares.items()})
            self._weights = {n: share.volumes / total[self._rows[n]] for n, share in self._shares.items()}
        self._offsets: dict[int, Array | float] = dict.fromkeys(scales, 0.0)  # of the phases' means from T0
        self._targets = dict(self._offsets)  # what they follow
        self._heat: dict[int, Array] = {}  # by key step: all that is stored, the offsets' part included

    def __call__(self, steps: list[int], means: Mapping[int, Array]) -> Array:
        """At the last of `steps`, the others being those that its time derivative looks back on."""
        solution, step = self._solution, steps[-1]
        stored, lost = {}, {}
        for number, own in means.items():
            stored[number], lost[number] = self._excess(number, steps, own)
        sink, own_heat = self._mixed(lost), self._macro_heat(step)
        self._heat = {key: self._heat[key] for key in sorted(self._heat)[-2:]}
        self._heat[step] = np.array([self._mixed(stored), own_heat])
        if len(steps) == 1:
            return sink
        rate, weights = bdf_weights(solution.times[steps], second_order=True)
        earlier = sum(weight * self._heat[key] for weight, key in zip(weights, steps[-2::-1], strict=False))
        excess_rate, long_rate = rate * (self._heat[step] - earlier)
        rate, weights = solution.derivative_weights(step)
        earlier = sum(weight * self._macro_heat(step - back) for back, weight in enumerate(weights, 1))
        return sink + excess_rate + rate * (own_heat - earlier) - long_rate

    def _excess(self, number: int, steps: list[int], means: Array) -> tuple[Array, Array]:
        """The heat that a microstructure's phases store, and the power that they lose, beyond what T0 does."""
        solution, share, step = self._solution, self._shares[number], steps[-1]
        macro, points, table = share.temperature(step), solution.mesh.points[share.nodes], solution.tabulator.law_table
        offsets = self._follow(number, steps, macro, means)
        stored, lost = np.zeros((2, len(macro)))
        for phase in np.flatnonzero(share.region.fractions).tolist():
            fraction, own = share.region.fractions[phase], macro + offsets[phase]
            stored += fraction * (stored_heat(table, phase, own) - stored_heat(table, phase, macro))
            hot, even = (losses(table, solution.problem, phase, points, solution.times[step], T) for T in (own, macro))
            # A source's formula may fail at an offset that the expansion has overshot.
            lost += fraction * np.where(np.isfinite(hot), hot - even, 0)
        return stored, lost

    def _follow(self, number: int, steps: list[int], macro: Array, means: Array) -> Array:
        """The offsets follow the second-order means with the cell's time lag, damped by the cell's own radiation."""
        scales, times = self._scales[number], self._solution.times[steps[-2:][0] : steps[-1] + 1]
        level = np.abs(macro + means) / (abs(self._solution.range[1]) or 1.0)
        target = means / (1 + scales.radiation * level * level * level)
        # Backward Euler over the run's own steps, as weights of the last offsets, the last target and this one.
        weights = np.array([1.0, 0.0, 0.0] if len(times) > 1 else [0.0, 0.0, 1.0])
        for before, now in zip(times[:-1], times[1:], strict=True):
            keep, s = scales.time / (scales.time + now - before), (now - times[0]) / (times[-1] - times[0])
            weights = keep * weights + (1 - keep) * np.array([0, 1 - s, s])
        offsets = weights[0] * self._offsets[number] + weights[1] * self._targets[number] + weights[2] * target
        self._offsets[number], self._targets[number] = offsets, target
        return offsets

    def _macro_heat(self, step: int) -> Array:
        if step in self._heat:
            return self._heat[step][1]
        table = self._solution.effective
        return self._mixed({n: stored_heat(table, n, share.temperature(step)) for n, share in self._shares.items()})

    def _mixed(self, by_region: Mapping[int, Array]) -> Array:
        """A node on a border takes from each region by its share of the node's volume."""
        if len(self._shares) == 1:
            return next(iter(by_region.values()))
        result = np.zeros(self._count)
        for number, values in by_region.items():
            result[self._rows[number]] += self._weights[number] * values
        return result


class _ShiftSolve:
    """The macro equation with a sink, from one key step to the next. Collective."""

    def __init__(self, solution: PartSolution, part: DistributedMesh) -> None:
        case, self._solution, self._part = solution.case, solution, part
        problem = HeatProblem.of(case, part.mesh.dim, solution.mixtures)
        if case.time is not None:
            # It is backward Euler whenever it is given one earlier state only.
            problem = replace(problem, time=case.time.model_copy(update={"scheme": "bdf2"}))
        self._conditions = Conditions(problem, part.mesh, part.layout)
        tabulator, options = FixedTabulator(solution.effective), SolverOptions.of(case, "feedback")
        self._stepper = Stepper(problem, part.mesh, part.layout, tabulator, self._conditions, options)
        self._states: list[State] = []
        self._shift, self._trend, self._sink = np.zeros((3, part.layout.owned))

    def __call__(self, steps: list[int], sink: Array) -> Array:
        """The shift at the owned nodes at the last of `steps`."""
        solution, layout, order, stepper = self._solution, self._part.layout, self._part.node_order, self._stepper
        time, self._sink = solution.times[steps[-1]], sink
        macro = order.from_file(solution.series.field(steps[-1])[order.rows])
        gap = time - solution.times[steps[-2]] if len(steps) > 1 else np.inf
        try:
            if len(steps) == 1:
                state = stepper.begin(time, layout.extended(macro), self._loads)
                state = state if solution.case.time else stepper.steady()
            else:
                stepper.resume(self._states[1 - len(steps) :])
                state, *cut = stepper.advance(time, macro + self._shift + self._trend * gap)
                # The sink makes up for one long step, and not for parts of it.
                if cut and steps[-1] - steps[-2] > 1:
                    raise NoConvergence("the step was cut")
                state = cut[-1] if cut else state
        except NoConvergence:
            say(layout.comm, f"feedback: no convergence at t = {time:.6g}; polishing does without it there")
            state = stepper.begin(time, layout.extended(macro), self._loads)
        self._states = [*self._states[-1:], state]
        shift = state.temperature[: layout.owned] - macro
        self._shift, self._trend = shift, (shift - self._shift) / gap
        return shift

    def close(self) -> None:
        self._stepper.close()

    def _loads(self, time: float) -> StepLoads:
        return replace(self._conditions.at(time), sink=self._sink)
