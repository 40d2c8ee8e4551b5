"""For tools/setup: what a Python has, and what pip must add. Runs on the bare system Python, however old.

    pins                prints constraints that keep pip from the packages built against the system's MPI and numpy
    wheels              checks that this Python can take MPI and PETSc from wheels
    requirements STACK  prints what to install on the stack `system` or `wheels`
    lowest              prints the lowest declared version of each package that pip adds to the system's

The first two fail with a list of what is missing.
"""

import importlib
import importlib.util
import os
import platform
import re
import shlex
import shutil
import sys
from pathlib import Path

STACK = ("numpy", "scipy", "mpi4py", "petsc4py", "slepc4py", "h5py")
WHEELS_GLIBC = (2, 34)  # dolfinx-solver-real, which holds PETSc and SLEPc, is built for manylinux_2_34_x86_64


def pins() -> int:
    absent = lacking((3, 11)) + [f"the Python module {name}" for name in STACK if not importlib.util.find_spec(name)]
    if not any(map(shutil.which, ("mpiexec", "srun"))):
        absent.append("an MPI launcher (mpiexec or srun)")
    if not absent:
        print("\n".join(f"{name}=={importlib.import_module(name).__version__}" for name in ("numpy", "scipy")))
    return report(absent)


def wheels() -> int:
    absent = lacking((3, 12))
    library, version = platform.libc_ver()
    if platform.machine() != "x86_64" or library != "glibc" or tuple(map(int, version.split("."))) < WHEELS_GLIBC:
        absent.append("Linux on x86-64, with glibc {}.{} or later".format(*WHEELS_GLIBC))
    return report(absent)


def requirements(stack: str) -> int:
    groups = declared()
    if stack == "wheels":
        lines = groups["base"] + groups["wheels"]
    else:
        lines = [line for line in groups["base"] if name_of(line) not in STACK]
    print("\n".join(lines + groups["dev"]))
    return 0


def lowest() -> int:
    print("\n".join(line.replace(">=", "==") for line in declared()["base"] if name_of(line) not in STACK))
    return 0


def lacking(python: "tuple[int, int]") -> "list[str]":
    """What either stack needs."""
    absent = [] if sys.version_info >= python else ["Python {}.{} or later".format(*python)]
    if not any(map(importlib.util.find_spec, ("ensurepip", "pip"))):
        absent.append("the Python module ensurepip or pip")
    if not any(map(shutil.which, (*shlex.split(os.environ.get("CC", ""))[:1], "cc", "gcc", "clang"))):
        absent.append("a C compiler (cc, gcc, clang or $CC)")
    return absent


def report(absent: "list[str]") -> int:
    for what in absent:
        print(f"    {what}")
    return int(bool(absent))


def declared() -> "dict[str, list[str]]":
    import tomllib

    project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    return {"base": project["dependencies"], **project["optional-dependencies"]}


def name_of(requirement: str) -> str:
    return re.split(r"[^\w.-]", requirement)[0]


if __name__ == "__main__":
    commands = {"pins": pins, "wheels": wheels, "requirements": requirements, "lowest": lowest}
    sys.exit(commands[sys.argv[1]](*sys.argv[2:]))
