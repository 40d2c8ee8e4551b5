"""The macro mesh of any part: what is known of it beforehand, and each rank's piece of it."""

import copy
from collections.abc import Collection
from dataclasses import dataclass, replace
from math import factorial, prod

import numpy as np
from mpi4py import MPI

from hpchoms.arrays import Array
from hpchoms.case import Case, PhaseLaws
from hpchoms.case.regions import region_interfaces, regions
from hpchoms.case.walls import Walls, side_names
from hpchoms.mesh.frame import Cylindrical, frame_of
from hpchoms.mesh.hulls import Hulls, hulls_of, joined_hulls
from hpchoms.mesh.partition import Piece
from hpchoms.mesh.simplex import LAYERED, PERFECT, Mesh, Note, centres
from hpchoms.parallel.collective import on_root
from hpchoms.parts.axis import check_axis
from hpchoms.parts.grid import BoxGrid
from hpchoms.parts.interfaces import split_at_interfaces
from hpchoms.parts.needs import main_phases
from hpchoms.parts.outline import Outline, domain_outline, mesh_outline
from hpchoms.parts.refinement import refined
from hpchoms.parts.unrefined import UnrefinedMesh

_SAMPLES = 9  # along each edge of a box's region, to find how near it comes to a cylinder's axis
_MOST_SHAPE_NODES = 500_000


@dataclass(frozen=True, eq=False)
class Survey:
    """A part and its macro mesh in a few numbers, the same on all ranks. Lengths are in the part's units."""

    nodes: float  # after refinement; exact, but for about those that interfaces add
    elements: float
    spacing: Array  # (dim,): about the edge of an element
    volumes: Array  # (regions,), 0 for an empty one; like the outline, before refinement rounds the facets
    counts: Array  # (regions,): of elements
    boxes: Array  # (regions, 2, dim): the lowest and highest corner of each region; NaN for an empty one
    outline: Outline
    radii: dict[int, float]  # halfway through each region that has a cylindrical frame
    notes: tuple[Note, ...]

    @property
    def low(self) -> Array:
        return np.nanmin(self.boxes[:, 0], axis=0)

    @property
    def high(self) -> Array:
        return np.nanmax(self.boxes[:, 1], axis=0)


