"""Which mesh a solve uses, how large it is, and building it on the ranks."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from mpi4py import MPI

from hpchoms.arrays import Array
from hpchoms.case import Case
from hpchoms.errors import InputError
from hpchoms.fine.tiling import Tiling
from hpchoms.heat.conditions import check_names
from hpchoms.io.cached_part import cached_part
from hpchoms.io.series import Series
from hpchoms.mesh.distributed import DistributedMesh, distribute
from hpchoms.mesh.partition import Piece
from hpchoms.mesh.simplex import Mesh
from hpchoms.parallel.collective import kept_on_root
from hpchoms.parallel.memory import available_bytes
from hpchoms.parallel.plex import INDEX_LIMIT
from hpchoms.parallel.progress import say
from hpchoms.parts.grid import BoxGrid
from hpchoms.parts.macro import MacroMesh, Survey

_BYTES_PER_NODE = {2: 900, 3: 1400}  # measured peaks, multigrid included
_FILE_LIMIT = 2**31 - 1  # stored meshes number their nodes in 32 bits


@dataclass(frozen=True)
class MeshSize:
    """How large a mesh would be, and whether a job can take it."""

    name: str
    dim: int
    nodes: float
    elements: float

    @property
    def gigabytes(self) -> float:
        return self.nodes * _BYTES_PER_NODE[self.dim] / 1e9

    def refusal(self, comm: MPI.Intracomm) -> str | None:
        """Why these ranks cannot take it, if so. Collective."""
        size = f"the {self.name} would have {self.nodes:,.0f} nodes and {self.elements:,.0f} elements"
        need, have = self.gigabytes, available_bytes(comm) / 1e9
        if self.nodes > min(INDEX_LIMIT, _FILE_LIMIT):
            return f"{size} ({need:,.0f} GB), more than 32-bit indices can number"
        if need > have:
            return f"{size}, which need about {need:,.1f} GB of memory; this job has {have:,.1f} GB"
        if self.elements * (self.dim + 1) / comm.size > min(INDEX_LIMIT, _FILE_LIMIT):
            return f"{size}, too many for 32-bit indices on {comm.size} ranks"
        return None

    def check(self, comm: MPI.Intracomm) -> None:
        if reason := self.refusal(comm):
            other = "a smaller part, or `hpchoms run`" if self.name == "fine mesh" else "or a coarser [domain] mesh"
            raise InputError(f"{reason}. Use more nodes of the cluster, {other}.")


@dataclass(frozen=True)
class Plan(MeshSize):
    """A mesh whose size is known before it is built."""

    piece: Callable[[], Piece]  # collective
    survey: Survey | None = None  # of a macro mesh

    @property
    def radii(self) -> dict[int, float]:
        """The mean radius of each region that has a cylindrical frame."""
        return self.survey.radii if self.survey else {}

    def announce(self, comm: MPI.Intracomm) -> list[str]:
        """Print and log what making the mesh has to tell. Returns its warnings, for the summary."""
        notes = self.survey.notes if self.survey else ()
        for note in notes:
            if not note.warning:
                say(comm, f"mesh: {note.text}")
        return [note.text for note in notes if note.warning]

    def build(
        self, case: Case, comm: MPI.Intracomm, stored: Series | None = None, *, plex: bool = True
    ) -> DistributedMesh:
        """A restart takes the `stored` mesh, whichever release made it. A macro mesh keeps a DMPlex. Collective."""
        self.check(comm)
        piece = self.piece() if stored is None else stored.stored_mesh.piece(comm)
        check_names(case, piece.mesh.names)
        return replace(distribute(comm, piece, plex="macro" if plex and self.survey else None), radii=self.radii)


def box_divisions(case: Case) -> Array:
    """Along each axis of a box, with what the regions' borders and `domain.refine` add."""
    return BoxGrid(case).divisions


def macro_plan(case: Case, comm: MPI.Intracomm) -> tuple[Plan, Mesh | None]:
    """Also the unrefined mesh, on rank 0, unless it is a box, which no rank holds whole. Collective."""
    macro = MacroMesh(case, comm, kept_on_root(comm, lambda: cached_part(case)))
    survey = macro.survey
    check_names(case, macro.names)
    return Plan("macro mesh", len(survey.spacing), survey.nodes, survey.elements, macro.piece, survey), macro.coarse


def tiled_plan(name: str, tiling: Tiling, case: Case, comm: MPI.Intracomm) -> Plan:
    assert case.domain is not None
    lengths, elements = np.array(case.domain.box), tiling.cells * len(tiling.cell.elements)
    return Plan(name, tiling.cell.dim, tiling.nodes, elements, lambda: tiling.piece(comm, lengths))
