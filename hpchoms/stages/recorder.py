"""Storing a simulation as it goes, and taking it up again from its checkpoint. Macro stage and DNS alike."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from hpchoms.arrays import Array
from hpchoms.heat.equation import FLOWS
from hpchoms.heat.simulation import Simulation, checked_start
from hpchoms.heat.stepper import State
from hpchoms.heat.totals import Totals
from hpchoms.io.series import Record, Series, SeriesWriter
from hpchoms.mesh.distributed import DistributedMesh
from hpchoms.parallel.collective import largest, on_root, span
from hpchoms.parallel.options import given_options
from hpchoms.parallel.progress import Progress
from hpchoms.parallel.signals import stop_requested, stopped
from hpchoms.stages.folder import Folder
from hpchoms.stages.probes import Probes
from hpchoms.stages.restart import clear, identity
from hpchoms.stages.totals import in_and_out, recorded, summarized

_CHECKPOINT_SECONDS = 60.0
_WORK_PER_CHECKPOINT = 20  # times what the last one took
_BAD_IMBALANCE = 0.01  # the default tolerance leaves under a tenth of this


@dataclass(frozen=True)
class Outcome:
    stage: dict[str, Any]  # for the summary
    field: dict[str, Any]  # at the final time
    totals: dict[str, Any]  # the summary's `boundaries` and `regions`
    records: list[Record]


class Observer(Protocol):
    """Sees each step on every rank, the initial one included, and may change what is shown of it."""

    def shown(self, time: float, temperature: Array) -> Array:
        """The nodal field to store, probe and report. The solver goes on from its own, which must not be changed."""
        ...

    def correction(self) -> Array | None:
        """What the sums of `Totals.read` lack at the step last shown, if anything."""
        ...

    def notes(self) -> dict[str, Any]:
        """What a checkpoint keeps for it, as JSON."""
        ...

    def restore(self, notes: dict[str, Any]) -> None:
        """On a restart. If no step is left, `shown` is then called again with the last one."""
        ...


@dataclass(eq=False)
class Recorder:
    """Runs a simulation on `part` into the series `stem`, "macro" or "dns", or goes on from the `stored` one."""

    folder: Folder
    stem: str
    part: DistributedMesh
    stored: Series | None
    simulation: Simulation
    probes: Probes
    seconds: Callable[[], float]  # how long this stage has taken so far
    observer: Observer | None = None
    label: str | None = None  # of one of a command's extra solves, which says little
    every_step: bool = True  # whether the totals of boundaries and regions are read then, or only at the end
    lean: bool = False  # whether the mesh's elements are needed no more once they are stored

    def run(self, notes: Mapping[str, Any] = {}) -> Outcome:
        """`notes` go into the mesh's file."""
        part, stored, stepper, comm = self.part, self.stored, self.simulation.stepper, self.folder.comm
        self._case = case = self.simulation.problem.written or self.simulation.problem.case
        self._identity, self._shown = on_root(comm, lambda: identity(case)), np.empty(0)
        self._totals = Totals(self.simulation)
        self._records = list(stored.indexed_by(comm).records) if stored else []
        where = "1 rank" if comm.size == 1 else f"{comm.size} ranks"
        self._say(f"{part.layout.total:,} nodes and {part.total_elements:,} elements on {where}")
        self._writer = SeriesWriter(self.folder.path, self.stem, part, history=self.stem == "macro", stored=stored)
        self._before: dict[str, Any] = (
            stored.notes if stored else {"seconds": 0.0, "iterations": 0, "linear_iterations": 0}
        )
        if stored is None:
            self._writer.write_mesh({"case": case.resolved(), **notes})
            start = checked_start(self.simulation.problem, self.simulation.conditions)
        if self.lean:
            self.simulation.drop_elements()
        if stored is None:
            state = self.simulation.start(field=start)
            del start
            self._number, self._heat = 0, state.heat.copy()
            self._add(state, saved=True)
        else:
            self._resume(stored)
        first = self._number
        self._advance()
        final = self._checkpoint(finished=True)
        if stored is not None and not (stored.notes["finished"] and first == self._number):
            clear(self.folder, "compare")
        shown = self._show(stepper.states[-1]) if stored is not None and first == self._number else self._shown
        totals = summarized(self._totals, self._records[-1].totals or self._metered(stepper.states[-1], shown))
        energy = _balance(self._heat) | in_and_out(self.simulation.problem, self._records)
        stepper.close()
        stage = self.folder.stage(
            final["seconds"], nodes=part.layout.total, elements=part.total_elements, steps=self._number,
            iterations=final["iterations"], linear_iterations=final["linear_iterations"], energy=energy,
        )  # fmt: skip
        if warnings := [*final["warnings"], *self._imbalance_warning(stage["energy"]["imbalance"])]:
            stage["warnings"] = warnings
        low, high = span(comm, shown)
        field = {"max": high, "min": low, "mean": stepper.mean(shown), "probes": self.probes.listed(shown)}
        return Outcome(stage, field, totals, self._records)

    def _imbalance_warning(self, imbalance: float) -> list[str]:
        if imbalance <= _BAD_IMBALANCE:
            return []
        options = self.simulation.stepper.solver.settings
        advice = "Lower method.tolerance."
        if given := given_options(options.prefix):
            advice = f"Do without {given}, or lower method.tolerance."
        elif not options.enthalpy and self._case.time is not None:
            advice = "The paper's capacity term loses heat where c changes: lower time.step, or use the default preset."
        name = "macro solve" if self.stem == "macro" else "direct simulation"
        return [f"The {name} misses its energy balance by {imbalance:.1%}, so its temperatures are in doubt. {advice}"]

    def _say(self, message: str) -> None:
        if self.label is None:
            self.folder.say(f"{self.stem}: {message}")

    def _resume(self, stored: Series) -> None:
        notes, order, file, states = stored.notes, self.part.node_order, stored.checkpoint, []
        for row, about in enumerate(notes["states"]):
            temperature = self.part.layout.extended(order.from_file(file["states"][row][order.rows]))
            shells = None
            if self.simulation.stepper.shells is not None:
                shells = np.array([order.from_file(values[order.rows]) for values in file["shells"][row]])
            low, high = about["bounds"]
            limits = (-np.inf if low is None else low, np.inf if high is None else high)
            extremes = tuple(about["extremes"])
            states.append(State(about["time"], temperature, limits, extremes, np.array(about["heat"]), shells))
        self.simulation.stepper.reached = tuple(notes.get("reached", (np.inf, -np.inf)))
        self.simulation.stepper.resume(states)
        self.simulation.next_step = notes["next_step"] or self.simulation.next_step
        if self.observer is not None and "observer" in notes:
            self.observer.restore(notes["observer"])
        self._number, self._heat = notes["number"], np.array(notes["heat"])
        self._say(f"going on from step {self._number}, t = {states[-1].time:.6g}")

    def _advance(self) -> None:
        if (settings := self._case.time) is None:
            return
        output, schedule = self._case.output, self.simulation.problem.schedule
        deadline = time.monotonic() + _CHECKPOINT_SECONDS
        with Progress(self.folder.comm, self.label or self.stem) as progress:
            for state in self.simulation.steps():
                self._number += 1
                self._heat += state.heat
                counted = settings.adaptive and output.every is not None and self._number % output.every == 0
                self._add(state, saved=counted or schedule.saves(state.time))
                done = np.searchsorted(schedule.stops, state.time, side="right") / len(schedule.stops)
                progress.update(
                    state.time / settings.end if settings.adaptive else done,
                    f"step {self._number}, t = {state.time:.4g}, max {state.extremes[1]:.6g}",
                )
                stop, late = largest(self.folder.comm, [stop_requested(), time.monotonic() > deadline])
                due = self._number % output.checkpoint_every == 0 if output.checkpoint_every else late
                if state.time < settings.end and (stop or due):
                    began = time.monotonic()
                    self._checkpoint(finished=False)
                    cost = time.monotonic() - began
                    deadline = began + cost + max(_CHECKPOINT_SECONDS, _WORK_PER_CHECKPOINT * cost)
                    if stop:
                        raise stopped(f"at step {self._number}, t = {state.time:.6g}, after a checkpoint")
                elif self._writer.full:
                    self._writer.flush()

    def _add(self, state: State, *, saved: bool) -> None:
        self._shown = shown = self._show(state)
        extremes = state.extremes if shown is state.temperature else span(self.folder.comm, shown)
        probes = {} if self.stem == "macro" else self.probes(shown)
        floor, ceiling = _finite(state.bounds)
        last = self._case.time is None or state.time >= self._case.time.end
        totals = self._metered(state, shown) if self.every_step or last else {}
        self._records.append(Record(self._number, state.time, saved, *extremes, floor, ceiling, probes, totals))
        self._writer.add(self._records[-1], shown, self.simulation.stepper.sinks())

    def _metered(self, state: State, shown: Array) -> dict[str, Any]:
        return recorded(self._totals, state, shown, self.observer.correction() if self.observer else None)

    def _show(self, state: State) -> Array:
        return state.temperature if self.observer is None else self.observer.shown(state.time, state.temperature)

    def _checkpoint(self, *, finished: bool) -> dict[str, Any]:
        stepper, before = self.simulation.stepper, self._before
        notes = {
            "case": self._case.resolved(),
            "identity": self._identity,
            "finished": finished,
            "number": self._number,
            "next_step": self.simulation.next_step,
            "reached": stepper.reached,
            "heat": self._heat.tolist(),
            "seconds": before["seconds"] + self.seconds(),
            "iterations": before["iterations"] + stepper.solver.iterations,
            "linear_iterations": before["linear_iterations"] + stepper.solver.linear_iterations,
            "warnings": list(dict.fromkeys([*before.get("warnings", []), *stepper.warnings()])),
            "states": [
                {"time": s.time, "bounds": _finite(s.bounds), "extremes": s.extremes, "heat": s.heat.tolist()}
                for s in stepper.states
            ],
        }
        if self.observer is not None:
            notes["observer"] = self.observer.notes()
        shells = [state.shells for state in stepper.states if state.shells is not None]
        self._writer.checkpoint([state.temperature for state in stepper.states], shells, notes)
        return notes


def _finite(bounds: tuple[float, float]) -> tuple[float | None, float | None]:
    low, high = (bound if np.isfinite(bound) else None for bound in bounds)
    return low, high


def _balance(heat: Array) -> dict[str, float]:
    """Energies over the run, or powers in a steady state. The imbalance is a fraction of the largest."""
    stored, supplied, radiated, boundary, _ = heat
    imbalance = abs(stored - supplied + radiated - boundary) / (np.abs(heat).max() or 1.0)
    return dict(zip(FLOWS[:-1], heat.tolist(), strict=False)) | {"imbalance": float(imbalance)}
