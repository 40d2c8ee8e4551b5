"""Warnings, in plain words, that an answer should not be trusted as it stands."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hpchoms.arrays import Array
from hpchoms.case import Case, PhaseLaws
from hpchoms.errors import InputError
from hpchoms.offline.modes import CellScales

_FEW_CELLS, _MANY_CELLS = 4, 1e6  # along the part
_STRONG_RADIATION = 0.5


@dataclass(frozen=True, eq=False)
class PartScales:
    """The sizes of a problem, and its mean properties at the highest temperature."""

    low: Array  # corners of the part's bounding box
    high: Array
    spacing: Array  # of the macro mesh along each axis
    conductivity: float
    capacity: float
    sink: float  # 4 e T³

    @classmethod
    def of(
        cls, low: Array, high: Array, spacing: Array, phase_laws: PhaseLaws, fractions: Array, peak: float
    ) -> "PartScales":
        at = np.array([peak])
        conductivity = fractions @ np.linalg.eigvalsh(phase_laws.conductivity(at))[:, 0].mean(axis=1)
        sink = 4 * fractions @ phase_laws.emission(at)[:, 0] * abs(peak) ** 3
        return cls(low, high, spacing, conductivity, fractions @ phase_laws.heat_capacity(at)[:, 0], sink)

    @property
    def time(self) -> float:
        """How long the part takes to follow a change of load."""
        return float(self.capacity / (self.sink + self.conductivity * np.pi**2 / (self.high - self.low).max() ** 2))

    @property
    def layer(self) -> float:
        """How far a wall's temperature reaches into a radiating part."""
        return float(np.sqrt(self.conductivity / self.sink)) if self.sink > 0 else np.inf


def scale_warnings(case: Case, part_scales: PartScales, period: Array, scales: CellScales) -> Iterator[str]:
    cells = (part_scales.high - part_scales.low) / period
    long = f"the part is {cells.max():.3g} cells long"
    units = "Check that cell.period and the part are in the same units (domain.scale = 0.001 turns mm into m)"
    if cells.max() < 1 - 1e-9 or cells.max() > _MANY_CELLS:
        yield f"The period is implausible beside the part's size: {long}. {units}."
    elif case.domain and case.domain.mesh and case.domain.scale == 1 and cells.max() > 3e4:
        yield f"The period may be implausible beside the part's size: {long}. {units}."
    if cells.min() < _FEW_CELLS * (1 - 1e-9):
        yield (
            f"The scales are poorly separated: the part is only {cells.min():.3g} cells across. "
            "Check the answer with `hpchoms compare`, or use `hpchoms dns`."
        )
    if scales.radiation > _STRONG_RADIATION:
        yield (
            f"The scales are poorly separated: radiation is {scales.radiation:.2g} times conduction within a cell, "
            "so the second-order field overshoots. Rely on polished values only, and check with `hpchoms compare`."
        )
    if case.time is not None and case.time.end < 3 * scales.time:
        yield (
            f"The scales are poorly separated: the run lasts only {case.time.end / scales.time:.2g} cell times, "
            "so the phases have not caught up with each other. Rely on polished values only."
        )


def resolution_warnings(case: Case, part_scales: PartScales, *, mesh: bool = True) -> Iterator[str]:
    time, lengths = case.time, part_scales.high - part_scales.low
    if mesh:
        reaches = {"a quarter of the part": lengths.max() / 4}
        if any(entry.temperature for entry in case.boundary):
            reaches["the layer that radiation leaves at a wall"] = part_scales.layer
        if time is not None and case.boundary:
            reaches["the depth that heat reaches in the run"] = np.sqrt(
                part_scales.conductivity * time.end / part_scales.capacity
            )
        what = min(reaches, key=lambda name: reaches[name])
        # An axis along which nothing happens may well be a single element.
        used = part_scales.spacing < lengths * (1 - 1e-9)
        if (size := part_scales.spacing[used if used.any() else ...].max()) > reaches[what] * (1 + 1e-9):
            yield (
                f"The macro mesh is too coarse: its elements ({size:.3g}) exceed {what} ({reaches[what]:.3g}). "
                "Raise domain.divisions or lower domain.mesh_size."
            )
    if time is None or time.adaptive:
        return
    cure = "Lower time.step, or set time.adaptive = true."
    if time.end < 9.5 * time.step and time.step > 0.2 * part_scales.time:
        yield (
            f"The time step is too coarse for the transient: it is {time.step:.3g} in a run of {time.end:.3g}, "
            f"and the part responds in about {part_scales.time:.3g}. {cure}"
        )
    starts = time.step * np.unique(np.linspace(0, max(time.end / time.step - 1, 0), 2000).round())
    place = dict(zip("xyz", (part_scales.low + 0.382 * lengths).tolist(), strict=False))
    for load in (load for load in case.loads() if "t" in load.variables and not len(load.kinks)):
        shares = np.array([0, 0.29, 0.62, 1])[:, None]
        values = load(t=starts + shares * min(time.step, time.end), **place)
        missed = np.abs(values - (1 - shares) * values[0] - shares * values[-1]).mean()
        if missed > 0.02 * np.ptp(values):
            yield f"The time step is too coarse for {load.key}, which changes much within one step. {cure}"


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


def mean_spacing(volume: float, elements: float, dim: int) -> Array:
    """The edge of the cube that dim! elements would fill."""
    return np.full(dim, (volume / elements * (2 if dim == 2 else 6)) ** (1 / dim))
