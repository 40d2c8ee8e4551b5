"""The mesh of a direct solve. Everything here is collective."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from mpi4py import MPI

from hpchoms.case import Case
from hpchoms.case.regions import regions
from hpchoms.cells.build import cell_period, shared_cell
from hpchoms.errors import InputError
from hpchoms.fine.joining import CellularPart
from hpchoms.fine.part import Cells, cellular_part
from hpchoms.io.series import Series
from hpchoms.mesh.distributed import DistributedMesh, distribute
from hpchoms.mesh.periodic import faces_match
from hpchoms.mesh.simplex import Note
from hpchoms.parallel.memory import give_back
from hpchoms.parallel.progress import say
from hpchoms.parts.macro import MacroMesh
from hpchoms.parts.outline import Outline
from hpchoms.stages.meshes import MeshSize, macro_part, macro_size

_LARGE_SHARE = 200_000  # nodes, after whose building the freed memory is worth returning


class FineModel:
    """A case's cell meshes and the part that they fill, each made when it is first needed, unless handed in."""

    def __init__(
        self, case: Case, comm: MPI.Intracomm, macro: MacroMesh | None = None, cells: Cells | None = None
    ) -> None:
        self.case, self._comm, self.macro = case, comm, macro or MacroMesh(case, comm)
        self._cells = cells
        self._notes: list[Note] = []

    @property
    def outline(self) -> Outline:
        return self.macro.survey.outline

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
        geometry = self.macro.geometry()
        if (dim := next(iter(self.cells.values()))[0].dim) != geometry.dim:
            raise InputError(f"the cell is {dim}D, but the part is {geometry.dim}D.")
        return cellular_part(self.case, geometry, self.macro.survey.radii, self.cells)

    def varied(self, case: Case, *, same_cells: bool) -> "FineModel":
        """For a case with the same part."""
        model = FineModel(case, self._comm, self.macro, self.cells if same_cells else None)
        if same_cells:
            model.part = self.part
        return model

    def announce(self) -> list[str]:
        """Print and log what making the meshes had to tell. Returns their warnings, for the summary."""
        cells = [note for cell, _ in self.cells.values() for note in cell.notes]
        notes = list(dict.fromkeys([*cells, *self.macro.survey.notes, *self._notes]))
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
        if self.cells and self.case.region and any(lattice.has_seam for lattice in self.part.lattices.values()):
            return "cells that are wound at a helix angle do not fit each other where the ring closes"
        return None

    @cached_property
    def size(self) -> MeshSize:
        """Raises InputError if there can be no such mesh."""
        if not self.cells:
            return macro_size(self.macro)
        if reason := self.refusal():
            raise InputError(f"{reason}; `hpchoms run` takes it as it is.")
        nodes = elements = 0.0
        for number, lattice in self.part.lattices.items():
            volume, counts = self.macro.survey.volumes[number], lattice.extent[1] - lattice.extent[0]
            cells, unknowns = volume / lattice.period.prod(), lattice.images[0].max() + 1.0
            across = unknowns ** (1 / len(counts))  # the high faces have a layer of nodes more
            nodes += cells * unknowns * np.prod(1 + 1 / (counts * across))
            elements += cells * len(lattice.cell.elements)
        return MeshSize("fine mesh", len(self.part.period), nodes, elements)

    def mesh(self, stored: Series | None = None) -> DistributedMesh:
        """A restart takes the `stored` one, whichever release made it."""
        if not self.cells:
            part = macro_part(self.macro, self._comm, stored)
            # The macro mesh is all there is, once its regions are turned into their phases.
            phases = np.array([region.phase or 0 for region in regions(self.case)], np.int32)
            numbers = part.mesh.phases if self.case.region else None
            return (
                part
                if stored
                else replace(part, mesh=replace(part.mesh, phases=phases[part.mesh.phases], regions=numbers))
            )
        self.size.check(self._comm)
        piece = self.part.whole(self._comm) if stored is None else stored.stored_mesh.piece(self._comm)
        if stored is None:
            self._notes += piece.mesh.notes
        part = distribute(self._comm, piece, even=stored is None)
        del piece
        if part.layout.owned > _LARGE_SHARE:
            give_back()
        return part
