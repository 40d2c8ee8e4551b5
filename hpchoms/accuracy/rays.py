"""What sampling rays, and cutting them off, does to a conductivity and to a run's readings."""

import numpy as np

from hpchoms.accuracy.extrapolation import Error
from hpchoms.accuracy.routes import DirectRoute, ExpansionRoute, Variant
from hpchoms.arrays import Array
from hpchoms.case import Case, PhaseLaws
from hpchoms.model.part import PartSolution
from hpchoms.offline.library import EffectiveLaws, Library
from hpchoms.stages.sampled import Settled

_OTHER_SEEDS = 2
_STUDENT = {8: 2.4, 3: 4.3}  # standard errors that hold 95 % of the errors, by the samples that they come from


class RadiatedShares:
    """Of the diagonal of a radiating cell's conductivity, each (temperatures, dim). Not collective."""

    def __init__(self, library: Library, laws: PhaseLaws, at: Array) -> None:
        assert library.radiation is not None
        rays, size = library.radiation, library.edges.max()
        self.conductivity = np.diagonal(EffectiveLaws(library, laws, linear=False).conductivity(at)[0], 0, 1, 2)
        black = size * laws.black_conductance(at)[:, None] / self.conductivity
        self.radiated = np.minimum(black * np.diagonal(rays["spread"]), 1)  # at most
        self.noise = _STUDENT[8] * rays["noise"] * self.radiated
        self.tail = np.minimum(black * np.abs(rays["tail"]), 1)  # about what twice the cut-off would add


def share_of_long_rays(solution: PartSolution) -> float:
    """The share of any rise that the expansion misses where rays are not short beside the part.

    Wall laws hold the first order in their length over its thickness for rays within a cell. What hangs on the
    cut-off of a corridor is not known at all.
    """
    shares = [0.0]
    for region in solution.microstructures:
        if rays := region.library.radiation:
            length = rays["mean_length"] * region.cell_size
            knudsen = length / min(rays["longest"] * region.cell_size, (region.extent.high - region.extent.low).max())
            unsampled = max(1 - region.cell_size / length, 0) if rays["crossing"] else 0.0
            own = _at_the_peak(solution, region.library)
            shares.append(own.radiated.max() * knudsen * (knudsen + unsampled) + own.tail.max())
    return max(shares)


def ray_errors(
    route: ExpansionRoute, base: Case, direct: tuple[DirectRoute, Settled] | None, count: int
) -> tuple[Error, Error | None]:
    """That of the `count` values, and that of the boundaries' flows if it was measured. Collective.

    The case is solved again with other rays. Only a library tells its own noise, which spares the expansion that.
    """
    solution, doubt = route.solution, np.zeros(count)
    libraries = [one.library for one in solution.microstructures if one.library.radiation and direct is None]
    for shares in (_at_the_peak(solution, library) for library in libraries):
        doubt = np.maximum(doubt, shares.noise.max() * np.ptp(solution.range))
    if direct is None and solution.microstructures and not route.case.enclosures:
        return Error.within(doubt), None
    own = route.case if direct else base
    cases = [own.changed(rays={"seed": own.rays.seed + step}) for step in range(1, 1 + _OTHER_SEEDS)]
    if direct is None:
        values = route.compared([Variant(case) for case in (own, *cases)])[0]
        flows = [route.flows(case) for case in (own, *cases)]
    else:
        solver, first = direct[0], direct[1].first
        values = np.array([first.readings.values_at(solution.times), *(solver.values(case, None) for case in cases)])
        flows = [solver.flows(case, None) for case in (own, *cases)]
    factor = _STUDENT[1 + _OTHER_SEEDS]
    known = len({len(one) for one in flows}) == 1 and flows[0]
    scatter = Error.within(factor * np.std(np.array(flows, float), axis=0, ddof=1)) if known else None
    return Error.within(doubt + factor * values.std(axis=0, ddof=1)), scatter


def _at_the_peak(solution: PartSolution, library: Library) -> RadiatedShares:
    hottest = np.clip(solution.lawful_range[1], *library.temperatures[[0, -1]])
    return RadiatedShares(library, solution.phase_laws, np.array([hottest]))
