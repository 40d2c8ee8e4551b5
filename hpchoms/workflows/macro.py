"""The offline stage and the macro solve of a case, into a folder. Collective."""

import time
from dataclasses import dataclass

import numpy as np

from hpchoms.case import Case
from hpchoms.case.keys import cell_key
from hpchoms.case.regions import regions
from hpchoms.errors import InputError
from hpchoms.io.series import Series
from hpchoms.mesh.distributed import DistributedMesh
from hpchoms.offline.libraries import Libraries, RegionTabulator
from hpchoms.offline.voxels.cell import check_meshable
from hpchoms.workflows.folder import Folder
from hpchoms.workflows.integrator import Integrator, Outcome
from hpchoms.workflows.meshes import Plan


@dataclass(frozen=True, eq=False)
class MacroSolve:
    part: DistributedMesh
    libraries: Libraries
    used: list[int]  # the regions that have elements
    temperatures: tuple[float, float]  # that the laws were tabulated for
    outcome: Outcome


def solve_macro(folder: Folder, case: Case, plan: Plan, stored: Series | None, label: str | None = None) -> MacroSolve:
    """With a `label` it is one of a command's extra solves, and says little."""
    assert plan.survey is not None
    began, part = time.perf_counter(), plan.build(case, folder.comm, stored, plex=label is None)
    integrator, used = Integrator(folder, case, "macro", part, stored), np.flatnonzero(plan.survey.volumes).tolist()
    libraries = Libraries(case, folder.path, folder.comm, used=used)
    for region, builder in zip(regions(case), libraries.of_region, strict=True):
        if builder and (dim := builder.phase_laws.dim) != plan.dim:
            raise InputError(f"the {cell_key(region.cell_name)} is {dim}D, but the part is {plan.dim}D.")
    for builder in libraries.builders.values():
        check_meshable(builder.cell.notes)
    integrator.make_room()
    libraries.ensure(folder.say)
    tabulator = RegionTabulator(libraries, plan.dim)
    outcome = integrator.solve(
        tabulator,
        lambda: time.perf_counter() - began - libraries.seconds,
        mixtures=libraries.mixtures(),
        quiet=label is not None,
        label=label,
    )
    return MacroSolve(part, libraries, used, (tabulator.law_table.low, tabulator.law_table.high), outcome)
