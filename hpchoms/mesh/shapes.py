"""The inclusions of a unit cell and their periodic images."""

from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from hpchoms.arrays import Array
from hpchoms.case import Case
from hpchoms.errors import InputError

TOUCH = 1e-9
MAX_IMAGES = 2000
MAX_DIRECTION = 4


@dataclass(frozen=True, eq=False)
class Solid:
    """A box, ellipsoid or cylinder in unit-cell coordinates."""

    kind: str
    phase: int
    center: Array
    half: Array  # half the edges of its bounding box
    radius: float = 0.0  # of a cylinder
    span: Array | None = None  # of a cylinder: from its centre to one end

    def contains(self, points: Array) -> Array:
        offset = points - self.center
        if self.kind == "box":  # half open, so that boxes that abut share no point and leave none out
            return ((offset >= -self.half - TOUCH) & (offset < self.half - TOUCH)).all(axis=1)
        if self.span is None:
            return ((offset / self.half) ** 2).sum(axis=1) <= 1 + TOUCH
        along = offset @ self.span / (self.span @ self.span)
        across = np.linalg.norm(offset - along[:, None] * self.span, axis=1)
        return (np.abs(along) <= 1 + TOUCH) & (across <= self.radius + TOUCH)


@dataclass(frozen=True, eq=False)
class Pattern:
    """The matrix phase and every solid that reaches the closed unit cell. Later solids win."""

    dim: int
    matrix: int
    solids: tuple[Solid, ...]
    elements_round: int  # how many elements a circle gets at least

    @property
    def finest(self) -> float:
        """The smallest radius of curvature worth resolving; a flat ellipsoid's rim is far sharper."""
        curved = [solid.radius or solid.half.min() / 2 for solid in self.solids if solid.kind != "box"]
        return float(min(curved, default=1.0))

    def phases_at(self, points: Array) -> Array:
        phases = np.full(len(points), self.matrix, np.int32)
        order = np.argsort(points[:, 0], kind="stable")
        x = points[order, 0]
        for solid in self.solids:
            reach = solid.half[0] + 2 * TOUCH
            near = order[slice(*np.searchsorted(x, [solid.center[0] - reach, solid.center[0] + reach]))]
            phases[near[solid.contains(points[near])]] = solid.phase
        return phases


def cell_pattern(case: Case, dim: int) -> Pattern:
    assert case.cell is not None
    names = list(case.phases)
    solids: list[Solid] = []
    for number, shape in enumerate(case.cell.inclusions):
        solids += _images(shape, names.index(shape.phase), f"cell.inclusions[{number}]")
    return Pattern(
        dim, names.index(case.cell.matrix) if case.cell.matrix else 0, tuple(solids), case.cell.elements_round
    )


def _images(shape: Any, phase: int, key: str) -> list[Solid]:
    if shape.shape == "box":
        low, high = np.array(shape.min, float), np.array(shape.max, float)
        spans = high - low >= 1 - TOUCH
        low[spans], high[spans] = -0.25, 1.25
        return _translates(Solid("box", phase, (low + high) / 2, (high - low) / 2), spans, key)
    center = np.array(shape.center, float)
    fixed = np.zeros(len(center), bool)
    if shape.shape != "cylinder":
        radii = np.full(len(center), shape.radius) if shape.shape == "ball" else np.array(shape.radii, float)
        return _translates(Solid("ellipsoid", phase, center, radii), fixed, key)
    axis = np.array(shape.axis, float)
    aligned = np.abs(axis) > 1 - 1e-12
    if aligned.any() and (shape.length is None or shape.length >= 1 - TOUCH):
        center[aligned] = 0.5
        return _translates(_cylinder(phase, center, shape.radius, 0.75 * aligned), aligned, key)
    if shape.length is not None:
        return _translates(_cylinder(phase, center, shape.radius, axis * shape.length / 2), fixed, key)
    return _slanted_fibres(phase, center, shape.radius, axis, key)


def _cylinder(phase: int, center: Array, radius: float, span: Array) -> Solid:
    half = np.abs(span) + radius * np.sqrt(np.maximum(1 - span**2 / (span @ span), 0))
    return Solid("cylinder", phase, center, half, radius, span)


def _translates(solid: Solid, fixed: Array, key: str) -> list[Solid]:
    """The copies of a solid, shifted by whole cells along the axes not `fixed`, that reach the cell."""
    first = np.where(fixed, 0, np.ceil(-solid.center - solid.half - TOUCH))
    last = np.where(fixed, 0, np.floor(1 - solid.center + solid.half + TOUCH))
    if np.prod(last - first + 1) > MAX_IMAGES:
        raise InputError(f"{key} is many cells wide. Shapes are in unit-cell coordinates, from 0 to 1.")
    shifts = product(*(range(int(a), int(b) + 1) for a, b in zip(first, last, strict=True)))
    copies = [replace(solid, center=solid.center + shift) for shift in shifts]
    if solid.kind == "ellipsoid":
        return [copy for copy in copies if copy.contains(np.clip(copy.center, 0, 1)[None])[0]]
    return copies


def _slanted_fibres(phase: int, center: Array, radius: float, axis: Array, key: str) -> list[Solid]:
    """An endless cylinder closes on itself only along a lattice direction; one solid for each pass."""
    multiples = np.arange(1, MAX_DIRECTION + 1)[:, None] * axis / np.abs(axis).max()
    steps = np.rint(multiples[np.abs(multiples - np.rint(multiples)).max(axis=1) < 1e-3])
    if not len(steps):
        raise InputError(
            f"{key}.axis: an endless cylinder in this direction would wrap round until it fills the cell. "
            f"Give it a length, or an axis of whole numbers up to {MAX_DIRECTION}, such as [1, 1, 0]."
        )
    axis = steps[0] / np.linalg.norm(steps[0])
    period = _cylinder(phase, center, radius, steps[0] / 2)
    offsets = np.array([copy.center for copy in _translates(period, np.zeros(3, bool), key)]) - 0.5
    offsets -= np.outer(offsets @ axis, axis)
    offsets = offsets[np.linalg.norm(offsets, axis=1) <= radius + np.sqrt(0.75)]
    repeated = np.tril(np.abs(offsets[:, None] - offsets).max(axis=2) < 1e-6, -1).any(axis=1)
    return [_cylinder(phase, 0.5 + offset, radius, axis) for offset in offsets[~repeated]]
