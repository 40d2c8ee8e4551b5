"""`hpchoms offline`: the cell libraries and the effective properties."""

from collections.abc import Collection
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from hpchoms.accuracy.conductivity import converged_conductivity
from hpchoms.accuracy.rays import RadiatedShares
from hpchoms.arrays import Array
from hpchoms.case import Case, PhaseLaws
from hpchoms.case.keys import cell_key
from hpchoms.case.regions import Region, regions
from hpchoms.case.sections.region import RegionEntry
from hpchoms.errors import HpchomsError, InputError, Stopped, option
from hpchoms.heat.law_table import Laws, starting_range
from hpchoms.io.series import Series
from hpchoms.mesh.frame import frame_of
from hpchoms.offline.build import Builder
from hpchoms.offline.libraries import Libraries
from hpchoms.offline.library import EffectiveLaws, wiener_bounds
from hpchoms.parallel.collective import on_root
from hpchoms.stages.effective import image_bounds, run_effective
from hpchoms.stages.folder import Folder, Summary, open_folder
from hpchoms.stages.radiation import radiation_entry, radiation_warnings
from hpchoms.stages.restart import clear
from hpchoms.stages.scratch import Scratch, scratch_space
from hpchoms.stages.startup import PathLike, start_up
from hpchoms.stages.stored_cells import with_stored_cells

_SCRATCH = "conductivity.parts"  # a stopped run keeps its own
_REPORTED = 21  # temperatures at least, unless the case chose them
_LAWS = ("temperature", "conductivity", "heat_capacity", "emission")


def run_offline(
    case: Case | PathLike,
    output: PathLike,
    *,
    overwrite: bool = False,
    effective_only: bool = False,
    comm: MPI.Intracomm | None = None,
) -> Summary:
    """Solve the cell problems into a library for each cell, unless it is still valid. Collective over `comm`.

    It goes on from a stopped job by itself.

    Args:
        case: a `Case`, or the path of a case file. It needs no [domain].
        output: the result folder, which is made if need be.
        overwrite: let a new library replace one that a stored run needs, and remove that run.
        effective_only: solve only what the effective properties need, and store no library.
        comm: the ranks that take part; by default all.

    Returns:
        The summary, whose "effective" has the effective properties.
    """
    case, comm = start_up(case, comm, part=False)
    with open_folder(Path(output), comm) as folder:
        if effective_only:
            return run_effective(folder, case, _with_all_cells(case), partial(_whole_summary, folder, case))
        case = with_stored_cells(folder, case, overwrite=overwrite)
        libraries = Libraries(_with_all_cells(case), folder.path, comm)
        if not libraries.current() and on_root(comm, lambda: Series.exists(folder.path, "macro")):
            if not overwrite:
                raise InputError(
                    f"{folder.path} holds a run that needs its present library. "
                    f"Replace both with {option('overwrite', True)}, or choose another folder."
                )
            clear(folder, "macro")
        libraries.ensure(folder.say)
        return folder.record(case, _whole_summary(folder, case, libraries))


def _whole_summary(folder: Folder, case: Case, libraries: Libraries) -> Summary:
    dim = next((builder.phase_laws.dim for builder in libraries.builders.values()), case.dim or 3)
    ends, used = starting_range(case, PhaseLaws(case, dim)), range(len(regions(case)))
    tell_notes(folder, libraries)
    with scratch_space(folder, _SCRATCH) as scratch:
        return offline_summary(folder, scratch, libraries, dim, ends, used)


def tell_notes(folder: Folder, libraries: Libraries) -> None:
    """Print what making the cells' meshes had to tell, but for warnings."""
    for note in libraries.notes:
        if not note.warning:
            folder.say(f"cell: {note.text}")


def offline_summary(
    folder: Folder,
    scratch: Scratch,
    libraries: Libraries,
    dim: int,
    plain_range: tuple[float, float],
    used: Collection[int],
) -> Summary:
    """The summary's entries on the libraries, which may take finer cells from the `scratch`. Collective.

    Plain materials are reported over `plain_range`. `used` has the numbers of the regions to report.
    """
    case, builders = libraries.case, list(libraries.builders.values())
    warnings = [note.text for note in libraries.notes if note.warning]
    by_cell = {}
    for builder in builders:
        by_cell[builder], own = _cell_properties(
            scratch, case, regions(case)[libraries.of_region.index(builder)], builder
        )
        warnings += own
    by_region, named = [], {}
    for region, source in zip(regions(case), libraries.of_region, strict=True):
        if source:
            named[region.cell_name] = by_cell[source]
        if source and region.number in used:
            by_region.append((region, by_cell[source]))
        elif region.phase is not None and region.number in used:
            by_region.append((region, _plain_properties(case, dim, region.phase, plain_range)))
    effective = dict(by_cell[builders[0]] if builders else by_region[0][1])
    if case.region or case.cells:
        effective["cells"] = {name: own for name, own in named.items() if name}
        effective["regions"] = {region.name: _in_the_part(case, region, dim, own) for region, own in by_region}
    return {"effective": effective, "stages": {"offline": _stage(folder, builders)}, "notes": {"offline": warnings}}


