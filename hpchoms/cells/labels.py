"""From an image's labels or grey levels to phases, with a census that adds up over its slabs."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import prod
from pathlib import Path

import numpy as np

from hpchoms.arrays import Array
from hpchoms.case import Case
from hpchoms.cells.share import PhaseShare
from hpchoms.errors import InputError
from hpchoms.readers.files import image_request
from hpchoms.readers.images.formats import open_image

CHUNK = 2**21  # voxels read at once; each takes up to 20 bytes on its way to one
MOST_LISTED = 12
_COUNTED_RANGE = 2**16  # whole numbers that span no more are counted, which is far quicker than sorting


@dataclass(frozen=True, eq=False)
class Census:
    """Of some voxels, by phase. The row after the last phase is for voxels with none, and the next for two."""

    counts: Array  # as stored
    values: tuple[Array, ...]  # the distinct ones; of many, the ids, the lowest and the highest
    kept: Array  # voxels after coarsening
    lacking: Array  # stored voxels with no direction
    lengths: tuple[float, float] = (1.0, 1.0)  # the range of those of the directions, with 1


def empty_census(case: Case) -> Census:
    rows = len(case.phases) + 2
    return Census(np.zeros(rows, np.int64), (np.empty(0),) * rows, np.zeros(rows, np.int64), np.zeros(rows, np.int64))


def total(case: Case, parts: Sequence[Census]) -> Census:
    parts = [empty_census(case), *parts]
    values = zip(*(part.values for part in parts), strict=True)
    return Census(
        np.sum([part.counts for part in parts], axis=0),
        tuple(_thinned(case, np.unique(np.concatenate(own))) for own in values),
        np.sum([part.kept for part in parts], axis=0),
        np.sum([part.lacking for part in parts], axis=0),
        (min(part.lengths[0] for part in parts), max(part.lengths[1] for part in parts)),
    )


def check_ids(case: Case, path: Path) -> None:
    if len(case.phases) > np.iinfo(np.uint8).max - 1:
        raise InputError(f"{path}: an image can have 254 phases at most.")
    for name, phase in case.phases.items():
        for label in phase.id or ():
            if (
                isinstance(label, str) and len(case.all_cells()) == 1
            ):  # with several cells, it may name a group of another
                raise InputError(f"phases.{name}.id: the labels of {path} are numbers, not '{label}'.")


def classify(case: Case, image: Array) -> tuple[Array, Census]:
    """The row of the census, as uint8, for each voxel."""
    if image.dtype.kind != "f" and int(image.max()) - (low := int(image.min())) < _COUNTED_RANGE:
        places = image.astype(np.intp) - low
        counts = np.bincount(places.ravel("K"))
        values = np.arange(len(counts)) + low
        table = _rows(case, values)
        rows, present = table[places], counts > 0
        values, counts, table = values[present], counts[present], table[present]
    else:
        values, counts = np.unique(image, return_counts=True)
        rows, table = _rows(case, image), _rows(case, values)
    census = empty_census(case)
    np.add.at(census.counts, table, counts)
    own = tuple(_thinned(case, values[table == row].astype(float)) for row in range(len(census.counts)))
    return rows, Census(census.counts, own, census.kept, census.lacking)


def check_census(case: Case, census: Census, path: Path) -> None:
    *_, unclaimed, shared = census.values
    if len(shared):
        claims = [name for name in case.phases if _claimed(case, name, shared[:1])[0]]
        raise InputError(
            f"{path}: voxels with {in_words(shared)} belong to both phases.{' and phases.'.join(claims[:2])}. "
            "Ranges include both their ends."
        )
    if len(unclaimed):
        raise InputError(
            f"{path}: voxels with {in_words(unclaimed)} have no phase. The image has "
            f"{in_words(np.concatenate(census.values))}. Give each to a phase with phases.NAME.id or phases.NAME.range."
        )


def shares_of(case: Case, census: Census) -> list[PhaseShare]:
    return [
        PhaseShare(count / census.counts.sum(), in_words(values), frozenset(phase.id or ()) & set(values.tolist()))
        for phase, count, values in zip(case.phases.values(), census.counts, census.values, strict=False)
    ]


def survey_image(case: Case) -> list[PhaseShare]:
    """What each phase gets of the image of `case.cell`, with no checks on that."""
    assert case.cell is not None and case.cell.image is not None
    image = open_image(case.cell.image, image_request(case.cell), case.dim)
    box, layers, parts = [slice(0, n) for n in image.shape], image.shape[image.slowest], []
    step = max(CHUNK * layers // prod(image.shape), 1)
    for start in range(0, layers, step):
        box[image.slowest] = slice(start, min(start + step, layers))
        parts.append(classify(case, image.read(tuple(box)))[1])
    return shares_of(case, total(case, parts))


def in_words(values: Array) -> str:
    distinct = np.unique(values)
    if len(distinct) > MOST_LISTED:
        return f"values from {distinct[0]:.8g} to {distinct[-1]:.8g}"
    return ("values " if len(distinct) > 1 else "value ") + ", ".join(f"{value:.8g}" for value in distinct)


def _claimed(case: Case, name: str, values: Array) -> Array:
    phase = case.phases[name]
    if phase.range is not None:
        return (values >= phase.range[0]) & (values <= phase.range[1])
    return np.isin(values, [label for label in phase.id or () if not isinstance(label, str)])


def _rows(case: Case, values: Array) -> Array:
    none, several = len(case.phases), len(case.phases) + 1
    rows = np.full_like(values, none, np.uint8)
    for number, name in enumerate(case.phases):
        own = _claimed(case, name, values)
        rows[own] = np.where(rows[own] == none, number, several)
    if case.leftover_phase >= 0:
        rows[rows == none] = case.leftover_phase
    return rows


def _thinned(case: Case, distinct: Array) -> Array:
    ids = [label for phase in case.phases.values() for label in phase.id or () if not isinstance(label, str)]
    kept = np.isin(distinct, ids)
    kept[:MOST_LISTED] = kept[-1:] = True
    return distinct[kept]
