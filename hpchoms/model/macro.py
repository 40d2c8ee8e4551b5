"""The stored macro solution T0, with the phases' laws over its range. Nothing here is collective."""

from functools import cached_property
from pathlib import Path

import numpy as np

from hpchoms.arrays import Array
from hpchoms.case import Case, PhaseLaws
from hpchoms.heat.law_table import PhaseTabulator, starting_range, usable_range
from hpchoms.heat.problem import HeatProblem
from hpchoms.heat.stepper import bdf_weights
from hpchoms.io.hdf5 import Reader
from hpchoms.io.series import Series

FEEDBACK = "feedback.h5"


class MacroSolution:
    """Reads from the result folder alone. `mesh` is mapped from its file; its `phases` are region numbers."""

    def __init__(self, case: Case, folder: Path) -> None:
        self.case, self.series = case, Series(folder, "macro")
        self.mesh, self.records = self.series.mesh, self.series.records
        self.times = np.array([record.time for record in self.records])
        self.last = len(self.records) - 1
        self.phase_laws = PhaseLaws(case, self.mesh.dim)
        self.range = (
            min(record.lowest for record in self.records),
            max(record.highest for record in self.records),
        )

    @cached_property
    def lawful_range(self) -> tuple[float, float]:
        """`range`, less the hair by which a solve may overstep the end of a table."""
        known = sum(starting_range(self.case, self.phase_laws)) / 2
        low, high = usable_range(self.phase_laws, known, min(self.range[0], known), max(self.range[1], known))
        return min(max(low, self.range[0]), high), max(min(high, self.range[1]), low)

    @cached_property
    def tabulator(self) -> PhaseTabulator:
        """The phases' laws. The unpolished field overshoots, so it may leave their range without harm."""
        return PhaseTabulator(self.phase_laws, *self.lawful_range, strict=False)

    @cached_property
    def problem(self) -> HeatProblem:
        """For a mesh that resolves the phases."""
        return HeatProblem.of(self.case, self.mesh.dim)

    def shift(self, step: int, nodes: Array) -> Array:
        """What the micro field's feedback adds to T0 at some macro nodes; 0 where none is stored."""
        steps, shifts = self._feedback
        later = int(np.searchsorted(steps, step))
        if later == len(steps):
            return np.zeros(len(nodes))
        values = shifts[later][nodes].astype(float)
        if steps[later] == step:
            return values
        start, end = self.times[steps[later - 1 : later + 1]]
        return values + (end - self.times[step]) / (end - start) * (shifts[later - 1][nodes] - values)

    def has_whole_feedback(self) -> bool:
        """Whether the stored feedback reaches to the last step."""
        path = self.series.folder / FEEDBACK
        return path.exists() and Reader(path, "feedback").notes.get("steps", [-1])[-1] == self.last

    @cached_property
    def _feedback(self) -> tuple[Array, Array]:
        """The steps at which the shift is stored, and its (steps, nodes) values. An unfinished run has fewer."""
        path = self.series.folder / FEEDBACK
        if not path.exists():
            return np.empty(0, int), np.empty((0, 0))
        file = Reader(path, "feedback")
        return np.array(file.notes.get("steps", range(len(file["shift"])))), file["shift"]

    def bounds(self, step: int, settled: float) -> tuple[float, float]:
        """What micro fields are clipped to: near a sudden load the expansion breaks the maximum principle.

        Correctors also ripple about the value of a held wall. Cutting half of that off would only add a false
        gradient, so after the time `settled`, when no front is thinner than a cell, a wall's value is no limit.
        """
        record, late = self.records[step], self.case.time is None or self.times[step] > settled

        def binds(bound: float) -> bool:
            return self._clips and not (late and np.isclose(self._walls, bound, 1e-9, 0).any())

        return (
            record.floor if record.floor is not None and binds(record.floor) else -np.inf,
            record.ceiling if record.ceiling is not None and binds(record.ceiling) else np.inf,
        )

    @cached_property
    def starts_suddenly(self) -> bool:
        """Whether a boundary drives a front into the part."""
        return np.ptp(self.case.data_temperatures() or 0) > 0 or any(entry.flux for entry in self.case.boundary)

    @cached_property
    def _clips(self) -> bool:
        return self.case.preset.clip_micro

    @cached_property
    def _walls(self) -> Array:
        """The extremes of the prescribed temperatures."""
        given, initial = self.case.temperature_samples(ambient=False), self.case.initial_temperature
        return np.ravel([(samples.min(), samples.max()) for value, samples in given if value is not initial])

    def derivative_weights(self, step: int) -> tuple[float, tuple[float, ...]]:
        """The time scheme's rate at a step, and its weights of the steps before, latest first."""
        if not step or self.case.time is None:
            return 0.0, ()
        return bdf_weights(self.times[max(step - 2, 0) : step + 1], self.case.time.scheme == "bdf2")

    def is_initial(self, step: int) -> bool:
        return step == 0 and self.case.time is not None
