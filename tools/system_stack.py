"""For tools/setup: keep pip away from the packages that were built against the system's MPI and numpy.

`pins` prints constraints for them, or fails with a list of what is missing. `requirements` prints all
the others. Runs on the bare system Python, however old.
"""

import importlib
import importlib.util
import os
import re
import shlex
import shutil
import sys
from pathlib import Path

STACK = ("numpy", "scipy", "mpi4py", "petsc4py", "slepc4py", "h5py")


def missing() -> "list[str]":
    found = [] if sys.version_info >= (3, 11) else ["Python 3.11 or later"]
    found += [f"the Python module {name}" for name in (*STACK, "ensurepip") if not importlib.util.find_spec(name)]
    if not any(map(shutil.which, (*shlex.split(os.environ.get("CC", ""))[:1], "cc", "gcc", "clang"))):
        found.append("a C compiler (cc, gcc, clang or $CC)")
    if not any(map(shutil.which, ("mpiexec", "srun"))):
        found.append("an MPI launcher (mpiexec or srun)")
    return found


def pins() -> int:
    if absent := missing():
        print("\n".join(f"    {what}" for what in absent))
        return 1
    print("\n".join(f"{name}=={importlib.import_module(name).__version__}" for name in ("numpy", "scipy")))
    return 0


def requirements() -> int:
    import tomllib

    project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    lines = project["dependencies"] + project["optional-dependencies"]["dev"]
    print("\n".join(line for line in lines if re.split(r"[^\w.-]", line)[0] not in STACK))
    return 0


if __name__ == "__main__":
    sys.exit({"pins": pins, "requirements": requirements}[sys.argv[1]]())
