"""What the summary says of the radiation across a cell's pores. Collective."""

import numpy as np

from hpchoms.arrays import Array
from hpchoms.case import Case, PhaseLaws
from hpchoms.cells.radiant import without_emissivities
from hpchoms.errors import InputError
from hpchoms.offline.build import Builder
from hpchoms.offline.library import EffectiveLaws, Library
from hpchoms.parallel.progress import silenced
from hpchoms.stages.folder import Summary
from hpchoms.stages.scratch import Scratch

_FELT = 0.1  # of accuracy.tolerance: a share of K that deserves a warning
_LONG = 0.1  # of the part's thickness: a mean ray that is no longer short


def radiation_entry(case: Case, library: Library, at: Array, tail: Array, scratch: Scratch) -> Summary:
    """For the library of `case.cell`. `tail`, (temperatures, dim), is the share of K that hangs on the cut-off."""
    assert library.radiation is not None
    rays, size = library.radiation, float(library.edges.max())
    return {
        "conductivity_without": _conduction(case, library, at, scratch).tolist(),
        "rays": rays["count"],
        "mean_ray_length": rays["mean_length"] * size,
        "longest_ray": rays["longest"] * size,
        "cut_off_share": tail.tolist(),
    }


def radiation_warnings(case: Case, entry: Summary, at: Array, key: str) -> list[str]:
    """On a `radiation_entry`. `key` is what messages call the cell."""
    tail, warnings = np.array(entry["cut_off_share"]), []
    if tail.max() > _FELT * case.accuracy.tolerance:
        row, axis = np.unravel_index(tail.argmax(), tail.shape)
        name, given = "xyz"[axis], case.rays.longest is None and case.domain is not None and case.domain.mesh is None
        warnings.append(
            f"{key}: its pores leave an open, straight corridor, along which k grows with the longest ray allowed. "
            f"Rays are cut off at {entry['longest_ray']:.4g}{', the thickness of the part' * given}. Twice that would "
            f"add about {100 * tail.max():.2g} % to k_{name}{name} at T = {at[row]:.6g}. Set it with rays.longest."
        )
    if entry["mean_ray_length"] > _LONG * entry["longest_ray"]:
        warnings.append(
            f"{key}: its rays are {entry['mean_ray_length']:.3g} long on average, in a part about "
            f"{entry['longest_ray']:.3g} thick. A conductivity describes only rays that are short beside the part."
        )
    return warnings


def _conduction(case: Case, library: Library, at: Array, scratch: Scratch) -> Array:
    """The tensors of the same cell with no emissivities; zero if only radiation joins its solid."""
    from hpchoms.cells.solid import NO_SOLID  # it loads scipy

    plain = without_emissivities(case).changed(offline={"library": None})
    try:
        with silenced():
            builder = Builder(plain, scratch.folder(plain, "conduction").path, scratch.comm, first_order=True)
            solved = builder.reusable() or builder.build(library.temperatures)
    except InputError as error:
        if str(error) != NO_SOLID:
            raise
        return np.zeros((len(at), library.dim, library.dim))
    return EffectiveLaws(solved, PhaseLaws(plain, library.dim), linear=False).conductivity(at)[0]
