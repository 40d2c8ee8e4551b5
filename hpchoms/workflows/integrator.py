"""Solve on a distributed mesh from the start or a checkpoint, storing as it goes. Macro stage and DNS alike."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpchoms.arrays import Array
from hpchoms.case import Case, PhaseLaws
from hpchoms.errors import InputError
from hpchoms.heat.clock import Clock
from hpchoms.heat.conditions import Conditions, temperatures
from hpchoms.heat.law_table import Tabulator, starting_range
from hpchoms.heat.problem import HeatProblem
from hpchoms.heat.solver import FLOWS, SolverOptions
from hpchoms.heat.stepper import State, Stepper
from hpchoms.io.series import Record, Series, SeriesWriter
from hpchoms.mesh.distributed import DistributedMesh
from hpchoms.parallel.collective import anywhere, largest, on_root, summed, together
from hpchoms.parallel.progress import Progress
from hpchoms.parallel.signals import stop_requested, stopped
from hpchoms.workflows.folder import Folder
from hpchoms.workflows.probes import Probes
from hpchoms.workflows.restart import clear, identity

_CHECKPOINT_SECONDS = 60.0


@dataclass(frozen=True)
class Outcome:
    stage: dict[str, Any]  # for the summary
    field: dict[str, Any]  # at the final time


class Integrator:
    """Building it checks the data on the mesh and touches no file. Collective."""

    def __init__(self, folder: Folder, case: Case, stem: str, part: DistributedMesh, stored: Series | None) -> None:
        self._folder, self._case, self._stem, self._part, self._stored = folder, case, stem, part, stored
        self._comm = comm = folder.comm
        self._identity = on_root(comm, lambda: identity(case))
        self._problem = HeatProblem.of(case, part.mesh.dim)
        self._conditions = Conditions(self._problem, part.mesh, part.layout)
        self._probes = Probes(case, part)
        self._initial = together(comm, self._initial_field)
        if stored is not None:
            points, order = stored.mesh.points, part.node_order
            ours = order.to_file(part.mesh.points[: part.layout.owned])
            if anywhere(comm, len(points) != order.total or not np.allclose(points[order.rows], ours, 1e-9, 0)):
                raise InputError(
                    f"the mesh differs from the one in {folder.path}, so the run cannot go on. Use --overwrite."
                )

    def make_room(self) -> None:
        """A restart removes nothing: what it makes again is replaced when that is whole."""
        if self._stored is None:
            clear(self._folder, self._stem)

    def solve(self, tabulator: Tabulator, seconds: Callable[[], float]) -> Outcome:
        """`seconds` tells how long this stage has taken so far."""
        case, part, stored = self._case, self._part, self._stored
        self._seconds, ranks = seconds, self._comm.size
        self._folder.say(
            f"{self._stem}: {part.layout.total:,} nodes and {part.total_elements:,} elements "
            f"on {ranks} rank{'s' * (ranks > 1)}"
        )
        self._stepper = Stepper(
            self._problem, part.mesh, part.layout, tabulator, self._conditions, SolverOptions.of(case, self._stem)
        )
        self._writer = SeriesWriter(self._folder.path, self._stem, part, history=self._stem == "macro", stored=stored)
        self._before = stored.notes if stored else {"seconds": 0.0, "iterations": 0, "linear_iterations": 0}
        self._clock = Clock(case, self._before.get("next_step")) if case.time else None
        if stored is None:
            self._start()
        else:
            self._resume(stored)
        if self._clock is not None:
            self._advance(self._clock)
        notes = self._checkpoint(finished=True)
        if stored is not None and not (stored.notes["finished"] and stored.notes["number"] == self._number):
            clear(self._folder, "compare")
        state, solver = self._stepper.states[-1], self._stepper.solver
        heat, volume = summed(
            self._comm,
            [solver.operator.mass @ state.temperature[: part.layout.owned], solver.operator.mass.sum()],
        )
        solver.close()
        stage = self._folder.stage(
            notes["seconds"], nodes=part.layout.total, elements=part.total_elements, steps=self._number,
            iterations=notes["iterations"], linear_iterations=notes["linear_iterations"], energy=_balance(self._heat),
        )  # fmt: skip
        probes = self._probes.listed(state.temperature)
        return Outcome(
            stage,
            {"max": state.extremes[1], "min": state.extremes[0], "mean": heat / volume, "probes": probes},
        )

    def _initial_field(self) -> Array:
        case, points = self._case, self._part.mesh.points
        self._conditions.at(0.0 if case.time is None else min(case.time.step, case.time.end))
        if case.initial_temperature is not None:
            return np.array(temperatures(self._problem, case.initial_temperature, points))
        return np.full(len(points), sum(starting_range(case, PhaseLaws(case, points.shape[1]))) / 2)

    def _start(self) -> None:
        self._writer.write_mesh({"case": self._case.resolved()})
        state = self._stepper.begin(0.0, self._initial)
        if self._case.time is None:
            state = self._stepper.steady()
            self._stepper.resume([state])
        self._number, self._heat = 0, state.heat.copy()
        self._add(state, saved=True)

    def _resume(self, stored: Series) -> None:
        notes, order = stored.notes, self._part.node_order
        states = []
        for values, about in zip(stored.checkpoint["states"], notes["states"], strict=True):
            temperature = self._part.layout.extended(order.from_file(values[order.rows]))
            low, high = about["bounds"]
            limits = (-np.inf if low is None else low, np.inf if high is None else high)
            states.append(State(about["time"], temperature, limits, tuple(about["extremes"]), np.array(about["heat"])))
        self._stepper.resume(states)
        self._number, self._heat = notes["number"], np.array(notes["heat"])
        self._folder.say(f"{self._stem}: going on from step {self._number}, t = {states[-1].time:.6g}")

    def _advance(self, clock: Clock) -> None:
        assert self._case.time is not None
        every, end, last = self._case.output.checkpoint_every, self._case.time.end, time.monotonic()
        with Progress(self._comm, self._stem) as progress:
            for state, saved in clock.run(self._stepper, self._number):
                self._number += 1
                self._heat += state.heat
                self._add(state, saved=saved)
                progress.update(
                    state.time / end,
                    f"step {self._number}, t = {state.time:.4g}, max {state.extremes[1]:.6g}",
                )
                stop, late = largest(self._comm, [stop_requested(), time.monotonic() - last > _CHECKPOINT_SECONDS])
                due = self._number % every == 0 if every else late
                if state.time < end and (stop or due or self._writer.full):
                    self._checkpoint(finished=False)
                    last = time.monotonic()
                    if stop:
                        raise stopped(f"at step {self._number}, t = {state.time:.6g}, after a checkpoint")

    def _add(self, state: State, *, saved: bool) -> None:
        probes = self._probes(state.temperature) if self._stem == "dns" else {}
        self._writer.add(
            Record(self._number, state.time, saved, *state.extremes, *_finite(state.bounds), probes),
            state.temperature,
        )

    def _checkpoint(self, *, finished: bool) -> dict[str, Any]:
        states, solver, before = self._stepper.states, self._stepper.solver, self._before
        notes = {
            "case": self._case.resolved(),
            "identity": self._identity,
            "finished": finished,
            "number": self._number,
            "next_step": self._clock and self._clock.next_step,
            "heat": self._heat.tolist(),
            "seconds": before["seconds"] + self._seconds(),
            "iterations": before["iterations"] + solver.iterations,
            "linear_iterations": before["linear_iterations"] + solver.linear_iterations,
            "states": [
                {"time": s.time, "bounds": _finite(s.bounds), "extremes": s.extremes, "heat": s.heat.tolist()}
                for s in states
            ],
        }
        self._writer.checkpoint([state.temperature for state in states], notes)
        return notes


def _finite(bounds: tuple[float, float]) -> tuple[float | None, float | None]:
    low, high = (bound if np.isfinite(bound) else None for bound in bounds)
    return low, high


def _balance(heat: Array) -> dict[str, float]:
    """Energies over the run, or powers in a steady state. The imbalance is a fraction of the largest."""
    stored, supplied, radiated, boundary, _ = heat
    imbalance = abs(stored - supplied + radiated - boundary) / (np.abs(heat).max() or 1.0)
    return dict(zip(FLOWS[:-1], heat.tolist(), strict=False)) | {"imbalance": float(imbalance)}
