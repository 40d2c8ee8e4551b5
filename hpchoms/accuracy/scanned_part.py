"""What the voxels of scans cost a part's temperatures, where finer cells are too much work. Collective.

The macro problem is solved again with each scan's converged conductivity, and with that less its doubt.
"""

from dataclasses import replace

import numpy as np

from hpchoms.accuracy.extrapolation import Error
from hpchoms.accuracy.routes import ExpansionRoute, Variant
from hpchoms.accuracy.scans import Scan
from hpchoms.arrays import Array
from hpchoms.case import Case
from hpchoms.errors import HpchomsError
from hpchoms.micro.readings import hottest
from hpchoms.model.region import Microstructure

_LOST = 1e-3  # of the best direction's k, along one that the library blocks


def scan_error(route: ExpansionRoute, base: Case, count: int) -> Error:
    """Of the route's `count` values, from variants of the `base` case. Raises HpchomsError if it cannot be told."""
    regions = [one for one in route.solution.microstructures if one.entry.cell and one.entry.cell.image]
    scans = {library: _scan(route, one) for library, one in {one.library: one for one in regions}.items()}
    # A rise grows at most as the resistance does.
    worst, span = max(map(_excess, scans.values())), float(np.ptp(route.solution.range))
    doubt = np.full(count, span * max(_amounts_changed(route.case, scan, one.fractions) for one, scan in scans.items()))
    if (enrichment := route.enrichment) is None:
        return Error.within(doubt + span * worst)
    factors, values = {library: _factors(scan) for library, scan in scans.items()}, []
    for side, name in enumerate(("converged scans", "resistive scans")):
        own = replace(enrichment, factors={one.number: factors[one.library][side] for one in regions})
        values.append(route.values(Variant(base, own, name)))
    return Error(
        values[0] - route.values(Variant(base)), doubt + np.abs(values[1] - values[0]) + worst * _ripple(route)
    )


def _scan(route: ExpansionRoute, region: Microstructure) -> Scan:
    """At the lowest, the middle and the highest temperature of the run."""
    at = np.linspace(*route.solution.lawful_range, 3)
    scan = Scan(route.case.with_cell(region.entry.cell), region.library, at, route.memo, route.comm)
    if (scan.bounds.lower[scan.conducting] == 0).any():
        raise HpchomsError("the lower bound of the whole image's conductivity is 0.")
    if (scan.bounds.lower[~scan.conducting] > _LOST * scan.used.max()).any():
        raise HpchomsError("coarsening has cut every path of the image along an axis.")
    return scan


def _factors(scan: Scan) -> tuple[Array, Array]:
    """On the library's diagonal: the converged ones, and those less their doubt and their change with temperature."""
    factors = _over_used(scan, scan.bounds.mean)
    doubt = (_over_used(scan, scan.doubt(), blocked=0) + np.abs(factors - factors[1])).max(axis=0)
    return factors[1], factors[1] / (1 + doubt / factors[1])


def _over_used(scan: Scan, values: Array, blocked: float = 1.0) -> Array:
    return np.divide(values, scan.used, out=np.full(values.shape, blocked, float), where=scan.conducting)


def _excess(scan: Scan) -> float:
    """The share by which the whole image may resist heat more or less than its library does."""
    return float(
        np.abs(1 / np.array([_over_used(scan, bound) for bound in (scan.bounds.lower, scan.bounds.upper)]) - 1).max()
    )


def _amounts_changed(case: Case, scan: Scan, held: Array) -> float:
    """The largest share that coarsening has added to a phase, or taken from it, if their amounts count."""
    everywhere = case.time is not None or case.emits or case.source.plain() != 0
    counts = np.array([everywhere or phase.source is not None for phase in case.phases.values()])
    present = counts & (held > 0)
    return float(np.abs(scan.fractions[present] / held[present] - 1).max(initial=0))


def _ripple(route: ExpansionRoute) -> float:
    """How far the hot spots stand above T0. That part is the voxels' own, and no macro solve corrects it."""
    spots = (hottest(found.values()) for found in (route.spots.final, route.spots.overall))
    return max(abs(spot.temperature - route.solution.records[spot.step].highest) for spot in spots)
