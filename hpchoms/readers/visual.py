"""Meshes whose tags and fibre directions are named arrays: VTK's, through VTK, and XDMF, through meshio."""

import io
import re
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

import numpy as np

from hpchoms.arrays import Array
from hpchoms.errors import InputError
from hpchoms.readers.orientation import as_pairs, not_unit
from hpchoms.readers.raw import KINDS, RawMesh, Wanted, check_counts
from hpchoms.readers.tags import VECTOR_WIDTHS, choose_directions, choose_tags, likely_directions
from hpchoms.readers.vtk_library import arrays_in, complaints_raised, head_of, reader_of

# VTK's linear, quadratic and Lagrange cells. A pixel and a voxel number their corners row by row.
_CODES = {
    "vertex": (1, 2),
    "line": (3, 21, 68),
    "triangle": (5, 22, 34, 69),
    "quad": (8, 9, 23, 28, 70),
    "tetra": (10, 24, 71),
    "hexahedron": (11, 12, 25, 29, 33, 72),
    "wedge": (13, 26, 32, 73),
    "pyramid": (14, 27, 74),
}
_KINDS = {code: kind for kind, codes in _CODES.items() for code in codes}
_ROW_BY_ROW = {8: [0, 1, 3, 2], 11: [0, 1, 3, 2, 4, 5, 7, 6]}
_POLYGON = 7


def read_vtk(path: Path, wanted: Wanted) -> RawMesh:
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkFiltersCore import vtkAppendFilter

    _check_header(path)
    with complaints_raised():
        reader = reader_of(path)
        reader.Update()
    grid = reader.GetOutput()
    if grid is None or not grid.GetNumberOfCells():
        raise ValueError("it has no cells, or is cut short")
    names = {(int(v[1]), int(v[0])): name for name, v in arrays_in(grid.GetFieldData()).items() if v.shape == (2,)}
    if not grid.IsA("vtkUnstructuredGrid"):
        listing = vtkAppendFilter()
        listing.SetOutputPointsPrecision(listing.DOUBLE_PRECISION)
        listing.AddInputData(grid)
        listing.Update()
        grid = listing.GetOutput()
    mesh = RawMesh(vtk_to_numpy(grid.GetPoints().GetData()).astype(float), overlaps=True)
    offsets, nodes = map(vtk_to_numpy, (grid.GetCells().GetOffsetsArray(), grid.GetCells().GetConnectivityArray()))
    cell_types = getattr(grid, "GetCellTypesArray", grid.GetCellTypes)  # renamed in VTK 9.6
    codes, sizes = vtk_to_numpy(cell_types()).astype(int), np.diff(offsets)
    codes[(codes == _POLYGON) & (sizes == 3)], codes[(codes == _POLYGON) & (sizes == 4)] = 5, 9
    order = np.argsort(codes, kind="stable")
    for code in np.unique(codes).tolist():
        if code not in _KINDS:
            raise ValueError(f"its cells of VTK's type {code} are not supported; apply Tetrahedralize in ParaView")
        cells = np.flatnonzero(codes == code)
        corners = _ROW_BY_ROW.get(code) or np.arange(sizes[cells].min())
        mesh.add(_KINDS[code], nodes[offsets[cells, None] + corners], cells + 1)
    arrays = {name: values[order] for name, values in arrays_in(grid.GetCellData()).items()}
    _use_arrays(mesh, arrays, arrays_in(grid.GetPointData()), names, wanted, path)
    return mesh


