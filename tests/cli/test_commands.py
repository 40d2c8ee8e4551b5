"""The command line as a user meets it."""

import os
import pty
import re
import subprocess
import sys

import numpy as np
import pytest
from support import ENVIRONMENT, changed, cli, command, composite, frames, one_message, summary_of, write_case

import hpchoms
from hpchoms.parallel.plex import has_package


def test_run_on_two_ranks_then_zoom_on_three(tmp_path):
    case, out = write_case(tmp_path / "case.toml", composite(3, title='<a "b"> & c')), tmp_path / "my results"
    done = cli("run", case, "-o", out, "--set", "time.end=0.04", "--set", "output.every=2", ranks=2)
    summary = summary_of(out)
    assert done.stdout.count("Hot spot") == 1 and "\r" not in done.stdout
    assert f"Hot spot   {summary['hot_spot']['temperature']:.6g} K, " in done.stdout and "in fibre at" in done.stdout
    assert (summary["format"], summary["ranks"]) == (1, 2)
    assert hpchoms.load_case(out / "resolved.toml").time.end == 0.04
    assert "macro: 729 nodes" in (out / "hpchoms.log").read_text()
    for stem, name, field in (("macro", "temperature", "homogenized"), ("micro", "second_order", "second_order")):
        times, peaks = zip(*((time, mesh[name].max()) for time, mesh in frames(out / f"{stem}.xdmf")), strict=True)
        assert times == pytest.approx([0, 0.02, 0.04])
        assert [peaks[0], peaks[-1]] == pytest.approx([300, summary["fields"][field]["max"]])
    cli("zoom", out, "--box", "-1e-3", 0, 0, 1, 1, 1, "--polish", ranks=3)
    [(_, mesh)] = frames(out / "zoom.xdmf")
    assert mesh["polished"].max() == pytest.approx(summary["hot_spot"]["temperature"], abs=0.02)


def test_petsc_options_reach_each_solver(tmp_path):
    case = write_case(tmp_path / "case.toml", composite(time__end=0.01))
    options = ["-cell_pc_type", "jacobi", "-cell_ksp_view", "-macro_snes_view", "-macro_pc_type", "sor"]
    environment = {"PETSC_OPTIONS": "-dns_ksp_type gmres -dns_ksp_view"}
    out = cli("compare", case, "-o", tmp_path / "out", "--", *options, env=environment).stdout
    for owner, kind in (
        ("PC Object: (cell_)", "jacobi"),
        ("PC Object: (macro_)", "sor"),
        ("KSP Object: (dns_)", "gmres"),
    ):
        assert f"type: {kind}" in out.split(owner)[1].splitlines()[1]


@pytest.mark.parametrize(("kind", "shown"), [("eisenstat", "type: eisenstat"), ("hypre", "HMIS")])
def test_a_chosen_preconditioner_gives_the_same_answer(tmp_path, solve, kind, shown):
    if kind == "hypre" and not has_package(kind):
        pytest.skip("this PETSc has no hypre")
    case = composite(time__end=0.02, method__tolerance=1e-6)
    path = write_case(tmp_path / "case.toml", case)
    assert shown in cli("dns", path, "-o", tmp_path / "out", "--", "-dns_pc_type", kind, "-dns_ksp_view").stdout
    found = summary_of(tmp_path / "out")["fields"]["dns"]["max"]
    assert found == pytest.approx(solve(case, "run_dns")["fields"]["dns"]["max"], abs=1e-4)


@pytest.mark.parametrize(
    ("option", "value", "reason", "ranks"),
    [("-macro_ksp_rtol", "tight", "no numeric value", 1), ("-cell_pc_type", "nosuch", "PC type nosuch", 3)],
)
def test_a_refused_petsc_option_gets_status_2_and_one_message(tmp_path, option, value, reason, ranks):
    path = write_case(tmp_path / "case.toml", composite())
    message = one_message(cli("run", path, "-o", tmp_path / "out", "--", option, value, ranks=ranks, status=2))
    assert reason in message and message.endswith(f"{option} {value}")


def test_a_missing_options_file_is_named(tmp_path):
    path = write_case(tmp_path / "case.toml", composite())
    done = cli("check", path, "--", "-options_file", tmp_path / "absent.txt", status=2)
    assert "PETSc did not start" in one_message(done) and "absent.txt" in done.stderr


