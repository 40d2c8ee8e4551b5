"""Which mesh a direct simulation uses. Everything here is collective."""

import math
from functools import cached_property

import numpy as np
from mpi4py import MPI

from hpchoms.arrays import Array
from hpchoms.case import Case
from hpchoms.case.regions import regions
from hpchoms.cells.build import cell_period, shared_cell
from hpchoms.cutting.joining import CellularPart
from hpchoms.cutting.part import Cells, box_geometry, cellular_part
from hpchoms.errors import InputError
from hpchoms.fine.tiling import Tiling
from hpchoms.mesh.partition import Piece, scatter
from hpchoms.mesh.periodic import faces_match
from hpchoms.mesh.simplex import Mesh, Note
from hpchoms.parallel.collective import broadcast, kept_on_root, on_root
from hpchoms.parallel.progress import say
from hpchoms.workflows.meshes import Plan, macro_plan, tiled_plan

_NAME = "fine mesh"
_LISTED_CELLS = 1e7  # past this, the cells are counted in their bounding box


class FineModel:
    """A case's cell meshes and the geometry that they fill, each made when it is first needed, unless handed in."""

    def __init__(
        self, case: Case, comm: MPI.Intracomm, cells: Cells | None = None, part: CellularPart | None = None
    ) -> None:
        self.case, self._comm, self._cells, self._part = case, comm, cells, part
        self._notes: list[Note] = []

    @cached_property
    def cells(self) -> Cells:
        if self._cells is not None:
            return self._cells
        used = {name: self.case.with_cell(cell) for name, cell in self.case.used_cells().items()}
        built = {name: shared_cell(own, self._comm) for name, own in used.items()}
        meshes = {name: (mesh, cell_period(used[name], shape)) for name, (mesh, shape) in built.items()}
        return {one.number: meshes[one.cell_name] for one in regions(self.case) if one.cell and one.cell_name in meshes}

    @cached_property
    def part(self) -> CellularPart:
        if self._part is not None:
            return self._part
        geometry, radii = _geometry(self.case, self._comm)
        self._notes += geometry.notes
        if (dim := next(iter(self.cells.values()))[0].dim) != geometry.dim:
            raise InputError(f"the cell is {dim}D, but the part is {geometry.dim}D.")
        return cellular_part(self.case, geometry, radii, self.cells)

    def announce(self) -> list[str]:
        """Print and log what making the meshes had to tell. Returns their warnings, for the summary."""
        cells = [note for cell, _ in self.cells.values() for note in cell.notes]
        notes = list(dict.fromkeys([*cells, *self._notes]))
        for note in (note for note in notes if not note.warning):
            say(self._comm, f"mesh: {note.text}")
        return [note.text for note in notes if note.warning]

    def refusal(self) -> str | None:
        """Why its cells cannot be joined, if so."""
        for number, (cell, _) in self.cells.items():
            if not faces_match(cell):
                source = regions(self.case)[number].cell
                return (
                    f"the opposite faces of {source and source.mesh} do not match, so copies of it cannot be joined "
                    "into the conforming mesh that a DNS needs. Mesh the cell periodically"
                )
        if self.case.region and any(lattice.has_seam for lattice in self.part.lattices.values()):
            return "cells that are wound at a helix angle do not fit each other where the ring closes"
        return None

    def plan(self, *, gmsh: bool = True) -> Plan:
        """With `gmsh`, cut cells are meshed anew on the true surfaces where that can be done."""
        if not self.case.used_cells():
            plan = macro_plan(self.case, self._comm)[0]
            self._notes += plan.survey.notes if plan.survey else ()
            return plan
        if reason := self.refusal():
            raise InputError(f"{reason}; `hpchoms run` takes it as it is.")
        if self.case.region:
            return self._cut()
        cell, period = self.cells[0]
        assert self.case.domain is not None
        counts = np.array(self.case.domain.box) / period if self.case.domain.box else np.zeros(1)
        if (counts > 0.5).all() and (np.abs(counts - np.round(counts)) < 1e-4).all():
            if counts.prod() > 1e15:
                nodes = counts.prod() * len(cell.points)
                raise InputError(f"the fine mesh would have {nodes:.3g} nodes. Use `hpchoms run`.")
            tiling = Tiling(cell, np.round(counts))
            tiling.small.check_conditions(self.case)
            self._notes += tiling.small.notes
            return tiled_plan(_NAME, tiling, self.case, self._comm)
        return self._remeshed(period) if gmsh and _has_geometry(self.case) else self._cut()

    def _cut(self) -> Plan:
        part = self.part
        counts = {number: one.boxed for number, one in part.lattices.items()}
        if sum(counts.values()) < _LISTED_CELLS:
            counts = {number: len(cells) for number, cells in part.everything().items()}
        cells = [(count, part.lattices[number]) for number, count in counts.items()]
        nodes = sum(count * (lattice.images[0].max() + 1.0) for count, lattice in cells)
        elements = sum(count * float(len(lattice.cell.elements)) for count, lattice in cells)
        return Plan(_NAME, len(part.period), nodes, elements, lambda: part.join(self._comm, part.everything()).piece)

    def _remeshed(self, period: Array) -> Plan:
        from hpchoms.fine.conforming import conforming_mesh, conforming_nodes

        def piece() -> Piece:
            return scatter(self._comm, kept_on_root(self._comm, lambda: conforming_mesh(self.case, period)), period)

        nodes = on_root(self._comm, lambda: conforming_nodes(self.case, period))
        return Plan(_NAME, len(period), nodes, nodes * math.factorial(len(period)), piece)


def fine_plan(case: Case, comm: MPI.Intracomm, built: tuple[Mesh, Array] | None = None) -> Plan:
    """The mesh of the DNS. `built` is what `build_cell` makes of a case with no regions, if that is at hand."""
    cells = {0: (built[0], cell_period(case, built[1]))} if built and not case.region else None
    return FineModel(case, comm, cells).plan()


def _geometry(case: Case, comm: MPI.Intracomm) -> tuple[Mesh, dict[int, float]]:
    """A macro mesh on every rank, with no more elements than its shape and its regions need, and its radii."""
    assert case.domain is not None
    if case.domain.box is not None:
        return box_geometry(case)
    plan, mesh = macro_plan(case.changed(domain={"refine": 0}), comm)
    shared = broadcast(comm, mesh)
    assert shared is not None
    return shared, plan.radii


def _has_geometry(case: Case) -> bool:
    """Whether Gmsh can mesh the cut cells: solid shapes in perfect contact, in a part that is more than a mesh."""
    from hpchoms.readers.cad import CAD

    assert case.cell is not None and case.domain is not None
    if case.cell.mesh or case.cell.image or case.interface or any(phase.void for phase in case.phases.values()):
        return False
    if case.cell.fraction:  # its radii are those of its own mesh
        return False
    return case.domain.mesh is None or case.domain.mesh.suffix.lower() in CAD
