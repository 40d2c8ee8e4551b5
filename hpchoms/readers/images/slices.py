"""PNG, BMP and JPEG pictures, and a folder of pictures or TIFF images as a stack."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from hpchoms.arrays import Array
from hpchoms.errors import InputError
from hpchoms.mesh.simplex import Note
from hpchoms.readers.images.stored import Request, StoredImage, check_size, grey, paged, size_of
from hpchoms.readers.images.tiff import open_tiff
from hpchoms.readers.raw import reading

PICTURES = (".png", ".bmp", ".jpg", ".jpeg")
TIFF = (".tif", ".tiff")
_DOTS_PER_INCH_ROUNDING = 0.01


def open_picture(path: Path, request: Request) -> StoredImage:
    from PIL import Image

    notes = []
    with Image.open(path, formats=("PNG", "BMP", "JPEG")) as file:
        check_size(path, file.size)
        if getattr(file, "n_frames", 1) > 1:
            raise ValueError("it is an animation; save its frames in a folder")
        across, down = file.info.get("dpi") or file.info.get("aspect") or (1, 1)
        values = np.array(file)
        if file.mode == "P":
            colours = np.reshape(file.getpalette(), (-1, 3)).astype(np.uint8)
            if np.ptp(colours[np.unique(values)], axis=1).any():
                notes.append(Note(f"{path.name} has a palette of colours. Its labels are their places in it."))
            else:  # grey levels, which a program has packed to save space
                values = colours[values, 0]
        elif values.ndim == 3:
            if file.mode.endswith("A") and np.ptp(values[..., -1]):
                notes.append(Note(f"{path.name} is partly transparent, which is ignored.", warning=True))
            values = grey(path, values)
        if file.format == "JPEG":
            notes.append(Note(f"{path.name} is a JPEG, whose compression changes values at edges.", warning=True))
    square = not (across and down) or abs(across / down - 1) < _DOTS_PER_INCH_ROUNDING
    spacing = None if square else (1 / down, 1 / across)
    return StoredImage(values.shape, values.dtype, values.__getitem__, spacing=spacing, notes=tuple(notes))


def slice_files(folder: Path) -> list[Path]:
    """In natural order: s2 comes before s10."""
    files = [path for path in folder.iterdir() if path.suffix.lower() in PICTURES + TIFF and path.name[0] != "."]
    endings = sorted({path.suffix.lower() for path in files})
    if not files:
        raise InputError(f"{folder} is a folder with no slices in it. They must end in {', '.join(TIFF + PICTURES)}.")
    if len(endings) > 1:
        raise InputError(f"{folder} has slices that end in {' and in '.join(endings)}. Keep one kind in the folder.")
    return sorted(files, key=lambda path: (_words(path), path.name))


def open_folder(folder: Path, request: Request) -> StoredImage:
    files = slice_files(folder)
    first = _open_slice(files[0])
    if len(first.shape) != 2:
        raise InputError(f"{files[0]} holds {size_of(first.shape)} voxels, not one slice. Name a file, not its folder.")

    def load(numbers: list[int]) -> Iterator[Array]:
        for path in (files[number] for number in numbers):
            image = _open_slice(path)
            if (image.shape, image.dtype.name) != (first.shape, first.dtype.name):
                raise InputError(
                    f"{path} has {size_of(image.shape)} values of type {image.dtype.name}, but {files[0].name} has "
                    f"{size_of(first.shape)} of type {first.dtype.name}. Keep only the slices in the folder."
                )
            with reading(path, "a slice"):
                yield image.read((slice(None),) * 2)

    spacing = None if first.spacing is None else (first.spacing[1], *first.spacing)
    notes = (*first.notes, _order_note(folder, files))
    read = paged((len(files),), load)
    return StoredImage((len(files), *first.shape), first.dtype, read, None, spacing, notes=notes, files=tuple(files))


def _open_slice(path: Path) -> StoredImage:
    with reading(path, "a slice"):
        return open_tiff(path, Request(), alone=True) if path.suffix.lower() in TIFF else open_picture(path, Request())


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
