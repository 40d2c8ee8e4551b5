"""The hot spot, the probes and the mean of a run, by a route that holds, with their error bar. Collective."""

import time
from dataclasses import dataclass, field, replace

import numpy as np

from hpchoms.accuracy.budget import DIRECT, MACRO, PARTS, PATCHES, SAMPLED, Budget, entry, in_kelvin
from hpchoms.arrays import Array
from hpchoms.case import Case
from hpchoms.heat.runaway import Runaway
from hpchoms.heat.stepper import NoConvergence
from hpchoms.micro.doubt import Doubt, doubt_about
from hpchoms.micro.hotspot import HotSpots
from hpchoms.micro.margins import Margins
from hpchoms.micro.polish import Polisher
from hpchoms.micro.readings import Peaks, Readings, hottest
from hpchoms.micro.refinement import refine
from hpchoms.model.part import PartSolution
from hpchoms.model.window import nearest_regions
from hpchoms.workflows.error_bar import ErrorBar
from hpchoms.workflows.folder import Summary
from hpchoms.workflows.probes import probe_points
from hpchoms.workflows.routes import DirectRoute, ExpansionRoute
from hpchoms.workflows.sampled import Settled
from hpchoms.workflows.scratch import Scratch

_TRUSTED = 0.75  # of the tolerance: up to this doubt, the expansion holds
_WIDEST_TRUSTED_MARGIN = 2  # a block that has not settled by then shows that it does not
# Where it does not, and blocks are all there is, the model's error is so much of the doubt and of the last change.
_DOUBT_LEFT, _CHANGES_TO_COME = 0.5, 2.0
_UNMENDED = 3.0  # times the doubt, where not even a block can be solved
_LEAST_ALLOWED = 10  # times the solver's tolerance, for a field that hardly varies
_NOISE = 2.0  # times the solver's tolerance


@dataclass(frozen=True, eq=False)
class Answer:
    readings: Readings
    route: str
    budget: Budget
    holds: bool  # whether the expansion does
    doubt: float
    warnings: list[str]
    stages: Summary = field(default_factory=dict)  # of the direct solves and the error bar


def find_answer(scratch: Scratch, polisher: Polisher, spots: HotSpots, single: Readings, case: Case) -> Answer:
    """`single` are the readings from single cells. `case` has the probes that they hold."""
    solution, hot = polisher.solution, [hottest(found.values()) for found in (spots.final, spots.overall)]
    began = time.perf_counter()
    answer, direct = _choose_route(scratch, polisher, spots, single, case)
    if direct is not None:
        last = direct[1].last.outcome.stage
        stage = {key: value for key, value in last.items() if key not in ("energy", "warnings")}
        answer.stages["hot_spot"] = stage | {"seconds": time.perf_counter() - began}
    noise = _NOISE * min(case.method.tolerance, 3e-5 * float(np.abs(answer.readings.values).max()))
    budget: dict[str, Array | None] = dict.fromkeys(PARTS)
    budget["model"] = None if (model := answer.budget["model"]) is None else model + noise
    if not case.accuracy.estimate:
        return replace(answer, budget=budget)
    scratch.say("error bar: solving again with other meshes and steps")
    bar = ErrorBar(solution, case, ExpansionRoute(scratch, solution, polisher.scales, hot, case), direct)
    began = time.perf_counter()
    budget |= bar.budget()
    answer.stages["error_bar"] = {"seconds": time.perf_counter() - began}
    return replace(answer, budget=budget, warnings=[*answer.warnings, *bar.obstacles])


def answer_summary(solution: PartSolution, answer: Answer, points: Array, values: Array, solid: Array) -> Summary:
    """The summary's `hot_spot`, `probes` and `accuracy`. Only the probes that are in `solid` have an error bar."""
    case, names, readings = solution.case, solution.phase_laws.names, answer.readings

    def bar(index: int) -> Summary:
        return entry(answer.budget, index, estimated=case.accuracy.estimate)

    def spot(peaks: Peaks) -> Summary:
        phases = {}
        for phase, peak in peaks.items():
            phases[names[phase]] = {"temperature": peak.temperature, "position": list(peak.position), "time": peak.time}
            if case.region:
                phases[names[phase]]["region"] = _region_with(solution, peak.phase, np.array(peak.position))
        name = max(phases, key=lambda name: phases[name]["temperature"])  # type: ignore[arg-type, return-value]
        return {**phases[name], "phase": name, "phases": phases}

    probes = [
        {"position": point, "temperature": value, "uncertainty": None, "budget": dict.fromkeys(PARTS)}
        for point, value in zip(points.tolist(), values.tolist(), strict=True)
    ]
    for index, number in enumerate(np.flatnonzero(solid), 2):
        probes[number] |= bar(index)
    allowed = max(case.accuracy.tolerance * readings.span, _LEAST_ALLOWED * case.method.tolerance)
    return {
        "hot_spot": spot(readings.final) | bar(0) | {"over_run": spot(readings.overall) | bar(1)},
        "probes": probes,
        "accuracy": {"route": answer.route, "expansion_holds": answer.holds, "doubt": answer.doubt, "allowed": allowed},
    }


