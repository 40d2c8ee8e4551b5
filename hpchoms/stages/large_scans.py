"""The coarsening of a scan that has more voxels than a run can resolve cells with."""

import math
from dataclasses import replace
from itertools import count

from hpchoms.case import Case
from hpchoms.case.keys import cell_key
from hpchoms.cells.voxels import open_voxels
from hpchoms.mesh.limits import MAX_NODES
from hpchoms.parallel.collective import on_root
from hpchoms.stages.effort import MOST_NODES, effort_for
from hpchoms.stages.folder import Folder
from hpchoms.stages.stored_cells import has_library, stored_keys, with_cells

_ROOM = 8  # cells that one solve must have room for, as a sample of a wall needs


def with_affordable_scans(folder: Folder, case: Case, *, overwrite: bool) -> Case:
    """With a `coarsen` for each such image that has none, unless its run or library is at hand. Collective."""
    most = min(MOST_NODES * max(case.accuracy.effort, 1), MAX_NODES)

    def choose(name: str) -> tuple[int, int]:
        """Its coarsening, and its voxels."""
        image = open_voxels(case.with_cell(cells[name]))
        voxels = math.prod(image.shape)
        if voxels > MOST_NODES and not overwrite and (keys := stored_keys(folder, name)):
            return keys["coarsen"], voxels
        if voxels <= most or has_library(folder, case, name, cells[name], overwrite=overwrite):
            return 1, voxels
        return next(n for n in count(2) if math.prod(replace(image, coarsen=n).shape) <= most / _ROOM), voxels

    cells = case.named_cells()
    whole = [name for name, cell in case.used_cells().items() if cell.image and cell.coarsen == cell.split == 1]
    found = on_root(folder.comm, lambda: {name: choose(name) for name in whole})
    chosen = {name: (coarsen, voxels) for name, (coarsen, voxels) in found.items() if coarsen > 1}
    for name, (coarsen, voxels) in chosen.items():
        key, effort = cell_key(name), math.ceil(effort_for(voxels, 1))
        folder.say(
            f"{key}: a cell of {voxels:,} voxels needs accuracy.effort = {effort}, so the fields are those of "
            f"{key}.coarsen = {coarsen}. The converged values rest on finer voxels."
        )
        cells[name] = cells[name].model_copy(update={"coarsen": coarsen})
    return with_cells(case, cells) if chosen else case
