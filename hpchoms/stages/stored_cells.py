"""Going on with stored solves and libraries whose cell meshes lack `cell.true_geometry`, as the releases' do."""

from hpchoms.case import Case
from hpchoms.case.keys import cell_key
from hpchoms.cells.surfaces import has_true_geometry
from hpchoms.errors import option
from hpchoms.io.series import Series
from hpchoms.offline.build import is_library_of, shared_library
from hpchoms.offline.library import library_name
from hpchoms.parallel.collective import on_root
from hpchoms.stages.folder import Folder


def with_stored_cells(folder: Folder, case: Case, *, overwrite: bool) -> Case:
    """The case with true_geometry = false where it leaves that open, and such a mesh is at hand. Collective."""
    cells = case.named_cells()
    faceted = {
        name: cell.model_copy(update={"true_geometry": False})
        for name, cell in case.used_cells().items()
        if cell.true_geometry is None and has_true_geometry(case.with_cell(cell))
    }

    def is_stored(name: str) -> bool:
        for stem in () if overwrite else ("macro", "dns"):
            if Series.exists(folder.path, stem):
                known = Series(folder.path, stem).notes["identity"]
                keys = known.get("cells", {}).get(name) if name else known.get("cell")
                return keys is not None and "true_geometry" not in keys
        file = library_name(case, cells[name])
        paths = [shared_library(case, file), None if overwrite else folder.path / file]
        return any(is_library_of(case.with_cell(faceted[name]), path) for path in paths)

    if not (kept := on_root(folder.comm, lambda: list(filter(is_stored, faceted)))):
        return case
    for key in map(cell_key, kept):
        folder.say(
            f"{key}: going on with the stored mesh, whose facets cut into any curved shape. For the true shapes, "
            f"set {key}.true_geometry = true, with {option('overwrite', True)}."
        )
    cells = cells | {name: faceted[name] for name in kept}
    return case.model_copy(update={"cell": cells.pop("", None), "cells": cells})
