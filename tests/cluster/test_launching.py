"""Signals, locks, failures of one rank, and launchers that start the wrong thing."""

import os
import pty
import re
import signal
import subprocess
import sys

import pytest
from cluster.runs import STEMS, Job, ends_with, solve, with_mishap
from support import command, frames, one_message

import hpchoms
from hpchoms.io.series import Series


def endless(verb, case, folder, ranks=1):
    """A job that is still running whenever the test gets round to it."""
    rare = ["--set", "output.every=1000", "--set", "output.checkpoint_every=5"]
    return Job(command(verb, case, "-o", folder, "--set", "time.end=1000", *rare, ranks=ranks))


def assert_checkpoint_at_the_stop(job, verb, folder):
    step = int(re.search(r"stopped: .* at step (\d+),.*--restart", one_message(job.output))[1])
    assert next(frames(folder / f"{STEMS[verb]}.xdmf"))[0] == 0
    assert [record.number for record in Series(folder, STEMS[verb]).records] == list(range(step + 1))


@pytest.mark.parametrize(
    ("verb", "ranks", "name", "target"),
    [
        ("run", 1, "SIGTERM", "process"),
        ("dns", 1, "SIGINT", "process"),
        ("dns", 2, "SIGUSR1", "process"),
        ("run", 2, "SIGTERM", "last rank"),  # mpiexec answers SIGTERM by killing its ranks
    ],
)
def test_a_signal_gives_a_checkpoint_and_status_3(case, tmp_path, verb, ranks, name, target):
    with endless(verb, case, tmp_path, ranks) as job:
        job.wait_until((tmp_path / f"{STEMS[verb]}.xdmf").exists)
        os.kill(job.process.pid if target == "process" else job.descendants()[-1], signal.Signals[name])
        assert job.wait() == 3, job.output
        assert_checkpoint_at_the_stop(job, verb, tmp_path)


def test_a_warning_signal_after_the_work_leaves_status_0(case, tmp_path):
    script = "import os, signal, sys, hpchoms.cli as c; s = c.main(); os.kill(os.getpid(), signal.SIGUSR1); sys.exit(s)"
    assert "Open in ParaView" in ends_with(0, [sys.executable, "-c", script, "dns", str(case), "-o", str(tmp_path)])


def test_a_second_job_on_a_folder_is_refused_and_harms_nothing(case, tmp_path):
    with endless("dns", case, tmp_path) as job:
        job.wait_until((tmp_path / "dns.xdmf").exists)
        job.process.send_signal(signal.SIGSTOP)  # keeps the lock, but no core
        with pytest.raises(hpchoms.InputError, match="another job is writing"):
            solve("dns", case, tmp_path, overwrite=True)
        job.process.send_signal(signal.SIGCONT)
        job.process.send_signal(signal.SIGUSR1)
        assert job.wait() == 3, job.output
        assert_checkpoint_at_the_stop(job, "dns", tmp_path)


def test_an_exception_on_one_rank_ends_the_job_with_one_message(case, tmp_path):
    words = command("run", case, "-o", tmp_path, ranks=3)
    output = ends_with(1, with_mishap(words, "exception", "*/library.h5", rank=1, event="open"))
    assert output.count("hpchoms: error") == 1, output
    assert output.count("AssertionError: a planted fault") == 1, output
    assert "rank 1" in output


def test_separate_srun_tasks_are_refused_with_the_fix(case, tmp_path):
    step = {"SLURM_STEP_ID": "0", "SLURM_STEP_NUM_TASKS": "2", "SLURM_NTASKS": "2", "SLURM_PROCID": "0"}
    assert "srun --mpi=pmix" in one_message(ends_with(2, command("run", case, "-o", tmp_path / "out"), step))
    assert not (tmp_path / "out").exists()


def test_one_process_in_a_batch_script_is_not_refused(case, tmp_path):
    ends_with(0, command("offline", case, "-o", tmp_path), {"SLURM_NTASKS": "2", "SLURM_PROCID": "0"})


def test_a_command_typed_into_an_srun_shell_runs_alone(case):
    """As after `srun -n 2 --mpi=pmix --pty bash`; tools/slurm-check has the real one."""
    step = {"SLURM_JOBID": "1", "SLURM_NODELIST": "localhost", "SLURM_STEP_ID": "0", "SLURM_STEP_NUM_TASKS": "2"}
    ours, terminal = pty.openpty()
    with subprocess.Popen(["cat"], stdin=terminal) as shell:
        try:
            ends_with(0, command("check", case), step | {"SLURM_TASK_PID": str(shell.pid), "PMIX_RANK": "0"})
        finally:
            shell.kill()
            os.close(ours)
            os.close(terminal)


@pytest.mark.parametrize(
    ("file", "where"),
    [("checkpoint", "after a checkpoint"), pytest.param("micro", "after the macro solve", id="a file is open")],
)
def test_a_stopped_job_finalizes_mpi(case, tmp_path, file, where):
    """Or a launcher may kill the slower ranks and report their status. MPI_Finalize deletes COMM_SELF's attributes."""
    watch = (
        "import os, runpy, sys; from mpi4py import MPI; sys.argv.pop(0);"
        "MPI.COMM_SELF.Set_attr(MPI.Comm.Create_keyval(delete_fn=lambda *_: os.write(1, b'finalized\\n') and None), 0);"
        "runpy.run_path(sys.argv[0], run_name='__main__')"
    )
    words = with_mishap(command("run", case, "-o", tmp_path, ranks=2), "SIGUSR1", f"*{file}.h5.draft", event="open")
    at = words.index(sys.executable) + 1
    output = ends_with(3, [*words[:at], "-c", watch, *words[at:]])
    assert output.count("finalized") == 2 and where in one_message(output)
    assert not list(tmp_path.glob(".*.draft"))
