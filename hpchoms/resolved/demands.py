"""What a case asks of the blocks before anything is solved: its walls, borders, probes and uneven loads."""

from collections.abc import Iterator

import numpy as np

from hpchoms.case import Case, Value
from hpchoms.case.expressions.value import Constant
from hpchoms.cutting.joining import CellularPart
from hpchoms.mesh.simplex import SIDES
from hpchoms.resolved.blocks import Axis, Bending
from hpchoms.resolved.sampling import planes_across

_LOAD_SAMPLES = 300_000  # points at which a load is looked at, at each of a few times
_LOAD_TIMES = 7


def refusal(case: Case, part: CellularPart) -> str | None:
    """Why the sampled DNS cannot serve, if so."""
    lattices = list(part.lattices.values())
    if case.domain is None or case.domain.box is None:
        return "the part is no box"
    if not all(lattice.frame.identity for lattice in lattices):
        return "a region's lattice is turned"
    if not all(np.allclose(lattice.period, lattices[0].period, 1e-9, 0) for lattice in lattices):
        return "the regions' cells differ in period"
    return None


def axes_of(case: Case, part: CellularPart) -> list[Axis]:
    assert case.domain is not None and case.domain.box is not None
    period, result = part.period, []
    active = [e for e in case.boundary if e.temperature or e.convection or e.radiation or e.flux != Constant(0.0)]
    loaded = {name for entry in active for name in entry.on}
    for axis, length in enumerate(np.array(case.domain.box) / period):
        cells = max(int(np.ceil(length - 1e-6)), 1)
        walls = dict(zip(SIDES[2 * axis : 2 * axis + 2], (0.0, length), strict=True))
        borders = [x for x in planes_across(part, axis) / period[axis] if 1e-6 < x < length - 1e-6]
        probes = [probe[axis] / period[axis] for probe in case.output.probes]
        narrow = [*borders, *probes, *(x for name, x in walls.items() if {name, "all"} & loaded)]
        result.append(Axis(cells, narrow, list(walls.values())))
    return result


def load_bendings(case: Case, part: CellularPart) -> list[list[Bending]]:
    """For each axis. A load that is narrower than the first blocks would not show in a solve on them."""
    assert case.domain is not None and case.domain.box is not None
    lengths, period = np.array(case.domain.box), part.period
    times = np.linspace(0, case.time.end, _LOAD_TIMES + 1)[1:] if case.time else np.zeros(1)
    warm = max(case.data_temperatures() or (0.0,))
    result: list[list[Bending]] = [[] for _ in lengths]
    for value, side in _uneven_loads(case, len(lengths)):
        varying = [a for a in range(len(lengths)) if "xyz"[a] in value.variables and a != side // 2]
        count = int(_LOAD_SAMPLES ** (1 / max(len(varying), 1)))
        lines = [np.array([side % 2 * length]) for length in lengths]
        for axis in varying:
            lines[axis] = np.linspace(0, lengths[axis], int(np.clip(lengths[axis] / period[axis], 2, count)) + 1)
        grid = dict(zip("xyz", np.ix_(*lines), strict=False))
        moments = np.union1d(times, value.kinks[:_LOAD_TIMES]) if "t" in value.variables else times[:1]
        samples = np.array([np.broadcast_to(value(**grid, t=t, T=warm), list(map(len, lines))) for t in moments])
        samples = np.nan_to_num(samples, posinf=0, neginf=0)
        for axis in varying if np.ptp(samples) else ():
            knots = lines[axis] / period[axis]
            bend = np.moveaxis(np.abs(np.diff(samples, 2, axis=axis + 1)), axis + 1, 0)
            bend = np.pad(bend.reshape(len(bend), -1).max(axis=1), 1) / knots[1] ** 2 / np.abs(samples).max()
            result[axis].append(Bending(knots, np.maximum(bend[1:], bend[:-1])))
    return result


def _uneven_loads(case: Case, dim: int) -> Iterator[tuple[Value, int]]:
    """Each with the side that it acts on, or -2 for the volume."""
    sources = [case.source, case.initial_temperature, *(phase.source for phase in case.phases.values())]
    found = [(value, -2) for value in sources]
    for entry in case.boundary:
        values = [entry.temperature, entry.flux]
        values += [value for law in (entry.convection, entry.radiation) if law for _, value in law]
        sides = [side for side in range(2 * dim) if {SIDES[side], "all"} & set(entry.on)]
        found += [(value, side) for value in values for side in sides]
    return ((value, side) for value, side in found if value is not None and value.variables & set("xyz"))
