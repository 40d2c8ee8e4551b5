"""`hpchoms check`: validate a case, and tell its sizes, memory, temperatures and time scales before it is solved."""

import math
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from mpi4py import MPI

from hpchoms.accuracy.advice import PartScales, part_conductivity, resolution_warnings, scale_warnings
from hpchoms.accuracy.trial import roughly, trial_solve
from hpchoms.case import Case, PhaseLaws
from hpchoms.case.keys import cell_key
from hpchoms.case.regions import regions
from hpchoms.case.walls import NEUMANN
from hpchoms.errors import InputError, option
from hpchoms.heat.law_table import starting_range, usable_range
from hpchoms.heat.peak import expected_peak, may_turn, mean_conductivity
from hpchoms.heat.schedule import Schedule
from hpchoms.mesh.simplex import Mesh, Note
from hpchoms.offline.build import Builder
from hpchoms.offline.correctors import function_names
from hpchoms.offline.libraries import Libraries
from hpchoms.offline.modes import CellScales, cell_scales, scale_bounds
from hpchoms.offline.temperatures import first_temperatures
from hpchoms.offline.voxels.effort import needed_bytes
from hpchoms.parallel.collective import on_root
from hpchoms.parallel.memory import machine_bytes, planning
from hpchoms.parts.loads import Loads
from hpchoms.parts.macro import MacroMesh, Survey
from hpchoms.stages.effort import steps_of
from hpchoms.stages.fine_mesh import FineModel
from hpchoms.stages.meshes import MeshSize, macro_size
from hpchoms.stages.resources import cluster_nodes, needs
from hpchoms.stages.startup import PathLike, start_up, with_choices

_QUICK_NODES = 100_000  # of a cell; past this, its modes are bounded and its copies counted, with no mesh
_RESOLVED = 2  # elements in a heated layer, with fewer of which a trial misses much of its rise


def check(
    case: Case | PathLike, *, node_memory: float | None = None, comm: MPI.Intracomm | None = None
) -> dict[str, Any]:
    """Validate a case, given as a `Case` or a file, and return what `hpchoms check` prints. Collective.

    Raises InputError for a bad case, and never for the size of this machine. It counts the cluster's nodes that the
    case needs as having `node_memory` GB each, by default as much as this machine.
    """
    case, comm = start_up(case, comm, part=False)
    if node_memory is not None and not 0 < node_memory < math.inf:
        raise InputError(f"{option('node_memory', node_memory)}: give the memory of a compute node in GB.")
    mesh = None
    with planning():
        if case.domain is not None:
            case = with_choices(case)
            mesh = MacroMesh(case, comm)
            if macro_size(mesh).beyond_indices:
                macro_size(mesh).check(comm)

        def look() -> dict[str, Any]:
            with TemporaryDirectory(prefix="hpchoms-check-") as folder:
                return _Forecast(case, mesh, Path(folder), node_memory or machine_bytes() / 1e9).result

        return {"title": case.title} | on_root(comm, look)


