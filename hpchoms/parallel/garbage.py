"""PETSc objects that Python has dropped. PETSc frees the parallel ones only when all ranks clean up together."""

from mpi4py import MPI
from petsc4py import PETSc

_KEY = MPI.Comm.Create_keyval()


def pin(comm: MPI.Intracomm) -> None:
    """Keep PETSc's own copy of a communicator for good. Collective.

    PETSc frees it with its last object. Ranks that drop their objects at different moments, as the garbage collector
    has them do, would then disagree on whether it exists, and wait for each other at exit.
    """
    if comm.size > 1 and not comm.Get_attr(_KEY):
        comm.Set_attr(_KEY, True)
        PETSc.Vec().create(comm).incRef()


def clean_up(comm: MPI.Intracomm) -> None:
    """Free what all ranks have dropped. Collective."""
    if comm.size > 1:
        pin(comm)
        PETSc.garbage_cleanup(comm)
