"""A run that is stopped or killed, then continued on other ranks, equals an unbroken one."""

import random
import shutil
import signal

import h5py
import numpy as np
import pytest
from cluster.runs import (
    STEMS,
    assert_same_results,
    careful,
    contents,
    ends_with,
    solve,
    stop_at_step,
    stored_steps,
    with_mishap,
)
from support import cli, command, one_message, summary_of, write_case

import hpchoms

BDF2 = {"time__scheme": "bdf2"}
ADAPTIVE = {"time__adaptive": True, "time__tolerance": 10.0}


@pytest.mark.parametrize(
    ("verb", "changes", "before", "after"),
    [
        pytest.param("run", BDF2 | {"output__every": 3}, 1, 3, id="macro-bdf2"),
        pytest.param("run", ADAPTIVE, 2, 1, id="macro-adaptive"),
        pytest.param("dns", BDF2 | ADAPTIVE, 3, 1, id="dns-bdf2-adaptive"),
        pytest.param("dns", {"dim": 3, "cell__period": 0.5, "time__end": 0.06}, 1, 2, id="dns-3d"),
    ],
)
def test_restart_on_other_ranks(tmp_path, verb, changes, before, after):
    case, folder = write_case(tmp_path / "case.toml", careful(**changes)), tmp_path / "broken"
    solve(verb, case, tmp_path / "unbroken")
    assert "at step 4," in one_message(stop_at_step(3, verb, case, folder, before))
    if after == 1:
        solve(verb, case, folder, restart=True)
    else:
        assert "going on from step 4," in cli(verb, case, "-o", folder, "--restart", ranks=after).stdout
    assert_same_results(folder, tmp_path / "unbroken", verb)


def test_offline_stage_keeps_its_finished_temperatures(tmp_path):
    chosen = {"min": 300.0, "max": 1200.0, "count": 40}
    case = write_case(tmp_path / "case.toml", careful(offline__temperatures=chosen))
    words = command("offline", case, "-o", tmp_path / "broken", ranks=2)
    assert "offline stage" in one_message(ends_with(3, with_mishap(words, "SIGTERM", "*/library.parts/*", 3)))

    assert 0 < hpchoms.run_offline(case, tmp_path / "broken")["stages"]["offline"]["solved"] <= 38
    hpchoms.run_offline(case, tmp_path / "unbroken")
    with h5py.File(tmp_path / "broken/library.h5") as library, h5py.File(tmp_path / "unbroken/library.h5") as right:
        for name in ("temperature", "functions", "moments"):
            np.testing.assert_allclose(library[name], right[name], atol=1e-7 * np.abs(right[name]).max())
    assert not (tmp_path / "broken/library.parts").exists()


@pytest.mark.parametrize(("verb", "seed"), [("run", 1), ("dns", 2)])
def test_kills_lose_no_step(case, unbroken, tmp_path, verb, seed):
    """One kill before each of a checkpoint's three files is put in place."""
    chance, stored = random.Random(seed), 0
    moments = ["*.steps/*", "*.checkpoint.h5", "*.xdmf"]
    for pattern, ranks in zip(chance.sample(moments, 3), chance.sample([1, 1, 2], 3), strict=True):
        words = command(verb, case, "-o", tmp_path, "--restart", ranks=ranks)
        killed = (-signal.SIGKILL, 128 + signal.SIGKILL, signal.SIGKILL)  # alone, by Open MPI, by MPICH
        ends_with(killed, with_mishap(words, "SIGKILL", pattern, chance.randint(2, 3)))
        before, stored = stored, stored_steps(tmp_path, unbroken[verb], STEMS[verb])[0]
        assert stored > before
    solve(verb, case, tmp_path, restart=True)
    assert_same_results(tmp_path, unbroken[verb], verb)


@pytest.mark.parametrize("verb", STEMS)
def test_a_finished_run_goes_on_to_a_later_end(tmp_path, verb):
    # Left to itself, the library's range would depend on the end.
    fixed = {"offline__temperatures": {"min": 300.0, "max": 1200.0, "count": 3}}
    short, long = (write_case(tmp_path / f"{end}.toml", careful(time__end=end, **fixed)) for end in (0.03, 0.06))
    solve(verb, long, tmp_path / "unbroken")
    solve(verb, short, tmp_path / "extended")
    solve(verb, long, tmp_path / "extended", restart=True)
    assert_same_results(tmp_path / "extended", tmp_path / "unbroken", verb)


@pytest.mark.parametrize("verb", STEMS)
@pytest.mark.parametrize(
    "change", ["phases.fibre.conductivity=3", "source=1e5", "time.step=0.005", "time.end=0.05", "cell.divisions=4"]
)
def test_a_changed_case_is_refused_by_name(case, unbroken, tmp_path, verb, change):
    folder = shutil.copytree(unbroken[verb], tmp_path / "copy")
    with pytest.raises(hpchoms.InputError, match=change.split("=")[0]):
        solve(verb, hpchoms.load_case(case, [change]), folder, restart=True)
    assert contents(folder) == contents(unbroken[verb])


def test_output_settings_may_change(case, unbroken, tmp_path):
    folder = shutil.copytree(unbroken["dns"], tmp_path / "copy")
    solve("dns", hpchoms.load_case(case, ["time.end=0.14", "output.every=2"]), folder, restart=True)
    assert (folder / "dns.xdmf").read_text().count("<Time ") == 11 + 2


@pytest.mark.parametrize("verb", STEMS)
def test_a_finished_run_is_replaced_only_on_request(case, unbroken, tmp_path, verb):
    folder = shutil.copytree(unbroken[verb], tmp_path / "copy")
    shorter = hpchoms.load_case(case, ["time.end=0.02"])
    with pytest.raises(hpchoms.InputError, match="finished.*overwrite"):
        solve(verb, shorter, folder)
    assert contents(folder) == contents(unbroken[verb])

    solve(verb, shorter, folder, overwrite=True)
    assert summary_of(folder)["stages"][STEMS[verb]]["steps"] == 2
    assert len(list((folder / f"{STEMS[verb]}.steps").iterdir())) == 2
