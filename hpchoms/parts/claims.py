"""Which region each element of a part belongs to. Nothing here is collective."""

from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from hpchoms.arrays import Array
from hpchoms.case.regions import Region
from hpchoms.errors import InputError
from hpchoms.mesh.measure import signed_volumes
from hpchoms.mesh.simplex import Note, centres

_INWARDS = 1e-3  # corners move this share of the way to the centre, off the faces of boxes that they lie on


def box_of(region: Region, dim: int) -> Array:
    """(2, dim): the lowest and the highest corner."""
    assert region.box is not None
    if len(region.box.min) != dim:
        raise InputError(f'region "{region.name}" has a {len(region.box.min)}D box, but the part is {dim}D.')
    return np.array([region.box.min, region.box.max], float)


def claimed(regions: Sequence[Region], points: Array, groups: Mapping[int, Array]) -> Array:
    """The region at each point. `groups` has the positions of the points of those regions that name a group."""
    numbers = np.zeros(len(points), np.int32)
    for region in regions[1:]:
        if region.group is not None:
            numbers[groups[region.number]] = region.number
        elif region.box is not None:
            low, high = box_of(region, points.shape[1])
            numbers[((points >= low) & (points <= high)).all(axis=1)] = region.number
        else:
            numbers[:] = region.number
    return numbers


def check_filled(regions: Sequence[Region], numbers: Array, place: Callable[[int], Array], bounds: Array) -> None:
    """Refuse a region with no element, and elements with no material. `place` is where an element lies."""
    counts = np.bincount(numbers, minlength=len(regions))
    for region in regions[1:]:
        if not counts[region.number]:
            raise InputError(f'region "{region.name}" ends up empty: {_why_empty(region, regions, bounds)}.')
    if counts[0] and regions[0].cell is None and regions[0].phase is None:
        raise InputError(
            f"region: no entry claims the part at {_shown(place(int(np.argmin(numbers))))}, and there is no [cell] to "
            "fill it. Add a first [[region]] with neither box nor group, for all that the others leave."
        )


def cut_notes(regions: Sequence[Region], points: Array, elements: Array, groups: Mapping[int, Array]) -> Iterator[Note]:
    """A warning for each region whose box runs through elements."""
    if not any(region.box for region in regions):
        return
    middle = centres(points, elements)
    numbers, sizes = claimed(regions, middle, groups), np.abs(signed_volumes(points, elements))
    cutter = np.zeros(len(elements), np.int32)
    for corner in elements.T:
        there = claimed(regions, points[corner] + _INWARDS * (middle - points[corner]), groups)
        cutter = np.maximum(cutter, np.where(there == numbers, 0, np.maximum(there, numbers)))
    for region in regions[1:]:
        if (cut := cutter == region.number).any():
            share = sizes[cut].sum() / sizes[numbers == region.number].sum()
            yield Note(
                f'The box of region "{region.name}" cuts across {cut.sum():,} elements of the mesh, whose volume is '
                f"{100 * share:.3g} % of the region's. Each went whole to the region of its centre, so the border is "
                "jagged and its area too large. Put the border into the mesh, and choose the region by its group.",
                warning=True,
            )


def _why_empty(region: Region, regions: Sequence[Region], bounds: Array) -> str:
    later = "later regions cover all of it" if region.number < len(regions) - 1 else ""
    if region.box is None:
        return later or "its group has no elements"
    low, high = box_of(region, bounds.shape[1])
    if (low >= bounds[1]).any() or (high <= bounds[0]).any():
        return (
            f"its box lies outside the part, which runs from {_shown(bounds[0])} to {_shown(bounds[1])}. "
            "Boxes are in the units of the scaled part"
        )
    return ", or ".join(filter(None, (later, "its box holds the centre of no element")))


def _shown(point: Array) -> str:
    return f"({', '.join(f'{x:.6g}' for x in point)})"
