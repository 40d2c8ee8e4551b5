"""Files that are either whole or absent, whenever the job is killed or the disk fills."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path


def draft_of(path: Path) -> Path:
    return path.with_name(f".{path.name}.draft")


def publish(path: Path, *, durable: bool = True) -> None:
    """Put the finished draft in the file's place. If `durable`, it is on the disk first."""
    if durable:
        _sync(draft_of(path))
    draft_of(path).replace(path)
    with contextlib.suppress(OSError):  # not every file system can sync a folder
        _sync(path.parent)


@contextlib.contextmanager
def drafting(path: Path) -> Iterator[Path]:
    """Yields the draft's path. Any error removes the draft, and a file error names `path`."""
    try:
        yield draft_of(path)
    except BaseException as error:
        with contextlib.suppress(OSError):
            draft_of(path).unlink()
        if isinstance(error, OSError) and error.errno:
            raise OSError(error.errno, error.strerror, str(path)) from None
        raise


def write_text(path: Path, text: str) -> None:
    with drafting(path) as draft:
        draft.write_text(text, encoding="utf-8", newline="")
        publish(path)


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
