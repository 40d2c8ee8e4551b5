"""Compile the package's C kernels on first use, and call them on numpy arrays.

Any number of ranks can share the cache: a library appears in it by an atomic rename, and a lock lets
one process compile while the others wait.
"""

import contextlib
import ctypes
import fcntl
import hashlib
import os
import platform
import re
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from hpchoms.errors import HpchomsError

PACKAGE = Path(__file__).parent.parent
_PROTOTYPE = re.compile(r"^KERNEL (\w+) (\w+)\(([^)]*)\)", re.MULTILINE)
_SCALARS = {"void": None, "i64": ctypes.c_int64, "double": ctypes.c_double}
_ARRAYS = {"double": np.float64, "i32": np.int32, "i64": np.int64, "flag": np.bool_}


class Kernels:
    """The functions marked KERNEL in the C file beside a module. Arrays must match the C prototypes."""

    def __init__(self, module_file: str) -> None:
        self._source = Path(module_file).with_suffix(".c")

    def __getattr__(self, name: str) -> Callable[..., Any]:
        if name.startswith("_"):
            raise AttributeError(name)
        function = load(self._source)[name]
        setattr(self, name, function)
        return function


@cache
def load(source: Path) -> dict[str, Callable[..., Any]]:
    text = source.read_text(encoding="utf-8")
    library = ctypes.CDLL(str(_library(source, text)))
    return {
        name: _checked(library[name], result, parameters.split(","))
        for result, name, parameters in _PROTOTYPE.findall(text)
    }


def _checked(function: Any, result: str, parameters: list[str]) -> Callable[..., Any]:
    kinds = [parameter.replace("const ", "").split()[0] for parameter in parameters]
    dtypes = [np.dtype(_ARRAYS[k]) if "*" in p else None for k, p in zip(kinds, parameters, strict=True)]
    function.restype = _SCALARS[result]
    function.argtypes = [_SCALARS[k] if d is None else ctypes.c_void_p for k, d in zip(kinds, dtypes, strict=True)]

    def call(*arguments: Any) -> Any:
        values = list(arguments)
        for place, (value, dtype) in enumerate(zip(arguments, dtypes, strict=True)):
            if dtype is not None and value is not None:
                if value.dtype != dtype or not value.flags.c_contiguous:
                    raise TypeError(f"{function.__name__}: {parameters[place].strip()} got another layout")
                values[place] = value.ctypes.data
        return function(*values)

    return call


@cache
def _flags() -> tuple[str, ...]:
    """Not -march=native: login and compute nodes often differ, and share one cache."""
    flags = ["-O3", "-std=gnu11", "-fPIC", "-shared", "-fno-math-errno", "-fno-trapping-math"]
    with contextlib.suppress(OSError), open("/proc/cpuinfo", encoding="utf-8") as info:
        if {"avx2", "fma"} <= set(next((line for line in info if line.startswith("flags")), "").split()):
            flags += ["-mavx2", "-mfma"]
    return (*flags, *shlex.split(os.environ.get("HPCHOMS_CFLAGS", "")))


def cache_folders() -> list[Path]:
    """Where libraries are looked for and, in the first that can be written, put."""
    if chosen := os.environ.get("HPCHOMS_CACHE"):
        first = Path(chosen)
    else:
        first = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "hpchoms"
    return [first, Path(tempfile.gettempdir()) / f"hpchoms-{os.getuid()}"]


def _library(source: Path, text: str) -> Path:
    headers = "".join(path.read_text(encoding="utf-8") for path in sorted(PACKAGE.glob("*/*.h")))
    digest = hashlib.sha256(f"{text}{headers}{_flags()}{platform.machine()}".encode()).hexdigest()[:16]
    folders = cache_folders()
    for folder in folders:
        target = folder / f"{source.stem}-{digest}.so"
        with contextlib.suppress(OSError):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            # Anyone can make a folder of our name in /tmp.
            if folder == folders[0] or folder.lstat().st_uid == os.getuid():
                if not target.exists():
                    _compile(source, target)
                return target
    raise HpchomsError(f"cannot write compiled kernels to {folders[0]}. Set HPCHOMS_CACHE to a folder of yours.")


def _compile(source: Path, target: Path) -> None:
    names = (os.environ.get("CC", ""), "cc", "gcc", "clang")
    compiler = next((words for words in map(shlex.split, names) if words and shutil.which(words[0])), None)
    if compiler is None:
        raise HpchomsError("no C compiler found. Install gcc or set CC, then run `hpchoms doctor`.")
    with (
        open(target.with_suffix(".lock"), "w") as lock,
        tempfile.TemporaryDirectory(dir=target.parent) as work,
    ):
        with contextlib.suppress(OSError):  # without locks, ranks merely compile side by side
            fcntl.flock(lock, fcntl.LOCK_EX)
        if target.exists():
            return
        output = Path(work) / target.name
        command = [*compiler, *_flags(), f"-I{PACKAGE}", str(source), "-o", str(output), "-lm"]
        done = subprocess.run(command, capture_output=True, text=True)
        if done.returncode:
            raise HpchomsError(f"{compiler[0]} could not compile {source.name}:\n{done.stderr.strip()}")
        output.replace(target)
