"""TIFF images and stacks, with the spacing and the axes that ImageJ and OME state."""

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from logging.handlers import BufferingHandler
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from hpchoms.arrays import Array
from hpchoms.mesh.cad.session import silenced
from hpchoms.mesh.simplex import Note
from hpchoms.readers.images.stored import (
    COMPONENTS,
    Box,
    Read,
    Request,
    StoredImage,
    check_palette,
    grey,
    mapped,
    paged,
    size_of,
)
from hpchoms.readers.images.tiff_spacing import voxel_size

WHITE_IS_ZERO, PALETTE = 0, 3  # of the tag PhotometricInterpretation
MOST_CHANNELS = 4  # more are surely slices, which tifffile and others mark as channels by default
NOT_TURNED = "has an Orientation tag, which is not applied: rows are y and columns x, as stored."
_FAX, _LZW, _JPEG = (2, 3, 4), 5, (6, 7, 34892)  # of the tag Compression


def open_tiff(path: Path, request: Request, alone: bool = False) -> StoredImage:
    """`alone` reads it as one slice of a folder, though it may be one of an OME series that spans several files."""
    import tifffile

    flags: dict[str, Any] = {"is_ome": False} if alone else {}
    with _damage_raised(), tifffile.TiffFile(path, **flags) as file:
        first = _series(file)[0]
        shape, letters = _layout(file)
        sizes, doubt, revised = voxel_size(file, alone or sum(n > 1 for n in shape) > 2 + letters.endswith("S"))
        notes, palette = _page_notes(file, path, letters, request.vectors), _palette(first.keyframe)
        read, files = _reader(file, path, shape, flags)
        revised |= first.keyframe.compression == _LZW and (file.byteorder == ">" or first.dtype.kind != "u")
    spacing = tuple(sizes.get(letter, sizes["Z"]) for letter in letters) if sizes else None
    vectors = request.vectors and len(channels := re.findall("[SC]", letters)) == 1
    axes = None
    if vectors:
        axes = re.sub("[^XYS]", "Z", letters.replace(channels[0], "S")).lower().replace("s", COMPONENTS)
    elif set(letters) == set("XYZ") or set(letters) == set("XY"):
        axes = letters.lower()
    if letters.endswith("S") and not request.vectors and len(request.axes or "") != len(shape):
        coloured = read

        def read(box: Box) -> Array:
            return grey(path, coloured((*box, slice(None))))

        shape, spacing = shape[:-1], spacing and spacing[:-1]
    told: dict[str, Any] = {"doubt": doubt, "depth": sizes.get("Z"), "palette": palette, "revised": revised}
    return StoredImage(shape, first.dtype, read, axes, spacing, notes=tuple(notes), files=files, **told)


def _series(file: Any) -> list[Any]:
    """Without thumbnails and masks."""
    return [one for one in file.series if not (one.keyframe.is_reduced or one.keyframe.is_mask)] or file.series


def _layout(file: Any) -> tuple[tuple[int, ...], str]:
    """The shape and tifffile's letters of its axes. Blocks of pages that were saved in turn make one stack."""
    first, *others = series = _series(file)
    if not others:
        return first.shape, first.axes
    plane = 3 if first.axes.endswith("S") else 2
    if any(one.shape[-plane:] != first.shape[-plane:] or one.dtype != first.dtype for one in others):
        kinds = dict.fromkeys(f"{size_of(one.keyframe.shape)} of {one.dtype}" for one in series)
        raise ValueError(f"its pages differ in size or type: {', '.join(list(kinds)[:4])}")
    if any(one.ndim > plane + (0 if file.is_ome else 1) for one in series):
        raise ValueError(f"it holds {len(series)} separate images; save one of them alone")
    return (sum(prod(one.shape[:-plane]) for one in series), *first.shape[-plane:]), "Q" + first.axes[-plane:]


def _pages(file: Any) -> list[Any]:
    """In the order of the stack. tifffile sorts bare pages into series by how they are compressed."""
    series = _series(file)
    pages = [page for one in series for page in one.pages]
    return sorted(pages, key=lambda page: page.index) if len(series) > 1 and not file.is_ome else pages


