"""Folders for the extra solves of a command. They outlive a stop, so that a restart does none of them twice."""

import hashlib
import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from mpi4py import MPI

from hpchoms.case import Case
from hpchoms.io.memo import Memo
from hpchoms.io.series import Series, remove
from hpchoms.offline.library import library_files
from hpchoms.parallel.collective import anywhere, on_root
from hpchoms.parallel.garbage import clean_up
from hpchoms.parallel.signals import stop_requested, stopped
from hpchoms.stages.folder import Folder
from hpchoms.stages.restart import identity

SCRATCH = "accuracy.parts"
_NEVER = 2**62  # steps between saved fields


class Scratch:
    """Its methods are collective."""

    def __init__(self, folder: Folder, name: str = SCRATCH) -> None:
        self.comm, self.say, self._path = folder.comm, folder.say, folder.path / name
        self._result = folder.path
        self._memo: Memo | None = None

    def folder(self, case: Case, *purpose: object) -> Folder:
        """The same one for the same case and purpose. A stop signal takes effect here: a steady solve has no steps."""
        if anywhere(self.comm, stop_requested()):
            if self._memo is not None:
                self._memo.save()
            raise stopped("between two solves")
        clean_up(self.comm)  # of the solve before
        path = self._path / self.name(case, *purpose)
        on_root(self.comm, lambda: path.mkdir(parents=True, exist_ok=True))
        return Folder(path, self.comm)

    def alone(self) -> "Scratch":
        """The same place, for work of this rank alone. Not collective."""
        return Scratch(Folder(self._result, MPI.COMM_SELF))

    def name(self, case: Case, *purpose: object) -> str:
        def digest() -> str:
            return hashlib.sha256(json.dumps([identity(case), repr(purpose)]).encode()).hexdigest()[:16]

        return on_root(self.comm, digest)

    def memo(self, case: Case) -> Memo:
        """For the small results of the one case that the command solves."""
        self._memo = self._memo or Memo(self.comm, self.folder(case).path / "memo.json")
        return self._memo

    def sharing_libraries(self, case: Case) -> Case:
        """The case, told to take the result folder's cell libraries where they will do."""
        if on_root(self.comm, lambda: bool(library_files(self._result))):
            return case.changed(offline={"library": self._result.resolve()})
        return case

    def libraries(self) -> list[Path]:
        """Those that its solves have made. Not collective."""
        return [file for folder in sorted(self._path.glob("*")) for file in library_files(folder)]

    def remove(self) -> None:
        self.comm.Barrier()
        on_root(self.comm, lambda: remove(self._path))


@contextmanager
def scratch_space(folder: Folder, name: str = SCRATCH) -> Iterator[Scratch]:
    """Removed when the block ends without an error."""
    scratch = Scratch(folder, name)
    yield scratch
    scratch.remove()


def unsaved(case: Case) -> Case:
    """The case with no more fields to save than it must."""
    return case.changed(output={"every": _NEVER, "micro": False})


def left_in(folder: Folder, stem: str) -> Series | None:
    """The series that a stopped job left. Collective."""
    return Series(folder.path, stem) if on_root(folder.comm, lambda: Series.exists(folder.path, stem)) else None
