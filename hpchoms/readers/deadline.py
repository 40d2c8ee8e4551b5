"""A time limit on Gmsh's reading of a file, which nothing can interrupt: it ends the process."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager

_LONGEST = 1e8  # seconds that a timer takes on any system
_seconds = 0.0  # none, except in a process that isolation.py has started


def allow(seconds: float) -> None:
    global _seconds
    _seconds = min(seconds, _LONGEST)
    signal.signal(signal.SIGALRM, signal.SIG_DFL)


@contextmanager
def limited() -> Iterator[None]:
    if _seconds:
        signal.setitimer(signal.ITIMER_REAL, _seconds)
    try:
        yield
    finally:
        if _seconds:
            signal.setitimer(signal.ITIMER_REAL, 0)
