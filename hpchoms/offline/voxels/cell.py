"""An image's cell as it is stored: its voxels, from which the mesh is built when something asks for it."""

from collections.abc import Mapping
from dataclasses import replace
from math import factorial, prod
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from hpchoms.arrays import Array
from hpchoms.case import Case
from hpchoms.case.phase_laws import phase_interfaces
from hpchoms.cells.mirror import doubled_along, without_coupling
from hpchoms.cells.packing import remarks
from hpchoms.cells.voxels import VoxelImage, open_voxels
from hpchoms.errors import InputError
from hpchoms.io.hdf5 import Reader, new_file
from hpchoms.mesh.limits import MAX_NODES
from hpchoms.mesh.periodic import CellMesh, Ties
from hpchoms.mesh.simplex import Mesh
from hpchoms.mesh.structured import unit_grid
from hpchoms.offline.voxels.effort import check_memory
from hpchoms.offline.voxels.grid import Grid, grid_axes
from hpchoms.offline.voxels.nodes import Nodes, at_corners
from hpchoms.offline.voxels.reading import Voxels, read_voxels, slab_of
from hpchoms.offline.voxels.slab import OWN
from hpchoms.parallel.collective import summed, together


def is_grid(case: Case) -> bool:
    """Whether the case's cell is an image whose problems can be solved on its grid."""
    cell, periodic = case.cell, case.preset.cell_faces == "periodic"
    return bool(cell and cell.image and not cell.refine and periodic and not phase_interfaces(case))


def open_grid(case: Case, comm: MPI.Intracomm, *, first_order: bool) -> VoxelImage:
    """The voxels to solve, from the image's header. Raises InputError if the job lacks the memory. Collective."""
    image = together(comm, lambda: open_voxels(case))
    image = replace(image, mirror=image.mirror and (case.pores_radiate or not first_order))
    check_memory(image.shape, comm, functions=not first_order, oriented=image.oriented)
    return image


def write_grid(case: Case, image: VoxelImage, comm: MPI.Intracomm, path: Path, notes: Mapping[str, Any]) -> None:
    """Read the image, and store its voxels as (z, y, x) arrays with these notes and more. Collective."""
    voxels, dim = read_voxels(case, image, comm), len(image.shape)
    slab, fields = voxels.slab, {"voxel_phases": voxels.phases}
    shape = tuple((1 + voxels.sample) * n for n in image.shape)
    if voxels.sample:  # exact without pores
        nodes = round(prod(n + 1 for n in shape) * voxels.fractions.sum())
    else:
        nodes = Nodes(slab, dim, (voxels.fractions > 0)[voxels.phases]).total
    described = {
        "grid": shape,
        "nodes": nodes,
        "elements": round(voxels.fractions.sum() * prod(shape)) * factorial(dim),
        "matching": True,
        "proportions": (image.edges / image.edges[0]).tolist(),
        "fractions": voxels.fractions.tolist(),
        "remarks": [(note.text, note.warning) for note in voxels.notes],
    }
    if voxels.sample:
        described["sample"] = image.shape
    if voxels.voids.any():
        described |= {"voids": voxels.voids.tolist(), "conducting": voxels.conducting.tolist()}
    if voxels.axes is not None:
        fields["voxel_axes"] = voxels.axes
        described |= {"oriented": True, "turning": (_frame_moments(voxels, dim) / prod(image.shape)).tolist()}
    if voxels.bodies is not None:
        fields["voxel_bodies"], described["separate"] = voxels.bodies, True
    described["cell_arrays"] = list(fields)
    shapes = {name: ((slab.extents[2], *field.shape[1:]), field.dtype) for name, field in fields.items()}
    with new_file(path, comm, "cell", shapes, {**notes, **described}) as file:
        for name, field in fields.items():
            file.put(name, field[OWN], slab.start)


def stored_grid(file: Reader, period: Array, comm: MPI.Intracomm) -> Grid:
    """This rank's slab of a stored cell. Collective."""
    sample = "sample" in file.notes
    slab = slab_of(tuple(n + sample for n in file.notes["sample" if sample else "grid"]), comm)
    planes = np.arange(slab.start - 1, slab.start + slab.planes + 1) % slab.extents[2]
    return Grid(
        slab,
        period / period.max() / (1 + sample),
        np.array(file.notes["fractions"]),
        file["voxel_phases"][planes],
        file["voxel_axes"][planes] if file.notes.get("oriented") else None,
        file["voxel_bodies"][planes] if file.notes.get("separate") else None,
        sample,
    )


