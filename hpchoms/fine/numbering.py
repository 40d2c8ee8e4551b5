"""One number for each node that copies of cells share, whatever ranks hold the copies. Collective."""

import numpy as np
from mpi4py import MPI

from hpchoms.arrays import Array
from hpchoms.fine.copies import Copies
from hpchoms.mesh.topology import row_labels
from hpchoms.parallel.router import Router

UNUSED = -1


def shared_numbers(comm: MPI.Intracomm, copies: Copies) -> tuple[Array, int]:
    """Each node's number, and how many there are. A node that no element of any rank has is UNUSED.

    The ranks hold successive stretches of one list of cells, and a shared node is counted in the first cell that has
    it, so the numbers do not depend on the ranks.
    """
    in_element = np.zeros(len(copies.ids), bool)
    in_element[copies.mesh.elements] = True
    on_faces = np.flatnonzero(copies.faces)
    homes = copies.cells[copies.node_cells[on_faces]] + copies.shifts[on_faces]
    keys = np.column_stack([copies.lattice.wrapped(homes), copies.ids[on_faces]])

    # All copies of a node meet on one rank, in the order of the list.
    router = Router(comm, (keys % comm.size).sum(axis=1) % comm.size)
    labels, solid = row_labels(router.send(keys)), np.flatnonzero(router.send(in_element[on_faces]))
    leaders = np.full(len(labels), UNUSED)
    present, first = np.unique(labels[solid], return_index=True)
    leaders[present] = solid[first]
    leaders = leaders[labels]

    counted = in_element.copy()
    counted[on_faces] = router.reply(leaders == np.arange(len(leaders)))
    count = int(counted.sum())
    numbers = np.where(counted, comm.scan(count) - count + np.cumsum(counted) - 1, UNUSED)
    numbers[on_faces] = router.reply(np.where(leaders == UNUSED, UNUSED, router.send(numbers[on_faces])[leaders]))
    return numbers, comm.allreduce(count)


def own_numbers(comm: MPI.Intracomm, copies: Copies) -> tuple[Array, int]:
    """The same where no node is shared."""
    count = len(copies.ids)
    return comm.scan(count) - count + np.arange(count), comm.allreduce(count)
