"""Which times are stepped to, and which of them are saved."""

import math

import numpy as np

from hpchoms.arrays import Array
from hpchoms.case import Case
from hpchoms.mesh.grading import graded, halved, merged, near
from hpchoms.parts.loads import Loads

CLOSE = 1e-6  # times nearer than this share of a step are one
_SAVES = 10
_STEPS_A_PIECE = 4  # between two corners of a load
_GROWTH = (1e6, 0.5)  # of the steps with the time before and after such a piece
_MOST_PIECES = 20_000  # past this, a load is a vibration, of which each step takes the mean


class Schedule:
    """The `stops` of a transient run: its even steps, the output times, and the jumps and corners of its loads.

    Adaptive steps lie between them.
    """

    def __init__(self, case: Case, loads: Loads) -> None:
        assert case.time is not None
        time, every, end = case.time, case.output.every, case.time.end
        count, saved = max(math.ceil(end / time.step - CLOSE), 1), np.array([*case.output.times, end])
        even = time.step * np.arange(1, 1 if time.adaptive else count)
        if time.adaptive:
            regular = np.linspace(0, end, _SAVES + 1)[1:-1] if every is None and len(saved) == 1 else even
        else:
            every = every or (count if len(saved) > 1 else math.ceil(count / _SAVES))
            regular = even[every - 1 :: every]
        self.saved = np.union1d(saved, regular)
        timed = [(value, loads.features(value)) for value in loads.all if "t" in value.variables]
        pieces = np.concatenate([np.empty((0, 2)), *(features.pieces("t") for _, features in timed)])
        pieces = pieces[np.diff(pieces)[:, 0] < _STEPS_A_PIECE * time.step]
        pieces = np.unique(pieces, axis=0)[: None if len(pieces) <= _MOST_PIECES else 0]
        self.close = max(CLOSE * np.diff(pieces).min(initial=min(time.step, end)), 1e-11 * end)

        stops = merged(np.array([0, end]), saved, self.close)
        stops = merged(stops, regular, self.close)
        follows = time.follow_loads and not time.adaptive and len(pieces)
        if not follows:
            stops = merged(stops, even, self.close)
        # A load with more events than there are steps is a sampled curve, of which a step takes the mean.
        most = np.inf if time.adaptive else max(count, _STEPS_A_PIECE * len(pieces) * follows)
        for value, features in timed:
            events = value.kinks[(value.kinks > 0) & (value.kinks < end)] if len(value.kinks) else features.jumps("t")
            stops = merged(stops, events if len(events) <= most else events[:0], self.close)
            if time.adaptive and not len(value.kinks) and value.key in loads.abrupt:
                stops = merged(stops, pieces.ravel(), self.close)
        if follows:
            stops = graded(stops, pieces, np.diff(pieces)[:, 0] / _STEPS_A_PIECE, time.step, _GROWTH)
        self.stops: Array = halved(stops, time.refine)[1:]
        self.is_even = len(self.stops) == count * 2**time.refine and not follows

    def saves(self, time: float) -> bool:
        return bool(near(self.saved, np.array(time), self.close))
