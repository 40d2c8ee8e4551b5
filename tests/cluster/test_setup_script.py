"""tools/setup chooses its route, and says what is missing when none is open."""

import os
import shutil
import subprocess
import sys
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
    environment = os.environ | {"HPCHOMS_PYTHON": "", "HPCHOMS_STACK": "", "PYTHONPATH": ""} | variables
    done = subprocess.run(
        [checkout / "tools/setup"], env=environment, cwd="/", capture_output=True, text=True, **options
    )
    assert done.returncode == 1 and not (checkout / ".venv").exists(), done.stdout + done.stderr
    return done.stderr


def test_without_root_or_a_compiler_it_tries_the_wheels_then_gives_the_command_for_root(checkout):
    stand_ins = {"dpkg-query": 'case "$*" in *libosmesa6|*gcc) ;; *) echo installed;; esac', "sudo": "exit 1"}
    for name, script in (stand_ins | {"apt-get": "exit 1"}).items():
        (checkout / name).write_text(f"#!/bin/sh\n{script}\n")
        (checkout / name).chmod(0o755)
    for name in ("bash", "dirname", "readlink", "grep"):
        (checkout / name).symlink_to(shutil.which(name))
    nobody = {} if os.geteuid() else {"user": 65534}
    message = refusal(checkout, {"PATH": str(checkout), "CC": ""}, **nobody)
    assert "from wheels" in message and "a C compiler" in message
    assert "apt-get install --no-install-recommends gcc libosmesa6\n" in message


def test_on_another_python_it_names_the_missing_modules(checkout):
    venv.create(checkout / "bare", symlinks=True)
    message = refusal(checkout, {"HPCHOMS_PYTHON": str(checkout / "bare/bin/python")})
    assert all(name in message for name in ("petsc4py", "slepc4py", "mpi4py", "h5py", "HPCHOMS_STACK=wheels"))


def listed(*words):
    done = subprocess.run([sys.executable, TOOLS / "system_stack.py", *words], capture_output=True, text=True)
    return done.stdout.split()


def test_pip_is_never_asked_for_what_would_hide_the_stack():
    system, wheels = (" ".join(listed("requirements", stack)) for stack in ("system", "wheels"))
    assert "gmsh" in system and not any(name in system for name in ("numpy", "scipy", "4py", "h5py", "mpich"))
    assert all(name in wheels for name in ("dolfinx-solver-real", "h5py", "mpich")) and "petsc4py" not in wheels


def test_every_package_declares_its_lowest_version():
    lowest = listed("lowest")
    assert lowest and all("==" in line for line in lowest)
