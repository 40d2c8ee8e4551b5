"""Warnings, in plain words, that an answer should not be trusted as it stands."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hpchoms.arrays import Array
from hpchoms.case import Case, PhaseLaws
from hpchoms.case.keys import cell_key
from hpchoms.case.regions import regions
from hpchoms.case.walls import DIRICHLET, Walls
from hpchoms.errors import InputError
from hpchoms.heat.peak import mean_conductivity
from hpchoms.mesh.frame import Cylindrical, frame_of
from hpchoms.offline.modes import CellScales
from hpchoms.parts.loads import Loads

_FEW_CELLS, _MANY_CELLS = 4, 1e6  # along the part
_MANY_UNSCALED_CELLS = 3e4  # a part of 30 cells, drawn in mm and read as m
_STRONG_RADIATION = 0.5
_CELL_TIMES = 3  # after which a cell's slowest mode is down to 5 %
_FEW_STEPS = 9.5
_LONG_STEP = 0.2  # of the part's response time; backward Euler then errs by about 3 % of the change
_BLOCKED = 1e-5  # of the best conductivity: pores cut every path along such an axis, so it sets no scale
_ROUND_OFF = 1e-9
_RESOLVED = "`hpchoms run` resolves the cells round the hot spot, and its error bar counts what is left."


@dataclass(frozen=True, eq=False)
class PartScales:
    """The sizes of a problem, and its mean properties at the highest temperature. Arrays are along its axes."""

    low: Array  # corners of the part's bounding box
    high: Array
    spacing: Array  # of the macro mesh
    conductivity: Array
    capacity: float
    sink: float  # 4 e T³

    @classmethod
    def of(
        cls,
        low: Array,
        high: Array,
        spacing: Array,
        phase_laws: PhaseLaws,
        fractions: Array,
        peak: float,
        conductivity: Array | None = None,
    ) -> "PartScales":
        """`fractions` are the phases' shares of the part. `part_conductivity` gives a truer one than their mean."""
        at = np.array([peak])
        if conductivity is None:
            conductivity = mean_conductivity(phase_laws, fractions, peak, turned=True)
        sink = 4 * fractions @ phase_laws.emission(at)[:, 0] * abs(peak) ** 3
        return cls(low, high, spacing, conductivity, fractions @ phase_laws.heat_capacity(at)[:, 0], sink)

    @property
    def time(self) -> float:
        """How long the part takes to follow a change of load, along its slowest axis."""
        return float(self.capacity / (self.sink + np.pi**2 * (self.conductivity / (self.high - self.low) ** 2).min()))

    @property
    def layer(self) -> Array:
        """How far a wall's temperature reaches into a radiating part."""
        return np.sqrt(self.conductivity / self.sink) if self.sink > 0 else np.full(len(self.low), np.inf)

    def depth(self, time: float) -> Array:
        """How far heat spreads in a time."""
        return np.sqrt(self.conductivity * time / self.capacity)


def part_conductivity(case: Case, tensors: Array, volumes: Array) -> Array:
    """(dim,): the mean along the part's axes of (regions, dim, dim) tensors, each in its region's own frame."""
    dim, diagonals = tensors.shape[-1], []
    for region, k in zip(regions(case), tensors, strict=True):
        frame = frame_of(region, dim)
        if isinstance(frame, Cylindrical):
            round_axis = frame.axes(frame.center + np.array([[1, 0], [0, 1], [-1, 0], [0, -1]]) @ frame.basis.T[:2])
        else:
            round_axis = np.eye(dim)[None] if frame.rotation is None else frame.rotation[None]
        diagonals.append(np.einsum("nai,ij,naj->a", round_axis, k, round_axis) / len(round_axis))
    mean = volumes @ diagonals / volumes.sum()
    return np.where(mean < _BLOCKED * mean.max(), mean.max(), mean)


