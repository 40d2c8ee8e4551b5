"""The hot spot, the probes and the mean of a run, by a route that holds, with their error bar. Collective."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hpchoms.accuracy.budget import DIRECT, MACRO, PARTS, PATCHES, SAMPLED, Budget, entry, in_kelvin
from hpchoms.accuracy.error_bar import ErrorBar
from hpchoms.accuracy.extrapolation import Error
from hpchoms.accuracy.margins import Core, Margins
from hpchoms.accuracy.model_error import ModelError
from hpchoms.accuracy.rays import ray_errors
from hpchoms.accuracy.routes import DirectRoute, ExpansionRoute
from hpchoms.accuracy.submodels import solve_submodels
from hpchoms.accuracy.thresholds import DEVIATIONS, FELT
from hpchoms.accuracy.wall_search import search_walls
from hpchoms.arrays import Array
from hpchoms.case import Case
from hpchoms.case.walls import DIRICHLET, ROBIN
from hpchoms.errors import HpchomsError, Stopped
from hpchoms.heat.enclosures import NoOpaqueWall
from hpchoms.heat.runaway import NoConvergence, Runaway
from hpchoms.heat.solver_options import SolverOptions
from hpchoms.micro.hotspot import HotSpots
from hpchoms.micro.polish import FORGOTTEN, Polisher
from hpchoms.micro.readings import Peaks, Readings, hottest
from hpchoms.model.part import PartSolution
from hpchoms.model.window import nearest_regions
from hpchoms.parts.macro import MacroMesh
from hpchoms.stages.folder import Summary
from hpchoms.stages.homogenization import Enrichment
from hpchoms.stages.probes import probe_points
from hpchoms.stages.recorder import Outcome
from hpchoms.stages.sampled import Settled
from hpchoms.stages.scratch import Scratch

_MODEL_SOLVES, _OVERHEAD = 3, 1000  # macro solves that measure the model, and the nodes that each one's set-up is worth
_LEAST_ALLOWED = 10  # times that, for a field that hardly varies


@dataclass(frozen=True, eq=False)
class Answer:
    readings: Readings
    route: str
    budget: Budget
    doubt: float | None  # the error of the expansion's model, where that was measured
    holds: bool  # whether that is within the tolerance
    warnings: list[str]
    stages: Summary  # of the direct solves and the error bar
    direct: Outcome | None = None  # that gave the readings
    flow_errors: Sequence[Error] = ()  # the parts of that of the boundaries' heat flows


class Answering:
    """`single` are the readings from single cells. `case` has the probes that they hold."""

    def __init__(
        self,
        scratch: Scratch,
        polisher: Polisher,
        spots: HotSpots,
        single: Readings,
        case: Case,
        macro: MacroMesh,
        enrichment: Enrichment | None,
    ) -> None:
        self._scratch, self._polisher, self._spots, self._single = scratch, polisher, spots, single
        self._solution, self._case, self._macro = polisher.solution, case, macro
        self._expansion = ExpansionRoute(scratch, self._solution, polisher.scales, spots, case, macro, enrichment)
        self._bar, self._count = ErrorBar(self._expansion), len(single.values_at(single.times))
        self._direct: tuple[DirectRoute, Settled] | None = None
        self._stages: Summary = {}
        self._warnings: list[str] = []
        self._seconds = 0.0  # of the extra solves
        self._grew_whole = False

    def answer(self) -> Answer:
        readings, route, model, doubt = self._single, MACRO, np.zeros(self._count), 0.0
        if self._solution.microstructures:
            readings, route, model, doubt = self._from_cells()  # type: ignore[assignment]
        elif self._case.accuracy.estimate:
            self._bar.prepare([], all_parts=True)
        holds = route == MACRO or (doubt is not None and doubt <= self._allowed)
        budget: dict[str, Error | None] = dict.fromkeys(PARTS)
        if model is not None:
            budget["model"] = Error.within(model + DEVIATIONS * _solver_tolerance(self._case, readings))
        if self._case.accuracy.estimate:
            self._scratch.say("error bar: solving again with other meshes and steps")
            began = time.perf_counter()
            budget |= self._bar.budget(self._direct)
            if self._case.casts_rays and (modelled := budget["model"]) is not None:
                budget["model"] = modelled + self._ray_noise()
            self._stages["error_bar"] = {"seconds": self._seconds + time.perf_counter() - began}
        direct = self._direct[1].last.outcome if self._direct else None
        warnings, flows = self._warnings + self._bar.warnings, list(self._bar.flow_errors.values())
        return Answer(readings, route, budget, doubt, holds, warnings, self._stages, direct, flows)

    def _ray_noise(self) -> Error:
        try:
            noise, of_flows = ray_errors(self._expansion, self._bar.base, self._direct, self._count)
        except Stopped:
            raise
        except HpchomsError as error:
            self._warnings.append(f"The noise of the rays could not be measured, and is not in the error bar: {error}")
            return Error.within(np.zeros(self._count))
        self._bar.flow_errors |= {"rays": of_flows} if of_flows else {}
        return noise

    @property
    def _allowed(self) -> float:
        return _allowed(self._solution, self._single)

    def _from_cells(self) -> tuple[Readings, str, Array | None, float | None]:
        """The readings, their route, the error of its model, and that of the expansion's."""
        margins, direct = Margins(self._polisher), None
        if self._case.accuracy.direct:
            direct = DirectRoute(self._scratch, self._solution, self._case, self._macro)
            if self._is_cheaper(margins) and (found := self._directly(direct, sampled=False)):
                return *found, None
        readings, model = self._in_blocks(margins)
        doubt = None if model is None else float(model[: len(readings.values)].max())
        # A cheap block that has grown into the whole part is a direct solve but for the mean and the flows.
        if direct is not None and self._grew_whole and (found := self._directly(direct, sampled=False)):
            return *found, None
        if direct is not None and (
            doubt is None or doubt > self._allowed or self._polisher.warnings(self._scratch.comm)
        ):
            why = "cannot be judged" if doubt is None else f"may be off by {in_kelvin(doubt)}"
            self._scratch.say(f"hot spot: the expansion {why} here, so the true equation decides")
            if found := self._directly(direct, sampled=True, second_opinion=readings):
                return *found, doubt
            if doubt is None or doubt > self._allowed:
                self._warnings.append(
                    f"The expansion {why} here, and no direct solve could check it: {direct.obstacle}."
                )
        return readings, PATCHES, model, doubt

    def _is_cheaper(self, margins: Margins) -> bool:
        """Whether blocks round the hot spot and the probes, and the variants of the model, cost more than all cells."""
        spot, part, last = hottest(self._spots.final.values()), self._solution.cellular, self._solution.last
        core = Core.at(spot.region, part.lattices[spot.region].cells_holding(np.array([spot.position]))[0])
        whole = sum(one.count * len(one.cell.points) for one in part.lattices.values())
        steps = margins.steps_to_reach(core, 2, last) / max(last, 1) + len(self._case.output.probes)
        # The error bar's finer cells make a direct solve many times dearer, and a macro solve no dearer.
        finer = 2**self._solution.mesh.dim if self._case.accuracy.estimate else 1
        variants = _MODEL_SOLVES * (len(self._solution.mesh.points) / finer + _OVERHEAD)
        return part.joinable and whole <= 2 * part.nodes(margins.selection(core, 2)) * steps + variants

    def _in_blocks(self, margins: Margins) -> tuple[Readings, Array | None]:
        solution, single, enrichment = self._solution, self._single, self._expansion.enrichment
        points, memo = probe_points(self._case, solution.mesh.dim), self._scratch.memo(solution.case)
        spots, unsearched = search_walls(margins, self._spots, memo, self._scratch.comm)
        self._expansion.spots = spots
        found = solve_submodels(margins, spots, points, single.probes, memo, self._scratch.comm)
        readings = replace(single, final=found.final, overall=found.overall, probes=found.probes)
        moved = np.abs(readings.values_at(single.times) - single.values_at(single.times))
        moved = np.append(moved[:2], moved[2:].reshape(len(single.times) + 1, -1).max(axis=0))
        felt = np.flatnonzero(moved > FELT * self._case.accuracy.tolerance * single.span).tolist()
        self._expansion.gauges = {number: found.gauges[number] for number in felt if found.gauges[number].growth.margin}
        whole = all(one.growth.margin and margins.is_whole(one.core, one.growth.margin) for one in found.gauges)
        if whole and not self._case.enclosures:  # whose light is the expansion's
            gauge = found.gauges[0]
            self._grew_whole = margins.is_cheap(gauge.core, gauge.growth.margin, solution.last)
            if self._case.accuracy.estimate and not (self._grew_whole and self._case.accuracy.direct):
                began = time.perf_counter()
                self._bar.prepare([], all_parts=True)
                self._seconds = time.perf_counter() - began
            return readings, np.full(self._count, FORGOTTEN * moved.max())  # the expansion gave only their start
        if enrichment is None or enrichment.walls is None:
            return readings, None
        began, model = time.perf_counter(), ModelError(self._expansion, self._bar.base)
        try:
            self._bar.prepare(model.variants, all_parts=self._case.accuracy.estimate)
            macro = model.measured(self._count)
        except Stopped:
            raise
        except HpchomsError as error:
            self._warnings.append(f"The error of the model could not be measured: {error}")
            return readings, None
        self._seconds = time.perf_counter() - began
        # With no room for a block, what polishing changed in one cell is all that is known of its faces.
        macro[:2] += unsearched
        return readings, macro + found.errors(np.abs(self._spots.unpolished[-1] - single.values[0]))

    def _directly(
        self, route: DirectRoute, *, sampled: bool, second_opinion: Readings | None = None
    ) -> tuple[Readings, str, Array] | None:
        began = time.perf_counter()
        try:
            solved = route.solve(sampled=sampled)
        except Runaway:
            raise
        except (NoConvergence, NoOpaqueWall) as error:
            solved, route.obstacle = None, str(error).rstrip(".")
        if solved is None:
            return None
        self._direct, readings, stage = (route, solved), solved.last.readings, solved.last.outcome.stage
        kept = {key: value for key, value in stage.items() if key not in ("energy", "warnings")}
        self._stages["hot_spot"] = kept | {"seconds": time.perf_counter() - began}
        self._warnings += stage.get("warnings", [])
        if (errors := solved.errors) is None:
            assert second_opinion is not None
            errors = np.abs(readings.values - second_opinion.values)
            self._warnings.append(
                f"The blocks of the sampled DNS could not be refined: {route.obstacle}. The model's error is rough."
            )
        name = DIRECT if solved.last_level.blocks is None else SAMPLED
        return readings, name, np.append(errors, np.tile(errors[2:], self._solution.last + 1))


