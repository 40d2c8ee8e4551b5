"""Running Gmsh without disturbing the process: no output, no threads, and our signal handlers kept."""

import ctypes
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from hpchoms.arrays import Array
from hpchoms.errors import HpchomsError, InputError
from hpchoms.parallel.signals import serial_step

Entity = tuple[int, int]  # Gmsh's (dimension, tag)

ELEMENTS_ROUND_A_CIRCLE = 16
SIMPLEX_TYPES = {0: 15, 1: 1, 2: 2, 3: 4}


@contextmanager
def gmsh_session(failure: str) -> Iterator[Any]:
    """Yield the gmsh module with an empty model. Its errors become InputErrors that begin with `failure`."""
    try:
        import gmsh
    except (ImportError, OSError) as error:
        raise HpchomsError(
            f"Gmsh does not load ({error}). Install it and the system libraries that tools/setup lists."
        ) from None
    with serial_step("Gmsh was meshing"), silenced():
        with _process_state_kept():
            gmsh.initialize([], readConfigFiles=False, interruptible=False)
        try:
            set_options(gmsh, {"General.Terminal": 0, "General.NumThreads": 1})
            yield gmsh
        except Exception as error:
            if type(error) is not Exception:  # Gmsh raises the bare class; anything else is not its error
                raise
            raise InputError(f"{failure} (Gmsh: {str(error).strip()})") from None
        finally:
            with _process_state_kept():
                gmsh.finalize()


def set_options(gmsh: Any, options: dict[str, float]) -> None:
    for name, value in options.items():
        gmsh.option.setNumber(name, value)


def set_size(gmsh: Any, size: float, radius: float, elements_round: int = ELEMENTS_ROUND_A_CIRCLE) -> None:
    """Ask for one element size, made smaller only round tight curves, down to those of the given radius."""
    set_options(
        gmsh,
        {
            "Mesh.MeshSizeMax": size,
            "Mesh.MeshSizeMin": min(size, 2 * np.pi * radius / elements_round),
            "Mesh.MeshSizeFactor": 1,
            "Mesh.MeshSizeFromPoints": 0,
            "Mesh.MeshSizeFromCurvature": elements_round,
        },
    )


def nodes(gmsh: Any, dim: int) -> Array:
    """Coordinates, indexed by Gmsh's node tags."""
    tags, coordinates, _ = gmsh.model.mesh.getNodes(returnParametricCoord=False)
    points = np.zeros((int(tags.max(initial=0)) + 1, dim))
    points[tags] = coordinates.reshape(-1, 3)[:, :dim]
    return points


def simplices(gmsh: Any, dim: int, tag: int = -1) -> Array:
    """The node tags of the simplices on one entity, or on all of that dimension."""
    _, corners = gmsh.model.mesh.getElementsByType(SIMPLEX_TYPES[dim], tag)
    return np.array(corners, np.int64).reshape(-1, dim + 1)


def phased_simplices(gmsh: Any, phases: dict[Entity, int]) -> tuple[Array, Array]:
    """The elements of the given regions, and the phase of each."""
    blocks = [simplices(gmsh, *region) for region in phases]
    return np.concatenate(blocks), np.repeat(list(phases.values()), [len(block) for block in blocks])


@contextmanager
def silenced() -> Iterator[None]:
    """OpenCASCADE and the meshers write to the file descriptors, whatever Gmsh's verbosity."""
    libc = ctypes.CDLL(None)
    sys.stdout.flush()
    sys.stderr.flush()
    libc.fflush(None)
    saved = {descriptor: os.dup(descriptor) for descriptor in (1, 2)}
    try:
        with open(os.devnull, "wb") as null:
            for descriptor in saved:
                os.dup2(null.fileno(), descriptor)
        yield
    finally:
        libc.fflush(None)
        for descriptor, copy in saved.items():
            os.dup2(copy, descriptor)
            os.close(copy)


@contextmanager
def _process_state_kept() -> Iterator[None]:
    """Gmsh and the PETSc inside it reset signal handlers, extend the search paths and read our options."""
    libc = ctypes.CDLL(None)
    # A struct sigaction is only handed back, so a buffer that is large enough will do.
    actions = {number: ctypes.create_string_buffer(512) for number in range(1, 32)}
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, actions)
    for number, action in actions.items():
        libc.sigaction(number, None, action)
    os.unsetenv("PETSC_OPTIONS")
    try:
        yield
    finally:
        for number, action in actions.items():
            libc.sigaction(number, action, None)
        for name in ("PATH", "PYTHONPATH", "PETSC_OPTIONS"):
            if name in os.environ:
                os.putenv(name, os.environ[name])
            else:
                os.unsetenv(name)
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
