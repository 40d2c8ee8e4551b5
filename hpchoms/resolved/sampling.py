"""The mesh of the sample cells, and the map that ties them together.

The unknowns are those of a tiling with one cell for each block. Along an axis on which a block is n cells wide, a pair
of opposite face nodes with the unknowns (a, b) takes the values (a + b)/2 -+ (b - a)/(2n): the sample cell sees the
block's mean gradient. With every n = 1 this is the DNS.
"""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from hpchoms.arrays import Array
from hpchoms.fine.borders import Side
from hpchoms.fine.copies import Copies
from hpchoms.fine.joining import CellularPart, Joined, Selection
from hpchoms.fine.lattice import Lattice
from hpchoms.fine.numbering import UNUSED, shared_numbers
from hpchoms.heat.node_map import NodeMap
from hpchoms.mesh.distributed import DistributedMesh, Layout
from hpchoms.mesh.partition import Piece
from hpchoms.mesh.topology import row_labels
from hpchoms.parallel.collective import share
from hpchoms.parallel.router import FileOrder
from hpchoms.resolved.blocks import Blocks


@dataclass(frozen=True, eq=False, kw_only=True)
class BlockLattice(Lattice):
    """Its "cells" are blocks. The cell mesh lies on each block's sample or, if `stretched`, fills the block."""

    blocks: Blocks
    stretched: bool
    original: Lattice

    def true_cells(self, cells: Array) -> tuple[Lattice, Array]:
        return self.original, self.blocks.samples(cells)

    def stand_ins(self, cells: Array) -> Array:
        return cells

    def copies_of(self, cells: Array, unit_points: Array) -> Array:
        if not self.stretched:
            return super().copies_of(self.blocks.samples(cells), unit_points)
        scaled = self.blocks.starts(cells)[:, None] + self.blocks.widths(cells)[:, None] * unit_points
        return (scaled * self.period).reshape(-1, self.cell.dim)

    def spread_out(self, cells: Array, points: Array, inwards: float = 0.0) -> Array:
        """Points of the given cells, mapped so that all cells are unit cubes with gaps between: easy to search."""
        start = self.blocks.starts(cells) if self.stretched else self.blocks.samples(cells)
        unit = (points / self.period - start) / (self.blocks.widths(cells) if self.stretched else 1)
        return 2 * cells + unit + inwards * (1 - 2 * unit)


@dataclass(frozen=True, eq=False)
class SampledMesh:
    part: DistributedMesh
    node_map: NodeMap
    sides: list[Side]  # its local nodes are theirs, in order
    unknowns: int

    def close(self) -> None:
        self.node_map.prolongation.destroy()
        self.node_map.restriction.destroy()


def own_blocks(comm: MPI.Intracomm, part: CellularPart, blocks: Blocks) -> Selection:
    """This rank's blocks in each region. Two that face each other across a border stay on one rank."""
    listed = np.indices(blocks.shape).reshape(len(blocks.shape), -1).T
    period, groups = part.period, np.empty_like(listed)
    for axis, edges in enumerate(blocks.edges):
        on_border = np.abs(np.array(edges[:-1])[:, None] - planes_across(part, axis) / period[axis]) < 0.5
        groups[:, axis] = np.cumsum(~on_border.any(axis=1))[listed[:, axis]]
    labels = row_labels(groups[:, np.argsort(blocks.shape, kind="stable")[::-1]])
    order = np.argsort(labels, kind="stable")
    mine = share(len(listed), comm)
    first_of_group = np.searchsorted(labels[order], labels[order])
    listed = listed[order][(first_of_group >= mine.start) & (first_of_group < mine.stop)]
    return {number: listed[one.reaches(blocks.samples(listed))] for number, one in part.lattices.items()}


def planes_across(part: CellularPart, axis: int) -> Array:
    """Where walls and borders cross an axis."""
    planes = [plane for lattice in part.lattices.values() for plane in lattice.surface.planes]
    return np.unique([plane.offset * plane.normal[axis] for plane in planes if abs(plane.normal[axis]) > 0.5])


def on_blocks(part: CellularPart, blocks: Blocks, *, stretched: bool) -> CellularPart:
    def converted(lattice: Lattice) -> BlockLattice:
        own = {field.name: getattr(lattice, field.name) for field in fields(Lattice)}
        return BlockLattice(**own, blocks=blocks, stretched=stretched, original=lattice)

    return replace(part, lattices={number: converted(lattice) for number, lattice in part.lattices.items()})


