import itertools
import os

import pytest
from hypothesis import settings

import hpchoms
from hpchoms.parallel.guest import undisturbed
from hpchoms.parallel.start import library_defaults

# Tests import the package's modules directly, and not through the API that would set these.
os.environ.update(library_defaults())
import support  # noqa: F401  (it must see the environment before MPI starts)

with undisturbed():  # or MPI's variables would reach xdist's workers, and break their mpiexec
    from mpi4py import MPI  # noqa: F401  (PETSc from a wheel needs it loaded first)

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=25)
settings.load_profile("seeded")


@pytest.fixture
def solve(tmp_path):
    """Calls a workflow on plain data, each time in a new folder; the summary gains its "folder"."""
    numbers = itertools.count()

    def call(case, workflow="run", **options):
        folder = options.pop("folder", None) or tmp_path / f"result{next(numbers)}"
        summary = getattr(hpchoms, workflow)(hpchoms.parse_case(case, tmp_path), folder, **options)
        return summary | {"folder": folder}

    return call
