"""How a wall's resistance changes with the temperature: a few small samples are solved at other ones. Collective."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from hpchoms.arrays import Array
from hpchoms.case import PhaseLaws
from hpchoms.layers.sampling import SampledWall

_POINTS = 65
_CONSTANT = 0.02  # a change in the logarithm of every conductivity up to which the laws stay as they are
_SAMPLED = (-0.5, 0.5, 1.4)  # the changes at which they are sampled, where the range reaches half as far
_MOST_FACTOR = 30
_RADIATION_PACE = 1 / 3  # the power of T³ that counts as a conductivity, so that the samples span the range


def with_temperatures(
    walls: Sequence[SampledWall],
    laws: PhaseLaws,
    ends: tuple[float, float],
    reference: float,
    sample: Callable[[list[SampledWall], float], list[SampledWall]],
) -> list[SampledWall]:
    """`sample` solves walls at a temperature. Between those, and on to the `ends`, R is a power of k."""
    at = np.union1d(np.linspace(*ends, _POINTS), [reference])
    sizes = np.vstack([np.linalg.norm(laws.conductivity(at), axis=(2, 3))[~laws.void], laws.conductance(at)])
    if laws.emitting.any():
        sizes = np.vstack([sizes, laws.black_conductance(at) ** _RADIATION_PACE])
    change = np.append(0, np.cumsum(np.abs(np.diff(np.log(np.maximum(sizes, 1e-300)))).max(axis=0)))
    change -= np.interp(reference, at, change)
    chosen = [number for number, wall in enumerate(walls) if wall.resists]
    if not chosen or np.abs(change).max() < _CONSTANT:
        return list(walls)
    wanted = [one for one in _SAMPLED if change[0] < one / 2 < change[-1]] or [change[np.abs(change).argmax()]]
    knots = np.union1d(np.clip(wanted, change[0], change[-1]), [0.0])
    few = [walls[number].reduced() for number in chosen]
    found = [sample(few, float(np.interp(knot, change, at)) if knot else reference) for knot in knots]
    result = list(walls)
    for number, same in zip(chosen, zip(*found, strict=True), strict=True):
        resistances = np.array([wall.whole_resistances for wall in same])
        own = resistances[knots == 0][0]
        factors = np.clip(resistances @ own / (own @ own or np.inf), 1 / _MOST_FACTOR, _MOST_FACTOR)
        scales = np.clip(np.exp(_on_a_line(change, knots, np.log(factors))), 1 / _MOST_FACTOR, _MOST_FACTOR)
        result[number] = replace(walls[number], scales=np.array([at, scales])) if own.any() else walls[number]
    return result


def _on_a_line(places: Array, knots: Array, values: Array) -> Array:
    """Interpolated, and past the ends extrapolated."""
    piece = np.clip(np.searchsorted(knots, places) - 1, 0, len(knots) - 2)
    return values[piece] + (places - knots[piece]) * (np.diff(values) / np.diff(knots))[piece]
