"""One number for each node that copies of cells share, whatever ranks hold the copies. Collective."""

from math import prod

import numpy as np
from mpi4py import MPI

from hpchoms.arrays import Array
from hpchoms.fine.copies import Copies
from hpchoms.mesh.topology import ranges, row_labels
from hpchoms.parallel.collective import largest
from hpchoms.parallel.router import Router, holders, starts_in_list

UNUSED = -1
_FAR = 2**50  # past any cell


def shared_numbers(comm: MPI.Intracomm, copies: Copies, positions: Array | None = None) -> tuple[Array, int]:
    """Each node's number, and how many there are. A node that no element of any rank has is UNUSED.

    The cells have ascending `positions` in one list, or else are this rank's stretch of it. A shared node is counted in
    the first cell that has it, so the numbers do not depend on the ranks.
    """
    in_element = np.zeros(len(copies.ids), bool)
    in_element[copies.mesh.elements] = True
    on_faces = np.flatnonzero(copies.faces)
    owners = copies.node_cells[on_faces]
    homes, total = _homes(comm, copies.lattice.wrapped(copies.cells[owners] + copies.shifts[on_faces]))

    # All copies of a node meet on one rank. Neighbouring cells meet on few.
    router = Router(comm, holders(homes, total, comm))
    labels = row_labels(router.send(np.column_stack([homes, copies.ids[on_faces]])))
    solid = np.flatnonzero(router.send(in_element[on_faces]))
    if positions is not None and comm.size > 1:
        solid = solid[np.argsort(router.send(positions[owners])[solid], kind="stable")]
    leaders = np.full(len(labels), UNUSED)
    present, first = np.unique(labels[solid], return_index=True)
    leaders[present] = solid[first]
    leaders = leaders[labels]

    counted = in_element
    counted[on_faces] = router.reply(leaders == np.arange(len(leaders)))
    counts = np.bincount(copies.node_cells[counted], minlength=len(copies.cells))
    starts, count = starts_in_list(comm, positions, counts)
    numbers = np.full(len(counted), UNUSED)
    numbers[counted] = ranges(starts, counts)
    numbers[on_faces] = router.reply(np.where(leaders == UNUSED, UNUSED, router.send(numbers[on_faces])[leaders]))
    return numbers, count


def _homes(comm: MPI.Intracomm, cells: Array) -> tuple[Array, int]:
    """The cells' positions in the box round those of all ranks, and its size."""
    ends = [[(sign * column).max(initial=-_FAR) for column in cells.T] for sign in (-1, 1)]
    below, above = largest(comm, ends).astype(np.int64)
    shape = tuple(np.maximum(above + below + 1, 1).tolist())
    return np.ravel_multi_index(tuple((cells + below).T), shape), prod(shape)


def own_numbers(comm: MPI.Intracomm, copies: Copies) -> tuple[Array, int]:
    """The same where no node is shared."""
    count = len(copies.ids)
    return comm.scan(count) - count + np.arange(count), comm.allreduce(count)
