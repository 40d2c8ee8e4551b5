"""Solve on a distributed mesh from the start or a checkpoint, storing as it goes. Macro stage and DNS alike."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from hpchoms.arrays import Array
from hpchoms.case import Case
from hpchoms.errors import InputError, option
from hpchoms.heat.clock import Clock
from hpchoms.heat.conditions import Conditions
from hpchoms.heat.equation import FLOWS
from hpchoms.heat.law_table import Tabulator
from hpchoms.heat.node_map import NodeMap
from hpchoms.heat.problem import HeatProblem
from hpchoms.heat.simulation import initial_field
from hpchoms.heat.solver import SolverOptions
from hpchoms.heat.stepper import State, Stepper
from hpchoms.io.series import Record, Series, SeriesWriter
from hpchoms.mesh.distributed import DistributedMesh
from hpchoms.parallel.collective import anywhere, largest, on_root, span
from hpchoms.parallel.options import given_options
from hpchoms.parallel.progress import Progress
from hpchoms.parallel.signals import stop_requested, stopped
from hpchoms.workflows.folder import Folder
from hpchoms.workflows.probes import Probes
from hpchoms.workflows.restart import clear, identity

_CHECKPOINT_SECONDS = 60.0
_BAD_IMBALANCE = 0.01  # the default tolerance leaves under a tenth of this


@dataclass(frozen=True)
class Outcome:
    stage: dict[str, Any]  # for the summary
    field: dict[str, Any]  # at the final time


class Observer(Protocol):
    """Sees each step on every rank, the initial one included, and may change what is shown of it."""

    def shown(self, time: float, temperature: Array) -> Array:
        """The nodal field to store, probe and report. The solver goes on from its own, which must not be changed."""
        ...

    def notes(self) -> dict[str, Any]:
        """What a checkpoint keeps for it, as JSON."""
        ...

    def restore(self, notes: dict[str, Any]) -> None:
        """On a restart. If no step is left, `shown` is then called again with the last one."""
        ...


class Integrator:
    """Building it checks the data on the mesh and touches no file. Collective.

    `stem` names the files. Any but "macro" is solved and stored as "dns" is. `mixtures` are those of HeatProblem.
    """

    def __init__(
        self,
        folder: Folder,
        case: Case,
        stem: str,
        part: DistributedMesh,
        stored: Series | None,
        node_map: NodeMap | None = None,
        mixtures: Array | None = None,
    ) -> None:
        self._node_map = node_map
        self._folder, self._case, self._stem, self._part, self._stored = folder, case, stem, part, stored
        self._comm = comm = folder.comm
        self._identity = on_root(comm, lambda: identity(case))
        self._problem = HeatProblem.of(case, part.mesh.dim, mixtures)
        self._conditions = Conditions(self._problem, part.mesh, part.layout)
        self._probes = Probes(case, part, resolved=stem != "macro")
        self._initial = initial_field(case, self._problem, self._conditions, part.mesh.points, comm)
        if stored is not None:
            points, order = stored.mesh.points, part.node_order
            ours = order.to_file(part.mesh.points[: part.layout.owned])
            if anywhere(comm, len(points) != order.total or not np.allclose(points[order.rows], ours, 1e-9, 0)):
                raise InputError(
                    f"the mesh differs from the one in {folder.path}, so the run cannot go on. "
                    f"Use {option('overwrite', True)}."
                )

    def make_room(self) -> None:
        """A restart removes nothing: what it makes again is replaced when that is whole."""
        if self._stored is None:
            clear(self._folder, self._stem)

    def solve(
        self,
        tabulator: Tabulator,
        seconds: Callable[[], float],
        observer: Observer | None = None,
        *,
        mixtures: Array | None = None,
        quiet: bool = False,
        label: str | None = None,
    ) -> Outcome:
        """`seconds` tells how long this stage has taken so far. `mixtures` serve where they were not known before.

        `quiet` leaves out the opening lines. Progress is shown under `label`, by default the stem.
        """
        self._observer, self._quiet, self._label = observer, quiet, label or self._stem
        self._shown: Array | None = None
        if mixtures is not None:
            self._problem = replace(self._problem, mixtures=mixtures)
        case, part, stored = self._case, self._part, self._stored
        self._seconds, ranks = seconds, self._comm.size
        where = "1 rank" if ranks == 1 else f"{ranks} ranks"
        self._say(f"{part.layout.total:,} nodes and {part.total_elements:,} elements on {where}")
        options = SolverOptions.of(case, "macro" if self._stem == "macro" else "dns")
        self._stepper = Stepper(
            self._problem, part.mesh, part.layout, tabulator, self._conditions, options, node_map=self._node_map
        )
        self._writer = SeriesWriter(self._folder.path, self._stem, part, history=self._stem == "macro", stored=stored)
        self._before: dict[str, Any] = (
            stored.notes if stored else {"seconds": 0.0, "iterations": 0, "linear_iterations": 0}
        )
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
        final = self._show(self._stepper.states[-1]) if self._shown is None else self._shown
        self._stepper.close()
        stage = self._folder.stage(
            notes["seconds"], nodes=part.layout.total, elements=part.total_elements, steps=self._number,
            iterations=notes["iterations"], linear_iterations=notes["linear_iterations"], energy=_balance(self._heat),
        )  # fmt: skip
        if warnings := [*notes["warnings"], *self._imbalance_warning(stage["energy"]["imbalance"])]:
            stage["warnings"] = warnings
        (low, high), mean = span(self._comm, final), self._stepper.mean(final)
        return Outcome(stage, {"max": high, "min": low, "mean": mean, "probes": self._probes.listed(final)})

    def _imbalance_warning(self, imbalance: float) -> list[str]:
        if imbalance <= _BAD_IMBALANCE:
            return []
        options = self._stepper.solver.settings
        advice = "Lower method.tolerance."
        if given := given_options(options.prefix):
            advice = f"Do without {given}, or lower method.tolerance."
        elif not options.enthalpy and self._case.time is not None:
            advice = "The paper's capacity term loses heat where c changes: lower time.step, or use the default preset."
        name = "macro solve" if self._stem == "macro" else "direct simulation"
        return [f"The {name} misses its energy balance by {imbalance:.1%}, so its temperatures are in doubt. {advice}"]

    def _say(self, message: str) -> None:
        if not self._quiet:
            self._folder.say(f"{self._label}: {message}")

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
        if self._observer is not None:
            self._observer.restore(notes["observer"])
        self._number, self._heat = notes["number"], np.array(notes["heat"])
        self._say(f"going on from step {self._number}, t = {states[-1].time:.6g}")

    def _advance(self, clock: Clock) -> None:
        assert self._case.time is not None
        every, end, last = self._case.output.checkpoint_every, self._case.time.end, time.monotonic()
        with Progress(self._comm, self._label) as progress:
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
        self._shown = shown = self._show(state)
        extremes = state.extremes if self._observer is None else span(self._comm, shown)
        probes = {} if self._stem == "macro" else self._probes(shown)
        self._writer.add(Record(self._number, state.time, saved, *extremes, *_finite(state.bounds), probes), shown)

    def _show(self, state: State) -> Array:
        return state.temperature if self._observer is None else self._observer.shown(state.time, state.temperature)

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
            "warnings": list(dict.fromkeys([*before.get("warnings", []), *self._stepper.warnings()])),
            "states": [
                {"time": s.time, "bounds": _finite(s.bounds), "extremes": s.extremes, "heat": s.heat.tolist()}
                for s in states
            ],
        }
        if self._observer is not None:
            notes["observer"] = self._observer.notes()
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
