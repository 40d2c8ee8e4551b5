"""Turn SIGTERM and SIGUSR1 into a request to stop at the next safe point."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

from hpchoms.errors import Stopped, option

_received: list[int] = []


@contextmanager
def catching() -> Iterator[None]:
    """Note the signals, in place of dying, while the block runs."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = {number: signal.signal(number, _note) for number in (signal.SIGTERM, signal.SIGUSR1)}
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
        _received.clear()


def stop_requested() -> bool:
    """Whether this rank got a signal."""
    return bool(_received)


def stopped(where: str) -> Stopped:
    return Stopped(f"a signal ended the work {where}. Continue with {option('restart', True)}.")


def _note(number: int, frame: FrameType | None) -> None:
    _received.append(number)
