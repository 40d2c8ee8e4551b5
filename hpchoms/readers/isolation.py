"""Working on a CAD file in a process of its own, since a damaged one can crash or never end."""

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
from hpchoms.readers import deadline
from hpchoms.readers.geo import STEP, check_cad
from hpchoms.readers.raw import reading, text_of

Result = TypeVar("Result")
TIME_LIMIT = 60.0  # seconds; the default of domain.time_limit
_PR_SET_PDEATHSIG = 1
_CRASHES = (signal.SIGSEGV, signal.SIGABRT, signal.SIGBUS, signal.SIGFPE, signal.SIGILL)


def isolated(work: Callable[..., Result], path: Path, *arguments: Any, time_limit: float = TIME_LIMIT) -> Result:
    """`work(path, *arguments)`, in which Gmsh may take `time_limit` seconds to run the script or load the file.

    A script that cannot loop and loads no other file is not worth a new process.
    """
    if path.suffix.lower() in STEP:
        check_cad(path)
    else:
        with reading(path, "a .geo script"):
            risky = re.search(r"Merge|ShapeFromFile|Include|For|Call", text_of(path))
        if not risky:
            return work(path, *arguments)
    child = subprocess.run(
        [sys.executable, "-P", "-m", __name__],
        input=pickle.dumps((time_limit, work, path, *arguments)),
        capture_output=True,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
    )
    if -child.returncode == signal.SIGALRM:
        raise InputError(
            f"{path} was still being read by Gmsh after {time_limit:g} s. Look for a loop that never ends, "
            "or raise domain.time_limit."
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
    time_limit, work, *arguments = pickle.load(sys.stdin.buffer)
    deadline.allow(time_limit)
    try:
        result = work(*arguments)
    except HpchomsError as error:
        result = error
    pickle.dump(result, sys.stdout.buffer)


if __name__ == "__main__":
    _serve()
