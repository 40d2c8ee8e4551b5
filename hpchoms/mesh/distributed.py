"""A mesh spread over the ranks: DMPlex decides who owns which node, and one layer of elements overlaps."""

from dataclasses import dataclass

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from hpchoms.arrays import Array
from hpchoms.mesh.partition import Piece
from hpchoms.mesh.simplex import Mesh
from hpchoms.parallel.plex import build_plex
from hpchoms.parallel.router import FileOrder, Router


class Layout:
    """The nodes of one rank: its own first, then ghosts in the order of their PETSc numbers."""

    def __init__(self, comm: MPI.Intracomm, owned: int, ghosts: Array) -> None:
        self.comm, self.owned, self.ghosts = comm, owned, ghosts.astype(PETSc.IntType)
        self.size = owned + len(ghosts)
        self.total: int = comm.allreduce(owned)
        if comm.size > 1:
            self._vector = PETSc.Vec().createGhost(self.ghosts, (owned, self.total), comm=comm)
            with self._vector.localForm() as local:
                self._values = local.array

    @classmethod
    def alone(cls, nodes: int) -> "Layout":
        return cls(MPI.COMM_SELF, nodes, np.empty(0, int))

    def update(self, values: Array) -> None:
        """Copy the owners' values into the ghosts. Collective."""
        if self.comm.size > 1:
            self._values[: self.owned] = values[: self.owned]
            self._vector.ghostUpdate()
            values[self.owned :] = self._values[self.owned :]

    def accumulate(self, values: Array) -> None:
        """Add the ghosts' values to their owners', and update. Collective."""
        if self.comm.size > 1:
            self._values[:] = values
            self._vector.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
            self._vector.ghostUpdate()
            values[:] = self._values

    def extended(self, owned: Array) -> Array:
        """Owned values followed by the ghosts'. Collective."""
        values = np.empty(self.size)
        values[: self.owned] = owned
        self.update(values)
        return values


@dataclass(frozen=True, eq=False)
class DistributedMesh:
    """Every element round an owned node is here, so rows are assembled with no communication."""

    mesh: Mesh  # this rank's own elements first; only their facets
    layout: Layout
    own_elements: int
    numbers: Array  # file number of each local node
    node_order: FileOrder  # of the owned nodes
    block_order: FileOrder  # of the blocks of own elements
    block_size: int

    @property
    def total_elements(self) -> int:
        return self.block_order.total * self.block_size


def distribute(comm: MPI.Intracomm, piece: Piece) -> DistributedMesh:
    """Join the ranks' pieces. Collective."""
    mesh = piece.mesh
    plex = build_plex(comm, piece.numbers.astype(PETSc.IntType)[mesh.elements], piece.total_nodes)
    signed = plex.getVertexNumbering().indices.astype(np.int64)
    plex.destroy()
    mine = signed >= 0
    petsc = np.where(mine, signed, -signed - 1)
    owned = int(mine.sum())
    ends = np.cumsum(comm.allgather(owned))
    start = ends[comm.rank] - owned

    # Elements that touch another rank's node are lent to that rank.
    element, corner = np.nonzero(~mine[mesh.elements])
    owners = np.searchsorted(ends, petsc[mesh.elements[element, corner]], side="right")
    targets, element = np.divmod(np.unique(owners * len(mesh.elements) + element), max(len(mesh.elements), 1))
    router, lent = Router(comm, targets), mesh.elements[element]
    borrowed = router.send(petsc[lent])

    everyone = np.concatenate([petsc, borrowed.ravel()])
    foreign = (everyone < start) | (everyone >= start + owned)
    ghosts = np.unique(everyone[foreign])
    local = (everyone - start).astype(np.int32)
    local[foreign] = owned + np.searchsorted(ghosts, everyone[foreign])
    layout = Layout(comm, owned, ghosts)

    def nodal(values: Array) -> Array:
        result = np.empty((layout.size, *values.shape[1:]), values.dtype)
        result[local[len(petsc) :]] = router.send(values[lent]).reshape(-1, *values.shape[1:])
        result[local[: len(petsc)]] = values
        return result

    joined = Mesh(
        nodal(mesh.points),
        np.concatenate([local[mesh.elements], local[len(petsc) :].reshape(borrowed.shape)]),
        np.concatenate([mesh.phases, router.send(mesh.phases[element])]),
        local[mesh.facets],
        mesh.tags,
        mesh.names,
    )
    numbers = nodal(piece.numbers)
    node_order = FileOrder(comm, numbers[:owned], piece.total_nodes)
    block_order = FileOrder(comm, piece.blocks, piece.total_blocks)
    return DistributedMesh(joined, layout, len(mesh.elements), numbers, node_order, block_order, piece.block_size)
