"""Start, disturb and compare whole jobs. tools/kill-check and tools/slurm-check use these too."""

import contextlib
import os
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from support import ENVIRONMENT, changed, command, composite, frames, summary_of, table_of

import hpchoms

STEMS = {"run": "macro", "dns": "dns"}
PATIENCE = 240  # seconds; only a job that hangs takes so long
KELVIN = 1e-4  # what restarts may differ by, at the tolerance of `careful`


def careful(dim=2, **changes):
    """A case that stores every step, solved so tightly that any state lost in a restart shows."""
    case = composite(dim, method__tolerance=1e-7, method__estimate_cells=2, output__every=1, output__checkpoint_every=1)
    return changed(case, **changes)


def solve(verb, case, folder, **flags):
    """In this process, which saves starting one."""
    return {"run": hpchoms.run, "dns": hpchoms.run_dns}[verb](case, folder, **flags)


def with_mishap(words, what, pattern, count=1, *, rank=0, event="os.rename"):
    """The `command` in `words`, run through mishap.py."""
    at = words.index(sys.executable) + 1
    script = str(Path(__file__).with_name("mishap.py"))
    return [*words[:at], script, what, str(rank), event, pattern, str(count), *words[at + 2 :]]


def hear_ctrl_c():
    """A suite that runs in a script's background would hand down a deaf ear."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


class Job:
    """A command in the background, which does not outlive its `with` block."""

    def __init__(self, words, env=None):
        self._scratch = tempfile.TemporaryDirectory()
        self._output = Path(self._scratch.name, "output")
        # A killed Open MPI leaves its shared memory behind.
        backing = {f"OMPI_MCA_btl_{name}_backing_directory": self._scratch.name for name in ("vader", "sm")}
        with self._output.open("w") as output:
            self.process = subprocess.Popen(
                words,
                env=ENVIRONMENT | backing | (env or {}),
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                preexec_fn=hear_ctrl_c,
            )

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.kill()
        self._scratch.cleanup()

    @property
    def output(self):
        return self._output.read_text()

    def descendants(self, parent=None):
        """The ranks come last: MPICH puts a proxy between them and mpiexec."""
        with contextlib.suppress(OSError):
            lists = Path(f"/proc/{parent or self.process.pid}/task").glob("*/children")
            children = [int(pid) for path in lists for pid in path.read_text().split()]
            return children + [pid for child in children for pid in self.descendants(child)]
        return []

    def kill(self):
        if self.process.poll() is None:
            for pid in (*self.descendants(), self.process.pid):
                with contextlib.suppress(ProcessLookupError):
                    os.kill(pid, signal.SIGKILL)
            self.process.wait()

    def wait_until(self, condition):
        deadline = time.monotonic() + PATIENCE
        while not condition():
            assert (self.process.poll() is None and time.monotonic() < deadline) or condition(), self.output
            time.sleep(0.005)

    def wait(self):
        return self.process.wait(PATIENCE)


def ends_with(status, words, env=None):
    """Run to the end, assert that the exit status is (one of) `status`, and return all that was printed."""
    with Job(words, env) as job:
        assert job.wait() in np.atleast_1d(status), job.output
        return job.output


def stop_at_step(step, verb, case, folder, ranks=1):
    """Leave a run that a signal stopped just after the checkpoint of `step`."""
    words = command(verb, case, "-o", folder, ranks=ranks)
    return ends_with(3, with_mishap(words, "SIGUSR1", "*.checkpoint.h5", step))


def contents(folder):
    """Every result in a folder, by name."""
    paths = [path for path in folder.rglob("*") if path.is_file() and path.name != "hpchoms.log"]
    return {str(path.relative_to(folder)): path.read_bytes() for path in paths}


def stored_steps(folder, unbroken, stem):
    """Assert that the XDMF opens and holds the first steps of the unbroken run. Returns how many, and the error."""
    if not (folder / f"{stem}.xdmf").exists():
        return 0, 0.0
    count, worst = 0, 0.0
    expected = frames(unbroken / f"{stem}.xdmf")
    for at, mesh in frames(folder / f"{stem}.xdmf"):
        right_time, right = next(expected)
        np.testing.assert_allclose(at, right_time, rtol=1e-6)
        np.testing.assert_allclose(mesh.points, right.points, atol=1e-12)
        assert set(mesh.point_data) == set(right.point_data)
        for name in set(right.point_data) - {"heat_flux"}:
            np.testing.assert_allclose(mesh[name], right[name], rtol=0, atol=KELVIN, err_msg=f"{name} at t = {at}")
            worst = max(worst, np.abs(mesh[name] - right[name]).max())
        count += 1
    return count, worst


def assert_same_results(folder, unbroken, verb):
    """No step lost, doubled or changed, in any file. Returns the largest difference of the fields."""
    worst = 0.0
    for stem in ("macro", "micro") if verb == "run" else ("dns",):
        count, error = stored_steps(folder, unbroken, stem)
        assert count == (unbroken / f"{stem}.xdmf").read_text().count("<Time ") > 0
        worst = max(worst, error)
    probes, right_probes = (table_of(path / "probes.csv") for path in (folder, unbroken))
    assert probes.dtype.names == right_probes.dtype.names
    np.testing.assert_allclose(probes["time"], right_probes["time"], rtol=1e-6)
    np.testing.assert_allclose(probes.tolist(), right_probes.tolist(), rtol=0, atol=KELVIN)
    summary, right = summary_of(folder), summary_of(unbroken)
    assert summary["stages"][STEMS[verb]]["steps"] == right["stages"][STEMS[verb]]["steps"]
    for flow in ("stored", "supplied", "radiated", "boundary"):
        np.testing.assert_allclose(summary["energy"][flow], right["energy"][flow], rtol=1e-5, err_msg=flow)
    assert set(summary["fields"]) == set(right["fields"])
    for name, field in right["fields"].items():
        np.testing.assert_allclose(summary["fields"][name]["max"], field["max"], rtol=0, atol=KELVIN, err_msg=name)
    return worst