def test_petsc_options_that_nothing_reads_get_a_warning(tmp_path):
    path = write_case(tmp_path / "case.toml", composite(time__end=0.01))
    options = ["-cell_pc_type", "jacobi", "-macro_snes_monitor", "-macro_pc_tpye", "sor", "-ksp_rtol", "1e-3"]
    out = cli("run", path, "-o", tmp_path / "out", "--", *options, ranks=3).stdout
    assert sorted(re.findall(r"no solver read (\S+)\. It (\w+)", out)) == [
        ("-ksp_rtol", "needs"),
        ("-macro_pc_tpye", "is"),
    ]


@pytest.mark.parametrize(
    ("change", "words", "ranks"),
    [
        ({"time__stpe": 1}, "step", 3),
        ({"phases__fibre__conductivity": [[1, 2], [2, 1]]}, "phases.fibre.conductivity", 1),
        ({"cell": {"period": 0.25, "mesh": "empty.msh"}}, "empty.msh", 3),
        ({"domain": {"mesh": "part.geo", "mesh_size": 0.2}, "boundary": [{"on": "hott", "flux": 1}]}, "'hot'", 3),
        ({"domain": {"mesh": "part.geo", "mesh_size": 0.2}, "output__probes": [[3, 3]]}, "output.probes.0", 1),
    ],
)
def test_bad_input_gets_status_2_and_one_message(tmp_path, change, words, ranks):
    (tmp_path / "empty.msh").touch()
    (tmp_path / "part.geo").write_text(
        'SetFactory("OpenCASCADE"); Rectangle(1) = {0,0,0,1,1}; Physical Curve("hot") = {1};\n'
    )
    case = write_case(tmp_path / "case.toml", composite(**change))
    assert words in one_message(cli("run", case, "-o", tmp_path / "out", ranks=ranks, status=2))
    assert not (tmp_path / "out" / "library.h5").exists()


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_mistyped_flag(ranks):
    assert "--restrat" in one_message(cli("run", "case.toml", "--restrat", ranks=ranks, status=2))


@pytest.mark.parametrize(("period", "words"), [(1e-3, "64,048,012,001 nodes"), (1 / 300, "GB of memory")])
def test_a_dns_that_cannot_fit_is_refused_with_its_size(tmp_path, period, words):
    with pytest.raises(hpchoms.InputError, match=words):
        hpchoms.run_dns(hpchoms.parse_case(composite(3, cell__period=period)), tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_every_example_can_be_written_out_and_checked(tmp_path):
    listed = cli("examples").stdout
    for name in hpchoms.list_examples():
        assert name in listed
        assert hpchoms.check(hpchoms.write_example(name, tmp_path))["macro"]["nodes"] > 1000
    assert "1,003,003,001" in cli("check", tmp_path / "million.toml").stdout
    (tmp_path / "panel.toml").write_text("mine")
    assert "exists" in one_message(cli("examples", "panel", "-o", tmp_path, status=2))
    assert (tmp_path / "panel.toml").read_text() == "mine"


def test_offline_needs_only_phases_and_cell(tmp_path):
    data = changed(
        composite(), domain=None, boundary=None, time=None, output=None, source=None, initial_temperature=None
    )
    done = cli("offline", write_case(tmp_path / "cell.toml", data), cwd=tmp_path)
    effective = summary_of(tmp_path / "results" / "cell")["effective"]
    assert effective["heat_capacity"] == pytest.approx(np.full(len(effective["temperature"]), 3.75))
    assert f"{effective['conductivity'][0][0][0]:.6g}" in done.stdout


def test_doctor(tmp_path):
    assert "All that is needed works." in cli("doctor", ranks=2, cwd=tmp_path).stdout
    (tmp_path / "slepc4py.py").write_text("raise ImportError('hidden')")
    assert "python3-slepc4py" in cli("doctor", env={"PYTHONPATH": str(tmp_path)}, status=1, cwd=tmp_path).stdout


def test_help_loads_nothing_heavy_and_the_api_is_complete():
    script = "import sys, hpchoms.cli; print({'numpy', 'petsc4py', 'mpi4py', 'pydantic'} & set(sys.modules))"
    assert (
        subprocess.run([sys.executable, "-c", script], env=ENVIRONMENT, capture_output=True, text=True).stdout
        == "set()\n"
    )
    assert all(getattr(hpchoms, name) for name in hpchoms.__all__)


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_terminal_gets_progress_bars(tmp_path, ranks):
    case = write_case(tmp_path / "case.toml", composite())
    screen, terminal = pty.openpty()
    words = command("dns", case, "-o", tmp_path / "out", ranks=ranks)
    subprocess.run(words, env=ENVIRONMENT, stdin=subprocess.DEVNULL, stdout=terminal, check=True, timeout=120)
    os.close(terminal)
    with open(screen, "rb", buffering=0) as shown:
        assert b"\rdns         0% |" in shown.read(4096)
