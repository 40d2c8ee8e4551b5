"""Plain arrays: .npy, raw bytes, and HDF5 with what DREAM.3D, Fiji, ilastik and FANS say of a dataset."""

import json
import re
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from hpchoms.arrays import Array
from hpchoms.errors import InputError
from hpchoms.mesh.simplex import Note
from hpchoms.readers.images.stored import Box, Request, StoredImage, check_size, mapped, size_of
from hpchoms.readers.images.units import SPACING_WORDS
from hpchoms.readers.tags import DIRECTION_NAMES, VECTOR_WIDTHS


def open_npy(path: Path, request: Request) -> StoredImage:
    array = np.lib.format.open_memmap(path, mode="r")  # which never unpickles
    order = "C" if array.flags.c_contiguous else "F"
    return StoredImage(array.shape, array.dtype, mapped(path, array.shape, array.dtype, array.offset, order))


def open_raw(path: Path, request: Request) -> StoredImage:
    if request.shape is None:
        header = next((other for other in map(path.with_suffix, (".mhd", ".nhdr")) if other.exists()), None)
        advice = f"Name its header, {header.name}, instead" if header else "Give cell.shape = [nx, ny, nz]"
        raise InputError(f"{path} does not state its size. {advice}.")
    shape = tuple(request.shape["xyz".index(axis)] for axis in request.axes or "zyx"[-len(request.shape) :])
    check_size(path, shape)
    dtype, size = np.dtype(request.dtype or "uint8"), path.stat().st_size
    if size != prod(shape) * dtype.itemsize:
        raise InputError(
            f"{path} has {size:,} bytes, but {size_of(request.shape)} voxels of type {dtype.name} make "
            f"{prod(shape) * dtype.itemsize:,}. Check cell.shape and cell.dtype. Is the file cut short?"
        )
    return StoredImage(shape, dtype, mapped(path, shape, dtype, 0))


def open_hdf5(path: Path, request: Request) -> StoredImage:
    import h5py

    with h5py.File(path, "r", locking=False) as file:
        item, notes = _dataset(file, path, request)
        name, shape = item.name, item.shape
        counts, spacing = _dream3d_geometry(item)
        flat = counts is not None and item.ndim < 3 and shape[0] == prod(counts)
        if counts is not None and flat:  # old versions list the voxels in one row
            shape = counts + shape[1:]
        if "element_size_um" in item.attrs:  # Fiji's and ilastik's, z first
            spacing = tuple(np.ravel(item.attrs["element_size_um"]).tolist())
        axes, tags = _stated_axes(item), _axis_tags(item)
        if spacing is None and all(tags.get(axis) for axis in tags.keys() & set("xyz")) and "x" in tags:
            spacing = tuple(tags[axis] for axis in "zyx" if axis in tags)
        doubt = "" if spacing else _unread_spacing(item)
        revised = spacing is not None and (bool(tags) or "_SPACING" in item.parent.parent.attrs)
        if spacing is not None:
            sizes = dict(zip("xyz", spacing[::-1], strict=False))
            spacing = tuple(sizes.get(axis, 1.0) for axis in (axes or "zyx"[-len(shape) :].ljust(len(shape))))
        vectors = tuple(
            other.name
            for other in item.parent.values()
            if getattr(other, "ndim", 0) > 2
            and other.shape[-1] in VECTOR_WIDTHS
            and other.shape[:-1] in (shape, shape[:-1] if shape[-1:] == (1,) else None)
        )
        dtype = item.dtype

    def read(box: Box) -> Array:
        with h5py.File(path, "r", locking=False) as file:
            return file[name][()].reshape(shape)[box] if flat else file[name][box]

    return StoredImage(shape, dtype, read, axes, spacing, notes=notes, vectors=vectors, doubt=doubt, revised=revised)


def _dataset(file: Any, path: Path, request: Request) -> tuple[Any, tuple[Note, ...]]:
    import h5py

    if request.array and isinstance(item := file.get(request.array), h5py.Dataset):
        return item, ()
    names: list[str] = []
    file.visit(names.append)
    images = [f"/{name}" for name in names if getattr(file[name], "ndim", 0) >= 2]
    if request.array:
        found = [name for name in images if name.endswith("/" + request.array)]
    elif len(images) == 1:
        return file[images[0]], ()
    elif request.vectors:
        found = [name for name in images if re.search(DIRECTION_NAMES, name.rpartition("/")[2])]
    else:  # DREAM.3D's own name; it gives features an array of phases too
        found = [name for name in images if name.endswith("/Phases") and file[name].ndim > 2]
    if len(found) == 1:
        return file[found[0]], (Note(f"{path.name}: read the dataset {found[0]}."),)
    problem = f"has no dataset '{request.array}'" if request.array else f"holds {len(images)} images"
    advice = "Keep the directions in a file of their own, or name" if request.vectors else "Set cell.dataset to"
    raise InputError(f"{path} {problem}." + (f" {advice} one of: {', '.join(images[:20])}." if images else ""))


def _dream3d_geometry(item: Any) -> tuple[tuple[int, ...] | None, tuple[float, ...] | None]:
    """The voxel counts and the spacing, z first, as versions 6, 4 and NX store them."""
    container = item.parent.parent
    places = (
        (container.get("_SIMPL_GEOMETRY", {}), "DIMENSIONS", "SPACING"),
        (container, "DIMENSIONS", "SPACING"),
        (container.attrs, "_DIMENSIONS", "_SPACING"),
        (container.attrs, "_dimensions", "_spacing"),
    )
    for place, counts, spacing in places:
        if spacing in place:
            stated = tuple(np.ravel(place[counts])[::-1].tolist()) if counts in place else None
            return stated, tuple(np.ravel(place[spacing])[::-1].tolist())
    return None, None


def _unread_spacing(item: Any) -> str:
    """A `StoredImage.doubt` about attributes, small arrays and coordinates that other programs put beside it."""
    groups = [item.parent, item.parent.parent, item.parent.parent.get("_SIMPL_GEOMETRY", item.file)]
    names = [*item.attrs, *(name for group in groups for name in (*group.attrs, *group))]
    found = [
        name for name in names if SPACING_WORDS.search(name) or re.search(r"(?i)^(_?[xyz] ?bounds|scales?$)", name)
    ]
    found += ["its dimension scales"] * any(len(dimension) for dimension in item.dims)
    return f"may state a voxel size in {', '.join(dict.fromkeys(found))}, which is not read" if found else ""


def _axis_tags(item: Any) -> dict[str, float]:
    """ilastik's axes in their order, each with its spacing or 0."""
    axes = json.loads(item.attrs["axistags"])["axes"] if "axistags" in item.attrs else []
    return {axis["key"]: axis.get("resolution", 0) for axis in axes}


def _stated_axes(item: Any) -> str | None:
    if tags := _axis_tags(item):
        axes = "".join(tags)
    elif "permute_order" in item.attrs:  # FANS
        axes = "".join(np.ravel(item.attrs["permute_order"]).astype(str))
    else:
        axes = "".join(dimension.label for dimension in item.dims)
    axes = axes.lower()
    return axes if len(axes) == item.ndim and {"x", "y"} <= set(axes) else None
