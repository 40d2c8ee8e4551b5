"""What the terminal and the log say: warnings, progress, advice and the estimate."""

import logging

import pytest
from mpi4py import MPI
from support import cli, composite, summary_of, write_case

import hpchoms
from hpchoms.accuracy.estimate import estimate_error, l2_in_words
from hpchoms.accuracy.micro import scales_of
from hpchoms.accuracy.refinement import next_case
from hpchoms.cli.arguments import build_parser
from hpchoms.cli.commands import perform
from hpchoms.micro.polish import Polisher
from hpchoms.parallel.progress import Progress
from hpchoms.workflows.zoom import stored_solution


def test_each_warning_is_in_the_log_once(tmp_path):
    case = write_case(tmp_path / "case.toml", composite(time__end=0.02, cell__period=0.5, cell__divisions=4))
    cli("run", case, "-o", tmp_path / "out", "--", "-macro_no_such_option", ranks=2)
    warnings, log = summary_of(tmp_path / "out")["warnings"], (tmp_path / "out/hpchoms.log").read_text()
    assert len(warnings) > 1 and all(log.count(f" Warning: {text}\n") == 1 for text in warnings)


def test_a_second_command_in_one_process_says_each_line_once(tmp_path, capsys, caplog):
    caplog.set_level(logging.INFO, "hpchoms")  # which puts the level back afterwards
    case = write_case(tmp_path / "case.toml", composite(cell__divisions=4))
    for folder in ("first", "second"):
        perform(build_parser().parse_args(["offline", str(case), "-o", str(tmp_path / folder)]))
        assert capsys.readouterr().out.count("offline: a cell of") == 1


def test_progress_shows_the_start_of_a_long_stage(monkeypatch, caplog):
    monkeypatch.setattr("hpchoms.parallel.progress._QUIET_SECONDS", -1.0)
    monkeypatch.setattr("hpchoms.parallel.progress.on_terminal", lambda: False)
    with caplog.at_level(logging.INFO, "hpchoms"), Progress(MPI.COMM_SELF, "macro") as progress:
        for step in (0, 3, 40, 510, 4240):
            progress.update(step / 10_000, f"step {step}")
    shown = ["step 0", "0.030% step 3", "0.40% step 40", "5.1% step 510", "42% step 4240"]
    assert caplog.messages == [f"macro: {text}" for text in shown]


@pytest.mark.parametrize("route", ["patches", "sampled_dns"])
def test_a_bar_over_the_tolerance_asks_for_more_work_and_not_for_a_lower_tolerance(route):
    budget = {"model": 5.0, "macro_mesh": 0.1, "time_step": 0.0, "cell_mesh": 0.1}
    spot = {"temperature": 400.0, "phase": "fibre", "uncertainty": 5.2, "budget": budget}
    summary = {"hot_spot": spot | {"over_run": spot}, "probes": [], "accuracy": {"allowed": 1.0, "route": route}}
    finer, advice = next_case(hpchoms.parse_case(composite()), summary, (), 1.0)
    problem, cure = advice.split(": ")
    assert finer is None and "5.2 K, exceeds the 1.0 K of accuracy.tolerance" in problem
    assert cure.startswith("raise accuracy.effort") and "tolerance" not in cure


def test_the_l2_error_that_is_shown_does_not_shrink_with_the_level_of_temperature(tmp_path):
    entries = []
    for level in (300.0, 30_000.0):
        phases = {"matrix": {"conductivity": 100.0}, "fibre": {"conductivity": 1.0}}
        walls = [{"on": "all", "temperature": level}]
        case = composite(time=None, initial_temperature=None, source=2e4, phases=phases, boundary=walls)
        summary = hpchoms.run(hpchoms.parse_case(case), tmp_path / str(level))
        solution = stored_solution(tmp_path / str(level))
        estimate = estimate_error(Polisher(solution, scales_of(solution, MPI.COMM_SELF)), MPI.COMM_SELF)
        entries.append(estimate.entry(summary["hot_spot"]["temperature"] - level))
    cool, hot = entries
    assert hot["l2"] < cool["l2"] / 50 and hot["rms"] == pytest.approx(30_000 * hot["l2"], rel=1e-2)
    assert hot["rms_over_span"] == pytest.approx(cool["rms_over_span"], rel=1e-2) and cool["rms_over_span"] > 1e-3
    assert l2_in_words(cool)[1] == f"or {100 * cool['rms_over_span']:.2g} % of the span"
    assert l2_in_words({"l2": 0.0031}) == ("0.31 %", "of the absolute temperature")
