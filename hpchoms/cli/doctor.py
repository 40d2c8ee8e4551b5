"""`hpchoms doctor`: do MPI, PETSc, SLEPc, parallel HDF5 and the rest fit together?"""

import ctypes.util
import importlib.metadata
import importlib.util
import os
import shutil
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

from hpchoms.errors import HpchomsError, InputError
from hpchoms.parallel.launcher import check_launch, is_first_rank
from hpchoms.parallel.start import start_mpi, start_petsc

_FOUNDATIONS = ("numpy", "PETSc", "MPI")  # the later checks need these


def doctor() -> int:
    """Print one line for each check, and a cure for each that fails. Returns the exit status."""
    failed = False
    for name, check, cure, vital in _CHECKS:
        try:
            line, fault = f"ok       {name}: {check()}", None
        except InputError as error:  # which names its own cure
            fault = str(error)
        except Exception as error:
            fault = f"{error}\n         {cure}"
        if name not in _FOUNDATIONS:
            fault = _first_of_all_ranks(fault)
        if fault:
            line = f"{'FAILED ' if vital else 'missing'}  {name}: {fault}"
            failed |= vital
        if is_first_rank():
            print(line, flush=True)
        if failed and name in _FOUNDATIONS:
            _end_the_others(line)
            break
    if is_first_rank():
        print("Mend what failed, then run `hpchoms doctor` again." if failed else "All that is needed works.")
    return int(failed)


def _end_the_others(line: str) -> None:
    """Without a foundation, this rank cannot take part in their checks, for which they would wait."""
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi is not None and mpi.Is_initialized() and mpi.COMM_WORLD.size > 1:
        from hpchoms.parallel.failure import end_job

        end_job(HpchomsError(f"on rank {mpi.COMM_WORLD.rank}, node {mpi.Get_processor_name()}: {line}"))


def _first_of_all_ranks(fault: str | None) -> str | None:
    """A compute node may lack what the first node has."""
    from mpi4py import MPI

    for rank, (found, node) in enumerate(MPI.COMM_WORLD.allgather((fault, MPI.Get_processor_name()))):
        if found:
            return f"on rank {rank}, node {node}: {found}" if rank else found
    return None


def _numpy() -> str:
    import numpy

    return f"{numpy.__version__} on Python {sys.version.split()[0]}"


def _petsc() -> str:
    start_mpi()
    start_petsc()
    import numpy
    from petsc4py import PETSc

    from hpchoms.parallel.plex import has_package

    if PETSc.ScalarType is not numpy.float64:
        raise HpchomsError(f"it was built for {PETSc.ScalarType.__name__}, not real double precision")
    version, bits = ".".join(map(str, PETSc.Sys.getVersion())), numpy.iinfo(PETSc.IntType).bits
    return f"{version}, {bits}-bit indices, multigrid by {'hypre' if has_package('hypre') else 'GAMG'}"


def _mpi() -> str:
    from mpi4py import MPI
    from petsc4py import PETSc

    size = MPI.COMM_WORLD.size
    check_launch(size)
    if PETSc.COMM_WORLD.size != size or PETSc.COMM_WORLD.tompi4py().allreduce(1) != size:
        raise HpchomsError("mpi4py and PETSc see different ranks")
    vendor, version = MPI.get_vendor()
    return f"{vendor} {'.'.join(map(str, version))}, {size} rank{'s' * (size > 1)}"


def _slepc() -> str:
    from petsc4py import PETSc
    from slepc4py import SLEPc

    version = SLEPc.Sys.getVersion()
    if version[:2] != PETSc.Sys.getVersion()[:2]:
        raise HpchomsError(f"its version {version} is not PETSc's")
    return ".".join(map(str, version))


