"""`hpchoms offline`: the cell library and the effective properties."""

from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from hpchoms.arrays import Array
from hpchoms.case import Case, PhaseLaws
from hpchoms.errors import InputError
from hpchoms.heat.law_table import Laws, starting_range
from hpchoms.heat.peak import expected_peak
from hpchoms.io.series import Series
from hpchoms.offline.build import Builder
from hpchoms.offline.library import EffectiveLaws
from hpchoms.offline.temperatures import first_temperatures
from hpchoms.parallel.collective import on_root
from hpchoms.workflows.folder import Folder, Summary, open_folder
from hpchoms.workflows.restart import clear
from hpchoms.workflows.startup import PathLike, start_up

_REPORTED = 21  # temperatures at least, unless the case chose them


def run_offline(
    case: Case | PathLike, output: PathLike, *, overwrite: bool = False, comm: MPI.Intracomm | None = None
) -> Summary:
    """Solve the cell problems into `output`/library.h5, unless it is still valid. Returns the summary.

    Goes on from a stopped job by itself. `overwrite` lets a new library replace one that a stored run needs.
    """
    case, comm = start_up(case, comm, part=False)
    with open_folder(Path(output), comm) as folder:
        if case.cell is None:
            phase_laws = PhaseLaws(case, case.dim or 3)
            return folder.record(case, homogeneous_summary(case, phase_laws, *starting_range(case, phase_laws)))
        builder = Builder(case, folder.path, comm)
        if not builder.current() and on_root(comm, lambda: Series.exists(folder.path, "macro")):
            if not overwrite:
                raise InputError(
                    f"{folder.path} holds a run that needs its present library. Replace both with --overwrite, "
                    "or choose another folder."
                )
            clear(folder, "macro")
        ensure_library(folder, case, builder)
        return folder.record(case, library_summary(folder, case, builder))


def ensure_library(folder: Folder, case: Case, builder: Builder) -> None:
    mesh, phase_laws = builder.cell.mesh, builder.phase_laws
    size = f"a cell of {len(mesh.points):,} nodes and {len(mesh.elements):,} elements"
    if library := builder.reusable():
        knots = library.temperatures
        folder.say(f"offline: reusing the library of {size}, from {knots[0]:.6g} to {knots[-1]:.6g}")
        return
    knots = first_temperatures(case, phase_laws, expected_peak(case, phase_laws, builder.cell.fractions))
    folder.say(f"offline: {size}, at {len(knots)} temperatures from {knots[0]:.6g} to {knots[-1]:.6g}")
    builder.build(knots)


def library_summary(folder: Folder, case: Case, builder: Builder) -> Summary:
    library, phase_laws = builder.library, builder.phase_laws
    assert library is not None
    knots = library.temperatures
    at = _reported(case, knots)
    effective = _effective(EffectiveLaws(library, phase_laws, linear=case.method.preset == "paper"), at)
    k = phase_laws.conductivity(at)
    effective["conductivity_bounds"] = {
        "lower": np.linalg.inv(np.einsum("p,pnab->nab", library.fractions, np.linalg.inv(k))).tolist(),
        "upper": np.einsum("p,pnab->nab", library.fractions, k).tolist(),
    }
    effective["fractions"] = dict(zip(phase_laws.names, library.fractions.tolist(), strict=True))
    stage = folder.stage(
        builder.seconds,
        nodes=len(library.mesh.points),
        elements=len(library.mesh.elements),
        temperatures=len(knots),
        solved=builder.solved,
    ) | {"memory_mb": builder.megabytes}
    notes = phase_laws.held(knots[0], knots[-1]) if case.offline.temperatures or case.domain is None else []
    return {"effective": effective, "stages": {"offline": stage}, "notes": {"offline": notes}}


def homogeneous_summary(case: Case, phase_laws: PhaseLaws, low: float, high: float) -> Summary:
    chosen = case.offline.temperatures
    knots = np.linspace(chosen.min, chosen.max, chosen.count) if chosen else np.array([low, high])
    return {
        "effective": _effective(phase_laws, _reported(case, knots)),
        "stages": {"offline": {"seconds": 0.0}},
    }


def _reported(case: Case, knots: Array) -> Array:
    """Capacity and emission may vary much more than the library's few temperatures would show."""
    if chosen := case.offline.temperatures:
        return knots[:1] if chosen.count == 1 and len(knots) == 2 else knots
    return knots if len(knots) >= _REPORTED else np.unique(np.linspace(knots[0], knots[-1], _REPORTED))


def _effective(laws: Laws, at: Array) -> dict[str, Any]:
    return {
        "temperature": at.tolist(),
        "conductivity": laws.conductivity(at)[0].tolist(),
        "heat_capacity": laws.heat_capacity(at)[0].tolist(),
        "emission": laws.emission(at)[0].tolist(),
    }
