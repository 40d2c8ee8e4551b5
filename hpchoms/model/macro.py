"""The stored macro solution T0, with the phases' laws over its range. Only building it is collective."""

from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from hpchoms.arrays import Array
from hpchoms.case import Case, PhaseLaws
from hpchoms.case.walls import NEUMANN
from hpchoms.heat.law_table import PhaseTabulator, starting_range, usable_range
from hpchoms.heat.problem import HeatProblem
from hpchoms.io.hdf5 import Reader
from hpchoms.io.series import Series
from hpchoms.parts.loads import Times
from hpchoms.parts.outline import mesh_outline

FEEDBACK = "feedback.h5"


class MacroSolution:
    """Reads from the result folder alone. `mesh` is mapped from its file; its `phases` are region numbers."""

    def __init__(self, case: Case, folder: Path, comm: MPI.Intracomm = MPI.COMM_SELF) -> None:
        self.case, self.series = case, Series(folder, "macro").indexed_by(comm)
        self.mesh, self.records = self.series.mesh, self.series.records
        self.times = np.array([record.time for record in self.records])
        self.last = len(self.records) - 1
        self.phase_laws = PhaseLaws(case, self.mesh.dim)
        self._outline = None if case.domain and case.domain.mesh is None else mesh_outline(self.mesh, np.nan, comm)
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
        problem = HeatProblem.of(self.case, self.mesh.dim, outline=self._outline)
        return problem.spread(self.series.mesh_file.notes.get("extents", {}))

    @cached_property
    def enrichment(self) -> dict[str, Any] | None:
        """The `temperature` of the cells' responses and the number of `shells`, if the macro problem had those."""
        return self.series.mesh_file.notes.get("enrichment")

    def shift(self, step: int, nodes: Array) -> Array:
        """What a run with no shells has stored to be added to T0 at some macro nodes; or 0."""
        steps, shifts = self._feedback
        later = int(np.searchsorted(steps, step))
        if later == len(steps):
            return np.zeros(len(nodes))
        values = shifts[later][nodes].astype(float)
        if steps[later] == step:
            return values
        start, end = self.times[steps[later - 1 : later + 1]]
        return values + (end - self.times[step]) / (end - start) * (shifts[later - 1][nodes] - values)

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
        return np.ptp(self.case.data_temperatures() or 0) > 0 or bool(self.problem.loads.walls.tags(*NEUMANN))

    @cached_property
    def _clips(self) -> bool:
        return self.case.preset.clip_micro

    @cached_property
    def _walls(self) -> Array:
        """The extremes of the prescribed temperatures."""
        given, initial = (
            self.case.temperature_samples(ambient=False),
            {value.key for value in self.case.initial_temperatures()},
        )
        return np.ravel([(samples.min(), samples.max()) for value, samples in given if value.key not in initial])

    def scheme_times(self, step: int) -> Times:
        """That of a step, and those that its time derivative looks back on."""
        return self.problem.scheme_times(self.times[max(step - 2, 0) : step + 1].tolist())

    def is_initial(self, step: int) -> bool:
        return step == 0 and self.case.time is not None
