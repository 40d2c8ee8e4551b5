"""Polishing, or submodelling: the true nonlinear equation on a patch of cells, with the multi-scale field on its faces.

On the part's boundary a patch takes the real condition.
It starts some steps back from the multi-scale field, whose error there fades as the product of
1 / (1 + dt / tau), with tau the patch's slowest time.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from mpi4py import MPI

from hpchoms.arrays import Array
from hpchoms.fine.numbering import UNUSED
from hpchoms.heat.cavities import seeing_out
from hpchoms.heat.conditions import Conditions
from hpchoms.heat.initial import initial_field
from hpchoms.heat.law_table import PhaseTabulator
from hpchoms.heat.operator import Operator
from hpchoms.heat.runaway import NoConvergence, Runaway
from hpchoms.heat.simulation import Simulation
from hpchoms.heat.solver_options import SolverOptions
from hpchoms.heat.surface import StepLoads
from hpchoms.mesh.frame import Cylindrical
from hpchoms.micro.patch import Batch, Patch
from hpchoms.micro.radiation import MacroIrradiation, patch_views
from hpchoms.micro.reconstruct import Fields, Sampler
from hpchoms.model.part import PartSolution
from hpchoms.offline.modes import CellScales
from hpchoms.parallel.collective import summed
from hpchoms.parts.loads import Times

FORGOTTEN = 0.01  # of the error at the start
_MOST_STEPS = 60  # of a cell's history; past that, the older ones are taken several at a time
_PLAIN = CellScales(0.0, 0.0)


class Polisher:
    """Polishes each cell of a batch by itself, on this rank alone."""

    tiled = False  # whether batches should keep the cells of a tile together

    def __init__(self, solution: PartSolution, scales: Mapping[int, CellScales]) -> None:
        """`scales` are those of each microstructure, by its region's number."""
        self.solution, self.scales = solution, scales
        self.options = SolverOptions.of(solution.case, "polish")
        self.failed = self.ran_away = 0  # cells left with the second-order field
        self._operators: dict[tuple[int, int], Operator] = {}
        self._irradiation = MacroIrradiation(solution) if solution.case.enclosures else None

    def expect(self, nodes: float, steps: Sequence[int], comm: MPI.Intracomm) -> None:
        """Be told that all ranks together will polish cells with so many nodes. Collective."""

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
        operator: Operator,
        most_steps: int = _MOST_STEPS,
    ) -> Iterator[Array]:
        """The patch's field at each of the ascending `steps`; `memory` is its slowest time. Raises NoConvergence.

        Collective over the patch's layout.
        """
        solution = self.solution
        tabulator, problem = self._tabulator(patch), solution.problem
        if operator.tensors is not tabulator.law_table.tensors:
            operator = self.assembled(patch)
        views = patch_views(solution, patch)
        held = patch.held if views is None else patch.held | seeing_out(views, patch.layout)
        simulation = Simulation(
            problem,
            patch.mesh,
            patch.layout,
            tabulator=tabulator,
            options=self.options,
            operator=operator,
            held=held,
            views=views,
            irradiation=self._irradiation,
        )
        stepper, faces, now = simulation.stepper, _DirichletData(self, patch, held, simulation.conditions), -1
        stepper.loads, stepper.reached = faces.loads, solution.range
        try:
            for step in steps:
                first, *later = history(solution.times, memory, step, most_steps)
                if now < first:
                    faces.move(first, afresh=True)
                    everywhere = np.ones(patch.layout.size, bool)
                    initial = initial_field(problem, patch.mesh, patch.layout) if solution.is_initial(first) else None
                    simulation.start(
                        solution.times[first], FaceField(self, patch, everywhere)(first) if initial is None else initial
                    )
                for _ in simulation.steps(faces.move(one) for one in later if one > now):
                    pass
                now = step
                yield np.clip(stepper.states[-1].temperature, *solution.limits(step))
        finally:
            stepper.close()

    def assembled(self, patch: Patch) -> Operator:
        tensors = self._tabulator(patch).law_table.tensors
        return Operator(self.solution.problem.body(patch.mesh), patch.layout.owned, tensors)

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

    def _tabulator(self, patch: Patch) -> PhaseTabulator:
        """Each rank widens the solution's as far as its own cells need, so a patch on several ranks has another."""
        return self.solution.tabulator if patch.layout.comm.size == 1 else self._common

    @cached_property
    def _common(self) -> PhaseTabulator:
        return PhaseTabulator(self.solution.problem.phase_laws, *self.solution.lawful_range, strict=False)

    def _operator(self, batch: Batch) -> Operator:
        """Whole cells are shifted copies of each other, so batches of one size share their assembly."""
        tensors, key = self.solution.tabulator.law_table.tensors, (batch.region.number, len(batch.cells))
        shared = not batch.copies.cut.any() and not isinstance(batch.region.frame, Cylindrical)
        shared &= not self.solution.case.axisymmetric  # rings differ by their radii
        shared &= batch.mesh.contacts is None or not batch.copies.at_surface.any()  # no contact crosses a wall
        known = self._operators.get(key)
        if shared and known is not None and known.tensors is tensors:
            return known
        operator = self.assembled(batch)
        if shared:
            self._operators[key] = operator
        return operator


