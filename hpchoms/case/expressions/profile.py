"""The course of a value along one variable, with no pulse or spot left out, however narrow."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpchoms.arrays import Array
from hpchoms.case.expressions.value import Value

_FIRST_PIECES, _MOST_PIECES = 32, 200_000
_RESOLVED = 1 / 32  # of the range: what a value may vary by within a piece
_NEGLIGIBLE = 0.01  # of the integral: what a piece may hide
_FINEST = 2.0**-40  # of the whole length: a jump is placed to within this
_SUDDEN = 2e-6  # of the whole length: a shorter ramp is a jump, as it is in a table with two rows at one place
_STRAIGHT = 0.04  # of the range: what a value may bend by between two corners
_MOST_ROUNDS = 64


@dataclass(frozen=True, eq=False)
class Profile:
    """A value as a broken line."""

    places: Array
    values: Array

    @classmethod
    def of(cls, value: Value, variable: str, low: float, high: float, at: Mapping[str, float]) -> "Profile":
        """From `low` to `high`, with the other variables `at` values. Pieces are halved until they hide nothing."""
        kinks = value.kinks[(value.kinks > low) & (value.kinks < high)]
        places = np.union1d([low, high] if len(value.kinks) else np.linspace(low, high, _FIRST_PIECES + 1), kinks)
        others = {name: (place, place) for name, place in at.items()}
        pieces = np.array([places[:-1], places[1:]])[:, : 0 if len(value.kinks) else None]
        while True:
            values = finite(np.broadcast_to(value(**{**at, variable: places}), places.shape))
            lowest, highest = value.bounds(**{**others, variable: tuple(pieces)})
            variation, widths, profile = highest - lowest, pieces[1] - pieces[0], cls(places, values)
            rough = (variation > _RESOLVED * profile.range) | (variation * widths > _NEGLIGIBLE * profile.integral)
            rough &= (widths > _FINEST * max(high - low, abs(low), abs(high))) & (variation > 1e-12 * np.abs(lowest))
            if not rough.any() or len(places) + rough.sum() > _MOST_PIECES:
                return profile
            (start, end), middle = pieces[:, rough], pieces[:, rough].mean(axis=0)
            places, pieces = np.union1d(places, middle), np.hstack([[start, middle], [middle, end]])

    @cached_property
    def range(self) -> float:
        return float(np.ptp(self.values))

    @cached_property
    def base(self) -> float:
        """The value that it has most of the way: the median."""
        order = np.argsort(self.values)
        weights = np.cumsum(self._weights[order])
        return float(self.values[order[np.searchsorted(weights, weights[-1] / 2)]])

    @cached_property
    def integral(self) -> float:
        """Of its distance from the base."""
        return float(self._weights @ np.abs(self.values - self.base))

    @property
    def fill(self) -> float:
        """That integral as a share of the most that it could be."""
        return self.integral / (self.range * np.ptp(self.places) or 1.0)

    @cached_property
    def jumps(self) -> Array:
        """Where it changes at once, which may be at an end."""
        return self.places[:-1][self._sudden]

    @cached_property
    def corners(self) -> Array:
        """The few places between which it is nearly straight, with its ends and jumps."""
        return self._simplified(np.inf)

    @cached_property
    def panels(self) -> Array:
        """The ends of those of a quadrature: the corners, and more where a long piece would hide a pulse's tail."""
        return self._simplified(_NEGLIGIBLE * self.range * self.width(mirrored=False))

    def _simplified(self, area: float) -> Array:
        """By Douglas and Peucker's method. A piece is split too if its error times its length passes the `area`."""
        places, values = self.places, self.values
        kept = np.append(True, self._sudden) | np.append(self._sudden, True)
        for round_ in range(_MOST_ROUNDS):
            error = np.abs(np.interp(places, places[kept], values[kept]) - values)
            lengths = np.append(np.diff(places[kept]), 0)[np.cumsum(kept) - 1]
            error *= (error > _STRAIGHT * self.range) | (error * lengths > area)
            if not error.any():
                break
            # Of equal errors, as in a train of pulses, the one nearest the middle is taken, which halves the piece.
            piece, starts = np.cumsum(kept) - 1, np.flatnonzero(kept)
            share = np.interp(places, places[kept], np.arange(len(starts))) - piece
            error *= 1 + share * (1 - share)
            kept |= (error > 0) & ((error == np.maximum.reduceat(error, starts)[piece]) | (round_ == _MOST_ROUNDS - 1))
        corners = places[kept]
        return np.append(corners[:-1][np.diff(corners) > self._least], corners[-1])

    @cached_property
    def humps(self) -> Array:
        """(n, 2): the ends of each stretch in which it is further from its base than half its most."""
        excess = np.abs(self.values - self.base)
        edges = np.flatnonzero(np.diff(excess > excess.max() / 2, prepend=False, append=False)).reshape(-1, 2)
        between = np.concatenate([self.places[:1], (self.places[1:] + self.places[:-1]) / 2, self.places[-1:]])
        humps = between[edges]
        return humps[humps[:, 1] - humps[:, 0] > 8 * _FINEST * np.abs(self.places).max()]

    def width(self, *, mirrored: bool) -> float:
        """That of its narrowest hump. One at an end may be `mirrored` there, as a wall mirrors heat."""
        at_end = mirrored & np.isin(self.humps, self.places[[0, -1]]).any(axis=1)
        return float((np.diff(self.humps)[:, 0] * (1 + at_end)).min(initial=np.inf))

    @cached_property
    def _weights(self) -> Array:
        widths = np.diff(self.places)
        return (np.append(widths, 0) + np.append(0, widths)) / 2

    @cached_property
    def _least(self) -> float:
        """Shorter than this and than any hump, a change counts as a jump."""
        return float(min(_SUDDEN * np.ptp(self.places), np.diff(self.humps).min(initial=np.inf) / 1000))

    @cached_property
    def _sudden(self) -> Array:
        return (np.diff(self.places) <= self._least) & (np.abs(np.diff(self.values)) > _RESOLVED * self.range)


def finite(values: Array) -> Array:
    """With 0 where a formula has no value. The solver refuses those that it meets."""
    return np.nan_to_num(values, nan=0.0, posinf=0.0, neginf=0.0)
