"""Dealing all the cells of a part to the ranks, none of which lists them all. Collective."""

from collections.abc import Mapping
from math import prod

import numpy as np
from mpi4py import MPI

from hpchoms.arrays import Array
from hpchoms.fine.lattice import Lattice
from hpchoms.mesh.balance import coordinate_bisection
from hpchoms.mesh.topology import chunks
from hpchoms.parallel.collective import share
from hpchoms.parallel.router import Router, first_of

_EMPTY_CELL = 0.02  # what one weighs that has no sample in its region, as a share of a whole one


def dealt_cells(comm: MPI.Intracomm, lattices: Mapping[int, Lattice]) -> tuple[dict[int, Array], dict[int, Array]]:
    """By region: this rank's cells, which lie close together, and their ascending positions among the region's."""
    cells = {number: _stretch(comm, lattice) for number, lattice in lattices.items()}
    positions = {number: first_of(comm, len(own)) + np.arange(len(own)) for number, own in cells.items()}
    if comm.size == 1:
        return cells, positions
    middles = [one.points(cells[number], np.full(one.cell.dim, 0.5)) for number, one in lattices.items()]
    weights = [_nodes(one, cells[number]) for number, one in lattices.items()]
    ranks = coordinate_bisection(comm, np.concatenate(middles), np.concatenate(weights))
    for number, targets in zip(lattices, np.split(ranks, np.cumsum(list(map(len, weights)))), strict=False):
        router = Router(comm, targets)
        cells[number], positions[number] = router.send(cells[number]), router.send(positions[number])
    return cells, positions


def _stretch(comm: MPI.Intracomm, lattice: Lattice) -> Array:
    """The region's cells in this rank's share of its bounding box."""
    first, end = lattice.extent
    shape = tuple((end - first).tolist())
    mine, found = share(prod(shape), comm), [first[None][:0]]
    for chunk in chunks(mine.stop - mine.start):
        cells = first + np.column_stack(np.unravel_index(mine.start + np.arange(chunk.start, chunk.stop), shape))
        found.append(cells[lattice.reaches(cells) & (lattice.wrapped(cells) == cells).all(axis=1)])
    return np.concatenate(found)


def _nodes(lattice: Lattice, cells: Array) -> Array:
    """About how many each cell has in the region, from one point in each of its octants."""
    dim = lattice.cell.dim
    samples = 0.25 + 0.5 * np.indices([2] * dim).reshape(dim, -1).T
    inside = lattice.surface.distance(lattice.copies_of(cells, samples), 0.0).reshape(-1, len(samples)) == 0
    return len(lattice.cell.points) * np.maximum(inside.mean(axis=1), _EMPTY_CELL)
