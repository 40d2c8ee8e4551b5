"""Voxel images: TIFF stacks, HDF5 datasets and .npy arrays."""

import logging
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from logging.handlers import BufferingHandler
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from hpchoms.arrays import Array
from hpchoms.errors import InputError
from hpchoms.mesh.cad.session import silenced
from hpchoms.mesh.limits import MAX_NODES, MAX_VOXELS
from hpchoms.mesh.readers.raw import reading

_HDF5 = (".h5", ".hdf5", ".hdf")


def read_image(path: Path, dataset: str | None, axes: str | None, coarsen: int) -> Array:
    """The array as it is stored. Its size is checked from the header, before anything large is read."""
    suffix = path.suffix.lower()
    if suffix in (".tif", ".tiff"):
        with reading(path, "a TIFF image"), _tiff_damage_raised():
            return _read_tiff(path, axes, coarsen)
    if suffix in _HDF5:
        with reading(path, "an HDF5 file"):
            return _read_hdf5(path, dataset, coarsen)
    if suffix == ".npy":
        with reading(path, "a NumPy array"):
            image = np.lib.format.open_memmap(path, mode="r")  # which never unpickles
            _check_header(path, image.shape, image.dtype, coarsen)
            return np.array(image)
    raise InputError(f"{path}: the name of an image must end in .tif, .tiff, .npy, {', '.join(_HDF5)}.")


def _check_header(path: Path, shape: Sequence[int], dtype: Any, coarsen: int) -> None:
    size = " x ".join(map(str, shape))
    if np.dtype(dtype).kind not in "biuf":
        raise InputError(f"{path} holds values of type {dtype}, not labels or grey levels.")
    if not prod(shape):
        raise InputError(f"{path} has {size} voxels, which is none.")
    if prod(shape) > MAX_VOXELS:
        raise InputError(f"{path} has {size} voxels, and the limit is {MAX_VOXELS:,}. Crop it.")
    enough = coarsen
    while prod(n / enough + 1 for n in shape if n > 1) > MAX_NODES:
        enough += 1
    if enough > coarsen:
        raise InputError(
            f"{path} has {size} voxels, and the limit for a cell is {MAX_NODES:,} nodes. "
            f"Set cell.coarsen to {enough} or more, or crop it."
        )


def _read_hdf5(path: Path, dataset: str | None, coarsen: int) -> Array:
    import h5py

    with h5py.File(path, "r") as file:
        item = file.get(dataset) if dataset else None
        if not isinstance(item, h5py.Dataset):
            names: list[str] = []
            file.visit(names.append)
            images = [f"/{name}" for name in names if getattr(file[name], "ndim", 0) >= 2]
            if dataset or len(images) != 1:
                problem = f"has no dataset '{dataset}'" if dataset else f"holds {len(images)} images"
                advice = f" Set cell.dataset to one of: {', '.join(images[:20])}." if images else ""
                raise InputError(f"{path} {problem}.{advice}")
            item = file[images[0]]
        _check_header(path, item.shape, item.dtype, coarsen)
        return np.asarray(item[()])


def _read_tiff(path: Path, axes: str | None, coarsen: int) -> Array:
    import tifffile

    with tifffile.TiffFile(path) as file:
        first, count = file.series[0], len(file.series)  # pages saved one by one are a series each
        if any(series.shape != first.shape for series in file.series):
            raise ValueError("its pages differ in size")
        shape = first.shape if count == 1 else (count, *first.shape)
        coloured = first.axes.endswith("S") and len(axes or "") != len(shape)
        _check_header(path, shape[:-1] if coloured else shape, first.dtype, coarsen)
        if first.keyframe.compression in tifffile.TIFF.DECOMPRESSORS:
            image = np.stack([series.asarray(maxworkers=1) for series in file.series]).reshape(shape)
        else:
            image = _decode_with_pillow(path).reshape(shape)
    if coloured and (image[..., :3] != image[..., :1]).any():
        raise InputError(
            f"{path} is a colour image. Save it with labels or grey levels; "
            f"if its {shape[-1]} channels are really an axis, say so with cell.axes."
        )
    return image[..., 0] if coloured else image


def _decode_with_pillow(path: Path) -> Array:
    """tifffile needs a large extra package for LZW, which many programs save by default."""
    from PIL import Image, ImageSequence

    with silenced(), Image.open(path) as file:
        return np.stack([np.array(page) for page in ImageSequence.Iterator(file)])


@contextmanager
def _tiff_damage_raised() -> Iterator[None]:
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
