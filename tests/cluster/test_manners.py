"""hpchoms as a guest in someone's Python process."""

import pickle
import signal
import sys
import types

import pytest
from cluster.runs import careful, ends_with
from support import launcher, write_case

import hpchoms
from hpchoms.errors import naming_flags, option
from hpchoms.io.series import Series, SeriesWriter
from hpchoms.parallel.signals import catching, stop_requested

LEAVES_NO_TRACE = """
import os, signal, subprocess, sys

def state():
    masks = [int(line.split()[1], 16) for line in open("/proc/self/status") if line.startswith(("SigIgn", "SigCgt"))]
    inherited = sorted(subprocess.check_output(["env", "-0"]).split(b"\\0"))
    return [mask % 2**31 for mask in masks], [signal.getsignal(n) for n in range(1, 32)], dict(os.environ), inherited

for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "H5PY_ALWAYS_USE_MPI"):
    os.environ.pop(name, None)
signal.signal(signal.SIGTERM, lambda *_: print("our own handler"))
before = state()
import hpchoms
assert state() == before
hpchoms.run(*sys.argv[1:3])
assert state() == before, set(state()[3]) ^ set(before[3])

signal.raise_signal(signal.SIGTERM)
reading, writing = os.pipe()
os.close(reading)
try:
    os.write(writing, b"x")
except BrokenPipeError:
    print("survived the pipe", flush=True)
subprocess.run([*sys.argv[3:], "echo", "launched"], check=True)
"""


def test_a_call_leaves_handlers_and_environment_as_they_were(tmp_path):
    fibre = {"phase": "fibre", "shape": "ball", "center": [0.5, 0.5], "radius": 0.3}  # which takes Gmsh
    data = careful(time__end=0.01, cell__inclusions=[fibre], cell__divisions=None, cell__mesh_size=0.2)
    case = write_case(tmp_path / "case.toml", data)
    output = ends_with(0, [sys.executable, "-c", LEAVES_NO_TRACE, case, tmp_path / "out", *launcher(2)])
    assert output.splitlines() == ["our own handler", "survived the pipe", "launched", "launched"]
    assert "macro: " in (tmp_path / "out/hpchoms.log").read_text()


def test_public_functions_keep_their_identity_and_help():
    assert pickle.loads(pickle.dumps(hpchoms.run)) is hpchoms.run
    assert hpchoms.run.__name__ == "run" and "restart" in hpchoms.run.__doc__


def test_a_notebook_shows_progress_and_a_script_does_not(case, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("logging.root.handlers", [])  # pytest's own
    hpchoms.run_dns(case, tmp_path / "script")
    assert capsys.readouterr().out == ""
    monkeypatch.setitem(sys.modules, "ipykernel", types.ModuleType("ipykernel"))
    for folder in ("first", "second"):
        hpchoms.run_dns(case, tmp_path / folder)
        shown = capsys.readouterr().out
        assert shown.count("dns: ") == 1 and "% |" in shown


def test_options_are_named_as_the_user_writes_them():
    def names():
        return [option("box"), option("restart", True), option("time", 0.5), option("effective_only", True)]

    assert names() == ["box", "restart=True", "time=0.5", "effective_only=True"]
    with naming_flags():
        assert names() == ["--box", "--restart", "--time 0.5", "--effective-only"]
    assert option("output") == "output"


@pytest.fixture
def keyboard():
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler


@pytest.mark.usefixtures("keyboard")
def test_ctrl_c_gives_a_checkpoint(case, tmp_path, monkeypatch):
    add = SeriesWriter.add

    def interrupted(self, record, *more, **options):
        if record.number == 3:
            signal.raise_signal(signal.SIGINT)
        add(self, record, *more, **options)

    monkeypatch.setattr(SeriesWriter, "add", interrupted)
    with pytest.raises(hpchoms.Stopped, match="Ctrl-C .* at step 3,.* restart=True"):
        hpchoms.run_dns(hpchoms.load_case(case, ["output.checkpoint_every=100"]), tmp_path)
    assert Series(tmp_path, "dns").records[-1].number == 3


@pytest.mark.usefixtures("keyboard")
@pytest.mark.parametrize(("presses", "reached"), [(1, ["press", "end"]), (2, ["press"])])
def test_a_late_ctrl_c_is_passed_on_and_a_second_acts_at_once(presses, reached):
    done = []
    with pytest.raises(KeyboardInterrupt), catching():
        for _ in range(presses):
            signal.raise_signal(signal.SIGINT)
            done.append("press")
        done.append("end")
    assert done == reached and not stop_requested()