def _reader(file: Any, path: Path, shape: tuple[int, ...], flags: dict[str, Any]) -> tuple[Read, tuple[Path, ...]]:
    import tifffile

    first, *others = _series(file)
    palette = _palette(first.keyframe)
    if not others and first.dataoffset is not None and not first.is_multifile and palette is None:
        return mapped(path, shape, first.dtype.newbyteorder(file.byteorder), first.dataoffset), ()
    pages = _pages(file)
    files = {Path(page.parent.filehandle.path) for page in pages} - {path.resolve()}
    for page in pages:
        if max(np.add(page.dataoffsets, page.databytecounts)) > page.parent.filehandle.size:
            raise ValueError("it is cut short")
        if page.keyframe.compression not in tifffile.TIFF.DECOMPRESSORS and page.keyframe.compression not in _FAX:
            raise ValueError(f"its compression {page.keyframe.compression!r} is not known; save it uncompressed")
        if (page.keyframe.photometric == WHITE_IS_ZERO) != (first.keyframe.photometric == WHITE_IS_ZERO):
            raise ValueError("0 is white on some of its pages and black on others; save them alike")
    if (stored := sum(page.size for page in pages)) != prod(shape):
        if not others and first.dataoffset is not None:  # ImageJ lists only the first page of a large stack
            return mapped(path, shape, first.dtype.newbyteorder(file.byteorder), first.dataoffset), ()
        raise ValueError(f"its pages hold {stored:,} of its {prod(shape):,} values; save it again in one go")
    # A block of three or four slices may have been saved as the colours of one page.
    stack = shape[:1] if others else next(shape[:n] for n in range(len(shape)) if prod(shape[:n]) == len(pages))
    layer = shape[len(stack) :]
    places = [(number, plane) for number, page in enumerate(pages) for plane in range(page.size // prod(layer))]

    def load(numbers: list[int]) -> Iterator[Array]:
        with _damage_raised(), tifffile.TiffFile(path, **flags) as again:
            pages = _pages(again)
            for number, plane in (places[number] for number in numbers):
                values = _decoded(pages[number]).reshape(-1, *layer)[plane]
                if pages[number].parent is again:
                    check_palette(path, values, _palette(pages[number]), palette)
                yield values

    return paged(stack, load), tuple(sorted(files))


def _decoded(page: Any) -> Array:
    """imagecodecs decodes the fax compressions of 1-bit masks only in versions that need numpy 2."""
    import tifffile
    from PIL import Image

    if page.keyframe.compression in tifffile.TIFF.DECOMPRESSORS:
        return page.asarray(maxworkers=1)
    if page.keyframe.tags.valueof("Orientation", 1) != 1:
        raise ValueError("it is compressed as a fax and turned; save it uncompressed")
    with silenced(), Image.open(page.parent.filehandle.path) as file:
        file.seek(page.index)
        return np.array(file) ^ (page.keyframe.photometric == WHITE_IS_ZERO)  # Pillow gives it as it is shown


def _palette(page: Any) -> Array | None:
    colours = page.aspage().colormap if page.keyframe.photometric == PALETTE else None
    return None if colours is None else colours.T


def _page_notes(file: Any, path: Path, letters: str, vectors: bool) -> list[Note]:
    key, notes = _series(file)[0].keyframe, []
    if key.compression in _JPEG:
        notes.append(Note(f"{path.name} is compressed as a JPEG, which changes values at edges.", warning=True))
    if key.photometric == WHITE_IS_ZERO:
        notes.append(Note(f"{path.name} is marked WhiteIsZero. Its values are taken as stored, so 0 is white."))
    if key.tags.valueof("Orientation", 1) != 1:
        notes.append(Note(f"{path.name} {NOT_TURNED}", warning=True))
    if letters == "SYX" and not file.is_shaped:
        notes.append(Note(f"{path.name} has planes of colour, which are taken as slices along z.", warning=True))
    if letters == "CYX" and not vectors and file.series[0].shape[0] <= MOST_CHANNELS:
        notes.append(Note(f"{path.name} has channels, which are taken as slices along z.", warning=True))
    if "cf" in (file.imagej_metadata or {}):
        text = f"{path.name} has ImageJ's calibration of its values, which is not applied: they are taken as stored."
        notes.append(Note(text, warning=True))
    return notes


@contextmanager
def _damage_raised() -> Iterator[None]:
    """tifffile only logs that pages are missing, and returns the rest."""
    logger, handler = logging.getLogger("tifffile"), BufferingHandler(10**9)
    propagate, logger.propagate = logger.propagate, False
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.propagate = propagate
    damage = "invalid (page |value )?offset|corrupt|missing|failed to"
    if any(re.search(damage, record.getMessage()) for record in handler.buffer):
        raise ValueError("it is cut short or damaged")
