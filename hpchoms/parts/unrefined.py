"""The mesh of a part that is no box, before uniform refinement: rank 0 makes it once, and hands it out."""

import mmap
import tempfile
from contextlib import nullcontext, suppress
from dataclasses import fields, replace

import numpy as np
from mpi4py import MPI

from hpchoms.case import Case
from hpchoms.mesh.hulls import Hulls, hulls_of
from hpchoms.mesh.partition import Piece, scatter
from hpchoms.mesh.simplex import Mesh
from hpchoms.parallel.collective import broadcast, kept_on_root, on_root
from hpchoms.parallel.memory import give_back
from hpchoms.parallel.signals import serial_step
from hpchoms.parts.bisection import following_loads
from hpchoms.parts.domain import build_domain
from hpchoms.parts.refinement import SimplexCounts

_KEPT_NODES = 20_000  # a larger mesh leaves rank 0's memory once it is handed out


class UnrefinedMesh:
    """Everything here is collective. On rank 0, `built` is what `build_domain` gives, and `whole` follows the loads."""

    def __init__(self, comm: MPI.Intracomm, built: Mesh | None, whole: Mesh | None) -> None:
        self._comm, self.built, self.whole = comm, built, whole
        self.has_arcs: bool = comm.bcast(whole is not None and whole.arcs is not None)
        self._piece: Piece | None = None
        self._hulls: Hulls | None = None
        self._counts: SimplexCounts | None = None

    @classmethod
    def of(cls, case: Case, comm: MPI.Intracomm, built: Mesh | None) -> "UnrefinedMesh":
        assert case.domain is not None
        with serial_step("the part was being meshed") if comm.rank == 0 else nullcontext():
            whole = built = kept_on_root(comm, lambda: built or build_domain(case))
            if case.domain.follow_loads:
                whole = kept_on_root(comm, lambda: built and following_loads(case, built))
        return cls(comm, built, whole)

    def alone(self) -> "UnrefinedMesh":
        """The same, for each rank to use by itself."""
        return UnrefinedMesh(MPI.COMM_SELF, self.built, broadcast(self._comm, self.whole))

    def nodes(self, refinements: int) -> int:
        """After so many."""
        if self._counts is None:
            self._counts = on_root(self._comm, lambda: SimplexCounts.of(self._on_root))
        return self._counts.refined(refinements).nodes

    def hulls(self) -> Hulls:
        if self._hulls is None:
            self._hulls = on_root(self._comm, lambda: hulls_of(self._on_root))
        return self._hulls

    def piece(self) -> Piece:
        """This rank's share, which it keeps for every later refinement."""
        if self._comm.size == 1:
            return scatter(self._comm, self.whole)
        if self._piece is None:
            self._piece = scatter(self._comm, self.whole)
            if self.built and self.whole and len(self.whole.points) > _KEPT_NODES:
                same, self.built = self.whole is self.built, _on_disk(self.built)
                self.whole = self.built if same else _on_disk(self.whole)
                give_back()
        return self._piece

    @property
    def _on_root(self) -> Mesh:
        assert self.whole is not None
        return self.whole


def _on_disk(mesh: Mesh) -> Mesh:
    """With its arrays mapped from a file that has no name, if there is room for one."""
    arrays = {one.name: rows for one in fields(mesh) if isinstance(rows := getattr(mesh, one.name), np.ndarray)}
    with suppress(OSError), tempfile.TemporaryFile() as file:
        offsets = {}
        for name, rows in arrays.items():
            offsets[name] = file.tell()
            file.write(np.ascontiguousarray(rows).data)
            file.write(bytes(-rows.nbytes % 8))
        file.flush()
        memory = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        mapped = {
            name: np.frombuffer(memory, rows.dtype, rows.size, offsets[name]).reshape(rows.shape)
            for name, rows in arrays.items()
        }
        return replace(mesh, **mapped)  # type: ignore[arg-type]
    return mesh
