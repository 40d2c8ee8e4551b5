"""Polishing: the true nonlinear equation inside each cell, with the second-order field on its faces.

The faces are shifted by the micro field's `feedback`; on the part's boundary a cell takes the real condition.
It starts a few steps back from the second-order field, whose error there fades as the product of
1 / (1 + dt / tau), with tau the slowest cell time.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
from mpi4py import MPI

from hpchoms.arrays import Array
from hpchoms.heat.conditions import Conditions, StepLoads, temperatures
from hpchoms.heat.operator import Operator
from hpchoms.heat.runaway import Runaway
from hpchoms.heat.solver import SolverOptions
from hpchoms.heat.stepper import NoConvergence, Stepper
from hpchoms.mesh.distributed import Layout
from hpchoms.mesh.frame import Cylindrical
from hpchoms.micro.patch import Patch
from hpchoms.micro.reconstruct import Fields, Sampler
from hpchoms.model.part import PartSolution
from hpchoms.model.region import RegionSolution
from hpchoms.offline.modes import CellScales
from hpchoms.parallel.collective import anywhere, summed

_FORGOTTEN = 0.01
_MOST_STEPS = 60  # of history; past that, the older ones are taken several at a time


class Polisher:
    """Polishes patches on this rank alone."""

    def __init__(self, solution: PartSolution, scales: Mapping[int, CellScales]) -> None:
        """`scales` are those of each microstructure, by its region's number."""
        self.solution, self.scales = solution, scales
        self._failed = 0  # cells left with the second-order field
        self._ran_away = False
        self._settings = SolverOptions.of(solution.case, "polish")
        self._operators: dict[tuple[int, int], Operator] = {}
        gaps = np.diff(solution.times)
        self._faded = {n: np.append(0, np.cumsum(np.log1p(gaps / (own.time + 1e-200)))) for n, own in scales.items()}

    def history(self, region: RegionSolution, step: int) -> list[int]:
        """The steps from which, and through which, `step` is reached."""
        faded = self._faded[region.number]
        if not step:
            return [0]
        back = step - max(int(np.searchsorted(faded, faded[step] + np.log(_FORGOTTEN))) - 1, 0)
        if back <= _MOST_STEPS:
            return list(range(step - back, step + 1))
        share = np.linspace(0, 1, _MOST_STEPS + 1)
        return np.unique(step - np.round(_MOST_STEPS * share + (back - _MOST_STEPS) * share**2).astype(int)).tolist()

    def polish(self, patch: Patch, steps: Sequence[int]) -> Iterator[tuple[Fields, Array]]:
        """For each of the ascending `steps`: the patch's three reconstructed fields, and the polished one."""
        region = patch.region
        run, done = _Run(self.solution, self.scales[region.number], patch, self._settings, self._operator(patch)), 0
        try:
            for step in steps:
                run.reach(self.history(region, step))
                yield run.fields, np.clip(run.stepper.states[-1].temperature, *region.limits(step))
                done += 1
        except NoConvergence as error:
            self._ran_away |= isinstance(error, Runaway)
            self._failed += len(patch.cells)
            yield from ((fields, fields.second_order) for fields in map(patch.fields, steps[done:]))
        finally:
            run.stepper.close()

    def sample(self, patch: Patch, points: Array, owners: Array, steps: Sequence[int]) -> Iterator[Array]:
        """For each step, (4, points): the reconstructed and polished fields in the cells at positions `owners`."""
        sampler, on_patch = patch.at(points, owners)
        # A sliver of a cell, thinner than an element, has nothing to polish.
        polished = self.polish(patch, steps) if len(patch.mesh.elements) else None
        for step in steps:
            fields, change = sampler.fields(step), 0.0
            if polished:
                own, better = next(polished)
                change = on_patch(better - own.second_order)
            yield np.vstack([*fields, np.clip(fields.second_order + change, *patch.region.limits(step))])

    def warnings(self, comm: MPI.Intracomm) -> list[str]:
        """For all ranks. Collective."""
        failed = int(summed(comm, self._failed))
        texts = [f"Polishing did not converge in {failed} cells, which keep the second-order field."] if failed else []
        if anywhere(comm, self._ran_away):
            texts.append("Thermal runaway within a cell, though T0 is stable: the hot spot is far too low.")
        return texts

    def _operator(self, patch: Patch) -> Operator:
        """Whole cells are shifted copies of each other, so batches of one size share their assembly."""
        tensors, key = self.solution.tabulator.law_table.tensors, (patch.region.number, len(patch.cells))
        shared = bool(patch.whole.all()) and not isinstance(patch.region.frame, Cylindrical)
        known = self._operators.get(key)
        if shared and known is not None and known.tensors is tensors:
            return known
        operator = Operator(patch.mesh, len(patch.mesh.points), tensors)
        if shared:
            self._operators[key] = operator
        return operator


