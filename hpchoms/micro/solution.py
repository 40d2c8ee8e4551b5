"""A stored macro solution with its cell library: all that the micro field is made from."""

from functools import cached_property
from pathlib import Path

import numpy as np

from hpchoms.arrays import Array
from hpchoms.case import Case, PhaseLaws
from hpchoms.fem.locate import Locator, bounds
from hpchoms.heat.law_table import LawTable, PhaseTabulator, starting_range, usable_range
from hpchoms.heat.stepper import bdf_weights
from hpchoms.io.hdf5 import Reader
from hpchoms.io.series import Series
from hpchoms.offline.library import NAME, Library
from hpchoms.offline.modes import scale_bounds

FEEDBACK = "feedback.h5"


class Solution:
    """Reads from the result folder alone. Not collective. A homogeneous body has no library."""

    def __init__(self, case: Case, folder: Path) -> None:
        self.case, self.series = case, Series(folder, "macro")
        self.mesh, self.records = self.series.mesh, self.series.records
        self.times = np.array([record.time for record in self.records])
        self.last = len(self.records) - 1
        self.phase_laws = PhaseLaws(case, self.mesh.dim)
        self.paper = case.method.preset == "paper"
        self.low, self.high = bounds(self.mesh.points)
        self.library = Library(folder / NAME) if case.cell else None
        self.period = self.library.period(case) if self.library else self.high - self.low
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
    def effective(self) -> LawTable:
        assert self.library is not None
        return self.library.law_table(self.phase_laws, linear=self.paper)

    @cached_property
    def shifts(self) -> Array:
        """(steps, nodes), by `feedback`. An unfinished run has fewer steps, or none."""
        path = self.series.folder / FEEDBACK
        return Reader(path, "feedback")["shift"] if path.exists() else np.empty((0, 0))

    @cached_property
    def cell_locator(self) -> Locator:
        assert self.library is not None
        return Locator(self.library.mesh)

    def limits(self, step: int) -> tuple[float, float]:
        """What the micro fields are clipped to: near a sudden load the expansion breaks the maximum principle.

        Correctors also ripple about the value of a held wall. Cutting half of that off would only add a
        false gradient, so with no sharp front about, a wall's value is no limit.
        """
        record, (walls, settled) = self.records[step], self._walls
        late = self.case.time is None or record.time > settled
        low, high = (
            default if bound is None or self.paper or (late and np.isclose(walls, bound, 1e-9, 0).any()) else bound
            for bound, default in ((record.floor, -np.inf), (record.ceiling, np.inf))
        )
        return low, high

    @cached_property
    def _walls(self) -> tuple[Array, float]:
        """The extremes of the prescribed temperatures, and the time after which no front is thinner than a cell."""
        case = self.case
        given = case.temperature_samples(ambient=False)
        walls = [(samples.min(), samples.max()) for value, samples in given if value is not case.initial_temperature]
        crossing = scale_bounds(self.period, self.phase_laws, *self.lawful_range).time
        sudden = np.ptp(case.data_temperatures() or 0) > 0 or any(entry.flux for entry in case.boundary)
        return np.ravel(walls), 30 * crossing * sudden if self.library else np.inf

    def derivative_weights(self, step: int) -> tuple[float, tuple[float, ...]]:
        """The time scheme's rate at a step, and its weights of the steps before, latest first."""
        if not step or self.case.time is None:
            return 0.0, ()
        return bdf_weights(self.times[max(step - 2, 0) : step + 1], self.case.time.scheme == "bdf2")

    def is_initial(self, step: int) -> bool:
        return step == 0 and self.case.time is not None

    def lattice(self, low: Array | None = None, high: Array | None = None) -> tuple[Array, Array]:
        """The first and one past the last cell index, along each axis, that meet a box or the whole part."""
        return lattice(
            self.low if low is None else np.maximum(low, self.low),
            self.high if high is None else np.minimum(high, self.high),
            self.period,
        )


def lattice(low: Array, high: Array, period: Array) -> tuple[Array, Array]:
    first = np.floor(low / period + 1e-6).astype(np.int64)
    return first, np.maximum(np.ceil(high / period - 1e-6).astype(np.int64), first + 1)


def listed(first: Array, end: Array) -> Array:
    """(cells, dim): the indices in a box of cells."""
    return np.indices(tuple(end - first)).reshape(len(first), -1).T + first
