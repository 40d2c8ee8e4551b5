"""Choosing the reader of an image, and seeing the image along x, y and z."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hpchoms.arrays import Array
from hpchoms.errors import InputError
from hpchoms.mesh.simplex import Note
from hpchoms.readers.conversion import unknown_ending
from hpchoms.readers.images.arrays import open_hdf5, open_npy, open_raw
from hpchoms.readers.images.headed import open_metaimage, open_nrrd
from hpchoms.readers.images.slices import PICTURES, TIFF, open_folder, open_picture
from hpchoms.readers.images.stored import COMPONENTS, Box, Request, StoredImage, check_size, size_of
from hpchoms.readers.images.tiff import open_tiff
from hpchoms.readers.images.vtk import open_vtk
from hpchoms.readers.raw import reading
from hpchoms.readers.tags import VECTOR_WIDTHS

_Reader = tuple[str, Callable[[Path, Request], StoredImage]]
READERS: dict[str, _Reader] = {
    **dict.fromkeys(TIFF, ("a TIFF image", open_tiff)),
    **dict.fromkeys(PICTURES, ("a picture", open_picture)),
    ".npy": ("a NumPy array", open_npy),
    **dict.fromkeys((".h5", ".hdf5", ".hdf", ".dream3d"), ("an HDF5 file", open_hdf5)),
    **dict.fromkeys((".vti", ".vtr", ".vtk"), ("a VTK image", open_vtk)),
    **dict.fromkeys((".mhd", ".mha"), ("a MetaImage", open_metaimage)),
    **dict.fromkeys((".nrrd", ".nhdr"), ("an NRRD image", open_nrrd)),
    ".raw": ("raw voxels", open_raw),
}
CUBIC = 1e-4  # spacings this close are one number, rounded in several ways


@dataclass(frozen=True, eq=False)
class Image:
    """A stored image with its axes in the order x, y, z, and then any components."""

    path: Path
    stored: StoredImage
    order: tuple[int, ...]  # the stored axis of each; the others have length 1
    dim: int
    notes: tuple[Note, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.stored.shape[axis] for axis in self.order[: self.dim])

    @property
    def spacing(self) -> Array:
        """As stated, in the file's unit; ones for cubes."""
        sizes = np.array([self.stored.spacing[axis] if self.stored.spacing else 1.0 for axis in self.order[: self.dim]])
        if not (np.isfinite(sizes).all() and sizes.min() > 0):
            raise InputError(f"{self.path} states a voxel spacing that is not a positive number. Correct it.")
        return sizes if np.ptp(sizes) > CUBIC * sizes.max() else np.ones(self.dim)

    @property
    def rearranged(self) -> bool:
        """Whether the file states directions that swap, reverse or turn its axes."""
        return bool(
            self.stored.reversed or self.stored.frame is not None or self.stored.axes and self.slowest != self.dim - 1
        )

    @property
    def slowest(self) -> int:
        """The axis across which the file is cheapest to cut."""
        return int(np.argmin(self.order[: self.dim]))

    def read(self, box: Box) -> Array:
        """`box` has a slice with a start and a stop for each of x, y and z."""
        wanted = [slice(0, n) for n in self.stored.shape]
        for axis, part in zip(self.order, box, strict=False):
            n = self.stored.shape[axis]
            wanted[axis] = slice(n - part.stop, n - part.start) if axis in self.stored.reversed else part
        with reading(self.path, "an image", folders=True):
            values = np.flip(self.stored.read(tuple(wanted)), self.stored.reversed)
        others = [axis for axis in range(values.ndim) if axis not in self.order]
        values = values.transpose([*others, *self.order])[(0,) * len(others)]
        if (frame := self.stored.frame) is None or values.ndim == self.dim:
            return values
        width = min(values.shape[-1], 3)
        return (values.reshape(*values.shape[:-1], -1, width) @ frame.T[:width]).reshape(*values.shape[:-1], -1)


def open_stored(path: Path, request: Request) -> StoredImage:
    if path.is_dir():
        reader: _Reader = ("a folder of slices", open_folder)
    elif path.suffix.lower() in READERS and not (request.shape and path.suffix.lower() != ".raw"):
        reader = READERS[path.suffix.lower()]
    elif path.suffix.lower() in READERS:
        raise InputError(f"{path} states its own size. Remove cell.shape.")
    elif request.shape:
        reader = READERS[".raw"]
    else:
        raise unknown_ending(path, "an image", READERS)
    with reading(path, reader[0], folders=True):
        return reader[1](path, request)


def open_image(path: Path, request: Request, dim: int | None) -> Image:
    """Its size is checked from the header, before anything large is read. `dim` is the case's, if it has one."""
    stored = open_stored(path, request)
    if np.dtype(stored.dtype).kind not in "biuf":
        raise InputError(f"{path} holds values of type {stored.dtype}, not labels or grey levels.")
    last = _component_axis(stored, path) if request.vectors else []
    spatial = [axis for axis in range(len(stored.shape)) if axis not in last]
    check_size(path, [stored.shape[axis] for axis in spatial])
    dim = len(request.axes) if request.axes else dim
    while len(spatial) > (dim or 2) and (single := [axis for axis in spatial if stored.shape[axis] == 1]):
        spatial.remove(min(single, key=lambda axis: _keeping_rank(stored, axis, spatial)))
    if len(spatial) not in ((dim,) if dim else (2, 3)):
        wanted = f"the case is {dim}D" if dim else "an image has two or three axes"
        raise InputError(f"{path} holds {size_of(stored.shape)} values, but {wanted}.")
    stated = "".join(stored.axes[axis] for axis in spatial) if stored.axes else ""
    if COMPONENTS in stated and not request.axes:
        raise InputError(f"{path} has several values for each voxel. Save one channel of labels or grey levels.")
    usual, notes = "zyx"[-len(spatial) :], list(stored.notes)
    if len(set(stated) & set("xyz")) != len(spatial):
        stated = usual
    axes = request.axes or stated
    if axes == stated != usual:
        notes.append(Note(f"{path.name} states its axes as {stated}, slowest first."))
    elif stated not in (axes, usual):
        notes.append(Note(f'{path.name} states its axes as {stated}, but "{axes}" is taken as asked.', warning=True))
    order = [spatial[axes.index(letter)] for letter in sorted(axes)]
    return Image(path, stored, (*order, *last), len(spatial), tuple(notes))


def _keeping_rank(stored: StoredImage, axis: int, spatial: list[int]) -> tuple[int, bool]:
    """Of the axes of length 1, one that is not in space goes first, then z; with no names, a trailing one."""
    return ("zyx".find(stored.axes[axis]), False) if stored.axes else (0, axis != spatial[-1])


def _component_axis(stored: StoredImage, path: Path) -> list[int]:
    if stored.axes and COMPONENTS in stored.axes:
        candidates = [stored.axes.index(COMPONENTS)]
    else:
        candidates = [len(stored.shape) - 1, 0] if len(stored.shape) > 2 else []
    for axis in candidates:
        if stored.shape[axis] in VECTOR_WIDTHS:
            return [axis]
    raise InputError(f"{path} holds {size_of(stored.shape)} values, not a direction (x, y, z) for each voxel.")
