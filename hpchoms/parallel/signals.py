"""Turn SIGTERM, SIGUSR1 and Ctrl-C into a request to stop at the next safe point."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from types import FrameType

from hpchoms.errors import Stopped, option
from hpchoms.parallel.launcher import is_first_rank

_received: list[int] = []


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
