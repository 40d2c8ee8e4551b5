"""Small collective operations on top of mpi4py. Every function here that takes a communicator is collective.

MPI counts in 32 bits, so mpi4py's own `bcast`, `send` and `gather` fail on 2 GiB. Whatever grows with a mesh goes
through `broadcast`, `on_root`, `joined`, a `Router`, or `unlimited(comm)`.
"""

import pickle
from collections.abc import Callable
from typing import TypeVar

import numpy as np
from mpi4py import MPI
from mpi4py.util import pkl5
from numpy.typing import ArrayLike

from hpchoms.arrays import Array
from hpchoms.errors import HpchomsError

Result = TypeVar("Result")
_SAFE_BYTES = 1 << 30  # of arrays in one pickled message, well short of 2 GiB


def share(total: int, comm: MPI.Intracomm) -> slice:
    """This rank's contiguous share of `total` items."""
    return slice(total * comm.rank // comm.size, total * (comm.rank + 1) // comm.size)


def summed(comm: MPI.Intracomm, values: ArrayLike) -> Array:
    return _reduced(comm, values, MPI.SUM)


def largest(comm: MPI.Intracomm, values: ArrayLike) -> Array:
    return _reduced(comm, values, MPI.MAX)


def span(comm: MPI.Intracomm, values: Array) -> tuple[float, float]:
    """The lowest and highest of all ranks' values."""
    low, high = largest(comm, [-values.min(initial=np.inf), values.max(initial=-np.inf)])
    return -float(low), float(high)


def anywhere(comm: MPI.Intracomm, flag: bool) -> bool:
    return bool(flag if comm.size == 1 else largest(comm, flag))


def joined(comm: MPI.Intracomm, rows: Array) -> Array:
    """All ranks' rows, in rank order, on every rank."""
    if summed(comm, rows.nbytes) < _SAFE_BYTES:
        return np.concatenate(comm.allgather(rows))
    return np.concatenate([broadcast(comm, rows, root) for root in range(comm.size)])


def unlimited(comm: MPI.Intracomm) -> pkl5.Intracomm:
    """The same ranks, with a `send`, `isend` and `recv` for objects of any size. Not collective.

    Both ends must use it. Arrays are sent from where they lie, so they must not change until an `isend` is done.
    """
    return pkl5.Intracomm(comm)


def broadcast(comm: MPI.Intracomm, value: Result, root: int = 0) -> Result:
    """The `value` of rank `root`, of any size, on every rank."""
    buffers: list[pickle.PickleBuffer] = []
    data = pickle.dumps(value if comm.rank == root else None, protocol=5, buffer_callback=buffers.append)
    # On many ranks Open MPI writes to the root's buffer too, which crashes on an array that is mapped from a file.
    arrays = [np.require(np.frombuffer(buffer.raw(), np.uint8), requirements="W") for buffer in buffers]
    data, arrays = unlimited(comm).bcast((data, arrays), root)
    return pickle.loads(data, buffers=arrays)


def on_root(comm: MPI.Intracomm, work: Callable[[], Result]) -> Result:
    """Run `work` on rank 0; every rank gets its result, of any size, or its error."""
    return broadcast(comm, kept_on_root(comm, work))  # type: ignore[return-value]


def kept_on_root(comm: MPI.Intracomm, work: Callable[[], Result]) -> Result | None:
    """Run `work` on rank 0, which alone gets its result; every rank gets its error."""
    return together(comm, work if comm.rank == 0 else lambda: None)


def together(comm: MPI.Intracomm, work: Callable[[], Result]) -> Result:
    """Run local `work`; if it meets bad input or a file error on any rank, raise that on all."""
    if comm.size == 1:
        return work()
    try:
        result = work()
    except (HpchomsError, OSError) as error:
        _raise_first(comm, error)
    _raise_first(comm, None)
    return result


def _raise_first(comm: MPI.Intracomm, error: Exception | None) -> None:
    first = -int(largest(comm, -comm.rank if error else -comm.size))
    if first < comm.size:
        error, node = comm.bcast((error, MPI.Get_processor_name()), root=first)
        if node != comm.bcast(MPI.Get_processor_name()) and isinstance(error, HpchomsError):
            # Most often a file on a disk that only the first node has.
            error.args = (f"{error} (This happened on the node {node}, and not on the job's first.)",)
        raise error


def _reduced(comm: MPI.Intracomm, values: ArrayLike, operation: MPI.Op) -> Array:
    result = np.array(values, dtype=np.float64, order="C")
    if comm.size > 1:
        comm.Allreduce(MPI.IN_PLACE, result.reshape(-1), operation)
    return result
