"""The failures that users are told about in one message, with no traceback, and how a message names an option."""

from collections.abc import Iterator
from contextlib import contextmanager

_OTHER_FLAGS = {"overrides": "--set", "output": "-o"}  # where a flag is not its keyword with dashes
_on_command_line = False


class HpchomsError(Exception):
    """A failure whose message says what to change."""

    status = 1


class InputError(HpchomsError):
    """A case, file or argument that cannot be used."""

    status = 2


class Stopped(HpchomsError):
    """A signal ended the work early; it can be continued with `restart`."""

    status = 3


def option(keyword: str, value: object = None) -> str:
    """An option as this user writes it: a keyword argument in Python, a flag on the command line.

    option("box") is `box` or `--box`; option("restart", True) is `restart=True` or `--restart`;
    option("time", 0.5) is `time=0.5` or `--time 0.5`.
    """
    if not _on_command_line:
        return keyword if value is None else f"{keyword}={value}"
    flag = _OTHER_FLAGS.get(keyword, "--" + keyword.replace("_", "-"))
    return flag if value is None or value is True else f"{flag} {value}"


@contextmanager
def naming_flags() -> Iterator[None]:
    """While the block runs, `option` speaks to a user of the command line."""
    global _on_command_line
    before, _on_command_line = _on_command_line, True
    try:
        yield
    finally:
        _on_command_line = before
