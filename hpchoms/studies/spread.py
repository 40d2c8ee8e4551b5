"""`sweep --spread`: what each uncertain input does to the peak over the run, one input at a time."""

import math
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from hpchoms.case import Case
from hpchoms.errors import HpchomsError
from hpchoms.io.visibility import refresh
from hpchoms.report.sweep import setting
from hpchoms.stages.choices import as_stored, free_parts
from hpchoms.studies.points import Point


def with_meshes_of(case: Case, folder: Path) -> Case:
    """With the meshes and the step that the run in `folder` chose, so that their errors cancel in a difference."""
    refresh(folder / "resolved.toml", None)  # another node may have written it
    stored = tomllib.loads((folder / "resolved.toml").read_text(encoding="utf-8"))
    return as_stored(case, free_parts(case), stored).changed(accuracy={"refine": False})


def spread_entry(nominal: Point, sides: Sequence[Point], sizes: Mapping[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """The summary's `spread`, and warnings. `sides` has the lower and the higher point of each key in turn."""
    for point in (nominal, *sides):
        if point.error:
            raise HpchomsError(f"the spread is unknown, since {setting(point.values)} fails: {point.error}")
    peak, changes, warnings = nominal.results["over_run"], {}, []
    for (key, size), *pair in zip(sizes.items(), sides[::2], sides[1::2], strict=True):
        low, high = (point.results["over_run"] - peak for point in pair)
        changes[key] = {"by": str(size), "low": low, "high": high}
        if any(point.results["route"] != nominal.results["route"] for point in pair):
            warnings.append(f"{key}: its solves took another route, so its effect includes the error of the model.")
    # The central difference where the peak is monotonic; unlike that, it does not vanish at a minimum.
    effects = {key: (abs(change["low"]) + abs(change["high"])) / 2 for key, change in changes.items()}
    ranked = dict(sorted(effects.items(), key=lambda item: -item[1]))
    return {"total": math.hypot(*effects.values()), "keys": ranked, "changes": changes, "peak": peak}, warnings
