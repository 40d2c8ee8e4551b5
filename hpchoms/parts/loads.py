"""What the loads of a case do on its part: where and when they are narrow, and how a time step takes them."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from hpchoms.arrays import Array
from hpchoms.case import Case, Value
from hpchoms.case.expressions.features import Features, features_of
from hpchoms.case.plain import values_in
from hpchoms.case.walls import Walls
from hpchoms.parts.outline import Outline

Times = Sequence[float]  # those of the states that a step's time derivative is made of; the last is the step's own
_GAUSS = 0.5 + np.array([-1, 1]) / np.sqrt(12)
_BEFORE = 1e-6  # of a step: a jump that lands on its end belongs to the next
_SUDDEN = 0.5  # of a load's range, within two steps
_NARROW, _NARROWER = 1 / 8, 1 / 4  # of the length that a load is spread over; of that, for a hump among others


def bdf_weights(times: Times) -> tuple[float, tuple[float, ...]]:
    """The rate, and weights of earlier states (latest first), for the derivative at the last of up to three times."""
    if len(times) == 1:
        return 0.0, ()
    step = times[-1] - times[-2]
    if len(times) == 2:
        return 1 / step, (1.0,)
    ratio = step / (times[-2] - times[-3])
    lead = (1 + 2 * ratio) / (1 + ratio)
    return lead / step, ((1 + ratio) / lead, -(ratio**2) / (1 + 2 * ratio))


class Loads:
    """The sources and the boundary data in force. With no `outline`, those that vary in space are taken as smooth."""

    def __init__(self, case: Case, outline: Outline | None) -> None:
        self._case, self.outline = case, outline
        self.sources = case.sources()
        self._held = {value.key for entry in case.boundary for _, value in values_in(entry.temperature)}
        self.run = (0.0, case.time.end if case.time else 0.0)
        self._features: dict[str, Features] = {}

    @cached_property
    def walls(self) -> Walls:
        assert self.outline is not None
        return Walls(self._case.boundary, self.outline.names)

    @cached_property
    def all(self) -> list[Value]:
        if self.outline is None:
            return self._case.loads()
        return [*self.sources, *(value for condition in self.walls.conditions for value in condition.values)]

    def box(self, value: Value) -> Array:
        """(2, dim): round the part, or round the walls that the value acts on."""
        assert self.outline is not None
        on = [one.tags for one in self.walls.conditions if any(own is value for own in one.values)]
        return self.outline.box(on[0] if on else None)

    def features(self, value: Value) -> Features:
        if value.key not in self._features:
            varies = value.variables - {"T"}
            known = varies == {"t"} or (varies and self.outline is not None)
            box = [("t", *self.run), ("T", self.warm, self.warm)]
            box += zip("xyz", *self.box(value).tolist(), strict=False) if known and varies != {"t"} else []
            self._features[value.key] = features_of(value, tuple(box)) if known else Features({})
        return self._features[value.key]

    def widths(self, value: Value) -> Array:
        """(dim,): those of its narrowest spots, if it has a narrow one or a jump. Infinite where it is smooth."""
        features, lengths = self.features(value), np.ptp(self.box(value), axis=0)
        widths = np.array([features.width(axis) for axis in "xyz"[: len(lengths)]])
        jumps = any(len(features.jumps(axis)) for axis in "xyz")
        # A smooth load has humps too, but does not keep to them.
        kept = [min((one.fill for one in features.along(axis)), default=1.0) for axis in "xyz"[: len(lengths)]]
        narrow = widths < _NARROW * lengths * np.where(np.less(kept, _NARROW), 1, _NARROWER)
        return widths if jumps or narrow.any() else np.full(len(lengths), np.inf)

    @cached_property
    def abrupt(self) -> dict[str, Array]:
        """By key, the loads with a jump or a bend that is shorter than a step, and the ends of their panels."""
        result, time = {}, self._case.time
        for value in self.all if time else ():
            features = self.features(value)
            if time and (len(features.jumps("t")) or np.diff(features.pieces("t")).min(initial=np.inf) < time.step):
                ends = [value.kinks if "t" in value.variables else (), *(one.panels for one in features.along("t"))]
                result[value.key] = np.unique(np.concatenate(ends))
        return result

    def is_sudden(self, start: float, end: float) -> bool:
        """Whether a load changes so much between two times that BDF2 would overshoot."""
        near = _BEFORE * (end - start)
        for features in (self._features[key] for key in self.abrupt):
            for profile in features.along("t"):
                inside = profile.values[slice(*np.searchsorted(profile.places, [start + near, end - near]))]
                ends = np.interp([start + near, end - near], profile.places, profile.values)
                if np.ptp(np.append(inside, ends)) > _SUDDEN * profile.range:
                    return True
        return False

    def instants(self, value: Value, times: Times) -> tuple[Array, Array]:
        """The times at which a step takes a load, and their weights.

        A smooth load is taken at the step's end. An abrupt one is integrated, so that its energy is exact.
        """
        if len(times) == 1 or value.key not in self.abrupt:
            return np.array(times[-1:]), np.ones(1)
        if value.key in self._held:
            return np.array([times[-1] - _BEFORE * (times[-1] - times[-2])]), np.ones(1)
        corners, (rate, weights) = self.abrupt[value.key], bdf_weights(times)
        ends = np.union1d(times, corners[slice(*np.searchsorted(corners, [times[0], times[-1]]))])
        # The scheme's derivative of the energy supplied so far.
        shares = rate * np.diff(ends) * np.where(ends[1:] > times[-2], 1.0, weights[-1])
        return (ends[:-1, None] + np.diff(ends)[:, None] * _GAUSS).ravel(), np.repeat(shares / 2, 2)

    def mean(self, value: Value, points: Array, times: Times, **others: Any) -> Array:
        """What a step takes of a value at (n, dim) points; 0-d if that is the same at all. It may not be finite."""
        instants, weights = self.instants(value, times)
        place = dict(zip("xyz", points.T, strict=False)) | others
        if len(instants) == 1:
            return value(t=instants[0], **place)
        if value.variables == {"t"}:
            return np.asarray(weights @ value(t=instants))
        return np.asarray(sum(weight * value(t=t, **place) for t, weight in zip(instants, weights, strict=True)))

    @cached_property
    def warm(self) -> float:
        """The temperature at which a source in T is looked at."""
        return max(self._case.data_temperatures() or (0.0,))
