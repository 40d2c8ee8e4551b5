"""Turn SIGTERM, SIGUSR1 and Ctrl-C into a request to stop at the next safe point."""

import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from types import FrameType

from hpchoms.errors import Stopped, option
from hpchoms.parallel.launcher import is_first_rank

_GRACE = 2.0  # seconds in which a serial step may still end by itself after a signal
_received: list[int] = []
_may_leave: ContextVar[bool] = ContextVar("may_leave", default=False)


@contextmanager
def catching(*, pass_on_interrupt: bool = True) -> Iterator[None]:
    """Note the signals, in place of dying, while the block runs. A second Ctrl-C interrupts at once.

    With `pass_on_interrupt`, a Ctrl-C that came after the last safe point is raised when the block is done,
    so that it still ends the caller's loop.
    """
    if threading.current_thread() is not threading.main_thread() or signal.getsignal(signal.SIGTERM) is _note:
        yield
        return
    numbers = [signal.SIGTERM, signal.SIGUSR1]
    if signal.getsignal(signal.SIGINT) != signal.SIG_IGN:  # as it is in a script's background job
        numbers.append(signal.SIGINT)
    previous = {number: signal.signal(number, _note) for number in numbers}
    try:
        yield
        if pass_on_interrupt and signal.SIGINT in _received:
            raise KeyboardInterrupt
    finally:
        for number, handler in previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
        _received.clear()


@contextmanager
def leaving_serial_steps(allowed: bool = True) -> Iterator[None]:
    """For the command line, which owns its process: while the block runs, a `serial_step` may end that."""
    token = _may_leave.set(allowed)
    try:
        yield
    finally:
        _may_leave.reset(token)


@contextmanager
def serial_step(what: str) -> Iterator[None]:
    """Work of one rank that stores nothing and has no safe point. If it outlasts a stop signal, the process ends.

    Python runs no handler while a library such as Gmsh works, so a thread waits for the signal. The launcher ends
    the other ranks.
    """
    if not _may_leave.get():
        yield
        return
    (heard, wakeup), screen, done = os.pipe(), os.dup(2), threading.Event()  # the step may silence descriptor 2

    def watch() -> None:
        signal.pthread_sigmask(signal.SIG_BLOCK, signal.valid_signals())  # the step may hold them back for a moment
        if (_received or os.read(heard, 1)) and not done.wait(_GRACE):
            os.write(screen, f"hpchoms: stopped: {stopped(f'while {what}')}\n".encode())
            os._exit(Stopped.status)

    os.set_blocking(wakeup, False)
    previous, watcher = signal.set_wakeup_fd(wakeup), threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        with leaving_serial_steps(False):
            yield
    finally:
        done.set()
        signal.set_wakeup_fd(previous)
        os.close(wakeup)
        watcher.join()
        os.close(heard)
        os.close(screen)


def stop_requested() -> bool:
    """Whether this rank got a signal."""
    return bool(_received)


def stopped(where: str) -> Stopped:
    cause = "Ctrl-C" if signal.SIGINT in _received else "a signal"
    return Stopped(f"{cause} ended the work {where}. Continue with {option('restart', True)}.")


def _note(number: int, frame: FrameType | None) -> None:
    if number == signal.SIGINT:
        if number in _received:
            raise KeyboardInterrupt
        if is_first_rank():
            with suppress(OSError, RuntimeError):  # the signal may have come in the middle of another write
                print("\nStopping where the work can be continued. Interrupt again to stop at once.", file=sys.stderr)
    _received.append(number)
