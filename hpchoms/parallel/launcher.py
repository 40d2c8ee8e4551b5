"""Who started this process, as its environment tells before MPI starts."""

import os

from hpchoms.errors import InputError

_BY_MPIEXEC = ("OMPI_COMM_WORLD_SIZE", "MPI_LOCALNRANKS")  # Open MPI's; MPICH's and Intel's
_BY_ANY_LAUNCHER = (*_BY_MPIEXEC, "PMIX_RANK", "PMI_RANK", "PMI_FD")
_FIRST_SPECIAL_STEP = 0xFFFFFFF0  # SLURM numbers its batch, extern and interactive steps from here


def is_alone() -> bool:
    """Whether this process was started by itself, and not as one of several tasks."""
    return _typed_into_srun_shell() or not (has_launcher() or srun_tasks() > 1)


def has_launcher() -> bool:
    """Whether a launcher offers MPI a way to find the other ranks."""
    return any(name in os.environ for name in _BY_ANY_LAUNCHER)


def launched_rank() -> int:
    """As the launcher tells it, without the cost of starting MPI."""
    told = (os.environ.get(name, "") for name in ("OMPI_COMM_WORLD_RANK", "PMIX_RANK", "PMI_RANK"))
    return max((int(rank) for rank in told if rank.isdigit()), default=0)


def is_first_rank() -> bool:
    return launched_rank() == 0


def turn_to_speak(rank: int) -> float:
    """Seconds that a rank waits before it reports an error, so that the lowest of those that failed ends the job."""
    return 0.4 * rank.bit_length() + 0.3 * (rank % 2)


def srun_tasks() -> int:
    """The number of tasks in the SLURM step that this process belongs to; 1 outside a step."""
    step = os.environ.get("SLURM_STEP_ID", "")
    in_step = step.isdigit() and int(step) < _FIRST_SPECIAL_STEP
    tasks = os.environ.get("SLURM_STEP_NUM_TASKS") or (os.environ.get("SLURM_NTASKS") if in_step else None)
    return int(tasks or 1)


def check_launch(world_size: int) -> None:
    """Refuse to be one of several one-rank jobs that were meant as one job."""
    if world_size > 1 or is_alone():
        return
    tasks = int(os.environ.get("OMPI_COMM_WORLD_SIZE") or os.environ.get("PMI_SIZE") or srun_tasks())
    if tasks > 1:
        raise separate_jobs(tasks)


def separate_jobs(tasks: int) -> InputError:
    return InputError(
        f"the launcher started {tasks} separate one-rank jobs, which would overwrite each other's files. "
        "Use `srun --mpi=pmix` (for MPICH, `--mpi=pmi2`), or the `mpiexec` of the MPI that mpi4py was built with."
    )


def _typed_into_srun_shell() -> bool:
    """Whatever is started in `srun -n 2 --pty bash` inherits the variables of a step of two tasks.

    Only that shell has a terminal for its input: the tasks of any other step read from a pipe.
    """
    task = os.environ.get("SLURM_TASK_PID", "")
    if not task.isdigit() or int(task) == os.getpid() or any(name in os.environ for name in _BY_MPIEXEC):
        return False
    try:
        return os.readlink(f"/proc/{task}/fd/0").startswith("/dev/pts/")
    except OSError:
        return False
