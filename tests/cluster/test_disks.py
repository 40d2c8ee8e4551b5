"""A full disk and a read-only folder give one clear message, and lose nothing."""

import os
import shutil
import subprocess

import pytest
from cluster.runs import STEMS, assert_same_results, contents, ends_with, solve, stored_steps, with_mishap
from support import command, one_message

# The mount is private and goes with the job, so its files are copied out.
ON_SMALL_DISK = 'mount -t tmpfs -o size=2m none "$1" && { "${@:3}"; status=$?; cp -a "$1/." "$2"; exit $status; }'


def works(words):
    return shutil.which(words[0]) and subprocess.run(words, capture_output=True).returncode == 0


@pytest.mark.parametrize(("verb", "ranks"), [("run", 1), ("dns", 2)])
def test_a_full_disk(case, unbroken, tmp_path, verb, ranks):
    disk, folder, whole = tmp_path / "disk", tmp_path / "folder", unbroken[verb]
    disk.mkdir()
    folder.mkdir()
    private = ["unshare", "--mount", *(["--map-root-user"] if os.geteuid() else [])]
    small = [*private, "bash", "-c", ON_SMALL_DISK, "bash", str(disk), str(folder)]
    if works([*small, "true"]):
        words = with_mishap([*small, *command(verb, case, "-o", disk, ranks=ranks)], "fill", "*.checkpoint.h5", 4)
        reason = "No space left on device"
    else:
        words = with_mishap(command(verb, case, "-o", folder, ranks=ranks), "limit", "*.checkpoint.h5", 4)
        reason = "File too large"

    message = one_message(ends_with(1, words))
    assert reason in message and str(tmp_path) in message and "--restart" in message
    assert 2 <= stored_steps(folder, whole, STEMS[verb])[0] < 11
    solve(verb, case, folder, restart=True)
    assert_same_results(folder, whole, verb)


@pytest.mark.parametrize(("verb", "ranks"), [("dns", 1), ("run", 2)])
def test_a_read_only_folder(case, unbroken, tmp_path, verb, ranks):
    ordinary = [] if os.geteuid() else ["setpriv", "--bounding-set=-dac_override", "--inh-caps=-dac_override"]
    folder = shutil.copytree(unbroken[verb], tmp_path / "copy")
    folder.chmod(0o555)
    try:
        if not works([*ordinary, "sh", "-c", '! touch "$0"', str(folder / "new")]):
            pytest.skip("permissions do not bind this user")
        output = ends_with(2, [*ordinary, *command(verb, case, "-o", folder, "--overwrite", ranks=ranks)])
    finally:
        folder.chmod(0o755)
    assert f"cannot write to the folder {folder}" in one_message(output)
    assert contents(folder) == contents(unbroken[verb])