def _with_all_cells(case: Case) -> Case:
    """With no part, each cell that no region takes gets a region of its own."""
    taken = {entry.cell for entry in case.region}
    extra = [RegionEntry(name=f"cells.{name}", cell=name) for name in case.used_cells() if name and name not in taken]
    return case.model_copy(update={"region": (*case.region, *extra)}) if extra else case


def _cell_properties(
    scratch: Scratch, case: Case, region: Region, builder: Builder
) -> tuple[dict[str, Any], list[str]]:
    """Along the cell's own axes; and warnings about them."""
    library, phase_laws = builder.library, builder.phase_laws
    assert library is not None and region.cell is not None
    knots = library.temperatures
    at = _reported(case, knots)
    effective = _laws(EffectiveLaws(library, phase_laws, linear=case.preset.linear_tables), 0, at)
    lower, upper = wiener_bounds(library, phase_laws, at)
    effective["conductivity_bounds"] = {"lower": lower.tolist(), "upper": upper.tolist()}
    effective["fractions"] = library.reported_fractions(case)
    warnings = phase_laws.held(knots[0], knots[-1]) if case.offline.temperatures or case.domain is None else []
    k, key = np.array(effective["conductivity"]), cell_key(region.cell_name)
    if bounds := image_bounds(case.with_cell(region.cell), library, at, k, scratch.comm, key):
        effective["conductivity_lower"] = bounds.lower
        warnings += bounds.notes
    if library.radiation:
        tail = RadiatedShares(library, phase_laws, at).tail
        effective["radiation"] = radiation_entry(case.with_cell(region.cell), library, at, tail, scratch)
        warnings += radiation_warnings(case, effective["radiation"], at, key)
    try:
        if case.accuracy.estimate:
            effective |= converged_conductivity(case.with_cell(region.cell), library, at, scratch)
    except Stopped:
        raise
    except HpchomsError as error:
        warnings.append(f"{key}: the error of its conductivity could not be measured: {error}")
    return effective, warnings


def _plain_properties(case: Case, dim: int, phase: int, ends: tuple[float, float]) -> dict[str, Any]:
    chosen = case.offline.temperatures
    knots = np.linspace(chosen.min, chosen.max, chosen.count) if chosen else np.array(ends)
    return _laws(PhaseLaws(case, dim), phase, _reported(case, knots))


def _in_the_part(case: Case, region: Region, dim: int, own: dict[str, Any]) -> dict[str, Any]:
    """A region's laws, with its conductivity along the part's axes unless its frame is cylindrical."""
    made_of = {"cell": region.cell_name} if region.phase is None else {"phase": list(case.phases)[region.phase]}
    result = made_of | {"frame": region.orientation.frame if region.orientation else "cartesian"}
    result |= {key: own[key] for key in _LAWS}
    if (rotation := frame_of(region, dim).rotation) is not None:
        result["conductivity"] = (rotation @ np.array(own["conductivity"]) @ rotation.T).tolist()
    return result


def _stage(folder: Folder, builders: list[Builder]) -> dict[str, Any]:
    """Sizes are sums over the cells."""
    libraries = [builder.library for builder in builders if builder.library]
    if not libraries:
        return {"seconds": 0.0}
    return folder.stage(
        sum(builder.seconds for builder in builders),
        nodes=sum(library.nodes for library in libraries),
        elements=sum(library.elements for library in libraries),
        temperatures=sum(len(library.temperatures) for library in libraries),
        solved=sum(builder.solved for builder in builders),
    ) | {"memory_mb": max(builder.megabytes for builder in builders)}


def _reported(case: Case, knots: Array) -> Array:
    """Capacity and emission may vary much more than the library's few temperatures would show."""
    if chosen := case.offline.temperatures:
        return knots[:1] if chosen.count == 1 and len(knots) == 2 else knots
    return knots if len(knots) >= _REPORTED else np.unique(np.linspace(knots[0], knots[-1], _REPORTED))


def _laws(laws: Laws, row: int, at: Array) -> dict[str, Any]:
    values = (at, laws.conductivity(at)[row], laws.heat_capacity(at)[row], laws.emission(at)[row])
    return {key: value.tolist() for key, value in zip(_LAWS, values, strict=True)}