def unpolished(sampler: Sampler, step: int) -> Array:
    """What `Polisher.sample` gives, in a plain region: there only the neighbours' feedback refines T0."""
    fields = sampler.fields(step)
    return np.vstack([*fields, np.clip(fields.second_order + sampler.shift(step), *sampler.region.limits(step))])


class _Run:
    """One patch on its way through time."""

    def __init__(
        self, solution: PartSolution, scales: CellScales, patch: Patch, settings: SolverOptions, operator: Operator
    ) -> None:
        self._solution, self._scales, self._patch = solution, scales, patch
        mesh, areas, held = patch.surface
        layout = Layout.alone(len(mesh.points))
        self._problem = solution.problem
        self._conditions = Conditions(self._problem, mesh, layout, areas, held)
        self.stepper = Stepper(self._problem, mesh, layout, solution.tabulator, self._conditions, settings, operator)
        nodes = self._conditions.fixed_nodes
        prescribed = self._conditions.prescribed[nodes]
        self._faces = ~prescribed
        # The inner corners of a cut's staircase lie off the wall, by what T0 rises over that distance.
        self._steps = np.zeros(len(nodes), bool)
        if not patch.whole.all():
            distances = patch.window.locator.nearest_facet(mesh.points[nodes[prescribed]])[2]
            self._steps[prescribed] = distances > 1e-6 * patch.region.period.min()
        self.step = -1
        self._bump: Array | float = 0.0
        self.fields = Fields(*np.empty((3, 0)))
        self._shifted = np.empty((2, 0))  # the homogenized and second-order fields

    def reach(self, history: list[int]) -> None:
        """Step to the last of `history`, starting afresh at its first unless that is passed already."""
        solution, stepper = self._solution, self.stepper
        if self.step < history[0]:
            self._move(history[0], afresh=True)
            start, case = self._shifted[1], solution.case
            if solution.is_initial(self.step) and case.initial_temperature is not None:
                start = np.array(temperatures(self._problem, case.initial_temperature, self._patch.mesh.points))
            stepper.begin(solution.times[self.step], start, self._load)
            if case.time is None:
                stepper.begin(0.0, stepper.steady().temperature)
        for step in history:
            if step > self.step:
                self._move(step)
                for _ in stepper.advance(solution.times[step]):
                    pass

    def _move(self, step: int, *, afresh: bool = False) -> None:
        """A face may cut a fibre. There the second-order part is lagged and damped, as polishing does inside."""
        solution, scales = self._solution, self._scales
        self.fields = self._patch.fields(step)
        macro, first, second = self.fields
        keep = 0.0 if afresh else scales.time / (scales.time + solution.times[step] - solution.times[self.step])
        damped = (second - first) / (1 + scales.radiation * np.abs(second / (solution.range[1] or 1.0)) ** 3)
        self._bump = keep * self._bump + (1 - keep) * damped
        self._before, self.step = (self.step, self._shifted), step
        self._shifted = np.array([macro, first + self._bump]) + self._patch.sampler.shift(step)

    def _load(self, time: float) -> StepLoads:
        load, nodes, times = self._conditions.at(time), self._conditions.fixed_nodes, self._solution.times
        fields = self._shifted[:, nodes]
        if time != times[self.step]:  # a step that had to be cut
            step, before = self._before
            s = (time - times[step]) / (times[self.step] - times[step])
            fields = (1 - s) * before[:, nodes] + s * fields
        values = np.where(self._faces, fields[1], np.where(self._steps, fields[0], load.fixed_values))
        return replace(load, fixed_values=values)
