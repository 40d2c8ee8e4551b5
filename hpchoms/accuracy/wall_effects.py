"""How much a wall's law can matter, with no solve. Not collective."""

import numpy as np

from hpchoms.accuracy.thresholds import NEGLIGIBLE
from hpchoms.arrays import Array
from hpchoms.layers.law import Law
from hpchoms.layers.sampling import SampledWall
from hpchoms.model.part import PartSolution


def share_changed(solution: PartSolution, wall: SampledWall, rows: Array) -> float:
    """A bound on the share of any rise that other laws would change: their thicknesses over the part's."""
    dim, at = solution.mesh.dim, np.array([np.mean(solution.lawful_range)])
    region, gap = solution.region(wall.sites[0].region), Law.unpacked(np.abs(rows - wall.rows), dim)
    k = np.linalg.eigvalsh(solution.region_laws.conductivity(at)[region.number, 0])[-1]
    least = region.fractions[region.fractions > 0].min()
    thickness = (gap.resistance + gap.spread).max() * k + gap.thickness.max() + gap.amounts.max() / least
    share = thickness * wall.area / region.extent.volume
    if wall.scales is not None:
        share += np.abs(wall.whole_resistances).max() * wall.conductance * np.ptp(np.log(wall.scales[1]))
    return float(share)


def is_slight(solution: PartSolution, wall: SampledWall) -> bool:
    """Whether all of its law does so little that its change with the cell's mesh cannot count."""
    offsets = Law.unpacked(wall.rows, solution.mesh.dim).offsets
    level = np.abs(offsets).max() <= NEGLIGIBLE * np.abs(solution.responses[wall.sites[0].region].ripples).max()
    return bool(level and share_changed(solution, wall, 0 * wall.rows) <= NEGLIGIBLE * solution.case.accuracy.tolerance)
