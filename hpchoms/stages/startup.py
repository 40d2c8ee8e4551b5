"""What every workflow does first."""

import os
from pathlib import Path

from mpi4py import MPI

# Its clean-up at exit is collective, so a job hangs there unless all ranks load it or none.
from slepc4py import SLEPc  # noqa: F401

from hpchoms.case import Case, load_case
from hpchoms.parallel import failure
from hpchoms.parallel.collective import together
from hpchoms.parallel.garbage import pin
from hpchoms.parallel.launcher import check_launch
from hpchoms.stages.choices import completed

PathLike = str | os.PathLike[str]


def communicator(comm: MPI.Intracomm | None) -> MPI.Intracomm:
    """The given ranks, or all."""
    check_launch(MPI.COMM_WORLD.size)
    if comm is None:
        failure.install()
    comm = MPI.COMM_WORLD if comm is None else comm
    pin(comm)
    return comm


def start_up(case: Case | PathLike, comm: MPI.Intracomm | None, *, part: bool = True) -> tuple[Case, MPI.Intracomm]:
    """The loaded case, with all that a solve needs if `part`, and the communicator."""
    comm = communicator(comm)
    loaded = case if isinstance(case, Case) else together(comm, lambda: load_case(Path(case)))
    return with_choices(loaded) if part else loaded, comm


def with_choices(case: Case) -> Case:
    """With a macro mesh and a time step where it leaves them out. Refuses one that lacks more for a solve."""
    case = completed(case)
    case.require_part()
    return case
