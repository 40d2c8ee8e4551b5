"""One region of a solved part. A plain material is one whose correctors all vanish. Nothing here is collective."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from hpchoms.arrays import Array
from hpchoms.case.regions import Region
from hpchoms.fem.locate import Locator, Stencil
from hpchoms.fine.lattice import Lattice
from hpchoms.heat.law_table import LawTable
from hpchoms.mesh.frame import Frame
from hpchoms.mesh.simplex import Mesh
from hpchoms.model.expansion import Corrections, Expansion, MacroState, PhaseLevels
from hpchoms.model.extent import Extent
from hpchoms.model.macro import MacroSolution
from hpchoms.model.submesh import submesh, used_nodes, with_facets
from hpchoms.offline.library import Library
from hpchoms.offline.modes import scale_bounds
from hpchoms.offline.response import CellResponse
from hpchoms.parallel.collective import share

_SETTLING = 30  # cell times after which a front has spread over several cells


class CellPlaces(NamedTuple):
    """Where n points lie in their cells."""

    stencil: Stencil  # on the cell mesh
    phases: Array  # (n,): positions in the case's phases, or -1 in a pore


class Elements(NamedTuple):
    """n separate simplices in the part."""

    corners: Array  # (n, dim + 1, dim)
    phases: Array  # (n,): positions in the case's phases, or -1 in a pore
    axes: Array  # (n, dim, dim): as a mesh's


class RegionSolution(ABC):
    """What every region has. `entry` is what the case says of it."""

    fractions: Array  # (phases,): the share of its volume that each solid phase fills

    def __init__(self, macro: MacroSolution, entry: Region, frame: Frame, extent: Extent) -> None:
        self.macro, self.entry, self.frame, self.extent = macro, entry, frame, extent
        self.number, self.name = entry.number, entry.name
        self.has_borders = extent.elements < len(macro.mesh.elements)

    def elements_near(self, low: Array, high: Array) -> Array:
        """The sorted numbers of its elements that meet one of the (boxes, dim) boxes, and of some near them."""
        near = self.macro.series.stored_mesh.elements_near(low, high)
        return near[self.macro.mesh.phases[near] == self.number] if self.has_borders else near

    def whole_mesh(self) -> tuple[Mesh, Array]:
        """All its elements, with its borders as facets tagged BORDER, and the macro numbers of their nodes.

        This grows with the region. A `Window` gives the same of just the piece that is needed.
        """
        whole = self.macro.mesh
        mesh, nodes = submesh(whole, np.flatnonzero(whole.phases == self.number))
        return with_facets(whole, mesh, nodes, np.ones(len(nodes), bool), borders=self.has_borders), nodes

    def hottest_node(self, step: int, comm: MPI.Intracomm) -> int:
        """The first of the macro nodes at which its T0 is highest. Collective."""
        return self._lowest_node(step, -1, comm)

    def coldest_node(self, step: int, comm: MPI.Intracomm) -> int:
        """The same for the lowest."""
        return self._lowest_node(step, 1, comm)

    def _lowest_node(self, step: int, sign: int, comm: MPI.Intracomm) -> int:
        mesh = self.macro.mesh
        mine = share(len(mesh.elements), comm)
        nodes = used_nodes(mesh.elements[mine][mesh.phases[mine] == self.number])
        values = sign * self.macro.series.field(step)[nodes]
        return min(comm.allreduce([(values.min(), int(nodes[values.argmin()]))] if len(nodes) else []))[1]

    def limits(self, step: int) -> tuple[float, float]:
        """What its micro fields are clipped to."""
        return self.macro.bounds(step, self._settled)

    def stored_sinks(self, step: int) -> Array | None:
        """(phases, macro nodes): those of its shells, if it has any."""
        return None

    def _axes(self, points: Array) -> Array:
        axes = self.frame.axes(points)
        return np.tile(np.eye(points.shape[1]), (len(points), 1, 1)) if axes is None else axes

    @property
    @abstractmethod
    def _settled(self) -> float:
        """The time after which no front is thinner than a cell."""

    @property
    @abstractmethod
    def cell_size(self) -> float:
        """The length over which its micro field varies."""

    @abstractmethod
    def homogenized_laws(self) -> tuple[LawTable, int]:
        """A table, and its row that has this region's laws in its own frame."""

    @abstractmethod
    def places(self, points: Array, cells: Array | None = None) -> CellPlaces:
        """For (n, dim) points of the part. `cells` settle to which side a point on a face belongs."""

    @abstractmethod
    def elements_at(self, points: Array, macro_corners: Array) -> Elements:
        """Those that resolve its phases at (n, dim) points, given the corners of the macro elements there."""

    @abstractmethod
    def corrections(self, state: MacroState, cell: Stencil) -> Corrections:
        """What is added to T0 at n points."""