def _allowed(solution: PartSolution, readings: Readings) -> float:
    """The tolerance in K. A steady part with no Dirichlet wall has risen from its nearest ambient."""
    case, rise = solution.case, readings.span
    if case.time is None and not solution.problem.loads.walls.tags(*DIRICHLET):
        ambients = [one.data.ambient for one in solution.problem.loads.walls.of_kind(*ROBIN)]
        gaps = [readings.lowest - float(one()) for one in ambients if one is not None and not one.variables]
        rise += max(min(gaps, default=0.0), 0.0)
    return max(case.accuracy.tolerance * rise, _LEAST_ALLOWED * _solver_tolerance(case, readings))


def _solver_tolerance(case: Case, readings: Readings) -> float:
    return max(SolverOptions.of(case, "dns").for_span(readings.span), 1e-11 * abs(readings.lowest))


def answer_summary(solution: PartSolution, answer: Answer, points: Array, values: Array, solid: Array) -> Summary:
    """The summary's `hot_spot`, `probes` and `accuracy`. Only the probes that are in `solid` have an error bar."""
    case, names, readings = solution.case, solution.phase_laws.names, answer.readings

    def bar(index: int) -> Summary:
        return entry(answer.budget, index, float(readings.values[index]), estimated=case.accuracy.estimate)

    def spot(peaks: Peaks) -> Summary:
        phases = {}
        for phase, peak in peaks.items():
            phases[names[phase]] = {"temperature": peak.temperature, "position": list(peak.position), "time": peak.time}
            if case.region:
                phases[names[phase]]["region"] = _region_with(solution, peak.phase, np.array(peak.position))
        name = max(phases, key=lambda name: phases[name]["temperature"])  # type: ignore[arg-type, return-value]
        return {**phases[name], "phase": name, "phases": phases}

    unknown = entry(dict.fromkeys(PARTS), 0, 0.0, estimated=False) | {"history_uncertainty": None}
    probes = [
        {"position": x, "temperature": T} | unknown for x, T in zip(points.tolist(), values.tolist(), strict=True)
    ]
    bars = sum((part.bar for part in answer.budget.values() if part), np.zeros(len(readings.values_at(solution.times))))
    worst = bars[len(readings.values) :].reshape(len(solution.times), -1).max(axis=0)
    for index, number in enumerate(np.flatnonzero(solid)):
        probes[number] |= bar(2 + index) | {
            "history_uncertainty": float(worst[index]) if case.accuracy.estimate else None
        }
    allowed = _allowed(solution, readings)
    return {
        "hot_spot": spot(readings.final) | bar(0) | {"over_run": spot(readings.overall) | bar(1)},
        "probes": probes,
        "accuracy": {"route": answer.route, "expansion_holds": answer.holds, "doubt": answer.doubt, "allowed": allowed},
    }


def _region_with(solution: PartSolution, phase: int, point: Array) -> str:
    """On a border, the one that has the phase."""
    number = nearest_regions([region for region in solution.regions if region.fractions[phase]], point[None]).numbers
    return solution.region(int(number[0])).name
