"""What a finer cell mesh does to the mean of the hot phase. Collective.

Errors of opposite signs can cancel at a peak, so that two meshes agree there by chance. That mean goes with the cell's
energy, which converges from one side, and so tells how large those errors are.
"""

import numpy as np

from hpchoms.arrays import Array
from hpchoms.case import Case
from hpchoms.micro.hotspot import Spot
from hpchoms.micro.reconstruct import Sampler
from hpchoms.model.expansion import Expansion
from hpchoms.model.part import PartSolution
from hpchoms.model.region import Microstructure
from hpchoms.offline.libraries import Libraries
from hpchoms.offline.library import Library
from hpchoms.parallel.progress import silenced
from hpchoms.stages.scratch import Scratch


class Ripples:
    """The mean of a spot's phase above T0, in a cell there, under the run's own loads."""

    def __init__(self, scratch: Scratch, solution: PartSolution, spots: list[Spot]) -> None:
        self._scratch, self._solution, self._spots = scratch, solution, spots
        self.own = self._with({region.number: region.library for region in solution.microstructures})

    def changes(self, finer: Case) -> Array:
        """At each spot, with the cells of another case. Its macro solve has made their libraries, if it had one."""
        used, folder = [region.number for region in self._solution.regions], self._scratch.folder(finer, "macro", "")
        libraries = Libraries(finer.changed(offline={"library": None}), folder.path, self._scratch.comm, used=used)
        with silenced():
            libraries.ensure()
        return np.abs(self._with({n: one for n, one in enumerate(libraries.libraries()) if one}) - self.own)

    def _with(self, libraries: dict[int, Library]) -> Array:
        result = np.zeros(len(self._spots))
        for number, spot in enumerate(self._spots):
            region = self._solution.region(spot.region)
            if isinstance(region, Microstructure) and not self._solution.is_initial(spot.step):
                state = Sampler.at(region, np.array([spot.position])).state(spot.step)
                result[number] = Expansion(libraries[spot.region], region.cell_size).levels(state).means[spot.phase, 0]
        return result