def _hdf5() -> str:
    import h5py
    import numpy as np
    from mpi4py import MPI

    from hpchoms.io.hdf5 import Reader, new_file
    from hpchoms.io.visibility import require_shared
    from hpchoms.parallel.collective import anywhere, on_root, together

    comm = MPI.COMM_WORLD
    # The working folder is the one that all nodes are likely to share.
    parent = on_root(comm, lambda: Path.cwd() if os.access(".", os.W_OK) else Path(tempfile.gettempdir()))
    try:
        require_shared(comm, parent)
    except InputError as error:
        raise InputError(f"{error} Run `hpchoms doctor` from there.") from None
    folder = Path(on_root(comm, lambda: tempfile.mkdtemp(dir=parent)))
    path = folder / "doctor.h5"
    try:
        with new_file(path, comm, "doctor", {"ranks": ((comm.size,), np.int32)}, {}) as file:
            file.put("ranks", np.array([comm.rank]), comm.rank)
        found = together(comm, lambda: Reader(path, "doctor")["ranks"].tolist())
        if anywhere(comm, found != list(range(comm.size))):
            raise HpchomsError("what the ranks wrote did not read back")
    finally:
        if comm.rank == 0:
            shutil.rmtree(folder, ignore_errors=True)
    reach = "with MPI-IO" if h5py.get_config().mpi else "serial: rank 0 lays files out, and all ranks fill them"
    return f"h5py {h5py.__version__} on HDF5 {h5py.version.hdf5_version}, {reach}"


def _kernels() -> str:
    from hpchoms.parallel.compiled import folder_in_use, load, sources

    count = sum(len(load(source)) for source in sources())
    return f"{count} compiled; the cache is {folder_in_use(sources()[0])}"


def _gmsh() -> str:
    import gmsh

    return str(gmsh.__version__)


def _packages() -> str:
    names = (
        "pydantic",
        "scipy",
        "meshio",
        "tifffile",
        "imagecodecs",
        "tomli_w",
        "tqdm",
        "matplotlib",
        "openpyxl",
        "nrrd",
        "PIL",
    )
    if missing := [name for name in names if importlib.util.find_spec(name) is None]:
        raise HpchomsError(f"no {', '.join(missing)}")
    return ", ".join(names)


def _pictures() -> str:
    version = importlib.metadata.version("pyvista")
    if not (library := ctypes.util.find_library("OSMesa") or ctypes.util.find_library("EGL")):
        raise HpchomsError("no GL library for drawing without a display")
    return f"pyvista {version} with {library}"


_CHECKS: tuple[tuple[str, Callable[[], str], str, bool], ...] = (
    ("numpy", _numpy, "Install the numpy that petsc4py and h5py were built with.", True),
    (
        "PETSc",
        _petsc,
        "Install petsc4py for a real PETSc (Debian: python3-petsc4py, libpetsc-real-dev), or set PETSC_DIR. "
        "Without root, on Python 3.12 or later: install hpchoms with its extra [wheels]. "
        "If the error is about numpy, pip has upgraded it: `pip uninstall numpy` brings back the system's.",
        True,
    ),
    ("MPI", _mpi, "Build mpi4py, PETSc and HDF5 with one MPI, and launch with that MPI's mpiexec.", True),
    (
        "SLEPc",
        _slepc,
        "Install slepc4py (Debian: python3-slepc4py, libslepc-real-dev), or set SLEPC_DIR.",
        True,
    ),
    (
        "parallel HDF5",
        _hdf5,
        "`pip uninstall h5py` if a wheel hides Debian's python3-h5py-mpi; "
        "elsewhere: CC=mpicc HDF5_MPI=ON pip install --no-binary h5py h5py.",
        True,
    ),
    ("kernels", _kernels, "Install a C compiler or set CC; HPCHOMS_CACHE chooses the cache folder.", True),
    (
        "Gmsh",
        _gmsh,
        "pip install gmsh. On Debian it needs libglu1-mesa, libxcursor1, libxft2 and libxinerama1.",
        True,
    ),
    ("packages", _packages, "Install hpchoms again with pip, dependencies included.", True),
    ("3D pictures", _pictures, "Reports leave them out. Debian: apt-get install libosmesa6.", False),
)