def read_xdmf(path: Path, wanted: Wanted) -> RawMesh:
    import meshio

    if len(re.findall(r"<Grid\b", path.read_text(errors="replace"))) > 1:
        raise ValueError("it has several grids. Open it in ParaView, and save the one with the tags as .vtu")
    with redirect_stdout(io.StringIO()) as said, redirect_stderr(said):
        try:
            data = meshio.xdmf.read(str(path))  # which raises, where meshio.read prints and exits
        except meshio.ReadError as error:
            raise ValueError(str(error)) from None
    mesh = RawMesh(np.asarray(data.points, float))
    for block in data.cells:
        kind = block.type.rstrip("0123456789")
        if kind not in KINDS:
            raise ValueError(f"elements of type {block.type} are not supported")
        mesh.add(kind, block.data)
    arrays = {name: np.concatenate(parts) for name, parts in data.cell_data.items()}
    names = {(int(v[1]), int(v[0])): name for name, v in data.field_data.items() if np.shape(v) == (2,)}
    _use_arrays(mesh, arrays, data.point_data, names, wanted, path)
    return mesh


def xdmf_sources(path: Path) -> list[Path]:
    text = path.read_text(errors="replace")
    names = re.findall(r">\s*([^<>:]+):[^<>]*</DataItem", text)
    names += re.findall(r"""Format=["']Binary[^>]*>\s*([^<>]+?)\s*</DataItem""", text)
    return [path, *(path.parent / name for name in sorted(set(names)))]


def _check_header(path: Path) -> None:
    head = head_of(path)
    if found := re.search(rb"""(?m)(?:NumberOfPoints=["']|^POINTS)\s*(\d+)""", head):
        check_counts(path, int(found[1]))
    elif found := re.search(rb"""(?m)WholeExtent=["']([-\d\s]+)|^DIMENSIONS([\d ]+)""", head):
        extent = np.array((found[1] or found[2]).split(), float)
        check_counts(path, np.prod(np.diff(extent)[::2] + 1 if found[1] else extent))


def _use_arrays(
    mesh: RawMesh,
    at_cells: dict[str, Array],
    at_nodes: dict[str, Array],
    names: dict[tuple[int, int], str],
    wanted: Wanted,
    path: Path,
) -> None:
    """`names` are those of the tags, by dimension and tag."""
    whole = {
        name: values.ravel()
        for name, values in at_cells.items()
        if values.size == mesh.count and (values == np.rint(values)).all()
    }
    name, notes = choose_tags(list(whole), wanted.tags, path, wanted.tags_key)
    mesh.notes += notes
    if name is not None:
        dimensions, mesh.tags_from = mesh.dimensions(), f"in the array '{name}'"
        for dim in np.unique(dimensions):
            own = {tag: word for (of, tag), word in names.items() if of == dim}
            mesh.group_by(whole[name][dimensions == dim], np.flatnonzero(dimensions == dim), own)
    arrays = {name: values.reshape(len(values), -1) for name, values in (at_nodes | at_cells).items()}
    mesh.vectors = [name for name, values in arrays.items() if values.shape[1] in VECTOR_WIDTHS]
    likely = likely_directions(mesh.vectors)
    if wanted.orientation is False or (wanted.orientation is None and len(likely) != 1):
        return
    name = choose_directions(mesh.vectors, wanted.orientation or likely[0], path)
    assert name is not None
    mesh.directions_from = f"the array '{name}' of {path.name}"
    if name not in at_cells and arrays[name].shape[1] > 3:
        raise InputError(f"{mesh.directions_from} gives several axes at each node. Give them for each element.")
    pairs = as_pairs(arrays[name], mesh.directions_from)
    mesh.notes += not_unit(np.linalg.norm(pairs[:, 0], axis=1), mesh.directions_from)
    mesh.directions = pairs if name in at_cells else _from_nodes(mesh, pairs[:, 0])


def _from_nodes(mesh: RawMesh, directions: Array) -> Array:
    """A fibre has no sense, so the mean of an element's corners is the principal axis of their outer products."""
    pairs = np.zeros((mesh.count, 2, 3))
    for _, chosen, nodes in mesh.blocks_of(np.arange(mesh.count)):
        sizes, axes = np.linalg.eigh(np.einsum("eci,ecj->eij", directions[nodes], directions[nodes]))
        pairs[chosen, 0] = axes[:, :, -1] * (sizes[:, -1:] > 0)
    return pairs
