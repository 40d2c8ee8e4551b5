"""VTK's images: .vti, and legacy files of structured points or an even rectilinear grid."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from hpchoms.arrays import Array
from hpchoms.errors import InputError
from hpchoms.mesh.simplex import Note
from hpchoms.readers.images.stored import Box, Request, StoredImage, check_size, placed
from hpchoms.readers.tags import VECTOR_WIDTHS, choose_directions, choose_tags
from hpchoms.readers.vtk_library import arrays_in, complaints_raised, head_of, reader_of

EVEN = 1e-3  # how far a rectilinear grid's steps may differ: its coordinates are often rounded


def open_vtk(path: Path, request: Request) -> StoredImage:
    """A value at each cell or at each point is a voxel."""
    extent = _extent(path)
    check_size(path, np.maximum(np.diff(extent).ravel(), 1).tolist())
    reader, streamed = reader_of(path), path.suffix.lower() == ".vti"

    def load(low: int, high: int) -> Any:
        """The points from low to high along z, counted from 0; a legacy file comes whole."""
        with complaints_raised():
            if streamed:
                reader.UpdateExtent((*extent[:2].ravel().tolist(), *(extent[2, 0] + [low, high]).tolist()))
            else:
                reader.Update()
        return reader.GetOutput()

    depth = int(np.ptp(extent[2]))
    sample = load(0, min(depth, 1))
    at_cells = arrays_in(sample.GetCellData())
    arrays = arrays_in(sample.GetPointData()) | at_cells
    vectors = [name for name, values in arrays.items() if values.ndim == 2 and values.shape[1] in VECTOR_WIDTHS]
    notes: list[Note]
    if request.vectors:
        name, notes = choose_directions(vectors, request.array, path), []
    else:
        scalars = [name for name, values in arrays.items() if values.ndim == 1]
        name, notes = choose_tags(scalars, request.array, path, "cell.tags")
    if name is None:
        raise ValueError("it has no array of values, or is cut short")
    in_cells = name in at_cells
    counts = np.maximum(np.diff(extent).ravel() + (0 if in_cells else 1), 1)
    shape = (*counts[::-1].tolist(), *arrays[name].shape[1:])
    geometry = placed(path, _steps(sample, path)[::-1], request.vectors)
    notes += geometry.pop("notes", ())
    if streamed:
        for selection in (reader.GetCellDataArraySelection(), reader.GetPointDataArraySelection()):
            selection.DisableAllArrays()
            selection.EnableArray(name)

    def read(box: Box) -> Array:
        start, stop, _ = box[0].indices(shape[0])
        data = load(start, min(stop if in_cells else stop - 1, depth))
        values = arrays_in(data.GetCellData() if in_cells else data.GetPointData())[name].reshape(-1, *shape[1:])
        first = data.GetExtent()[4] - extent[2, 0] if streamed else 0
        return values[(slice(start - first, stop - first), *box[1:])].copy()

    return StoredImage(shape, arrays[name].dtype, read, notes=tuple(notes), vectors=tuple(vectors), **geometry)


def _extent(path: Path) -> Array:
    """The first and last point along x, y and z, from the header."""
    head = head_of(path)
    if found := re.search(rb"""WholeExtent\s*=\s*["']([-\d\s]+)""", head):
        return np.array(found[1].split(), np.int64).reshape(3, 2)
    kind = re.search(rb"(?im)^\s*DATASET\s+(\w+)", head)
    if kind and kind[1].upper() not in (b"STRUCTURED_POINTS", b"RECTILINEAR_GRID"):
        raise InputError(f"{path} holds a mesh, not an image. Give it as cell.mesh.")
    if found := re.search(rb"(?im)^\s*DIMENSIONS\s+(\d+)\s+(\d+)\s+(\d+)", head):
        return np.array([[0, int(count) - 1] for count in found.groups()])
    raise ValueError("its header does not give its size")


def _steps(data: Any, path: Path) -> Array:
    """From one voxel to the next along each of the image's axes."""
    from vtkmodules.util.numpy_support import vtk_to_numpy

    if data.IsA("vtkImageData"):
        cosines = [[data.GetDirectionMatrix().GetElement(row, axis) for row in range(3)] for axis in range(3)]
        # 2D images often give 0 for the spacing that they lack.
        spacing = [step or float(n == 1) for step, n in zip(data.GetSpacing(), data.GetDimensions(), strict=True)]
        return np.array(cosines) * np.array(spacing)[:, None]
    spacing = []
    for axis in "XYZ":
        steps = np.diff(vtk_to_numpy(getattr(data, f"Get{axis}Coordinates")()).astype(float))
        if len(steps) and np.ptp(steps) > EVEN * abs(steps.mean()):
            raise InputError(f"{path} has voxels of several sizes along {axis.lower()}. Give it as cell.mesh.")
        spacing.append(steps.mean() if len(steps) else 1.0)
    return np.diag(spacing)
