"""A solved part: the macro solution with the regions that it is made of."""

from functools import cached_property
from pathlib import Path

import numpy as np
from mpi4py import MPI

from hpchoms.arrays import Array
from hpchoms.case import Case
from hpchoms.case.regions import Region, regions
from hpchoms.fine.joining import CellularPart
from hpchoms.fine.part import cellular_part
from hpchoms.mesh.frame import frame_of
from hpchoms.model.extent import element_counts, extent_of
from hpchoms.model.macro import MacroSolution
from hpchoms.model.region import Microstructure, PlainRegion, RegionSolution
from hpchoms.model.window import Nearest, nearest_regions
from hpchoms.offline.libraries import RegionLaws
from hpchoms.offline.library import Library, library_name
from hpchoms.offline.response import CellResponse
from hpchoms.parts.macro import box_geometry


class PartSolution(MacroSolution):
    """All that the micro field is made from. Building it is collective over `comm`; nothing else is.

    `regions` are those that have elements, in the case's order; `microstructures` and `plain_regions` are the same
    by kind. With a `comm`, each rank reads only its share of the macro mesh to find them.
    """

    def __init__(self, case: Case, folder: Path, comm: MPI.Intracomm = MPI.COMM_SELF) -> None:
        super().__init__(case, folder, comm)
        self._entries = regions(case)
        self._libraries: dict[str, Library] = {}
        counts = element_counts(self.mesh, len(self._entries), comm)
        self.regions = [self._region(entry, comm) for entry in self._entries if counts[entry.number]]
        self.microstructures = [region for region in self.regions if isinstance(region, Microstructure)]
        self.plain_regions = [region for region in self.regions if isinstance(region, PlainRegion)]
        self.low = np.min([region.extent.low for region in self.regions], axis=0)  # of the part's bounding box
        self.high = np.max([region.extent.high for region in self.regions], axis=0)

    def region(self, number: int) -> RegionSolution:
        """By its number, which is the `phase` of its elements in the macro mesh."""
        return next(region for region in self.regions if region.number == number)

    def region_of(self, points: Array, reach: float = np.inf) -> Nearest:
        """The `numbers` of the regions that hold (n, dim) points, and the points' `distances` from the part.

        A point outside gets the nearest region, or perhaps -1 if that is further than `reach`.
        """
        return nearest_regions(self.regions, points, reach)

    def limits(self, step: int) -> tuple[float, float]:
        """The widest of the regions' limits, for a field that spans several."""
        lows, highs = zip(*(region.limits(step) for region in self.regions), strict=True)
        return min(lows), max(highs)

    @cached_property
    def cellular(self) -> CellularPart:
        """What fine meshes are cut from. Only a part with a microstructure has it."""
        assert self.case.domain is not None
        geometry = box_geometry(self.case) if self.case.domain.box else self.series.stored_mesh.hulls
        cells = {region.number: (region.library.mesh, region.period) for region in self.microstructures}
        return cellular_part(self.case, geometry, self.series.radii, cells)

    @property
    def cell_size(self) -> float:
        """The shortest length over which a region's micro field varies."""
        return min(region.cell_size for region in self.regions)

    @property
    def responses(self) -> dict[int, CellResponse]:
        return {region.number: region.response for region in self.microstructures}

    @cached_property
    def mixtures(self) -> Array:
        """(the case's regions, phases): their `fractions`, as the macro mesh's HeatProblem takes them."""
        result = np.zeros((len(self._entries), len(self.case.phases)))
        for region in self.regions:
            result[region.number] = region.fractions
        return result

    @cached_property
    def region_laws(self) -> RegionLaws:
        """The macro mesh's laws: a row for each of the case's regions, in its own frame."""
        by_number = {region.number: region.library for region in self.microstructures}
        return RegionLaws(self.case, self.phase_laws, [by_number.get(entry.number) for entry in self._entries])

    def _region(self, entry: Region, comm: MPI.Intracomm) -> RegionSolution:
        dim, radius = self.mesh.dim, self.series.radii.get(entry.number)
        extent = extent_of(self.mesh, entry.number, comm, axisymmetric=self.case.axisymmetric)
        if entry.cell is None:
            frame = frame_of(entry, dim, radius=radius)
            return PlainRegion(self, entry, frame, extent)
        name = library_name(self.case, entry.cell)
        if name not in self._libraries:
            self._libraries[name] = Library(self.series.folder / name)
        library = self._libraries[name]
        period = library.period(self.case.with_cell(entry.cell))
        frame = frame_of(entry, dim, radius=radius, period=period)
        return Microstructure(self, entry, frame, extent, library, period, lambda: self.cellular.lattices[entry.number])
