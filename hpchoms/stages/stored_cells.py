"""The cells of stored solves and libraries, which a case goes on with though it would mesh them otherwise."""

from typing import Any

from hpchoms.case import Case, Cell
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
    faceted = {
        name: cell.model_copy(update={"true_geometry": False})
        for name, cell in case.used_cells().items()
        if cell.true_geometry is None and has_true_geometry(case.with_cell(cell))
    }

    def is_stored(name: str) -> bool:
        if not overwrite and (keys := stored_keys(folder, name)):
            return "true_geometry" not in keys
        return has_library(folder, case, name, faceted[name], overwrite=overwrite)

    if not (kept := on_root(folder.comm, lambda: list(filter(is_stored, faceted)))):
        return case
    for key in map(cell_key, kept):
        folder.say(
            f"{key}: going on with the stored mesh, whose facets cut into any curved shape. For the true shapes, "
            f"set {key}.true_geometry = true, with {option('overwrite', True)}."
        )
    return with_cells(case, case.named_cells() | {name: faceted[name] for name in kept})


def stored_keys(folder: Folder, name: str) -> dict[str, Any] | None:
    """Those of a cell in the folder's run, or else in its DNS. Not collective."""
    for stem in ("macro", "dns"):
        if Series.exists(folder.path, stem):
            known = Series(folder.path, stem).notes["identity"]
            return known.get("cells", {}).get(name) if name else known.get("cell")
    return None


def has_library(folder: Folder, case: Case, name: str, cell: Cell, *, overwrite: bool) -> bool:
    """Whether offline.library or the folder has one for `cell`, in place of the case's of that name. Not collective."""
    file = library_name(case, case.named_cells()[name])
    paths = [shared_library(case, file), None if overwrite else folder.path / file]
    return any(is_library_of(case.with_cell(cell), path) for path in paths)


def with_cells(case: Case, cells: dict[str, Cell]) -> Case:
    """`cells` are as `Case.named_cells` gives them."""
    return case.model_copy(update={"cell": cells.get(""), "cells": {name: one for name, one in cells.items() if name}})
