"""A unit cell from a voxel image whose labels or grey levels are the phases, whole or a slab at a time."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from math import factorial, prod
from pathlib import Path

import numpy as np

from hpchoms.arrays import Array
from hpchoms.case import Case
from hpchoms.cells import labels
from hpchoms.cells.coarsening import commonest, typical
from hpchoms.cells.labels import CHUNK, Census
from hpchoms.cells.matching import (
    IDLE_ORIENTATION,
    account,
    directed_phases,
    orientation_notes,
    unused_directions,
)
from hpchoms.cells.mirror import MIRRORED, doubled_along, needs_axes, reflected
from hpchoms.cells.periodicity import image_seams, seam_notes
from hpchoms.cells.volumes import volume_notes
from hpchoms.errors import InputError
from hpchoms.mesh.limits import MAX_NODES, MAX_VOXELS
from hpchoms.mesh.simplex import Mesh, Note
from hpchoms.mesh.structured import unit_grid
from hpchoms.readers.files import image_request
from hpchoms.readers.images.formats import Image, open_image
from hpchoms.readers.images.stored import Box, Request, size_of
from hpchoms.readers.orientation import as_pairs, axes_of, not_unit
from hpchoms.readers.tags import choose_directions, likely_directions


@dataclass(frozen=True, eq=False)
class VoxelImage:
    """The voxels of a cell after coarsening and splitting, indexed by x, y and z. Nothing here is collective."""

    case: Case
    image: Image
    directions: Image | None
    source: str  # of the directions, in words
    coarsen: int
    split: int
    notes: tuple[Note, ...]
    mirror: bool = False  # the sample's mirror images are among the voxels

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple((1 + self.mirror) * n for n in self.sample_shape)

    @property
    def sample_shape(self) -> tuple[int, ...]:
        return tuple((len(ends) - 1) * self.split for ends in self._block_ends())

    @property
    def edges(self) -> Array:
        """The sample's lengths, (dim,), in the unit of its stated spacing or else in stored voxels."""
        return self.image.spacing * self.image.shape

    @property
    def spacing(self) -> Array:
        return self.edges / self.sample_shape

    @property
    def slab_axis(self) -> int:
        """The axis across which the file is cheapest to cut."""
        return self.image.slowest

    @property
    def oriented(self) -> bool:
        return self.directions is not None or needs_axes(self.case)

    def slab(self, start: int, stop: int, axis: int) -> tuple[Array, Census]:
        """The phases, as uint8, of the layers from `start` up to `stop` along `axis`, and their census.

        A voxel that matches no phase gets a number past the last, and is refused by `account`.
        """
        parts = []

        def read(start: int, stop: int) -> Array:
            result = np.empty(self._slab_shape(start, stop, axis), np.uint8)
            for blocks, counted in self._chunks(start, stop, axis):
                phases, census = self._phases(blocks)
                self._place(phases, blocks, result, start, axis)
                if counted:
                    parts.append(census)
            return result

        return self._layers(read, start, stop, axis), labels.total(self.case, parts)

    def axes(self, start: int, stop: int, axis: int, dtype: type = np.float32) -> Array | None:
        """For the same layers, (..., dim, dim), whose columns are the axes of a voxel's tensor."""
        if not self.oriented:
            return None
        return self._layers(lambda start, stop: self._axes(start, stop, axis, dtype), start, stop, axis)

    def account(self, censuses: Sequence[Census]) -> tuple[Note, ...]:
        """What to tell the user, given the censuses of slabs that cover the image once. Raises InputError."""
        case, path = self.case, self.image.path
        census = labels.total(case, censuses)
        labels.check_census(case, census, path)
        for name, count, kept in zip(case.phases, census.counts, census.kept, strict=False):
            if count and not kept:
                raise InputError(f"{path}: cell.coarsen = {self.coarsen} leaves nothing of phase '{name}'. Lower it.")
        mixed = case.leftover_phase >= 0 and len(census.values[case.leftover_phase]) > 1
        everything = labels.in_words(np.concatenate(census.values))
        notes = [*self.notes, *account(case, path, labels.shares_of(case, census), everything, mixed)]
        if self.coarsen > 1:
            kept = zip(case.phases, 100 * census.kept / census.kept.sum(), strict=False)
            notes.append(Note(f"After coarsening: {'; '.join(f'{name} {part:.4g} %' for name, part in kept if part)}."))
            shares = (counts / counts.sum() for counts in (census.counts, census.kept))
            notes += volume_notes(case, next(shares), next(shares), "cell.coarsen", "Lower it.")
        if self.directions is not None:
            single = self.directions.stored.shape[self.directions.order[-1]] <= 3
            lacking = census.lacking / np.maximum(census.counts, 1)
            notes += orientation_notes(case, self.source, lacking, single & (census.counts > census.lacking))
            notes += not_unit(np.array(census.lengths), self.source)
        return tuple(notes)

    def _layers(self, read: Callable[[int, int], Array], start: int, stop: int, axis: int) -> Array:
        """Layers of the cell, from a function that gives the sample's phases or frames."""
        if not self.mirror:
            return read(start, stop)
        n = self.sample_shape[axis]
        own, images = read(min(start, n), min(stop, n)), read(2 * n - max(stop, n), 2 * n - max(start, n))
        frames, images = own.ndim > self.image.dim, np.flip(images, axis)
        result = np.concatenate([own, reflected(images, axis) if frames else images], axis)
        for other in set(range(self.image.dim)) - {axis}:
            result = doubled_along(result, other, other if frames else None)
        return result

    def _block_ends(self) -> list[Array]:
        """In stored voxels, along each axis. Where `coarsen` leaves a rest, blocks differ by a voxel."""
        counts = [max(round(n / self.coarsen), 1) for n in self.image.shape]
        return [np.linspace(0, n, m + 1).round().astype(int) for n, m in zip(self.image.shape, counts, strict=True)]

    def _slab_shape(self, start: int, stop: int, axis: int) -> tuple[int, ...]:
        shape = self.sample_shape
        if not 0 <= start <= stop <= shape[axis]:
            raise IndexError(f"layers {start} to {stop} of {shape[axis]}")
        return (*shape[:axis], stop - start, *shape[axis + 1 :])

    def _chunks(self, start: int, stop: int, axis: int) -> Iterator[tuple[Box, bool]]:
        """Boxes of blocks that cover a slab, and whether each counts: a split block counts where it begins."""
        first, own, last = start // self.split, -(-start // self.split), -(-stop // self.split)
        for low, high, counted in ((first, own, False), (own, last, True)):
            if low == high or start == stop:
                continue
            blocks = [slice(0, n // self.split) for n in self.sample_shape]
            blocks[axis] = slice(low, high)
            along = blocks[self.slab_axis]
            layer = prod(part.stop - part.start for part in blocks) // (along.stop - along.start)
            step = max(CHUNK // (layer * self.coarsen**self.image.dim * (10 if self.oriented else 1)), 1)
            for begin in range(along.start, along.stop, step):
                blocks[self.slab_axis] = slice(begin, min(begin + step, along.stop))
                yield tuple(blocks), counted

    def _stored_box(self, blocks: Box) -> tuple[Box, list[Array]]:
        """The stored voxels of some blocks, and the blocks' ends among those."""
        ends = [own[part.start : part.stop + 1] for own, part in zip(self._block_ends(), blocks, strict=True)]
        return tuple(slice(int(own[0]), int(own[-1])) for own in ends), [own - own[0] for own in ends]

    def _place(self, values: Array, blocks: Box, slab: Array, start: int, axis: int) -> None:
        target = []
        for along, part in enumerate(blocks):
            begin = part.start * self.split - (start if along == axis else 0)
            places = np.arange(max(begin, 0), min(begin + (part.stop - part.start) * self.split, slab.shape[along]))
            if self.split > 1:
                values = values.take((places - begin) // self.split, along)
            target.append(slice(places[0], places[-1] + 1))
        slab[tuple(target)] = values

    def _phases(self, blocks: Box) -> tuple[Array, Census]:
        box, ends = self._stored_box(blocks)
        phases, census = labels.classify(self.case, self.image.read(box))
        rows = len(census.counts)
        if self.directions is not None:
            lengths = np.nan_to_num(np.linalg.norm(self.directions.read(box)[..., :3], axis=-1))
            directed = lengths[np.isin(phases, directed_phases(self.case)) & (lengths > 0)]
            extremes = (directed.min(initial=1.0), directed.max(initial=1.0))
            census = replace(census, lacking=np.bincount(phases[lengths == 0], minlength=rows), lengths=extremes)
        if self.coarsen == 1:
            return phases, replace(census, kept=census.counts)
        phases = commonest(phases, ends, np.flatnonzero(census.counts))
        return phases, replace(census, kept=np.bincount(phases.ravel(), minlength=rows))

    def _axes(self, start: int, stop: int, axis: int, dtype: type) -> Array:
        dim = self.image.dim
        result = np.empty((*self._slab_shape(start, stop, axis), dim, dim), dtype)
        if self.directions is None:
            result[:] = np.eye(dim)
            return result
        for blocks, _ in self._chunks(start, stop, axis):
            box, ends = self._stored_box(blocks)
            vectors = np.nan_to_num(self.directions.read(box))
            phases, census = labels.classify(self.case, self.image.read(box))
            vectors = vectors * np.isin(phases, directed_phases(self.case))[..., None]
            if self.coarsen > 1:
                winners = commonest(phases, ends, np.flatnonzero(census.counts))
                vectors = vectors.reshape(-1, vectors.shape[-1])[typical(phases, winners, vectors.any(axis=-1), ends)]
            axes = axes_of(as_pairs(vectors.reshape(-1, vectors.shape[-1]), self.source), dim, self.source)
            self._place(axes.reshape(*vectors.shape[:-1], dim, dim), blocks, result, start, axis)
        return result


def open_voxels(case: Case) -> VoxelImage:
    """The image of `case.cell`, of which only the header is read so far."""
    cell = case.cell
    assert cell is not None and cell.image is not None
    labels.check_ids(case, cell.image)
    image = open_image(cell.image, image_request(cell), case.dim)
    directions, source, notes = _directions(case, image)
    notes = [*image.notes, *_spacing_notes(case, image), *notes]
    if image.stored.doubt and not isinstance(cell.period, tuple):
        text = f"{image.path.name} {image.stored.doubt}. If that is wrong, give cell.period for each axis."
        notes.append(Note(text, warning=True))
    notes += [MIRRORED] * cell.mirror
    voxels = VoxelImage(case, image, directions, source, cell.coarsen, cell.split, tuple(notes), cell.mirror)
    if prod(n / cell.coarsen * cell.split for n in image.shape) > MAX_VOXELS:
        raise InputError(f"cell.split = {cell.split} makes more than {MAX_VOXELS:,} voxels of {cell.image}. Lower it.")
    return voxels


def voxel_cell(case: Case, path: Path) -> tuple[Mesh, Array]:
    """The cell, and the image's lengths along x, y and z."""
    voxels = open_voxels(case)
    _check_nodes(voxels, path)
    whole, pieces = (0, voxels.shape[0], 0), factorial(voxels.image.dim)
    phases, census = voxels.slab(*whole)
    notes = (*voxels.account([census]), *([] if voxels.mirror else seam_notes(image_seams(phases))))
    if (axes := voxels.axes(*whole, np.float64)) is not None:
        axes = np.repeat(axes.reshape(-1, *axes.shape[-2:]), pieces, axis=0)
    per_element = np.repeat(phases.ravel().astype(np.int32), pieces)
    return replace(unit_grid(phases.shape), phases=per_element, axes=axes, notes=notes), voxels.edges


def _directions(case: Case, image: Image) -> tuple[Image | None, str, list[Note]]:
    """The image of directions, if the case has a use for one, and what to call it."""
    cell, arrays = case.cell, image.stored.vectors
    assert cell is not None
    if cell.orientation is False or not directed_phases(case):
        return None, "", [IDLE_ORIENTATION] if cell.orientation else []
    path, name = image.path, None
    if isinstance(cell.orientation, Path):
        path = cell.orientation
    elif cell.orientation or len(likely_directions(arrays)) == 1:
        name = choose_directions(arrays, cell.orientation, path)
    else:
        return None, "", [unused_directions(path, arrays)] if arrays else []
    directions = open_image(path, Request(name, cell.orientation_axes or cell.axes, vectors=True), image.dim)
    if directions.shape != image.shape:
        raise InputError(
            f"{path} has directions for {size_of(directions.shape)} voxels along x, y and z, but the image has "
            f'{size_of(image.shape)}. If it is stored x first, as PuMA does, set cell.orientation_axes = "xyz".'
        )
    if name:
        return directions, f"the array '{name}' of {path.name}", []
    return directions, path.name, [*directions.notes, *_pairing_notes(image, directions)]


def _pairing_notes(image: Image, directions: Image) -> list[Note]:
    """Where the two files may not lie alike in space."""
    one, other = image.path.name, directions.path.name
    if len(spaces := {image.stored.space, directions.stored.space} - {None}) > 1:
        raise InputError(
            f"{one} and {other} are in the spaces {' and '.join(sorted(map(str, spaces)))}. Save them in one."
        )
    texts = []
    if image.rearranged and not directions.rearranged:
        texts.append(f"{one} states directions that rearrange its axes, and {other} does not. Do they still lie alike?")
    if np.ptp(directions.spacing) and not np.allclose(
        *(own.spacing / own.spacing[0] for own in (image, directions)), 0.01
    ):
        texts.append(f"{other} states other proportions of a voxel than {one}, whose own are used.")
    return [Note(text, warning=True) for text in texts]


def _spacing_notes(case: Case, image: Image) -> list[Note]:
    assert case.cell is not None
    spacing, period = image.spacing, case.cell.period
    if not np.ptp(spacing):
        return []
    text = f"{image.path.name} states voxels of {' x '.join(f'{size:.6g}' for size in spacing)} along x, y and z"
    if not isinstance(period, tuple):
        return [Note(f"{text}, and the cell has their proportions.")]
    stretch = np.array(period) / (spacing * image.shape)
    if np.allclose(stretch, stretch[0], rtol=0.01, atol=0):
        return []
    return [Note(f"{text}, but cell.period gives them other proportions, which are used.", warning=True)]


def _check_nodes(voxels: VoxelImage, path: Path) -> None:
    enough = voxels.coarsen
    while prod((1 + voxels.mirror) * n / enough + 1 for n in voxels.image.shape if n > 1) > MAX_NODES:
        enough += 1
    size = f"{size_of(voxels.image.shape)} voxels{' and their mirror images' * voxels.mirror}"
    limit = f"{path} has {size}, and the limit for a cell is {MAX_NODES:,} nodes."
    if enough > voxels.coarsen:
        raise InputError(f"{limit} Set cell.coarsen to {enough} or more, or crop it.")
    if voxels.split > 1 and prod(n + 1 for n in voxels.shape) > MAX_NODES:
        raise InputError(f"{limit} Lower cell.split.")
