"""What differs between nodes, or takes long on many: imports, serial steps, file names and checkpoints."""

import os
import signal
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
from cluster.runs import Job, assert_same_results, careful, ends_with
from support import command, composite, launcher, one_message, write_case

import hpchoms
from hpchoms.io import series
from hpchoms.io.mpi_io import create_striped, hints_for
from hpchoms.parallel.compiled import _publish
from hpchoms.stages import folder, recorder

# The last rank lacks a module, as a node with another installation does.
LACKING = (
    "import os, sys; rank = os.environ.get('OMPI_COMM_WORLD_RANK', os.environ.get('PMI_RANK'));"
    "sys.modules.update({sys.argv[1]: None} if rank == '1' else {}); import hpchoms, hpchoms.cli;"
)


@pytest.mark.parametrize(
    ("module", "call"),
    [
        ("petsc4py", "sys.exit(hpchoms.cli.main(['check', sys.argv[2]]))"),
        ("h5py", "from mpi4py import MPI; hpchoms.check(sys.argv[2])"),
    ],
    ids=["command", "script"],
)
def test_an_import_that_fails_on_one_rank_ends_the_job(case, module, call):
    message = one_message(ends_with(1, [*launcher(2), sys.executable, "-c", LACKING + call, module, case]))
    assert module in message and "on rank 1" in message


def test_gmsh_obeys_a_stop_signal(tmp_path):
    ball = {"ball": {"center": [0, 0, 0], "radius": 1}, "mesh_size": 0.01}  # many minutes' work
    case = write_case(tmp_path / "case.toml", composite(3, domain=ball))
    with Job(command("dns", case, "-o", tmp_path / "out")) as job:
        process = Path(f"/proc/{job.process.pid}")

        def seconds():
            return int((process / "stat").read_text().split()[13]) / os.sysconf("SC_CLK_TCK")

        job.wait_until(lambda: os.readlink(process / "fd/2") == os.devnull)  # as while Gmsh works
        started = seconds()
        job.wait_until(lambda: seconds() > started + 0.3)
        job.process.send_signal(signal.SIGTERM)
        assert job.wait() == 3 and "while the part was being meshed" in one_message(job.output)


def test_a_kernel_that_another_node_has_published_stays(tmp_path):
    for name in ("first", "second"):
        (tmp_path / name).write_text(name)
        _publish(tmp_path / name, tmp_path / "kernel.so")
    assert (tmp_path / "kernel.so").read_text() == "first"


def test_a_colon_in_the_path_and_hints_under_romio(case, unbroken, tmp_path):
    variables = {"OMPI_MCA_io": "^ompio", "HPCHOMS_IO_HINTS": "striping_factor=2"}
    ends_with(0, command("dns", case, "-o", tmp_path / "12:30", ranks=2), variables)
    assert_same_results(Path(tmp_path / "12:30").rename(tmp_path / "moved"), unbroken["dns"], "dns")


def test_large_files_are_created_with_stripes_unless_the_user_has_other_hints(tmp_path, monkeypatch):
    assert hints_for(10**6, 1000) == {} and hints_for(10 << 30, 1000)["striping_factor"] == "10"
    create_striped(tmp_path / "large", 10 << 30, 1000)
    assert (tmp_path / "large").exists()
    monkeypatch.setenv("HPCHOMS_IO_HINTS", "striping_factor=4, cb_nodes=2")
    assert hints_for(10**6, 2) == {"striping_factor": "4", "cb_nodes": "2"}
    monkeypatch.setenv("HPCHOMS_IO_HINTS", "32")
    with pytest.raises(hpchoms.InputError, match="KEY=VALUE"):
        hints_for(10**6, 2)


def test_slow_checkpoints_take_under_a_twentieth_of_the_time(solve, monkeypatch):
    """On a clock by which a step takes 100 s and a checkpoint 50 s. Memory is full after every step."""
    clock, stored, add, checkpoint = [0.0], [], series.SeriesWriter.add, series.SeriesWriter.checkpoint

    def slow_step(*arguments):
        clock[0] += 100
        add(*arguments)

    def slow_checkpoint(writer, states, shells, notes):
        clock[0] += 50
        stored.append(notes["number"])
        checkpoint(writer, states, shells, notes)

    monkeypatch.setattr(recorder, "time", SimpleNamespace(monotonic=lambda: clock[0]))
    monkeypatch.setattr(series.SeriesWriter, "add", slow_step)
    monkeypatch.setattr(series.SeriesWriter, "checkpoint", slow_checkpoint)
    monkeypatch.setattr(series, "_BUFFER_BYTES", 0)
    result = solve(careful(time__end=0.25, cell__divisions=4, output__checkpoint_every=None), "run_dns")["folder"]
    assert stored == [1, 12, 23, 25]
    assert [record.number for record in series.Series(result, "dns").records] == list(range(26))


def test_a_warning_that_asks_for_effort_tells_what_the_job_affords(solve, monkeypatch):
    monkeypatch.setattr(folder, "available_bytes", lambda comm: 1e12)
    accuracy = {"tolerance": 1e-5, "refine": True, "effort": 1e-3}
    warnings = solve(composite(time=None, source=2e5, cell__divisions=4, accuracy=accuracy))["warnings"]
    assert any("1,000 GB of memory would allow accuracy.effort = 250." in text for text in warnings), warnings


def test_the_job_scripts_end_a_step_whose_rank_was_killed():
    scripts = list((Path(__file__).parents[2] / "jobs").glob("*.sbatch"))
    assert scripts and all("--kill-on-bad-exit" in script.read_text() for script in scripts)
