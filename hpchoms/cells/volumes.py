"""The true volumes of a cell's phases, and the warning that a grid holds others."""

import numpy as np

from hpchoms.arrays import Array
from hpchoms.case import Case
from hpchoms.mesh.shapes import Pattern, Solid
from hpchoms.mesh.simplex import Note

CHANGED = 0.005  # of a phase's own volume; about three times the error of `shape_fractions` for a ball
_SAMPLES, _FEWEST_SAMPLES = 2**16, 2**9  # in all the solids together, and in each


def volume_notes(case: Case, true: Array, held: Array, key: str, advice: str) -> tuple[Note, ...]:
    """`true` and `held` are the phases' shares of the cell before and after what `key` does to it."""
    changes = [
        f"{100 * after:.4g} % of '{name}' in place of {100 * before:.4g} % ({100 * (after / before - 1):+.3g} %)"
        for name, before, after in zip(case.phases, true, held, strict=False)
        if abs(after - before) > CHANGED * before > 0
    ]
    text = f"{key}: the grid holds {' and '.join(changes)}, and the results are those of that material. {advice}"
    return (Note(text, warning=True),) if changes else ()


def shape_fractions(pattern: Pattern, phases: int) -> Array:
    """Each phase's share of the unit cell: exact for boxes, and by stratified samples for curved shapes."""
    solids, result = pattern.solids, np.zeros(phases)
    boxes = np.clip([[solid.center - solid.half, solid.center + solid.half] for solid in solids], 0, 1)
    for number, solid in enumerate(solids):
        low, high = boxes[number]
        overlapping = (np.maximum(low, boxes[:, 0]) < np.minimum(high, boxes[:, 1])).all(axis=1)
        if not overlapping[number]:
            continue
        later = [solids[other] for other in np.flatnonzero(overlapping) if other > number]
        points, weights = _samples(low, high, later, max(_SAMPLES // len(solids), _FEWEST_SAMPLES))
        own = solid.contains(points)
        for other in later:
            own &= ~other.contains(points)
        result[solid.phase] += weights @ own
    result[pattern.matrix] += 1 - result.sum()
    return result.round(12)


def _samples(low: Array, high: Array, covering: list[Solid], count: int) -> tuple[Array, Array]:
    """A random point in each of about `count` strata of a box, and their volumes. No stratum crosses a box's face."""
    dim = len(low)
    faces = [solid.center + sign * solid.half for solid in covering if solid.kind == "box" for sign in (-1, 1)]
    lines = np.clip([*np.linspace(low, high, round(count ** (1 / dim)) + 1), *faces], low, high)
    ends = [np.unique(along) for along in lines.T]
    starts, widths = (
        np.stack(np.meshgrid(*own), -1).reshape(-1, dim) for own in ([e[:-1] for e in ends], map(np.diff, ends))
    )
    return starts + widths * np.random.default_rng(0).random(starts.shape), widths.prod(axis=1)
