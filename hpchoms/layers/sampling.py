"""The wall laws of a part: its samples are solved in the task farm, stored, and interpolated between."""

import hashlib
import json
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from hpchoms.arrays import Array
from hpchoms.case.expressions.profile import finite
from hpchoms.case.expressions.value import Constant
from hpchoms.case.walls import DIRICHLET
from hpchoms.fine.joining import CellularPart
from hpchoms.fine.lattice import Lattice
from hpchoms.fine.surface import NONE, Wall
from hpchoms.heat.problem import HeatProblem
from hpchoms.io.atomic import write_text
from hpchoms.io.hdf5 import FORMAT
from hpchoms.layers.amounts import counted_amounts
from hpchoms.layers.law import Law
from hpchoms.layers.problem import LayerProblem
from hpchoms.layers.sample import Sample
from hpchoms.layers.sites import HALF_WIDTHS, Site, sampled_walls, sites_on, width_of
from hpchoms.offline.response import CellResponse
from hpchoms.parallel.collective import anywhere, broadcast, on_root
from hpchoms.parallel.farm import Results, Task, run_farm
from hpchoms.parallel.progress import Progress
from hpchoms.parallel.signals import stop_requested, stopped

NAME = "walls.json"
_SITES = {2: 32, 3: 4}  # on one wall, unless method.wall_samples says otherwise
_LEAST_SITES = 3
_MOST_SAMPLE_NODES = 1.5e6  # times accuracy.effort where that is over 1
_REVISED = 2  # stored samples of an earlier method are solved again
_MOST_NODES = 5e5  # of all samples together, times accuracy.effort, unless that leaves a wall too few
_REPEATED = {2: (6, 2.0), 3: (2, 1.0)}  # how many sites of a wall are sampled with other cells too, and how wide
_NARROWEST = 0.5  # cells, the least half width of a sample
_HELD = 1e5  # the h of a held wall, over the conductance of an element
_MOST_TURN = 0.3  # radians, of the wall from the middle of a widened sample to its rim
_FELT = 2e-3
_FITS = -0.5  # a misfit; -1 is that of a wall which holds the sites and faces their way
_TIMES = 33
_POINTS_AT_ONCE = 20_000


@dataclass(frozen=True, eq=False)
class Transfer:
    """What a wall's condition passes for each K: its h."""

    value: float
    kind: str  # "constant", "varying" or "held"