def history(times: Array, memory: float, step: int, most: int) -> list[int]:
    """The steps from which, and through which, a patch with that `memory` reaches `step`."""
    faded = np.append(0, np.cumsum(np.log1p(np.diff(times[: step + 1]) / (memory + 1e-200))))
    back = step - max(int(np.searchsorted(faded, faded[step] + np.log(FORGOTTEN))) - 1, 0)
    if back <= most:
        return list(range(step - back, step + 1))
    share = np.linspace(0, 1, most + 1)
    return np.unique(step - np.round(most * share + (back - most) * share**2).astype(int)).tolist()


def unpolished(sampler: Sampler, step: int) -> Array:
    """What `Polisher.sample` gives, in a plain region: there is nothing to polish."""
    fields = sampler.fields(step)
    return np.vstack([*fields, np.clip(fields.second_order + sampler.shift(step), *sampler.region.limits(step))])


class FaceField:
    """The multi-scale field at some nodes of a patch, as polishing takes it, at steps that only go forwards.

    A face may cut a fibre. With no shells to do that, the second-order part is lagged by the cell time and damped by
    the cell's own radiation, as the true field is.
    """

    def __init__(self, polisher: Polisher, patch: Patch, wanted: Array) -> None:
        self._polisher, self._layout, self.sources = polisher, patch.layout, []
        for own in patch.shares:
            chosen = np.flatnonzero(wanted[own.nodes] & (own.nodes != UNUSED))
            if len(chosen):
                self.sources.append((own.sampler(chosen), own.nodes[chosen]))
        self._bumps: list[Array | float] = [0.0] * len(self.sources)
        self._time = -np.inf

    def __call__(self, step: int, *, afresh: bool = False) -> Array:
        """At all local nodes, but right only at those wanted. Collective over the patch's layout."""
        solution, result = self._polisher.solution, np.zeros(self._layout.size)
        gap, self._time = np.inf if afresh else solution.times[step] - self._time, solution.times[step]
        for index, (sampler, nodes) in enumerate(self.sources):
            scales, fields = self._polisher.scales.get(sampler.region.number, _PLAIN), sampler.fields(step)
            scales = scales if sampler.region.stored_sinks(step) is None else _PLAIN
            heat = np.abs(fields.second_order / (solution.range[1] or 1.0)) ** 3
            damped = (fields.second_order - fields.first_order) / (1 + scales.radiation * heat)
            keep = scales.time / (scales.time + gap)
            self._bumps[index] = keep * self._bumps[index] + (1 - keep) * damped
            result[nodes] = fields.first_order + self._bumps[index] + sampler.shift(step)
        self._layout.update(result)
        return result


class _DirichletData:
    """That field on a patch's open faces, among its loads."""

    def __init__(self, polisher: Polisher, patch: Patch, held: Array, conditions: Conditions) -> None:
        self._times, self._conditions, self._field = (
            polisher.solution.times,
            conditions,
            FaceField(polisher, patch, held),
        )
        self._now = self._before = (0.0, np.empty(0))  # a time, and the values at the fixed nodes

    def move(self, step: int, *, afresh: bool = False) -> float:
        """Take the values of a step, and return its time."""
        values = self._field(step, afresh=afresh)[self._conditions.fixed_nodes]
        self._before, self._now = self._now, (float(self._times[step]), values)
        return self._now[0]

    def loads(self, times: Times) -> StepLoads:
        conditions, (start, before), (end, values) = self._conditions, self._before, self._now
        if times[-1] != end:  # a step that had to be cut
            values = before + (times[-1] - start) / (end - start) * (values - before)
        own = conditions.at(times)
        return replace(
            own, fixed_values=np.where(conditions.prescribed[conditions.fixed_nodes], own.fixed_values, values)
        )
