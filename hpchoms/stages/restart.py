"""What to do with results that are already in the folder: continue, reuse, replace or refuse."""

import hashlib
import os
import shutil
from collections.abc import Collection
from pathlib import Path
from typing import Any

from hpchoms.case import Case, Cell, differences
from hpchoms.cells.build import cell_fingerprint, marked
from hpchoms.errors import InputError, option
from hpchoms.io.series import Series, remove, series_files
from hpchoms.micro.reconstruct import FIELDS
from hpchoms.model.macro import FEEDBACK
from hpchoms.parallel.collective import on_root
from hpchoms.readers.files import part_files
from hpchoms.stages.choices import as_stored
from hpchoms.stages.folder import SUMMARY, Folder, read_summary, write_summary
from hpchoms.stages.totals import FILES

EARLIER = "earlier"  # the subfolder for a run whose macro problem lacked shells and wall laws
_FREE = (
    "title",
    "output",
    "accuracy",
    "time.end",
    "domain.time_limit",
    "offline.library",
    "offline.ranks_per_cell",
    "method.estimate_cells",
)
_MULTISCALE = ("offline", "method.preset", "method.cell_boundary")
_COMPANIONS = "mesh_companions"  # digests of the files that a part's file refers to, such as an XDMF's HDF5
_SAVED_TIMES = ("time.end", "output.every", "output.times")
# What follows from each stage: its files, and its keys in the summary or in a table of the summary.
_FILES = {
    "compare": ("errors.csv", "differences.xdmf", "differences.h5", "report.html"),
    "dns": ("probes.csv", FILES["dns"]),
    "macro": ("probes.csv", "probes.h5", "micro.xdmf", "micro.h5", FEEDBACK, FILES["macro"]),
}
_KEYS = {
    "compare": ("compare", "errors", "local_balance"),
    "dns": ("dns", "energy", "energy_imbalance"),
    "macro": (
        "macro",
        "energy",
        "energy_imbalance",
        "micro",
        "hot_spot",
        "probes",
        "accuracy",
        "error_bar",
        "walls",
        "estimate",
        "cell",
        "regions",
        *FIELDS,
        "polished",
    ),
}


def identity(case: Case) -> dict[str, Any]:
    """The resolved case with its files known by content, so that they may move."""
    data = case.resolved()
    if case.cell:
        data["cell"] = _cell_identity(case, case.cell, data["cell"])
    for name, cell in case.cells.items():
        data["cells"][name] = _cell_identity(case, cell, data["cells"][name])
    if files := part_files(case.domain):
        main, *others = map(_digest, files)
        data["domain"] |= {"mesh": main, _COMPANIONS: others}
    return data


def _cell_identity(case: Case, cell: Cell, resolved: dict[str, Any]) -> dict[str, Any]:
    """The fingerprint covers every file that the cell reads."""
    resolved = marked(case.with_cell(cell), resolved)
    if not (cell.mesh or cell.image):
        return resolved
    keys = {key: value for key, value in resolved.items() if not isinstance(getattr(cell, key), Path)}
    return keys | {"mesh" if cell.mesh else "image": cell_fingerprint(case.with_cell(cell))}


def _digest(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"domain.mesh: cannot read {path}: {error.strerror}.") from None


def stored_series(
    folder: Folder, case: Case, stem: str, *, restart: bool, overwrite: bool, reuse: bool = False
) -> Series | None:
    """The series to go on from, or None to start afresh. With `reuse`, a finished one of this very case will do."""

    def decide() -> bool:
        if restart and overwrite:
            raise InputError(f"{option('restart', True)} and {option('overwrite', True)} exclude each other.")
        if overwrite or not Series.exists(folder.path, stem):
            return False
        notes = Series(folder.path, stem).notes
        changed = _changes(case, stem, notes["identity"])
        state = "a finished" if notes["finished"] else "an unfinished"
        what = f"{folder.path} holds {state} {'run' if stem == 'macro' else 'DNS'}"
        fixed = [key for key in changed if not _under(key, _FREE)]
        if not restart:
            if reuse and notes["finished"] and not fixed and not any(_under(key, _SAVED_TIMES) for key in changed):
                return True
            raise InputError(
                f"{what}. Continue it with {option('restart', True)}, replace it with {option('overwrite', True)}, "
                "or choose another folder."
            )
        if fixed:
            raise InputError(
                f"{what} of another case: {', '.join(fixed)} changed. A restart allows only a later time.end and "
                "other [output] and [accuracy] settings. "
                f"Undo the change, or start again with {option('overwrite', True)}."
            )
        if case.time is not None and case.time.end < (end := notes["identity"]["time"]["end"]):
            raise InputError(f"time.end changed from {end:g} to {case.time.end:g}. A restart allows only a later end.")
        return True

    return Series(folder.path, stem) if on_root(folder.comm, decide) else None


def with_stored_choices(folder: Folder, case: Case, free: Collection[str], stem: str) -> Case:
    """The case with the meshes and step that a stored series chose for the `free` parts of the budget. Collective."""

    def stored_case() -> dict[str, Any] | None:
        return Series(folder.path, stem).notes["case"] if Series.exists(folder.path, stem) else None

    stored = on_root(folder.comm, stored_case)
    return case if stored is None else as_stored(case, free, stored)


def set_aside(folder: Folder) -> None:
    """Keep a whole copy of the folder's results in a subfolder."""

    def linked(source: str, target: str) -> None:
        """Stored files never change, so a second name is as good as a copy."""
        try:
            os.link(source, target)
        except OSError:
            shutil.copy2(source, target)

    def work() -> None:
        target, partial = folder.path / EARLIER, folder.path / f"{EARLIER}.parts"
        if not target.exists():
            remove(partial)
            left_out = shutil.ignore_patterns("*.parts", ".lock", "hpchoms.log")
            shutil.copytree(folder.path, partial, ignore=left_out, copy_function=linked)
            partial.rename(target)

    on_root(folder.comm, work)


def clear(folder: Folder, stage: str) -> None:
    """Remove the results of "macro", "dns" or "compare", and all that follows from them."""

    def work() -> None:
        if (folder.path / SUMMARY).exists():
            write_summary(folder.path, _without(read_summary(folder.path), {*_KEYS[stage], *_KEYS["compare"]}))
        if stage == "compare" or Series.exists(folder.path, stage):
            remove(*(folder.path / name for name in (*_FILES["compare"], *_FILES[stage])))
            remove(*series_files(folder.path, stage) if stage != "compare" else ())

    on_root(folder.comm, work)


def _changes(case: Case, stem: str, stored: dict[str, Any]) -> list[str]:
    unused: tuple[str, ...] = _MULTISCALE if stem == "dns" else ()
    if stem == "dns" and case.cell is not None and not case.region:
        unused += ("domain.divisions", "domain.mesh_size", "domain.refine", "domain.follow_loads")
    companions = f"domain.{_COMPANIONS}"
    if _COMPANIONS not in stored.get("domain", {}):
        unused += (companions,)  # the first release did not store them; the integrator still compares the nodes
    changed = [key for key in differences(stored, identity(case)) if not _under(key, unused)]
    return list(dict.fromkeys("domain.mesh" if key == companions else key for key in changed))


def _under(key: str, keys: tuple[str, ...]) -> bool:
    return any(key == other or key.startswith(f"{other}.") for other in keys)


def _without(summary: dict[str, Any], gone: set[str]) -> dict[str, Any]:
    kept = {key: value for key, value in summary.items() if key not in gone}
    for part in {"stages", "fields", "notes"} & set(kept):
        kept[part] = {key: value for key, value in kept[part].items() if key not in gone}
    return kept
