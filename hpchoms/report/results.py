"""Whatever a result folder holds, finished or not."""

import csv
import tomllib
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from hpchoms.arrays import Array
from hpchoms.case import Case, parse_case
from hpchoms.case.regions import Region, regions
from hpchoms.errors import InputError
from hpchoms.io.series import Series
from hpchoms.offline.library import Library, library_files, library_name
from hpchoms.stages.direct import stored_sampling
from hpchoms.stages.folder import SUMMARY, Summary, read_summary

SOLVES = {"macro": "multi-scale run", "dns": "DNS"}


@dataclass(frozen=True, eq=False)
class Results:
    """Meshes and fields are mapped, not read. Cells go by their names in the case, where "" is [cell]."""

    folder: Path
    summary: Summary
    solves: dict[str, Series]

    @classmethod
    def of(cls, folder: Path) -> "Results":
        if not folder.is_dir():
            raise InputError(f"{folder} is not a folder. Give the one that a run wrote with -o.")
        summary = read_summary(folder)
        solves = {stem: Series(folder, stem) for stem in SOLVES if Series.exists(folder, stem)}
        if not (summary.get("stages") or solves or library_files(folder)):
            raise InputError(f"{folder} holds no results. Make some with `hpchoms run CASE -o {folder}`.")
        return cls(folder, summary, solves)

    @cached_property
    def case(self) -> Case | None:
        """That of a solve, or else of the offline stage, if that has finished."""
        for series in self.solves.values():
            return parse_case(series.notes["case"])
        try:
            return parse_case(self.latest_case())
        except InputError:
            return None

    @cached_property
    def libraries(self) -> dict[str, Library]:
        """Those of the case's cells that are stored. An earlier case may have left others."""
        if (case := self.case) is None:
            paths = {path.stem.partition(".")[2]: path for path in library_files(self.folder)}
        else:
            paths = {name: self.folder / library_name(case, cell) for name, cell in case.used_cells().items()}
        return {name: Library(path) for name, path in paths.items() if path.exists()}

    @cached_property
    def regions(self) -> list[Region]:
        """Those that the part has, as far as is known; none unless the case has a [[region]]."""
        if self.case is None or not self.case.region:
            return []
        filled = self.summary.get("regions") or self.summary.get("effective", {}).get("regions")
        possible = (region for region in regions(self.case) if region.cell or region.phase is not None)
        return [region for region in possible if not filled or region.name in filled]

    @cached_property
    def cell_properties(self) -> dict[str, Summary]:
        """The summary's effective properties of each cell."""
        effective = self.summary.get("effective", {})
        # The top level is the first region's cell, which need not be [cell].
        in_use = [region["cell"] for region in effective.get("regions", {}).values() if "cell" in region]
        named = effective.get("cells", {})
        first_is_named = bool(in_use[0]) if in_use else bool(named) and not (self.case and self.case.cell)
        return named if first_is_named or "fractions" not in effective else {"": effective, **named}

    @property
    def title(self) -> str:
        return str(self.summary.get("title") or (self.case and self.case.title) or self.folder.resolve().name)

    @property
    def composite(self) -> bool:
        """Whether the part has a microstructure anywhere."""
        if self.regions:
            return any(region.cell for region in self.regions)
        return bool(self.case and self.case.used_cells())

    @property
    def transient(self) -> bool:
        return bool(self.case and self.case.time)

    @property
    def sampled(self) -> bool:
        """Whether the stored DNS has only a sample of the cells."""
        return bool(stored_sampling(self.solves.get("dns")))

    def resolved(self) -> str:
        """The case file that the latest finished command solved, if any did."""
        path = self.folder / "resolved.toml"
        return path.read_text(encoding="utf-8", errors="replace") if path.exists() else ""

    def latest_case(self) -> dict[str, Any]:
        try:
            return tomllib.loads(self.resolved())
        except tomllib.TOMLDecodeError:
            return {}

    def gaps(self) -> list[str]:
        """What is unfinished or lost, in words."""
        texts = []
        for stem, series in self.solves.items():
            if not series.notes["finished"]:
                texts.append(
                    f"The {SOLVES[stem]} is unfinished: it has reached t = {series.records[-1].time:.6g} of "
                    f"{series.notes['case']['time']['end']:.6g}. Continue it with --restart."
                )
            elif not ("hot_spot" in self.summary if stem == "macro" else stem in self.summary.get("stages", {})):
                texts.append(f"{SUMMARY} lacks the results of the {SOLVES[stem]}. Complete it with --restart.")
        if not self.solves and not self.summary:
            texts.append("Only the cell library is stored; the job is unfinished.")
        return texts

    def columns(self, name: str) -> dict[str, Array]:
        """A CSV file's columns, with NaN in the gaps; none if the file is absent."""
        path = self.folder / name
        if not path.exists():
            return {}
        try:
            header, *rows = csv.reader(path.read_text(encoding="utf-8-sig").splitlines())
            table = np.array([[float(text or "nan") for text in row] for row in rows]).reshape(len(rows), len(header))
            if header[:1] != ["time"]:
                raise ValueError("its first column is not the time")
        except (ValueError, csv.Error) as error:
            raise InputError(f"{path} is damaged: {error}. Remove it to report the rest.") from None
        return dict(zip(header, table.T, strict=True))
