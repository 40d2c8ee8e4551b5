"""A pass over all macro nodes and steps: how hot each phase gets in a cell there, at most and on average."""

from collections.abc import Iterator

import numpy as np
from mpi4py import MPI

from hpchoms.arrays import Array
from hpchoms.micro.reconstruct import PhaseLevels
from hpchoms.micro.solution import Solution
from hpchoms.micro.window import Window
from hpchoms.parallel.collective import largest, share

_STILL = 1e-7  # of the temperature


class Screening:
    """Each rank takes its `share` of the nodes."""

    def __init__(self, solution: Solution, comm: MPI.Intracomm) -> None:
        core = np.zeros(len(solution.mesh.points), bool)
        core[share(len(core), comm)] = True
        self.window, self._comm = Window(solution, core), comm
        self.levels = PhaseLevels(self.window)
        self._highest: list[Array] = []

    def sweep(self) -> Iterator[Array]:
        """For each step, (phases, nodes): the mean of the second-order field in each phase."""
        solution, known, still = self.window.solution, None, 0
        self._highest = []
        for step in range(solution.last + 1):
            values = self.window.values(step)
            moved = known is None or np.abs(values - known).max(initial=0) > _STILL * max(map(abs, solution.range))
            known, still = (values, 0) if moved else (known, still + 1)
            # The rate looks two steps back. After that, a field at rest repeats itself.
            if still < 3:
                peaks, means = self.levels(step)
            self._highest.append(peaks.max(axis=1, initial=-np.inf))
            yield means

    def highest(self) -> Array:
        """(phases, steps): the peak of the second-order field anywhere. Collective."""
        if len(self._highest) <= self.window.solution.last:
            for _ in self.sweep():
                pass
        return largest(self._comm, self._highest).T