def scale_warnings(
    case: Case, part_scales: PartScales, period: Array, scales: CellScales, cell_name: str = ""
) -> Iterator[str]:
    """For one of the case's cells, with its (dim,) period."""
    cells = _cells_across(case, part_scales.high - part_scales.low, period, cell_name)
    key, long = cell_key(cell_name), f"the part is {cells.max():.3g} cells long"
    units = f"Check that {key}.period and the part are in the same units (domain.scale = 0.001 turns mm into m)"
    if cells.max() < 1 - _ROUND_OFF or cells.max() > _MANY_CELLS:
        yield f"The period is implausible beside the part's size: {long}. {units}."
    elif case.domain and case.domain.mesh and case.domain.scale == 1 and cells.max() > _MANY_UNSCALED_CELLS:
        yield f"The period may be implausible beside the part's size: {long}. {units}."
    poor = f"The scales of {key} are poorly separated" if cell_name else "The scales are poorly separated"
    if cells.min() < _FEW_CELLS * (1 - _ROUND_OFF):
        count = f"{cells.min():.3g}"
        yield f"{poor}: the part is only {count} cell{'s' * (count != '1')} across. {_RESOLVED}"
    if scales.radiation > _STRONG_RADIATION:
        yield (
            f"{poor}: radiation is {scales.radiation:.2g} times conduction within a cell, "
            f"so the second-order field overshoots. {_RESOLVED}"
        )
    if case.time is not None and case.time.end < _CELL_TIMES * scales.time:
        yield (
            f"{poor}: the run lasts only {case.time.end / scales.time:.2g} cell times, "
            f"so the phases have not caught up with each other. {_RESOLVED}"
        )


def resolution_warnings(case: Case, loads: Loads, part_scales: PartScales) -> Iterator[str]:
    yield from _mesh_warnings(case, loads.walls, part_scales)
    time = case.time
    if time is None or time.adaptive:
        return
    cure = "Lower time.step, or set time.adaptive = true."
    if time.end < _FEW_STEPS * time.step and time.step > _LONG_STEP * part_scales.time:
        yield (
            f"The time step is too coarse for the transient: it is {time.step:.3g} in a run of {time.end:.3g}, "
            f"and the part responds in about {part_scales.time:.3g}. {cure}"
        )
    for value in (value for value in loads.all if not len(value.kinks) and not time.follow_loads):
        if np.diff(loads.features(value).pieces("t")).min(initial=np.inf) < time.step / 2**time.refine:
            yield f"The time step is too coarse for {value.key}, which changes much within one step. {cure}"


def _mesh_warnings(case: Case, walls: Walls, part_scales: PartScales) -> Iterator[str]:
    lengths, spacing = part_scales.high - part_scales.low, part_scales.spacing
    reaches = {"a quarter of the part": np.full(len(lengths), lengths.max() / 4)}
    box = case.domain is not None and case.domain.box is not None

    def inwards(tags: set[int], reach: Array) -> Array:
        facing = [tags & {2 * axis, 2 * axis + 1} if box else tags for axis in range(len(lengths))]
        return np.where(list(map(bool, facing)), reach, np.inf)

    reaches["the layer that radiation leaves at a wall"] = inwards(walls.tags(*DIRICHLET), part_scales.layer)
    if case.time is not None and not (case.domain and case.domain.follow_loads):
        reaches["the depth that heat reaches in the run"] = inwards(walls.tags(), part_scales.depth(case.time.end))
    # An axis along which nothing happens may well be a single element.
    divided = spacing < lengths * (1 - _ROUND_OFF)
    excess = {what: spacing / reach * (divided if divided.any() else 1) for what, reach in reaches.items()}
    what = max(excess, key=lambda name: excess[name].max())
    if excess[what][axis := excess[what].argmax()] > 1 + _ROUND_OFF:
        cure = (
            "Raise domain.divisions or lower domain.mesh_size."
            if box
            else "Lower domain.mesh_size or raise domain.refine."
        )
        yield (
            f"The macro mesh is too coarse: its elements ({spacing[axis]:.3g}) exceed {what} "
            f"({reaches[what][axis]:.3g}). {cure}"
        )


def _cells_across(case: Case, lengths: Array, period: Array, cell_name: str) -> Array:
    """How many cells fit along each of the part's axes, as the last region that takes the cell turns it."""
    takers = [region for region in regions(case) if region.cell and region.cell_name == cell_name]
    frame = frame_of(takers[-1], len(period)) if takers else None
    if isinstance(frame, Cylindrical):
        return np.sort(lengths) / np.sort(period)
    rotation = np.eye(len(period)) if frame is None or frame.rotation is None else frame.rotation
    return lengths * np.linalg.norm(rotation / period, axis=1)


def range_warnings(phase_laws: PhaseLaws, low: float, high: float) -> list[str]:
    """For laws that temperatures from `low` to `high` have outrun, in a field that has no need to stop."""
    try:
        phase_laws.check(low, high)
    except InputError as error:
        return [
            f"The micro field reaches {high:.6g}, and the last valid properties were used there: {error}",
            *phase_laws.held(low, high),
        ]
    return phase_laws.held(low, high)
