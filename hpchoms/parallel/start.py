"""What must happen before, and just after, MPI and PETSc start. Imports nothing heavy by itself."""

import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from hpchoms.errors import InputError
from hpchoms.parallel.launcher import has_launcher, is_alone, separate_jobs, srun_tasks

_OF_THE_STEP = ("SLURM_", "PMI_", "PMIX_")


def set_defaults() -> None:
    """For `import hpchoms`: a rank of a parallel job gets the defaults now, before its script imports numpy."""
    if not is_alone():
        os.environ.update(library_defaults())


def library_defaults() -> dict[str, str]:
    """The variables that libraries read when they load, but for those that the user has set."""
    threads = os.environ.get("OMP_NUM_THREADS", "1")
    defaults = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), threads)
    if threads == "1":
        defaults["OMP_THREAD_LIMIT"] = "1"  # CHOLMOD asks for four threads, whatever OMP_NUM_THREADS says
    defaults["H5PY_ALWAYS_USE_MPI"] = "1"  # Debian's h5py is otherwise serial under srun
    defaults["HDF5_USE_FILE_LOCKING"] = "FALSE"  # many cluster file systems have no locks
    return {name: value for name, value in defaults.items() if name not in os.environ}


@contextmanager
def starting_environment() -> Iterator[None]:
    """The variables under which MPI, PETSc and numpy should load, for as long as the block runs."""
    added, hidden = library_defaults(), {}
    if "mpi4py.MPI" not in sys.modules and is_alone():
        # A lone process talks to nobody, so Open MPI need neither start a daemon nor search for a network.
        lone = {"OMPI_MCA_ess_singleton_isolated": "1", "OMPI_MCA_pml": "ob1"}
        added |= {name: value for name, value in lone.items() if name not in os.environ}
        # Inside a SLURM step, MPI would look for the step's other tasks, and abort or wait for ever.
        hidden = {name: os.environ.pop(name) for name in list(os.environ) if name.startswith(_OF_THE_STEP)}
    os.environ.update(added)
    try:
        yield
    finally:
        for name in added:
            os.environ.pop(name, None)
        os.environ.update(hidden)


def start_mpi() -> None:
    """For the command line. It comes first, since PETSc from a wheel finds the MPI library only if that is loaded."""
    with starting_environment():
        import mpi4py

        mpi4py.rc.initialize, mpi4py.rc.finalize = False, True
        from mpi4py import MPI

        if srun_tasks() > 1 and not has_launcher() and MPI.get_vendor()[0] == "Open MPI":
            raise separate_jobs(srun_tasks())  # now, since Open MPI 4 would abort inside MPI_Init
        if not MPI.Is_initialized():
            MPI.Init_thread(MPI.THREAD_FUNNELED)


def start_petsc(options: Sequence[str] = ()) -> None:
    """Collective."""
    with starting_environment():
        import petsc4py

        try:
            # PETSc would take over SIGTERM, and turn a closed pipe into a crash.
            petsc4py.init(["hpchoms", "-no_signal_handler", *options])
        except RuntimeError as error:
            if type(error).__module__ != "petsc4py.PETSc":
                raise
            raise InputError("PETSc did not start, for the reason above. Check its options.") from None