class _Forecast:
    """What one rank can tell of a case, with `folder` for its cells."""

    def __init__(self, case: Case, macro: MacroMesh | None, folder: Path, node_gigabytes: float) -> None:
        survey, coarse = (macro.survey, macro.built) if macro else (None, None)
        self._node_gigabytes = node_gigabytes
        self._case, self._survey, self._coarse = case, survey, coarse
        self._loads = Loads(case, survey.outline if survey else None)
        self.result: dict[str, Any] = {"warnings": case.warnings(), "node_gigabytes": node_gigabytes}
        used = None if survey is None else np.flatnonzero(survey.volumes).tolist()
        self._libraries = Libraries(roughly(case), folder, MPI.COMM_SELF, used=used, first_order=True)
        self._cells = self._named_cells(folder)
        self._laws = PhaseLaws(case, self._dimension())
        remarks = [note for builder in self._cells.values() for note in builder.cell.remarks]
        self._tell([*(survey.notes if survey else ()), *remarks])
        self._range = starting_range(case, self._laws)
        part = None if survey is None else self._foretell(survey, coarse, folder)
        self.result["temperatures"] = list(self._range)
        for name, builder in self._cells.items():
            entry = self._cell(name, builder, part)
            self.result |= {"cells": self.result.get("cells", {}) | {name: entry}} if name else {"cell": entry}
        if macro is not None and part is not None:
            self._part(macro.survey, part)
            self._solves(macro)
        self.result["warnings"] = list(dict.fromkeys(self.result["warnings"]))

    def _named_cells(self, folder: Path) -> dict[str, Builder]:
        """Those that fill some of the part; with no part, all."""
        pairs = zip(regions(self._case), self._libraries.of_region, strict=True)
        cells = {region.cell_name: builder for region, builder in pairs if builder}
        for name, cell in self._case.named_cells().items() if self._survey is None else ():
            if name not in cells:
                own = self._libraries.case.with_cell(cell)
                cells[name] = Builder(own, folder, MPI.COMM_SELF, name=f"unused.{name}.h5", first_order=True)
        return cells

    def _dimension(self) -> int:
        dims = {cell_key(name) if name else "the cell": one.cell.dim for name, one in self._cells.items()}
        if self._survey is not None:
            dims["the part"] = len(self._survey.spacing)
        last, dim = next(reversed(dims.items()), ("", self._case.dim or 3))
        for what, other in dims.items():
            if other != dim:
                raise InputError(f"{what} is {other}D, but {last} is {dim}D.")
        return dim

    def _tell(self, notes: list[Note]) -> None:
        self.result["notes"] = list(dict.fromkeys(note.text for note in notes if not note.warning))
        self.result["warnings"] += [note.text for note in notes if note.warning]

    def _foretell(self, survey: Survey, coarse: Mesh | None, folder: Path) -> PartScales:
        """Widen the range of temperatures to what the run will reach, and give the part's scales there."""
        case, laws, (low, high) = self._case, self._laws, self._range
        fractions = survey.volumes @ self._libraries.mixtures() / survey.volumes.sum()
        trial = trial_solve(self._libraries, coarse, folder / "trial")
        if trial is None:
            conductivity = mean_conductivity(laws, fractions, high, turned=may_turn(case))
        else:
            conductivity = part_conductivity(case, trial.conductivities, survey.volumes)
        by_slab = max(high, expected_peak(case, laws, fractions, conductivity, survey.outline) or high)
        coldest, peak = trial.extremes if trial and trial.extremes else (low, by_slab)

        def scales(peak: float) -> PartScales:
            self._range = usable_range(laws, high, min(low, coldest), max(high, peak))
            return PartScales.of(survey.low, survey.high, survey.spacing, laws, fractions, self._range[1], conductivity)

        part = scales(peak)
        if trial and trial.failure:
            self.result["warnings"].append(trial.failure)
        if trial and self._loads.walls.tags(*NEUMANN):
            reach = np.minimum(part.layer, part.depth(case.time.end) if case.time else np.inf)
            if (reach < np.minimum(_RESOLVED * trial.spacing, survey.high - survey.low)).any():
                return scales(max(peak, by_slab))
        return part

    def _cell(self, name: str, builder: Builder, part: PartScales | None) -> dict[str, Any]:
        case, laws, cell, period = self._case, self._laws, builder.cell, builder.period
        bounded = cell.nodes > _QUICK_NODES
        scales: CellScales = (
            scale_bounds(period, laws, *self._range)
            if bounded
            else cell_scales(MPI.COMM_SELF, cell.mesh, period, laws, *self._range)
        )
        expected = expected_peak(case, laws, cell.fractions)
        count = len(first_temperatures(case, laws, expected, cell.laws(laws, period.max())))
        stored = 8e-9 * count * cell.nodes * len(function_names(cell.dim, len(case.phases)))
        solving = MeshSize("cell", cell.dim, cell.nodes, cell.elements).gigabytes
        if "grid" in cell.notes:
            solving = needed_bytes(cell.notes["grid"], functions=True, oriented=bool(cell.notes.get("oriented"))) / 1e9
        entry = {
            "nodes": cell.nodes,
            "elements": cell.elements,
            "fractions": cell.reported_fractions(case),
            "library_temperatures": count,
            "gigabytes": stored,
            "solve_gigabytes": solving,
            "disk_gigabytes": stored * (1 if "grid" in cell.notes else 2),  # with its parts; an image's are float32
            "cluster_nodes": cluster_nodes(solving, self._node_gigabytes),
            "time": scales.time,
            "radiation_to_conduction": scales.radiation,
            "upper_bounds": bounded,
        }
        if part is not None and self._survey is not None:
            filled = self._survey.volumes[[one.cell is not None and one.cell_name == name for one in regions(case)]]
            entry["count"] = float((filled.sum() if case.region else np.prod(part.high - part.low)) / period.prod())
            self.result["warnings"] += scale_warnings(case, part, period, scales, cell_name=name)
        return entry

    def _part(self, survey: Survey, part: PartScales) -> None:
        case = self._case
        if case.region:
            self.result["regions"] = {
                region.name: {"volume": float(volume), "share": float(volume / survey.volumes.sum())}
                for region, volume in zip(regions(case), survey.volumes, strict=True)
                if volume
            }
        self.result["warnings"] += resolution_warnings(case, self._loads, part)
        if case.time is not None:
            stops = Schedule(case, self._loads).stops
            self.result["time"] = {
                "steps": math.ceil(case.time.end / case.time.step - 1e-6) if case.time.adaptive else len(stops),
                "step": case.time.step,
                "shortest_step": float(np.diff(stops, prepend=0).min(initial=case.time.step)),
                "part": part.time,
                "adaptive": case.time.adaptive,
            }

    def _solves(self, macro: MacroMesh) -> None:
        """What the macro solve and the DNS need."""
        case, fields, saved = self._case, 1, 1
        if case.time is not None:
            schedule = Schedule(case, self._loads)
            fields = 1 + max(self.result["time"]["steps"], round(steps_of(case)))
            counted = case.time.adaptive and case.output.every
            saved = 1 + sum(map(schedule.saves, schedule.stops)) + (fields // counted if counted else 0)
        # The macro series keeps every step, and with cells a float32 sink for each phase.
        kept = max(fields - saved, 0) + (fields * len(case.phases) / 2 if self._cells else 0)
        self.result["macro"] = needs(macro_size(macro), case, self._node_gigabytes, saved=saved, kept=kept)
        if self._cells:
            try:
                size = self._fine_size(macro.survey)
            except InputError as error:
                self.result["dns"] = {"refusal": str(error)}
            else:
                self.result["dns"] = needs(size, case, self._node_gigabytes, saved=saved)
                self.result["dns"]["refusal"] = size.beyond_indices

    def _fine_size(self, survey: Survey) -> MeshSize:
        builders, dim = self._libraries.of_region, self._laws.dim
        if any(builder.cell.nodes > _QUICK_NODES for builder in self._cells.values()):
            sizes = sum(
                volume / builder.period.prod() * np.array([builder.cell.nodes, builder.cell.elements])
                for volume, builder in zip(survey.volumes, builders, strict=True)
                if builder
            )
            return MeshSize("fine mesh", dim, *np.asarray(sizes).tolist())
        cells = {number: (builder.cell.mesh, builder.period) for number, builder in enumerate(builders) if builder}
        return FineModel(self._case, MPI.COMM_SELF, MacroMesh(self._case, MPI.COMM_SELF, self._coarse), cells).size