def _region_with(solution: PartSolution, phase: int, point: Array) -> str:
    """On a border, the one that has the phase."""
    number = nearest_regions([region for region in solution.regions if region.fractions[phase]], point[None]).numbers
    return solution.region(int(number[0])).name


def _choose_route(
    scratch: Scratch, polisher: Polisher, spots: HotSpots, single: Readings, case: Case
) -> tuple[Answer, tuple[DirectRoute, Settled] | None]:
    solution, comm = polisher.solution, scratch.comm
    none = np.zeros(len(single.values))
    if not solution.microstructures:
        return Answer(single, MACRO, {"model": none}, True, 0.0, []), None
    memo, points = scratch.memo(solution.case), probe_points(case, solution.mesh.dim)
    hot = [hottest(found.values()) for found in (spots.final, spots.overall)]
    cells, steps = [(spot.region, np.array(spot.cell)) for spot in hot if spot.cell], sorted({s.step for s in hot})
    sources = memo("doubt", Doubt, lambda: doubt_about(polisher, cells, steps, comm))
    reaching = sources.at(solution, np.vstack([[spot.position for spot in hot], points]))
    # The bar takes their sum. They seldom all act one way, which is what the choice of route goes by.
    doubts, doubt = reaching.sum(axis=1), float(np.linalg.norm(reaching, axis=1).max())
    allowed = max(_TRUSTED * case.accuracy.tolerance * single.span, polisher.options.tolerance)
    # Cell problems with held faces overrate the conductivity, which no cell shows.
    holds = doubt <= allowed and case.preset.cell_faces == "periodic" and not polisher.warnings(comm)

    def in_blocks(*, wary: bool) -> tuple[Readings, list[float | None], bool]:
        most = np.inf if wary else _WIDEST_TRUSTED_MARGIN
        found = refine(Margins(polisher, wary=wary), spots, points, single.probes, memo, comm, most)
        readings = replace(single, final=found.final, overall=found.overall, probes=found.probes)
        growths = found.growths
        return readings, [one.change for one in growths], all(one.settled or one.change is None for one in growths)

    if holds:
        readings, changes, settled = in_blocks(wary=False)
        if settled:
            model = np.array(
                [own + (own if change is None else change) for own, change in zip(doubts, changes, strict=True)]
            )
            return Answer(readings, PATCHES, {"model": model}, True, doubt, []), None
    scratch.say(f"hot spot: the expansion may be off by {in_kelvin(doubt)} here, so the true equation decides")
    route = DirectRoute(scratch, solution, case)
    try:
        solved = route.solve()
    except Runaway:
        raise
    except NoConvergence as error:
        solved, route.obstacle = None, str(error).rstrip(".")
    if solved is not None and solved.errors is not None:
        name = DIRECT if solved.last_level.blocks is None else SAMPLED
        warnings = list(solved.last.outcome.stage.get("warnings", []))
        return Answer(solved.last.readings, name, {"model": solved.errors}, False, doubt, warnings), (route, solved)

    readings, changes, _ = in_blocks(wary=True)
    model = np.array(
        [
            _UNMENDED * own if change is None else _DOUBT_LEFT * own + _CHANGES_TO_COME * change
            for own, change in zip(doubts, changes, strict=True)
        ]
    )
    warning = (
        f"The expansion is in doubt here, and no direct solve could check it: {route.obstacle}. The hot spot and "
        "the probes come from blocks of cells, and the model's part of their error bar is rough."
    )
    if solved is not None:
        # One level of blocks has no error bar of its own, but the patches are a second opinion.
        model = np.abs(solved.last.readings.values - readings.values) + _DOUBT_LEFT * model
        warning = f"The blocks of the sampled DNS could not be refined: {route.obstacle}. The model's error is rough."
        return Answer(solved.last.readings, SAMPLED, {"model": model}, False, doubt, [warning]), (route, solved)
    budget = {"model": model if case.preset.cell_faces == "periodic" else None}
    return Answer(readings, PATCHES, budget, False, doubt, [warning]), None
