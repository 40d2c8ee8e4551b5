"""A stored or rebuilt field in a flat box. Nothing here is collective."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from mpi4py import MPI

from hpchoms.arrays import Array
from hpchoms.io.hdf5 import Reader
from hpchoms.io.series import Series
from hpchoms.mesh.simplex import Mesh
from hpchoms.micro.cutout import Cutout
from hpchoms.micro.export import export
from hpchoms.micro.polish import Polisher
from hpchoms.model.part import PartSolution
from hpchoms.report.closeup import Place

_CHUNK = 250_000  # elements read at a time
_HAIR = 1e-9  # of the box: keeps its plane off the nodes


@dataclass(frozen=True, eq=False)
class Slice:
    points: Array  # with all of the part's coordinates
    triangles: Array
    phases: Array  # of each triangle; in the macro mesh, regions
    values: Array  # at each point


def cutout_of(place: Place, low: Array, high: Array) -> Cutout:
    """For a box that is flat in the place's plane."""
    hair, units = _HAIR * (high - low).max(), np.eye(len(low))
    planes = []
    if (normal := place.normal) is not None:
        inwards = hair if low[normal] <= (place.low + place.high)[normal] / 2 else -hair
        planes.append((units[normal], low[normal] + inwards))
    between = tuple((units[axis], low[axis], high[axis]) for axis in place.axes)
    return Cutout(low, high, tuple(planes), between, hair)


def mesh_slice(mesh: Mesh, field: Array, cutout: Cutout) -> Slice | None:
    """None if the cutout misses the mesh."""
    cut = cutout.section(mesh)
    if not len(cut.simplices):
        return None
    return Slice(cut.stencil(mesh.points), cut.simplices, mesh.phases[cut.parents], cut.stencil(field))


def stored_slice(series: Series, step: int, cutout: Cutout) -> Slice | None:
    """Of the macro solve or the DNS."""
    mesh, low, high = series.mesh, cutout.low - 2 * cutout.hair, cutout.high + 2 * cutout.hair
    if series.stem == "dns" and series.mesh_file.notes["block_size"] > 1:
        chosen = np.concatenate(list(_tiled_elements_near(series, low, high)))
    else:
        chosen = series.stored_mesh.elements_near(low[None], high[None])
    if not len(chosen):
        return None
    nodes, elements = np.unique(mesh.elements[chosen], return_inverse=True)
    near = Mesh(
        mesh.points[nodes], elements.reshape(len(chosen), -1), mesh.phases[chosen], mesh.facets[:0], mesh.tags[:0]
    )
    return mesh_slice(near, series.field(step)[nodes], cutout)


def micro_slices(
    solution: PartSolution, step: int, cutout: Cutout, polisher: Polisher | None, scratch: Path
) -> dict[str, Slice]:
    """The multi-scale fields by name, as `zoom` writes them."""
    path = scratch / "slice.xdmf"
    names = export(solution, path, [step], MPI.COMM_SELF, cutout=cutout, polisher=polisher).names
    file = Reader(path.with_suffix(".h5"), "fields")
    points, triangles, phases = (np.array(file[name]) for name in ("points", "elements", "phase"))
    if not len(triangles):
        return {}
    return {name: Slice(points, triangles, phases, np.array(file[f"{name}_0"])) for name in names}


def _tiled_elements_near(series: Series, low: Array, high: Array) -> Iterator[Array]:
    """Those whose bounding boxes meet a box. The mesh is stored cell by cell, so far cells are never read."""
    mesh, size = series.mesh, series.mesh_file.notes["block_size"]
    count, stride = len(mesh.elements) // size, max(_CHUNK // size, 1)
    reach = np.ptp(mesh.points[mesh.elements[:size].ravel()], axis=0) * 1.001
    for first in range(0, count, stride):
        blocks = np.arange(first, min(first + stride, count))
        anchors = mesh.points[mesh.elements[blocks * size, 0]]
        blocks = blocks[((anchors >= low - reach) & (anchors <= high + reach)).all(axis=1)]
        numbers = (blocks[:, None] * size + np.arange(size)).ravel()
        corners = mesh.points[mesh.elements[numbers].T]
        yield numbers[((corners.max(axis=0) >= low) & (corners.min(axis=0) <= high)).all(axis=1)]