class MacroMesh:
    """Making it is collective. Rank 0 reads a part that is no box, and hands it out. No rank holds a box whole."""

    def __init__(
        self, case: Case, comm: MPI.Intracomm, built: Mesh | None = None, *, like: "MacroMesh | None" = None
    ) -> None:
        """`built` is what `build_domain` gives, if rank 0 has that. `like` differs in its `refine` alone."""
        assert case.domain is not None
        self.case, self._comm, self._refine, self._regions = case, comm, case.domain.refine, regions(case)
        self._interfaces = np.full((len(self._regions),) * 2, PERFECT, np.int32)
        for (first, second), number in region_interfaces(case).items():
            self._interfaces[first, second] = self._interfaces[second, first] = number
        self._grid = BoxGrid(case) if case.domain.box else None
        self._unrefined: UnrefinedMesh | None = None
        self._geometry: Hulls | None = None
        if self._grid is not None:
            self.survey, self.names = self._grid_survey(self._grid), side_names(len(self._grid.lengths))
        else:
            self._unrefined = mesh = (like._unrefined if like else None) or UnrefinedMesh.of(case, comm, built)
            self._measured: tuple[Survey, int] = like._measured if like else on_root(comm, self._mesh_survey)
            self.survey, self._curving = self._refined_survey(mesh), self._curving_refinements(mesh)
            self.names = dict(self.survey.outline.names)
            if like and like._curving == self._curving:
                self._geometry = like._geometry
        walls = Walls(case.boundary, self.names)
        if case.time is None and not case.emits:
            walls.require_level()
        if case.axisymmetric:
            check_axis(case, self.survey.outline)
        self._frames = [frame_of(region, len(self.survey.spacing)) for region in self._regions]

    @property
    def built(self) -> Mesh | None:
        """On rank 0, what `build_domain` gives for a part that is no box."""
        return self._unrefined.built if self._unrefined else None

    def piece(self, layered: Collection[tuple[int, int]] = ()) -> Piece:
        """Refined, with the regions' axes, and with doubled nodes at interfaces and `layered` borders. Collective."""
        piece = self._grid.piece(self._comm) if self._grid else self._refined(self._refine)
        piece = self._split(self._comm, piece, layered)
        return replace(piece, mesh=replace(piece.mesh, axes=self._axes(piece.mesh), notes=self.survey.notes, arcs=None))

    def alone(self) -> "MacroMesh":
        """The same, for each rank to use by itself. Collective."""
        alone = copy.copy(self)
        alone._comm, alone._unrefined = MPI.COMM_SELF, self._unrefined and self._unrefined.alone()
        return alone

    def geometry(self) -> Hulls:
        """On every rank, the regions' surfaces, with no more facets than their shape needs. Collective."""
        if self._geometry is None:
            if self._unrefined is None:
                self._geometry = box_geometry(self.case)
            elif self._curving:
                self._geometry = joined_hulls(self._comm, self._refined(self._curving))
            else:
                self._geometry = self._unrefined.hulls()
        return self._geometry

    def _refined(self, times: int) -> Piece:
        assert self._unrefined is not None
        piece = self._unrefined.piece()
        piece = piece if self._curving else replace(piece, mesh=replace(piece.mesh, arcs=None))
        for done in range(1, times + 1):
            piece = refined(self._comm, piece, last=done >= self._curving)
        return piece

    def _curving_refinements(self, mesh: UnrefinedMesh) -> int:
        """How many of the refinements follow the arcs. Every rank holds the surface of the last such mesh."""
        times = self._refine if mesh.has_arcs else 0
        while self.case.used_cells() and times and mesh.nodes(times) > _MOST_SHAPE_NODES:
            times -= 1
        return times

    def _split(self, comm: MPI.Intracomm, piece: Piece, layered: Collection[tuple[int, int]] = ()) -> Piece:
        interfaces = self._interfaces.copy()
        for pair in (pair for pair in layered if interfaces[pair] == PERFECT):
            interfaces[pair] = interfaces[pair[::-1]] = LAYERED
        if (interfaces == PERFECT).all():
            return piece
        return split_at_interfaces(comm, piece, interfaces, _rough_conductivities(self.case, piece.mesh.dim))

    def _axes(self, mesh: Mesh) -> Array | None:
        if all(frame.identity for frame in self._frames):
            return None
        axes = np.tile(np.eye(mesh.dim), (len(mesh.elements), 1, 1))
        for number, frame in enumerate(self._frames):
            if not frame.identity:
                inside = mesh.phases == number
                axes[inside] = frame.axes(centres(mesh.points, mesh.elements[inside]))
        return axes

    def _grid_survey(self, grid: BoxGrid) -> Survey:
        dim, divisions = len(grid.lengths), grid.divisions.astype(float)
        doubled = grid.border_nodes(self._interfaces)
        outline = domain_outline(self.case.domain) if self.case.domain else None
        assert outline is not None
        boxes, radii = self._places(
            [grid.points(region.number, _SAMPLES if region.orientation else 2) for region in self._regions]
        )
        return Survey(
            nodes=prod(divisions + 1) + doubled.sum(),
            elements=prod(divisions) * factorial(dim),
            spacing=grid.spacing,
            volumes=np.bincount(grid.regions.ravel(), grid.volumes.ravel(), len(self._regions)),
            counts=np.bincount(grid.regions.ravel(), grid.counts.ravel(), len(self._regions)) * factorial(dim),
            boxes=boxes,
            outline=outline,
            radii=radii,
            notes=self._idle_interfaces(np.flatnonzero(doubled)),
        )

    def _refined_survey(self, mesh: UnrefinedMesh) -> Survey:
        (survey, doubled), finer = self._measured, 2**self._refine
        dim = len(survey.spacing)
        return replace(
            survey,
            nodes=(mesh.nodes(self._refine) if self._refine else survey.nodes) + doubled * finer ** (dim - 1),
            elements=survey.elements * finer**dim,
            spacing=survey.spacing / finer,
            counts=survey.counts * float(finer**dim),
        )

    def _mesh_survey(self) -> tuple[Survey, int]:
        """On rank 0, of the unrefined mesh; and the nodes that its interfaces add."""
        assert self._unrefined is not None and self._unrefined.whole is not None
        mesh = self._unrefined.whole
        dim, count = mesh.dim, len(mesh.elements)
        split = self._split(
            MPI.COMM_SELF, Piece(mesh, np.arange(len(mesh.points)), np.arange(count), len(mesh.points), count, 1)
        )
        doubled, contacts = split.total_nodes - len(mesh.points), split.mesh.contacts
        volumes = np.bincount(mesh.phases, mesh.volumes(), len(self._regions))
        boxes, radii = self._places(
            [mesh.points[np.unique(mesh.elements[mesh.phases == region.number])] for region in self._regions]
        )
        survey = Survey(
            nodes=len(mesh.points),
            elements=count,
            spacing=np.full(dim, (volumes.sum() / count * factorial(dim)) ** (1 / dim)),
            volumes=volumes,
            counts=np.bincount(mesh.phases, minlength=len(self._regions)),
            boxes=boxes,
            outline=mesh_outline(mesh, float(volumes.sum())),
            radii=radii,
            notes=(*mesh.notes, *self._idle_interfaces(np.empty(0) if contacts is None else contacts.interfaces)),
        )
        return survey, doubled

    def _places(self, points: list[Array]) -> tuple[Array, dict[int, float]]:
        """The survey's `boxes` and `radii`, from points of each region."""
        dim = points[0].shape[1]
        boxes, radii = np.full((len(points), 2, dim), np.nan), {}
        for region, inside in zip(self._regions, points, strict=True):
            if len(inside):
                boxes[region.number] = inside.min(axis=0), inside.max(axis=0)
                if isinstance(frame := frame_of(region, dim), Cylindrical):
                    distances = frame.distances(inside)
                    radii[region.number] = float(distances.min() + distances.max()) / 2
        return boxes, radii

    def _idle_interfaces(self, present: Array) -> tuple[Note, ...]:
        """Of those that name regions; one that names phases may serve in a cell."""
        names = {region.name for region in self._regions}
        return tuple(
            Note(
                f'interface.{number} has no effect: the regions "{entry.between[0]}" and "{entry.between[1]}" share '
                "no border on which the mesh has a node of their own.",
                warning=True,
            )
            for number, entry in enumerate(self.case.interface)
            if number in self._interfaces and names.issuperset(entry.between) and number not in present
        )


def box_geometry(case: Case) -> Hulls:
    """The surfaces of a box's regions, on its coarsest macro mesh. Not collective."""
    return hulls_of(
        BoxGrid(case.changed(domain={"divisions": 1, "mesh_size": None, "refine": 0, "follow_loads": False}), 1)
        .piece(MPI.COMM_SELF)
        .mesh
    )


def _rough_conductivities(case: Case, dim: int) -> Array:
    """Of each region: that of its matrix, or the geometric mean of its phases, at the case's own temperatures."""
    laws = PhaseLaws(case, dim)
    middle = np.array([np.mean(case.data_temperatures() or 0.0)])
    means = np.trace(laws.conductivity(middle)[:, 0], axis1=1, axis2=2) / dim
    logarithms = np.log(np.where(means > 0, means, 1.0))
    return np.exp([logarithms[main_phases(case, region)].mean() for region in regions(case)])
