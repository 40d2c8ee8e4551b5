"""Files that are either whole or absent, whenever the job is killed or the disk fills."""

import contextlib
import ctypes
import errno
import glob
import os
import shutil
from collections.abc import Iterator
from pathlib import Path

_TOKEN_BYTES = 4
_NO_FALLOCATE = (errno.EOPNOTSUPP, errno.ENOSYS, errno.EINVAL)


def new_draft(path: Path) -> Path:
    """A hidden name under which to write `path`. Drafts of it that a killed job left are removed.

    No name is used twice: on NFS, another node would still take it for the file that it last meant.
    """
    for left in path.parent.glob(f".{'?' * 2 * _TOKEN_BYTES}.{glob.escape(path.name)}.draft"):
        left.unlink(missing_ok=True)
    return path.with_name(f".{os.urandom(_TOKEN_BYTES).hex()}.{path.name}.draft")


@contextlib.contextmanager
def discarding(draft: Path, path: Path) -> Iterator[None]:
    """Any error in the block removes the draft, and a file error names `path`."""
    try:
        yield
    except BaseException as error:
        with contextlib.suppress(OSError):
            draft.unlink()
        if isinstance(error, OSError) and error.errno:
            raise OSError(error.errno, error.strerror, str(path)) from None
        raise


def put_in_place(draft: Path, path: Path, *, durable: bool = True) -> None:
    """Rename the finished draft. If `durable`, it is on the disk first."""
    if durable:
        _sync(draft)
    draft.replace(path)
    with contextlib.suppress(OSError):  # not every file system can sync a folder
        _sync(path.parent)


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yields a draft's path, to be written. It takes the place of `path` if the block ends well."""
    draft = new_draft(path)
    with discarding(draft, path):
        yield draft
        put_in_place(draft, path)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8", newline="")


def link_or_copy(source: Path, path: Path) -> None:
    """A link is as good as a copy, since stored files are replaced and never changed."""
    with replacing(path) as draft:
        try:
            os.link(source, draft)
        except OSError:
            shutil.copyfile(source, draft)


def reserve(path: Path, size: int) -> bool:
    """Claim `size` bytes for a file, which is made if need be. Returns whether the file system could promise them.

    Where it cannot (NFS before 4.2), the free space is only looked at. posix_fallocate would write every block.
    """
    fallocate = getattr(ctypes.CDLL(None, use_errno=True), "fallocate64", None)
    with open(path, "ab") as file:
        code = errno.EINTR if fallocate else errno.ENOSYS
        while fallocate and code == errno.EINTR:
            code = fallocate(file.fileno(), 0, ctypes.c_int64(0), ctypes.c_int64(size)) and ctypes.get_errno()
    if code in _NO_FALLOCATE:
        disk = shutil.disk_usage(path.parent)
        if disk.total and disk.free < size:  # some file systems tell no size
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
    elif code:
        raise OSError(code, os.strerror(code))
    return not code


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


_drafts: dict[Path, Path] = {}


@contextlib.contextmanager
def drafting(path: Path) -> Iterator[Path]:
    _drafts[path] = new_draft(path)
    with discarding(_drafts[path], path):
        yield _drafts[path]


def publish(path: Path) -> None:
    put_in_place(_drafts.pop(path), path)
