"""Dividing a line into steps or elements that are short where they must be, and grow evenly away from there."""

import numpy as np

from hpchoms.arrays import Array

_HALVINGS = 0.5 ** np.arange(1, 40)  # of a stretch, from either end: where the size is looked at
_SHARES = np.unique(np.concatenate([[0], _HALVINGS, 1 - _HALVINGS]))


def graded(fixed: Array, stretches: Array, sizes: Array, largest: float, growth: tuple[float, float]) -> Array:
    """Ascending points, among them the `fixed` ones, which include the line's ends.

    Within each of the (n, 2) `stretches` they are at most its size apart. Away from it that grows by `growth` times the
    distance, backwards and forwards, up to `largest`.
    """
    knots = np.union1d(fixed, np.clip(stretches, fixed[0], fixed[-1]))
    lengths, own = np.diff(knots), np.full(len(knots) - 1, largest)
    at_knots, ends = np.full(len(knots), largest), np.searchsorted(knots, np.clip(stretches, fixed[0], fixed[-1]))
    np.minimum.at(at_knots, ends, sizes[:, None])
    for (first, last), size in zip(ends.tolist(), sizes.tolist(), strict=True):
        np.minimum(own[first:last], size, out=own[first:last])
    back, on = growth
    from_left = np.minimum.accumulate(at_knots - on * (knots - knots[0])) + on * (knots - knots[0])
    from_right = np.minimum.accumulate((at_knots - back * (knots[-1] - knots))[::-1])[::-1] + back * (knots[-1] - knots)
    offsets = lengths[:, None] * _SHARES
    size = np.minimum(from_left[:-1, None] + on * offsets, from_right[1:, None] + back * (lengths[:, None] - offsets))
    size = np.clip(size, at_knots.min(), own[:, None])
    places = np.append(knots[:-1, None] + offsets, knots[-1])
    size = np.column_stack([size, np.minimum(own, from_right[1:])])
    counted = np.append(0, np.cumsum(np.diff(places) * (2 / (size[:, 1:] + size[:, :-1])).ravel()))
    marks = np.interp(fixed, places, counted)
    counts = np.maximum(np.ceil(np.diff(marks) - 1e-3), 1).astype(int)
    starts = np.append(0, np.cumsum(counts))
    result = np.interp(np.interp(np.arange(starts[-1] + 1), starts, marks), counted, places)
    result[starts] = fixed
    return result


def halved(points: Array, times: int) -> Array:
    """With every gap halved that many times."""
    return np.interp(np.arange((len(points) - 1) * 2**times + 1) / 2**times, np.arange(len(points)), points)


def merged(kept: Array, others: Array, close: Array | float) -> Array:
    """The ascending `kept` points, and those of the others that are not `close` to one or to each other."""
    close = np.broadcast_to(close, others.shape)[np.argsort(others)]
    others = np.sort(others)
    apart = ~near(kept, others, close) & (np.diff(others, prepend=-np.inf) > close)
    return np.union1d(kept, others[apart & (others > kept[0]) & (others < kept[-1])])


def near(known: Array, points: Array, close: Array | float) -> Array:
    """A mask of the points that are `close` to one of the ascending `known`."""
    after = np.minimum(np.searchsorted(known, points - close), len(known) - 1)
    return np.abs(known[after] - points) <= close
