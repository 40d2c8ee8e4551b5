"""What must happen before, and just after, MPI and PETSc start. Imports nothing heavy by itself."""

import os
from collections.abc import Sequence

from hpchoms.errors import InputError

_LAUNCHED = ("OMPI_COMM_WORLD_SIZE", "PMIX_RANK", "PMI_RANK", "PMI_FD")
_FIRST_SPECIAL_STEP = 0xFFFFFFF0  # SLURM numbers its batch, extern and interactive steps from here


def set_defaults() -> None:
    """Set the variables that libraries read when they load; the user's own values win."""
    threads = os.environ.get("OMP_NUM_THREADS", "1")
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, threads)
    # Debian's h5py is otherwise serial under srun.
    os.environ.setdefault("H5PY_ALWAYS_USE_MPI", "1")
    # Stored files never change, and many cluster file systems have no locks.
    os.environ.setdefault("HDF5_USE_FILE_LOCKING", "FALSE")


def start(petsc_options: Sequence[str] = ()) -> None:
    """Start MPI and PETSc for the command line. Collective."""
    if not any(name in os.environ for name in _LAUNCHED):
        # A lone process talks to nobody, so Open MPI need neither start a daemon nor search for a network.
        os.environ.setdefault("OMPI_MCA_ess_singleton_isolated", "1")
        if _srun_tasks() == 1:
            os.environ.setdefault("OMPI_MCA_pml", "ob1")
        if _srun_tasks() > 1 and _is_open_mpi():
            raise _separate_jobs(_srun_tasks())
    import petsc4py

    # PETSc would take over SIGTERM, and turn a closed pipe into a crash.
    petsc4py.init(["hpchoms", "-no_signal_handler", *petsc_options])


def is_first_rank() -> bool:
    """As the launcher tells it, without the cost of starting MPI."""
    return all(os.environ.get(name, "0") == "0" for name in ("OMPI_COMM_WORLD_RANK", "PMIX_RANK", "PMI_RANK"))


def check_launch(world_size: int) -> None:
    """Refuse to be one of several one-rank jobs that were meant as one job."""
    if world_size > 1:
        return
    for name in ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE"):
        if name in os.environ:
            if int(os.environ[name]) > 1:
                raise _separate_jobs(int(os.environ[name]))
            return
    if _srun_tasks() > 1:
        raise _separate_jobs(_srun_tasks())


def _srun_tasks() -> int:
    step = os.environ.get("SLURM_STEP_ID", "")
    in_step = step.isdigit() and int(step) < _FIRST_SPECIAL_STEP
    tasks = os.environ.get("SLURM_STEP_NUM_TASKS") or (os.environ.get("SLURM_NTASKS") if in_step else None)
    return int(tasks or 1)


def _is_open_mpi() -> bool:
    """Open MPI 4 aborts inside MPI_Init under a plain srun, so it has to be recognised before."""
    import mpi4py

    mpi4py.rc.initialize = False
    from mpi4py import MPI

    return bool(MPI.get_vendor()[0] == "Open MPI")


def _separate_jobs(tasks: int) -> InputError:
    return InputError(
        f"the launcher started {tasks} separate one-rank jobs, which would overwrite each other's files. "
        "Use `srun --mpi=pmix`, or the `mpiexec` of the MPI that mpi4py was built with."
    )
