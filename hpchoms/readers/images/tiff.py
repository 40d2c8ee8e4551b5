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
from hpchoms.readers.images.stored import COMPONENTS, Box, Read, Request, StoredImage, grey, mapped, paged

WHITE_IS_ZERO = 0  # of the tag PhotometricInterpretation
MOST_CHANNELS = 4  # more are surely slices, which tifffile and others mark as channels by default
_MICROMETRES = {"pm": 1e-6, "å": 1e-4, "nm": 1e-3, "mm": 1e3, "cm": 1e4, "m": 1e6, "in": 25400.0, "inch": 25400.0}


def open_tiff(path: Path, request: Request, alone: bool = False) -> StoredImage:
    """`alone` reads just this file of an OME series that spans several."""
    import tifffile

    flags: dict[str, Any] = {"is_ome": False} if alone else {}
    with _damage_raised(), tifffile.TiffFile(path, **flags) as file:
        first, count = file.series[0], len(file.series)  # pages saved one by one are a series each
        if any(series.shape != first.shape for series in file.series):
            raise ValueError("its pages differ in size")
        shape, letters = (first.shape, first.axes) if count == 1 else ((count, *first.shape), "Q" + first.axes)
        sizes, notes = _voxel_size(file, path, sum(n > 1 for n in shape) > 2 + letters.endswith("S"))
        notes += _page_notes(file, path, letters, request.vectors)
        read, files = _reader(file, path, shape, flags)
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
    return StoredImage(shape, first.dtype, read, axes, spacing, notes=tuple(notes), files=files)


def _reader(file: Any, path: Path, shape: tuple[int, ...], flags: dict[str, Any]) -> tuple[Read, tuple[Path, ...]]:
    import tifffile

    first = file.series[0]
    if len(file.series) == 1 and first.dataoffset is not None and not first.is_multifile:
        return mapped(path, shape, first.dtype.newbyteorder(file.byteorder), first.dataoffset), ()
    pages = [page for series in file.series for page in series.pages]
    stack = next(shape[:n] for n in range(len(shape)) if prod(shape[:n]) == len(pages))
    files = {Path(page.parent.filehandle.path) for page in pages} - {path.resolve()}
    for page in pages:
        if max(np.add(page.dataoffsets, page.databytecounts)) > page.parent.filehandle.size:
            raise ValueError("it is cut short")

    def load(numbers: list[int]) -> Iterator[Array]:
        with _damage_raised(), tifffile.TiffFile(path, **flags) as again:
            pages = [page for series in again.series for page in series.pages]
            decoded: Iterator[Array]
            wanted: list[Any] = [pages[number] for number in numbers]
            if first.keyframe.compression in tifffile.TIFF.DECOMPRESSORS:
                decoded = (page.asarray(maxworkers=1) for page in wanted)
            else:
                decoded = _decode_with_pillow(path, wanted)
            yield from (page.reshape(shape[len(stack) :]) for page in decoded)

    return paged(stack, load), tuple(sorted(files))


def _decode_with_pillow(path: Path, pages: list[Any]) -> Iterator[Array]:
    """tifffile needs a large extra package for LZW. Pillow decodes it, but for display, which is undone here."""
    from PIL import Image

    key = pages[0].keyframe
    planes = key.samplesperpixel > 1 and key.axes[0] == "S"
    if key.tags.valueof("Orientation", 1) != 1 or key.bitspersample not in (1, 8, 16, 32) or planes:
        raise ValueError("its compression can be read only for upright, plain pages; save it uncompressed")
    if any(page.parent is not key.parent for page in pages):
        raise ValueError("it is one of several compressed files; name their folder instead")
    with Image.open(path) as file:
        for page in pages:
            with silenced():
                file.seek(page.index)
                values = np.array(file)
            if key.photometric == WHITE_IS_ZERO and key.bitspersample <= 8:
                values = ~values
            yield values.astype(key.dtype)


def _voxel_size(file: Any, path: Path, stack: bool) -> tuple[dict[str, float], list[Note]]:
    """By the letters X, Y and Z, in any one unit; nothing if the file does not say."""
    sizes, imagej = {}, file.imagej_metadata or {}
    if file.is_ome:
        for axis in "XYZ":
            size = re.search(rf"""PhysicalSize{axis}=["']([^"']+)""", file.ome_metadata)
            unit = re.search(rf"""PhysicalSize{axis}Unit=["']([^"']+)""", file.ome_metadata)
            if size:
                sizes[axis] = float(size[1]) * _in_micrometres(unit[1] if unit else "")
    else:
        for axis in "XY":
            pixels, length = file.pages[0].tags.valueof(f"{axis}Resolution", (1, 1))
            if pixels and length:
                sizes[axis] = length / pixels
        if "spacing" in imagej:
            sizes["Z"] = abs(float(imagej["spacing"]))
        for axis in sizes:
            sizes[axis] *= _in_micrometres(imagej.get(f"{axis.lower()}unit", imagej.get("unit", "")))
    if not (sizes.get("X") and sizes.get("Y")):
        return {}, []
    notes = []
    if not sizes.get("Z"):
        # ImageJ's inches are a resolution for printing, which it takes over from any picture.
        calibrated = file.is_ome or (file.is_imagej and sizes["X"] != 1 and imagej.get("unit") != "inch")
        if stack and (calibrated or sizes["X"] != sizes["Y"]):
            text = f"{path.name} states the size of a pixel but not the distance between slices, which is taken as"
            notes.append(Note(f"{text} a pixel's width. If it is not, give cell.period for each axis.", warning=True))
        sizes["Z"] = sizes["X"]
    return sizes, notes


def _in_micrometres(unit: str) -> float:
    """The many spellings of a micrometre need no entry."""
    return _MICROMETRES.get(str(unit).lower(), 1.0)


def _page_notes(file: Any, path: Path, letters: str, vectors: bool) -> list[Note]:
    key, notes = file.series[0].keyframe, []
    if key.photometric == WHITE_IS_ZERO:
        notes.append(Note(f"{path.name} is marked WhiteIsZero. Its values are taken as stored, so 0 is white."))
    if key.tags.valueof("Orientation", 1) != 1:
        text = f"{path.name} has an Orientation tag, which is not applied: rows are y and columns x, as stored."
        notes.append(Note(text, warning=True))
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
