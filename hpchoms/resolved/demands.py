"""What a case asks of the blocks before anything is solved: its walls, borders, probes and uneven loads."""

import numpy as np

from hpchoms.case import Case
from hpchoms.case.walls import Walls
from hpchoms.fine.joining import CellularPart
from hpchoms.parts.loads import Loads
from hpchoms.resolved.blocks import Axis, Curvature
from hpchoms.resolved.sampling import planes_across

_MOST_KNOTS = 100_000


def refusal(case: Case, part: CellularPart) -> str | None:
    """Why the sampled DNS cannot serve, if so."""
    lattices = list(part.lattices.values())
    if case.domain is None or case.domain.box is None:
        return "the part is no box"
    if case.casts_rays:
        return "rays cross from cell to cell, and one cell cannot stand for many"
    if case.axisymmetric:
        return "the part is axisymmetric"
    if not all(lattice.frame.identity for lattice in lattices):
        return "a region's lattice is turned"
    if not all(np.allclose(lattice.period, lattices[0].period, 1e-9, 0) for lattice in lattices):
        return "the regions' cells differ in period"
    return None


def axes_of(case: Case, walls: Walls, part: CellularPart) -> list[Axis]:
    assert case.domain is not None and case.domain.box is not None
    period, result = part.period, []
    for axis, length in enumerate(np.array(case.domain.box) / period):
        cells = max(int(np.ceil(length - 1e-6)), 1)
        ends = {2 * axis: 0.0, 2 * axis + 1: length}
        borders = [x for x in planes_across(part, axis) / period[axis] if 1e-6 < x < length - 1e-6]
        probes = [probe[axis] / period[axis] for probe in case.output.probes]
        narrow = [*borders, *probes, *(x for tag, x in ends.items() if tag in walls.tags())]
        result.append(Axis(cells, narrow, list(ends.values())))
    return result


def load_curvatures(case: Case, loads: Loads, part: CellularPart) -> list[list[Curvature]]:
    """For each axis. A load that is narrower than the first blocks would not show in a solve on them."""
    result: list[list[Curvature]] = [[] for _ in part.period]
    for value in [*loads.all, *case.initial_temperatures()]:
        for axis, period in enumerate(part.period):
            for profile in loads.features(value).along("xyz"[axis]):
                # Its most and least in each cell, so that no spot falls between two faces.
                knots = np.arange(np.floor(profile.places[0] / period), np.ceil(profile.places[-1] / period) + 1)
                places = np.union1d(knots[:: len(knots) // _MOST_KNOTS + 1], np.floor(profile.corners / period))
                values, size = np.interp(places * period, profile.places, profile.values), np.abs(profile.values).max()
                sags = np.abs(np.interp(profile.places / period, places, values) - profile.values)
                inside = np.zeros(len(places))
                np.maximum.at(inside, np.searchsorted(places, profile.places / period, side="right") - 1, 8 * sags)
                bends = np.pad(np.abs(np.diff(np.diff(values) / np.diff(places))), 1)
                bends = np.maximum(np.maximum(bends[1:], bends[:-1]), inside[:-1] / np.diff(places) ** 2)
                result[axis].append(Curvature(places, bends / size))
    return result
