"""Compile the package's C kernels on first use, and call them on numpy arrays.

Any number of ranks can share the cache: a library appears in it whole and is never replaced, and a lock lets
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

from hpchoms.errors import HpchomsError
from hpchoms.parallel.prototypes import bind

PACKAGE = Path(__file__).parent.parent
_INCLUDE = re.compile(r'^#include "(.+)"', re.MULTILINE)


class Kernels:
    """The functions marked KERNEL in the C file beside a module. `prototypes` says how they are called."""

    def __init__(self, module_file: str) -> None:
        self._source = Path(module_file).with_suffix(".c")

    def __getattr__(self, name: str) -> Callable[..., Any]:
        if name.startswith("_"):
            raise AttributeError(name)
        function = load(self._source)[name]
        setattr(self, name, function)
        return function


def sources() -> list[Path]:
    """The package's C files."""
    return sorted(PACKAGE.rglob("*.c"))


@cache
def load(source: Path) -> dict[str, Callable[..., Any]]:
    return bind(_library(source), source.read_text(encoding="utf-8"))


def folder_in_use(source: Path) -> Path:
    """The cache folder from which a C file's kernels are loaded."""
    return Path(_library(source)._name).parent


@cache
def _flags() -> tuple[str, ...]:
    """Not -march=native: login and compute nodes often differ, and share one cache."""
    flags = ["-O3", "-std=gnu11", "-fPIC", "-shared", "-fno-math-errno", "-fno-trapping-math", "-fopenmp-simd"]
    with contextlib.suppress(OSError), open("/proc/cpuinfo", encoding="utf-8") as info:
        if {"avx2", "fma"} <= set(next((line for line in info if line.startswith("flags")), "").split()):
            flags += ["-mavx2", "-mfma"]
    return (*flags, *shlex.split(os.environ.get("HPCHOMS_CFLAGS", "")))


def cache_folders() -> list[Path]:
    """Where libraries are looked for and, in the first that can be written and run from, put."""
    if chosen := os.environ.get("HPCHOMS_CACHE"):
        first = Path(chosen)
    else:
        first = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "hpchoms"
    return [first, Path(tempfile.gettempdir()) / f"hpchoms-{os.getuid()}"]


def _texts(path: Path, found: dict[Path, str]) -> dict[Path, str]:
    """Add a file and the package's headers that it includes, however deeply, to those found."""
    if path not in found:
        found[path] = path.read_text(encoding="utf-8")
        for name in _INCLUDE.findall(found[path]):
            beside = path.parent / name
            _texts((beside if beside.exists() else PACKAGE / name).resolve(), found)
    return found


@cache
def _library(source: Path) -> ctypes.CDLL:
    text = "".join(_texts(source, {}).values())
    digest = hashlib.sha256(f"{text}{_flags()}{platform.machine()}".encode()).hexdigest()[:16]
    folders, reasons = cache_folders(), []
    for folder in folders:
        target = folder / f"{source.stem}-{digest}.so"
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            # Anyone can make a folder of our name in /tmp.
            if folder != folders[0] and folder.lstat().st_uid != os.getuid():
                raise PermissionError("it belongs to another user")
            if not target.exists():
                _compile(source, target)
            return ctypes.CDLL(str(target))  # fails on a file system that is mounted noexec
        except OSError as error:
            reasons.append(f"{folder} ({error.strerror or error})")
    raise HpchomsError(
        f"cannot keep and run compiled kernels in {' or in '.join(reasons)}. "
        "Set HPCHOMS_CACHE to a folder of yours on a file system that is not mounted noexec."
    )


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
        _publish(output, target)


def _publish(library: Path, target: Path) -> None:
    """By a link, which never replaces: on NFS, a node that has loaded the other file would lose its pages."""
    try:
        os.link(library, target)
    except FileExistsError:
        pass
    except OSError:  # a file system without links
        if not target.exists():
            library.replace(target)
