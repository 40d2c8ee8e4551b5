"""What the macro problem gains besides its effective laws: shells and wall laws. Collective."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from hpchoms.arrays import Array
from hpchoms.case import Case
from hpchoms.fine.joining import CellularPart
from hpchoms.heat.law_table import starting_range, usable_range
from hpchoms.heat.peak import expected_peak
from hpchoms.heat.problem import HeatProblem
from hpchoms.heat.shells import CellNodes
from hpchoms.heat.wall_law import WallLaw
from hpchoms.layers.macro import WallLayers
from hpchoms.layers.sampling import SampledWall, least_nodes, sample_walls
from hpchoms.layers.warming import with_temperatures
from hpchoms.mesh.distributed import DistributedMesh
from hpchoms.mesh.simplex import Mesh
from hpchoms.offline.libraries import Libraries
from hpchoms.offline.response import CellResponse
from hpchoms.parallel.collective import on_root
from hpchoms.stages.effort import effort_for
from hpchoms.stages.folder import Folder
from hpchoms.stages.restart import identity

SHELLS = 4  # in the slowest phase
_IN_STEP = 0.03  # of the tolerance: phases that can lag by no more need no shells
_LEAST_AMOUNT = 0.1  # of a phase's usual one, whatever a wall takes off it
_NEGLIGIBLE = 1e-6
_LAW_SAMPLES = 65
_REGION_LOADS = ("source", "power", "initial_temperature")  # on which no sample depends


def is_enriched(case: Case) -> bool:
    """Whether its macro problem has shells and wall laws. Cell functions with held faces have no boundary layer."""
    return bool(case.used_cells()) and case.preset.enriched and case.preset.cell_faces == "periodic"


@dataclass(frozen=True, eq=False)
class Enrichment:
    """The choices that make one macro model. The error bar varies them."""

    temperature: float  # at which the cells' responses are taken
    shells: int
    lag: float  # the share of any rise by which the phases can be out of step
    walls: Sequence[SampledWall] | None  # None where the cells cannot be joined into samples, or none is wanted
    stage: dict[str, Any] = field(default_factory=dict)  # of the samples, for the summary
    factors: Mapping[int, Array] = field(default_factory=dict)  # by region: on its conductivity along its cell's axes

    def notes(self) -> dict[str, Any]:
        return {"enrichment": {"temperature": self.temperature, "shells": self.shells}}


def responses_of(problem: HeatProblem, libraries: Libraries, temperature: float) -> dict[int, CellResponse]:
    """By region. Regions with one library share one."""
    made = {
        builder: CellResponse(builder.library, problem.phase_laws, builder.period, temperature)
        for builder in libraries.builders.values()
        if builder.library
    }
    return {number: made[builder] for number, builder in enumerate(libraries.of_region) if builder}


def reference_temperature(problem: HeatProblem) -> float:
    """It depends on no flux or source, so that samples serve other loads; unless surfaces see each other."""
    return float(np.mean(_known_range(problem)))


def _known_range(problem: HeatProblem) -> tuple[float, float]:
    """The case's own temperatures. Cold samples tell nothing of an exchange, so there the expected peak counts."""
    case, laws = problem.case, problem.phase_laws
    low, high = starting_range(case, laws)
    if case.casts_rays and problem.mixtures is not None:
        fractions = problem.mixtures[problem.mixtures.any(axis=1)].mean(axis=0)
        peak = expected_peak(case, laws, fractions, outline=problem.loads.outline) or high
        high = usable_range(laws, high, high, max(high, peak))[1]
    return low, high


def enrichment_of(
    folder: Folder,
    problem: HeatProblem,
    cellular: CellularPart,
    responses: Mapping[int, CellResponse],
    like: Sequence[SampledWall] = (),
) -> Enrichment:
    """Samples are taken from the folder, or from that of offline.library, where they fit."""
    case, began, lag = problem.case, time.perf_counter(), max(_lag(problem, one) for one in responses.values())
    shells = case.method.shells or (SHELLS if lag > _IN_STEP * case.accuracy.tolerance else 1)
    temperature = next(iter(responses.values())).temperature
    if not cellular.joinable or case.method.wall_samples == 0:
        return Enrichment(temperature, shells, lag, None)
    if not like and (effort := effort_for(least_nodes(cellular), 1)) > max(case.accuracy.effort, 1):
        folder.say(f"walls: none are sampled, since cells so large need accuracy.effort = {np.ceil(effort):g}")
        return Enrichment(temperature, shells, lag, None)
    known = on_root(folder.comm, lambda: identity(case))
    places = [{key: one[key] for key in one if key not in _REGION_LOADS} for one in known.get("region", ())]
    own = [problem.phase_laws.fingerprint(), known.get("interface"), known.get("domain"), places or None]
    own += [(one.library.notes["key"], one.period.tolist()) for one in responses.values()]
    shared, solved = case.offline.library, []
    folders = [folder.path, *([shared if shared.is_dir() else shared.parent] if shared else [])]

    def sample(like: Sequence[SampledWall], at: float) -> list[SampledWall]:
        warmed = {one: one if at == one.temperature else one.at(at) for one in responses.values()}
        cells = {number: warmed[one] for number, one in responses.items()}
        walls, count = sample_walls(problem, cellular, cells, folder.comm, [own, at], folders, like)
        solved.append(count)
        return walls

    walls = sample(like, temperature)
    if not like:
        walls = with_temperatures(walls, problem.phase_laws, _expected_range(problem), temperature, sample)
    count = sum(len(wall.sites) for wall in walls)
    stage = {"seconds": time.perf_counter() - began, "samples": count, "solved": sum(solved)}
    return Enrichment(temperature, shells, lag, walls, stage)


