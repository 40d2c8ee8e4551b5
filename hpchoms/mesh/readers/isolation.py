"""Working on a CAD file in a process of its own, since a damaged one can crash OpenCASCADE."""

import ctypes
import os
import pickle
import re
import signal
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from hpchoms.errors import HpchomsError, InputError
from hpchoms.mesh.readers.geo import STEP, check_cad
from hpchoms.mesh.readers.raw import reading

Result = TypeVar("Result")
_PR_SET_PDEATHSIG = 1
_CRASHES = (signal.SIGSEGV, signal.SIGABRT, signal.SIGBUS, signal.SIGFPE, signal.SIGILL)


def isolated(work: Callable[..., Result], path: Path, *arguments: Any) -> Result:
    """`work(path, *arguments)`. A script that loads no other file is not worth a new process."""
    if path.suffix.lower() in STEP:
        check_cad(path)
    else:
        with reading(path, "a .geo script"):
            loads = re.search(rb"Merge|ShapeFromFile|Include", path.read_bytes())
        if not loads:
            return work(path, *arguments)
    child = subprocess.run(
        [sys.executable, "-P", "-m", __name__],
        input=pickle.dumps((work, path, *arguments)),
        capture_output=True,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
    )
    if -child.returncode in _CRASHES:
        raise InputError(f"{path} crashes Gmsh. The CAD data are probably damaged: export them again.")
    if child.returncode:
        said = child.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise HpchomsError(f"The work on {path} ended early, with status {child.returncode}. {said}".strip())
    result = pickle.loads(child.stdout)
    if isinstance(result, HpchomsError):
        raise result
    return result


def _serve() -> None:
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)  # do not outlive a parent that is killed
    signal.signal(signal.SIGUSR1, signal.SIG_IGN)  # a queue's warning is meant for the parent
    work, *arguments = pickle.load(sys.stdin.buffer)
    try:
        result = work(*arguments)
    except HpchomsError as error:
        result = error
    pickle.dump(result, sys.stdout.buffer)


if __name__ == "__main__":
    _serve()
