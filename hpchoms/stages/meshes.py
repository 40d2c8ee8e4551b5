"""Whether a job can take a mesh, and spreading the macro mesh over its ranks."""

from collections.abc import Collection
from dataclasses import dataclass, replace

from mpi4py import MPI

from hpchoms.case import Case
from hpchoms.errors import InputError
from hpchoms.io.cached_part import cached_part
from hpchoms.io.series import Series
from hpchoms.mesh.distributed import DistributedMesh, distribute
from hpchoms.parallel.collective import kept_on_root
from hpchoms.parallel.memory import available_bytes
from hpchoms.parallel.plex import INDEX_LIMIT
from hpchoms.parts.macro import MacroMesh
from hpchoms.parts.needs import finest_size

_BYTES_PER_NODE = {2: 900, 3: 1400}  # measured peaks, multigrid included
_RANK_LIMIT = 2**31 - 1  # of the corners of one rank's elements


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

    @property
    def beyond_indices(self) -> str | None:
        """Why no job with this PETSc can take it, if so."""
        if self.nodes <= INDEX_LIMIT:
            return None
        bits = INDEX_LIMIT.bit_length() + 1
        return f"{self._described} ({self.gigabytes:,.0f} GB), more than this PETSc's {bits}-bit indices can number"

    def refusal(self, comm: MPI.Intracomm) -> str | None:
        """Why these ranks cannot take it, if so. Collective."""
        need, have = self.gigabytes, available_bytes(comm) / 1e9
        if self.beyond_indices:
            return self.beyond_indices
        if need > have:
            return f"{self._described}, which need about {need:,.1f} GB of memory; this job has {have:,.1f} GB"
        if self.elements * (self.dim + 1) / comm.size > _RANK_LIMIT:
            return f"{self._described}, too many for 32-bit indices on {comm.size} ranks"
        return None

    def check(self, comm: MPI.Intracomm) -> None:
        if reason := self.refusal(comm):
            more = "a PETSc built --with-64-bit-indices" if self.beyond_indices else "more nodes of the cluster"
            other = "a smaller part, or `hpchoms run`" if self.name == "fine mesh" else "or a coarser [domain] mesh"
            raise InputError(f"{reason}. Use {more}, {other}.")

    @property
    def _described(self) -> str:
        return f"the {self.name} would have {self.nodes:,.0f} nodes and {self.elements:,.0f} elements"


def macro_mesh(case: Case, comm: MPI.Intracomm, like: MacroMesh | None = None) -> MacroMesh:
    """No file is meshed again that a sweep has meshed, or the variant `like` it. Collective."""
    if like is None or like.case.unrefined().domain != case.unrefined().domain:
        return MacroMesh(case, comm, kept_on_root(comm, lambda: cached_part(case)))
    follows = [one.domain and one.domain.follow_loads and finest_size(one) for one in (case, like.case)]
    return MacroMesh(case, comm, like.built, like=like if follows[0] == follows[1] else None)


def macro_size(macro: MacroMesh) -> MeshSize:
    return MeshSize("macro mesh", len(macro.survey.spacing), macro.survey.nodes, macro.survey.elements)


def macro_part(
    macro: MacroMesh,
    comm: MPI.Intracomm,
    stored: Series | None = None,
    *,
    plex: bool = True,
    layered: Collection[tuple[int, int]] = (),
) -> DistributedMesh:
    """A restart takes the `stored` mesh, whichever release made it. Collective."""
    macro_size(macro).check(comm)
    cuts_cells = stored is None and macro.case.used_cells() and macro.case.domain and not macro.case.domain.box
    hulls = macro.geometry() if cuts_cells else None
    piece = macro.piece(layered) if stored is None else stored.stored_mesh.piece(comm)
    return replace(distribute(comm, piece, plex="macro" if plex else None), radii=macro.survey.radii, hulls=hulls)
