"""What an image's voxels and its coarsening can cost, where no finer cell can be solved. Collective."""

import math
from dataclasses import replace

import numpy as np
from mpi4py import MPI

from hpchoms.case import Case, PhaseLaws
from hpchoms.cells.voxels import open_voxels
from hpchoms.errors import HpchomsError
from hpchoms.offline.library import EffectiveLaws, Library
from hpchoms.offline.voxels.bounds import scan_bounds
from hpchoms.parallel.collective import together
from hpchoms.stages.effort import MOST_VOXELS

_BLOCKED = 1e-6  # of the best direction's k: what is left of one that pores cut


def resistance_error(case: Case, library: Library, temperature: float, comm: MPI.Intracomm) -> float:
    """The share by which the whole image of `case.cell` may resist heat more or less than its library does.

    A rise in temperature grows at most as the resistance does. Raises HpchomsError where that cannot be told.
    """
    if library.interfaces:
        raise HpchomsError("the bounds of a whole image do not count interfaces.")
    voxels = math.prod(replace(together(comm, lambda: open_voxels(case)), coarsen=1, split=1).sample_shape)
    if voxels > MOST_VOXELS * case.accuracy.effort:
        effort = math.ceil(voxels / MOST_VOXELS)
        raise HpchomsError(f"the whole image has {voxels:,} voxels, and needs accuracy.effort = {effort}.")
    whole = scan_bounds(case, temperature, comm)
    laws = EffectiveLaws(library, PhaseLaws(case, library.dim), linear=False)
    used = np.diag(laws.conductivity(np.array([temperature]))[0, 0])
    bounds = np.array([np.diag(whole.upper), whole.lower])
    conducting = np.maximum(used, bounds[0]) > _BLOCKED * used.max()
    if (bounds[1, conducting] <= _BLOCKED * used.max()).any():
        raise HpchomsError("the lower bound of the whole image's conductivity is 0.")
    return float(np.abs(used[conducting] / bounds[:, conducting] - 1).max())