def enriched(
    problem: HeatProblem,
    part: DistributedMesh,
    cellular: CellularPart,
    responses: Mapping[int, CellResponse],
    enrichment: Enrichment,
) -> tuple[Mesh, WallLaw | None, list[CellNodes]]:
    """The solver's mesh, its wall law and the nodes that have shells."""
    layers, owned = WallLayers(problem, part, cellular, responses, enrichment.walls or ()), part.layout.owned
    bases = {one: one.basis(enrichment.shells if one.is_connected else 1) for one in dict.fromkeys(responses.values())}
    cells = []
    for response, basis in bases.items():
        regions = [number for number, own in responses.items() if own is response]
        volumes = sum(layers.volumes(number)[:owned] for number in regions)
        amounts = sum((layers.volumes(number)[:, None] * layers.amounts[number])[:owned] for number in regions)
        excess = np.asarray(amounts) / np.maximum(np.outer(volumes, response.fractions), 1e-300) * (basis.fractions > 0)
        nodes = np.flatnonzero(volumes if len(basis.weights) > 1 else (np.abs(excess) > _NEGLIGIBLE).any(axis=1))
        cells.append(CellNodes(basis, nodes, np.asarray(volumes)[nodes], np.maximum(1 + excess[nodes], _LEAST_AMOUNT)))
    wall_law = layers.wall_law({number: bases[one] for number, one in responses.items()})
    return _scaled(layers.mesh, enrichment.factors), wall_law, cells


def _scaled(mesh: Mesh, factors: Mapping[int, Array]) -> Mesh:
    """An element's tensor is given in its axes, so longer ones make it conduct more."""
    if not factors:
        return mesh
    axes = np.tile(np.eye(mesh.dim), (len(mesh.elements), 1, 1)) if mesh.axes is None else mesh.axes.copy()
    for region, own in factors.items():
        axes[mesh.phases == region] *= np.sqrt(own)
    return replace(mesh, axes=axes)


def _expected_range(problem: HeatProblem) -> tuple[float, float]:
    """Generously, as far as the laws hold."""
    (low, high), middle = _known_range(problem), reference_temperature(problem)
    margin = max(high - low, abs(high), abs(low)) or 1.0
    return usable_range(problem.phase_laws, middle, low / 2 if low > 0 else low - margin, high + 5 * margin)


def _lag(problem: HeatProblem, response: CellResponse) -> float:
    """The ripple of a unit sink, times the sink that a unit rise can come with: stored, emitted, or conducted away."""
    case, laws, loads = problem.case, problem.phase_laws, problem.loads
    low, high = _expected_range(problem)
    at = np.union1d(np.linspace(low, high, _LAW_SAMPLES), laws.landmarks(low, high))
    hottest = np.array([min(max(response.library.temperatures[-1], low), high)])
    sinks = 4 * laws.emission(hottest)[:, 0] * abs(hottest[0]) ** 3
    if case.time is not None:
        steps = np.diff(problem.schedule.stops, prepend=0)
        sinks = sinks + laws.heat_capacity(at).max(axis=1) / min(np.quantile(steps, 0.1), case.time.step)
    if heated := [source for source in loads.sources if source.variables or source()]:
        length = min(min(np.ptp(loads.box(source), axis=0).min(), loads.widths(source).min()) for source in heated)
        sinks = sinks + 8 * np.linalg.eigvalsh(response.conductivity)[-1] / length**2 / (response.fractions + 1e-300)
    return float((np.abs(response.ripples).max(axis=0) * sinks)[response.fractions > 0].max()) * response.is_connected
