"""Polishing: the true nonlinear equation on a patch of cells, with the multi-scale field on its open faces.

The faces are shifted by the micro field's `feedback`; on the part's boundary a patch takes the real condition.
It starts some steps back from the multi-scale field, whose error there fades as the product of
1 / (1 + dt / tau), with tau the patch's slowest time.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
from mpi4py import MPI

from hpchoms.arrays import Array
from hpchoms.cutting.numbering import UNUSED
from hpchoms.heat.conditions import Conditions, StepLoads, temperatures
from hpchoms.heat.law_table import PhaseTabulator
from hpchoms.heat.operator import Operator
from hpchoms.heat.runaway import Runaway
from hpchoms.heat.solver_options import SolverOptions
from hpchoms.heat.stepper import NoConvergence, Stepper
from hpchoms.mesh.frame import Cylindrical
from hpchoms.micro.patch import Batch, Patch
from hpchoms.micro.reconstruct import Fields, Sampler
from hpchoms.model.part import PartSolution
from hpchoms.offline.modes import CellScales
from hpchoms.parallel.collective import summed

_FORGOTTEN = 0.01  # of the error at the start
_MOST_STEPS = 60  # of a cell's history; past that, the older ones are taken several at a time
_PLAIN = CellScales(0.0, 0.0)


class Polisher:
    """Polishes each cell of a batch by itself, on this rank alone."""

    tiled = False  # whether batches should keep the cells of a tile together

    def __init__(self, solution: PartSolution, scales: Mapping[int, CellScales], *, feedback: bool = True) -> None:
        """`scales` are those of each microstructure, by its region's number."""
        self.solution, self.scales, self.feedback = solution, scales, feedback
        self.options = SolverOptions.of(solution.case, "polish")
        self.failed = self.ran_away = 0  # cells left with the second-order field
        self._operators: dict[tuple[int, int], Operator] = {}

    def polish(self, batch: Batch, steps: Sequence[int]) -> Iterator[tuple[Fields, Array]]:
        """For each of the ascending `steps`: the batch's three reconstructed fields, and the polished one."""
        done, memory = 0, self.scales[batch.region.number].time
        try:
            for polished in self.solve(batch, steps, memory, self._operator(batch)):
                yield batch.fields(steps[done]), polished
                done += 1
        except NoConvergence as error:
            self.failed += len(batch.cells)
            self.ran_away += len(batch.cells) * isinstance(error, Runaway)
            yield from ((fields, fields.second_order) for fields in map(batch.fields, steps[done:]))

    def solve(
        self,
        patch: Patch,
        steps: Sequence[int],
        memory: float,
        operator: Operator | None = None,
        most_steps: int = _MOST_STEPS,
    ) -> Iterator[Array]:
        """The patch's field at each of the ascending `steps`; `memory` is its slowest time. Raises NoConvergence.

        Collective over the patch's layout.
        """
        solution = self.solution
        faded = np.append(0, np.cumsum(np.log1p(np.diff(solution.times) / (memory + 1e-200))))
        run = _Run(self, patch, operator)
        try:
            for step in steps:
                run.reach(_history(faded, step, most_steps))
                yield np.clip(run.stepper.states[-1].temperature, *solution.limits(step))
        finally:
            run.stepper.close()

    def sample(self, batch: Batch, points: Array, owners: Array, steps: Sequence[int]) -> Iterator[Array]:
        """For each step, (4, points): the reconstructed and polished fields. The arguments are those of `Batch.at`."""
        sampler, on_batch = batch.at(points, owners)
        # A sliver of a cell has nothing to polish.
        polished = self.polish(batch, steps) if len(batch.mesh.elements) else None
        for step in steps:
            fields, change = sampler.fields(step), 0.0
            if polished:
                own, better = next(polished)
                change = on_batch(better - own.second_order)
            yield np.vstack([*fields, np.clip(fields.second_order + change, *batch.region.limits(step))])

    def warnings(self, comm: MPI.Intracomm) -> list[str]:
        """For all ranks. Collective."""
        failed, ran_away = map(int, summed(comm, [self.failed, self.ran_away]))
        if ran_away:
            return [
                f"Thermal runaway: {ran_away} resolved cells heat up without bound, though the macro field does not."
            ]
        return [f"Polishing did not converge in {failed} cells, which keep the second-order field."] if failed else []

    def _operator(self, batch: Batch) -> Operator:
        """Whole cells are shifted copies of each other, so batches of one size share their assembly."""
        tensors, key = self.solution.tabulator.law_table.tensors, (batch.region.number, len(batch.cells))
        shared = not batch.copies.cut.any() and not isinstance(batch.region.frame, Cylindrical)
        known = self._operators.get(key)
        if shared and known is not None and known.tensors is tensors:
            return known
        operator = Operator(batch.mesh, len(batch.mesh.points), tensors)
        if shared:
            self._operators[key] = operator
        return operator


