"""Whatever a result folder holds, finished or not."""

import csv
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hpchoms.arrays import Array
from hpchoms.errors import InputError
from hpchoms.io.series import Series
from hpchoms.offline.library import NAME, Library
from hpchoms.workflows.folder import SUMMARY, Summary, read_summary

SOLVES = {"macro": "multi-scale run", "dns": "DNS"}


@dataclass(frozen=True, eq=False)
class Results:
    """Meshes and fields are mapped, not read."""

    folder: Path
    summary: Summary
    solves: dict[str, Series]
    library: Library | None

    @classmethod
    def of(cls, folder: Path) -> "Results":
        if not folder.is_dir():
            raise InputError(f"{folder} is not a folder. Give the one that a run wrote with -o.")
        summary = read_summary(folder)
        solves = {stem: Series(folder, stem) for stem in SOLVES if Series.exists(folder, stem)}
        library = Library(folder / NAME) if (folder / NAME).exists() else None
        if not (summary.get("stages") or solves or library):
            raise InputError(f"{folder} holds no results. Make some with `hpchoms run CASE -o {folder}`.")
        return cls(folder, summary, solves, library)

    @property
    def case(self) -> dict[str, Any]:
        """As plain data; empty for a homogeneous `offline` alone."""
        source = next(iter(self.solves.values()), self.library)
        return source.notes["case"] if source else {}

    @property
    def title(self) -> str:
        return str(self.summary.get("title") or self.case.get("title") or self.folder.resolve().name)

    @property
    def composite(self) -> bool:
        return "cell" in self.case

    @property
    def transient(self) -> bool:
        return "time" in self.case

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