@dataclass(frozen=True, eq=False)
class SampledWall:
    """A wall or border with its samples. Their laws are packed rows."""

    sites: list[Site]
    free: Array  # with the samples' rims free, and tied. They err in opposite directions
    tied: Array
    transfer: Transfer
    width: float  # half that of a sample
    area: float
    covered: float  # the share of the wall that the samples cover
    conductance: float  # of its region, as a slab behind it, along the best direction
    scales: Array | None = None  # (2, n): temperatures, and the factors on its resistances there
    reaches: tuple[float, ...] = (0.5,)  # from T0 to the surface: where those factors are taken. The largest counts

    @property
    def rows(self) -> Array:
        return (self.free + self.tied) / 2

    @property
    def whole_resistances(self) -> Array:
        """At each site, where h is small."""
        return self.rows[:, 0] + (1 - self.rows[:, 1]) * self.rows[:, 2]

    @property
    def resists(self) -> bool:
        """Whether its resistance can take a share of any rise that counts."""
        return bool(np.abs(self.whole_resistances).max() * min(self.transfer.value, self.conductance) > _FELT)

    def weights(self, points: Array, normals: Array) -> Array:
        """(points, sites), by inverse distance among the sites that face the same way."""
        offsets = points[:, None] - np.array([site.point for site in self.sites])
        if self.sites[0].periodic and len(self.sites) > 1:
            offsets = offsets @ np.linalg.svd(np.diff([site.point for site in self.sites], axis=0))[2][:1].T
        facing = (1.01 + normals @ np.array([site.normal for site in self.sites]).T) ** 8
        return facing / ((np.square(offsets).sum(axis=2) / self.width**2) ** 3 + 0.01)

    def at(self, points: Array, normals: Array) -> Law:
        """The second part of a surface counts by its share, so it is their product that is interpolated."""
        rows, own = np.empty((len(points), self.free.shape[1])), self.rows
        own[:, 2] *= 1 - own[:, 1]
        for chosen in np.array_split(np.arange(len(points)), len(points) // _POINTS_AT_ONCE + 1):
            weights = self.weights(points[chosen], normals[chosen])
            rows[chosen] = weights @ own / weights.sum(axis=1, keepdims=True)
        rows[:, 2] /= np.maximum(1 - rows[:, 1], 1e-12)
        return Law.unpacked(rows, points.shape[1])

    def scatter(self) -> Array:
        """(sites, entries): how far each sample lies from what the others foretell there; 0 for a lone one."""
        weights = self.weights(*self.places())
        np.fill_diagonal(weights, 1e-300)
        return self.rows - weights / weights.sum(axis=1, keepdims=True) @ self.rows

    def following(self, own: "SampledWall", other: "SampledWall") -> "SampledWall":
        """Changed as the same few samples change from its `own` cells to the `other` ones."""
        weights = other.weights(*self.places())
        rows = self.rows + weights / weights.sum(axis=1, keepdims=True) @ (other.rows - own.rows)
        rows[:, 1], rows[:, 2] = np.clip(rows[:, 1], 0, 1), np.maximum(rows[:, 2], 0)
        return replace(self, free=rows, tied=rows)

    def reduced(self) -> "SampledWall":
        """With those few samples, and no laws yet."""
        count, half_width = _REPEATED[len(self.sites[0].point)]
        if len(self.sites[0].periodic) + 1 == len(self.sites[0].point):
            return self
        return replace(self, sites=[replace(site, half_width=half_width) for site in self.sites[:count]])

    def places(self) -> tuple[Array, Array]:
        return np.array([site.point for site in self.sites]), np.array([site.normal for site in self.sites])


def nearest_wall(walls: Sequence[SampledWall], lattice: Lattice, wall: Wall) -> SampledWall | None:
    """That which stands for a wall. It may have been sampled on another mesh of the part."""
    best = min(walls, key=lambda sampled: _misfit(sampled, (lattice, wall)), default=None)
    return best if best and np.isfinite(_misfit(best, (lattice, wall))) else None


def lies_on(sampled: SampledWall, part: CellularPart, cellular: Collection[int]) -> bool:
    """Whether another mesh of the part has that wall too. One of a few facets may be missing."""
    return any(_misfit(sampled, pair) < _FITS for pair in sampled_walls(part, cellular))


def _misfit(sampled: SampledWall, pair: tuple[Lattice, Wall]) -> float:
    (lattice, wall), first, (points, normals) = pair, sampled.sites[0], sampled.places()
    if (first.region, first.tag, first.neighbour) != (lattice.number, wall.tag, wall.neighbour):
        return np.inf
    facets, _, gaps = wall.locator.nearest_facet(points)
    return float(gaps.mean() / sampled.width - (wall.outwards[facets] * normals).sum(axis=1).mean())


def sample_walls(
    problem: HeatProblem,
    part: CellularPart,
    responses: Mapping[int, CellResponse],
    comm: MPI.Intracomm,
    identity: object,
    folders: Sequence[Path],
    like: Sequence[SampledWall] = (),
) -> tuple[list[SampledWall], int]:
    """All walls and borders of the regions that have `responses`, and how many samples had to be solved. Collective.

    `identity` tells the part and its cells from others. What the `folders` hold for it is used again, and the first
    gets all. With `like`, the sites are those.
    """
    walls = sampled_walls(part, responses)
    if like:
        walls = [min(walls, key=partial(_misfit, plan)) for plan in like]
    plans = list(like) or [_plan(problem, part, responses, lattice, wall) for lattice, wall in walls]
    plans = [_narrowed(plan, part, _MOST_SAMPLE_NODES * max(problem.case.accuracy.effort, 1)) for plan in plans]
    plans = plans if like else _affordable(plans, part, _MOST_NODES * problem.case.accuracy.effort)
    keys = [[_digest(_REVISED, identity, asdict(site), asdict(plan.transfer)) for site in plan.sites] for plan in plans]
    stored: dict[str, Any] = on_root(comm, lambda: {k: v for folder in folders for k, v in _read(folder).items()})
    due = {(n, m): [Task(0)] for n, own in enumerate(keys) for m, key in enumerate(own) if key not in stored}
    known = len(stored)

    def solve(family: tuple[int, int], task: int, _: Results) -> Array:
        plan, wall = plans[family[0]], walls[family[0]][1]
        sample = Sample(part, wall, site := plan.sites[family[1]])
        sample = sample if sample.is_periodic else Sample(part, wall, replace(site, periodic=()))
        laws = LayerProblem(sample, responses, problem).laws(
            plan.transfer.value, varying=plan.transfer.kind == "varying"
        )
        return np.array([law.packed() for law in laws])

    def deliver(family: tuple[int, int], results: Results) -> None:
        stored[keys[family[0]][family[1]]] = results[0].tolist()
        progress.update((len(stored) - known) / len(due), f"{len(stored) - known} of {len(due)} samples")

    if due:
        with Progress(comm, "walls") as progress:
            run_farm(comm, MPI.COMM_SELF, due, work=solve, deliver=deliver)  # type: ignore[arg-type]
        stored = broadcast(comm, stored)
    on_root(comm, lambda: write_text(folders[0] / NAME, json.dumps({"format": FORMAT, "samples": stored})))
    if anywhere(comm, stop_requested()):
        raise stopped("among the samples of the walls")
    laws = [np.array([stored[key] for key in own]) for own in keys]
    sampled = [replace(plan, free=own[:, 0], tied=own[:, 1]) for plan, own in zip(plans, laws, strict=True)]
    for one, (_, wall) in zip(sampled, walls, strict=True):
        _amend(one, problem, part, wall, responses)
    return sampled, len(due)


def _amend(
    sampled: SampledWall, problem: HeatProblem, part: CellularPart, wall: Wall, responses: Mapping[int, CellResponse]
) -> None:
    """Put in what is known better than samples tell it."""
    site = sampled.sites[0]
    laws = [Law.unpacked(rows, len(site.point)) for rows in (sampled.free, sampled.tied)]
    for law in laws if _is_isothermal(problem, site) else ():
        law.shift[:], law.thickness[:] = 0, 0  # they act on a gradient along the wall
    for side, number in enumerate((site.region, site.neighbour)):
        if number in responses and len(site.periodic) + 1 < len(site.point):
            points, normals, amounts = counted_amounts(part.lattices[number], wall, responses[number])
            weights = sampled.weights(points, normals)
            weights /= weights.sum(axis=1, keepdims=True)
            for law in laws:
                law.amounts[:, side] = weights.T @ amounts / weights.sum(axis=0)[:, None]


def _plan(
    problem: HeatProblem, part: CellularPart, responses: Mapping[int, CellResponse], lattice: Lattice, wall: Wall
) -> SampledWall:
    """With no laws yet."""
    dim, beside = lattice.cell.dim, [responses[n] for n in (lattice.number, wall.neighbour) if n in responses]
    size, turn = (np.linalg.norm(np.ptp(values, axis=0)) for values in wall.spread(_TIMES))
    reach = min(max(one.reach for one in beside), _MOST_TURN * size / (turn + 1e-9))
    half_width = float(np.clip(round(reach / max(one.period.max() for one in beside)), *HALF_WIDTHS[dim]))
    width = width_of(part, lattice, wall, half_width)
    sites = sites_on(part, lattice, wall, half_width, most := problem.case.method.wall_samples or _SITES[dim])
    windowed = dim - 1 - len(sites[0].periodic)
    extent = wall.area if windowed == dim - 1 else np.ptp([site.point for site in sites], axis=0).max() + width
    covered = min(len(sites) * width**windowed / extent, 1.0) if windowed and len(sites) == most else 1.0
    transfer = _transfer(problem, lattice, responses[lattice.number], wall)
    k = np.linalg.eigvalsh(responses[lattice.number].conductivity)[-1]
    conductance = float(k * wall.area / lattice.surface.volume)
    return SampledWall(sites, np.empty(0), np.empty(0), transfer, width, wall.area, covered, conductance)


def least_nodes(part: CellularPart) -> float:
    """About those of the narrowest sample of its largest cell."""
    return max(_cells(_NARROWEST, one.cell.dim - 1) * len(one.cell.points) for one in part.lattices.values())


def _cells(half_width: float, windowed: int) -> float:
    """About those of a sample that does not repeat along so many axes."""
    return min(2.5, half_width + 1.3) * (2 * half_width + 1) ** windowed


def _nodes(site: Site, part: CellularPart) -> float:
    """About those of its sample."""
    dim, lattices = len(site.point), [part.lattices[n] for n in (site.region, site.neighbour) if n != NONE]
    return _cells(site.half_width, dim - 1 - len(site.periodic)) * sum(len(lattice.cell.points) for lattice in lattices)


def _narrowed(plan: SampledWall, part: CellularPart, most: float) -> SampledWall:
    """With samples of no more nodes than that, if it can be. A cell so large is a scan, of many grains itself."""
    while _nodes(plan.sites[0], part) > most and plan.sites[0].half_width > _NARROWEST:
        share = max(0.5, _NARROWEST / plan.sites[0].half_width)
        sites = [replace(site, half_width=site.half_width * share) for site in plan.sites]
        windowed = len(sites[0].point) - 1 - len(sites[0].periodic)
        plan = replace(plan, sites=sites, width=plan.width * share, covered=plan.covered * share**windowed)
    return plan


def _affordable(plans: list[SampledWall], part: CellularPart, most: float) -> list[SampledWall]:
    """With fewer sites where all would be too much work. Any first few of a wall's are spread over it."""
    for count in range(max(len(plan.sites) for plan in plans), _LEAST_SITES - 1, -1):
        if (
            sum(min(count, len(plan.sites)) * _nodes(plan.sites[0], part) for plan in plans) <= most
            or count == _LEAST_SITES
        ):
            return [
                replace(plan, sites=plan.sites[:count], covered=plan.covered * min(count / len(plan.sites), 1))
                for plan in plans
            ]
    return plans


def _is_isothermal(problem: HeatProblem, site: Site) -> bool:
    held = problem.loads.walls.on(site.tag).get("temperature") if site.neighbour == NONE else None
    return held is not None and not held.variables & set("xyz")


def _transfer(problem: HeatProblem, lattice: Lattice, response: CellResponse, wall: Wall) -> Transfer:
    given = problem.loads.walls.on(wall.tag) if wall.neighbour == NONE else {}
    conductivities = np.linalg.eigvalsh(response.tensors[response.fractions > 0])
    if any(kind in given for kind in DIRICHLET):
        return Transfer(_HELD * float(conductivities.max()) / lattice.element_size, "held")
    convection, radiation = given.get("convection"), given.get("radiation")
    if radiation is None and (convection is None or isinstance(convection.coefficient, Constant)):
        return Transfer(float(convection.coefficient()) if convection else 0.0, "constant")
    # The law is fitted at h = 0, and where the surface's poor conductor matters most or h is largest.
    largest, place = (
        conductivities.min() / lattice.period.max(),
        dict(zip("xyz", wall.spread(_TIMES)[0].T, strict=False)),
    )
    if radiation is not None:  # the samples' temperature lies midway to the expected peak
        hottest = 2 * response.temperature - (problem.case.data_temperatures() or (0.0,))[0]
        largest = max(largest, problem.phase_laws.black_conductance(np.array(hottest)))
    if convection is not None:
        times, (low, high) = (
            np.linspace(*problem.loads.run, _TIMES)[:, None],
            problem.case.data_temperatures() or (0, 0),
        )
        for at in (low, high, high + max(high - low, abs(high))):
            largest = max(largest, finite(convection.coefficient(t=times, T=at, **place)).max())
    return Transfer(float(2 ** np.ceil(np.log2(largest))), "varying")


def _digest(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:24]


def _read(folder: Path) -> dict[str, Any]:
    """What cannot be read is solved again."""
    with suppress(OSError, ValueError, KeyError):
        return dict(json.loads((folder / NAME).read_bytes())["samples"])
    return {}