def check_meshable(notes: Mapping[str, Any]) -> None:
    """Raises InputError for a stored cell that is too large for anything but the offline stage."""
    if "grid" in notes and prod(n + 1 for n in notes["grid"]) > MAX_NODES:
        raise InputError(
            f"the cell has {' x '.join(map(str, notes['grid']))} voxels, and micro fields need its mesh, whose limit "
            f"is {MAX_NODES:,} nodes. Raise cell.coarsen or crop the image. The offline stage alone has no such limit."
        )


def stored_mesh(file: Reader) -> Mesh:
    """The simplices of a stored cell, with the nodes in the order of its functions. Not collective."""
    check_meshable(notes := file.notes)
    phases = _cell_voxels(file, "voxel_phases")
    dim, pieces = len(notes["grid"]), factorial(len(notes["grid"]))
    mirrored = unit_grid(notes["grid"][::-1])
    axes = None
    if notes.get("oriented"):
        along, frames = grid_axes(dim), _cell_voxels(file, "voxel_axes").reshape(-1, 3, 3)
        axes = np.repeat(frames[:, along][:, :, along].astype(float), pieces, axis=0)
    # Swapping x with the last axis turns each simplex inside out, and swapping two of its corners turns it back.
    mirrored.elements[:, [-2, -1]] = mirrored.elements[:, [-1, -2]]
    mesh = replace(
        mirrored,
        points=np.ascontiguousarray(mirrored.points[:, ::-1]),
        phases=np.repeat(phases.ravel().astype(np.int32), pieces),
        tags=2 * (dim - 1 - mirrored.tags // 2) + mirrored.tags % 2,
        axes=axes,
        notes=remarks(notes),
    )
    return _without_voids(mesh, file) if "voids" in notes else mesh


def _cell_voxels(file: Reader, name: str) -> Array:
    """A stored field, of the whole cell though only a sample is stored."""
    values = file[name]
    for along in grid_axes(len(file.notes["grid"])) if "sample" in file.notes else ():
        values = doubled_along(np.delete(values, -1, 2 - along), 2 - along, along if values.ndim > 3 else None)
    return values


def _without_voids(full: Mesh, file: Reader) -> CellMesh:
    from hpchoms.cells.faces import face_facets

    notes, dim = file.notes, full.dim
    mesh, nodes = full.part((np.array(notes["fractions"]) > 0)[full.phases], np.zeros(len(full.facets), bool))
    facets, tags, _ = face_facets(mesh.points, mesh.elements)
    shape = notes["grid"][::-1]
    wrapped = np.ravel_multi_index(np.unravel_index(nodes, np.add(shape, 1)), shape, mode="wrap")
    unknowns, images = np.unique(wrapped, return_inverse=True)
    bodies = np.zeros(len(nodes), np.int32)
    if notes.get("separate"):
        bodies = at_corners(file["voxel_bodies"], dim).ravel()[nodes]
    return CellMesh(
        **vars(replace(mesh, facets=facets, tags=tags)),
        ties=Ties(
            np.arange(len(nodes) + 1, dtype=np.int32), images.astype(np.int32), np.ones(len(nodes)), len(unknowns), True
        ),
        normals=np.empty((0, dim)),
        bodies=bodies,
        conducting=np.array(notes["conducting"]),
        voids=np.array(notes["voids"]),
        radiant="radiation" in notes,
    )


def _frame_moments(voxels: Voxels, dim: int) -> Array:
    """[p, a, i, b, j]: the sum of R_ai R_bj over a phase's axes R, from which the mean of its tensor follows."""
    assert voxels.axes is not None
    result, along = np.zeros((len(voxels.fractions), 9, 9)), grid_axes(dim)
    for phases, axes in zip(voxels.phases[OWN], voxels.axes[OWN], strict=True):
        for phase in np.flatnonzero(voxels.fractions):
            own = axes[phases == phase].reshape(-1, 9).astype(float)
            result[phase] += own.T @ own
    result = result.reshape(-1, 3, 3, 3, 3)[np.ix_(range(len(result)), along, along, along, along)]
    return summed(voxels.slab.comm, without_coupling(result) if voxels.sample else result)
