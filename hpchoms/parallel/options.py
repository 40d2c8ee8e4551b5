"""The PETSc options that a user gave for our solvers, and what became of them."""

import re

from mpi4py import MPI
from petsc4py import PETSc

from hpchoms.parallel.collective import largest
from hpchoms.parallel.plex import option_used

_PREFIXES = ("cell_", "image_", "modes_", "macro_", "dns_", "feedback_", "wall_", "polish_")
_BARE = ("snes_", "ksp_", "pc_", "eps_")  # these reach no solver of ours
_FRAME = re.compile(r"\w+\(\) at \S+:\d+$")


def refusal(error: PETSc.Error) -> str | None:
    """The error in one line, if the user's options can have caused it."""
    given = given_options(*_PREFIXES)
    if not given:
        return None
    lines = [re.sub(r"^\[\s*\d+\] ", "", line).strip() for line in str(error).splitlines()]
    reason = [line for line in lines if line and not _FRAME.match(line)][-1]
    return f"PETSc says: {reason.rstrip('.')}. Check the PETSc options: {given}"


def given_options(*prefixes: str) -> str:
    """The options under some prefixes, as they were typed."""
    return " ".join(f"-{name} {value or ''}".strip() for name, value in _given(prefixes).items())


def unused(comm: MPI.Intracomm) -> list[str]:
    """A warning for each option that no rank's solver has read. Collective."""
    names = comm.bcast(list(_given(_PREFIXES + _BARE)))
    used = largest(comm, [option_used(name) for name in names])
    return [f"no solver read -{name}. {_advice(name)}" for name, read in zip(names, used, strict=True) if not read]


def _advice(name: str) -> str:
    if name.startswith(_BARE):
        return f"It needs one of the prefixes {', '.join(_PREFIXES)}."
    return "It is misspelt, or meant for a solver that did not run."


def _given(starts: tuple[str, ...]) -> dict[str, str]:
    return {name: value for name, value in PETSc.Options().getAll().items() if name.startswith(starts)}