def sample_cells(comm: MPI.Intracomm, part: CellularPart, blocks: Blocks) -> Joined:
    """They share no nodes. Collective."""
    return on_blocks(part, blocks, stretched=False).assemble(comm, own_blocks(comm, part, blocks), separate=True)


def sampled_mesh(comm: MPI.Intracomm, part: CellularPart, blocks: Blocks) -> SampledMesh:
    """Collective."""
    from scipy import sparse

    joined = sample_cells(comm, part, blocks)
    numbers, unknowns = [], 0
    for side in joined.sides:
        own, count = shared_numbers(comm, side.copies)
        # A node beyond a wall, which only a contact holds, is an unknown by itself.
        loose = np.flatnonzero(own == UNUSED)
        own[loose] = count + comm.scan(len(loose)) - len(loose) + np.arange(len(loose))
        numbers.append(unknowns + own)
        unknowns += count + comm.allreduce(len(loose))
    columns, copies = np.concatenate(numbers), [side.copies for side in joined.sides]
    widths = [blocks.widths(one.cells)[one.node_cells].astype(float) for one in copies]
    nodes, rows = len(columns), share(unknowns, comm)
    sizes = ((nodes, joined.piece.total_nodes), (rows.stop - rows.start, unknowns))

    def mapped(scales: list[Array]) -> Any:
        """From the unknowns to the nodes, with the differences across each cell scaled."""
        mixing = sparse.block_diag([_mixing(*pair) for pair in zip(copies, scales, strict=True)], format="csr")
        matrix = sparse.csr_matrix((mixing.data, columns[mixing.indices], mixing.indptr), (nodes, unknowns))
        matrix.sum_duplicates()
        return matrix

    # Scaling by n undoes scaling by 1/n. Each unknown is the mean of what its cells make of it.
    prolongation, inverse, incidence = (
        _petsc(comm, mapped(scales), sizes)
        for scales in ([1 / w for w in widths], widths, [np.ones_like(w) for w in widths])
    )
    counts, ones = incidence.createVecs()
    ones.set(1.0)
    incidence.multTranspose(ones, counts)
    counts.reciprocal()
    restriction = inverse.transpose()
    restriction.diagonalScale(L=counts)
    for item in (incidence, counts, ones):
        item.destroy()
    weights = np.concatenate([w.prod(axis=1) for w in widths])
    return SampledMesh(
        _unshared(comm, joined.piece), NodeMap(prolongation, restriction, weights), joined.sides, unknowns
    )


def _unshared(comm: MPI.Intracomm, piece: Piece) -> DistributedMesh:
    """Pieces that have no node in common need no ghosts."""
    return DistributedMesh(
        piece.mesh,
        Layout(comm, len(piece.numbers), np.empty(0, int)),
        own_elements=len(piece.mesh.elements),
        numbers=piece.numbers,
        node_order=FileOrder(comm, piece.numbers, piece.total_nodes),
        blocks=piece.blocks,
        total_blocks=piece.total_blocks,
        block_size=piece.block_size,
    )


def _mixing(copies: Copies, scales: Array) -> Any:
    """The symmetric map that keeps the mean of opposite face nodes, and multiplies their difference by `scales`."""
    from scipy import sparse

    count = len(copies.ids)
    result = sparse.identity(count, format="csr")
    for axis in range(copies.mesh.dim):
        nodes = np.flatnonzero((copies.faces >> 2 * axis & 3 != 0) & (scales[:, axis] != 1))
        others = np.delete(copies.shifts[nodes], axis, axis=1)
        labels = row_labels(np.column_stack([copies.node_cells[nodes], copies.ids[nodes], others]))
        order = np.argsort(labels, kind="stable")
        paired = np.flatnonzero(labels[order][1:] == labels[order][:-1])
        low, high = nodes[order[paired]], nodes[order[paired + 1]]
        moved = (1 - scales[low, axis]) / 2
        entries = (np.concatenate([low, high, low, high]), np.concatenate([low, high, high, low]))
        result += sparse.csr_matrix((np.concatenate([-moved, -moved, moved, moved]), entries), (count, count)) @ result
    return result


def _petsc(comm: MPI.Intracomm, matrix: Any, sizes: tuple[tuple[int, int], ...]) -> PETSc.Mat:
    rows = (matrix.indptr.astype(PETSc.IntType), matrix.indices.astype(PETSc.IntType), matrix.data)
    return PETSc.Mat().createAIJ(sizes, csr=rows, comm=comm)
