"""PNG, BMP and JPEG pictures, and a folder of pictures or TIFF images as a stack."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from hpchoms.arrays import Array
from hpchoms.errors import InputError
from hpchoms.mesh.simplex import Note
from hpchoms.readers.conversion import check_not_dicom
from hpchoms.readers.images.stored import Request, StoredImage, check_palette, check_size, grey, paged, size_of
from hpchoms.readers.images.tiff import NOT_TURNED, open_tiff
from hpchoms.readers.images.tiff_spacing import NO_DEPTH
from hpchoms.readers.raw import reading

PICTURES = (".png", ".bmp", ".jpg", ".jpeg")
TIFF = (".tif", ".tiff")
_DOTS_PER_INCH_ROUNDING = 0.01
_ORIENTATION = 274  # the tag of Exif


def open_picture(path: Path, request: Request, indexed: bool = False) -> StoredImage:
    """`indexed` takes places in the palette for labels, even if this picture uses only its greys."""
    notes = []
    with _picture(path) as file:
        if getattr(file, "n_frames", 1) > 1:
            raise ValueError("it is an animation; save its frames in a folder")
        across, down = next(filter(None, map(file.info.get, ("dpi", "aspect", "jfif_density"))), (1, 1))
        values, palette = _pixels(file, path), _palette(file)
        if palette is not None and (indexed or np.ptp(palette[np.unique(values)], axis=1).any()):
            notes.append(Note(f"{path.name} has a palette of colours. Its labels are their places in it."))
        elif palette is not None:  # grey levels, which a program has packed to save space
            values, palette = palette[values, 0], None
        elif values.ndim == 3:
            if file.mode.endswith("A") and np.ptp(values[..., -1]):
                notes.append(Note(f"{path.name} is partly transparent, which is ignored.", warning=True))
            values = grey(path, values)
        if file.format == "JPEG":
            notes.append(Note(f"{path.name} is a JPEG, whose compression changes values at edges.", warning=True))
        if file.getexif().get(_ORIENTATION, 1) != 1:
            notes.append(Note(f"{path.name} {NOT_TURNED}", warning=True))
        revised = values.itemsize > 1 and file.mode.startswith(("RGB", "LA"))
    square = not (across and down) or abs(across / down - 1) < _DOTS_PER_INCH_ROUNDING
    told = {"spacing": None if square else (1 / down, 1 / across), "palette": palette, "revised": revised}
    return StoredImage(values.shape, values.dtype, values.__getitem__, notes=tuple(notes), **told)


def _picture(path: Path) -> Any:
    from PIL import Image

    try:
        file = Image.open(path, formats=("PNG", "BMP", "JPEG"))
    except Image.DecompressionBombError:
        raise ValueError("it has too many pixels for a picture; crop it, or save it as TIFF") from None
    check_size(path, file.size)
    return file


def _pixels(file: Any, path: Path) -> Array:
    if file.format == "PNG" and file.mode.startswith(("RGB", "LA")) and ";16" in str(file.tile[0][3]):
        import imagecodecs

        return imagecodecs.png_decode(path.read_bytes())  # Pillow keeps only 8 bits of several channels
    return np.array(file)


def _palette(file: Any) -> Array | None:
    """(colours, 3), from the header."""
    if file.mode != "P":
        return None
    order, data = file.palette.getdata()
    return np.frombuffer(bytes(data), np.uint8).reshape(-1, len(order))[:, [*map(order.index, "RGB")]]


def slice_files(folder: Path) -> list[Path]:
    """In natural order: s2 comes before s10."""
    files = [path for path in folder.iterdir() if path.suffix.lower() in PICTURES + TIFF and path.name[0] != "."]
    endings = sorted({path.suffix.lower() for path in files})
    if len(others := sorted(set(folder.iterdir()) - set(files))) > len(files):
        check_not_dicom(others)
    if not files:
        raise InputError(f"{folder} is a folder with no slices in it. They must end in {', '.join(TIFF + PICTURES)}.")
    if len(endings) > 1:
        raise InputError(f"{folder} has slices that end in {' and in '.join(endings)}. Keep one kind in the folder.")
    return sorted(files, key=lambda path: (_words(path), path.name))


def open_folder(folder: Path, request: Request) -> StoredImage:
    files = slice_files(folder)
    palette = None if files[0].suffix.lower() in TIFF else _common_palette(files)
    first = _open_slice(files[0], palette is not None)
    palette = first.palette if palette is None else palette
    if len(first.shape) != 2:
        raise InputError(f"{files[0]} holds {size_of(first.shape)} voxels, not one slice. Name a file, not its folder.")

    def load(numbers: list[int]) -> Iterator[Array]:
        for path in (files[number] for number in numbers):
            image = _open_slice(path, palette is not None)
            if (image.shape, image.dtype.name) != (first.shape, first.dtype.name):
                raise InputError(
                    f"{path} has {size_of(image.shape)} values of type {image.dtype.name}, but {files[0].name} has "
                    f"{size_of(first.shape)} of type {first.dtype.name}. Keep only the slices in the folder."
                )
            if not np.allclose(_proportions(image), _proportions(first), rtol=_DOTS_PER_INCH_ROUNDING):
                raise InputError(f"{path} states other proportions of a voxel than {files[0].name}. Save them alike.")
            with reading(path, "a slice"):
                values = image.read((slice(None),) * 2)
            check_palette(path, values, image.palette, palette)
            yield values

    return StoredImage(
        (len(files), *first.shape),
        first.dtype,
        paged((len(files),), load),
        spacing=first.spacing and (first.depth or first.spacing[1], *first.spacing),
        notes=(*first.notes, _order_note(folder, files)),
        files=tuple(files),
        doubt=f"{NO_DEPTH} a pixel's width" if first.spacing and not first.depth else first.doubt,
        revised=first.revised or palette is not None or _proportions(first)[0] != 1,
    )


def _common_palette(files: list[Path]) -> Array | None:
    """The longest of the pictures' palettes if any of them uses a colour: then the places in it label them all."""
    longest, coloured = np.empty((0, 3)), False
    for path in files:
        with reading(path, "a slice"), _picture(path) as file:
            if (palette := _palette(file)) is None:
                continue
            longest = max(longest, palette, key=len)
            if not coloured and np.ptp(palette, axis=1).any():
                coloured = np.ptp(palette[np.unique(file)], axis=1).any()
    return longest if coloured else None


