"""What to do with results that are already in the folder: continue, reuse, replace or refuse."""

import hashlib
from pathlib import Path
from typing import Any

from hpchoms.case import Case, differences
from hpchoms.errors import InputError
from hpchoms.io.series import Series, remove, series_files
from hpchoms.mesh.cell import cell_fingerprint
from hpchoms.parallel.collective import on_root
from hpchoms.workflows.folder import SUMMARY, Folder, read_summary, write_summary

_FREE = ("title", "output", "time.end", "offline.library", "offline.ranks_per_cell", "method.estimate_cells")
_MULTISCALE = ("offline", "method.preset", "method.cell_boundary")
_DERIVED = {
    "macro": ("micro.xdmf", "micro.h5", "probes.h5", "feedback.h5"),
    "dns": (),
}
_COMPARED = ("errors.csv", "differences.xdmf", "differences.h5", "probes.csv", "report.html")


def identity(case: Case) -> dict[str, Any]:
    """The resolved case with its files known by content, so that they may move."""
    data = case.resolved()
    if case.cell and (case.cell.mesh or case.cell.image):
        data["cell"] = data["cell"] | {"mesh" if case.cell.mesh else "image": cell_fingerprint(case)}
    if case.domain and case.domain.mesh:
        try:
            content = case.domain.mesh.read_bytes()
        except OSError as error:
            raise InputError(f"domain.mesh: cannot read {case.domain.mesh}: {error.strerror}.") from None
        data["domain"] = data["domain"] | {"mesh": hashlib.sha256(content).hexdigest()}
    return data


def stored_series(
    folder: Folder, case: Case, stem: str, *, restart: bool, overwrite: bool, reuse: bool = False
) -> Series | None:
    """The series to go on from, or None to start afresh. With `reuse`, a finished one of this very case will do."""

    def decide() -> bool:
        if restart and overwrite:
            raise InputError("--restart and --overwrite exclude each other.")
        if overwrite or not Series.exists(folder.path, stem):
            return False
        notes = Series(folder.path, stem).notes
        changed = _changes(case, stem, notes["identity"])
        state = "a finished" if notes["finished"] else "an unfinished"
        what = f"{folder.path} holds {state} {'run' if stem == 'macro' else 'DNS'}"
        if not restart:
            if (
                reuse
                and notes["finished"]
                and not [
                    key
                    for key in changed
                    if key in ("time.end", "output.every", "output.times") or not _under(key, _FREE)
                ]
            ):
                return True
            raise InputError(
                f"{what}. Continue it with --restart, replace it with --overwrite, or choose another folder."
            )
        if fixed := [key for key in changed if not _under(key, _FREE)]:
            raise InputError(
                f"{what} of another case: {', '.join(fixed)} changed. A restart allows only a later time.end and "
                "other [output] settings. Undo the change, or start again with --overwrite."
            )
        if case.time is not None and case.time.end < (end := notes["identity"]["time"]["end"]):
            raise InputError(f"time.end changed from {end:g} to {case.time.end:g}. A restart allows only a later end.")
        return True

    return Series(folder.path, stem) if on_root(folder.comm, decide) else None


def clear(folder: Folder, stem: str, *, series: bool) -> None:
    """Remove what was derived from a solve that is about to change and, if `series`, the solve itself."""

    def work() -> None:
        if (folder.path / SUMMARY).exists():
            write_summary(folder.path, _without(read_summary(folder.path), stem))
        derived: list[Path] = [folder.path / name for name in (*_DERIVED[stem], *_COMPARED)]
        if Series.exists(folder.path, stem):
            for path in derived + series_files(folder.path, stem) * series:
                remove(path)

    on_root(folder.comm, work)


def _changes(case: Case, stem: str, stored: dict[str, Any]) -> list[str]:
    unused: tuple[str, ...] = _MULTISCALE if stem == "dns" else ()
    if stem == "dns" and case.cell is not None:
        unused += ("domain.divisions", "domain.mesh_size")
    return [key for key in differences(stored, identity(case)) if not _under(key, unused)]


def _under(key: str, keys: tuple[str, ...]) -> bool:
    return any(key == other or key.startswith(f"{other}.") for other in keys)


def _without(summary: dict[str, Any], stem: str) -> dict[str, Any]:
    gone = {"errors", "local_balance", "energy", "energy_imbalance", "compare", stem}
    if stem == "macro":
        gone |= {
            "micro",
            "hot_spot",
            "estimate",
            "cell",
            "homogenized",
            "first_order",
            "second_order",
            "polished",
        }
    kept = {key: value for key, value in summary.items() if key not in gone}
    for part in {"stages", "fields", "notes"} & set(kept):
        kept[part] = {key: value for key, value in kept[part].items() if key not in gone}
    return kept
