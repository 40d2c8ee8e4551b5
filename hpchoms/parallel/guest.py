"""Running inside someone else's Python process, and leaving it as it was. Imports nothing heavy by itself.

When they start, PETSc takes over the signals, so that a broken pipe kills Python, and Open MPI sets variables
that make every later `mpiexec` subprocess fail. Both happen in C, where `signal` and `os.environ` do not see it.
"""

import ctypes
import functools
import itertools
import logging
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from types import FunctionType
from typing import Any

from hpchoms.parallel.start import starting_environment

_STANDARD_SIGNALS = range(1, 32)
_SIGACTION_BYTES = 512  # the struct is only handed back, so any buffer that is large enough will do


@functools.cache
def public(module: str, name: str) -> Any:
    """A name of the public API, from its module. Neither loading it nor calling it leaves a trace."""
    with _environment_kept(), _handlers_kept(), starting_environment():
        try:
            found = getattr(import_module(module), name)
        except BaseException:
            if "mpi4py.MPI" in sys.modules:  # the other ranks may have what this one lacks
                import_module("hpchoms.parallel.failure").catch_uncaught()
            raise
    if not isinstance(found, FunctionType):
        return found

    @functools.wraps(found)
    def call(*arguments: Any, **options: Any) -> Any:
        with undisturbed(), _messages_shown():
            return found(*arguments, **options)

    call.__module__ = "hpchoms"  # where pickle must look for it
    return call


@contextmanager
def undisturbed() -> Iterator[None]:
    """For work that may load libraries: they get our defaults, and their handlers and variables are undone."""
    if threading.current_thread() is not threading.main_thread():
        yield  # the main thread may change both meanwhile, and must keep its changes
        return
    with _environment_kept(), _handlers_kept(), starting_environment():
        yield


def in_notebook() -> bool:
    return "ipykernel" in sys.modules


@contextmanager
def _messages_shown() -> Iterator[None]:
    """In a notebook or at a prompt, print the messages and progress, unless the user has set up logging."""
    log = logging.getLogger("hpchoms")
    handlers = [handler for handler in log.handlers + log.root.handlers if not isinstance(handler, logging.NullHandler)]
    if handlers or log.level != logging.NOTSET or not (in_notebook() or hasattr(sys, "ps1")):
        yield
        return
    printer = logging.StreamHandler(sys.stdout)
    log.addHandler(printer)
    log.setLevel(logging.INFO)
    try:
        yield
    finally:
        log.setLevel(logging.NOTSET)
        log.removeHandler(printer)


@contextmanager
def _handlers_kept() -> Iterator[None]:
    libc = ctypes.CDLL(None)
    actions = {number: ctypes.create_string_buffer(_SIGACTION_BYTES) for number in _STANDARD_SIGNALS}
    in_python = {number: signal.getsignal(number) for number in actions}
    for number, action in actions.items():
        libc.sigaction(number, None, action)
    try:
        yield
    finally:
        for number, action in actions.items():
            if in_python[number] in (None, signal.getsignal(number)):  # else Python code set it, on purpose
                libc.sigaction(number, action, None)


@contextmanager
def _environment_kept() -> Iterator[None]:
    before, in_python = _environment_in_c(), dict(os.environb)
    try:
        yield
    finally:
        after = _environment_in_c()
        for name in before.keys() | after.keys():
            if before.get(name) == after.get(name) or in_python.get(name) != os.environb.get(name):
                continue
            if name in before:
                os.putenv(name, before[name])
            else:
                os.unsetenv(name)


def _environment_in_c() -> dict[bytes, bytes]:
    """What a subprocess inherits."""
    entries: Any = ctypes.POINTER(ctypes.c_char_p).in_dll(ctypes.CDLL(None), "environ")
    pairs = (entry.partition(b"=") for entry in itertools.takewhile(lambda entry: entry is not None, entries))
    return {name: value for name, _, value in pairs if name}
