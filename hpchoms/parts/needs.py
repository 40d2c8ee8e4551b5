"""How small the macro elements must be to see a case's loads: its spots, and the depth that its pulses reach."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from hpchoms.arrays import Array
from hpchoms.case import Case, PhaseLaws, Value
from hpchoms.case.expressions.value import Constant
from hpchoms.case.regions import Region, phases_of, regions
from hpchoms.parts.loads import Loads

_ELEMENTS_A_PIECE = 3  # between two corners of a load
_ELEMENTS_A_DEPTH = 4
_FINEST = 0.5  # of a cell: a homogenized field has nothing to show below this


@dataclass(frozen=True, eq=False)
class Need:
    """What one load asks for. Lengths are infinite where it asks for nothing."""

    value: Value
    box: Array  # (2, dim): where it acts
    on_wall: bool
    widths: Array  # (dim,): of its narrowest spots
    duration: float  # of its shortest pulse, or of the run
    depth: float  # that heat reaches in that time, from a wall or from the edge of a source

    @property
    def finest(self) -> float:
        """The least length that a mesh must resolve."""
        return float(min(self.widths.min(), self.depth))


def needs_of(case: Case, loads: Loads, dim: int, phases: Collection[int] = ()) -> list[Need]:
    """Those of a macro mesh, or of a mesh that resolves some `phases`."""
    laws, at = PhaseLaws(case, dim), np.array(case.data_temperatures(ambient=False) or (300.0,))
    k, c = np.linalg.eigvalsh(laws.conductivity(at))[..., 0], laws.heat_capacity(at)
    logarithms = np.log(np.maximum(k / np.maximum(c, 1e-300), 1e-300).min(axis=1))
    groups = [[phase] for phase in phases] or [main_phases(case, region) for region in regions(case)]
    diffusivity, result = np.exp(min(logarithms[group].mean() for group in groups)), []
    for value in loads.all:
        on_wall, widths = not any(value is source for source in loads.sources), loads.widths(value)
        duration = min(loads.features(value).width("t"), case.time.end) if case.time else np.inf
        depth = (
            float(np.sqrt(diffusivity * duration)) if on_wall and case.time and _drives(case, loads, value) else np.inf
        )
        if np.isfinite([*widths, depth]).any():
            result.append(Need(value, loads.box(value), on_wall, widths, duration, depth))
    return result


def main_phases(case: Case, region: Region) -> list[int]:
    """Those that set how a region conducts, roughly: its matrix, or else all its solids."""
    if (cell := region.cell) is None:
        return [region.phase or 0]
    chosen = [cell.matrix] if cell.matrix and not case.phases[cell.matrix].void else phases_of(case, cell)
    return sorted(list(case.phases).index(name) for name in chosen if not case.phases[name].void) or [0]


def _drives(case: Case, loads: Loads, value: Value) -> bool:
    """Whether a wall's value can send a front into the part."""
    condition = next(one for one in loads.walls.conditions if any(own is value for own in one.values))
    last, rests = condition.values[-1], [Constant(0.0)] if condition.kind == "flux" else case.initial_temperatures()
    if not isinstance(value, Constant):
        return True
    return value is last and any(rest != value for rest in rests)


def finest_size(case: Case) -> float:
    """Below which no element need be."""
    plain = any(entry.phase for entry in case.region)
    return (
        0.0 if plain else _FINEST * min((np.min(cell.period or 0) for cell in case.used_cells().values()), default=0.0)
    )


def sizes_along(loads: Loads, need: Need, axis: int) -> tuple[Array, Array]:
    """The (n, 2) stretches of one axis, and the size of element that each asks for."""
    pieces = [loads.features(need.value).pieces(name) for name in "xyz"[: len(need.widths)]]
    narrow = np.isfinite(need.widths)
    if need.on_wall and need.box[0, axis] == need.box[1, axis]:
        along = min(
            (np.diff(own).min(initial=np.inf) for own, is_narrow in zip(pieces, narrow, strict=True) if is_narrow),
            default=np.inf,
        )
        return need.box[None, :, axis], np.array([min(along / _ELEMENTS_A_PIECE, need.depth / _ELEMENTS_A_DEPTH)])
    stretches = pieces[axis][: None if narrow.any() else 0]
    sizes = np.diff(stretches)[:, 0] / _ELEMENTS_A_PIECE
    if need.on_wall:  # it may act on several sides; on one, flat elements would err most at its rim
        ends = np.repeat(need.box[:, axis, None], 2, axis=1)
        least = min(need.widths.min() / _ELEMENTS_A_PIECE, need.depth / _ELEMENTS_A_DEPTH)
        return np.vstack([stretches, ends]), np.append(sizes, [least, least])
    return stretches, sizes
