"""What tools/slurm-check submits to its SLURM, and expects of it. Works in the folder that it is given."""

import os
import pty
import re
import signal
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

from cluster.runs import PATIENCE, assert_same_results, careful
from support import ENVIRONMENT, cli, summary_of, write_case

JOBS = Path(__file__).resolve().parent.parent / "jobs"
SMALL = ("--ntasks=2", "--time=10")
ENDED = {"COMPLETED", "FAILED", "CANCELLED", "TIMEOUT"}


def call(*words: object, check: bool = True, **variables: str) -> subprocess.CompletedProcess[str]:
    done = subprocess.run(
        list(map(str, words)), env=ENVIRONMENT | variables, capture_output=True, text=True, timeout=PATIENCE
    )
    assert not (check and done.returncode), done.stdout + done.stderr
    return done


def wait_for(what: str, condition: Callable[[], object]) -> None:
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline, f"waited in vain for {what}"
        time.sleep(0.1)


def facts(job: str, name: str) -> list[str]:
    """One value for each task of an array."""
    return re.findall(rf"\b{name}=(\S+)", call("scontrol", "show", "job", job).stdout)


def outcome(job: str) -> set[str]:
    wait_for(f"the end of job {job}", lambda: set(facts(job, "JobState")) <= ENDED)
    return set(facts(job, "JobState"))


def log_of(job: str) -> str:
    return "".join(path.read_text() for path in Path().glob(f"slurm-{job}[._]*"))


def submit(*words: object, **variables: str) -> list[str]:
    return re.findall(r"job (\d+)", call(JOBS / "submit", *SMALL, *words, **variables).stdout)


def srun_with_pmix_is_one_job() -> None:
    call("srun", "--mpi=pmix", "--ntasks=2", "hpchoms", "run", "case.toml", "-o", "pmix")
    assert summary_of(Path("pmix"))["ranks"] == 2
    assert_same_results(Path("pmix"), Path("unbroken"), "run")


def plain_srun_is_refused() -> None:
    done = call("srun", "--ntasks=2", "hpchoms", "run", "case.toml", "-o", "plain", check=False)
    assert done.returncode == 2 and "srun --mpi=pmix" in done.stderr, done.stderr
    assert not Path("plain").exists()


def an_srun_shell_runs_commands_alone_and_in_parallel() -> None:
    script = (
        "hpchoms check case.toml && python -c 'import hpchoms; hpchoms.check(\"case.toml\")' && "
        "{ [ $PMIX_RANK ] || { srun --overlap --ntasks=2 hpchoms check case.toml; [ $? = 2 ]; }; } && "
        "srun --overlap --mpi=pmix --ntasks=2 hpchoms offline case.toml -o $0"
    )
    for kind in ("none", "pmix"):
        ours, terminal = pty.openpty()
        shell = [
            "srun",
            f"--mpi={kind}",
            "--ntasks=2",
            "--pty",
            "bash",
            "-c",
            f"[ -t 0 ] || exit 0; ({script}) &>$0.log",
        ]
        done = subprocess.run(
            [*shell, f"shell-{kind}"], env=ENVIRONMENT, stdin=terminal, stdout=terminal, timeout=PATIENCE
        )
        os.close(ours)
        os.close(terminal)
        assert done.returncode == 0, Path(f"shell-{kind}.log").read_text()
        assert summary_of(Path(f"shell-{kind}"))["ranks"] == 2


def online_follows_offline() -> None:
    offline, online = submit("run", "case.toml", "two jobs", HPCHOMS_LAUNCHER="mpiexec")
    assert outcome(offline) == outcome(online) == {"COMPLETED"}, log_of(offline) + log_of(online)
    assert "reusing the library" in log_of(online)
    assert summary_of(Path("two jobs"))["ranks"] == 2
    assert_same_results(Path("two jobs"), Path("unbroken"), "run")


def a_failed_offline_cancels_online() -> None:
    offline, online = submit("run", "case.toml", "failed", "--set", "cell.matrix=unknown")
    assert (outcome(offline), outcome(online)) == ({"FAILED"}, {"CANCELLED"})
    assert facts(offline, "ExitCode") == ["2:0"]


