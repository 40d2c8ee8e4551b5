"""The spots, pulses and jumps of a load in a box of space and time.

Interval arithmetic finds points at which the load stands out, and its profiles along the axes through those points
tell how wide each feature is.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from hpchoms.arrays import Array
from hpchoms.case.expressions.profile import Profile, finite
from hpchoms.case.expressions.value import Value

_MOST_BOXES, _MOST_ROUNDS = 3000, 150
_PROMINENT = 1 / 16  # of the range
_MOST_POINTS = 12


@dataclass(frozen=True, eq=False)
class Features:
    """Profiles by variable. Along one that the load does not vary with, there are none."""

    profiles: Mapping[str, list[Profile]]

    def along(self, variable: str) -> list[Profile]:
        return self.profiles.get(variable, [])

    @property
    def range(self) -> float:
        return max((profile.range for own in self.profiles.values() for profile in own), default=0.0)

    def jumps(self, variable: str) -> Array:
        return np.unique(np.concatenate([np.empty(0), *(profile.jumps for profile in self.along(variable))]))

    def pieces(self, variable: str) -> Array:
        """(n, 2): the stretches between the corners of each profile."""
        corners = [profile.corners for profile in self.along(variable)]
        return np.concatenate([np.empty((0, 2)), *(np.column_stack([own[:-1], own[1:]]) for own in corners)])

    def width(self, variable: str) -> float:
        """That of the narrowest hump, at half its height; infinite if there is none."""
        return min((one.width(mirrored=variable != "t") for one in self.along(variable)), default=np.inf)


@lru_cache(256)
def features_of(value: Value, box: tuple[tuple[str, float, float], ...]) -> Features:
    """`box` has each variable with its lowest and highest value."""
    fixed = {name: low for name, low, high in box if low == high or name not in value.variables}
    names = [name for name, _, _ in box if name not in fixed]
    low, high = np.array([ends for name, *ends in box if name in names]).reshape(-1, 2).T

    def profile(point: Array, axis: int) -> Profile:
        return Profile.of(value, names[axis], low[axis], high[axis], fixed | dict(zip(names, point, strict=True)))

    points = _prominent_points(value, names, low, high, fixed) if len(names) > 1 else [low] * len(names)
    found: dict[str, dict[bytes, Profile]] = {name: {} for name in names}
    centred: list[list[Array]] = []  # of each point so far, the hump that it lies in along each axis
    for point in points:
        if any(all(start <= x <= end for x, (start, end) in zip(point, own, strict=True)) for own in centred):
            continue
        centred.append([])
        for axis in range(len(names) * (len(names) > 1)):  # a line through a spot's rim would make it seem narrower
            humps = profile(point, axis).humps
            nearest = np.argsort(np.abs(np.clip(point[axis], *humps.T) - point[axis]))
            centred[-1].append(humps[nearest[0]] if len(humps) else np.array([low[axis], high[axis]]))
            point[axis] = centred[-1][-1].mean() if len(humps) else point[axis]
        for axis, name in enumerate(names):
            own = profile(point, axis)
            found[name].setdefault(own.corners.tobytes(), own)
    least = 1e-3 * Features({name: list(own.values()) for name, own in found.items()}).range
    return Features({name: [one for one in own.values() if one.range > least] for name, own in found.items()})


def _prominent_points(value: Value, names: list[str], low: Array, high: Array, fixed: Mapping[str, float]) -> Array:
    """A few that are far from each other, of the centres of boxes which are halved where the load varies."""

    def variation(boxes: Array) -> Array:
        ends = {name: tuple(low[a] + (high - low)[a] * boxes[:, :, a].T) for a, name in enumerate(names)}
        lowest, highest = value.bounds(**ends, **{name: (x, x) for name, x in fixed.items()})
        return np.nan_to_num(highest - lowest, nan=0.0, posinf=1e300) + np.zeros(len(boxes))

    def at(centres: Array) -> Array:
        return finite(value(**fixed, **dict(zip(names, (low + (high - low) * centres).T, strict=True))))

    dim = len(names)
    boxes = np.array([[np.zeros(dim), np.ones(dim)]])
    varies = variation(boxes)
    for _ in range(_MOST_ROUNDS):
        widths, seen = boxes[:, 1] - boxes[:, 0], np.ptp(at(boxes.mean(axis=1)))
        # A box that may hold more than any centre has shown comes first, however small it is.
        score = (varies > _PROMINENT * seen) * np.minimum(varies / (seen or 1.0), 1e9) * widths.prod(axis=1) ** 0.5
        score = np.where(varies > 2 * seen, 1 + score, score) * (widths.max(axis=1) > 1e-9)
        chosen = np.argsort(-score, kind="stable")[: min(np.count_nonzero(score), _MOST_BOXES // 30)]
        if not len(chosen) or len(boxes) > _MOST_BOXES * (1 + 3 * (varies > 2 * seen).any()):
            break
        halves = np.repeat(boxes[None, None, chosen], 2, axis=1).repeat(dim, axis=0)
        for axis in range(dim):
            halves[axis, 0, :, 1, axis] = halves[axis, 1, :, 0, axis] = boxes[chosen, :, axis].mean(axis=1)
        left = variation(halves.reshape(-1, 2, dim)).reshape(dim, 2, -1)
        # Along the axis that leaves least; where that does not tell, along the longest.
        gain = np.round(4 * (1 - left.mean(axis=1) / varies[chosen])) + widths[chosen].T / widths[chosen].max(axis=1)
        axes, rows = np.where(widths[chosen].T > 1e-9, gain, -1).argmax(axis=0), np.arange(len(chosen))
        boxes = np.concatenate([np.delete(boxes, chosen, axis=0), halves[axes, :, rows].reshape(-1, 2, dim)])
        varies = np.concatenate([np.delete(varies, chosen), left[axes, :, rows].ravel()])
    centres = boxes.mean(axis=1)
    values, order = at(centres), np.argsort(at(centres))
    volumes = np.cumsum((boxes[:, 1] - boxes[:, 0]).prod(axis=1)[order])
    excess = np.abs(values - values[order[np.searchsorted(volumes, 0.5)]])
    weights, gaps, picks = np.sqrt(excess) * (excess >= _PROMINENT * excess.max()), np.ones(len(boxes)), list[Array]()
    while len(picks) < _MOST_POINTS and (weights * gaps).any():
        picks.append(centres[(weights * gaps).argmax()])
        gaps = np.minimum(gaps, np.abs(centres - picks[-1]).max(axis=1))
    return low + (high - low) * np.array(picks).reshape(-1, dim)