class PlainRegion(RegionSolution):
    """One `phase` throughout, whose tensor is given in the region's frame."""

    _settled = np.inf

    def __init__(self, macro: MacroSolution, entry: Region, frame: Frame, extent: Extent) -> None:
        super().__init__(macro, entry, frame, extent)
        assert entry.phase is not None
        self.phase, self.fractions = entry.phase, np.eye(len(macro.case.phases))[entry.phase]

    @property
    def cell_size(self) -> float:
        return float((self.extent.high - self.extent.low).max())

    def homogenized_laws(self) -> tuple[LawTable, int]:
        return self.macro.tabulator.law_table, self.phase

    def places(self, points: Array, cells: Array | None = None) -> CellPlaces:
        nowhere = Stencil(np.empty((len(points), 0), np.int32), np.empty((len(points), 0)))
        return CellPlaces(nowhere, np.full(len(points), self.phase))

    def elements_at(self, points: Array, macro_corners: Array) -> Elements:
        return Elements(macro_corners, np.full(len(points), self.phase), self._axes(points))

    def corrections(self, state: MacroState, cell: Stencil) -> Corrections:
        return Corrections(*np.zeros((2, len(state.temperature))))


class Microstructure(RegionSolution):
    """Copies of its `library`'s cell on a `lattice` with the (dim,) `period`."""

    def __init__(
        self,
        macro: MacroSolution,
        entry: Region,
        frame: Frame,
        extent: Extent,
        library: Library,
        period: Array,
        lattice: Callable[[], Lattice],
    ) -> None:
        super().__init__(macro, entry, frame, extent)
        self.library, self.period, self.fractions, self._lattice = library, period, library.fractions, lattice

    @property
    def lattice(self) -> Lattice:
        return self._lattice()

    @property
    def cell_size(self) -> float:
        return float(self.period.max())

    @cached_property
    def cell_locator(self) -> Locator:
        return Locator(self.library.mesh)

    def homogenized_laws(self) -> tuple[LawTable, int]:
        return self._effective, 0

    def places(self, points: Array, cells: Array | None = None) -> CellPlaces:
        found, weights = self._located(points, self.lattice.cells_at(points) if cells is None else cells)
        solid, mesh = found >= 0, self.library.mesh
        stencil = Stencil(mesh.elements[found], weights * solid[:, None])
        return CellPlaces(stencil, np.where(solid, mesh.phases[found], -1))

    def elements_at(self, points: Array, macro_corners: Array) -> Elements:
        cells, mesh, axes = self.lattice.cells_at(points), self.library.mesh, self._axes(points)
        found, _ = self._located(points, cells)
        corners = [self.lattice.points(cells, mesh.points[corner]) for corner in mesh.elements[found].T]
        axes = axes if mesh.axes is None else axes @ mesh.axes[found]
        return Elements(np.stack(corners, axis=1), np.where(found >= 0, mesh.phases[found], -1), axes)

    def _located(self, points: Array, cells: Array) -> tuple[Array, Array]:
        """The cell mesh's element at each point, or -1, and the weights of its nodes."""
        return self.cell_locator.containing(np.clip(self.lattice.coordinates(points) - cells, 0, 1))

    def corrections(self, state: MacroState, cell: Stencil) -> Corrections:
        return self._expansion.at(state, cell)

    def stored_sinks(self, step: int) -> Array | None:
        return self.macro.series.sinks(step)

    def levels(self, state: MacroState) -> PhaseLevels:
        """How far each phase lies above T0, on average and at most, in a cell under each of n states."""
        return self._expansion.levels(state)

    @cached_property
    def _settled(self) -> float:  # type: ignore[override]
        macro = self.macro
        if not macro.starts_suddenly:
            return 0.0
        return _SETTLING * scale_bounds(self.period, macro.phase_laws, *macro.lawful_range).time

    @cached_property
    def _effective(self) -> LawTable:
        return self.library.law_table(self.macro.phase_laws, linear=self.macro.case.preset.linear_tables)

    @cached_property
    def _expansion(self) -> Expansion:
        if (enrichment := self.macro.enrichment) is None or enrichment["shells"] == 1:
            return Expansion(self.library, self.cell_size)
        return Expansion(self.library, self.cell_size, self.response.weights)

    @cached_property
    def response(self) -> CellResponse:
        assert self.macro.enrichment is not None
        return CellResponse(self.library, self.macro.phase_laws, self.period, self.macro.enrichment["temperature"])