def a_sweep_shares_one_library() -> None:
    offline, array = submit("sweep", "case.toml", "a sweep", "source", "5e4", "1e5", "1e5 * (1 + 5*t)")
    assert outcome(offline) == outcome(array) == {"COMPLETED"}, log_of(offline) + log_of(array)
    folders = [Path("a sweep", str(task)) for task in range(3)]
    assert all((folder / "library.h5").samefile("a sweep/library/library.h5") for folder in folders)
    peaks = [summary_of(folder)["hot_spot"]["temperature"] for folder in folders]
    assert peaks[0] < peaks[1] < peaks[2], peaks


def a_dns_requeues_itself_before_its_limit() -> None:
    case = write_case(Path("long.toml"), careful(time__end=2.0, output__every=20))
    cli("dns", case, "-o", "long")
    # SLURM looks at limits twice a minute, and so warns this job within one.
    limit = ("--ntasks=2", "--time=2", "--signal=B:USR1@60")
    job = call("sbatch", "--parsable", *limit, JOBS / "dns.sbatch", case, "requeued").stdout.strip()
    # Paused, it lasts until the warning on any machine.
    wait_for("the first checkpoint", Path("requeued/dns.xdmf").exists)
    call("scancel", "--signal=STOP", f"{job}.0")
    wait_for("the warning", lambda: "time limit is near" in log_of(job))
    call("scancel", "--signal=CONT", f"{job}.0")
    wait_for("the requeue", lambda: facts(job, "Restarts") != ["0"])
    assert outcome(job) == {"COMPLETED"}, log_of(job)
    assert "going on from step" in log_of(job), log_of(job)
    assert_same_results(Path("requeued"), Path("long"), "dns")


def a_cancelled_dns_keeps_a_checkpoint_and_stays_cancelled() -> None:
    words = (JOBS / "dns.sbatch", "case.toml", "cancelled", "--set", "time.end=1000", "--set", "output.every=1000")
    job = call("sbatch", "--parsable", "--ntasks=2", *words).stdout.strip()
    wait_for("the first checkpoint", Path("cancelled/dns.xdmf").exists)
    call("scancel", job)
    assert outcome(job) == {"CANCELLED"} and facts(job, "Restarts") == ["0"]
    assert "after a checkpoint" in Path("cancelled/hpchoms.log").read_text()


def a_killed_rank_ends_its_job() -> None:
    words = (JOBS / "dns.sbatch", "case.toml", "killed", "--set", "time.end=1000", "--set", "output.every=1000")
    job = call("sbatch", "--parsable", "--ntasks=2", *words).stdout.strip()
    wait_for("the first checkpoint", Path("killed/dns.xdmf").exists)
    rows = [line.split() for line in call("scontrol", "listpids", f"{job}.0").stdout.splitlines()[1:]]
    os.kill(next(int(row[0]) for row in rows if row[-1] == "1"), signal.SIGKILL)  # as for its memory
    assert outcome(job) == {"FAILED"} and facts(job, "Restarts") == ["0"]


def main(folder: str, *chosen: str) -> None:
    os.chdir(folder)
    wait_for("the node", lambda: "idle" in call("sinfo", check=False).stdout)
    print(call("sinfo", "--version").stdout.strip())
    cli("run", write_case(Path("case.toml"), careful()), "-o", "unbroken")
    for scenario in (
        srun_with_pmix_is_one_job,
        plain_srun_is_refused,
        an_srun_shell_runs_commands_alone_and_in_parallel,
        online_follows_offline,
        a_failed_offline_cancels_online,
        a_sweep_shares_one_library,
        a_dns_requeues_itself_before_its_limit,
        a_cancelled_dns_keeps_a_checkpoint_and_stays_cancelled,
        a_killed_rank_ends_its_job,
    ):
        label = scenario.__name__.replace("_", " ")
        if not chosen or any(words in label for words in chosen):
            scenario()
            print(f"ok  {label}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
