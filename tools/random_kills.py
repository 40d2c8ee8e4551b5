"""The work of tools/kill-check. Unlike the tests' kills, these come from outside and by the clock."""

import argparse
import contextlib
import os
import random
import signal
import tempfile
import time
from pathlib import Path

from cluster.runs import STEMS, Job, assert_same_results, careful, stored_steps
from support import cli, command, write_case

STEPS = 120


def kill_once(verb: str, case: Path, folder: Path, ranks: int, step: int, chance: random.Random) -> bool:
    """Kill a moment after `step` is stored. Returns whether the job died of it, and did not finish first."""
    log, steps = folder / "hpchoms.log", folder / f"{STEMS[verb]}.steps"
    logged = log.stat().st_size if log.exists() else 0
    # Before the first step and after the last come the offline and micro stages, which take longer than a step.
    delay = chance.uniform(0, 0.05 if 0 < step < STEPS else 0.2)
    one_rank = ranks > 1 and chance.random() < 0.3

    def under_way() -> bool:
        return log.exists() and log.stat().st_size > logged and len(list(steps.glob("*.h5"))) >= step

    with Job(command(verb, case, "-o", folder, "--restart", ranks=ranks)) as job:
        job.wait_until(under_way)
        time.sleep(delay)
        if one_rank and (children := job.descendants()):
            with contextlib.suppress(ProcessLookupError):
                os.kill(children[-1], signal.SIGKILL)  # as when one node dies
        else:
            job.kill()
        assert job.wait() in (0, -signal.SIGKILL, 128 + signal.SIGKILL), job.output
        return bool(job.wait())


def check(verb: str, kills: int, chance: random.Random, work: Path) -> None:
    data = careful(time__scheme="bdf2", time__step=0.001, time__end=0.001 * STEPS, output__every=2)
    case, unbroken, folder = write_case(work / "case.toml", data), work / "unbroken", work / "killed"
    cli(verb, case, "-o", unbroken)
    hits = stored = 0
    for step in sorted(min(max(round(chance.uniform(-0.1, 1.1) * STEPS), 0), STEPS) for _ in range(kills)):
        ranks = chance.randint(1, 3)
        hit = kill_once(verb, case, folder, ranks, step, chance)
        before, stored, hits = stored, stored_steps(folder, unbroken, STEMS[verb])[0], hits + hit
        assert stored >= before, "a stored step was lost"
        fate = "killed" if hit else "ended before its kill"
        print(f"{verb} on {ranks} rank(s) {fate} after step {step}: {stored} saved fields open and agree", flush=True)
    cli(verb, case, "-o", folder, "--restart", ranks=2)
    worst = assert_same_results(folder, unbroken, verb)
    print(f"{verb}: {hits} kills in {STEPS} steps, no step lost or doubled, fields within {worst:.1e} K")


def main() -> None:
    parser = argparse.ArgumentParser(prog="tools/kill-check")
    parser.add_argument("--kills", type=int, default=20, help="for each of run and dns")
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    chance = random.Random(arguments.seed)
    for verb in STEMS:
        with tempfile.TemporaryDirectory() as work:
            check(verb, arguments.kills, chance, Path(work))


if __name__ == "__main__":
    main()
