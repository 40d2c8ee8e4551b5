"""Send rows of arrays to other ranks and back."""

import math

import numpy as np
from mpi4py import MPI

from hpchoms.arrays import Array
from hpchoms.parallel.collective import share


class Router:
    """A fixed plan that sends row i to rank `targets[i]`. Building and using it are collective."""

    def __init__(self, comm: MPI.Intracomm, targets: Array) -> None:
        self._comm = comm
        ordered = bool((targets[1:] >= targets[:-1]).all())
        self._order = slice(None) if ordered else np.argsort(targets, kind="stable")
        self._sent = np.bincount(targets, minlength=comm.size).astype(np.int32)
        self._received = np.empty_like(self._sent)
        comm.Alltoall(self._sent, self._received)

    def send(self, rows: Array) -> Array:
        """The rows that came to this rank, in the order of their senders."""
        return self._exchange(rows[self._order], self._sent, self._received)

    def reply(self, rows: Array) -> Array:
        """Return one row for each row received, to where that came from."""
        back = self._exchange(rows, self._received, self._sent)
        if isinstance(self._order, slice) and back is not rows:
            return back
        result = np.empty_like(back)
        result[self._order] = back
        return result

    def _exchange(self, rows: Array, sent: Array, received: Array) -> Array:
        rows = np.ascontiguousarray(rows)
        if self._comm.size == 1:
            return rows
        result = np.empty((received.sum(), *rows.shape[1:]), rows.dtype)
        # Counting rows, not bytes, keeps the counts within 32 bits.
        row = MPI.BYTE.Create_contiguous(rows.itemsize * math.prod(rows.shape[1:])).Commit()
        self._comm.Alltoallv([rows, sent, row], [result, received, row])
        row.Free()
        return result


def holders(numbers: Array, total: int, comm: MPI.Intracomm) -> Array:
    """The rank whose `share` of `total` items holds each number."""
    return np.searchsorted(total * np.arange(1, comm.size + 1) // comm.size, numbers, side="right")


def first_of(comm: MPI.Intracomm, count: int) -> int:
    """Where this rank's `count` items start, if all ranks' are listed in order. Collective."""
    return comm.exscan(count) or 0


def starts_in_list(comm: MPI.Intracomm, positions: Array | None, counts: Array) -> tuple[Array, int]:
    """For this rank's groups of `counts` items: where each starts among all ranks' items, and how many those are.

    The groups have `positions` in one list, or else are this rank's stretch of it. Collective.
    """
    if positions is None or comm.size == 1:
        count = int(counts.sum())
        return first_of(comm, count) + np.cumsum(counts) - counts, comm.allreduce(count)
    order = FileOrder(comm, positions, comm.allreduce(len(positions)))
    starts, total = starts_in_list(comm, None, order.to_file(counts))
    return order.from_file(starts), total


class FileOrder:
    """Moves rows between the ranks that own them and the order in which files store them.

    That order is the same for any number of ranks; each rank reads and writes one stretch of it, `rows`. That is
    its share, or a `window` of its share if all the `numbers` lie in such.
    """

    def __init__(self, comm: MPI.Intracomm, numbers: Array, total: int, window: slice | None = None) -> None:
        self.total = total
        self.rows = window or share(total, comm)
        self._router = Router(comm, holders(numbers, total, comm))
        self._places = (self._router.send(numbers.astype(np.int64)) - self.rows.start).astype(np.int32)

    def to_file(self, owned: Array) -> Array:
        received = self._router.send(owned)
        result = np.empty_like(received)
        result[self._places] = received
        return result

    def from_file(self, stretch: Array) -> Array:
        return self._router.reply(stretch[self._places])