def _history(faded: Array, step: int, most: int) -> list[int]:
    """The steps from which, and through which, `step` is reached."""
    back = step - max(int(np.searchsorted(faded, faded[step] + np.log(_FORGOTTEN))) - 1, 0)
    if back <= most:
        return list(range(step - back, step + 1))
    share = np.linspace(0, 1, most + 1)
    return np.unique(step - np.round(most * share + (back - most) * share**2).astype(int)).tolist()


def unpolished(sampler: Sampler, step: int) -> Array:
    """What `Polisher.sample` gives, in a plain region: there only the neighbours' feedback refines T0."""
    fields = sampler.fields(step)
    return np.vstack([*fields, np.clip(fields.second_order + sampler.shift(step), *sampler.region.limits(step))])


class FaceData:
    """The multi-scale field at some nodes of a patch, as polishing takes it, at steps that only go forwards.

    A face may cut a fibre. So the second-order part is lagged by the cell time and damped by the cell's own
    radiation, as the true field is.
    """

    def __init__(self, polisher: Polisher, patch: Patch, wanted: Array) -> None:
        self._polisher, self._layout, self._sources = polisher, patch.layout, []
        for own in patch.shares:
            chosen = np.flatnonzero(wanted[own.nodes] & (own.nodes != UNUSED))
            if len(chosen):
                self._sources.append((own.sampler(chosen), own.nodes[chosen]))
        self._bumps: list[Array | float] = [0.0] * len(self._sources)
        self._time = -np.inf

    def __call__(self, step: int, *, afresh: bool = False) -> Array:
        """At all local nodes, but right only at those wanted. Collective over the patch's layout."""
        solution, result = self._polisher.solution, np.zeros(self._layout.size)
        gap, self._time = np.inf if afresh else solution.times[step] - self._time, solution.times[step]
        for index, (sampler, nodes) in enumerate(self._sources):
            scales, fields = self._polisher.scales.get(sampler.region.number, _PLAIN), sampler.fields(step)
            heat = np.abs(fields.second_order / (solution.range[1] or 1.0)) ** 3
            damped = (fields.second_order - fields.first_order) / (1 + scales.radiation * heat)
            keep = scales.time / (scales.time + gap)
            self._bumps[index] = keep * self._bumps[index] + (1 - keep) * damped
            result[nodes] = fields.first_order + self._bumps[index]
            if self._polisher.feedback:
                result[nodes] += sampler.shift(step)
        self._layout.update(result)
        return result


class _Run:
    """One patch on its way through time."""

    def __init__(self, polisher: Polisher, patch: Patch, operator: Operator | None) -> None:
        self._polisher, self._solution, self._patch = polisher, polisher.solution, patch
        problem, tabulator = self._solution.problem, self._solution.tabulator
        if patch.layout.comm.size > 1:
            # Each rank has widened the shared one as far as its own cells needed.
            tabulator = PhaseTabulator(problem.phase_laws, *self._solution.lawful_range, strict=False)
        self._conditions = Conditions(problem, patch.mesh, patch.layout, held=patch.held)
        self.stepper = Stepper(
            problem, patch.mesh, patch.layout, tabulator, self._conditions, polisher.options, operator
        )
        self._faces = FaceData(polisher, patch, patch.held)
        self._everywhere: FaceData | None = None
        self._nodes = self._conditions.fixed_nodes
        self._now = self._before = (-1, np.empty(0))  # a step, and the data at the fixed nodes

    def reach(self, history: list[int]) -> None:
        """Step to the last of `history`, starting afresh at its first unless that is passed already."""
        solution, stepper = self._solution, self.stepper
        if self._now[0] < history[0]:
            self._move(history[0], afresh=True)
            stepper.begin(solution.times[history[0]], self._start(history[0]), self._load)
            if solution.case.time is None:
                stepper.begin(0.0, stepper.steady().temperature)
        for step in history:
            if step > self._now[0]:
                self._move(step)
                for _ in stepper.advance(solution.times[step]):
                    pass

    def _start(self, step: int) -> Array:
        solution, patch = self._solution, self._patch
        if solution.is_initial(step) and solution.case.initial_temperature is not None:
            return np.array(temperatures(solution.problem, solution.case.initial_temperature, patch.mesh.points))
        self._everywhere = self._everywhere or FaceData(self._polisher, patch, np.ones(patch.layout.size, bool))
        return self._everywhere(step, afresh=True)

    def _move(self, step: int, *, afresh: bool = False) -> None:
        self._before, self._now = self._now, (step, self._faces(step, afresh=afresh)[self._nodes])

    def _load(self, time: float) -> StepLoads:
        load, times, (step, values) = self._conditions.at(time), self._solution.times, self._now
        if time != times[step]:  # a step that had to be cut
            earlier, before = self._before
            values = before + (time - times[earlier]) / (times[step] - times[earlier]) * (values - before)
        return replace(load, fixed_values=np.where(self._conditions.prescribed[self._nodes], load.fixed_values, values))
