"""An image as its file holds it, and the ways of reading one that several formats share."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from hpchoms.arrays import Array
from hpchoms.errors import InputError
from hpchoms.mesh.limits import MAX_VOXELS
from hpchoms.mesh.simplex import Note

Box = tuple[slice, ...]  # one slice for each stored axis
Read = Callable[[Box], Array]
COMPONENTS = "c"  # in a string of axes: that of a vector's components
ALIGNED = 1e-4  # direction cosines below this are a header's rounding


@dataclass(frozen=True)
class Request:
    """What the case says of an image."""

    array: str | None = None  # its name, in a file of several
    axes: str | None = None
    vectors: bool = False  # it holds directions, not labels
    shape: tuple[int, ...] | None = None  # of a raw file, along x, y and z
    dtype: str | None = None  # of a raw file


@dataclass(frozen=True, eq=False)
class StoredImage:
    """`axes`, `spacing` and `reversed` go by stored axis, slowest first, and are what the file states."""

    shape: tuple[int, ...]
    dtype: Any
    read: Read
    axes: str | None = None
    spacing: tuple[float, ...] | None = None
    reversed: tuple[int, ...] = ()  # the axes that run against x, y or z
    notes: tuple[Note, ...] = ()
    files: tuple[Path, ...] = ()  # that hold its data, besides the one named
    vectors: tuple[str, ...] = ()  # the file's arrays of several components for each voxel
    doubt: str = ""  # what it says of its spacing that is not used, or leaves unsaid: words to follow its name
    frame: Array | None = None  # (3, 3): from its vectors' components to the cell's axes, if those differ
    space: str | None = None  # the name of the coordinates in which it states directions
    depth: float | None = None  # of one slice: the distance to the next, in the unit of `spacing`
    palette: Array | None = None  # (values, 3): their colours, if the values are places in a palette
    revised: bool = False  # an earlier release may have read other voxels or proportions from it


def size_of(shape: Sequence[int]) -> str:
    return " x ".join(map(str, shape)) or "one"


def check_size(path: Path, shape: Sequence[int]) -> None:
    if min(shape, default=1) < 1:
        raise InputError(f"{path} has {size_of(shape)} voxels, which is none.")
    if prod(map(int, shape)) > MAX_VOXELS:
        raise InputError(f"{path} has {size_of(shape)} voxels, and the limit is {MAX_VOXELS:,}. Crop it.")


def mapped(path: Path, shape: tuple[int, ...], dtype: Any, offset: int, order: Any = "C") -> Read:
    """Uncompressed values. The map is closed after each box, so that its pages do not add up in memory."""
    needed, size = prod(shape) * np.dtype(dtype).itemsize, path.stat().st_size
    if not 0 <= offset <= size - needed:
        raise ValueError(f"{path.name} is cut short: it has {size:,} bytes, and the voxels alone need {needed:,}")
    return lambda box: np.array(np.memmap(path, dtype, "r", offset, shape, order)[box])


def paged(stack: tuple[int, ...], load: Callable[[list[int]], Iterable[Array]]) -> Read:
    """Pages that are decoded whole. `stack` is the shape of the axes before a page's own."""

    def read(box: Box) -> Array:
        numbers = np.arange(prod(stack)).reshape(stack)[box[: len(stack)]]
        pages = np.stack([page[box[len(stack) :]].copy() for page in load(numbers.ravel().tolist())])
        return pages.reshape(numbers.shape + pages.shape[1:])

    return read


def grey(path: Path, pixels: Array) -> Array:
    """The one level of pixels whose last axis is grey or red, green and blue, and then perhaps alpha."""
    if pixels.shape[-1] > 2 and (pixels[..., :3] != pixels[..., :1]).any():
        raise InputError(
            f"{path} is a colour image. Save it with labels or grey levels; "
            f"if its {pixels.shape[-1]} channels are really an axis, say so with cell.axes."
        )
    return pixels[..., 0]


def check_palette(path: Path, values: Array, own: Array | None, common: Array | None) -> None:
    """Refuses a slice in which a value has another colour than in the stack's `common` palette."""
    if own is None and common is None:
        return
    used = np.unique(values).astype(int)
    if own is None or common is None or used[-1] >= min(len(own), len(common)) or (own[used] != common[used]).any():
        raise InputError(
            f"{path}: the slices differ in their palettes, so one value may stand for several phases. "
            "Save them all with one palette, or as grey levels."
        )


def placed(path: Path, steps: Array, vectors: bool = False) -> dict[str, Any]:
    """The fields of a StoredImage that follow from the step in space along each stored axis, (axes, x y z)."""
    spacing = np.linalg.norm(steps, axis=1)
    if not (np.isfinite(spacing).all() and spacing.all()):
        raise ValueError("its voxel spacing is zero or not a number")
    cosines, dim = steps / spacing[:, None], len(steps)
    if np.abs(cosines @ cosines.T - np.eye(dim)).max() > 10 * ALIGNED:
        raise InputError(f"{path} has sheared voxels. Resample it on a rectangular grid.")
    along = np.abs(cosines).argmax(axis=1)
    fields: dict[str, Any] = {"spacing": (*spacing.tolist(), 1.0) if vectors else tuple(spacing.tolist())}
    if (np.abs(cosines) > ALIGNED).sum() == dim and along.max() < dim:
        axes = "".join("xyz"[axis] for axis in along)
        fields["reversed"] = tuple(np.flatnonzero(cosines.sum(axis=1) < 0).tolist())
    else:
        axes = "zyx"[-dim:]
        text = f"{path.name} states that it lies turned in space. The cell's x, y and z are the image's own axes."
        fields["notes"] = (Note(text, warning=True),)
        if cosines.shape == (dim, dim):
            fields["frame"] = in_space(cosines[::-1])
    return fields | {"axes": axes + COMPONENTS if vectors else axes}


def in_space(matrix: Array) -> Array:
    """A 2 x 2 or 3 x 3 matrix as 3 x 3, which leaves z alone if it did not name it."""
    result = np.eye(3)
    result[: len(matrix), : len(matrix)] = matrix
    return result