def _proportions(image: StoredImage) -> tuple[float, float]:
    """The depth and the height of a slice's voxels, over their width."""
    height, width = image.spacing or (1.0, 1.0)
    return (image.depth or width) / width, height / width


def _open_slice(path: Path, indexed: bool) -> StoredImage:
    with reading(path, "a slice"):
        if path.suffix.lower() in TIFF:
            return open_tiff(path, Request(), alone=True)
        return open_picture(path, Request(), indexed)


def _words(path: Path) -> list[str | int]:
    """Text and numbers by turns."""
    return [int(word) if word.isdecimal() else word for word in re.split(r"(\d+)", path.stem.casefold())]


def _order_note(folder: Path, files: list[Path]) -> Note:
    """Warns unless the names differ in one number only, which rises evenly."""
    text = f"{folder.name}: {len(files)} slices along z, from {files[0].name} to {files[-1].name}."
    steps = []
    for before, after in zip(files, files[1:], strict=False):
        old, new = _words(before), _words(after)
        changes = [(a, b) for a, b in zip(old, new, strict=False) if a != b]
        counted = len(old) == len(new) and len(changes) == 1 and isinstance(changes[0][0], int)
        steps.append(int(changes[0][1]) - int(changes[0][0]) if counted else 0)
    usual = min(filter(None, steps), default=1)
    for number, step in enumerate(steps):
        if step != usual:
            doubt = f"{files[number + 1].name} follows {files[number].name}: is a slice missing, or a file no slice?"
            return Note(f"{text} {doubt}", warning=True)
    return Note(text)
