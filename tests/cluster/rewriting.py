"""`python rewriting.py FILE`: replace one file again and again, as all ranks and as rank 0, and read it on all.

With a second argument, then replace it once more while a file of that name fills the small disk.
"""

import contextlib
import sys
from pathlib import Path

import numpy as np
from mpi4py import MPI

from hpchoms.io.hdf5 import Reader, new_file, write_arrays
from hpchoms.io.visibility import agree_on
from hpchoms.parallel import failure
from hpchoms.parallel.collective import on_root, share

ROUNDS = 24


def rewrite(comm, path, rounds):
    for turn in range(rounds):
        # The ranks' stretches meet inside a page.
        values = np.arange(3.0 * (700 + 311 * (turn % 3))).reshape(3, -1) + turn + 1
        mine = share(values.shape[1], comm)
        if turn % 3 == 2:
            on_root(comm, lambda values=values, turn=turn: write_arrays(path, "test", {"a": values}, {"turn": turn}))
            agree_on(comm, path)
        else:
            with new_file(path, comm, "test", {"a": (values.shape, float)}, {"turn": turn}) as file:
                file.put("a", values[:, mine], (0, mine.start))
        stored = Reader(path, "test")
        assert stored.notes == {"turn": turn}
        np.testing.assert_array_equal(stored["a"], values)
        del stored
        comm.Barrier()


def overfill(comm, path, ballast):
    with new_file(path, comm, "test", {"a": ((comm.size, 100_000), float)}, {}) as file:
        if comm.rank == 0:
            with contextlib.suppress(OSError):
                ballast.write_bytes(bytes(32 << 20))
        comm.Barrier()
        file.put("a", np.ones((1, 100_000)), comm.rank)


if __name__ == "__main__":
    failure.install()
    rewrite(MPI.COMM_WORLD, Path(sys.argv[1]), ROUNDS)
    if sys.argv[2:]:
        overfill(MPI.COMM_WORLD, Path(sys.argv[1]), Path(sys.argv[2]))
