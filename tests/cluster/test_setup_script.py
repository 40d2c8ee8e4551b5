"""tools/setup says what is missing when it cannot install it."""

import os
import shutil
import subprocess
import tempfile
import venv
from pathlib import Path

import pytest

TOOLS = Path(__file__).parents[2] / "tools"


@pytest.fixture
def checkout():
    """Not under pytest's own folder, which other users cannot enter."""
    with tempfile.TemporaryDirectory() as name:
        Path(name).chmod(0o755)
        shutil.copytree(TOOLS, Path(name, "tools"))
        yield Path(name)


def refusal(checkout, variables, **options):
    environment = os.environ | {"HPCHOMS_PYTHON": "", "PYTHONPATH": ""} | variables
    done = subprocess.run(
        [checkout / "tools/setup"], env=environment, cwd="/", capture_output=True, text=True, **options
    )
    assert done.returncode == 1 and not (checkout / ".venv").exists(), done.stdout + done.stderr
    return done.stderr


def test_without_root_it_gives_the_command_for_the_missing_packages(checkout):
    stand_ins = {"dpkg-query": 'case "$*" in *libosmesa6|*gcc) ;; *) echo installed;; esac', "sudo": "exit 1"}
    for name, script in (stand_ins | {"apt-get": "exit 1"}).items():
        (checkout / name).write_text(f"#!/bin/sh\n{script}\n")
        (checkout / name).chmod(0o755)
    nobody = {} if os.geteuid() else {"user": 65534}
    message = refusal(checkout, {"PATH": f"{checkout}:/usr/bin:/bin"}, **nobody)
    assert "apt-get install --no-install-recommends gcc libosmesa6\n" in message


def test_on_another_python_it_names_the_missing_modules(checkout):
    venv.create(checkout / "bare", symlinks=True)
    message = refusal(checkout, {"HPCHOMS_PYTHON": str(checkout / "bare/bin/python")})
    assert all(name in message for name in ("petsc4py", "slepc4py", "mpi4py", "h5py", "docs/install.md"))
