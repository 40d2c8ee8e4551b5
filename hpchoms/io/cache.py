"""A folder through which the points of a sweep share finished files. Outside `sharing`, nothing here does anything.

A file's name must tell its contents. It is whole or absent, so no lock is needed: at worst two ranks both make it.
Nothing here is collective.
"""

import hashlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

import numpy as np

from hpchoms.arrays import Array
from hpchoms.io.atomic import link_or_copy

_folder: ContextVar[Path | None] = ContextVar("cache", default=None)


@contextmanager
def sharing(folder: Path) -> Iterator[None]:
    token = _folder.set(folder)
    try:
        yield
    finally:
        _folder.reset(token)


class Cache:
    """The shared files that were made from the same `basis`, such as the arrays of one mesh."""

    def __init__(self, basis: Iterable[Array] = ()) -> None:
        self.folder = _folder.get()
        if self.folder is not None:
            digest = hashlib.sha256()
            for values in basis:
                digest.update(np.ascontiguousarray(values).data)
            self.folder /= digest.hexdigest()[:24]

    def fetch(self, path: Path) -> bool:
        """Whether `path` exists, after taking the shared file of its name if need be."""
        if self.folder and not path.exists():
            _link(self.folder / path.name, path)
        return path.exists()

    def offer(self, *paths: Path) -> None:
        for path in paths:
            if self.folder and not (self.folder / path.name).exists():
                _link(path, self.folder / path.name)


def _link(source: Path, path: Path) -> None:
    if source.exists():
        with suppress(OSError):  # another rank was at it too, or the file is made anew
            path.parent.mkdir(parents=True, exist_ok=True)
            link_or_copy(source, path)
